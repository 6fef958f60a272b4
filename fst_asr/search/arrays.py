"""The search graph as the kernels see it.

Scores and labels sit on nodes. An *emitting* node consumes a frame, pays its pdf's cost and may
loop. A *null* node consumes nothing, and leaves a backpointer if it has a label. Emitting nodes come
first. Null nodes follow in topological order, from the start node to the final node.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.io.storage import require, within
from fst_asr.runtime.indexing import arcs_of

# Costs are integers, so that a cost and a backpointer compare and move as one 64-bit word.
UNITS_PER_NAT = 1024
MAX_ARC_COST = 1 << 24
NO_LOOP = 1 << 30

# Columns of `nodes`. SYMBOL is an emitting node's column of the scores, or a null node's label.
# An emitting node holds its first arc to another one itself, so that HMM chains need no arc table;
# a node without one has NO_LOOP for its NEXT_COST.
SYMBOL, LOOP_COST, NEXT, NEXT_COST, NEXT_SYMBOL, FIRST_ARC, END_ARC, NODE_SIZE = range(8)
# Columns of `arcs`. A node's arcs are sorted by cost. Each repeats the symbol of an emitting target,
# so that a hopeless token is dropped before its node is fetched from memory.
TARGET, COST, TARGET_SYMBOL, ARC_SIZE = range(4)

NO_LABEL = 0
BOUNDARY = 1  # between two words, or a word and a pause
FIRST_WORD = 2
# In a part of a linked graph: the label that ends a call to it, and then those of its exit ports.
RETURN, FIRST_EXIT = -1, -2


class SearchGraph(NamedTuple):
    """Nodes (count, 7) and arcs (count, 3), both read-only int32. Nodes may share arcs."""

    nodes: np.ndarray
    arcs: np.ndarray
    emitting_count: int

    @property
    def arc_count(self) -> int:
        """With those that nodes hold, and without the loops."""
        return len(self.arcs) + int((self.nodes[:, NEXT_COST] < NO_LOOP).sum())

    @property
    def pdf_count(self) -> int:
        """The number of score columns that the graph needs."""
        columns = (
            self.nodes[: self.emitting_count, SYMBOL],
            self.nodes[:, NEXT_SYMBOL],
            self.arcs[:, TARGET_SYMBOL],
        )
        return max(int(column.max(initial=0)) for column in columns) + 1

    def null_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Runs of null nodes with no arc inside: the run of each node, and each run's first node."""
        nulls = self.nodes[self.emitting_count :]
        owners, indices = arcs_of(nulls[:, FIRST_ARC], nulls[:, END_ARC])
        targets = self.arcs[indices, TARGET] - self.emitting_count
        nearest = np.full(len(nulls), len(nulls), np.int32)
        np.minimum.at(nearest, owners[targets >= 0], targets[targets >= 0])
        ends, bounds = np.minimum.accumulate(nearest[::-1])[::-1], [0]
        while bounds[-1] < len(nulls):
            bounds.append(int(ends[bounds[-1]]))
        levels = np.repeat(np.arange(len(bounds) - 1, dtype=np.uint32), np.diff(bounds))
        return levels, np.array(bounds[:-1], np.uint32)

    def with_columns(self, columns: np.ndarray | None = None) -> "SearchGraph":
        """A read-only copy, in which each emitting symbol s has become `columns[s]`."""
        nodes, arcs, emitting = self.nodes.copy(), self.arcs.copy(), self.emitting_count
        if columns is not None:
            nodes[:emitting, SYMBOL] = columns[nodes[:emitting, SYMBOL]]
        symbols = np.where(np.arange(len(nodes)) < emitting, nodes[:, SYMBOL], 0)
        nodes[:, NEXT_SYMBOL], arcs[:, TARGET_SYMBOL] = (
            symbols[nodes[:, NEXT]],
            symbols[arcs[:, TARGET]],
        )
        # Numba would compile each kernel again for writable arrays, since a stored graph's are not.
        nodes.flags.writeable = arcs.flags.writeable = False
        return SearchGraph(nodes, arcs, emitting)


def check_graph(graph: SearchGraph, pdf_count: int, label_count: int, port_count: int = 0) -> None:
    """Raise ValueError unless every index that the kernels follow is in range."""
    nodes, arcs, emitting = graph
    require(nodes.dtype == arcs.dtype == np.int32, "wrong number type")
    require(nodes.shape[1:] == (NODE_SIZE,) and arcs.shape[1:] == (ARC_SIZE,), "wrong table shape")
    require(type(emitting) is int and 0 <= emitting <= len(nodes) - 2, "no start or final node")
    for symbols in (nodes[:emitting, SYMBOL], nodes[:, NEXT_SYMBOL], arcs[:, TARGET_SYMBOL]):
        require(within(symbols, 0, pdf_count), "a pdf is out of range")
    lowest = FIRST_EXIT + 1 - port_count if port_count else NO_LABEL
    require(within(nodes[emitting:, SYMBOL], lowest, label_count), "a label is out of range")
    require(within(nodes[:, LOOP_COST], 0, NO_LOOP + 1), "a loop cost is out of range")
    require(within(nodes[:emitting, NEXT], 0, emitting), "a chain leads nowhere")
    require(
        within(nodes[:, NEXT_COST], -MAX_ARC_COST, NO_LOOP + 1), "a chain's cost is out of range"
    )
    first, end = nodes[:, FIRST_ARC], nodes[:, END_ARC]
    require(within(first, 0, len(arcs) + 1) and within(end, 0, len(arcs) + 1), "a bad arc range")
    require((first <= end).all(), "a bad arc range")
    require(within(arcs[:, TARGET], 0, len(nodes)), "an arc leads nowhere")
    require(within(arcs[:, COST], -MAX_ARC_COST, MAX_ARC_COST + 1), "an arc cost is out of range")
    owners, indices = arcs_of(first[emitting:], end[emitting:])
    targets = arcs[indices, TARGET]
    require(((targets < emitting) | (targets > owners + emitting)).all(), "null nodes form a loop")
