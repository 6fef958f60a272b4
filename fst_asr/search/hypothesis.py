"""A path through the graph, as the words and pauses along it."""

from typing import NamedTuple

import numpy as np

from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, SYMBOL, UNITS_PER_NAT, SearchGraph


class Mark(NamedTuple):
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


class Hypothesis(NamedTuple):
    """It is `complete` if it ends at the final node. `states` has the marks with negative labels."""

    segments: list[Segment]
    cost: float
    complete: bool
    states: list[Mark]

    @property
    def words(self) -> list[int]:
        """Indices into the network's words."""
        return [
            segment.label - FIRST_WORD for segment in self.segments if segment.label != NO_LABEL
        ]


def resolve_records(graph: SearchGraph, records: np.ndarray, offsets: np.ndarray) -> list[Mark]:
    """Records that are not joins, as marks. `offsets` has the best cost before each frame."""
    _, nodes, frames, costs = records.T
    totals = offsets[frames] + costs / UNITS_PER_NAT
    symbols = graph.nodes[nodes, SYMBOL]
    labels = np.where(nodes < graph.emitting_count, ~symbols, symbols)  # a traced state's column
    return list(map(Mark, labels.tolist(), frames.tolist(), totals.tolist()))


def hypothesis(marks: list[Mark], complete: bool) -> Hypothesis:
    """A word's label stands somewhere between its two boundaries. The last mark is a boundary."""
    segments = []
    word, start = NO_LABEL, Mark(BOUNDARY, 0, 0.0)
    for mark in marks:
        if mark.label >= FIRST_WORD:
            if word != NO_LABEL:  # only in a graph that has no boundaries
                segments.append(Segment(word, start.frame, mark.frame, mark.cost - start.cost))
                start = mark
            word = mark.label
        elif mark.label == BOUNDARY and (mark.frame > start.frame or word != NO_LABEL):
            segments.append(Segment(word, start.frame, mark.frame, mark.cost - start.cost))
            word, start = NO_LABEL, mark
    return Hypothesis(
        segments, marks[-1].cost, complete, [mark for mark in marks if mark.label < 0]
    )
