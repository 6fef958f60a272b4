"""The kernel of frame-synchronous token passing.

With `places` it is bundle search, and with None none of that is compiled.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fst_asr.runtime.jit import kernel, step
from fst_asr.search.arrays import (
    COST,
    END_ARC,
    FIRST_ARC,
    LOOP_COST,
    MAX_ARC_COST,
    NEXT,
    NEXT_COST,
    NEXT_SYMBOL,
    NO_LABEL,
    SYMBOL,
    TARGET,
    TARGET_SYMBOL,
    UNITS_PER_NAT,
    SearchGraph,
)
from fst_asr.search.backpointers import DEAD, EMPTY, MAX_BEAM, recombine, write_backpointer
from fst_asr.search.places import USED, Places, adjust_beam, is_full, meet, pass_node, stamp

HISTOGRAM_BINS = 256

# Entries of `counters`.
ACTIVE, BACKPOINTERS, FRAMES, FINAL_TOKEN, BEAM = range(5)

_index = np.uint32  # an unsigned index spares Numba's check for negative ones
_wide: Any = np.int64


class Pruning(NamedTuple):
    """Beams in cost units. A negative lattice beam keeps the best path alone."""

    beam: int
    max_active: int
    lattice_beam: int
    traces_states: bool  # every token leaves a backpointer in every frame


class Workspace(NamedTuple):
    """All that a search changes."""

    nodes: np.ndarray  # the active nodes; during a frame, all that were reached
    tokens: np.ndarray  # their tokens
    arrivals: np.ndarray  # per node, the best token to arrive in this frame; EMPTY between frames
    branching: np.ndarray  # the places of the active nodes that have arcs in the table
    chained: np.ndarray  # (target, token) for each active node's own arc
    scores: np.ndarray  # the frame's costs, in units
    waiting: np.ndarray  # one bit per null node that has a token to pass on
    histogram: np.ndarray
    backpointers: np.ndarray
    counters: np.ndarray


class _Limits(NamedTuple):
    """What a token may cost in this frame: on an arc, and after it has paid for the frame."""

    moving: int
    scored: int
    lattice_beam: int


@kernel
def advance(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    pruning: Pruning,
    costs: np.ndarray,
    best_costs: np.ndarray,
) -> int:
    """Consume frames, noting what each adds to the best token's cost.

    Returns how many were consumed: fewer than given when the backpointers need to be collected.
    With no frames, only look for the best token that reaches the final node.
    """
    for t in range(max(len(costs), 1)):
        if work.counters[BACKPOINTERS] > backpointer_limit(graph, work):
            return t
        rows = 0
        if places is not None:
            if is_full(places):
                return t
            rows = places.counters[USED]
        finishing = len(costs) == 0
        if not finishing:
            _to_units(costs[t], work.scores)
        # Two copies are compiled, so that the best path alone pays nothing for joins.
        if places is None and pruning.lattice_beam < 0:
            reached = _expand(graph, work, places, finishing, _wide(-1))
        else:
            reached = _expand(graph, work, places, finishing, pruning.lattice_beam)
        if finishing:
            for i in range(reached):
                work.arrivals[work.nodes[i]] = EMPTY
            return 0
        best, worst = _gather(work, reached)
        _prune(work, pruning, reached, best, worst)
        if places is not None:
            adjust_beam(places, places.counters[USED] - rows, pruning.max_active)
        if pruning.traces_states:
            _trace_states(work, places)
        best_costs[t] = best
        work.counters[FRAMES] += 1
    return len(costs)


@step
def backpointer_limit(graph: SearchGraph, work: Workspace) -> int:
    """Half of the backpointers are in reserve for one frame's joins, and one for each node."""
    return len(work.backpointers) // 2 - len(graph.nodes)


@step
def _to_units(costs: np.ndarray, scores: np.ndarray) -> None:
    for i in range(len(scores)):
        cost = costs[i] * np.float32(UNITS_PER_NAT)
        # Written so that NaN becomes the highest cost.
        cost = cost if cost < np.float32(MAX_ARC_COST) else np.float32(MAX_ARC_COST)
        scores[i] = np.int32(
            cost if cost > np.float32(-MAX_ARC_COST) else np.float32(-MAX_ARC_COST)
        )


