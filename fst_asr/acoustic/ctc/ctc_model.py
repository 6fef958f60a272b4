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
from fst_asr.acoustic.ctc.unknown_words import UNKNOWN_UNITS
from fst_asr.acoustic.model import AcousticModel, Beam, FrontEnd, Observation, Scorer, Tuning
from fst_asr.errors import FstAsrError, log

# Brings log posteriors to the scale of Gaussian likelihoods, which beams and weights are set for.
SCORE_SCALE = 8.0
_MAX_TOKEN_COST = 30.0  # nats before scaling; it acts as a floor under every posterior
# Networks are too sure of blanks; unchecked, that makes dropping a word cheaper than its grammar cost.
_BLANK_COST = 2.5  # nats per frame, before scaling
# With an open vocabulary these take the place of that scale and that cost. They and the cost of
# each byte of an unknown word, also in nats, were chosen with wav2vec2-base-960h on read English.
_OPEN_SCORE_SCALE, _OPEN_BLANK_COST, _BYTE_COST = 12.0, 0.6, 0.45
_BLANK_REBATE = SCORE_SCALE * (_BLANK_COST - _OPEN_BLANK_COST)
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

    @functools.cached_property
    def for_open_vocabulary(self) -> "CtcModel":
        return _OpenVocabularyModel(self) if self.units.open_vocabulary else self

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
        if unknown := self.units.open_vocabulary:
            # Its units stand for blanks too, so they get the rebate, which their tokens must repay.
            unknown.fill_costs(costs, posteriors[kept], _BLANK_REBATE, SCORE_SCALE * _BYTE_COST)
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


class _OpenVocabularyModel(CtcModel):
    """A CTC model as it is weighted for dictation of any words. Its features are the original's.

    A language model only guides the network, where a grammar overrules it. So the network's scores
    count for more, and its blanks are doubted less.
    """

    # A beam must let a path pay for <unk> and a back-off at once, or unknown words are cut up.
    tuning = Tuning(grammar_beam=Beam(290.0, 6000), dictation_beam=Beam(150.0, 300))

    def __init__(self, original: CtcModel) -> None:
        vars(self).update(vars(original), for_open_vocabulary=self)
        self._original = original

    @property
    def primary(self) -> tuple[AcousticModel, slice]:
        return self._original, slice(None)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """Return a scorer of the reweighted costs, for which punctuation is as good as a pause.

        Otherwise all units would fit a comma equally badly, and words could take it for any letter.
        """
        units, factor = self.units, _OPEN_SCORE_SCALE / SCORE_SCALE
        assert units.open_vocabulary is not None
        has_rebate = (pdfs == units.blank_pdf) | (pdfs >= units.pdf_count - len(UNKNOWN_UNITS))
        rebates = (_BLANK_REBATE * has_rebate).astype(np.float32)
        punctuation = units.open_vocabulary.punctuation
        pauses = np.flatnonzero(np.isin(pdfs, [*map(units.phones.index, units.pauses)]))

        def score(features: np.ndarray) -> np.ndarray:
            costs = features.take(pdfs, axis=1) - rebates
            if punctuation:
                likeliest = features[:, punctuation].min(axis=1, keepdims=True)
                costs[:, pauses] = np.minimum(costs[:, pauses], likeliest)
            return np.multiply(costs, factor, out=costs)

        return score
