"""A path through the graph, as the words and pauses along it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel
from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, UNITS_PER_NAT
from fst_asr.search.backpointers import BACKPOINTER_COST, FIRST_COLUMN, FRAME, LABEL

_SEGMENTS, _STATES = range(2)  # what a path is read as, besides its columns
_SPAN = np.dtype([("label", "i8"), ("start", "i8"), ("end", "i8"), ("cost", "f8")])


class TracedLabel(NamedTuple):
    """A label that a path passed, after so many frames and at that cost."""

    label: int
    frame: int
    cost: float


class Segment(NamedTuple):
    """A stretch between two boundaries: a word, or with NO_LABEL a pause."""

    label: int
    start_frame: int
    end_frame: int
    cost: float


# Makes a segment of a tuple without running Python code, since a phone loop's path has hundreds.
_segment_of: Callable[[tuple[Any, ...]], Segment] = functools.partial(tuple.__new__, Segment)


class Hypothesis(NamedTuple):
    """It is `complete` if it ends at the final node. `states` has the negative labels passed.

    If states were traced, each frame has its column of the scores.
    """

    segments: list[Segment]
    cost: float
    complete: bool
    states: list[TracedLabel]
    columns: np.ndarray = np.zeros(0, np.int64)

    @property
    def spoken(self) -> list[Segment]:
        """The segments that are not pauses."""
        return [segment for segment in self.segments if segment.label != NO_LABEL]

    @property
    def words(self) -> list[int]:
        """Indices into the network's words."""
        return [own.label - FIRST_WORD for own in self.segments if own.label != NO_LABEL]


def hypothesis(
    backpointers: np.ndarray,
    numbers: np.ndarray,
    detours: np.ndarray,
    offsets: np.ndarray,
    end_cost: int,
    complete: bool,
) -> Hypothesis:
    """The path along some backpointers that are not joins, given latest first.

    `offsets` has the best cost before each frame and after the last. `detours` are what the path
    costs more than the search said: at its end, and then at each backpointer; none if nothing.
    """
    spans, columns = np.empty((2, len(numbers) + 1), _SPAN), np.empty(len(numbers), np.int64)
    cost, segments, states, frames = _read_path(
        backpointers, numbers, detours, offsets, end_cost, spans, columns
    )
    found = list(map(_segment_of, spans[_SEGMENTS, :segments].tolist()))
    passed = spans[_STATES, :states].tolist() if states else ()
    labels = [TracedLabel(label, frame, cost) for label, frame, _, cost in passed]
    return Hypothesis(found, cost, complete, labels, columns[:frames])


@kernel
def _read_path(
    backpointers: np.ndarray,
    numbers: np.ndarray,
    detours: np.ndarray,
    offsets: np.ndarray,
    end_cost: int,
    spans: np.ndarray,
    columns: np.ndarray,
) -> tuple[float, int, int, int]:
    """A word's label stands somewhere between its two boundaries. Returns the cost and the counts."""
    segments = states = frames = start = 0
    word, paid, total = NO_LABEL, 0.0, 0.0
    for i in range(len(numbers) - 1, -2, -1):
        label, frame, cost = BOUNDARY, len(offsets) - 1, end_cost
        if i >= 0:
            label, frame = backpointers[numbers[i], LABEL], backpointers[numbers[i], FRAME]
            cost = backpointers[numbers[i], BACKPOINTER_COST]
            if label <= FIRST_COLUMN:
                columns[frames] = FIRST_COLUMN - label
                frames += 1
                continue
        total = offsets[frame] + (cost + (detours[i + 1] if len(detours) else 0)) / UNITS_PER_NAT
        if label < 0:
            own = spans[_STATES, states]
            own["label"], own["start"], own["cost"] = label, frame, total
            states += 1
            continue
        # A word ends at the next only in a graph that has no boundaries.
        if word != NO_LABEL or (label == BOUNDARY and frame > start):
            own = spans[_SEGMENTS, segments]
            own["label"], own["start"], own["end"], own["cost"] = word, start, frame, total - paid
            segments, start, paid = segments + 1, frame, total
        word = label if label >= FIRST_WORD else NO_LABEL
    return total, segments, states, frames
