"""Endpointing: where speech starts and stops, and which pauses end an utterance."""

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

from fst_asr.acoustic.model import Observation
from fst_asr.errors import FstAsrError
from fst_asr.search.hypothesis import Segment

MAX_UTTERANCE_SECONDS = 30.0
_MIN_PAUSE, _MAX_PAUSE = 0.1, 10.0


class Pauses(NamedTuple):
    """The seconds of silence that end an utterance."""

    final: float = 0.3  # after a sentence that nothing can follow
    complete: float = 1.0  # after one that could go on, or after other speech
    unfinished: float = 2.0  # after the beginning of one

    @classmethod
    def of(cls, given: Any) -> "Pauses":
        """From a caller's argument: all three, one for all, or None."""
        if given is None:
            return cls()
        values = [given] * 3 if isinstance(given, numbers.Real) else given
        try:
            pauses = cls(*(float(value) for value, _ in zip(values, cls._fields, strict=True)))
        except (TypeError, ValueError):
            raise FstAsrError(
                f"pauses must be one number of seconds or three, not {given!r}"
            ) from None
        if not _MIN_PAUSE <= pauses.final <= pauses.complete <= pauses.unfinished <= _MAX_PAUSE:
            message = f"pauses must be from {_MIN_PAUSE} to {_MAX_PAUSE:g} s, the shortest first"
            raise FstAsrError(f"{message}, not {given!r}")
        return pauses


class SpeechSegment(NamedTuple):
    """Speech between two pauses, in seconds."""

    start: float
    end: float


def speech_segments(
    words: Iterable[Segment], observation: Observation, pause: float
) -> list[SpeechSegment]:
    """Words, which may overlap, joined across all shorter pauses."""
    spans: list[list[int]] = []
    time = observation.time
    for first, last in sorted([word[1:3] for word in words]):
        if spans and (first <= spans[-1][1] or time(first) - time(spans[-1][1]) < pause - 1e-6):
            spans[-1][1] = max(spans[-1][1], last)
        else:
            spans.append([first, last])
    return [SpeechSegment(time(first), time(last)) for first, last in spans]
