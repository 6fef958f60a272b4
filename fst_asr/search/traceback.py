"""From the trellis to backpointers, for the tokens that lie on a path within the lattice beam.

A *vertex* is such a token: a place in a row of the trellis. The backward pass goes from the paths'
ends to the first row, and finds the *edges* between vertices by trying each arc that enters a vertex.
An edge's *slack* is what the token costs more by that edge than by the best. The forward pass then
follows the edges the other way, and writes the backpointers that token passing would have left.
"""

from typing import Any, NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, item, prefetch, put
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.backpointers import FIRST_COLUMN, JOIN, write_backpointer
from fst_asr.search.blocks import ARC_COLUMNS, ARC_COST, ARC_SOURCE, STATE_ROWS, SYMBOLS, BlockGraph
from fst_asr.search.trellis import ALIVE, Trellis, cost_at

_wide: Any = np.int64
_AHEAD = 4  # rows by which memory is asked for early
NO_ROOM = 0  # which no count of backpointers is

# Columns of `vertices`. DETOUR is the least extra cost of a path through the vertex to an end.
_ROW, _PLACE, _DETOUR, _BACKPOINTER, VERTEX_SIZE = range(5)
# Columns of `edges`. The edges into a vertex follow each other, the best one last.
_SOURCE, _TARGET, _SLACK, EDGE_SIZE = range(4)
# In place of a slack: the best edge, and the mark that stands before all the edges into a vertex.
_BEST, _COMPLETE = -1, -2


class Traceback(NamedTuple):
    """The backpointers of a trellis, and the room in which they are worked out."""

    backpointers: np.ndarray
    histories: np.ndarray  # per place, the backpointer of the token that row 0 has there
    vertices: np.ndarray  # from number 1 on
    edges: np.ndarray
    vertex_at: np.ndarray  # (2, places): in even and in odd rows, or 0; all are 0 between calls
    columns: np.ndarray  # per row, the score column on the best path to the first end


class _Counts(NamedTuple):
    """How far the backward pass has come."""

    vertices: int
    edges: int
    nulls: int  # vertices of null nodes in the row at hand, whose edges are yet to be found
    best: int  # the earliest vertex so far on the best path to the first end


@kernel
def trace(
    graph: BlockGraph,
    trellis: Trellis,
    work: Traceback,
    used: int,
    row: int,
    ends: np.ndarray,
    lattice_beam: int,
    traces_states: bool,
) -> int:
    """Write backpointers, after those that are `used`, for the tokens at some places of a row.

    Each place in `ends` is replaced by its token. Returns the count of backpointers, or NO_ROOM.
    """
    counts, first = _Counts(1, 0, 0, 1), 1
    for place in ends:
        counts, _ = _reach(graph, work, counts, row, place, 0)
    for own in range(row, 0, -1):
        end = counts.vertices
        counts = _find_edges_of_row(graph, trellis, work, counts, own, first, lattice_beam)
        first = end
    for vertex in range(first, counts.vertices):
        if _field(work, vertex, _ROW) == 0:
            place = _field(work, vertex, _PLACE)
            work.vertices[vertex, _BACKPOINTER], work.vertex_at[0, place] = work.histories[place], 0
    if counts.edges == len(work.edges) or used + counts.edges > len(work.backpointers):
        return NO_ROOM
    used = _write_backpointers(graph, trellis, work, used, counts.edges, traces_states)
    for i in range(len(ends)):
        ends[i] = cost_at(trellis, row, ends[i]) << 32 | _field(work, 1 + i, _BACKPOINTER)
    return used


@step
def _find_edges_of_row(
    graph: BlockGraph,
    trellis: Trellis,
    work: Traceback,
    counts: _Counts,
    row: int,
    first: int,
    lattice_beam: int,
) -> _Counts:
    """Find the edges into a row's vertices, of which those that are known stand from `first` on.

    A vertex's detour is known once all that it leads to are done. So the emitting nodes come first,
    and then the null nodes from the last to the first.
    """
    vertex_at, vertex, end, null = work.vertex_at[row & 1], first, counts.vertices, graph.final + 1
    while vertex < end or counts.nulls:
        if vertex < end:
            own, place, vertex = vertex, _field(work, vertex, _PLACE), vertex + 1
            if place >= graph.start:
                continue
            _ask_for_earlier_rows(trellis, row, place)
            if own == counts.best:
                work.columns[row] = _symbol(graph, place)
        else:
            null -= 1
            while not item(vertex_at, null):
                null -= 1
            own, place = _wide(item(vertex_at, null)), null
            counts = _Counts(counts.vertices, counts.edges, counts.nulls - 1, counts.best)
        put(vertex_at, place, 0)
        counts = _find_edges(graph, trellis, work, counts, own, lattice_beam)
    return counts


@step
def _ask_for_earlier_rows(trellis: Trellis, row: int, place: int) -> None:
    """Prefetch a place's tokens of some frames before, where its path is likely to be in the same block."""
    at = max(row - _AHEAD, 0) * trellis.slots.shape[1] + place // LANES
    prefetch(trellis.slots, at - _AHEAD * trellis.slots.shape[1])
    prefetch(trellis.costs, LANES * item(trellis.slots, at))


