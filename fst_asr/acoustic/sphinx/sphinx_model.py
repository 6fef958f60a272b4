"""Sphinx model folders: continuous, phonetically tied and semi-continuous."""

from pathlib import Path

import numpy as np

from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel
from fst_asr.acoustic.gmm.gaussians import MAX_STREAMS, Codebooks
from fst_asr.acoustic.sphinx import binary_files
from fst_asr.acoustic.sphinx.feat_params import read_parameters
from fst_asr.acoustic.sphinx.sphinx_units import SphinxUnits, require_fit
from fst_asr.audio.features import add_differences

_RELATIVE_VARIANCE_FLOOR = 0.01  # as a fraction of the mean variance in the same dimension
_MIN_VARIANCE = 1e-4  # the absolute floor, in squared feature units


class SphinxModel(GaussianModel):
    """The Gaussians and the front end of a Sphinx model's folder."""

    units: SphinxUnits

    def __init__(self, folder: Path, name: str, dictionary: Path | None) -> None:
        self.name, self.units = name, SphinxUnits(folder, dictionary)
        self._folder, self.files = folder, [folder, *sorted(folder.iterdir())]
        feature_config, self._stream_columns = read_parameters(folder)
        super().__init__(feature_config)
        self.streams, self.transform = self._read_gaussians()
        self.owners = self._codebook_of_senone()
        self._weights, self._levels = self._read_weights()

    def weights(self, pdfs: np.ndarray) -> np.ndarray:
        return self._weights[pdfs] if self._levels is None else self._levels[self._weights[pdfs]]

    def _read_gaussians(self) -> tuple[list[Codebooks], np.ndarray | None]:
        """Read the codebooks of each stream, and the feature transform if the model has one."""
        means = binary_files.read_gaussians(self._folder / "means")
        variances = binary_files.read_gaussians(self._folder / "variances")
        require_fit(
            self._folder,
            [m.shape for m in means] == [v.shape for v in variances],
            "means and variances",
        )
        require_fit(self._folder, len(means) <= MAX_STREAMS, f"more than {MAX_STREAMS} streams")
        sizes = [stream.shape[2] for stream in means]
        cepstrum = np.zeros((1, self.feature_config.cepstrum.cepstra))
        width = add_differences(cepstrum, self.feature_config.layout).shape[1]
        transform = None
        if (self._folder / "feature_transform").exists():
            transform = binary_files.read_feature_transform(self._folder / "feature_transform")
            require_fit(
                self._folder, transform.shape[1] == width, "feature_transform and feat.params"
            )
            transform = np.pad(transform[: sum(sizes)], [(0, 0), (0, 1)])
            width = len(transform)
        columns = self._stream_columns or np.split(np.arange(width), np.cumsum(sizes)[:-1])
        fits = [len(part) for part in columns] == sizes and max(map(max, columns)) < width
        require_fit(self._folder, fits, "means and feat.params")
        return [
            Codebooks(np.array(part), mean, _floored(variance))
            for part, mean, variance in zip(columns, means, variances, strict=True)
        ], transform

    def _read_weights(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Read the mixture weights, and return them with None.

        If they are quantised (`sendump`), return their codes and the weight of each code instead.
        """
        levels, shape = None, (len(self.streams), self.streams[0].means.shape[1])
        if (self._folder / "mixture_weights").exists():
            table = binary_files.read_distributions(self._folder / "mixture_weights")
        else:
            table, levels = binary_files.read_sendump(self._folder / "sendump", shape[0])
        require_fit(
            self._folder, table.shape == (self.units.pdf_count, *shape), "mixture weights and means"
        )
        return table, levels

    def _codebook_of_senone(self) -> np.ndarray:
        """Return the index of each senone's codebook.

        The number of codebooks tells the kind of model: one for each senone is continuous, one in
        all is semi-continuous, and one for each phone is phonetically tied.
        """
        codebooks = len(self.streams[0].means)
        if codebooks == self.units.pdf_count:
            return np.arange(codebooks)
        if codebooks == 1:
            return np.zeros(self.units.pdf_count, np.int64)
        require_fit(self._folder, codebooks == len(self.units.phones), "means and mdef")
        return self.units.pdf_phones


def open_sphinx_folder(folder: Folder) -> SphinxModel:
    """Open a Sphinx model from its own folder, or from one that holds it beside its dictionary."""
    found = folder.all("mdef")
    definition = folder.choose([f for f in found if f.parent == folder.path] or found)
    dictionary = folder.find("*.dict", "*.dic", "dict", "dict.txt")
    return SphinxModel(definition.parent, str(folder.path), dictionary)


def _floored(variances: np.ndarray) -> np.ndarray:
    """Return the variances with a floor applied.

    Without it, Gaussians that collapsed in training would win any stretch of digital silence by
    far.
    """
    return np.maximum(
        variances, np.maximum(_RELATIVE_VARIANCE_FLOOR * variances.mean(axis=(0, 1)), _MIN_VARIANCE)
    )
