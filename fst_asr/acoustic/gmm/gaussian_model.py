"""What all models of Gaussian mixtures share, whoever trained them."""

import abc
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from fst_asr.acoustic.calibration import Calibration
from fst_asr.acoustic.cepstral import CepstralModel
from fst_asr.acoustic.gmm.gaussian_tree import GaussianTree, build_tree
from fst_asr.acoustic.gmm.gaussians import Codebooks, Mixtures
from fst_asr.acoustic.gmm.narrowband import narrow_gaussians
from fst_asr.acoustic.gmm.scorers import fastest_scorer
from fst_asr.acoustic.model import AcousticModel, AdaptationMethods, Adapter, Scorer
from fst_asr.acoustic.neural.network_input import NetworkInput, mel_input


class ModelWithGaussians(AcousticModel):
    """A model that scores with Gaussian mixtures, or can add them, and is adapted through them."""

    gaussian_columns = slice(None)  # of the features, those that the Gaussians score

    @property
    @abc.abstractmethod
    def gaussians(self) -> "GaussianModel":
        """The model's Gaussian mixtures, as a model of their own."""

    @abc.abstractmethod
    def with_gaussians(self, gaussians: "GaussianModel", are_adapted: bool) -> AcousticModel:
        """Return a new model like this one, with other Gaussians for the same units."""

    def whole_scorer(
        self, of_gaussians: Scorer, scorer_of: Callable[[AcousticModel], Scorer]
    ) -> Scorer:
        """Return a scorer of the whole model, given a scorer of its Gaussians.

        `scorer_of` gives the scorer of any other part that the model has, such as a network.
        """
        return of_gaussians

    def adapter(self, methods: AdaptationMethods[Adapter]) -> Adapter:
        return methods.gaussian_transforms(self)


class GaussianModel(CepstralModel, ModelWithGaussians):
    """A model that scores with Gaussian mixtures alone.

    It is adapted by making a variant with other means, or with a transform of its features.
    """

    streams: Sequence[Codebooks]
    owners: np.ndarray  # the codebook of each pdf
    transform: np.ndarray | None = None  # (outputs, inputs + 1), applied before scoring
    scores_cepstra = True  # its features are cepstra and their deltas, with no projection
    narrow = False  # this is the form that a wide-band model takes for telephone audio
    is_enrolled = False  # adapted to a speaker's transcribed speech

    @abc.abstractmethod
    def weights(self, pdfs: np.ndarray) -> np.ndarray:
        """Return the mixture weights of these pdfs, with the shape (pdfs, streams, gaussians)."""

    @property
    def gaussians(self) -> "GaussianModel":
        return self

    def with_gaussians(self, gaussians: "GaussianModel", are_adapted: bool) -> AcousticModel:
        return gaussians

    def with_calibration(self, calibration: Calibration) -> Self:
        model = super().with_calibration(calibration)
        if narrowband := vars(self).get("narrowband"):
            vars(model)["narrowband"] = narrowband.with_calibration(calibration)
        return model

    def network_start(self) -> tuple[None, "GaussianModel", NetworkInput]:
        return None, self, mel_input(self.feature_config.cepstrum)

    @property
    def normalised(self) -> "GaussianModel":
        """The speaker-normalised model, for features after fMLLR; this one if there is no other."""
        return self

    def mixtures(self, pdfs: np.ndarray) -> Mixtures:
        """Return the Gaussians, and the codebook and mixture weights of each of these pdfs."""
        return Mixtures(self.streams, self.owners[pdfs], self.weights(pdfs))

    def transformed(self, features: np.ndarray) -> np.ndarray:
        """Return the features after the model's affine transform, if it has one."""
        if self.transform is None:
            return features
        return np.einsum("ti,oi->to", features, self.transform[:, :-1]) + self.transform[:, -1]

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        scorer = fastest_scorer(self.mixtures(pdfs))
        return lambda features: scorer(self.transformed(features))

    def tree_scorer(self, pdfs: np.ndarray, width: int) -> Scorer:
        from fst_asr.acoustic.gmm.tree_scorer import TreeScorer

        scorer = TreeScorer(self.mixtures(pdfs), width)
        return lambda features: scorer(self.transformed(features))

    @functools.cached_property
    def trees(self) -> list[GaussianTree]:
        """A tree that clusters the Gaussians, for each stream."""
        return [build_tree(stream) for stream in self.streams]

    def variant(self, streams: Sequence[Codebooks], transform: np.ndarray | None) -> Self:
        """Return a copy with these Gaussians and this transform.

        The copy shares graphs with this model, and is meant for the same band.
        """
        model = copy.copy(self)
        vars(model).update(streams=streams, transform=transform, narrowband=None)
        return model

    @functools.cached_property
    def narrowband(self) -> Self | None:
        """The model converted for telephone audio, or None if it has no such form."""
        narrow = (
            None
            if self.transform is not None or not self.scores_cepstra
            else narrow_gaussians(self.feature_config, self.streams)
        )
        if narrow is None:
            return None
        model = self.variant(narrow[1], None)
        model.feature_config, model.narrow = narrow[0], True
        return model
