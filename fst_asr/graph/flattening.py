"""Between an acceptor, whose labels sit on arcs, and the search graph, where they sit on nodes."""

from typing import NamedTuple

import numpy as np

from fst_asr.graph.tables import Table, final_states, make_table
from fst_asr.runtime.indexing import arcs_of, ranked
from fst_asr.runtime.jit import kernel
from fst_asr.search.arrays import (
    COST,
    END_ARC,
    FIRST_ARC,
    LOOP_COST,
    MAX_ARC_COST,
    NEXT,
    NEXT_COST,
    NO_LABEL,
    NO_LOOP,
    NODE_SIZE,
    SYMBOL,
    TARGET,
    UNITS_PER_NAT,
    SearchGraph,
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
    sources, targets, units, states, labels, (start, final) = _arcs_between_nodes(acceptor, null)
    emitting = emits[labels]

    # Where only emitting nodes stand at a state, its cheapest arc to another moves into them.
    only_emitting = np.bincount(states[~emitting], minlength=state_count + 1) == 0
    candidates = np.flatnonzero(emitting[targets] & only_emitting[sources])
    held = candidates[np.diff(sources[candidates], prepend=-1) > 0]
    following, next_costs = np.full((2, state_count + 1), [[-1], [NO_LOOP]], np.int32)
    following[sources[held]], next_costs[sources[held]] = targets[held], units[held]
    following, next_costs = following[states], next_costs[states]
    following = np.where(following < 0, np.arange(len(states), dtype=np.int32), following)
    rest = np.delete(np.arange(len(sources)), held)
    sources, targets, units = sources[rest], targets[rest], units[rest]
    first_arcs = np.bincount(sources + 1, minlength=state_count + 2).cumsum(dtype=np.int32)
    first, end = first_arcs[states], first_arcs[states + 1]
    del candidates, held, rest, first_arcs, sources, states

    ranks = _null_ranks(emitting, first, end, targets, start, final)
    nulls = np.flatnonzero(~emitting)
    places = np.r_[_in_chains(following, emitting), nulls[ranks[nulls].argsort(kind="stable")]]
    numbers, labels = np.empty(len(places), np.int32), labels[places]
    numbers[places] = np.arange(len(places))
    nodes = np.zeros((len(places), NODE_SIZE), np.int32)
    nodes[:, SYMBOL], nodes[:, LOOP_COST] = symbols[labels], np.rint(loops)[labels]
    nodes[:, NEXT], nodes[:, NEXT_COST] = numbers[following[places]], next_costs[places]
    nodes[:, FIRST_ARC], nodes[:, END_ARC] = first[places], end[places]
    arcs = np.c_[numbers[targets], units, 0 * units]
    del ranks, places, numbers, labels, following, next_costs, first, end
    return SearchGraph(nodes, arcs, int(emitting.sum())).with_columns()


def _arcs_between_nodes(acceptor: Table, null: int) -> tuple[np.ndarray, ...]:
    """The source state, target node and cost of each arc, by source and cost; the state and label
    of each node; and the start and final nodes.

    Final costs become arcs into one more state, and the start gets an arc from nowhere.
    """
    ends = np.flatnonzero(np.isfinite(acceptor.finals)).astype(np.int32)
    sources = np.r_[acceptor.sources, ends]
    costs = np.r_[acceptor.arcs["cost"], acceptor.finals[ends]]
    units = np.rint(costs * UNITS_PER_NAT).clip(-MAX_ARC_COST, MAX_ARC_COST).astype(np.int32)
    order = np.argsort((sources.astype(np.int64) << 32) + units, kind="stable")  # nearly in order
    start_key, final_key = acceptor.start << 32 | null, len(acceptor.finals) << 32 | null
    entered = acceptor.arcs["target"].astype(np.int64) << 32 | acceptor.arcs["input"]
    entered = np.r_[entered, np.full(len(ends), final_key), start_key, final_key]
    firsts, targets = ranked(entered)
    keys = entered[firsts]
    states, labels = (keys >> 32).astype(np.int32), keys.astype(np.int32)
    return sources[order], targets[order], units[order], states, labels, targets[-2:]


def _null_ranks(
    emitting: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    targets: np.ndarray,
    start: int,
    final: int,
) -> np.ndarray:
    """A topological order of the null nodes, level by level."""
    nulls = np.flatnonzero(~emitting)
    owners, leaving = arcs_of(first[nulls], end[nulls])
    chained = ~emitting[targets[leaving]] & (targets[leaving] != final)
    before, after = nulls[owners[chained]], targets[leaving[chained]]
    waiting, ranks = np.bincount(after, minlength=len(emitting)), np.zeros(len(emitting), np.int64)
    bounds, ready, rank = np.searchsorted(before, np.arange(len(emitting) + 1)), before, 0
    while len(ready := np.unique(ready[waiting[ready] == 0])):
        ranks[ready], rank = rank, rank + 1
        ready = after[arcs_of(bounds[ready], bounds[ready + 1])[1]]
        np.subtract.at(waiting, ready, 1)
    if waiting.any():
        raise ValueError("a loop of arcs takes no time")
    ranks[start], ranks[final] = -1, rank + 1
    return ranks


def _in_chains(following: np.ndarray, emitting: np.ndarray) -> np.ndarray:
    """Return the emitting nodes in an order that makes those of a chain neighbours in memory."""
    order = np.empty(np.count_nonzero(emitting), np.int32)
    _follow_chains(following, emitting.copy(), np.full(len(following), -1, np.int32), order)
    return order


@kernel
def _follow_chains(
    following: np.ndarray, is_left: np.ndarray, before: np.ndarray, order: np.ndarray
) -> None:
    """Write the nodes that are left to `order`, a chain at a time. A chain's end follows itself.

    Where chains join, the one with the last node before the join goes on.
    """
    for node in range(len(following)):
        if following[node] != node:
            before[following[node]] = node
    count = 0
    for takes_cycles in (False, True):
        for first in range(len(following)):
            node, goes_on = first, takes_cycles or before[first] < 0
            while goes_on and is_left[node]:
                order[count], is_left[node] = node, False
                count += 1
                node, goes_on = following[node], before[following[node]] == node


def unflatten(graph: SearchGraph) -> Table:
    """The graph as Kaldi has it: a state a node, self-loops, score column + 1 in, labels out."""
    nodes, emitting = graph.nodes, graph.emitting_count
    sources, indices = arcs_of(nodes[:, FIRST_ARC], nodes[:, END_ARC])
    looping = np.flatnonzero(nodes[:emitting, LOOP_COST] < NO_LOOP)
    chained = np.flatnonzero(nodes[:, NEXT_COST] < NO_LOOP)
    targets = np.r_[graph.arcs[indices, TARGET], looping, nodes[chained, NEXT]]
    costs = (
        np.r_[graph.arcs[indices, COST], nodes[looping, LOOP_COST], nodes[chained, NEXT_COST]]
        / UNITS_PER_NAT
    )
    symbols, emits = nodes[targets, SYMBOL], targets < emitting
    rows = np.c_[
        np.r_[sources, looping, chained], targets, emits * (symbols + 1), ~emits * symbols, costs
    ]
    return make_table(rows, final_states(len(nodes), len(nodes) - 1), emitting)
