"""Sphinx model folders: continuous, phonetically tied and semi-continuous."""

import functools
import hashlib
from pathlib import Path

import numpy as np

from fst_asr.acoustic.cepstral import NOISE_COST, usual_context_gain
from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel
from fst_asr.acoustic.gmm.gaussians import MAX_STREAMS, Codebooks
from fst_asr.acoustic.model import Hmm, Place
from fst_asr.acoustic.sphinx import binary_files
from fst_asr.acoustic.sphinx.feat_params import read_parameters
from fst_asr.acoustic.sphinx.mdef import read_definition
from fst_asr.audio.features import add_differences
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import within
from fst_asr.io.textfile import read_bytes

_MIN_TRANSITION = 1e-4


class SphinxModel(GaussianModel):
    def __init__(self, folder: Path, name: str, dictionary: Path | None) -> None:
        self.name, self.dictionary = name, dictionary
        self._folder, self.files = folder, [folder, *sorted(folder.iterdir())]
        self._definition = definition = read_definition(folder / "mdef")
        self.phones = definition.phones
        self.pdf_count = definition.senone_count
        self.silence = next((phone for phone in self.phones if phone.upper() == "SIL"), "")
        self._require(self.silence, "mdef has no SIL phone")
        self.pauses = dict.fromkeys(definition.fillers, NOISE_COST) | {self.silence: 0.0}
        bare = len(set(definition.senones[: len(self.phones)].flat))
        self.context_gain = usual_context_gain(self.pdf_count, bare)
        self._numbers = {phone: number for number, phone in enumerate(self.phones)}
        feature_config, self._stream_columns = read_parameters(folder)
        super().__init__(feature_config)
        self._transitions = self._read_transitions()
        self.streams, self.transform = self._read_gaussians()
        self.owners = self._codebook_of_senone()
        self._weights, self._levels = self._read_weights()
        structure = read_bytes(folder / "mdef") + read_bytes(folder / "transition_matrices")
        self.fingerprint = hashlib.sha256(structure).hexdigest()[:16]

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        names = (phone,) * 3 if place == Place.ALONE else (left, phone, right)
        return self.hmms(np.array([[*map(self._numbers.__getitem__, names), place]]))[0][0]

    def hmms(self, contexts: np.ndarray) -> tuple[list[Hmm], np.ndarray]:
        definition, units = self._definition, self._nearest_units(contexts)
        rows = np.ascontiguousarray(np.c_[definition.matrices[units], definition.senones[units]])
        keys = rows[:, 0].astype(np.int64)
        for column in rows.T[1:]:
            _, firsts, keys = np.unique(keys << 32 | column, return_index=True, return_inverse=True)
        found = rows[firsts].tolist()
        return [Hmm(tuple(pdfs), self._transitions[matrix]) for matrix, *pdfs in found], keys

    def weights(self, pdfs: np.ndarray) -> np.ndarray:
        return self._weights[pdfs] if self._levels is None else self._levels[self._weights[pdfs]]

    def _nearest_units(self, contexts: np.ndarray) -> np.ndarray:
        """The triphone; else in another place; else beside a pause; else the bare phone."""
        lefts, phones, rights, places = contexts.T.astype(np.int64)
        silence, (keys, units) = self._numbers[self.silence], self._triphones
        paused_lefts = np.where((places == Place.BEGIN) | (places == Place.SINGLE), silence, lefts)
        paused_rights = np.where((places == Place.END) | (places == Place.SINGLE), silence, rights)
        found, missing = phones.copy(), np.flatnonzero(places != Place.ALONE)
        for before, after in ((lefts, rights), (paused_lefts, paused_rights)):
            around = phones << 32 | before << 16 | after
            for place in (None, *Place):
                if not (len(missing) and len(keys)):
                    return found
                wanted = (places[missing] if place is None else int(place)) << 48 | around[missing]
                at = keys.searchsorted(wanted).clip(max=len(keys) - 1)
                there = keys[at] == wanted
                found[missing[there]], missing = units[at[there]], missing[~there]
        return found

    @functools.cached_property
    def _triphones(self) -> tuple[np.ndarray, np.ndarray]:
        """Their keys in order, and the unit of each."""
        first = len(self.phones)
        keys = (self._definition.contexts[first:].astype(np.int64) << [48, 32, 16, 0]).sum(axis=1)
        order = np.argsort(keys)
        return keys[order], first + order

    def _read_transitions(self) -> list[tuple[tuple[float, ...], ...]]:
        matrices = binary_files.read_distributions(self._folder / "transition_matrices")
        states = self._definition.senones.shape[1]
        fits = within(self._definition.matrices, 0, len(matrices))
        self._require(fits and matrices.shape[1:] == (states, states + 1), "transitions and mdef")
        self._require(not np.tril(matrices, -1).any(), "transitions go backwards")
        with np.errstate(divide="ignore"):
            costs = -np.log(np.where(matrices > 0, np.maximum(matrices, _MIN_TRANSITION), 0))
        return [tuple(map(tuple, matrix)) for matrix in costs.tolist()]

    def _read_gaussians(self) -> tuple[list[Codebooks], np.ndarray | None]:
        means = binary_files.read_gaussians(self._folder / "means")
        variances = binary_files.read_gaussians(self._folder / "variances")
        self._require(
            [m.shape for m in means] == [v.shape for v in variances], "means and variances"
        )
        self._require(len(means) <= MAX_STREAMS, f"more than {MAX_STREAMS} streams")
        sizes = [stream.shape[2] for stream in means]
        cepstrum = np.zeros((1, self.feature_config.cepstrum.cepstra))
        width = add_differences(cepstrum, self.feature_config.layout).shape[1]
        transform = None
        if (self._folder / "feature_transform").exists():
            transform = binary_files.read_feature_transform(self._folder / "feature_transform")
            self._require(transform.shape[1] == width, "feature_transform and feat.params")
            transform = np.pad(transform[: sum(sizes)], [(0, 0), (0, 1)])
            width = len(transform)
        columns = self._stream_columns or np.split(np.arange(width), np.cumsum(sizes)[:-1])
        fits = [len(part) for part in columns] == sizes and max(map(max, columns)) < width
        self._require(fits, "means and feat.params")
        return [
            Codebooks(np.array(part), mean, _floored(variance))
            for part, mean, variance in zip(columns, means, variances, strict=True)
        ], transform

    def _read_weights(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The weights; or their codes, and the weight of each code."""
        levels, shape = None, (len(self.streams), self.streams[0].means.shape[1])
        if (self._folder / "mixture_weights").exists():
            table = binary_files.read_distributions(self._folder / "mixture_weights")
        else:
            table, levels = binary_files.read_sendump(self._folder / "sendump", shape[0])
        self._require(table.shape == (self.pdf_count, *shape), "mixture weights and means")
        return table, levels

    def _codebook_of_senone(self) -> np.ndarray:
        """The number of codebooks tells the kind of model."""
        codebooks = len(self.streams[0].means)
        if codebooks == self.pdf_count:
            return np.arange(codebooks)
        owners = np.zeros(self.pdf_count, np.int64)
        if codebooks > 1:
            self._require(codebooks == len(self.phones), "means and mdef")
            owners[self._definition.senones] = self._definition.contexts[:, 1:2]
        return owners

    def _require(self, condition: object, problem: str) -> None:
        if not condition:
            message = f"the model's files do not fit together ({problem}); copy it again"
            raise FstAsrError(message, self._folder)


def open_sphinx_folder(folder: Folder) -> SphinxModel:
    """The model's own folder, or one that holds it beside its dictionary."""
    found = folder.all("mdef")
    definition = folder.choose([f for f in found if f.parent == folder.path] or found)
    dictionary = folder.find("*.dict", "*.dic", "dict", "dict.txt")
    return SphinxModel(definition.parent, str(folder.path), dictionary)


def _floored(variances: np.ndarray) -> np.ndarray:
    """Gaussians that collapsed in training would win any stretch of digital silence by far."""
    return np.maximum(variances, np.maximum(0.01 * variances.mean(axis=(0, 1)), 1e-4))
