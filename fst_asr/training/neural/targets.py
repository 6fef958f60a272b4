"""The classes that the network tells apart, which are the model's pdfs but for the pauses."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.units.hmm import Place

_MAX_CONTEXTS = 300_000


class Targets(NamedTuple):
    classes: np.ndarray  # per pdf, the one that stands for it. All silence and noise is one.
    parents: np.ndarray  # per pdf, the class of the same state of its phone without context


def targets_of(model: AcousticModel) -> Targets:
    count, silence = len(model.units.phones), model.units.silence
    shape = count, count, count, Place.ALONE.value
    every = np.arange(np.prod(shape))
    if len(every) > _MAX_CONTEXTS:  # a pdf that is missed is its own parent, which does no harm
        every = np.random.default_rng(0).choice(every, _MAX_CONTEXTS)
    contexts = np.column_stack(np.unravel_index(every, shape))
    hmms, numbers = model.units.hmms(contexts)
    bare = [
        model.units.hmm(silence, phone, silence, Place.ALONE).pdfs for phone in model.units.phones
    ]
    classes, parents = np.arange(model.units.pdf_count), np.arange(model.units.pdf_count)
    for row in np.unique(numbers, return_index=True)[1]:
        pdfs, own = hmms[numbers[row]].pdfs, bare[contexts[row, 1]]
        if len(pdfs) == len(own):
            parents[list(pdfs)] = own
    for pause in model.units.pauses:
        classes[list(bare[model.units.phones.index(pause)])] = model.units.silence_pdfs[0]
    return Targets(classes, classes[parents])
