"""Recognising live audio."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from types import TracebackType
from typing import Protocol

import numpy as np

from fst_asr.acoustic.model import FrontEnd, Observation
from fst_asr.adaptation.adapters import adapter_for
from fst_asr.audio.conditioning import Conditioner
from fst_asr.audio.reading import Samples
from fst_asr.audio.tape import Tape
from fst_asr.decoding.confidence.reasons import cautions, is_noise
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.endpointing import MAX_UTTERANCE_SECONDS, Pauses
from fst_asr.decoding.engine import SearchResult
from fst_asr.decoding.live_search import LiveSearch
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD
from fst_asr.decoding.result import Result
from fst_asr.decoding.segmenting import Endpoint, Segmenter
from fst_asr.decoding.spotting import PhraseFinder, SpotStream
from fst_asr.errors import FstAsrError

_BLOCK_SECONDS = 0.04
_STEP_SECONDS = 0.16  # searched at a time; the endpoint is looked for after each step
_UNHURRIED_SECONDS = 0.64  # for both of those
_SWITCH_SECONDS = 1.0  # of audio after a result, in which a switch still counts from its end
_AWAKE_SECONDS = 5.0  # after a wake word, in which the command must begin
_WAKING_SECONDS = 3.0  # the longest that a wake word takes to be reported


class _Recognizer(Protocol):
    _task: CurrentTask


class Stream:
    """Made by `Recognizer.stream`. Feed it chunks of any size, and it returns finished utterances.

    Word times count from the start of the stream, and ids count the utterances from 1.
    """

    def __init__(
        self,
        task: CurrentTask,
        sample_rate: int,
        pauses: Pauses,
        wake_words: Sequence[PhraseFinder],
        is_live: bool = True,
    ) -> None:
        """Unless it `is_live`, nobody waits for its results, so it spares the work of being prompt."""
        self._is_live, self._step = is_live, _STEP_SECONDS if is_live else _UNHURRIED_SECONDS
        self._task, self._sample_rate, self._interpreter = task, sample_rate, task.interpreter
        self._pauses, self._wake_words = pauses, wake_words
        model = self._interpreter.engine.model
        block = _BLOCK_SECONDS if is_live else _UNHURRIED_SECONDS
        self._conditioner = Conditioner(sample_rate, model.sample_rate, block)
        self._tape = Tape(model.sample_rate)
        self._refiner = self._trial = adapter_for(model).refiner()
        self._count, self._finished = 0, False
        self._answered: tuple[float, float] | None = None  # the last result's end, and its return
        self._spotter: SpotStream | None = None  # while it waits for a wake word
        self._since = 0.0  # when it last fell asleep or woke
        self._search_with(model.front_end(sample_rate))
        self._fall_asleep(0.0)
        task.streams.add(self)

    def feed(self, chunk: Samples, echo_reference: Samples | None = None) -> list[Result]:
        """Add samples, or bytes of 16-bit mono. Returns the utterances that they end.

        `echo_reference` is what was played while the chunk was recorded, sample for sample.
        """
        if self._finished:
            raise FstAsrError("this stream is finished; open another")
        if self._answered and self._tape.end > self._answered[1] + _SWITCH_SECONDS:
            self._answered = None
        self._take_up_changes()
        results = self._play()
        may_doze = bool(self._spotter) or not self._segmenter.bursts
        for block in self._conditioner.feed(chunk, echo_reference, may_doze):
            self._record(block, last=False)
            results += self._play()
        if results and self._answered:
            self._answered = self._answered[0], self._tape.end
        return results

    @property
    def partial(self) -> Result:
        """The words of the current utterance so far, as `incomplete`. They may still change."""
        if self._finished or self._spotter:
            return Result(status="no_speech", reason="silence")
        return self._interpreter.result(self._live.so_far(), str(self._count + 1))

    def switch(self, recognizer: _Recognizer) -> None:
        """Listen for another recognizer's grammar.

        Within a second of a result, that holds for all audio since its end. Otherwise it holds at
        once, or if words are being said, after them.
        """
        if not isinstance(task := getattr(recognizer, "_task", None), CurrentTask):
            raise FstAsrError(f"switch takes a Recognizer, not {type(recognizer).__name__}")
        if task.interpreter.engine.model.sample_rate != self._live.engine.model.sample_rate:
            raise FstAsrError("a stream can only switch between models of the same sample rate")
        self._task.streams.discard(self)
        self._task = task
        task.streams.add(self)
        is_new = task.interpreter is not self._interpreter and not (self._finished or self._spotter)
        if is_new and self._answered and self._answered[0] >= max(self._tape.start, self._since):
            self._replay(self._answered[0])
        self._take_up_changes()

    def finish(self) -> list[Result]:
        """The audio has ended. Returns the utterances that were still open."""
        if self._finished:
            return []
        self._record(self._conditioner.flush(), last=True)
        results = self._play(last=True)
        self._finished = True
        self._task.streams.discard(self)
        self._live.close()
        return results

    def __enter__(self) -> "Stream":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        """Nothing is dropped: `finish` may still be called for the last utterance."""

    def _record(self, block: np.ndarray, last: bool) -> None:
        """While the echo canceller learns the room, the open utterance is heard again now and then."""
        self._tape.record(block)
        if (cleaner := self._conditioner.cleaned_again(last)) is not None:
            self._tape.overwrite_end(cleaner)
            if not self._spotter:
                self._replay(self._live.front_end.start_seconds)

    def _play(self, last: bool = False) -> list[Result]:
        """Search all the whole steps that are on the tape; with `last`, all that is on it."""
        results = []
        while step := self._tape.play(self._step, last):
            samples, ends = step
            if self._spotter:
                self._listen_for_wake_word(samples, ends)
                continue
            self._live.front_end.feed(samples, ends)
            results += self._advance(ends)
            kept = [self._live.front_end.start_seconds, *(self._answered or ())]
            self._tape.erase_before(max(min(kept), self._tape.position - 2 * MAX_UTTERANCE_SECONDS))
        return results

    def _advance(self, last: bool) -> list[Result]:
        results = []
        while True:
            self._live.advance(settle=last)
            ending = self._segmenter.step(last)
            if ending is None:
                break
            results += (found := self._results_of(ending))
            if self._wake_words and found:
                self._fall_asleep(min(ending.resume, self._tape.end))
                return results
            if ending.resume == math.inf or not self._start_over(ending.resume):
                return results
        is_late = self._tape.position > self._since + _AWAKE_SECONDS
        if self._wake_words and is_late and not self._segmenter.bursts and not last:
            self._fall_asleep(self._tape.position - _SWITCH_SECONDS)
        return results

    def _results_of(self, ending: Endpoint) -> list[Result]:
        """Noise gives none."""
        results = []
        for result, searched, *_ in ending.readings:
            if result.status == "no_speech" or result.reason == "noise":
                continue
            is_all = ending.resume == math.inf and not self._count  # and so is like a file
            is_doubtful = result.confidence < self._live.engine.options.threshold
            if is_doubtful and not is_all and is_noise(searched):  # which rejection would have said
                continue
            if result.status == "ok":  # other speech teaches nothing about the speaker's room
                self._refiner = self._trial
            # Of the results that one call returns, a switch answers the last that is `ok`.
            if result.status == "ok" or not self._answered or self._answered[1] < math.inf:
                self._answered = ending.resume, math.inf
            self._count += 1
            sound = (
                self._tape.between(result.words[0].start, result.words[-1].end)
                if result.words
                else None
            )
            warnings = [] if sound is None else cautions(sound)
            results.append(dataclasses.replace(result, id=str(self._count), warnings=warnings))
        return results

    def _listen_for_wake_word(self, samples: np.ndarray, last: bool) -> None:
        assert self._spotter is not None
        if hits := self._spotter.feed(samples) + (self._spotter.finish() if last else []):
            self._spotter, self._since = None, self._since + hits[0].end
            self._replay(self._since)
        else:
            self._tape.erase_before(self._tape.position - _WAKING_SECONDS)

    def _fall_asleep(self, at: float) -> None:
        if self._wake_words:
            rate = self._live.engine.model.sample_rate
            self._spotter = SpotStream(self._wake_words, DEFAULT_SPOT_THRESHOLD, rate)
            self._since = self._tape.rewind(at)

    def _take_up_changes(self) -> None:
        is_new = self._task.interpreter is not self._interpreter
        if is_new and not (self._finished or self._spotter or self._segmenter.bursts):
            self._start_over(self._live.front_end.start_seconds)

    def _start_over(self, at: float) -> bool:
        """Begin an utterance there, under the latest task. False if the tape had to be rewound."""
        front_end = self._live.front_end
        if self._task.interpreter.engine.model is not self._live.engine.model:
            self._replay(at)
            return False
        dropped = round((at - front_end.start_seconds) / front_end.model.frame_seconds)
        front_end.forget(min(max(dropped, 0), len(front_end.levels)))
        self._live.close()
        self._search_with(front_end)
        return True

    def _replay(self, at: float) -> None:
        """Hear the tape again from there."""
        model = self._task.interpreter.engine.model
        if model is not self._live.engine.model:
            self._refiner = self._trial = adapter_for(model).refiner()
        front_end = model.front_end(self._sample_rate)
        front_end.start_seconds = self._tape.rewind(at)
        self._live.close()
        self._search_with(front_end)

    def _search_with(self, front_end: FrontEnd) -> None:
        self._interpreter = self._task.interpreter
        engine = self._interpreter.engine
        decode = self._refined if engine.options.accurate else None
        if engine.graph.dictation and not self._is_live:  # each utterance is then decoded only once
            decode, engine = decode or engine.search, engine.scout
        self._live = LiveSearch(engine, front_end)
        self._segmenter = Segmenter(self._live, self._interpreter, self._pauses, decode)

    def _refined(self, observation: Observation) -> SearchResult:
        self._trial = copy.copy(self._refiner)
        return self._interpreter.engine.refine(observation, self._trial)