@step
def _find_edges(
    graph: BlockGraph,
    trellis: Trellis,
    work: Traceback,
    counts: _Counts,
    vertex: int,
    lattice_beam: int,
) -> _Counts:
    """List a vertex's best edge and those within the beam, and reach their sources.

    Where there is no room for them, the edges are counted as full, and nothing more is reached.
    """
    row, place = _field(work, vertex, _ROW), _field(work, vertex, _PLACE)
    first = _wide(item(graph.entering_bounds, place))
    end = _wide(item(graph.entering_bounds, place + 1))
    if counts.edges + end - first + 1 >= len(work.edges):
        return _Counts(counts.vertices, len(work.edges), counts.nulls, counts.best)
    best_arc, best, second = -1, ALIVE, ALIVE
    for arc in range(first, end):
        cost = _cost_by(graph, trellis, row, arc)
        best_arc = arc if cost < best else best_arc
        best, second = min(cost, best), min(max(cost, best), second)
    counts = _list_edge(work, counts, 0, vertex, _COMPLETE)
    limit = min(best + lattice_beam - _field(work, vertex, _DETOUR), ALIVE - 1)
    for arc in range(first, end if second <= limit else first):
        cost = _cost_by(graph, trellis, row, arc)
        if cost <= limit and arc != best_arc:
            counts = _follow(graph, work, counts, vertex, arc, cost - best)
    return _follow(graph, work, counts, vertex, best_arc, _BEST) if best_arc >= 0 else counts


@step
def _cost_by(graph: BlockGraph, trellis: Trellis, row: int, arc: int) -> int:
    """Return what a token of a row would cost by an arc that enters its place, before it is scored."""
    source = item(graph.entering, ARC_COLUMNS * arc + ARC_SOURCE)
    earlier = cost_at(trellis, row - (source < graph.start), source)
    return earlier + item(graph.entering, ARC_COLUMNS * arc + ARC_COST)


@step
def _follow(
    graph: BlockGraph, work: Traceback, counts: _Counts, vertex: int, arc: int, slack: int
) -> _Counts:
    """Reach the source of an arc that enters a vertex, and list the edge from there."""
    place = item(graph.entering, ARC_COLUMNS * arc + ARC_SOURCE)
    row, detour = _field(work, vertex, _ROW) - (place < graph.start), _field(work, vertex, _DETOUR)
    counts, source = _reach(graph, work, counts, row, place, detour + max(slack, 0))
    best = source if (vertex == counts.best) & (slack == _BEST) else counts.best
    return _list_edge(
        work, _Counts(counts.vertices, counts.edges, counts.nulls, best), source, vertex, slack
    )


@step
def _reach(
    graph: BlockGraph, work: Traceback, counts: _Counts, row: int, place: int, detour: int
) -> tuple[_Counts, int]:
    """Note that a path with this detour passes a token. Returns its vertex too, which may be new."""
    at = (row & 1) * work.vertex_at.shape[1] + place
    vertex = _wide(item(work.vertex_at, at))
    if vertex:
        put(
            work.vertices,
            VERTEX_SIZE * vertex + _DETOUR,
            min(_field(work, vertex, _DETOUR), detour),
        )
        return counts, vertex
    vertex, nulls = counts.vertices, counts.nulls + (place >= graph.start)
    put(work.vertex_at, at, vertex)
    put(work.vertices, VERTEX_SIZE * vertex + _ROW, row)
    put(work.vertices, VERTEX_SIZE * vertex + _PLACE, place)
    put(work.vertices, VERTEX_SIZE * vertex + _DETOUR, detour)
    put(
        work.vertices, VERTEX_SIZE * vertex + _BACKPOINTER, 0
    )  # the root, which the start node keeps
    return _Counts(vertex + 1, counts.edges, nulls, counts.best), vertex


@step
def _list_edge(work: Traceback, counts: _Counts, source: int, target: int, slack: int) -> _Counts:
    put(work.edges, EDGE_SIZE * counts.edges + _SOURCE, source)
    put(work.edges, EDGE_SIZE * counts.edges + _TARGET, target)
    put(work.edges, EDGE_SIZE * counts.edges + _SLACK, slack)
    return _Counts(counts.vertices, counts.edges + 1, counts.nulls, counts.best)


@step
def _write_backpointers(
    graph: BlockGraph, trellis: Trellis, work: Traceback, used: int, edges: int, traces_states: bool
) -> int:
    """Follow the edges forward in time, giving each vertex its backpointer. Returns their new count."""
    for at in range(EDGE_SIZE * (edges - 1), -1, -EDGE_SIZE):
        vertex, slack = item(work.edges, at + _TARGET), item(work.edges, at + _SLACK)
        own = _field(work, vertex, _BACKPOINTER)
        other = _field(work, item(work.edges, at + _SOURCE), _BACKPOINTER)
        if slack == _BEST:
            own = other
        elif slack == _COMPLETE:
            row, place = _field(work, vertex, _ROW), _field(work, vertex, _PLACE)
            label = _symbol(graph, place)
            if place < graph.start:
                label = FIRST_COLUMN - label if traces_states else NO_LABEL
            if label != NO_LABEL:
                cost = cost_at(trellis, row, place)
                write_backpointer(work.backpointers, used, own, label, trellis.frames[row], cost)
                own, used = used, used + 1
        elif other != own:
            write_backpointer(work.backpointers, used, own, other, JOIN, slack)
            own, used = used, used + 1
        put(work.vertices, VERTEX_SIZE * vertex + _BACKPOINTER, own)
    return used


@step
def _field(work: Traceback, vertex: int, column: int) -> int:
    return _wide(item(work.vertices, VERTEX_SIZE * vertex + column))


@step
def _symbol(graph: BlockGraph, place: int) -> int:
    return _wide(
        item(graph.states, (STATE_ROWS * (place // LANES) + SYMBOLS) * LANES + place % LANES)
    )
