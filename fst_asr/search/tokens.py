"""The kernels of frame-synchronous token passing.

A token is one int64: its cost above the frame's best in the high half, and its latest record in
the low half. Recombination is therefore `min`, which needs no branch.

A record is (previous record, node, frame, cost), made when a token passes a labelled null node.
For lattices there are also joins, (winner's record, loser's record, JOIN, cost difference), made
when two tokens with different histories meet. Records only ever point to earlier records.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fst_asr.jit import kernel, step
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
)

EMPTY = np.iinfo(np.int64).max
RECORD_MASK = 0xFFFFFFFF
MAX_BEAM = 1 << 28
HISTOGRAM_BINS = 256
_DEAD = NO_LOOP - MAX_BEAM  # a token this costly took a loop that does not exist

# Columns of `records`. Record 0 is the root of every history.
PREVIOUS, NODE, FRAME, RECORD_COST = range(4)
LOSER, JOIN = NODE, -1
# Entries of `counters`.
ACTIVE, RECORDS, FRAMES, FINAL_TOKEN = range(4)

_index = np.uint32  # an unsigned index spares Numba's check for negative ones
_wide: Any = np.int64


class Pruning(NamedTuple):
    """Beams in cost units. A negative lattice beam keeps the best path alone."""

    beam: int
    max_active: int
    lattice_beam: int


class Workspace(NamedTuple):
    """All that a search changes."""

    nodes: np.ndarray  # the active nodes; during a frame, all that were reached
    tokens: np.ndarray  # their tokens
    arrivals: np.ndarray  # per node, the best token to arrive in this frame; EMPTY between frames
    waiting: np.ndarray  # one bit per null node that has a token to pass on
    histogram: np.ndarray
    records: np.ndarray
    counters: np.ndarray


@kernel
def advance(
    graph: SearchGraph,
    work: Workspace,
    pruning: Pruning,
    costs: np.ndarray,
    best_costs: np.ndarray,
) -> int:
    """Consume frames, noting what each adds to the best token's cost.

    Returns how many were consumed: fewer than given when the records need to be collected.
    With no frames, only look for the best token that reaches the final node.
    """
    for t in range(max(len(costs), 1)):
        if work.counters[RECORDS] > record_limit(graph, work):
            return t
        reached = _follow_arcs(graph, work, pruning)
        reached = _pass_null_nodes(graph, work, pruning, reached, len(costs) == 0)
        if len(costs) == 0:
            for i in range(reached):
                work.arrivals[work.nodes[i]] = EMPTY
            return 0
        reached, best = _emit(graph, work, costs[t], reached)
        _prune(work, pruning, reached, best)
        best_costs[t] = best
        work.counters[FRAMES] += 1
    return len(costs)


@step
def record_limit(graph: SearchGraph, work: Workspace) -> int:
    """Half of the records are in reserve for one frame's joins and null nodes."""
    return len(work.records) // 2 - (len(graph.nodes) - graph.emitting_count)


@step
def _follow_arcs(graph: SearchGraph, work: Workspace, pruning: Pruning) -> int:
    """Move each active token along its loop and arcs. Returns the number of nodes reached."""
    active = reached = work.counters[ACTIVE]
    for i in range(active):
        node = work.nodes[i]
        work.arrivals[node] = work.tokens[i] + (_wide(graph.nodes[node, LOOP_COST]) << 32)
    for i in range(active):
        if work.nodes[i] < graph.emitting_count:  # the start node is active and null
            reached = _leave(graph, work, pruning, work.nodes[i], work.tokens[i], reached)
    return reached


@step
def _leave(
    graph: SearchGraph, work: Workspace, pruning: Pruning, node: int, token: int, reached: int
) -> int:
    for arc in range(_index(graph.nodes[node, FIRST_ARC]), _index(graph.nodes[node, END_ARC])):
        target = _index(graph.arcs[arc, TARGET])
        arriving = token + (_wide(graph.arcs[arc, COST]) << 32)
        present = work.arrivals[target]
        work.nodes[_index(reached)] = target
        reached += present == EMPTY
        winner = min(arriving, present)
        if pruning.lattice_beam >= 0:
            winner = _join(graph, work, pruning, winner, max(arriving, present))
        work.arrivals[target] = winner
    return reached


@step
def _join(graph: SearchGraph, work: Workspace, pruning: Pruning, winner: int, loser: int) -> int:
    """The winning token, remembering the loser's history if it is close and different."""
    difference = (loser >> 32) - (winner >> 32)
    different = (winner ^ loser) & RECORD_MASK != 0
    room = len(work.records) - (len(graph.nodes) - graph.emitting_count)
    if (difference <= pruning.lattice_beam) & different & (loser != EMPTY):
        if work.counters[RECORDS] >= room:
            return winner
        return _add_record(work, winner, loser & RECORD_MASK, JOIN, difference)
    return winner


@step
def _add_record(work: Workspace, token: int, node: int, frame: int, cost: int) -> int:
    record = _index(work.counters[RECORDS])
    work.counters[RECORDS] += 1
    work.records[record, PREVIOUS] = token & RECORD_MASK
    work.records[record, NODE] = node
    work.records[record, FRAME] = frame
    work.records[record, RECORD_COST] = cost
    return (token & ~RECORD_MASK) | _wide(record)


