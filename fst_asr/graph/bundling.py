"""What bundle search (Watanabe et al., 2.4) is compiled to; `search/places.py` has the search.

The true G is kept as a table. The search graph is made of a far smaller G, in which each word has
one arc, at its cheapest cost: the states that it leaves from are drawn into one, and so are those
that it leads to.
"""

import dataclasses
from typing import Any

import numpy as np

from fst_asr.errors import FstAsrError
from fst_asr.grammar.determinising import without_epsilons
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.io.storage import require, within
from fst_asr.lexicon.backoff import END, NEVER
from fst_asr.search.arrays import MAX_ARC_COST, UNITS_PER_NAT
from fst_asr.search.places import TrueNetwork

MAX_BUNDLE_ARCS = 10_000_000
_LARGE_PHONES, _MANY_PLACES = 150_000, 30
FIRST_TOKEN = END + 1  # of word 0
_PARTS = ("keys", "costs", "targets")


@dataclasses.dataclass(frozen=True)
class Bundle:
    """The true G as sorted arcs, keyed by `state * tokens + token`. It starts at state 1."""

    word_count: int
    keys: np.ndarray
    costs: np.ndarray
    targets: np.ndarray

    def acceptor(self) -> WordArcs:
        """The bundled G."""
        size = FIRST_TOKEN + self.word_count
        sources, tokens = np.divmod(self.keys, size)
        _, firsts, same = np.unique(tokens, return_index=True, return_inverse=True)
        groups = np.arange(max(sources.max(), self.targets.max(), 2) + 1)
        a, b = (
            np.concatenate([ends[tokens != END] for ends in pair])
            for pair in (
                (sources, self.targets),
                (sources[firsts][same], self.targets[firsts][same]),
            )
        )
        while len(apart := np.flatnonzero(groups[a] != groups[b])):
            a, b = a[apart], b[apart]
            np.minimum.at(
                groups, np.maximum(groups[a], groups[b]), np.minimum(groups[a], groups[b])
            )
            while (groups != (groups := groups[groups])).any():
                pass
        groups = np.unique(groups, return_inverse=True)[1] - 1  # state 0 is not used
        kept = np.r_[firsts[tokens[firsts] != END], np.flatnonzero(tokens == END)]
        rows = np.unique(np.c_[groups[sources], groups[self.targets], tokens][kept], axis=0).T
        labels = np.where(rows[2] == END, EPSILON, rows[2] - FIRST_TOKEN)
        return WordArcs(
            rows[0], rows[1], labels, self._least_costs()[rows[2]], int(groups.max()) + 1
        )

    def network(self, language_scale: float) -> TrueNetwork:
        sources, tokens = np.divmod(self.keys, FIRST_TOKEN + self.word_count)
        costs = (self.costs - self._least_costs()[tokens]) * language_scale * UNITS_PER_NAT
        states = np.arange(max(sources.max(), self.targets.max(), 1) + 2)
        columns = (
            sources.searchsorted(states),
            tokens - FIRST_TOKEN,
            costs.clip(0, MAX_ARC_COST),
            self.targets,
        )
        return TrueNetwork(*(np.rint(column).astype(np.int32) for column in columns))

    def _least_costs(self) -> np.ndarray:
        least = np.full(FIRST_TOKEN + self.word_count, NEVER)
        np.minimum.at(least, self.keys % len(least), self.costs)
        return least

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {f"bundle_{part}": getattr(self, part) for part in _PARTS}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], word_count: int) -> "Bundle | None":
        if "bundle_keys" not in arrays:
            return None
        keys, costs, targets = (arrays[f"bundle_{part}"] for part in _PARTS)
        require(
            [a.dtype.str for a in (keys, costs, targets)] == ["<i8", "<f4", "<i4"],
            "wrong number type",
        )
        require(
            keys.shape == costs.shape == targets.shape == (len(keys),) and len(keys),
            "wrong table shape",
        )
        require(within(costs, -NEVER, np.inf) and (np.diff(keys) >= 0).all(), "a bad bundle")
        limit = len(keys) + 3
        require(
            within(targets, 1, limit) and within(keys, 0, limit * (FIRST_TOKEN + word_count)),
            "a bundle leads nowhere",
        )
        return cls(word_count, keys, costs, targets)


def is_worth_bundling(phones: int, bundled_phones: int) -> bool:
    """By what a grammar's words spell out to in all their places, and in one place each."""
    return phones > max(_LARGE_PHONES, _MANY_PLACES * bundled_phones)


def bundle_of(grammar: WordArcs, word_count: int) -> Bundle:
    if (acceptor := without_epsilons(grammar, MAX_BUNDLE_ARCS)) is None:
        raise FstAsrError(
            f"bundled, the grammar has over {MAX_BUNDLE_ARCS:,} arcs; try --no-bundle"
        )
    tokens = np.where(acceptor.labels == EPSILON, END, acceptor.labels + FIRST_TOKEN)
    keys = (acceptor.sources + 1) * (FIRST_TOKEN + word_count) + tokens
    order = np.argsort(keys)
    return Bundle(
        word_count,
        keys[order],
        acceptor.costs[order].astype(np.float32),
        (acceptor.targets[order] + 1).astype(np.int32),
    )
