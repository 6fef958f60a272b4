"""The records that lead to the end of an utterance, read as N best sentences or as a word graph."""

from typing import NamedTuple

import numpy as np

from fst_asr.jit import kernel
from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, SYMBOL, UNITS_PER_NAT, SearchGraph
from fst_asr.search.hypothesis import Hypothesis, Mark, hypothesis, resolve_records
from fst_asr.search.tokens import FRAME, JOIN, LOSER, NODE, PREVIOUS, RECORD_COST

_HASH_FACTOR = 0x2545F4914F6CDD1D


class WordArc(NamedTuple):
    source: int
    target: int
    label: int  # NO_LABEL for a pause
    cost: float


class WordGraph(NamedTuple):
    """Nodes are numbered in time order, from the start to the end; `frames` has their times."""

    frames: list[int]
    arcs: list[WordArc]


class _Rankings(NamedTuple):
    """For each list of histories, per rank: best first, and no two with the same words."""

    hashes: np.ndarray
    detours: np.ndarray  # cost above the best history
    origins: np.ndarray  # of a join: the rank in the winner's list, or ~rank in the loser's
    counts: np.ndarray


class Lattice:
    """The last record is the best path's. A *detour* is what a path costs more than the best."""

    def __init__(
        self, graph: SearchGraph, records: np.ndarray, offsets: np.ndarray, end: Mark, beam: int
    ) -> None:
        self._graph, self._records, self._offsets = graph, records, offsets
        self._end, self._beam = end, beam

    def best(self, count: int, ignored_label: int = NO_LABEL) -> list[Hypothesis]:
        """The best path of each of the `count` best word sequences."""
        records, shape = self._records, (len(self._records), count)
        rankings = _Rankings(
            np.empty(shape, np.int64),
            np.empty(shape, np.int32),
            np.empty(shape, np.int16),
            np.empty(len(records), np.int32),
        )
        _rank(records, self._graph.nodes, ignored_label, self._beam, rankings)
        path, found = np.empty((2, len(records)), np.int32), []
        for rank in range(rankings.counts[-1]):
            length = _trace(records, rankings, len(records) - 1, rank, path)
            numbers, detours = path[:, :length][:, ::-1]
            marks = [*resolve_records(self._graph, records[numbers], self._offsets), self._end]
            extras = (np.r_[detours, rankings.detours[-1, rank]] / UNITS_PER_NAT).tolist()
            raised = [
                m._replace(cost=m.cost + extra) for m, extra in zip(marks, extras, strict=True)
            ]
            found.append(hypothesis(raised, complete=True))
        return found

    def word_graph(self, beam: float) -> WordGraph:
        """Every word and pause that lies on a path within `beam` of the best."""
        limit = min(self._beam, beam * UNITS_PER_NAT)
        rows = self._records.tolist()
        is_mark = self._records[:, FRAME] != JOIN
        marks = resolve_records(self._graph, self._records[is_mark], self._offsets)
        mark_of = dict(zip(np.flatnonzero(is_mark).tolist(), marks, strict=True))
        mark_of |= {0: Mark(BOUNDARY, 0, 0.0), len(rows): self._end}
        # From each boundary back to the boundaries before it: {(record, label): detour}.
        to_end, arcs = {len(rows): 0}, []
        for target in range(len(rows), 0, -1):
            if target not in to_end:
                continue
            first = rows[target][PREVIOUS] if target < len(rows) else target - 1
            for (source, label), detour in _segments(
                rows, mark_of, first, limit - to_end[target]
            ).items():
                to_end[source] = min(to_end.get(source, self._beam), to_end[target] + detour)
                cost = mark_of[target].cost - mark_of[source].cost + detour / UNITS_PER_NAT
                arcs.append(WordArc(source, target, label, cost))
        numbers = {record: number for number, record in enumerate(sorted(to_end))}
        renumbered = [WordArc(numbers[a.source], numbers[a.target], a.label, a.cost) for a in arcs]
        return WordGraph([mark_of[record].frame for record in numbers], sorted(renumbered))


def _segments(
    rows: list[list[int]], marks: dict[int, Mark], first: int, limit: float
) -> dict[tuple[int, int], int]:
    """The boundaries that precede a record, each with the word in between and the least detour."""
    found: dict[tuple[int, int], int] = {}
    seen: dict[tuple[int, int], int] = {}
    stack = [(first, NO_LABEL, 0)]
    while stack:
        record, label, detour = stack.pop()
        if detour > limit or seen.get((record, label), limit + 1) <= detour:
            continue
        seen[record, label] = detour
        row = rows[record]
        if row[FRAME] == JOIN:
            stack += [
                (row[LOSER], label, detour + row[RECORD_COST]),
                (row[PREVIOUS], label, detour),
            ]
        elif marks[record].label == BOUNDARY:
            found[record, label] = detour
        else:
            stack.append((row[PREVIOUS], max(label, marks[record].label), detour))
    return found


@kernel
def _rank(
    records: np.ndarray, nodes: np.ndarray, ignored: int, beam: int, rankings: _Rankings
) -> None:
    """In record order: a word extends every history of a list, and a join merges two lists."""
    hashes, detours, origins, counts = rankings
    hashes[0, 0], detours[0, 0], counts[0] = 0, 0, 1
    for record in range(1, len(records)):
        winner = records[record, PREVIOUS]
        if records[record, FRAME] != JOIN:
            label = nodes[records[record, NODE], SYMBOL]
            counts[record] = counts[winner]
            for rank in range(counts[winner]):
                value = hashes[winner, rank]
                if label >= FIRST_WORD and label != ignored:
                    value = (value + label) * _HASH_FACTOR
                    value ^= value >> 29
                hashes[record, rank], detours[record, rank] = value, detours[winner, rank]
            continue
        loser, extra = records[record, LOSER], records[record, RECORD_COST]
        count = i = j = 0
        while count < hashes.shape[1]:
            ahead = detours[winner, i] if i < counts[winner] else beam + 1
            behind = detours[loser, j] + extra if j < counts[loser] else beam + 1
            if min(ahead, behind) > beam:
                break
            if ahead <= behind:
                value, origin, i = hashes[winner, i], i, i + 1
            else:
                value, origin, j = hashes[loser, j], ~j, j + 1
            hashes[record, count], origins[record, count] = value, origin
            detours[record, count] = min(ahead, behind)
            is_new = True
            for rank in range(count):
                is_new &= hashes[record, rank] != value
            count += is_new
        counts[record] = count


@kernel
def _trace(
    records: np.ndarray, rankings: _Rankings, record: int, rank: int, path: np.ndarray
) -> int:
    """Write one history's records and their detours into `path`, latest first."""
    length = 0
    while record:
        column = PREVIOUS
        if records[record, FRAME] != JOIN:
            path[0, length], path[1, length] = record, rankings.detours[record, rank]
            length += 1
        else:
            rank = int(rankings.origins[record, rank])
            if rank < 0:
                column, rank = LOSER, ~rank
        record = int(records[record, column])
    return length
