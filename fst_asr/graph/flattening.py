"""Between an acceptor, whose labels sit on arcs, and the search graph, where they sit on nodes."""

import graphlib
from typing import NamedTuple

import numpy as np

from fst_asr.graph.tables import Table, final_states, make_table
from fst_asr.search.arrays import (
    COST,
    END_ARC,
    FIRST_ARC,
    LOOP_COST,
    MAX_ARC_COST,
    NO_LABEL,
    NO_LOOP,
    SYMBOL,
    TARGET,
    UNITS_PER_NAT,
    SearchGraph,
    arcs_of,
)


class LabelMeanings(NamedTuple):
    """Per label of an acceptor: whether it consumes a frame, its node's symbol, its loop cost."""

    emits: np.ndarray
    symbols: np.ndarray
    loop_costs: np.ndarray


def flatten(acceptor: Table, meanings: LabelMeanings) -> SearchGraph:
    """A node for each pair of a label and the state that it enters; they share the state's arcs."""
    state_count, null = len(acceptor.finals), len(meanings.emits)
    emits, symbols = np.r_[meanings.emits, False], np.r_[meanings.symbols, NO_LABEL]
    loops = np.r_[np.minimum(meanings.loop_costs * UNITS_PER_NAT, NO_LOOP), NO_LOOP]
    # Final costs become arcs into one more state, and the start gets an arc from nowhere.
    ends = np.flatnonzero(np.isfinite(acceptor.finals))
    sources = np.r_[acceptor.sources, ends]
    order = np.argsort(sources, kind="stable")
    first_arcs = np.searchsorted(sources[order], np.arange(state_count + 2))
    costs = np.r_[acceptor.arcs["cost"], acceptor.finals[ends]][order]
    entered = acceptor.arcs["target"].astype(np.int64) << 32 | acceptor.arcs["input"]
    start_key, final_key = acceptor.start << 32 | null, state_count << 32 | null
    entered = np.r_[entered, np.full(len(ends), final_key)][order]
    keys, targets = np.unique(np.r_[entered, start_key, final_key], return_inverse=True)
    targets, start, final = targets[:-2], targets[-2], targets[-1]
    states, labels = keys >> 32, keys & 0xFFFFFFFF
    first, end = first_arcs[states], first_arcs[states + 1]

    ranks = np.where(emits[labels], -2, 0)
    nulls = np.flatnonzero(~emits[labels])
    owners, leaving = arcs_of(first[nulls], end[nulls])
    chained = (ranks[targets[leaving]] == 0) & (targets[leaving] != final)
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for before, after in np.c_[nulls[owners[chained]], targets[leaving[chained]]].tolist():
        sorter.add(after, before)
    chain = list(sorter.static_order())
    ranks[chain] = np.arange(len(chain))
    ranks[start], ranks[final] = -1, len(chain) + 1
    places = np.argsort(ranks, kind="stable")
    numbers = np.empty_like(places)
    numbers[places] = np.arange(len(places))

    nodes = np.c_[symbols[labels], np.rint(loops[labels]), first, end][places].astype(np.int32)
    nodes[numbers[start], LOOP_COST] = 0  # the first token reaches the start by its loop
    units = np.rint(costs * UNITS_PER_NAT).clip(-MAX_ARC_COST, MAX_ARC_COST)
    arcs = np.c_[numbers[targets], units].astype(np.int32)
    return read_only(SearchGraph(nodes, arcs, int(emits[labels].sum())))


def read_only(graph: SearchGraph) -> SearchGraph:
    """Numba compiles a kernel anew for writable arrays, and a stored graph's are not."""
    nodes, arcs = np.ascontiguousarray(graph.nodes), np.ascontiguousarray(graph.arcs)
    nodes.flags.writeable = arcs.flags.writeable = False
    return SearchGraph(nodes, arcs, graph.emitting_count)


def unflatten(graph: SearchGraph) -> Table:
    """The graph as Kaldi has it: a state a node, self-loops, score column + 1 in, labels out."""
    nodes, emitting = graph.nodes, graph.emitting_count
    sources, indices = arcs_of(nodes[:, FIRST_ARC], nodes[:, END_ARC])
    looping = np.flatnonzero(nodes[:emitting, LOOP_COST] < NO_LOOP)
    targets = np.r_[graph.arcs[indices, TARGET], looping]
    costs = np.r_[graph.arcs[indices, COST], nodes[looping, LOOP_COST]] / UNITS_PER_NAT
    symbols, emits = nodes[targets, SYMBOL], targets < emitting
    rows = np.c_[np.r_[sources, looping], targets, emits * (symbols + 1), ~emits * symbols, costs]
    return make_table(rows, final_states(len(nodes), len(nodes) - 1), emitting)
