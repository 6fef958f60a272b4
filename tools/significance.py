"""Whether two systems differ by more than chance, on the same utterances."""

import numpy as np

from fst_asr.lm.edits import count_errors

_DRAWS = 100_000


def p_value(first, second):
    """Return the two-sided p of a matched-pairs randomisation test of two systems' errors.

    Each side has a number for each utterance. If the systems were alike, each utterance's
    difference would as likely have the other sign. For right or wrong, this is McNemar's exact test.
    """
    differences = np.subtract(first, second, dtype=float)
    differences = differences[differences != 0]
    random, sums = np.random.default_rng(0), np.zeros(_DRAWS)
    for difference in differences:
        sums += difference * random.choice([-1, 1], _DRAWS)
    return float(np.mean(np.abs(sums) >= abs(differences.sum()) - 1e-9))


def p_text(first, second):
    """Return `p_value` as the docs write it."""
    p = p_value(first, second)
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def against(errors, control):
    """Return a table's cell: a system's count of errors, with the p of its difference from a control."""
    return f"{sum(errors):,}" + ("" if errors is control else f" ({p_text(errors, control)})")


def word_errors_of(said, found):
    """Return the number of word errors in each utterance. Both sides are dicts of texts by id."""
    return [
        sum(count_errors(said[id].lower().split(), found[id].lower().split()))
        for id in sorted(found)
    ]
