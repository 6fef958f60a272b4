"""Endpointing: the table of rules that decide when an utterance is over, as in Kaldi's online2.

An utterance ends as soon as any rule holds, and a rule holds if

    match in rule.matches
    and trailing_silence >= rule.min_trailing_silence
    and relative_cost <= rule.max_relative_cost
    and utterance_length >= rule.min_utterance_length
    and (speech_resumed or not rule.needs_resumed_speech)

`match` stands where Kaldi has `contains_nonsilence`, and also says what the grammar makes of it.
"""

import enum
import math
import numbers
from collections.abc import Iterable, Set
from typing import Any, NamedTuple

from fst_asr.acoustic.model import Observation
from fst_asr.errors import FstAsrError
from fst_asr.search.hypothesis import Segment

MAX_UTTERANCE_SECONDS = 30.0
_MAX_IDLE_SECONDS = 5.0
_MAX_RELATIVE_COST = 10.0  # above which the speaker seems to be in the middle of another sentence
_MIN_PAUSE, _MAX_PAUSE = 0.1, 10.0
ROUNDING_SECONDS = 1e-6  # by which sums of frame lengths may fall short of a limit


class Match(enum.Enum):
    """How the speech so far stands to the grammar."""

    SILENCE = enum.auto()  # there is none
    OTHER = enum.auto()  # no sentence begins like it
    PREFIX = enum.auto()  # a sentence may begin like it
    COMPLETE = enum.auto()  # it is a sentence, which the grammar allows to go on
    FINAL = enum.auto()  # it is a sentence that nothing can follow


class EndpointState(NamedTuple):
    """The measurements that the endpoint rules look at. Lengths are in seconds."""

    match: Match
    trailing_silence: float
    utterance_length: float
    speech_resumed: bool = False  # more speech has begun after that silence
    relative_cost: float = 0.0  # nats by which a sentence is behind the best path of other words


class Rule(NamedTuple):
    """One condition under which an utterance ends."""

    name: str
    matches: Set[Match]
    min_trailing_silence: float = 0.0
    min_utterance_length: float = 0.0
    max_relative_cost: float = math.inf
    needs_resumed_speech: bool = False

    def holds(self, measured: EndpointState) -> bool:
        """Tell whether the utterance ends by this rule."""
        return (
            measured.match in self.matches
            and measured.trailing_silence >= self.min_trailing_silence - ROUNDING_SECONDS
            and measured.relative_cost <= self.max_relative_cost
            and measured.utterance_length >= self.min_utterance_length
            and (measured.speech_resumed or not self.needs_resumed_speech)
        )


NEXT_SENTENCE = Rule(
    "next sentence", {Match.FINAL}, max_relative_cost=_MAX_RELATIVE_COST, needs_resumed_speech=True
)
IDLE = Rule("idle", {Match.SILENCE}, min_utterance_length=_MAX_IDLE_SECONDS)
TOO_LONG = Rule("too long", set(Match), min_utterance_length=MAX_UTTERANCE_SECONDS)


class Pauses(NamedTuple):
    """The seconds of silence that end an utterance. If they are infinite, nothing does."""

    final: float = 0.3  # after a sentence that nothing can follow
    complete: float = 1.0  # after one that could go on, or after other speech
    unfinished: float = 2.0  # after the beginning of one

    @classmethod
    def of(cls, given: Any) -> "Pauses":
        """Check a caller's argument, which is all three, one for all, or None for the defaults."""
        if given is None:
            return cls()
        values = [given] * 3 if isinstance(given, numbers.Real) else given
        try:
            pauses = cls(*(float(value) for value, _ in zip(values, cls._fields, strict=True)))
        except (TypeError, ValueError):
            message = f"pauses must be one number of seconds or three, not {given!r}"
            raise FstAsrError(message) from None
        is_ordered = (
            _MIN_PAUSE <= pauses.final <= pauses.complete <= pauses.unfinished <= _MAX_PAUSE
        )
        if not (is_ordered or pauses == NO_ENDPOINTS):
            message = f"pauses must be from {_MIN_PAUSE} to {_MAX_PAUSE:g} s, the shortest first"
            raise FstAsrError(f"{message}, or all infinite, not {given!r}")
        return pauses

    def rules(self) -> list[Rule]:
        """Return the table of rules, in the order in which they are tried."""
        return [
            Rule("final sentence", {Match.FINAL}, self.final, max_relative_cost=_MAX_RELATIVE_COST),
            Rule(
                "sentence or other speech",
                {Match.FINAL, Match.COMPLETE, Match.OTHER},
                self.complete,
            ),
            Rule("unfinished sentence", {Match.PREFIX}, self.unfinished),
            *(NEXT_SENTENCE, IDLE, TOO_LONG),
        ]


NO_ENDPOINTS = Pauses(math.inf, math.inf, math.inf)


def first_rule(rules: Iterable[Rule], measured: EndpointState) -> Rule | None:
    """Return the first rule by which the utterance ends, or None if it goes on."""
    return next((rule for rule in rules if rule.holds(measured)), None)


def silence_needed(rules: Iterable[Rule], measured: EndpointState) -> float:
    """Return the least trailing silence by which a rule would end the utterance as it stands."""
    silent = measured._replace(trailing_silence=math.inf, speech_resumed=False)
    return min(
        (rule.min_trailing_silence for rule in rules if rule.holds(silent)), default=math.inf
    )


class SpeechSegment(NamedTuple):
    """Speech between two pauses, in seconds."""

    start: float
    end: float


def speech_segments(
    words: Iterable[Segment], observation: Observation, pause: float
) -> list[SpeechSegment]:
    """Join the words or phones of a path across all pauses that are shorter than `pause`."""
    spans: list[list[int]] = []
    time = observation.time
    for _, start, end, _ in words:
        if spans and (
            start == spans[-1][1] or time(start) - time(spans[-1][1]) < pause - ROUNDING_SECONDS
        ):
            spans[-1][1] = end
        else:
            spans.append([start, end])
    return [SpeechSegment(time(start), time(end)) for start, end in spans]
