"""Looking words up in back-off models, for the kernels that rescore a lattice."""

from typing import NamedTuple

import numpy as np

from fst_asr.backoff import Backoff
from fst_asr.jit import step


class Ngrams(NamedTuple):
    """The arrays of a `Backoff`, read-only."""

    size: int
    keys: np.ndarray
    costs: np.ndarray
    backoff_costs: np.ndarray
    suffixes: np.ndarray


class Rescoring(NamedTuple):
    """Takes the cost of the model that was searched off each word, and puts another's on."""

    tokens: np.ndarray  # per label of the graph, its token or -1; empty for no rescoring
    old: Ngrams
    new: Ngrams
    units_per_nat: float


def rescoring(tokens: np.ndarray, old: Backoff, new: Backoff, units_per_nat: float) -> Rescoring:
    return Rescoring(tokens.astype(np.int32), _frozen(old), _frozen(new), float(units_per_nat))


def no_rescoring() -> Rescoring:
    nothing = Backoff(1, np.arange(-1, 1), *np.zeros((2, 2), np.float32))
    return rescoring(np.zeros(0), nothing, nothing, 0)


def _frozen(model: Backoff) -> Ngrams:
    views = [
        array.view() for array in (model.keys, model.costs, model.backoff_costs, model.suffixes)
    ]
    for view in views:
        view.flags.writeable = False
    return Ngrams(model.size, *views)


@step
def correction(models: Rescoring, states: int, token: int) -> tuple[int, int]:
    """What the token costs more under the new model, and both models' next states, packed."""
    old_cost, old_state = _follow(models.old, states >> 32, token)
    new_cost, new_state = _follow(models.new, states & 0xFFFFFFFF, token)
    return int((new_cost - old_cost) * models.units_per_nat), old_state << 32 | new_state


@step
def _follow(model: Ngrams, state: int, token: int) -> tuple[float, int]:
    cost = 0.0
    while state:
        key, low, count = state * model.size + token, 0, len(model.keys)
        while count > 1:
            half = count >> 1
            low += half * (model.keys[low + half] <= key)
            count -= half
        if model.keys[low] == key:
            return cost + model.costs[low], low
        cost += model.backoff_costs[state]
        state = int(model.suffixes[state])
    return cost + model.costs[token + 1], token + 1
