"""Looking words up in back-off models, for the kernels that rescore a lattice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.lexicon.backoff import END, NEVER, START, Backoff
from fst_asr.runtime.jit import step

IMPOSSIBLE = 1 << 40
MAX_MODELS = 8  # a kernel is compiled for a tuple of one length, so fewer are padded to this
# In place of a token: a label that no model sees, and one after which a model has no history.
NO_TOKEN, NO_HISTORY = -1, -2
STARTS = (START + 1) << 32 | (START + 1)  # both models' states at the start of a sentence


class Ngrams(NamedTuple):
    """The arrays of a `Backoff`."""

    size: int
    keys: np.ndarray
    costs: np.ndarray
    backoff_costs: np.ndarray
    suffixes: np.ndarray


class Correction(NamedTuple):
    """A model that was searched, and the one whose costs are wanted in its place."""

    old: Ngrams
    new: Ngrams
    units_per_nat: float


class Rescoring(NamedTuple):
    """Takes the cost of the model that was searched off each word, and puts another's on.

    Negative labels index the tables from their ends. NO_LABEL stands for the end of the utterance.
    A path is in one model at a time, and leaves it by the token END.
    """

    tokens: np.ndarray  # per label
    owners: np.ndarray  # per label, the index of its model's correction
    corrections: tuple[Correction, ...]
    histories: int  # to keep beyond those asked for, since rescoring changes their order


def rescoring(
    tokens: np.ndarray, owners: np.ndarray, corrections: Sequence[Correction], histories: int
) -> Rescoring:
    """Return a rescoring in the types that the kernels are compiled for."""
    frozen = [Correction(_frozen(old), _frozen(new), float(u)) for old, new, u in corrections]
    padded = (*frozen, *frozen[:1] * (MAX_MODELS - len(frozen)))
    return Rescoring(tokens.astype(np.int32), owners.astype(np.int8), padded, histories)


def ngrams_of(model: Backoff) -> Ngrams:
    return Ngrams(model.size, model.keys, model.costs, model.backoff_costs, model.suffixes)


def _frozen(model: Ngrams) -> Ngrams:
    """Read-only, as stored arrays are, so that one compiled kernel serves both."""
    views = [array.view() for array in model[1:]]
    for view in views:
        view.flags.writeable = False
    return Ngrams(model.size, *views)


@step
def correction(models: Rescoring, states: int, label: int) -> tuple[int, int]:
    """Return what a label costs more under its new model, and both models' next states, packed."""
    token, (old, new, units_per_nat) = (
        models.tokens[label],
        models.corrections[models.owners[label]],
    )
    old_cost, old_state = _follow(old, states >> 32, token)
    new_cost, new_state = _follow(new, states & 0xFFFFFFFF, token)
    extra = IMPOSSIBLE if new_cost > 5 * NEVER else int((new_cost - old_cost) * units_per_nat)
    return extra, STARTS if token == END else old_state << 32 | new_state


@step
def _follow(model: Ngrams, state: int, token: int) -> tuple[float, int]:
    cost, found = 0.0, token + 1
    while state:
        key, low, count = state * model.size + token, 0, len(model.keys)
        while count > 1:
            half = count >> 1
            low += half * (model.keys[low + half] <= key)
            count -= half
        if model.keys[low] == key and token != NO_HISTORY:
            found = low
            break
        cost += model.backoff_costs[state]
        state = int(model.suffixes[state])
    return (cost, 0) if token == NO_HISTORY else (cost + model.costs[found], found)
