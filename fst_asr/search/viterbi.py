"""The kernel of frame-synchronous token passing.

Whether a token survives, or an arc is taken, cannot be predicted, and most nodes of a large graph
are not in the cache. So the work is done in short loops over lists, without branches: an entry is
always written, and only sometimes counted. The processor then fetches many nodes at a time.

With `places` it is bundle search, and with `ports` the search of one part of a linked graph. With
None in their place, none of that is compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import item, item_pair, prefetch
from fst_asr.search.arrays import (
    ARC_SIZE,
    COST,
    END_ARC,
    FIRST_ARC,
    LOOP_COST,
    MAX_ARC_COST,
    NEXT,
    NEXT_COST,
    NEXT_SYMBOL,
    NO_LABEL,
    NODE_SIZE,
    SYMBOL,
    TARGET,
    TARGET_SYMBOL,
    UNITS_PER_NAT,
    SearchGraph,
)
from fst_asr.search.backpointers import (
    DEAD,
    EMPTY,
    FIRST_COLUMN,
    MAX_BEAM,
    recombine,
    write_backpointer,
)
from fst_asr.search.decoder import Pruning
from fst_asr.search.places import USED, Places, adjust_beam, is_full, meet, pass_node, stamp
from fst_asr.search.ports import Ports, linked_label

_HISTOGRAM_BINS = 256
AHEAD = 20  # entries of a list by which memory is asked for early
_FEW = 2  # leaving tokens, which are not worth a pass for each arc

# Entries of `counters`.
ACTIVE, BACKPOINTERS, FRAMES, FINAL_TOKEN, BEAM = range(5)

_index = np.uint32  # an unsigned index spares Numba's check for negative ones
_place = np.uint64
_wide: Any = np.int64


class Workspace(NamedTuple):
    """All that a search changes, and what it has worked out about its graph."""

    nodes: np.ndarray  # the active nodes; during a frame, all that were reached
    tokens: np.ndarray  # their tokens
    arrivals: np.ndarray  # per node, the best token to arrive in this frame; EMPTY between frames
    moves: np.ndarray  # a target and a token for each that is about to arrive
    leaving: np.ndarray  # a range of arcs, in one word, and a token that is yet to take them
    nulls: np.ndarray  # the null nodes that have just been reached
    waiting: np.ndarray  # those with a token to pass on, each level's from its start
    levels: np.ndarray  # of each null node
    level_starts: np.ndarray
    level_ends: np.ndarray  # of each level's waiting nodes
    scores: np.ndarray  # the frame's costs, in units
    histogram: np.ndarray
    backpointers: np.ndarray
    counters: np.ndarray

    @classmethod
    def of(cls, graph: SearchGraph, backpointers: np.ndarray) -> "Workspace":
        """Return the workspace for one graph."""
        return cls.sized(len(graph.nodes), graph.pdf_count, *graph.null_levels(), backpointers)

    @classmethod
    def sized(
        cls,
        count: int,
        pdf_count: int,
        levels: np.ndarray,
        starts: np.ndarray,
        backpointers: np.ndarray,
    ) -> "Workspace":
        """Return a workspace with room for so many nodes and pdfs, and for these null nodes."""
        room = count + 1 + AHEAD
        return cls(
            nodes=np.empty(room, np.uint32),
            tokens=np.empty(room, np.int64),
            arrivals=np.full(count, EMPTY),
            moves=np.empty(4 * room, np.int64),
            leaving=np.empty(2 * room, np.int64),
            nulls=np.empty(len(levels) + 1, np.uint32),
            waiting=np.empty(len(levels), np.uint32),
            levels=levels,
            level_starts=starts,
            level_ends=starts.copy(),
            scores=np.zeros(pdf_count, np.int32),
            histogram=np.empty(_HISTOGRAM_BINS, np.int64),
            backpointers=backpointers,
            counters=np.zeros(5, np.int64),
        )


class _Limits(NamedTuple):
    """What a token must stay below in this frame."""

    moving: int  # on an arc
    scored: int  # after it has paid for the frame
    ending: int  # at a null node, as at the end of a word


class Front(NamedTuple):
    """How far a frame's work has come: the ends of the workspace's three lists, and the best token."""

    moves: int
    leaving: int
    reached: int
    best: int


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
            to_units(costs[t], work.scores)
        reached, best = _expand(graph, work, places, finishing, pruning)
        if finishing:
            for i in range(reached):
                work.arrivals[work.nodes[i]] = EMPTY
            return 0
        _prune(work, pruning, reached, best, costs[t + 1 :])
        if places is not None:
            adjust_beam(places, places.counters[USED] - rows, pruning.max_active)
        if pruning.traces_states:
            _trace_states(graph, work, places)
        best_costs[t] = best
        work.counters[FRAMES] += 1
    return len(costs)


@step
def backpointer_limit(graph: SearchGraph, work: Workspace) -> int:
    """Return how many backpointers may be in use before a frame.

    Half of the table is in reserve for that frame's joins, and one entry for each node.
    """
    return len(work.backpointers) // 2 - len(graph.nodes)


@step
def to_units(costs: np.ndarray, scores: np.ndarray) -> None:
    """Convert a frame's costs from nats to the integer units of the search."""
    most = np.float32(MAX_ARC_COST)
    for i in range(len(scores)):
        cost = costs[i] * np.float32(UNITS_PER_NAT)
        cost = cost if cost < most else most  # so that NaN becomes the highest cost
        scores[i] = np.int32(cost if cost > -most else -most)


