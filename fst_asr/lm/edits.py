"""The edits between two sentences, at the costs of NIST's sclite."""

from collections.abc import Sequence

import numpy as np

SUBSTITUTION_COST, GAP_COST = 4, 3


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[int, int, int]:
    """Substitutions, deletions and insertions. Ties go to the diagonal, then to an insertion.

    Libraries for edit distance break ties otherwise, which moves errors between the three kinds.
    """
    found, places = np.array(hypothesis, dtype=str), np.arange(len(hypothesis) + 1)
    costs, substitutions = GAP_COST * places, np.zeros_like(places)
    for unit in reference:
        differs = found != unit
        diagonal = np.r_[np.iinfo(np.int32).max, costs[:-1] + SUBSTITUTION_COST * differs]
        costs = np.minimum.accumulate(np.minimum(diagonal, costs + GAP_COST) - GAP_COST * places)
        costs += GAP_COST * places
        matched = costs == diagonal
        inserted = ~matched & np.r_[False, np.diff(costs) == GAP_COST]
        substitutions = np.where(matched, np.r_[0, substitutions[:-1] + differs], substitutions)
        substitutions = substitutions[np.maximum.accumulate(np.where(inserted, 0, places))]
    gaps = int(costs[-1] - SUBSTITUTION_COST * substitutions[-1]) // GAP_COST
    surplus = len(reference) - len(hypothesis)
    return int(substitutions[-1]), (gaps + surplus) // 2, (gaps - surplus) // 2
