"""Subtitles that can be read in passing, as SubRip or WebVTT."""

import html
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fst_asr.decoding.result import Result, Word

LINE_CHARACTERS = 42  # as broadcasters have it; a cue has two lines at most
_MAX_SECONDS = 7.0
_MIN_SECONDS, _CHARACTERS_A_SECOND = 1.0, 20  # for reading, as far as the next cue allows
_LONG_PAUSE_SECONDS = 1.0  # which always ends a cue
# What a break costs less, in characters of imbalance: after a sentence, a clause, or a second's pause.
_SENTENCE_GAIN, _CLAUSE_GAIN, _PAUSE_GAIN = 40, 15, 60
_CUE_COST = 45  # so that a short sentence shares its cue


class Cue(NamedTuple):
    """One or two lines, with their times in seconds."""

    lines: list[str]
    start: float
    end: float


def subrip(results: Sequence[Result], seconds: float) -> Iterator[str]:
    """Yield the SubRip subtitles of a recording of that length."""
    for number, (lines, start, end) in enumerate(cues_of(results, seconds), 1):
        # Players read angle brackets as markup.
        text = "\n".join(lines).replace("<", "&lt;").replace(">", "&gt;")
        yield f"{number}\n{_timestamp(start, ',')} --> {_timestamp(end, ',')}\n{text}\n\n"


def webvtt(results: Sequence[Result], seconds: float) -> Iterator[str]:
    """Yield the WebVTT subtitles of a recording of that length."""
    yield "WEBVTT\n\n"
    for lines, start, end in cues_of(results, seconds):
        text = html.escape("\n".join(lines), quote=False)
        yield f"{_timestamp(start, '.')} --> {_timestamp(end, '.')}\n{text}\n\n"


def cues_of(results: Sequence[Result], seconds: float) -> list[Cue]:
    """Return the cues of the accepted results. Each utterance starts a new one."""
    groups = [own for result in results if result.status == "ok" for own in _grouped(result.words)]
    cues = []
    for words, following in itertools.zip_longest(groups, groups[1:]):
        start, lines = words[0].start, _lines(words)
        reading = max(_MIN_SECONDS, sum(map(len, lines)) / _CHARACTERS_A_SECOND)
        latest = following[0].start if following else seconds
        cues.append(Cue(lines, start, max(words[-1].end, min(start + reading, latest))))
    return cues


def _grouped(words: Sequence[Word]) -> list[Sequence[Word]]:
    """Divide words into few cues of like length, which end where sentences or pauses do."""
    costs, starts = [0.0], [0]
    for end in range(1, len(words) + 1):
        options = []
        for first in range(end - 1, -1, -1):
            own = words[first:end]
            if len(own) > 1 and not _fits(own):
                break
            spare = 2 * LINE_CHARACTERS - _length(own)
            options.append((costs[first] + _CUE_COST + spare**2 / (4 * LINE_CHARACTERS), first))
        cost, first = min(options)
        costs.append(cost - (_gain(*words[end - 1 : end + 1]) if end < len(words) else 0))
        starts.append(first)
    groups, end = [], len(words)
    while end:
        groups.append(words[starts[end] : end])
        end = starts[end]
    return groups[::-1]


def _fits(words: Sequence[Word]) -> bool:
    """Tell whether words can be one cue, given that they can without the first."""
    is_long = words[-1].end - words[0].start > _MAX_SECONDS
    if is_long or words[1].start - words[0].end >= _LONG_PAUSE_SECONDS:
        return False
    return max(map(len, _lines(words))) <= LINE_CHARACTERS


def _lines(words: Sequence[Word]) -> list[str]:
    """Return a cue's one line, or its two: about equally long, or broken after a clause."""

    def cost(cut: int) -> tuple[bool, float]:
        lengths = _length(words[:cut]), _length(words[cut:])
        imbalance = abs(lengths[0] - lengths[1]) - _gain(words[cut - 1], words[cut])
        return max(lengths) > LINE_CHARACTERS, imbalance

    is_one = len(words) == 1 or _length(words) <= LINE_CHARACTERS
    cut = len(words) if is_one else min(range(1, len(words)), key=cost)
    return [" ".join(own.word for own in part) for part in (words[:cut], words[cut:]) if part]


def _length(words: Sequence[Word]) -> int:
    return sum(len(own.word) + 1 for own in words) - 1


def _gain(before: Word, after: Word) -> float:
    """Return how much better than others a place between two words is for a break."""
    last = before.word.rstrip("”)")[-1:]
    of_marks = _SENTENCE_GAIN * (last in ".?!") + _CLAUSE_GAIN * (last in ",;:")
    return max(of_marks, _PAUSE_GAIN * min(after.start - before.end, 0.5))


def _timestamp(seconds: float, point: str) -> str:
    """Format a time as `HH:MM:SS`, the point, and milliseconds."""
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    whole = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds // 1000:02}"
    return f"{whole}{point}{milliseconds % 1000:03}"
