"""What sclite allows in a reference: (optional) words, { one / another / @ }, and STM segments."""

import bisect
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fst_asr.lm.edits import GAP_COST, SUBSTITUTION_COST

IGNORED = "ignore_time_segment_in_scoring"
_STM = re.compile(r"(\S+)\s+(\S{1,2})\s+\S+\s+(\d+\.?\d*)\s+(\d+\.?\d*)(?:\s+<[^<>]*>)?(\s.*|)")
_PARTS = re.compile(r"\{([^{}]*)\}|(\S+)")


class Segment(NamedTuple):
    recording: str
    channel: str
    start: float
    end: float
    text: str


class TimedWord(NamedTuple):
    channel: str
    middle: float
    word: str


def stm_segments(lines: Iterable[str]) -> list[Segment] | None:
    """None unless all lines are STM."""
    segments = []
    for line in lines:
        if not (found := _STM.fullmatch(line)) or float(found[3]) > float(found[4]):
            return None
        segments.append(
            Segment(found[1], found[2], float(found[3]), float(found[4]), found[5].strip())
        )
    return segments


def dealt_out(segments: Sequence[Segment], words: Iterable[TimedWord]) -> list[str]:
    """The words of one recording, for each of its segments: the first that ends after their middle."""
    ends: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for number, segment in sorted(enumerate(segments), key=lambda pair: pair[1].end):
        ends[_channel(segment.channel)].append((segment.end, number))
    texts: list[list[str]] = [[] for _ in segments]
    for channel, middle, word in words:
        own = ends.get(_channel(channel)) or next(iter(ends.values()))
        texts[own[min(bisect.bisect(own, (middle, len(segments))), len(own) - 1)][1]].append(word)
    return [" ".join(text) for text in texts]


def nearest_reading(reference: str, hypothesis: Sequence[str]) -> list[str]:
    """The reference's words, with the alternatives that suit the hypothesis best."""
    if "{" not in reference:
        return reference.split()
    # For each count of the hypothesis's words: the least cost, and the choices so far.
    row: list[tuple[float, tuple[str, ...]]] = [
        (GAP_COST * n, ()) for n in range(len(hypothesis) + 1)
    ]
    for group, word in _PARTS.findall(reference):
        rows = []
        for way in group.split("/") if group else [word]:
            rows.append(row)
            for own in (own for own in way.split() if own != "@"):
                rows[-1] = _after(rows[-1], own, hypothesis)
        row = [min(cells, key=lambda cell: cell[0]) for cells in zip(*rows, strict=True)]
    return list(row[-1][1])


def _after(
    row: list[tuple[float, tuple[str, ...]]], word: str, hypothesis: Sequence[str]
) -> list[tuple[float, tuple[str, ...]]]:
    new: list[tuple[float, tuple[str, ...]]] = []
    for n, (cost, words) in enumerate(row):
        best = cost + GAP_COST, words
        if (
            n
            and (diagonal := row[n - 1][0] + SUBSTITUTION_COST * (hypothesis[n - 1] != word))
            <= best[0]
        ):
            best = diagonal, row[n - 1][1]
        inserted = new[-1][0] + GAP_COST if n else math.inf
        new.append((inserted, new[-1][1]) if inserted < best[0] else (best[0], (*best[1], word)))
    return new


def _channel(name: str) -> str:
    return {"A": "1", "B": "2"}.get(name.upper(), name)
