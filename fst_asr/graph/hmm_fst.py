"""H: from HMM states to units. Self-loops are not arcs; their cost belongs to the state's label."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fst_asr.graph.context_fst import Unit
from fst_asr.graph.lexicon_fst import FIRST_UNIT, MARK
from fst_asr.graph.tables import Table, final_states, make_table

BOUNDARY_LABEL = FIRST_UNIT
FIRST_STATE_LABEL = FIRST_UNIT + 1


class HmmState(NamedTuple):
    pdf: int
    loop_cost: float


class HmmFst(NamedTuple):
    """Input labels: BOUNDARY_LABEL, then the states from FIRST_STATE_LABEL."""

    table: Table
    states: list[HmmState]


def hmm_fst(units: Sequence[Unit]) -> HmmFst:
    """An arc enters an HMM state; one that enters a unit's last state also pays for leaving it."""
    root, before_boundary = 0, 1
    rows = [(root, root, MARK, MARK, 0.0), (before_boundary, root, BOUNDARY_LABEL, 0, 0.0)]
    labels: dict[HmmState, int] = {}
    state_count = 2
    for output, unit in enumerate(units, FIRST_UNIT):
        end = before_boundary if unit.ends_word else root
        if not unit.hmms:
            rows.append((root, root, BOUNDARY_LABEL, output, 0.0))
        for (pdfs, costs), entry_cost in unit.hmms:
            for j, pdf in enumerate(pdfs):
                label = labels.setdefault(HmmState(pdf, costs[j][j]), FIRST_STATE_LABEL + len(labels))
                entries = [(state_count + i, 0, costs[i][j]) for i in range(j)]
                for source, out, cost in entries or [(root, output, entry_cost)]:
                    if j + 1 < len(pdfs):
                        rows.append((source, state_count + j, label, out, cost))
                    rows.append((source, end, label, out, cost + costs[j][-1]))
            state_count += len(pdfs) - 1
    possible = [row for row in rows if row[-1] < math.inf]
    return HmmFst(make_table(possible, final_states(state_count, root)), list(labels))
