"""C ∘ LG: from phones to context-dependent units, across word junctures too.

A state remembers the pending phone and the context class before it, and the pending phone's unit
is chosen when the next is read. Words therefore meet by class (Watanabe et al., figure 3): the
juncture grows with the distinct phones on either side, never with the words. C itself is never
built, since nearly all of it would be unused.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.hmm import Hmm, Place, base_phone, spelled_hmm, spelled_pdfs
from fst_asr.acoustic.units.units import Units
from fst_asr.graph.lexicon_fst import FIRST_PHONE, PAUSE, WORD_END, PlacedPhone
from fst_asr.graph.merging import merge_forks, merge_twins
from fst_asr.graph.tables import Table, final_states, table_of
from fst_asr.runtime.indexing import arcs_of, distinct

START_LABEL = 1  # no unit: it marks the boundary before the first word, or that of a WORD_END
FIRST_UNIT = 2
_BITS = 17  # the width of a phone's or a context class's number in a packed key
_MASK = (1 << _BITS) - 1


class UnitsInContext(NamedTuple):
    """The distinct context-dependent units of a graph, each with one context that it serves."""

    hmms: list[Hmm]
    numbers: np.ndarray  # per unit, its index into `hmms`
    phones: np.ndarray  # indices into `placed`
    lefts: np.ndarray  # the model's context classes
    rights: np.ndarray
    placed: list[PlacedPhone]

    def names(self, units: Units) -> list[str]:
        """Return a name for each unit: the model's name for it, or else `left-phone+right`."""

        def name(left: str, phone: PlacedPhone, right: str) -> str:
            if phone.place == Place.ALONE:
                return str(phone)
            model_name = units.unit_name(left, phone.name, right, phone.place)
            return model_name or f"{left}-{phone}+{right}"

        count = len(units.phones)
        rows = zip(self.lefts % count, self.phones, self.rights % count, strict=True)
        return [name(units.phones[a], self.placed[p], units.phones[b]) for a, p, b in rows]


