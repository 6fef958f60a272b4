"""Tying triphone states with decision trees, under the MDL criterion (Watanabe et al., 4)."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fst_asr.acoustic.gmm.accumulators import moments
from fst_asr.acoustic.trained import GmmModel
from fst_asr.acoustic.units.inventories import read_table
from fst_asr.acoustic.units.tying import SILENCE, STATES, Triphones
from fst_asr.decoding.alignment import StateSpan
from fst_asr.training.corpus import Example

_MIN_FRAMES = 20  # on either side of a question
_COUNT_EPSILON = 1e-9  # frames; avoids dividing by zero on the empty side of a question

# By phone and state, then by left and right neighbour: the sums of (x*x, x, 1).
ContextSums = dict[tuple[str, int], dict[tuple[str, str], np.ndarray]]


def context_sums(alignments: Iterable[tuple[Example, list[StateSpan]]]) -> ContextSums:
    """Accumulate the Gaussian statistics of each phone's states in each triphone context."""
    sums: ContextSums = defaultdict(dict)
    for example, spans in alignments:
        x = example.vectors.astype(float)
        totals = np.add.reduceat(
            np.c_[x * x, x, np.ones(len(x))], [span.start_frame for span in spans]
        )
        phones = [SILENCE, *(span.label.phone for span in spans if span.label.state == 0), SILENCE]
        index = 0
        for (label, _, _), total in zip(spans, totals, strict=True):
            index += label.state == 0
            by_context, context = (
                sums[label.phone, label.state],
                (phones[index - 1], phones[index + 1]),
            )
            by_context[context] = by_context.get(context, 0) + total
    return sums


def grow_trees(model: GmmModel, sums: ContextSums, threshold: float | None = None) -> Triphones:
    """Grow a decision tree for each state of each phone but silence, and return the tying.

    A node splits if that shortens the description (equation 1.4): if the log likelihood gains more
    than K log N, for K dimensions and N frames at the root. `threshold` replaces that.
    """
    floor, phones = model.arrays["floor"], model.units.phones
    questions = questions_for(phones, sums, floor)
    leaves = itertools.count(STATES * len(phones))

    def grow(contexts: list[tuple[str, str]], table: np.ndarray, least_gain: float) -> Any:
        """Return a new leaf's pdf, or the best split as [side, phones, yes tree, no tree]."""
        asked = [(side, question) for side in (0, 1) for question in questions]
        answers = np.array(
            [[context[side] in question for context in contexts] for side, question in asked]
        )
        yes, whole = answers @ table, table.sum(axis=0)
        gains = (
            log_likelihood(yes, floor)
            + log_likelihood(whole - yes, floor)
            - log_likelihood(whole, floor)
        )
        gains[np.minimum(yes[:, -1], whole[-1] - yes[:, -1]) < _MIN_FRAMES] = -np.inf
        if gains[best := int(gains.argmax())] <= least_gain:
            return next(leaves)
        halves = [
            grow(list(itertools.compress(contexts, branch)), table[branch], least_gain)
            for branch in (answers[best], ~answers[best])
        ]
        return [asked[best][0], sorted(asked[best][1]), *halves]

    trees: dict[str, list[Any]] = defaultdict(list)
    for (phone, _), by_context in sorted(sums.items()):
        if phone != SILENCE:
            table = np.array(list(by_context.values()))
            least_gain = (
                len(floor) * math.log(table[:, -1].sum()) if threshold is None else threshold
            )
            trees[phone].append(grow(list(by_context), table, least_gain))
    return Triphones(phones, dict(trees))


def log_likelihood(sums: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return the log likelihood of frames under their own Gaussian, up to a constant per frame."""
    counts, firsts, squares = moments(sums)
    floored_counts = np.maximum(counts, _COUNT_EPSILON)[..., None]
    return (
        -0.5
        * counts
        * np.log(np.maximum(squares / floored_counts - (firsts / floored_counts) ** 2, floor)).sum(
            axis=-1
        )
    )


def questions_for(
    phones: Sequence[str], sums: ContextSums, floor: np.ndarray
) -> list[frozenset[str]]:
    """Return the sets of phones that the trees may ask about.

    These are the English phonetic classes if they cover the phones, or else clusters of similar
    phones; and each phone alone.
    """
    english = read_table("en-us.questions").values()
    if {phone.upper() for phone in phones} <= {phone for members in english for phone in members}:
        classes = [
            frozenset(phone for phone in phones if phone.upper() in members) for members in english
        ]
    else:
        classes = [
            cluster for state in (0, STATES - 1) for cluster in _clusters(sums, state, floor)
        ]
    return list(dict.fromkeys([*filter(None, classes), *(frozenset([phone]) for phone in phones)]))


def _clusters(sums: ContextSums, state: int, floor: np.ndarray) -> Iterator[frozenset[str]]:
    """Yield clusters of phones bottom-up, each time merging the two that lose least likelihood."""
    keys = [key for key in sorted(sums) if key[1] == state]
    groups = [frozenset([phone]) for phone, _ in keys]
    table = np.array([np.sum(list(sums[key].values()), axis=0) for key in keys])
    table /= table[:, -1:]  # so that a frequent phone is as free to join as a rare one
    while len(groups) > 2:
        alone = log_likelihood(table, floor)
        losses = alone[:, None] + alone - log_likelihood(table[:, None] + table, floor)
        losses[np.tril_indices(len(groups))] = np.inf
        a, b = divmod(int(losses.argmin()), len(groups))
        groups[a] |= groups.pop(b)
        table[a] += table[b]
        table = np.delete(table, b, axis=0)
        yield groups[a]
