"""L: from phones to words, with an optional pause between any two.

Each pronunciation ends in a disambiguation symbol that names its label in G. These
keep homophones and prefixes apart, and they become the search graph's word labels.
Since a word is named only at its end, determinising makes a tree of the words at every state.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.hmm import Place
from fst_asr.acoustic.units.units import Units
from fst_asr.grammar.calls import is_call
from fst_asr.graph.tables import Table, final_states, table_of
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.lm.language_model import UNKNOWN
from fst_asr.runtime.indexing import arcs_of

FIRST_PHONE = 1


class PlacedPhone(NamedTuple):
    """A phone with its position in the word, as in Kaldi's `AH_B`."""

    name: str
    place: Place

    def __str__(self) -> str:
        return self.name if self.place == Place.ALONE else f"{self.name}_{self.place.name[0]}"


PAUSE = PlacedPhone("<pause>", Place.ALONE)
WORD_END = PlacedPhone("<end>", Place.ALONE)  # takes no frame; see `boundaries.py`


class Spellings(NamedTuple):
    """The pronunciations of all words in flat arrays, with their costs on the scale of G."""

    first_variants: np.ndarray  # per word, its first pronunciation; then the total
    costs: np.ndarray
    first_phones: np.ndarray  # per pronunciation, its start in `numbers`; then the total
    numbers: np.ndarray  # all pronunciations end to end, as indices into `phones`
    phones: list[PlacedPhone]

    @property
    def arc_counts(self) -> np.ndarray:
        """The number of arcs that each word has in L."""
        return np.diff(self.first_phones[self.first_variants] + self.first_variants)


def placed(phones: Sequence[str]) -> tuple[PlacedPhone, ...]:
    """Return the phones of a word, each with its position in the word."""
    if len(phones) == 1:
        return (PlacedPhone(phones[0], Place.SINGLE),)
    inner = (PlacedPhone(phone, Place.INTERNAL) for phone in phones[1:-1])
    return PlacedPhone(phones[0], Place.BEGIN), *inner, PlacedPhone(phones[-1], Place.END)


def spell_words(
    words: Sequence[str],
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    units: Units,
    weights: Weights,
) -> Spellings:
    """Gather the pronunciations of these words, and add the word penalty to their costs.

    The garbage word is pronounced as any one phone, and the unknown word as the units say. A call
    to another part has no phones. Two more words follow: FILLER, which is any of the polite words,
    and EPSILON, which has no phones.
    """
    garbage = [Pronunciation((phone,)) for phone in units.free_phones]
    marking = units.open_vocabulary
    unknown = {UNKNOWN: [*map(Pronunciation, marking.pronunciations)]} if marking else {}
    known = {**unknown, **pronunciations, GARBAGE: garbage}
    known |= {word: [Pronunciation(())] for word in words if word not in known and is_call(word)}
    by_word = [*(known[word] for word in words), [*map(Pronunciation, weights.fillers.polite)]]
    variants = [*itertools.chain(*by_word), Pronunciation(())]
    counts = np.array([*map(len, by_word), 1])
    lengths = np.array([len(variant.phones) for variant in variants])
    is_garbage = np.repeat([*(word == GARBAGE for word in words), False, False], counts)
    penalties = np.where(is_garbage, weights.garbage_cost, weights.word_cost) * (lengths > 0)
    costs = np.array([variant.cost for variant in variants]) + penalties / weights.language_scale

    all_phones = [phone for variant in variants for phone in variant.phones]
    between = [PAUSE.name]  # the phones that stand between words
    if marking and weights.unmarked_cost:
        between += filter(None, (WORD_END.name, marking.separator))
    names = sorted({*all_phones, *between})
    by_name = {name: number for number, name in enumerate(names)}
    first_phones = np.r_[0, np.cumsum(lengths)]
    places = np.zeros(len(all_phones), int)
    places[first_phones[:-1][lengths > 0]] += Place.BEGIN
    places[first_phones[1:][lengths > 0] - 1] += Place.END  # both make SINGLE
    places[np.repeat(is_garbage, lengths)] = Place.ALONE
    keys = np.array([*map(by_name.get, all_phones + between)]) * len(Place)
    keys += np.r_[places, [Place.ALONE] * len(between)]
    keys, numbers = np.unique(keys, return_inverse=True)
    phones = [PlacedPhone(names[key // len(Place)], Place(key % len(Place))) for key in keys]
    return Spellings(
        np.r_[0, np.cumsum(counts)], costs, first_phones, numbers[: len(places)], phones
    )


def lexicon_fst(spellings: Spellings, words: np.ndarray, weights: Weights) -> Table:
    """Return the transducer L, given in `words` the word of each label of G.

    The input labels are the phones from FIRST_PHONE, then a disambiguation symbol for each label of
    G.
    """
    first_variants, first_phones = spellings.first_variants, spellings.first_phones
    words = words % (len(first_variants) - 1)  # which puts FILLER and EPSILON last
    label, variants = arcs_of(first_variants[words], first_variants[words + 1])
    variant, places = arcs_of(first_phones[variants], first_phones[variants + 1] + 1)
    opens, closes = (
        places == first_phones[variants][variant],
        places == first_phones[variants + 1][variant],
    )
    targets = np.cumsum(~closes) * ~closes
    disambigs = len(spellings.phones) + label[variant]
    inputs = FIRST_PHONE + np.where(closes, disambigs, np.r_[spellings.numbers, 0][places])
    outputs, costs = opens * (label[variant] + 1), opens * spellings.costs[variants][variant]
    columns = np.r_[0, targets][:-1], targets, inputs, costs, outputs
    pause_label = FIRST_PHONE + spellings.phones.index(PAUSE)
    pause = 0, 0, pause_label, weights.pause_cost / weights.language_scale, 0
    sources, targets, inputs, costs, outputs = (
        np.r_[a, b] for a, b in zip(pause, columns, strict=True)
    )
    return table_of(sources, targets, inputs, costs, final_states(targets.max() + 1, 0), 0, outputs)
