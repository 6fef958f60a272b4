"""Looking words up in back-off models, for the kernels that rescore a lattice."""

from typing import NamedTuple

import numpy as np

from fst_asr.lexicon.backoff import NEVER, Backoff
from fst_asr.runtime.jit import step

IMPOSSIBLE = 1 << 40


class Ngrams(NamedTuple):
    """The arrays of a `Backoff`."""

    size: int
    keys: np.ndarray
    costs: np.ndarray
    backoff_costs: np.ndarray
    suffixes: np.ndarray


class Rescoring(NamedTuple):
    """Takes the cost of the model that was searched off each word, and puts another's on."""

    tokens: np.ndarray  # per label of the graph, its token or -1
    old: Ngrams
    new: Ngrams
    units_per_nat: float
    histories: int  # to keep beyond those asked for, since rescoring changes their order


def rescoring(
    tokens: np.ndarray, old: Ngrams, new: Ngrams, units_per_nat: float, histories: int
) -> Rescoring:
    return Rescoring(
        tokens.astype(np.int32), _frozen(old), _frozen(new), float(units_per_nat), histories
    )


def ngrams_of(model: Backoff) -> Ngrams:
    return Ngrams(model.size, model.keys, model.costs, model.backoff_costs, model.suffixes)


def _frozen(model: Ngrams) -> Ngrams:
    """Read-only, as stored arrays are, so that one compiled kernel serves both."""
    views = [array.view() for array in model[1:]]
    for view in views:
        view.flags.writeable = False
    return Ngrams(model.size, *views)


@step
def correction(models: Rescoring, states: int, token: int) -> tuple[int, int]:
    """What the token costs more under the new model, and both models' next states, packed."""
    old_cost, old_state = _follow(models.old, states >> 32, token)
    new_cost, new_state = _follow(models.new, states & 0xFFFFFFFF, token)
    extra = (
        IMPOSSIBLE if new_cost > 5 * NEVER else int((new_cost - old_cost) * models.units_per_nat)
    )
    return extra, old_state << 32 | new_state


@step
def _follow(model: Ngrams, state: int, token: int) -> tuple[float, int]:
    cost, found = 0.0, token + 1
    while state:
        key, low, count = state * model.size + token, 0, len(model.keys)
        while count > 1:
            half = count >> 1
            low += half * (model.keys[low + half] <= key)
            count -= half
        if model.keys[low] == key:
            found = low
            break
        cost += model.backoff_costs[state]
        state = int(model.suffixes[state])
    return cost + model.costs[found], found
