"""From audio to a chain network's scores, in the steps that Vosk takes."""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from fst_asr.acoustic.kaldi.ivectors import Extractor, IvectorConfig, IvectorEstimator, RunningMean
from fst_asr.acoustic.kaldi.nnet3 import FEATURES, IVECTOR, Nnet, Nnet3Pass, Schedule
from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation
from fst_asr.audio.filter_banks import BankAnalyser, BankConfig

_STEP_FRAMES = 20  # after which the i-vector is estimated again
_LATE_FRAMES = 2  # by which the first step is short, since a window is longer than a shift
_CHUNK_FRAMES = 24  # that the network takes at a time
_REVISABLE_FRAMES = 300
_SILENCE_WEIGHT = 1e-3
_SPEECH_COST, _SWITCH_COST = 4.0, 30.0  # by which words lose to the best pdf: a frame, and to begin


class Chain(NamedTuple):
    """All that lies between samples and scores."""

    bank: BankConfig
    global_mean: np.ndarray | None  # if the network's input has its running mean removed
    extractor: Extractor | None
    nnet: Nnet
    schedule: Schedule


class PauseDetector:
    """A Viterbi search over speech and pause, which stands in for Kaldi's silence weighting."""

    def __init__(self, pause_cost: float) -> None:
        self._entering, self._lead = pause_cost + _SWITCH_COST, 0.0  # of the pause's path
        self._paths = [False], [True]  # that end in speech, and in a pause

    def add(self, pause_costs: np.ndarray) -> None:
        """Advance by frames in which a pause costs so much more than the best pdf."""
        for cost in pause_costs.tolist():
            speech, pause = self._paths
            self._paths = (
                [
                    *(pause if self._lead > _SWITCH_COST else speech)[-_REVISABLE_FRAMES // 2 :],
                    False,
                ],
                [
                    *(speech if self._lead < -self._entering else pause)[-_REVISABLE_FRAMES // 2 :],
                    True,
                ],
            )
            self._lead = min(max(self._lead, -self._entering), _SWITCH_COST) + _SPEECH_COST - cost

    def latest(self) -> np.ndarray:
        """Tell for each of the latest frames whether it is a pause."""
        return np.array(self._paths[self._lead >= 0])


class ChainFrontEnd(FrontEnd):
    """The front end of a chain model. `costs` turns its outputs into costs, of which the best is 0.

    Pauses are left out of the i-vector. A frame that has not been scored counts like the last
    that has, until it is.
    """

    revises = False

    def __init__(
        self,
        model: AcousticModel,
        chain: Chain,
        costs: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(model)
        self._chain, self._costs = chain, costs
        self._detector = PauseDetector(model.tuning.pause_cost)
        self._analyser, self._pass = BankAnalyser(chain.bank), Nnet3Pass(chain.nnet, chain.schedule)
        self._mean = (
            None if chain.global_mean is None else RunningMean(chain.global_mean, IvectorConfig())
        )
        self._estimator = chain.extractor and IvectorEstimator(chain.extractor, _REVISABLE_FRAMES)
        self._waiting = self._frames = np.zeros((0, chain.bank.size), np.float32)
        self._odd_levels = np.zeros(0, np.float32)
        self._taken = self._scored = self._forgotten = (
            0  # frames in; frames out; and out but dropped
        )
        self._blocks: list[np.ndarray] = []
        self._has_ended = False
        self._latest: tuple[int, np.ndarray] | None = None  # a chunk and its i-vector

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        frames, levels = self._analyser.feed(samples, last)
        step, levels = self._chain.schedule.step, np.r_[self._odd_levels, levels]
        levels = np.r_[levels, levels[-1:].repeat(-len(levels) % step * last)]
        whole = len(levels) // step * step
        self.levels = np.r_[self.levels, levels[:whole].reshape(-1, step).mean(axis=1)]
        self._odd_levels, self._has_ended = levels[whole:], last
        self._waiting = np.concatenate([self._waiting, frames])

    def _update(self, settle: bool) -> bool:
        while True:
            due = _STEP_FRAMES - (0 if self._taken else _LATE_FRAMES)
            last = self._has_ended and len(self._waiting) < due
            if len(self._waiting) < due and not last:
                return False
            new, self._waiting = self._waiting[:due], self._waiting[due:]
            self._has_ended &= not last
            if self._taken + len(new):
                self._step(new, last)

    def observation(self, first: int = 0) -> Observation:
        """Join the blocks of costs from frame `first` on; a stream asks only for the newest."""
        parts, at = [np.zeros((0, self.model.units.pdf_count), np.float32)], -self._forgotten
        for block in self._blocks:
            if (at := at + len(block)) > first:
                parts.append(block[max(len(block) - (at - first), 0) :])
        return Observation(self.model, np.concatenate(parts), self.levels, self.start_seconds)

    def _copy(self) -> Self:
        unchanging = self.model, self._chain, self.revision, *self._chain, *self._blocks
        return copy.deepcopy(self, {id(shared): shared for shared in unchanging})

    def forget(self, count: int) -> None:
        self.update(
            settle=False
        )  # the i-vector needs them, and they must not pile up in a quiet room
        super().forget(count)
        self._forgotten += count
        while self._blocks and len(self._blocks[0]) <= self._forgotten:
            self._forgotten -= len(self._blocks.pop(0))

    def _step(self, new: np.ndarray, last: bool) -> None:
        step, spans = self._chain.schedule.step, self._chain.schedule.spans
        own = self._mean.removed(new) if self._mean else new
        self._frames, self._taken = np.concatenate([self._frames, own]), self._taken + len(new)
        if self._estimator:
            self._estimator.add(new, last)
        chunk = -(-_CHUNK_FRAMES // step) * step
        ready = self._taken if last else (self._taken - spans[FEATURES][1]) // chunk * chunk
        if (count := -(-ready // step) - self._scored) <= 0:
            return
        wanted = self._pass.wanted(FEATURES, count) - (self._taken - len(self._frames))
        inputs = {FEATURES: self._frames.take(wanted, axis=0, mode="clip")}
        self._frames = self._frames[-chunk - _STEP_FRAMES :]
        if self._estimator and IVECTOR in spans:
            outputs = np.arange(-_REVISABLE_FRAMES, 0) + self._estimator.frame_count
            pauses = self._detector.latest()
            pauses = pauses.take(outputs // step - self._scored + len(pauses), mode="clip")
            ivector = self._estimator.estimate(np.where(pauses, _SILENCE_WEIGHT, 1))
            # A chunk of the input keeps the i-vector that it was begun with.
            chunks = self._pass.wanted(IVECTOR, count) // chunk
            begun, earlier = self._latest or (None, ivector)
            inputs[IVECTOR] = np.where(chunks[:, None] == begun, earlier, ivector)
            self._latest = chunks[-1], inputs[IVECTOR][-1]
        self._blocks.append(costs := self._costs(self._pass.advance(inputs, count)))
        self._detector.add(costs[:, self.model.units.silence_pdfs].min(axis=1))
        self._scored += count
