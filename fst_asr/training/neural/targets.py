"""The classes that the network tells apart, which are the model's pdfs but for the pauses."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.units.hmm import Place

_MAX_CONTEXTS = 300_000


class Targets(NamedTuple):
    """The network's training targets for each pdf: its class, and its monophone's class."""

    classes: np.ndarray  # per pdf, the one that stands for it. All silence and noise is one.
    parents: np.ndarray  # per pdf, the class of the same state of its monophone


def targets_of(model: AcousticModel) -> Targets:
    """Return the class and the monophone parent of each of a model's pdfs."""
    count = len(model.units.phones)
    shape = count, count, count, Place.ALONE.value
    flat_contexts = np.arange(np.prod(shape))
    if (
        len(flat_contexts) > _MAX_CONTEXTS
    ):  # a pdf that is missed is its own parent, which does no harm
        flat_contexts = np.random.default_rng(0).choice(flat_contexts, _MAX_CONTEXTS)
    contexts = np.column_stack(np.unravel_index(flat_contexts, shape))
    hmms, numbers = model.units.hmms(contexts)
    monophones = [model.units.monophone(phone).pdfs for phone in model.units.phones]
    classes, parents = np.arange(model.units.pdf_count), np.arange(model.units.pdf_count)
    for row in np.unique(numbers, return_index=True)[1]:
        pdfs, monophone_pdfs = hmms[numbers[row]].pdfs, monophones[contexts[row, 1]]
        if len(pdfs) == len(monophone_pdfs):
            parents[list(pdfs)] = monophone_pdfs
    for pause in model.units.pauses:
        classes[list(monophones[model.units.phones.index(pause)])] = model.units.silence_pdfs[0]
    return Targets(classes, classes[parents])