@step
def _expand(
    graph: SearchGraph, work: Workspace, places: Places | None, finishing: bool, pruning: Pruning
) -> tuple[int, int]:
    """Move every token one step. Returns the number of emitting nodes reached, and the best cost."""
    active, beam = work.counters[ACTIVE], work.counters[BEAM]
    best, moves, leaving = take_loops(graph, work, active, beam)
    limits = limits_of(best, beam, finishing, pruning.word_end_share)
    moves = 0 if finishing else moves
    if work.counters[FRAMES] == 0:
        _put(work.moves, 0, graph.emitting_count, 0)
        moves = 2
    front = Front(moves, leaving, active, best)
    reached, best = spread(graph, work, places, None, front, limits, pruning.lattice_beam)
    return reached, best >> 32


@step
def limits_of(best: int, beam: int, finishing: bool, word_end_share: float) -> _Limits:
    """Return the limits of a frame with that best token. In `finishing`, no frame can be paid for."""
    if finishing:
        return _Limits(MAX_BEAM << 32, -DEAD << 32, MAX_BEAM << 32)
    scored, ending = min((best >> 32) + beam, DEAD), int(beam * word_end_share)
    return _Limits(beam + 1 << 32, scored + 1 << 32, ending + 1 << 32)


@step
def spread(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    ports: Ports | None,
    front: Front,
    limits: _Limits,
    lattice_beam: int,
) -> tuple[int, int]:
    """Take tokens over arcs and null nodes until all stand at emitting nodes.

    Returns the number of those nodes, and the best token.
    """
    moves, leaving, reached, best = front
    work.counters[FINAL_TOKEN], level, starts = EMPTY, 0, work.level_starts
    while True:
        chained = moves
        while leaving > 2 * _FEW and moves + leaving <= 4 * len(graph.nodes):
            moves, leaving = _take_one_arc_each(graph, work, moves, leaving, limits)
        if leaving <= 2 * _FEW:
            moves, leaving = _take_all_arcs(graph, work, moves, leaving, limits)
        for i in range(chained, moves, 2):
            node, token = _get(work.moves, i)
            best = min(best, token if node < graph.emitting_count else EMPTY)
        end = _arrive(graph, work, places, moves, reached, lattice_beam)
        moves, reached = 0, _set_nulls_aside(graph, work, reached, end)
        if not leaving:
            while level < len(starts) and work.level_ends[level] == starts[level]:
                level += 1
            if level == len(starts):
                return reached, best
            leaving = _pass_null_nodes(graph, work, places, ports, level, lattice_beam)


@step
def enter(graph: SearchGraph, work: Workspace, moves: int, lattice_beam: int) -> None:
    """Make moves from outside the graph to null nodes, where the tokens wait for `spread`."""
    _set_nulls_aside(graph, work, 0, _arrive(graph, work, None, moves, 0, lattice_beam))


@step
def _put(pairs: np.ndarray, place: int, first: int, token: int) -> None:
    pairs[_place(place)], pairs[_place(place + 1)] = first, token


@step
def _get(pairs: np.ndarray, place: int) -> tuple[int, int]:
    return pairs[_place(place)], pairs[_place(place + 1)]


