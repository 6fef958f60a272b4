"""From the trellis to backpointers, for the tokens that lie on a path within the lattice beam.

A *vertex* is such a token: a place in a row of the trellis. The backward pass goes from the paths'
ends to the first row, and finds the *edges* between vertices by trying each arc that enters a vertex.
An edge's *slack* is what the token costs more by that edge than by the best. The forward pass then
follows the edges the other way, and writes the backpointers that token passing would have left.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, item
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.backpointers import FIRST_COLUMN, JOIN, write_backpointer
from fst_asr.search.blocks import ARC_COLUMNS, ARC_COST, ARC_SOURCE, SYMBOLS, BlockGraph
from fst_asr.search.trellis import ALIVE, Trellis, cost_at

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
    columns: np.ndarray  # per row, the score column of the last vertex that was found in it


class _Counts(NamedTuple):
    vertices: int
    edges: int
    nulls: int  # vertices of null nodes in the row at hand, whose edges are yet to be found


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
    counts = _Counts(1, 0, 0)
    for place in ends:
        counts = _reach(graph, work, counts, row, place, 0)
    first = 1
    for own in range(row, 0, -1):
        end = counts.vertices
        counts = _find_edges_of_row(graph, trellis, work, counts, own, first, lattice_beam)
        first = end
    for vertex in range(first, counts.vertices):
        if work.vertices[vertex, _ROW] == 0:
            place = work.vertices[vertex, _PLACE]
            work.vertices[vertex, _BACKPOINTER], work.vertex_at[0, place] = work.histories[place], 0
    if counts.edges == len(work.edges) or used + counts.edges > len(work.backpointers):
        return NO_ROOM
    used = _write_backpointers(graph, trellis, work, used, counts.edges, traces_states)
    for i in range(len(ends)):
        ends[i] = (
            np.int64(cost_at(trellis, row, ends[i])) << 32 | work.vertices[1 + i, _BACKPOINTER]
        )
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
    vertex_at = work.vertex_at[row & 1]
    for vertex in range(first, counts.vertices):
        place = work.vertices[vertex, _PLACE]
        if place < graph.start:
            work.columns[row], vertex_at[place] = _symbol(graph, place), 0
            counts = _find_edges(graph, trellis, work, counts, vertex, lattice_beam)
    place = graph.final
    while counts.nulls:
        vertex = item(vertex_at, place)
        if vertex:
            vertex_at[place], counts = 0, _Counts(counts.vertices, counts.edges, counts.nulls - 1)
            counts = _find_edges(graph, trellis, work, counts, vertex, lattice_beam)
        place -= 1
    return counts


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
    row, place, detour = (
        work.vertices[vertex, _ROW],
        work.vertices[vertex, _PLACE],
        work.vertices[vertex, _DETOUR],
    )
    first, end = graph.entering_bounds[place], graph.entering_bounds[place + 1]
    if counts.edges + end - first + 1 >= len(work.edges):
        return _Counts(counts.vertices, len(work.edges), counts.nulls)
    best_arc, best = -1, ALIVE
    for arc in range(first, end):
        cost = _cost_by(graph, trellis, row, arc)
        if cost < best:
            best_arc, best = arc, cost
    work.vertices[vertex, _BACKPOINTER] = 0  # the root, which the start node keeps
    counts = _list_edge(work, counts, 0, vertex, _COMPLETE)
    for arc in range(first, end if lattice_beam >= detour else first):
        slack = _cost_by(graph, trellis, row, arc) - best
        if arc != best_arc and best_arc >= 0 and detour + slack <= lattice_beam:
            counts = _follow(graph, work, counts, vertex, arc, slack)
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
    place = graph.entering[arc, ARC_SOURCE]
    row, detour = (
        work.vertices[vertex, _ROW] - (place < graph.start),
        work.vertices[vertex, _DETOUR],
    )
    counts = _reach(graph, work, counts, row, place, detour + max(slack, 0))
    return _list_edge(work, counts, work.vertex_at[row & 1, place], vertex, slack)


@step
def _reach(
    graph: BlockGraph, work: Traceback, counts: _Counts, row: int, place: int, detour: int
) -> _Counts:
    """Note that a path with this detour passes a token, and make that a vertex if it is none yet."""
    vertex = work.vertex_at[row & 1, place]
    if vertex:
        work.vertices[vertex, _DETOUR] = min(work.vertices[vertex, _DETOUR], detour)
        return counts
    new, work.vertex_at[row & 1, place] = work.vertices[counts.vertices], counts.vertices
    new[_ROW], new[_PLACE], new[_DETOUR] = row, place, detour
    return _Counts(counts.vertices + 1, counts.edges, counts.nulls + (place >= graph.start))


@step
def _list_edge(work: Traceback, counts: _Counts, source: int, target: int, slack: int) -> _Counts:
    edge = work.edges[counts.edges]
    edge[_SOURCE], edge[_TARGET], edge[_SLACK] = source, target, slack
    return _Counts(counts.vertices, counts.edges + 1, counts.nulls)


@step
def _write_backpointers(
    graph: BlockGraph, trellis: Trellis, work: Traceback, used: int, edges: int, traces_states: bool
) -> int:
    """Follow the edges forward in time, giving each vertex its backpointer. Returns their new count."""
    for number in range(edges - 1, -1, -1):
        edge = work.edges[number]
        vertex, slack = work.vertices[edge[_TARGET]], edge[_SLACK]
        own, other = vertex[_BACKPOINTER], work.vertices[edge[_SOURCE], _BACKPOINTER]
        if slack == _BEST:
            vertex[_BACKPOINTER] = other
            continue
        if slack == _COMPLETE:
            row, place = vertex[_ROW], vertex[_PLACE]
            label = _symbol(graph, place)
            if place < graph.start:
                label = FIRST_COLUMN - label if traces_states else NO_LABEL
            if label == NO_LABEL:
                continue
            frame, cost = trellis.frames[row], cost_at(trellis, row, place)
            write_backpointer(work.backpointers, used, own, label, frame, cost)
        elif other != own:
            write_backpointer(work.backpointers, used, own, other, JOIN, slack)
        else:
            continue
        vertex[_BACKPOINTER], used = used, used + 1
    return used


@step
def _symbol(graph: BlockGraph, place: int) -> int:
    return int(graph.states[place // LANES, SYMBOLS, place % LANES])
