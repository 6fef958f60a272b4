"""What decoded or aligned utterances say about their speaker and their room."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.fmllr import RegressionSums, regression_sums
from fst_asr.acoustic.gaussian_model import GaussianModel
from fst_asr.acoustic.statistics import GaussianCounter, Occupation
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Hypothesis


class Aligned(NamedTuple):
    """An utterance with a pdf for each frame. Only the frames that are `trusted` are learnt from."""

    features: np.ndarray
    pdfs: np.ndarray
    is_speech: np.ndarray
    trusted: np.ndarray


def speech_frames(path: Hypothesis) -> np.ndarray:
    return np.repeat([s.label != NO_LABEL for s in path.segments], [s.end_frame - s.start_frame for s in path.segments])


class Tally:
    """The sums of a model's Gaussians and of its feature regression, over some utterances."""

    def __init__(self, model: GaussianModel) -> None:
        self._model, self._counter = model, GaussianCounter(model)
        self.gaussians = self._counter.zeros()
        self.regression: RegressionSums | None = None

    def add(self, utterance: Aligned, keep: np.ndarray) -> np.ndarray:
        """Count the frames marked. Returns the mean that the model expects for each of them."""
        occupation = Occupation.along(utterance.pdfs, keep)
        vectors = self._model.transformed(utterance.features)[occupation.frames]
        natural = np.zeros((2, *vectors.shape))
        natural[0] = 1e-9
        for stream, own in zip(self._model.streams, self._counter.add(self.gaussians, utterance.features, occupation), strict=True):
            natural[:, :, stream.columns] = own
        self.regression = regression_sums(vectors, natural[0], natural[1]).plus(self.regression)
        return natural[1] / natural[0]