@step
def take_loops(graph: SearchGraph, work: Workspace, active: int, beam: int) -> tuple[int, int, int]:
    """Take each active node's loop, and note what its arcs need, so that it is fetched only once.

    Returns the best token so far, and the ends of the moves and of the leaving tokens.
    """
    best, moves, leaving, nodes, scores = EMPTY, 0, 0, graph.nodes, work.scores
    for i in range(active):
        ahead, node, token = work.nodes[i + AHEAD], work.nodes[i], work.tokens[i]
        prefetch(nodes, NODE_SIZE * ahead + NODE_SIZE // 2)
        row = NODE_SIZE * node
        stay = _wide(item(nodes, row + LOOP_COST)) + item(scores, item(nodes, row + SYMBOL))
        move = _wide(item(nodes, row + NEXT_COST)) + item(scores, item(nodes, row + NEXT_SYMBOL))
        arcs = item_pair(nodes, row + FIRST_ARC)
        staying, moving = token + (stay << 32), token + (move << 32)
        target = item(nodes, row + NEXT)
        work.arrivals[node], best = staying, min(best, min(staying, moving))
        _put(work.moves, moves, target, moving)
        _put(work.leaving, leaving, arcs, token)
        moves += 2 * (moving - best < beam + 1 << 32)
        leaving += 2 * _wide(_index(arcs) < _index(arcs >> 32))
    return best, moves, leaving


@step
def _take_arc(
    graph: SearchGraph, work: Workspace, moves: int, arc: int, token: int, limits: _Limits
) -> tuple[int, bool]:
    """Take one arc. Returns the end of the moves, and whether the next arc may be within the beam."""
    target = item(graph.arcs, ARC_SIZE * arc + TARGET)
    cost = item(graph.arcs, ARC_SIZE * arc + COST)
    score = work.scores[_index(item(graph.arcs, ARC_SIZE * arc + TARGET_SYMBOL))]
    token += _wide(cost) << 32
    is_near, is_null = token < limits.moving, target >= graph.emitting_count
    token += _wide(score) * (not is_null) << 32
    _put(work.moves, moves, target, token)
    return moves + 2 * (is_near & (token < (limits.ending if is_null else limits.scored))), is_near


@step
def _take_one_arc_each(
    graph: SearchGraph, work: Workspace, moves: int, leaving: int, limits: _Limits
) -> tuple[int, int]:
    """Take the next arc of each leaving token, and return the ends of both lists.

    Arcs are sorted by cost, so most tokens have no further one within the beam.
    """
    left = 0
    for i in range(0, leaving, 2):
        prefetch(graph.arcs, ARC_SIZE * _wide(_index(work.leaving[_place(i + 2 * AHEAD)])) + 1)
        arcs, token = _get(work.leaving, i)
        arc = _wide(_index(arcs))
        moves, is_near = _take_arc(graph, work, moves, arc, token, limits)
        _put(work.leaving, left, arcs + 1, token)
        left += 2 * (is_near & (arc + 1 < arcs >> 32))
    return moves, left


@step
def _take_all_arcs(
    graph: SearchGraph, work: Workspace, moves: int, leaving: int, limits: _Limits
) -> tuple[int, int]:
    """Take all the arcs of the leaving tokens, or as many as there is room for. Returns both lists' ends."""
    while leaving:
        arcs, token = _get(work.leaving, leaving - 2)
        first, end = _wide(_index(arcs)), arcs >> 32
        stop = min(end, first + 2 * len(graph.nodes) - (moves >> 1))
        for arc in range(first, stop):
            moves, is_near = _take_arc(graph, work, moves, arc, token, limits)
            if not is_near:
                stop = end
                break
        if stop < end:
            _put(work.leaving, leaving - 2, stop | end << 32, token)
            break
        leaving -= 2
    return moves, leaving


@step
def _arrive(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    moves: int,
    reached: int,
    lattice_beam: int,
) -> int:
    """Make the moves. Returns the number of nodes reached."""
    table, count = work.backpointers, work.counters[BACKPOINTERS]
    limit = len(table) - 1 - len(graph.nodes)
    for i in range(0, moves, 2):
        prefetch(work.arrivals, work.moves[_place(i + 2 * AHEAD)])
        node, token = _get(work.moves, i)
        present = work.arrivals[_place(node)]
        if places is None:
            token, count = recombine(table, count, limit, token, present, lattice_beam)
        elif present != EMPTY and places.junctures[node]:
            token, count = meet(places, table, count, token, present, lattice_beam)
        else:
            token = min(token, present)
        work.arrivals[_place(node)], work.nodes[_place(reached)] = token, node
        reached += present == EMPTY
    work.counters[BACKPOINTERS] = count
    return reached


@step
def _set_nulls_aside(graph: SearchGraph, work: Workspace, first: int, end: int) -> int:
    """Have the null nodes among those last reached wait. Returns the number of the others."""
    reached, nulls = first, 0
    for i in range(first, end):
        work.nodes[_place(reached)] = work.nulls[_place(nulls)] = node = work.nodes[_place(i)]
        reached += node < graph.emitting_count
        nulls += node >= graph.emitting_count
    for i in range(nulls):
        node = work.nulls[i]
        prefetch(graph.nodes, NODE_SIZE * node + NODE_SIZE // 2)
        level = work.levels[_index(node - graph.emitting_count)]
        work.waiting[work.level_ends[level]] = node
        work.level_ends[level] += 1
    return reached


@step
def _pass_null_nodes(
    graph: SearchGraph,
    work: Workspace,
    places: Places | None,
    ports: Ports | None,
    level: int,
    lattice_beam: int,
) -> int:
    """Take the tokens from one level's null nodes. Returns the end of those that leave."""
    frame, table, count = work.counters[FRAMES], work.backpointers, work.counters[BACKPOINTERS]
    leaving = 0
    for i in range(work.level_starts[level], work.level_ends[level]):
        node = work.waiting[i]
        token, work.arrivals[node] = work.arrivals[node], EMPTY
        row, is_final = graph.nodes[node], node == len(graph.nodes) - 1
        label, first, end = row[SYMBOL], row[FIRST_ARC], row[END_ARC]
        if ports is not None:
            label = linked_label(ports, label, token)
        if places is not None:
            token, count = pass_node(
                places, table, count, token, label, is_final, frame, lattice_beam
            )
        else:
            marked = write_backpointer(table, count, token, label, frame, token >> 32)
            token += (marked - token) * (label != NO_LABEL)
            count += label != NO_LABEL
        if is_final:
            work.counters[FINAL_TOKEN] = token
        _put(work.leaving, leaving, first | _wide(end) << 32, token)
        leaving += 2 * ((first < end) & (token != EMPTY))
    work.level_ends[level], work.counters[BACKPOINTERS] = work.level_starts[level], count
    return leaving


@step
def _prune(work: Workspace, pruning: Pruning, reached: int, best: int, coming: np.ndarray) -> None:
    """Take the tokens that are within the beam from their nodes, and count their costs from the best."""
    beam, kept = min(pruning.beam, DEAD - best), 0
    for i in range(reached):
        node = work.nodes[i]
        prefetch(coming, 4 * i)  # the next frame's costs, while there is time
        token, work.arrivals[node] = work.arrivals[node] - (best << 32), EMPTY
        work.nodes[_place(kept)], work.tokens[_place(kept)] = node, token
        kept += token < beam + 1 << 32
    if kept > pruning.max_active:
        reached, kept, beam = kept, 0, narrowed_beam(work, 0, kept, beam, pruning.max_active)
        for i in range(reached):
            token = work.tokens[i]
            work.nodes[_place(kept)], work.tokens[_place(kept)] = work.nodes[i], token
            kept += token < beam + 1 << 32
    work.counters[ACTIVE], work.counters[BEAM] = kept, next_beam(beam, pruning.beam)


@step
def next_beam(beam: int, widest: int) -> int:
    """Let arcs lead a little beyond a narrowed beam, as Kaldi's `beam_delta` does, so that it can widen."""
    return min(widest, beam + beam // 64)


@step
def _trace_states(graph: SearchGraph, work: Workspace, places: Places | None) -> None:
    frame, table, count = work.counters[FRAMES], work.backpointers, work.counters[BACKPOINTERS]
    for i in range(work.counters[ACTIVE]):
        token, label = work.tokens[i], FIRST_COLUMN - graph.nodes[work.nodes[i], SYMBOL]
        if places is None:
            work.tokens[i] = write_backpointer(table, count, token, label, frame, token >> 32)
            count += 1
        else:
            work.tokens[i], count = stamp(places, table, count, token, label, frame)
    work.counters[BACKPOINTERS] = count


@step
def narrowed_beam(work: Workspace, first: int, end: int, beam: int, max_active: int) -> int:
    """Return the widest beam, to one histogram bin, that keeps at most `max_active` of a range of tokens."""
    worst, shift, total = 0, 0, 0
    for i in range(first, end):
        worst = max(worst, work.tokens[i])
    while worst >> 32 + shift >= _HISTOGRAM_BINS:
        shift += 1
    for slot in range(_HISTOGRAM_BINS):
        work.histogram[slot] = 0
    for i in range(first, end):
        work.histogram[_place(work.tokens[i] >> 32 + shift)] += 1
    for slot in range(_HISTOGRAM_BINS):
        total += work.histogram[slot]
        if total > max_active:
            return min(beam, (max(slot, 1) << shift) - 1)
    return beam