@step
def _expand(
    graph: SearchGraph, work: Workspace, places: Places | None, finishing: bool, lattice_beam: int
) -> int:
    """Move every token one step. Returns the number of emitting nodes reached."""
    active = reached = work.counters[ACTIVE]
    best, branching = _loop(graph, work, active)
    beam = work.counters[BEAM]
    limits = _Limits(beam, min(best + beam, DEAD), lattice_beam)
    if finishing:
        limits = _Limits(MAX_BEAM, -DEAD, lattice_beam)
    chained, backpointers = 0, work.counters[BACKPOINTERS]
    for i in range(active):
        target, token = work.chained[i, 0], work.chained[i, 1]
        work.chained[_index(chained), 0], work.chained[_index(chained), 1] = target, token
        chained += token >> 32 <= limits.scored
    for i in range(chained):
        work.nodes[_index(reached)] = target = work.chained[i, 0]
        is_new, backpointers = _arrive(
            graph, work, places, _index(target), work.chained[i, 1], lattice_beam, backpointers
        )
        reached += is_new
    for i in range(branching):
        place = work.branching[i]
        reached, backpointers = _leave(
            graph,
            work,
            places,
            work.nodes[place],
            work.tokens[place],
            limits,
            reached,
            backpointers,
        )
    return _pass_null_nodes(graph, work, places, limits, reached, backpointers)


@step
def _loop(graph: SearchGraph, work: Workspace, active: int) -> tuple[int, int]:
    """Take each active node's loop, and note what its arcs need, so that it is fetched only once.

    Returns the best cost so far, and the number of nodes that have arcs in the table.
    """
    best, branching = EMPTY, 0
    for i in range(active):
        node, token = graph.nodes[work.nodes[i]], work.tokens[i]
        staying = token + (node[LOOP_COST] + _wide(work.scores[_index(node[SYMBOL])]) << 32)
        moving = token + (node[NEXT_COST] + _wide(work.scores[_index(node[NEXT_SYMBOL])]) << 32)
        work.arrivals[work.nodes[i]] = staying
        work.chained[i, 0], work.chained[i, 1] = node[NEXT], moving
        work.branching[_index(branching)] = i
        branching += node[FIRST_ARC] < node[END_ARC]
        best = min(best, min(staying, moving))
    return best >> 32, branching


@step
def _leave(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    node: int,
    token: int,
    limits: _Limits,
    reached: int,
    backpointers: int,
) -> tuple[int, int]:
    """Follow a node's arcs as far as the beam. Returns the counts of nodes reached and of backpointers."""
    for arc in range(_index(graph.nodes[node, FIRST_ARC]), _index(graph.nodes[node, END_ARC])):
        arriving = token + (_wide(graph.arcs[arc, COST]) << 32)
        if arriving >> 32 > limits.moving:
            break
        target = _index(graph.arcs[arc, TARGET])
        null = _wide(target) - graph.emitting_count
        if null >= 0:
            work.waiting[_index(null >> 6)] |= 1 << (null & 63)
        else:
            arriving += _wide(work.scores[_index(graph.arcs[arc, TARGET_SYMBOL])]) << 32
            if arriving >> 32 > limits.scored:
                continue
        work.nodes[_index(reached)] = target
        is_new, backpointers = _arrive(
            graph, work, places, target, arriving, limits.lattice_beam, backpointers
        )
        reached += is_new & (null < 0)
    return reached, backpointers


@step
def _arrive(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    node: Any,
    token: int,
    lattice_beam: int,
    backpointers: int,
) -> tuple[bool, int]:
    """Returns whether the node was empty, and the count of backpointers."""
    present, table = work.arrivals[node], work.backpointers
    limit = len(table) - 1 - len(graph.nodes)
    if places is None:
        token, backpointers = recombine(table, backpointers, limit, token, present, lattice_beam)
    elif present != EMPTY and places.junctures[node]:
        token, backpointers = meet(places, table, backpointers, token, present, lattice_beam)
    else:
        token = min(token, present)
    work.arrivals[node] = token
    return present == EMPTY, backpointers


