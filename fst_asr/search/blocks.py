"""A small search graph laid out for vectors, with its nodes in blocks of `LANES`.

A node's *place* is its block's number times `LANES`, plus its lane. The nodes keep their order, and
the null nodes begin a new block. So the states of an HMM chain are in neighbouring lanes, and a few
vector operations take the loops and the chain's arcs of a whole block.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.runtime.indexing import arcs_of
from fst_asr.runtime.simd import LANES, aligned
from fst_asr.search.arrays import (
    COST,
    END_ARC,
    FIRST_ARC,
    LOOP_COST,
    NEXT,
    NEXT_COST,
    NO_LOOP,
    SYMBOL,
    TARGET,
    SearchGraph,
)

# Every frame looks at each block once, and takes all the arcs of a block that has any token. That
# pays for as long as a fair share of the nodes is active, and so only up to about these sizes.
_MAX_NODES, _MAX_ARCS = 1 << 15, 1 << 16

# Rows of `states`, which have a value for each place. CHAIN is the cost of coming from the lane before.
LOOP, CHAIN, SYMBOLS, STATE_ROWS = range(4)
# Columns of `leaving` and `entering`.
ARC_SOURCE, ARC_COST, ARC_TARGET, ARC_COLUMNS = range(4)


class BlockGraph(NamedTuple):
    """The arcs that vectors cannot take are `leaving`, by block. All arcs are `entering`, by place."""

    states: np.ndarray  # (blocks, STATE_ROWS, LANES)
    leaving: np.ndarray
    leaving_bounds: np.ndarray
    entering: np.ndarray
    entering_bounds: np.ndarray
    start: int  # the place of the start node, which is the first null node
    final: int
    pdf_count: int


def in_blocks(graph: SearchGraph) -> BlockGraph | None:
    """Lay out a graph that has passed `check_graph`, or return None if it is too large for that."""
    nodes, emitting = graph.nodes, graph.emitting_count
    first, end = nodes[:, FIRST_ARC], nodes[:, END_ARC]
    if len(nodes) > _MAX_NODES or (end - first).sum(dtype=np.int64) > _MAX_ARCS:
        return None
    places = np.arange(len(nodes))
    places[emitting:] += -emitting % LANES
    start, count = int(places[emitting]), int(places[-1]) // LANES + 1
    owners, indices = arcs_of(first, end)
    held, looping = (
        np.flatnonzero(nodes[:emitting, own] < NO_LOOP) for own in (NEXT_COST, LOOP_COST)
    )
    chains = np.c_[held, nodes[held, NEXT_COST], nodes[held, NEXT]]
    others = np.c_[places[owners], graph.arcs[indices, COST], places[graph.arcs[indices, TARGET]]]
    loops = np.c_[looping, nodes[looping, LOOP_COST], looping]
    is_in_block = (chains[:, ARC_TARGET] == held + 1) & (chains[:, ARC_TARGET] % LANES > 0)

    by_place = np.zeros((STATE_ROWS, count * LANES), np.int32)
    by_place[[LOOP, CHAIN]], by_place[SYMBOLS, places] = NO_LOOP, nodes[:, SYMBOL]
    by_place[LOOP, :emitting] = nodes[:emitting, LOOP_COST]
    by_place[CHAIN, held[is_in_block] + 1] = chains[is_in_block, ARC_COST]
    states = aligned(count, STATE_ROWS, LANES).view(np.int32)
    states[:] = by_place.reshape(STATE_ROWS, count, LANES).swapaxes(0, 1)

    leaving, bounds = _sorted_by(np.r_[chains[~is_in_block], others], ARC_SOURCE, count * LANES)
    entering = _sorted_by(np.r_[loops, chains, others], ARC_TARGET, count * LANES)
    return BlockGraph(
        states, leaving, bounds[::LANES].copy(), *entering, start, int(places[-1]), graph.pdf_count
    )


def _sorted_by(arcs: np.ndarray, column: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return arcs in the order of a column, and where those of each of so many places begin."""
    arcs = arcs[arcs[:, column].argsort(kind="stable")].astype(np.int32)
    return arcs, arcs[:, column].searchsorted(np.arange(count + 1)).astype(np.int32)
