"""The large model: a small network hears the audio as it comes, and the encoder each utterance.

Both score the same units. A frame's features are the head's embedding, a flag that tells whether
the encoder heard that frame, and the small network's features.
"""

import numpy as np

from fst_asr.acoustic.gmm.gaussian_model import GaussianModel
from fst_asr.acoustic.large.converted import open_whisper
from fst_asr.acoustic.large.encoder import STRIDE, Encoder
from fst_asr.acoustic.large.head_input import STEP_SAMPLES, encoded_windows, head_input
from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation, Scorer, SentenceScorer
from fst_asr.acoustic.neural.network import EMBEDDING, ForwardPass, NeuralNetwork, StateScorer
from fst_asr.acoustic.neural.network_input import NetworkInput
from fst_asr.acoustic.neural.neural_model import NETWORK_WEIGHT, NeuralModel

# Of the head's costs and of the small network's, where the encoder has heard a frame.
HEAD_WEIGHT, SMALL_WEIGHT = 0.6, 0.12
_IS_HEARD, _SMALL = EMBEDDING, slice(EMBEDDING + 1, None)  # columns of the features
# Long pauses are not encoded: only the frames within this margin of any that may be speech are.
_MARGIN_FRAMES = 15  # chosen on development speech, where 30 is no better and 10 is worse
_SPEECH_REACH_FRAMES = 2  # on either side of a frame, over which some phone must beat silence


class LargeModel(AcousticModel):
    """A head on some blocks of a pretrained encoder, beside the small network of the same units."""

    tuning = NeuralModel.tuning

    def __init__(
        self, head: NeuralNetwork, encoder: Encoder, blocks: tuple[int, ...], small: NeuralModel
    ) -> None:
        self.head, self.blocks, self.small, self._encoder = head, blocks, small, encoder
        self.units, self.calibration = small.units, small.calibration
        self.sample_rate, self.frame_seconds = small.sample_rate, small.frame_seconds

    def front_end(self, source_rate: int) -> FrontEnd:
        """Return the small network's front end, which finds utterances and gives partial results."""
        return self.small.front_end(source_rate)

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """Leave stored cepstra to the small model, since the encoder needs audio."""
        return self.small.take(matrix, where)

    def hear_whole(self, observation: Observation, samples: np.ndarray) -> Observation:
        """Run the encoder and the head on an utterance, and add their frames to the small network's."""
        if (
            observation.model is not self.small
            or observation.is_silent
            or not len(observation.features)
        ):
            return observation
        heard, hop = self._near_speech(observation.features), STEP_SAMPLES // STRIDE
        frames = np.zeros((len(heard), hop), np.float32)
        frames.ravel()[: len(samples)] = samples[: frames.size]
        features = np.zeros((len(heard), _SMALL.start), np.float32)
        features[heard, :EMBEDDING] = self._embeddings(frames[heard].ravel())[: heard.sum()]
        features[:, _IS_HEARD] = heard
        return observation._replace(
            model=self, features=np.hstack([features, observation.features])
        )

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """Return a scorer of both networks' weighted costs, or the small one's in skipped pauses."""
        of_head, of_small = StateScorer(self.head, pdfs, HEAD_WEIGHT), self.small.scorer(pdfs)

        def score(features: np.ndarray) -> np.ndarray:
            costs, heard = of_small(features[:, _SMALL]), features[:, _IS_HEARD] > 0
            rows = slice(None) if heard.all() else heard
            costs[rows] *= np.float32(SMALL_WEIGHT / NETWORK_WEIGHT)
            costs[rows] += of_head(features[rows])
            return costs

        return score

    def sentence_scorer(self) -> SentenceScorer:
        """Return Whisper's decoder as a scorer of sentences."""
        return open_whisper().sentence_costs

    def network_start(self) -> tuple[NeuralNetwork, GaussianModel, NetworkInput]:
        """Return the head as the network to train. The encoder stays frozen."""
        return self.head, self.small.gaussians, head_input(self._encoder, self.blocks)

    def _embeddings(self, samples: np.ndarray) -> np.ndarray:
        """Return the head's embedding of each frame of some samples."""
        forward = ForwardPass(self.head)
        parts = [
            forward.feed(rows) for rows in encoded_windows(self._encoder, self.blocks, samples)
        ]
        return np.concatenate(
            [*parts, forward.feed(np.zeros((0, self.head.step.inputs), np.float32), last=True)]
        )

    def _near_speech(self, embeddings: np.ndarray) -> np.ndarray:
        """Tell which frames are near any that may be speech; all of them, if none seems to be."""
        is_speech = _moving_sums(self.small.speech_leads(embeddings), _SPEECH_REACH_FRAMES) > 0
        return _moving_sums(is_speech, _MARGIN_FRAMES) > 0 if is_speech.any() else ~is_speech


def _moving_sums(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the sum of each value and of so many on either side of it."""
    return np.convolve(values, np.ones(2 * reach + 1))[reach:-reach]
