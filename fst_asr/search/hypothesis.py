"""A path through the graph, as the words and pauses along it."""

from typing import NamedTuple

import numpy as np

from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, SYMBOL, UNITS_PER_NAT, SearchGraph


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


class Hypothesis(NamedTuple):
    """It is `complete` if it ends at the final node. `states` has the negative labels passed.

    If states were traced, each frame has its column of the scores, and what that cost.
    """

    segments: list[Segment]
    cost: float
    complete: bool
    states: list[TracedLabel]
    columns: np.ndarray = np.zeros(0, np.int32)
    column_costs: np.ndarray = np.zeros(0)

    @property
    def spoken(self) -> list[Segment]:
        """The segments that are not pauses."""
        return [segment for segment in self.segments if segment.label != NO_LABEL]

    @property
    def words(self) -> list[int]:
        """Indices into the network's words."""
        return [segment.label - FIRST_WORD for segment in self.spoken]


def resolve_backpointers(
    graph: SearchGraph, backpointers: np.ndarray, offsets: np.ndarray
) -> list[TracedLabel]:
    """Backpointers of null nodes, as labels. `offsets` has the best cost before each frame."""
    _, nodes, frames, costs = backpointers.T
    totals = offsets[frames] + costs / UNITS_PER_NAT
    labels = graph.nodes[nodes, SYMBOL]
    return list(map(TracedLabel, labels.tolist(), frames.tolist(), totals.tolist()))


def hypothesis(trace: list[TracedLabel], complete: bool) -> Hypothesis:
    """A word's label stands somewhere between its two boundaries. The last label is a boundary."""
    segments = []
    word, start = NO_LABEL, TracedLabel(BOUNDARY, 0, 0.0)
    for traced in trace:
        if traced.label >= FIRST_WORD:
            if word != NO_LABEL:  # only in a graph that has no boundaries
                segments.append(Segment(word, start.frame, traced.frame, traced.cost - start.cost))
                start = traced
            word = traced.label
        elif traced.label == BOUNDARY and (traced.frame > start.frame or word != NO_LABEL):
            segments.append(Segment(word, start.frame, traced.frame, traced.cost - start.cost))
            word, start = NO_LABEL, traced
    return Hypothesis(
        segments, trace[-1].cost, complete, [traced for traced in trace if traced.label < 0]
    )