def add_context(lg: Table, phones: list[PlacedPhone], units: Units) -> tuple[Table, UnitsInContext]:
    """Compose C with LG, and return CLG with the units that its labels stand for.

    The labels of CLG are START_LABEL, the units from FIRST_UNIT, then the disambiguation symbols.
    """
    numbers = {phone: number for number, phone in enumerate(units.phones)}
    silence, no_phone = numbers[units.silence], len(phones)  # nothing is pending at the start
    alone = np.array([phone.place == Place.ALONE for phone in phones] + [True])
    places = np.array([*(phone.place for phone in phones), Place.ALONE])
    bases = np.array([*(numbers.get(base_phone(phone.name), silence) for phone in phones), silence])
    as_left, as_right = units.context_classes(bases, places)
    is_phone = lg.arcs["input"] < FIRST_PHONE + len(phones)
    phone_arcs, disambig_arcs = _ArcSubset(lg, is_phone), _ArcSubset(lg, ~is_phone)

    def entered(pending: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """Return the key (state of LG, pending phone, left context) after each phone arc."""
        read = arcs["input"] - FIRST_PHONE
        left = np.where(alone[read], silence, as_left[pending])
        return _key(arcs["target"], read, left)

    start = _key(np.array([lg.start]), no_phone, silence)
    # What can be pending at each state says what can stand before the phones that leave it.
    pairs = _disambig_closure(
        np.r_[start, entered(np.array(no_phone), phone_arcs.arcs)], disambig_arcs
    )
    owners, arcs = phone_arcs.leaving(pairs >> 2 * _BITS)
    keys = _disambig_closure(
        np.r_[start, entered(pairs[owners] >> _BITS & _MASK, arcs)], disambig_arcs
    )
    states, pending, lefts = keys >> 2 * _BITS, keys >> _BITS & _MASK, keys & _MASK

    owners, arcs = phone_arcs.leaving(states)
    ends = np.flatnonzero(np.isfinite(lg.finals[states]))
    sources = np.r_[owners, ends]
    targets = np.r_[
        keys.searchsorted(entered(pending[owners], arcs)), np.full(len(ends), len(keys))
    ]
    rights = np.r_[as_right[arcs["input"] - FIRST_PHONE], np.full(len(ends), silence)]
    rights[alone[pending[sources]]] = silence
    is_unit = np.array([phone != WORD_END for phone in phones] + [False])
    labels, has_unit = np.full(len(sources), START_LABEL), is_unit[pending[sources]]
    contexts = _key(pending[sources], lefts[sources], rights)[has_unit]
    in_context, labels[has_unit] = _units(contexts, phones, units)

    passing, symbols = disambig_arcs.leaving(states)
    shift = FIRST_UNIT + len(in_context.numbers) - FIRST_PHONE - len(phones)
    table = table_of(
        np.r_[sources, passing],
        np.r_[targets, keys.searchsorted(_keys_at_targets(keys[passing], symbols))],
        np.r_[labels, symbols["input"] + shift],
        np.r_[arcs["cost"], lg.finals[states[ends]], symbols["cost"]],
        final_states(len(keys) + 1, len(keys)),
        int(keys.searchsorted(start[0])),
    )
    # Forks are merged twice for one-phone words, whose disambiguation symbol precedes their unit.
    return merge_twins(merge_forks(merge_forks(merge_twins(table)))), in_context


class _ArcSubset:
    """A subset of a table's arcs, indexed by source state."""

    def __init__(self, table: Table, chosen: np.ndarray) -> None:
        self.arcs = table.arcs[chosen]
        self._bounds = table._replace(sources=table.sources[chosen]).first_arcs

    def leaving(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the arcs that leave these states, as (index into `states`, arc) arrays."""
        owners, indices = arcs_of(self._bounds[states], self._bounds[states + 1])
        return owners, self.arcs[indices]


def _key(high: np.ndarray, middle: np.ndarray | int, low: np.ndarray | int) -> np.ndarray:
    """Pack three numbers into one integer key, which sorts as the triple does."""
    return (high.astype(np.int64) << _BITS | middle) << _BITS | low


def _keys_at_targets(keys: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Return the keys with each one's state of LG replaced by its arc's target."""
    return _key(arcs["target"], 0, 0) | keys & (1 << 2 * _BITS) - 1


def _disambig_closure(keys: np.ndarray, disambig_arcs: _ArcSubset) -> np.ndarray:
    """Return the keys and all that disambiguation symbols lead to from them, sorted and distinct."""
    known = newest = distinct(keys)
    while len(newest):
        owners, arcs = disambig_arcs.leaving(newest >> 2 * _BITS)
        reached = distinct(_keys_at_targets(newest[owners], arcs))
        places = known.searchsorted(reached)
        is_new = known.take(places, mode="clip") != reached
        known = np.insert(known, places[is_new], newest := reached[is_new])
    return known


def _units(
    contexts: np.ndarray, phones: list[PlacedPhone], units: Units
) -> tuple[UnitsInContext, np.ndarray]:
    """Return the distinct units of the keys (phone, left, right), and the label of each key."""
    contexts, places = np.unique(contexts, return_inverse=True)
    centres, lefts, rights = contexts >> 2 * _BITS, contexts >> _BITS & _MASK, contexts & _MASK
    numbers = {phone: number for number, phone in enumerate(units.phones)}
    silent = PAUSE, WORD_END
    bases = [numbers[units.silence if p in silent else base_phone(p.name)] for p in phones]
    rows = np.c_[
        lefts, np.take(bases, centres), rights, np.take([p.place for p in phones], centres)
    ]
    hmms, hmm_numbers = units.hmms(rows)
    for number, (name, _) in enumerate(phones):
        if pdfs := spelled_pdfs(name):
            hmm_numbers[centres == number] = len(hmms)
            hmms.append(spelled_hmm(pdfs))
    _, firsts, labels = np.unique(
        _key(hmm_numbers, centres, 0), return_index=True, return_inverse=True
    )
    in_context = UnitsInContext(
        hmms, hmm_numbers[firsts], centres[firsts], lefts[firsts], rights[firsts], phones
    )
    return in_context, FIRST_UNIT + labels[places]
