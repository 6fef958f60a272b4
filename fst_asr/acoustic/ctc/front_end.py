"""Following live audio with a CTC network."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from fst_asr.acoustic.ctc.chunked_networks import ChunkedNetwork, ChunkedRun
from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation

# Between pauses the network sees windows: so much is new in each, with this context around it.
_STEP_SECONDS, _BEFORE_SECONDS, _AFTER_SECONDS = 0.4, 1.2, 0.2
_POWER_FLOOR = 1e-13

Observer = Callable[[np.ndarray], Observation]  # from the units' posteriors to what is searched
Posteriors = Callable[[np.ndarray], np.ndarray]


class _CtcFrontEnd(FrontEnd):
    """A front end that keeps the samples, since the network starts afresh with each utterance."""

    def __init__(self, model: AcousticModel, observe: Observer) -> None:
        super().__init__(model)
        self._observe, self._hop = observe, round(model.sample_rate * model.frame_seconds, 6)
        self._samples = np.zeros(0, np.float32)
        self._frames = np.zeros((0, model.units.pdf_count))
        self._taken, self._has_ended = 0, False  # the samples that the network is done with

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        self._samples, self._has_ended = np.concatenate([self._samples, samples]), last
        frames = np.arange(len(self.levels), int(len(self._samples) / self._hop) + 1)
        edges = (frames * self._hop).astype(int)
        energy = np.r_[0, np.cumsum(self._samples[edges[0] :].astype(float) ** 2)]
        power = np.diff(energy[edges - edges[0]]) / self._hop
        self.levels = np.r_[self.levels, np.log(power + _POWER_FLOOR)]

    def observation(self, first: int = 0) -> Observation:
        whole = self._observe(self._frames)
        assert whole.edges is not None
        edges = whole.edges.clip(max=np.ceil(len(self._samples) / self._hop).astype(int))
        return Observation(
            self.model, whole.features[first:], whole.levels, self.start_seconds, edges
        )

    def forget(self, count: int) -> None:
        super().forget(count)
        self._samples = self._samples[int(count * self._hop) :]
        self._frames, self._taken = self._frames[:0], 0


class WindowedFrontEnd(_CtcFrontEnd):
    """The front end of a network that takes whole utterances, from samples to `posteriors`.

    When asked to settle it runs the whole utterance, so a stream's result is that of a file.
    """

    def __init__(self, model: AcousticModel, observe: Observer, posteriors: Posteriors) -> None:
        super().__init__(model, observe)
        self._posteriors = posteriors

    def _update(self, settle: bool) -> bool:
        done, step = len(self._frames), self.model.frame_seconds
        if settle and self._taken != len(self._samples):
            self._frames, self._taken = self._posteriors(self._samples), len(self._samples)
            return done > 0
        if self._has_ended and not settle:  # a provisional copy, whose last window has no context
            end, least_seconds = len(self.levels), step
        else:
            end, least_seconds = len(self.levels) - round(_AFTER_SECONDS / step), _STEP_SECONDS
        if (end - done) * step >= least_seconds:
            first = max(done - round(_BEFORE_SECONDS / step), 0)
            window = self._posteriors(self._samples[int(first * self._hop) :])
            self._frames = np.concatenate([self._frames, window[done - first : end - first]])
        return False


class ChunkedFrontEnd(_CtcFrontEnd):
    """The front end of a network that streams. `posteriors` converts the network's scores."""

    revises = False

    def __init__(
        self,
        model: AcousticModel,
        observe: Observer,
        network: ChunkedNetwork,
        posteriors: Posteriors,
    ) -> None:
        super().__init__(model, observe)
        self._network, self._posteriors = network, posteriors
        self._run: ChunkedRun | None = ChunkedRun(network)

    def _update(self, settle: bool) -> bool:
        if self._run and len(self._samples):
            if scores := self._run.feed(self._samples[self._taken :], self._has_ended):
                self._frames = np.r_[self._frames, self._posteriors(np.concatenate(scores))]
            self._taken, self._run = len(self._samples), None if self._has_ended else self._run
        return False

    def _copy(self) -> Self:
        ended = super()._copy()
        ended._run = copy.deepcopy(self._run, {id(self._network): self._network})  # noqa: SLF001
        return ended

    def forget(self, count: int) -> None:
        super().forget(count)
        self._run = ChunkedRun(self._network)
