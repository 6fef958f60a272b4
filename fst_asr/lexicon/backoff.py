"""A back-off n-gram model over numbered tokens, which is also a deterministic weighted FST.

State 0 is the empty history, and every n-gram is a state. `keys` is sorted, and holds for each
state `parent * size + token`, where the parent is the n-gram without its last token. So shorter
n-grams come first, and a state's arcs are consecutive. The back-off arc is a failure transition.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

START, END = 0, 1  # the tokens around every sequence
NEVER = 99 * float(np.log(10))  # ARPA's stand-in for a probability of zero


@dataclass(frozen=True)
class Backoff:
    """Costs are negative natural logs. Every token has a unigram: token t's is state t + 1."""

    size: int
    keys: np.ndarray
    costs: np.ndarray
    backoff_costs: np.ndarray

    @functools.cached_property
    def parents(self) -> np.ndarray:
        return (self.keys.clip(0) // self.size).astype(np.int32)

    @functools.cached_property
    def tokens(self) -> np.ndarray:
        return (self.keys % self.size).astype(np.int32)

    @functools.cached_property
    def first_children(self) -> np.ndarray:
        """Per state, its first child; one more entry closes the last state."""
        counts = np.bincount(self.parents[1:], minlength=len(self.keys))
        return np.r_[1, 1 + np.cumsum(counts)].astype(np.int32)

    def levels(self) -> Iterator[slice]:
        """The states of the unigrams, of the bigrams, and so on."""
        first = 1
        while first < len(self.keys):
            end = int(self.first_children[first])
            yield slice(first, end)
            first = end

    @property
    def order(self) -> int:
        return sum(1 for _ in self.levels())

    @functools.cached_property
    def suffixes(self) -> np.ndarray:
        """Per state, the longest other n-gram that it ends with."""
        suffixes = np.zeros(len(self.keys), np.int32)
        for level in list(self.levels())[1:]:
            suffixes[level] = self._step(
                suffixes[self.parents[level]], self.tokens[level], suffixes
            )[1]
        return suffixes

    def find(self, states: np.ndarray, tokens: np.ndarray) -> np.ndarray:
        """The n-gram that extends each state by its token, or 0 where there is none."""
        wanted = states.astype(np.int64) * self.size + tokens
        places = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == wanted, places, 0)

    def step(self, states: np.ndarray, tokens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each token after its state, and the state that follows."""
        return self._step(states, tokens, self.suffixes)

    def sequence_costs(self, tokens: np.ndarray) -> np.ndarray:
        """The cost of each token of sequences laid end to end, each from START to END.

        A negative token stands for one that the model lacks, and empties the history.
        """
        costs, places = np.zeros(len(tokens)), np.flatnonzero(tokens == START)
        states = np.full(len(places), START + 1)
        while len(places):
            places = places + 1
            costs[places], states = self.step(states, tokens[places].clip(0))
            states[tokens[places] < 0] = 0
            going = tokens[places] != END
            places, states = places[going], states[going]
        return costs

    def _step(
        self, states: np.ndarray, tokens: np.ndarray, suffixes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        costs, found = np.zeros(len(states)), np.zeros(len(states), np.int64)
        open_ = np.arange(len(states))
        while len(open_):
            found[open_] = self.find(states, tokens[open_])
            missing = (found[open_] == 0) & (states != 0)
            open_, states = open_[missing], states[missing]
            costs[open_] += self.backoff_costs[states]
            states = suffixes[states]
        return costs + self.costs[found], found

    def subset(self, keep: np.ndarray) -> "Backoff":
        """Only the n-grams marked, which must include their parents and all unigrams."""
        numbers = np.cumsum(keep) - 1
        keys = numbers[self.parents[keep]] * self.size + self.tokens[keep]
        keys[0] = -1
        return Backoff(self.size, keys, self.costs[keep], self.backoff_costs[keep])

    def with_unigram(self, token: int, cost: float) -> "Backoff":
        """Return a copy in which a token has this cost, and nothing else changes.

        The token after the last is added, with no n-gram but its unigram.
        """
        model, state = self, token + 1
        if token == self.size:
            parents = self.parents + (self.parents >= state).astype(np.int64)
            keys = np.insert(parents * (self.size + 1) + self.tokens, state, token)
            keys[0] = -1
            costs = (np.insert(own, state, 0) for own in (self.costs, self.backoff_costs))
            model = Backoff(self.size + 1, keys, *costs)
        changed = model.costs.copy()
        changed[state] = cost
        return Backoff(model.size, model.keys, changed, model.backoff_costs)

    def normalised(self) -> "Backoff":
        """With the back-off costs that make each history's probabilities sum to one."""
        model = Backoff(self.size, self.keys, self.costs, np.zeros(len(self.keys), np.float32))
        for level in list(model.levels())[1:]:
            histories, left, left_below = model.leftovers(level)
            model.backoff_costs[histories] = np.log(left_below / left)
        return model

    def leftovers(self, level: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The histories of a level, and the probability of the tokens that each does not list:
        after the history, and after its suffix."""
        histories, starts = np.unique(self.parents[level], return_index=True)
        below = self.step(self.suffixes[self.parents[level]], self.tokens[level])[0]
        listed = [
            np.add.reduceat(np.exp(-c.astype(float)), starts) for c in (self.costs[level], below)
        ]
        return histories, (1 - listed[0]).clip(1e-7), (1 - listed[1]).clip(1e-7)
