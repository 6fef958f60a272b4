"""Cutting live speech into utterances, so that a command is found whatever stands around it.

A sentence may start after any pause. So at each pause, the speech since each earlier one is
decoded, the longest first, until a sentence is believed. A start is given up once no sentence can
begin like the speech after it. A believed sentence waits for as long as it might still go on.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import Observation
from fst_asr.decoding.endpointing import (
    MAX_UTTERANCE_SECONDS,
    Pauses,
    SpeechSegment,
    speech_segments,
)
from fst_asr.decoding.engine import SearchResult
from fst_asr.decoding.interpreting import Interpretation, Interpreter
from fst_asr.decoding.live_search import LiveSearch
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Hypothesis

_SPLIT_SECONDS = 0.16  # the shortest pause after which a sentence may start
_MARGIN_SECONDS = 0.4  # of the pauses around an utterance, which are decoded with it
_SURE_PAUSE_SECONDS = 0.1  # that must have been searched, before levels may stand in for the rest
_MAX_STARTS = 5
_SURE = 0.7  # a confidence by the phone loop alone
# By how much the best beginning of a sentence may fit worse than bare phones: in all, and a frame.
_HOPELESS_NATS, _HOPELESS_RATE = 40.0, 0.4
_IDLE_SECONDS, _IDLE_KEPT_SECONDS = 5.0, 1.0
_CUT_RANGE_SECONDS = (0.7, 8.0)  # before the limit, in which an endless utterance is cut


class Endpoint(NamedTuple):
    """Utterances that are over, perhaps none, and the time from which the search is to go on."""

    readings: list[Interpretation]
    resume: float


class _Believed(NamedTuple):
    reading: Interpretation
    start: float
    end: float
    goes_on: bool  # the grammar allows more


class Segmenter:
    """For the audio that one `LiveSearch` holds. If `decode` is given, results come from that."""

    def __init__(
        self,
        live: LiveSearch,
        interpreter: Interpreter,
        pauses: Pauses,
        decode: Callable[[Observation], SearchResult] | None,
    ) -> None:
        self._live, self._interpreter, self._pauses, self._decode = (
            live,
            interpreter,
            pauses,
            decode,
        )
        self._is_dictation = bool(live.engine.graph.dictation)
        self._split = pauses.complete if self._is_dictation else min(_SPLIT_SECONDS, pauses.final)
        self._starts: list[float] = []  # from which a sentence may still come
        self._examined = -math.inf  # the end of the last speech whose pause was looked into
        self._believed: _Believed | None = None
        self._latest: Interpretation | None = None  # of all the speech up to there
        self.bursts: list[SpeechSegment] = []

    def step(self, last: bool) -> Endpoint | None:
        """Look at what has been searched. With `last`, the audio ends there."""
        live, front_end = self._live, self._live.front_end
        now = front_end.start_seconds + live.searched_seconds
        self.bursts = bursts = self._speech() if live.started else []
        if not bursts:
            if last:  # a tightly cut word may have no phone that beats silence
                return Endpoint([self._interpreter.read(live.conclude())], math.inf)
            is_idle = live.searched_seconds > (
                _IDLE_SECONDS if live.started else _IDLE_KEPT_SECONDS
            )
            return (
                Endpoint([], now - _IDLE_KEPT_SECONDS / (1 if live.started else 2))
                if is_idle
                else None
            )
        resumptions = [
            *(burst.start for burst in bursts[1:]),
            math.inf if last else self._quiet_until(now),
        ]
        for (start, end), resumption in zip(bursts, resumptions, strict=True):
            pause = resumption - end
            if end > self._examined + _SPLIT_SECONDS / 2 and pause >= self._split - 1e-6:
                if start > self._examined:
                    self._starts = [*self._starts[:1], *self._starts[1:][2 - _MAX_STARTS :], start]
                if ending := self._examine(end, min(resumption, now), resumption >= now):
                    return ending
            believed, is_followed = self._believed, end < bursts[-1].start
            if believed and is_followed and not believed.goes_on:
                return self._accept(believed)
            if ending := self._after_pause(end, pause, min(resumption, now)):
                return ending
        return self._cut(now) if front_end.seconds >= MAX_UTTERANCE_SECONDS else None

    def _speech(self) -> list[SpeechSegment]:
        """As the phone loop hears it, and the task too where that fits better."""
        searches = self._live.searches
        free, path = searches.loop.best_path(), searches.task.best_path()
        loop_costs, words = searches.loop.best_cost_by_frame(), free.spoken
        if path.complete and path.cost < free.cost:
            words += [
                s
                for s in path.spoken
                if s.cost < loop_costs[s.end_frame] - loop_costs[s.start_frame]
            ]
        return speech_segments(words, self._live.latest, self._split)

    def _quiet_until(self, now: float) -> float:
        """A network's look-ahead is not yet searched, but counts as pause if it is no louder."""
        front_end, step = self._live.front_end, self._live.engine.model.frame_seconds
        first, done = (
            round((t - front_end.start_seconds) / step) for t in (self.bursts[-1].end, now)
        )
        pause, ahead = front_end.levels[first:done], front_end.levels[done:]
        if (
            len(pause) * step < _SURE_PAUSE_SECONDS
            or ahead.max(initial=-np.inf) > np.median(pause) + 1
        ):
            return now
        return now + len(ahead) * step

    def _examine(self, end: float, until: float, is_open: bool) -> Endpoint | None:
        """Decode up to a pause. Returns an earlier sentence, if it is now sure not to go on."""
        earlier, self._examined, self._latest = self._believed, end, None
        for start in list(self._starts):
            is_all = start <= self.bursts[0].end
            reading = self._read(start, min(end + _MARGIN_SECONDS, until), is_all and is_open)
            self._latest = reading if is_all else self._latest
            path, threshold = reading.searched.path, self._live.engine.options.threshold
            if (
                path
                and reading.result.words
                and (
                    self._is_dictation
                    or reading.is_tied
                    or (
                        reading.result.status in ("ok", "error")
                        and reading.result.confidence >= threshold
                    )
                )
            ):
                covers_more = (
                    earlier and reading.result.words[-1].start > earlier.end - _SPLIT_SECONDS / 2
                )
                if earlier and (start > earlier.start or not covers_more):
                    return self._accept(earlier)
                goes_on = self._is_dictation or self._interpreter.can_continue(path)
                self._believed = _Believed(reading, start, end, goes_on)
                return None
            if _is_hopeless(reading.searched):
                self._starts.remove(start)
                if earlier and start == earlier.start:
                    return self._accept(earlier)
        return None

    def _after_pause(self, end: float, pause: float, until: float) -> Endpoint | None:
        pause += 1e-6
        believed, pauses = self._believed, self._pauses
        needed = pauses.complete if believed and believed.goes_on else pauses.final
        if believed and abs(end - believed.end) <= _SPLIT_SECONDS / 2 and pause >= needed:
            return self._accept(believed)
        if abs(end - self._examined) > _SPLIT_SECONDS / 2:
            return None
        if pause < (pauses.unfinished if self._starts else pauses.complete):
            return None
        if believed:
            return self._accept(believed)
        reading = self._latest
        if reading is None or reading.result.status == "incomplete":
            reading = self._read(self.bursts[0].start, min(end + _MARGIN_SECONDS, until))
        return Endpoint([reading], max(min(end + pause / 2, until - _MARGIN_SECONDS / 2), end))

    def _accept(self, believed: _Believed) -> Endpoint:
        """After whatever was said before it."""
        before = [burst for burst in self.bursts if burst.end < believed.start]
        readings = [believed.reading]
        if before:
            until = min(before[-1].end + _MARGIN_SECONDS, believed.start)
            readings.insert(0, self._read(before[0].start, until))
        return Endpoint(readings, believed.end + min(_SPLIT_SECONDS, self._split) / 2)

    def _read(self, start: float, until: float, is_searched: bool = False) -> Interpretation:
        """`is_searched` says that the live search has heard just this.

        Where an utterance ends depends on its confidence, so even without rejection a doubt is looked into.
        """
        live, read = self._live, self._interpreter.read
        if is_searched and not self._decode:
            searched = live.conclude(widenings=0)
        else:
            ends = [burst.end for burst in self.bursts if burst.end < start]
            first = max([start - _MARGIN_SECONDS, *ends])
            part = live.front_end.excerpt(first, until)
            searched = self._decode(part) if self._decode else live.engine.search(part, widenings=1)
        reading = read(searched)
        is_judged = live.engine.rejects or self._is_dictation or reading.result.confidence > _SURE
        return reading if is_judged else read(searched, thorough=True)

    def _cut(self, now: float) -> Endpoint:
        """At the limit: in the longest late pause, or else between two words."""
        live, (nearest, farthest) = self._live, _CUT_RANGE_SECONDS
        if self._believed:
            return self._accept(self._believed)
        if len(self._starts) and self._starts[0] > self.bursts[0].end:  # a sentence may have begun
            cut = self._starts[0] - self._split / 2
            return Endpoint([self._read(self.bursts[0].start, cut)], cut)
        searched, time = live.conclude(widenings=0), live.latest.time
        path = (
            searched.path
            if self._is_dictation and searched.path
            else live.searches.task.leading_path()
        )
        gaps = [
            (b.start_frame - a.end_frame, (a.end_frame + b.start_frame) // 2)
            for a, b in itertools.pairwise(path.spoken)
            if now - farthest < time(a.end_frame) < now - nearest
        ]
        if not gaps:
            return Endpoint([self._read(self.bursts[0].start, now)], now)
        frame = max(gaps)[1]
        if self._decode or not self._is_dictation:
            return Endpoint([self._read(self.bursts[0].start, time(frame))], time(frame))
        kept = Hypothesis([s for s in path.segments if s.end_frame <= frame], path.cost, True, [])
        return Endpoint(
            [self._interpreter.read(searched._replace(path=kept, lattice=None))], time(frame)
        )


def _is_hopeless(searched: SearchResult) -> bool:
    if searched.leading is None or searched.loop_path is None:
        return True
    frames = sum(
        s.end_frame - s.start_frame for s in searched.loop_path.segments if s.label != NO_LABEL
    )
    model = searched.observation.model
    # A pause earns nothing: it may hold faint talk, which costs the phone loop more.
    loop, excess = searched.loop_costs, 0.0
    for label, start, end, cost in searched.leading.segments:
        gap = (cost - loop[end] + loop[start]) / model.tuning.unit
        excess += max(gap, 0) if label == NO_LABEL else gap
    return (
        excess > _HOPELESS_NATS + _HOPELESS_RATE * frames * searched.observation.frame_centiseconds
    )