@step
def _pass_null_nodes(
    graph: SearchGraph, work: Workspace, pruning: Pruning, reached: int, finishing: bool
) -> int:
    """Pass tokens through the null nodes reached, in topological order."""
    beam = MAX_BEAM if finishing else pruning.beam
    work.counters[FINAL_TOKEN] = EMPTY
    _mark_waiting(graph, work, 0, reached)
    for word in range(len(work.waiting)):
        while work.waiting[word]:
            bit = _wide(trailing_zeros(work.waiting[word]))
            work.waiting[word] &= work.waiting[word] - 1
            node = graph.emitting_count + 64 * word + bit
            token = work.arrivals[node]
            if token >> 32 > beam:
                continue
            if graph.nodes[node, SYMBOL] != NO_LABEL:
                token = _add_record(work, token, node, work.counters[FRAMES], token >> 32)
            if node == len(graph.nodes) - 1:
                work.counters[FINAL_TOKEN] = token
            before, reached = reached, _leave(graph, work, pruning, node, token, reached)
            _mark_waiting(graph, work, before, reached)
    return reached


@step
def _mark_waiting(graph: SearchGraph, work: Workspace, first: int, end: int) -> None:
    for i in range(first, end):
        null = work.nodes[_index(i)] - graph.emitting_count
        if null >= 0:
            work.waiting[_index(null >> 6)] |= 1 << (null & 63)


@step
def _emit(graph: SearchGraph, work: Workspace, costs: np.ndarray, reached: int) -> tuple[int, int]:
    """Add the frame's costs at the emitting nodes reached. Returns their count and best cost."""
    count, best = 0, EMPTY
    for i in range(reached):
        node = work.nodes[i]
        token = work.arrivals[node]
        work.arrivals[node] = EMPTY
        if node < graph.emitting_count:
            cost = costs[_index(graph.nodes[node, SYMBOL])] * np.float32(UNITS_PER_NAT)
            # Written so that NaN becomes the highest cost.
            cost = cost if cost < np.float32(MAX_ARC_COST) else np.float32(MAX_ARC_COST)
            token += _wide(np.rint(max(cost, np.float32(-MAX_ARC_COST)))) << 32
            work.nodes[_index(count)], work.tokens[_index(count)] = node, token
            count += 1
            best = min(best, token)
    return count, best >> 32


@step
def _prune(work: Workspace, pruning: Pruning, count: int, best: int) -> None:
    """Keep the tokens within the beam, and count their costs from the best."""
    beam = min(pruning.beam, _DEAD - best)
    if count > pruning.max_active and beam >= 0:
        beam = _narrowed_beam(work, count, best, beam, pruning.max_active)
    kept = 0
    for i in range(count):
        token = work.tokens[i] - (best << 32)
        work.nodes[_index(kept)], work.tokens[_index(kept)] = work.nodes[i], token
        kept += token >> 32 <= beam
    work.counters[ACTIVE] = kept


@step
def _narrowed_beam(work: Workspace, count: int, best: int, beam: int, max_active: int) -> int:
    """The widest beam, to one histogram bin, that keeps at most `max_active` tokens."""
    worst = 0
    for i in range(count):
        worst = max(worst, (work.tokens[i] >> 32) - best)
    shift = 0
    while min(beam, worst) >> shift >= HISTOGRAM_BINS - 1:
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


@kernel
def collect_records(
    records: np.ndarray, tokens: np.ndarray, lattice_beam: int, scratch: np.ndarray
) -> int:
    """Drop the records that no token needs within the lattice beam. Returns how many are left."""
    detours = scratch  # per record, the least extra cost of a path through it to a token
    for record in range(len(records)):
        detours[record] = _DEAD
    for i in range(len(tokens)):
        detours[tokens[i] & RECORD_MASK] = 0
    for record in range(len(records) - 1, 0, -1):
        detour = detours[record]
        if detour < _DEAD:
            previous = records[record, PREVIOUS]
            detours[previous] = min(detours[previous], detour)
            if records[record, FRAME] == JOIN:
                loser, detour = records[record, LOSER], detour + records[record, RECORD_COST]
                if detour <= lattice_beam:
                    detours[loser] = min(detours[loser], detour)

    moved = scratch  # per record, its new number; overwrites the detours as it goes
    moved[0], count = 0, 1
    for record in range(1, len(records)):
        detour = detours[record]
        if detour == _DEAD:
            continue
        previous, other = moved[records[record, PREVIOUS]], records[record, NODE]
        if records[record, FRAME] == JOIN:
            if detour + records[record, RECORD_COST] > lattice_beam or moved[other] == previous:
                moved[record] = previous
                continue
            other = moved[other]
        records[count, PREVIOUS], records[count, NODE] = previous, other
        records[count, FRAME] = records[record, FRAME]
        records[count, RECORD_COST] = records[record, RECORD_COST]
        moved[record] = count
        count += 1
    for i in range(len(tokens)):
        tokens[i] = (tokens[i] & ~RECORD_MASK) | moved[tokens[i] & RECORD_MASK]
    return count


@kernel
def trace_back(records: np.ndarray, record: int, path: np.ndarray) -> int:
    """Write the records of the best history into `path`, latest first. Returns their count."""
    count = 0
    while record:
        if records[record, FRAME] != JOIN:
            path[count] = record
            count += 1
        record = records[record, PREVIOUS]
    return count
