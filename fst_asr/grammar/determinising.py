"""Making the word acceptor deterministic, within a bound on the work.

OpenFst can bound the states of a determinisation, but not its arcs, nor the removal of epsilons.
A list of ten thousand names after an optional word makes either take all of a machine's memory.
Both are done here breadth first, a whole level at a time.
"""

from collections import defaultdict

import numpy as np

from fst_asr.grammar.components import strong_components
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.runtime.indexing import arcs_of, distinct, hashed

_BASE_ARCS, _GROWTH = 50_000, 10  # the result may have so many arcs, and so many for each given
_WORK_PER_ARC = 6  # arcs that may be followed, for each of those
_MAX_WORK, _MAX_LEVELS = 20_000_000, 5000
_COST_UNIT = 1e-4
_FINAL = 1


class _TooMuchWork(Exception):
    pass


class _Arcs:
    """Some of an acceptor's, by state. Following them uses up the work that is allowed."""

    def __init__(self, acceptor: WordArcs, chosen: np.ndarray, work: int) -> None:
        self._arcs = chosen[np.argsort(acceptor.sources[chosen], kind="stable")]
        counts = np.bincount(acceptor.sources[chosen], minlength=acceptor.state_count)
        self._bounds, self._work = np.r_[0, np.cumsum(counts)], min(work, _MAX_WORK)
        self._levels = _MAX_LEVELS

    def leaving(self, states: np.ndarray, besides: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """For each arc that leaves one of the states: that state's place among them, and the arc."""
        first, end = self._bounds[states], self._bounds[states + 1]
        self._work -= (end - first).sum() + besides
        self._levels -= 1
        if min(self._work, self._levels) < 0:
            raise _TooMuchWork
        owners, places = arcs_of(first, end)
        return owners, self._arcs[places]


def determinise_within_bounds(acceptor: WordArcs, extra_arcs: int = 0) -> WordArcs | None:
    """The same weighted sentences with no choice of arc, or None if that takes too much work.

    The only epsilons left are those that lead to the final state.
    """
    limit = _BASE_ARCS + _GROWTH * len(acceptor.sources) + extra_arcs
    if (plain := without_epsilons(acceptor, _WORK_PER_ARC * limit)) is None:
        return None
    if len(distinct(plain.sources << 32 | plain.labels - EPSILON)) == len(plain.labels):
        return plain
    try:
        return _of_subsets(plain, limit)
    except _TooMuchWork:
        return None


def _of_subsets(acceptor: WordArcs, limit: int) -> WordArcs:
    """A subset is known by a hash of its states, each with what it costs beyond the cheapest."""
    _, targets, labels, costs, _ = acceptor
    every = _Arcs(acceptor, np.arange(len(labels)), _WORK_PER_ARC * limit)
    subsets, states, residuals = np.zeros(1, int), np.zeros(1, int), np.zeros(1)
    numbers = dict(
        zip(hashed(np.arange(2), np.zeros(2), _COST_UNIT).tolist(), range(2), strict=True)
    )
    parts = [(subsets[:0], subsets[:0], subsets[:0], residuals[:0])]
    while len((found := every.leaving(states))[1]):
        owners, arcs = found
        choices, paid = (
            subsets[owners] << 32 | labels[arcs] - EPSILON,
            residuals[owners] + costs[arcs],
        )
        kept = _cheapest(paid, targets[arcs], choices)
        choices, states, paid = choices[kept], targets[arcs[kept]], paid[kept]
        opens = np.r_[True, choices[1:] != choices[:-1]]
        firsts, own = np.flatnonzero(opens), np.cumsum(opens) - 1
        least = np.minimum.reduceat(paid, firsts)
        residuals, known = paid - least[own], len(numbers)
        hashes = np.add.reduceat(hashed(states, residuals, _COST_UNIT), firsts)
        hashes, examples, same = np.unique(hashes, return_index=True, return_inverse=True)
        heads = np.array([numbers.setdefault(h, len(numbers)) for h in hashes.tolist()])[same]
        parts.append(
            (choices[firsts] >> 32, heads, (choices[firsts] & 0xFFFFFFFF) + EPSILON, least)
        )
        if (limit := limit - len(firsts)) < 0:
            raise _TooMuchWork
        is_new = (heads >= known) & (examples[same] == np.arange(len(heads)))
        subsets, states, residuals = (
            column[is_new[own]] for column in (heads[own], states, residuals)
        )
    sources, targets, labels, costs = map(np.concatenate, zip(*parts, strict=True))
    return WordArcs(sources, targets, labels, costs, len(numbers))


def _cheapest(costs: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """The place of the least cost for each value of the keys, sorted by the last key first."""
    order = np.lexsort((costs, *keys))
    differs = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return order[np.r_[True, differs][: len(order)]]


def without_epsilons(acceptor: WordArcs, work: int) -> WordArcs | None:
    """The same weighted sentences, with epsilons only into the final state. None if more than so
    many arcs have to be followed."""
    acceptor = _past_lone_epsilons(acceptor)
    _, targets, labels, costs, count = acceptor
    spoken = np.flatnonzero(labels != EPSILON)
    try:
        keys, least = _closures(acceptor, distinct(np.r_[0, targets[spoken]]), work)
        owners, arcs = _Arcs(acceptor, spoken, work).leaving(keys % count)
    except _TooMuchWork:
        return None
    ends = np.flatnonzero(keys % count == _FINAL)
    # The final state must have no way out, so a word that led to it leads to a copy.
    sources, heads = (
        np.where(own == _FINAL, count, own)
        for own in (keys[np.r_[owners, ends]] // count, targets[arcs])
    )
    states = distinct(np.r_[0, _FINAL, sources, heads])
    return WordArcs(
        states.searchsorted(sources),
        np.r_[states.searchsorted(heads), 0 * ends + _FINAL],
        np.r_[labels[arcs], 0 * ends + EPSILON],
        np.r_[least[owners] + costs[arcs], least[ends]],
        len(states),
    )


def _past_lone_epsilons(acceptor: WordArcs) -> WordArcs:
    """Arcs skip each state whose only way on is one epsilon, so that a list's entries end alike."""
    sources, targets, labels, costs, count = acceptor
    lone = (
        (labels == EPSILON)
        & (np.bincount(sources, minlength=count)[sources] == 1)
        & (sources != _FINAL)
    )
    onward, prices = np.arange(count), np.zeros(count)
    onward[sources[lone]], prices[sources[lone]] = targets[lone], costs[lone]
    for _ in range(count.bit_length()):
        if (onward[onward] == onward).all():
            break
        onward, prices = onward[onward], prices + prices[onward]
    return acceptor._replace(targets=onward[targets], costs=costs + prices[targets])


def _closures(acceptor: WordArcs, states: np.ndarray, work: int) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest ways by epsilons from these states, under the keys `state * count + end`."""
    _, targets, labels, costs, count = acceptor
    silent = _Arcs(acceptor, np.flatnonzero(labels == EPSILON), work)
    keys = newest = states * (count + 1)
    least, paid = np.zeros((2, len(keys)))
    while len(newest):
        owners, arcs = silent.leaving(newest % count, besides=len(keys) // 50)
        newest, paid = newest[owners] // count * count + targets[arcs], paid[owners] + costs[arcs]
        kept = _cheapest(paid, newest)
        newest, paid, at = newest[kept], paid[kept], keys.searchsorted(newest[kept])
        is_new = keys.take(at, mode="clip") != newest
        is_better = ~is_new & (paid < least.take(at, mode="clip") - 1e-6)
        least[at[is_better]] = paid[is_better]
        keys, least = (
            np.insert(keys, at[is_new], newest[is_new]),
            np.insert(least, at[is_new], paid[is_new]),
        )
        newest, paid = newest[is_new | is_better], paid[is_new | is_better]
    return keys, least


def without_epsilon_loops(acceptor: WordArcs) -> WordArcs:
    """The same sentences, with each loop of epsilons drawn into one state and its costs lost."""
    sources, targets, labels, costs, state_count = acceptor
    silent: dict[int, list[int]] = defaultdict(list)
    for source, target in np.column_stack([sources, targets])[labels == EPSILON].tolist():
        silent[source].append(target)
    merged = np.arange(state_count)
    for component in strong_components(lambda state: silent.get(state, ()), silent):
        merged[component] = min(component)
    sources, targets = merged[sources], merged[targets]
    keep = (labels != EPSILON) | (sources != targets)
    return WordArcs(sources[keep], targets[keep], labels[keep], costs[keep], state_count)
