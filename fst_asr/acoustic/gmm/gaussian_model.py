"""What all models of Gaussian mixtures share, whoever trained them."""

import abc
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from fst_asr.acoustic.cepstral import CepstralModel
from fst_asr.acoustic.gmm.gaussian_tree import GaussianTree, build_tree
from fst_asr.acoustic.gmm.gaussians import Codebooks, Mixtures
from fst_asr.acoustic.gmm.narrowband import narrow_gaussians
from fst_asr.acoustic.gmm.scorers import fastest_scorer
from fst_asr.acoustic.model import AcousticModel, AdaptationMethods, Adapter, Scorer


class ModelWithGaussians(AcousticModel):
    """A model that scores with Gaussian mixtures, or can add them, and is adapted through them."""

    gaussian_columns = slice(None)  # of the features, those that the Gaussians score

    @property
    @abc.abstractmethod
    def gaussians(self) -> "GaussianModel":
        """Its Gaussians, as a model of their own."""

    @abc.abstractmethod
    def with_gaussians(self, gaussians: "GaussianModel", are_adapted: bool) -> AcousticModel:
        """Return a new model like this one, with other Gaussians for the same units."""

    def whole_scorer(
        self, of_gaussians: Scorer, scorer_of: Callable[[AcousticModel], Scorer]
    ) -> Scorer:
        """Add to a scorer of its Gaussians whatever else it scores with, which `scorer_of` gives."""
        return of_gaussians

    def adapter(self, methods: AdaptationMethods[Adapter]) -> Adapter:
        return methods.gaussian_transforms(self)


class GaussianModel(CepstralModel, ModelWithGaussians):
    """These can be adapted: a variant has other means, or a transform of its features."""

    streams: Sequence[Codebooks]
    owners: np.ndarray  # the codebook of each pdf
    transform: np.ndarray | None = None  # (outputs, inputs + 1), applied before scoring
    scores_cepstra = True  # and their differences, as they are
    narrow = False  # this is the form that a wide-band model takes for telephone audio
    is_enrolled = False  # adapted to a speaker's transcribed speech

    @abc.abstractmethod
    def weights(self, pdfs: np.ndarray) -> np.ndarray:
        """As (pdfs, streams, gaussians)."""

    @property
    def gaussians(self) -> "GaussianModel":
        return self

    def with_gaussians(self, gaussians: "GaussianModel", are_adapted: bool) -> AcousticModel:
        return gaussians

    def network_start(self) -> tuple[None, "GaussianModel"]:
        return None, self

    @property
    def normalised(self) -> "GaussianModel":
        """The form that is meant for features after a speaker's transform."""
        return self

    def mixtures(self, pdfs: np.ndarray) -> Mixtures:
        return Mixtures(self.streams, self.owners[pdfs], self.weights(pdfs))

    def transformed(self, features: np.ndarray) -> np.ndarray:
        """The features as the Gaussians see them."""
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
        return [build_tree(stream) for stream in self.streams]

    def variant(self, streams: Sequence[Codebooks], transform: np.ndarray | None) -> Self:
        """A copy that shares graphs with this model, and is meant for the same band."""
        model = copy.copy(self)
        vars(model).update(streams=streams, transform=transform, narrowband=None)
        return model

    @functools.cached_property
    def narrowband(self) -> Self | None:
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
