"""Adaptation statistics: what aligned utterances say about their speaker and their room."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from fst_asr.acoustic.gmm.accumulators import GaussianCounter, Occupation
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel, Observation
from fst_asr.adaptation.fmllr import RegressionSums, estimate_transform, regression_sums

_PRIOR_FRAMES = 100.0  # the weight of the prior that draws a speaker's transform to the identity
_FMLLR_PASSES = 2  # the Gaussians' posteriors change with the transform, so it is estimated again
_DEFAULT_PRECISION = 1e-9  # 1/variance of a feature that is in no stream; it avoids dividing by 0


class Aligned(NamedTuple):
    """An utterance with a pdf for each frame. Only the frames that are `trusted` are learnt from."""

    features: np.ndarray
    pdfs: np.ndarray
    is_speech: np.ndarray
    trusted: np.ndarray
    model: AcousticModel  # the form of the model that the features are for

    @classmethod
    def of(cls, observation: Observation, pdfs: np.ndarray, is_speech: np.ndarray) -> "Aligned":
        """Align an observation with these pdfs, and trust every frame."""
        trusted = np.ones(len(pdfs), bool)
        return cls(observation.features, pdfs, is_speech, trusted, observation.model)


def gaussian_part(utterance: Aligned) -> tuple[GaussianModel, Aligned]:
    """Return the Gaussians that an utterance was heard with, and the utterance in their features."""
    model = cast(ModelWithGaussians, utterance.model)
    features = utterance.features[:, model.gaussian_columns]
    return model.gaussians, utterance._replace(features=features, model=model.gaussians)


class AdaptationStatistics:
    """Sufficient statistics over some utterances, for a model's Gaussians and for fMLLR."""

    def __init__(self, model: GaussianModel) -> None:
        self._model, self._counter = model, GaussianCounter(model)
        self.gaussians = self._counter.zeros()
        self._regression: RegressionSums | None = None

    def add(self, utterance: Aligned, keep: np.ndarray) -> np.ndarray:
        """Accumulate the frames that `keep` marks, and return the expected mean of each."""
        occupation = Occupation.along(utterance.pdfs, keep)
        vectors = self._model.transformed(utterance.features)[occupation.frames]
        # The expected natural parameters of each frame: 1/variance, and mean/variance.
        natural = np.zeros((2, *vectors.shape))
        natural[0] = _DEFAULT_PRECISION
        for stream, stream_natural in zip(
            self._model.streams,
            self._counter.add(self.gaussians, utterance.features, occupation),
            strict=True,
        ):
            natural[:, :, stream.columns] = stream_natural
        self._regression = regression_sums(vectors, natural[0], natural[1]).plus(self._regression)
        return natural[1] / natural[0]

    def transform(self, prior_frames: float) -> np.ndarray:
        """Estimate the fMLLR transform to apply after any transform that the model has.

        `prior_frames` is the weight of a prior that draws it towards the identity.
        """
        assert self._regression is not None
        return estimate_transform(self._regression, prior_frames)


def statistics_of(model: GaussianModel, utterances: Sequence[Aligned]) -> AdaptationStatistics:
    """Accumulate a model's statistics over the trusted speech frames of these utterances."""
    statistics = AdaptationStatistics(model)
    for utterance in utterances:
        statistics.add(utterance, utterance.trusted & utterance.is_speech)
    return statistics


def speaker_transform(model: GaussianModel, utterances: Sequence[Aligned]) -> np.ndarray:
    """Estimate a speaker's fMLLR transform, to take the place of any that the model has."""
    for _ in range(_FMLLR_PASSES):
        transform = statistics_of(model, utterances).transform(_PRIOR_FRAMES)
        if (earlier := model.transform) is not None:
            transform = (transform @ np.vstack([earlier, np.eye(earlier.shape[1])[-1]])).astype(
                np.float32
            )
        model = model.variant(model.streams, transform)
    return transform
