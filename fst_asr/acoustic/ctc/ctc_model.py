"""Models trained with connectionist temporal classification, from their scores or from audio."""

import functools
import math
from pathlib import Path

import numpy as np

from fst_asr.acoustic.ctc.alphabet import Alphabet
from fst_asr.acoustic.ctc.chunked_networks import ChunkedNetwork
from fst_asr.acoustic.ctc.ctc_units import CtcUnits
from fst_asr.acoustic.ctc.front_end import ChunkedFrontEnd, WindowedFrontEnd
from fst_asr.acoustic.ctc.onnx_network import OnnxNetwork
from fst_asr.acoustic.ctc.score_layout import ScoreLayout
from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation, Scorer
from fst_asr.errors import FstAsrError, log

# Brings log posteriors to the scale of Gaussian likelihoods, which beams and weights are set for.
SCORE_SCALE = 8.0
_MAX_TOKEN_COST = 30.0  # nats before scaling; it acts as a floor under every posterior
# Networks are too sure of blanks; unchecked, that makes dropping a word cheaper than its grammar cost.
_BLANK_COST = 2.5  # nats per frame, before scaling
_SURE_BLANK = 0.999  # the blank posterior above which neighbouring frames are merged
_LEVEL_OF_SPEECH = 5.0  # nats of log power that a frame with no blank is given, above a blank one
_USUAL_FRAME_RATE = 50  # frames per second, if neither a description nor a network gives the rate
_USUAL_SAMPLE_RATE = 16000  # Hz, for a model with no network


Network = OnnxNetwork | ChunkedNetwork


class CtcModel(AcousticModel):
    """A CTC acoustic model, whose features are the costs of its units in each frame.

    `network` turns samples into scores. Without one, the model takes stored scores alone.
    """

    units: CtcUnits

    def __init__(
        self,
        files: list[Path],
        alphabet: Alphabet,
        network: Network | None = None,
        frames_per_second: float | None = None,
    ) -> None:
        self.files, self.name = files, str(files[0])
        self._alphabet, self._network, self.units = alphabet, network, CtcUnits(alphabet)
        self.sample_rate = network.sample_rate if network else _USUAL_SAMPLE_RATE
        self.frame_seconds = 1 / (frames_per_second or _USUAL_FRAME_RATE)
        if network and not frames_per_second:
            self.frame_seconds = network.probe.frame_seconds

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        return lambda costs: costs[:, pdfs]

    def front_end(self, source_rate: int) -> FrontEnd:
        if (network := self._network) is None:
            raise FstAsrError(
                f"{self.name} names no ONNX network, so give its scores (.npy), not audio"
            )

        layout = self._network_layout

        def posteriors_of(scores: np.ndarray) -> np.ndarray:
            return self._unit_posteriors(self._checked_scores(scores, self.name), layout)

        if isinstance(network, ChunkedNetwork):
            return ChunkedFrontEnd(self, self._observe, network, posteriors_of)
        return WindowedFrontEnd(
            self, self._observe, lambda samples: posteriors_of(network(samples))
        )

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """Make an observation of a whole utterance's log probabilities, logits or probabilities."""
        scores = self._checked_scores(matrix, where)
        layout = self._alphabet.layout_of(scores, where)
        if self._network and scores.shape[1] == self._network.probe.width:
            # They may have been stored after softmax, but their columns are the network's.
            layout = self._network_layout._replace(are_probabilities=layout.are_probabilities)
        elif layout.objection:
            raise FstAsrError(layout.objection, where)
        return self._observe(self._unit_posteriors(scores, layout))

    @functools.cached_property
    def _network_layout(self) -> ScoreLayout:
        """The layout of the network's scores, decided by a trial run and never by what it hears."""
        assert self._network is not None
        trial = self._checked_scores(self._network.probe.scores, self.name)
        layout = self._alphabet.layout_of(trial, self.name)
        if layout.objection and not layout.blanks:
            raise FstAsrError(f"has no blank: on faint noise, {layout.objection}", self.name)
        if layout.objection:  # noise is too little evidence to refuse a model that has a blank
            log.warning("%s: on faint noise, %s", self.name, layout.objection)
        return layout

    def _unit_posteriors(self, scores: np.ndarray, layout: ScoreLayout) -> np.ndarray:
        """Turn the network's scores into posteriors, with a column for each pdf."""
        return self.units.with_groups(self._alphabet.unit_posteriors(scores, layout))

    def _observe(self, posteriors: np.ndarray) -> Observation:
        """Turn posteriors into frames of costs, merging each run of sure blanks into one frame."""
        is_sure_blank = posteriors[:, self.units.blank_pdf] > _SURE_BLANK
        kept = np.flatnonzero(
            ~(is_sure_blank & np.r_[False, is_sure_blank[:-1]][: len(is_sure_blank)])
        )
        costs = -SCORE_SCALE * np.log(posteriors[kept] + math.exp(-_MAX_TOKEN_COST))
        costs[:, self.units.blank_pdf] += SCORE_SCALE * _BLANK_COST
        # A blank frame stands for a quiet one.
        levels = _LEVEL_OF_SPEECH * (1 - posteriors[kept, self.units.blank_pdf])
        return Observation(
            self, costs.astype(np.float32), levels, edges=np.r_[kept, len(posteriors)]
        )

    def _checked_scores(self, matrix: np.ndarray, where: str) -> np.ndarray:
        """Return the scores as float64 (frames, tokens); refuse a wrong shape or an overflow."""
        matrix = matrix[0] if matrix.ndim == 3 and len(matrix) == 1 else matrix
        if matrix.ndim != 2 or not self._alphabet.fits(matrix.shape[1]):
            count = len(self._alphabet.tokens)
            hint = "; it seems transposed" if matrix.shape[:1] == (count,) else ""
            message = f"has the shape {matrix.shape}, but {self.name} has {count} tokens"
            raise FstAsrError(f"{message}, so it must be (frames, {count}){hint}", where)
        if (bad := np.flatnonzero(~np.isfinite(matrix.max(axis=1)))).size:
            raise FstAsrError(
                f"frame {bad[0]} has NaN or no finite score; the network has overflowed", where
            )
        return matrix.astype(np.float64)
