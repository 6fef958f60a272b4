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
from fst_asr.graph.tables import Table, final_states, make_table
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.runtime.indexing import arcs_of

FIRST_PHONE = 1


class PlacedPhone(NamedTuple):
    name: str
    place: Place

    def __str__(self) -> str:
        return self.name if self.place == Place.ALONE else f"{self.name}_{self.place.name[0]}"


PAUSE = PlacedPhone("<pause>", Place.ALONE)


class Spellings(NamedTuple):
    """The ways to say each word, with their costs on the scale of G."""

    first_ways: np.ndarray  # per word; one more entry closes the last
    costs: np.ndarray
    first_phones: np.ndarray  # per way
    numbers: np.ndarray  # of all ways' phones, end to end
    phones: list[PlacedPhone]

    @property
    def arc_counts(self) -> np.ndarray:
        """Per word, its arcs in L."""
        return np.diff(self.first_phones[self.first_ways] + self.first_ways)


def placed(phones: Sequence[str]) -> tuple[PlacedPhone, ...]:
    """The phones of a word, each with its place in it."""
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
    """Garbage is any one phone. One more word, with no phones, stands for EPSILON."""
    garbage = [Pronunciation((phone,)) for phone in units.free_phones]
    by_word = [garbage if word == GARBAGE else pronunciations[word] for word in words]
    ways = [*itertools.chain(*by_word), Pronunciation(())]
    counts = np.array([*map(len, by_word), 1])
    lengths = np.array([len(way.phones) for way in ways])
    is_garbage = np.repeat([*(word == GARBAGE for word in words), False], counts)
    extras = np.where(is_garbage, weights.garbage_cost, weights.word_cost) * (lengths > 0)
    costs = np.array([way.cost for way in ways]) + extras / weights.language_scale

    spelled = [phone for way in ways for phone in way.phones]
    names = sorted({*spelled, PAUSE.name})
    by_name = {name: number for number, name in enumerate(names)}
    first_phones = np.r_[0, np.cumsum(lengths)]
    places = np.zeros(len(spelled), int)
    places[first_phones[:-1][lengths > 0]] += Place.BEGIN
    places[first_phones[1:][lengths > 0] - 1] += Place.END  # both make SINGLE
    places[np.repeat(is_garbage, lengths)] = Place.ALONE
    keys = np.array([*map(by_name.get, spelled), by_name[PAUSE.name]]) * len(Place)
    keys, numbers = np.unique(keys + np.r_[places, PAUSE.place], return_inverse=True)
    phones = [PlacedPhone(names[key // len(Place)], Place(key % len(Place))) for key in keys]
    return Spellings(np.r_[0, np.cumsum(counts)], costs, first_phones, numbers[:-1], phones)


def lexicon_fst(spellings: Spellings, words: np.ndarray, weights: Weights) -> Table:
    """`words` has the word of each label of G. The input labels are the phones from FIRST_PHONE,
    then a disambiguation symbol for each label of G."""
    first_ways, first_phones = spellings.first_ways, spellings.first_phones
    words = words % (len(first_ways) - 1)  # which makes EPSILON the last
    label, ways = arcs_of(first_ways[words], first_ways[words + 1])
    way, places = arcs_of(first_phones[ways], first_phones[ways + 1] + 1)
    opens, closes = places == first_phones[ways][way], places == first_phones[ways + 1][way]
    targets = np.cumsum(~closes) * ~closes
    disambigs = len(spellings.phones) + label[way]
    inputs = FIRST_PHONE + np.where(closes, disambigs, np.r_[spellings.numbers, 0][places])
    outputs, costs = opens * (label[way] + 1), opens * spellings.costs[ways][way]
    rows = np.c_[np.r_[0, targets][:-1], targets, inputs, outputs, costs]
    pause_label = FIRST_PHONE + spellings.phones.index(PAUSE)
    pause = (0, 0, pause_label, 0, weights.pause_cost / weights.language_scale)
    return make_table(np.r_[[pause], rows], final_states(targets.max(initial=0) + 1, 0))
