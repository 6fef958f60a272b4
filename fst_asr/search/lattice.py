"""The backpointers that lead to the end of an utterance, read as N best sentences or as a word graph."""

from typing import NamedTuple

import numpy as np

from fst_asr.search.arrays import BOUNDARY, NO_LABEL, UNITS_PER_NAT
from fst_asr.search.backpointers import BACKPOINTER_COST, FRAME, JOIN, LOSER, PREVIOUS
from fst_asr.search.hypothesis import Hypothesis, TracedLabel, hypothesis
from fst_asr.search.ranking import rank_histories
from fst_asr.search.rescoring import Rescoring

_NONE_IGNORED = np.zeros(0, bool)


class WordArc(NamedTuple):
    source: int
    target: int
    label: int  # NO_LABEL for a pause
    cost: float


class WordGraph(NamedTuple):
    """Nodes are numbered in time order, from the start to the end; `frames` has their times."""

    frames: list[int]
    arcs: list[WordArc]


class Lattice:
    """The last backpointer is the best path's. A *detour* is what a path costs more than the best."""

    def __init__(
        self,
        backpointers: np.ndarray,
        offsets: np.ndarray,
        end_cost: int,
        beam: int,
        rescoring: Rescoring | None,
    ) -> None:
        self._backpointers, self._offsets = backpointers, offsets
        self._end_cost, self._beam, self._rescoring = end_cost, beam, rescoring

    def best(
        self, count: int, ignored: np.ndarray = _NONE_IGNORED, beam: float = np.inf
    ) -> list[Hypothesis]:
        """Return the best path of each of the `count` best word sequences that are in the beam.

        `ignored` marks the labels that do not tell sequences apart; those beyond its end all do.
        """
        backpointers, limit = self._backpointers, int(min(self._beam, beam * UNITS_PER_NAT))
        ranked = rank_histories(backpointers, count, ignored, limit, self._rescoring)
        paths = [
            hypothesis(backpointers, numbers, detours, self._offsets, self._end_cost, True)
            for numbers, detours in ranked
        ]
        return [path for path in paths if path.cost - paths[0].cost <= beam]

    def word_graph(self, beam: float) -> WordGraph:
        """Every word and pause that lies on a path within `beam` of the best, before rescoring."""
        limit = min(self._beam, beam * UNITS_PER_NAT)
        rows = self._backpointers.tolist()
        is_label = self._backpointers[:, FRAME] != JOIN
        _, labels, frames, costs = self._backpointers[is_label].T
        totals = self._offsets[frames] + costs / UNITS_PER_NAT
        trace = map(TracedLabel, labels.tolist(), frames.tolist(), totals.tolist())
        traced_at = dict(zip(np.flatnonzero(is_label).tolist(), trace, strict=True))
        end = len(self._offsets) - 1, float(self._offsets[-1]) + self._end_cost / UNITS_PER_NAT
        traced_at |= {0: TracedLabel(BOUNDARY, 0, 0.0), len(rows): TracedLabel(BOUNDARY, *end)}
        # From each boundary back to the boundaries before it: {(backpointer, label): detour}.
        to_end, arcs = {len(rows): 0}, []
        for target in range(len(rows), 0, -1):
            if target not in to_end:
                continue
            first = rows[target][PREVIOUS] if target < len(rows) else target - 1
            for (source, label), detour in _segments(
                rows, traced_at, first, limit - to_end[target]
            ).items():
                to_end[source] = min(to_end.get(source, self._beam), to_end[target] + detour)
                cost = traced_at[target].cost - traced_at[source].cost + detour / UNITS_PER_NAT
                arcs.append(WordArc(source, target, label, cost))
        numbers = {backpointer: number for number, backpointer in enumerate(sorted(to_end))}
        renumbered = [WordArc(numbers[a.source], numbers[a.target], a.label, a.cost) for a in arcs]
        return WordGraph(
            [traced_at[backpointer].frame for backpointer in numbers], sorted(renumbered)
        )


def _segments(
    rows: list[list[int]], trace: dict[int, TracedLabel], first: int, limit: float
) -> dict[tuple[int, int], int]:
    """The boundaries that precede a backpointer, each with the word in between and the least detour."""
    found: dict[tuple[int, int], int] = {}
    seen: dict[tuple[int, int], int] = {}
    stack = [(first, NO_LABEL, 0)]
    while stack:
        backpointer, label, detour = stack.pop()
        if detour > limit or seen.get((backpointer, label), limit + 1) <= detour:
            continue
        seen[backpointer, label] = detour
        row = rows[backpointer]
        if row[FRAME] == JOIN:
            stack += [
                (row[LOSER], label, detour + row[BACKPOINTER_COST]),
                (row[PREVIOUS], label, detour),
            ]
        elif trace[backpointer].label == BOUNDARY:
            found[backpointer, label] = detour
        else:
            stack.append((row[PREVIOUS], max(label, trace[backpointer].label), detour))
    return found