@step
def _pass_null_nodes(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    limits: _Limits,
    reached: int,
    backpointers: int,
) -> int:
    """Pass tokens through the null nodes that they have reached, in topological order."""
    work.counters[FINAL_TOKEN] = EMPTY
    if work.counters[FRAMES] == 0:
        work.arrivals[graph.emitting_count], work.waiting[0] = 0, 1
    for word in range(len(work.waiting)):
        while work.waiting[word]:
            bit = _wide(trailing_zeros(work.waiting[word]))
            work.waiting[word] &= work.waiting[word] - 1
            node = _index(graph.emitting_count + 64 * word + bit)
            token, work.arrivals[node] = work.arrivals[node], EMPTY
            label, is_final = graph.nodes[node, SYMBOL], node == len(graph.nodes) - 1
            frame, table = work.counters[FRAMES], work.backpointers
            if places is not None:
                token, backpointers = pass_node(
                    places,
                    table,
                    backpointers,
                    token,
                    _wide(node),
                    label,
                    is_final,
                    frame,
                    limits.lattice_beam,
                )
                if token == EMPTY:
                    continue
            elif label != NO_LABEL:
                token = write_backpointer(
                    table, backpointers, token, _wide(node), frame, token >> 32
                )
                backpointers += 1
            if is_final:
                work.counters[FINAL_TOKEN] = token
            reached, backpointers = _leave(
                graph, work, places, _wide(node), token, limits, reached, backpointers
            )
    work.counters[BACKPOINTERS] = backpointers
    return reached


@step
def _gather(work: Workspace, reached: int) -> tuple[int, int]:
    """Take the tokens from the nodes reached. Returns the best and the worst cost."""
    best, worst = EMPTY, -EMPTY
    for i in range(reached):
        node = work.nodes[i]
        work.tokens[i] = token = work.arrivals[node]
        work.arrivals[node] = EMPTY
        best, worst = min(best, token), max(worst, token if token >> 32 < DEAD else worst)
    return best >> 32, worst >> 32


@step
def _prune(work: Workspace, pruning: Pruning, count: int, best: int, worst: int) -> None:
    """Keep the tokens within the beam, and count their costs from the best."""
    beam = min(pruning.beam, DEAD - best)
    if count > pruning.max_active and beam >= 0:
        beam = _narrowed_beam(work, count, best, min(beam, worst - best), pruning.max_active, beam)
    kept = 0
    for i in range(count):
        token = work.tokens[i] - (best << 32)
        work.nodes[_index(kept)], work.tokens[_index(kept)] = work.nodes[i], token
        kept += token >> 32 <= beam
    # Arcs may lead a little beyond a narrowed beam, so that it can widen again.
    work.counters[ACTIVE], work.counters[BEAM] = kept, min(pruning.beam, beam + beam // 8)


@step
def _trace_states(work: Workspace, places: Places | None) -> None:
    frame, table, count = work.counters[FRAMES], work.backpointers, work.counters[BACKPOINTERS]
    for i in range(work.counters[ACTIVE]):
        token, node = work.tokens[i], _wide(work.nodes[i])
        if places is None:
            work.tokens[i], count = (
                write_backpointer(table, count, token, node, frame, 0),
                count + 1,
            )
        else:
            work.tokens[i], count = stamp(places, table, count, token, node, frame)
    work.counters[BACKPOINTERS] = count


@step
def _narrowed_beam(
    work: Workspace, count: int, best: int, spread: int, max_active: int, beam: int
) -> int:
    """The widest beam, to one histogram bin, that keeps at most `max_active` tokens."""
    shift = 0
    while spread >> shift >= HISTOGRAM_BINS - 1:
        shift += 1
    for slot in range(HISTOGRAM_BINS):
        work.histogram[slot] = 0
    for i in range(count):
        work.histogram[
            _index(min(((work.tokens[i] >> 32) - best) >> shift, HISTOGRAM_BINS - 1))
        ] += 1
    total = 0
    for slot in range(HISTOGRAM_BINS):
        total += work.histogram[slot]
        if total > max_active:
            return min(beam, (max(slot, 1) << shift) - 1)
    return beam
