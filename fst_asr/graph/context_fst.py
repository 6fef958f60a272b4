"""C ∘ LG: from phones to context-dependent units, across word junctures too.

A state remembers the pending phone and the context class before it, and the pending phone's unit
is chosen when the next is read. Words therefore meet by class (Watanabe et al., figure 3): the
juncture grows with the distinct phones on either side, never with the words. C itself is never
built, since nearly all of it would be unused.

A part that is joined to others does not know the phones beyond its ends. So it leaves by a port for
each class of the next phone, and is entered by one for each pair of classes. After an entry nothing
is pending, and the state remembers instead the class that the next phone must have.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.hmm import Hmm, Place, base_phone, spelled_hmm, spelled_pdfs
from fst_asr.acoustic.units.units import Units
from fst_asr.graph.junctures import Junctures, Neighbours, junctures_of
from fst_asr.graph.lexicon_fst import FIRST_PHONE, PAUSE, WORD_END, PlacedPhone
from fst_asr.graph.merging import merge_forks, merge_twins, without_null_arcs
from fst_asr.graph.tables import Table, final_states, table_of
from fst_asr.runtime.indexing import arcs_of, distinct

_NO_UNIT = 0
START_LABEL = 1  # no unit: it marks the boundary before the first word, or that of a WORD_END
FIRST_UNIT = 2
_BITS = 17  # the width of a phone's or a context class's number in a packed key
_MASK = (1 << _BITS) - 1
_ENTRY_COST = 1e6  # so that the start's arcs to entry ports come last, and can be cut off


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


class Joins(NamedTuple):
    """Where LG is joined to other parts."""

    label_count: int  # of G
    sites: np.ndarray  # per arc of LG, the site from 1 on at which it calls another part, or 0
    is_called: bool  # then its start and its final states are site 0
    neighbours: Neighbours | None = None  # of site 0, if not all can be


def add_context(
    lg: Table, phones: list[PlacedPhone], units: Units, joins: Joins | None = None
) -> tuple[Table, UnitsInContext, np.ndarray]:
    """Compose C with LG. Return CLG, the units that its labels stand for, and the ports in use.

    The labels of CLG are START_LABEL, the units from FIRST_UNIT, the disambiguation symbols, and
    then one for each of those ports. Entry ports are numbered after all exit ports.
    """
    composer = _Composer(lg, phones, units, joins or Joins(0, np.zeros(len(lg.arcs), int), False))
    table, in_context, ports = composer.compose()
    table = without_null_arcs(table) if joins else table  # which follow its entries
    # Forks are merged twice for one-phone words, whose disambiguation symbol precedes their unit.
    return merge_twins(merge_forks(merge_forks(merge_twins(table)))), in_context, ports


class _Moves(NamedTuple):
    """Arcs of CLG on which the pending phone's right context becomes known."""

    sources: np.ndarray
    targets: np.ndarray
    rights: np.ndarray
    costs: np.ndarray


class _Composer:
    """A state of CLG is a key: a state of LG, what is pending, and the left context class.

    What is pending is a phone, or `_start` for nothing, or from `_returned` on the place of a right
    context class among the junctures': first for returns from a call, then for the part's start.
    """

    def __init__(self, lg: Table, phones: list[PlacedPhone], units: Units, joins: Joins) -> None:
        self._lg, self._phones, self._units, self._joins = lg, phones, units, joins
        numbers = {phone: number for number, phone in enumerate(units.phones)}
        self._silence = silence = numbers[units.silence]
        self._junctures: Junctures = junctures_of(units)
        self._start, self._returned = len(phones), len(phones) + 1
        self._called = self._returned + self._junctures.any_right + 1
        self._alone = np.array([phone.place == Place.ALONE for phone in phones] + [True])
        places = np.array([*(phone.place for phone in phones), Place.ALONE])
        bases = np.array([*(numbers.get(base_phone(p.name), silence) for p in phones), silence])
        self._as_left, self._as_right = units.context_classes(bases, places)
        is_phone, is_call = lg.arcs["input"] < FIRST_PHONE + len(phones), joins.sites > 0
        self._phone_arcs = _ArcSubset(lg, is_phone)
        self._disambig_arcs = _ArcSubset(lg, ~(is_phone | is_call))
        self._calls = _ArcSubset(lg.changed(input=joins.sites), is_call)  # by site, not by label

    def compose(self) -> tuple[Table, UnitsInContext, np.ndarray]:
        """Return CLG before its states are merged, its units and its ports."""
        lg, junctures = self._lg, self._junctures
        start = _key(np.array([lg.start]), self._start, self._silence)
        entries, entry_keys = self._entries()
        seeds = entry_keys if self._joins.is_called else np.r_[start, entry_keys]
        # What can be pending at each state says what can stand before the phones that leave it.
        after_any = self._entered(start, self._phone_arcs.arcs)
        pairs = _disambig_closure(np.r_[seeds, after_any], self._disambig_arcs)
        owners, arcs = self._phones_after(pairs)
        keys = _disambig_closure(
            np.r_[seeds, self._entered(pairs[owners], arcs)], self._disambig_arcs
        )
        final, sink, first_exit = len(keys), len(keys) + 1, len(keys) + 3
        first = sink + 1 if self._joins.is_called else int(keys.searchsorted(start[0]))

        owners, arcs = self._phones_after(keys)
        targets = keys.searchsorted(self._entered(keys[owners], arcs))
        reading = _Moves(owners, targets, self._as_right[arcs["input"] - FIRST_PHONE], arcs["cost"])
        leaving = self._exits(keys)
        exits, places = np.unique(leaving.targets, return_inverse=True)
        all_moves = (
            reading,
            self._endings(keys, final),
            leaving._replace(targets=first_exit + places),
        )
        moves = _Moves(*map(np.concatenate, zip(*all_moves, strict=True)))
        in_context, labels = self._labels(keys[moves.sources], moves.rights)

        passing, symbols = self._disambig_arcs.leaving(keys >> 2 * _BITS)
        passed = keys.searchsorted(_keys_at_targets(keys[passing], symbols))
        first_disambig = FIRST_UNIT + len(in_context.numbers)
        disambigs = symbols["input"] - FIRST_PHONE - len(self._phones) + first_disambig
        ports = np.r_[exits, entries + junctures.size * (1 + self._joins.sites.max(initial=0))]
        table = table_of(
            np.r_[moves.sources, passing, first_exit + np.arange(len(exits)), 0 * entries + first],
            np.r_[moves.targets, passed, 0 * exits + sink, keys.searchsorted(entry_keys)],
            np.r_[
                labels, disambigs, first_disambig + self._joins.label_count + np.arange(len(ports))
            ],
            np.r_[moves.costs, symbols["cost"], 0 * exits, 0 * entries + _ENTRY_COST],
            final_states(first_exit + len(exits) if len(ports) else sink, final),
            first,
        )
        return table, in_context, ports

    def _left_of_next(self, keys: np.ndarray) -> np.ndarray:
        """Return the left context class of the phone that is read next in these states."""
        pending = keys >> _BITS & _MASK
        return np.where(
            pending > self._start, keys & _MASK, self._as_left.take(pending, mode="clip")
        )

    def _entered(self, keys: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """Return the key after each phone arc."""
        read = arcs["input"] - FIRST_PHONE
        left = np.where(self._alone[read], self._silence, self._left_of_next(keys))
        return _key(arcs["target"], read, left)

    def _allowed_right(self, keys: np.ndarray) -> np.ndarray:
        """Return the place among the junctures' of the class that each state's next phone must have."""
        bound, any_right = (keys >> _BITS & _MASK) - self._returned, self._junctures.any_right
        return np.where(bound < 0, any_right, bound % (any_right + 1))

    def _may_precede(self, keys: np.ndarray, rights: np.ndarray) -> np.ndarray:
        """Tell whether each state allows a next phone of the class at that place."""
        allowed = self._allowed_right(keys)
        return (allowed == self._junctures.any_right) | (allowed == rights)

    def _phones_after(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the phone arcs that may be taken in these states, as `_ArcSubset.leaving` does.

        A called part does not begin with a pause, which its caller has, so a call takes a word.
        """
        owners, arcs = self._phone_arcs.leaving(keys >> 2 * _BITS)
        if not (self._joins.is_called or len(self._calls.arcs)):
            return owners, arcs
        read, own = arcs["input"] - FIRST_PHONE, keys[owners]
        kept = self._may_precede(own, self._junctures.right_index(self._as_right)[read])
        kept &= (own >> _BITS & _MASK < self._called) | (read != self._phones.index(PAUSE))
        return owners[kept], arcs[kept]

    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the entry ports from which something can follow, and the key that each leads to."""
        lg, junctures, calls = self._lg, self._junctures, self._calls.arcs
        states = np.full(1 + calls["input"].max(initial=0), lg.start)
        states[calls["input"]] = calls["target"]
        sites = np.arange(0 if self._joins.is_called else 1, len(states))
        reached = _disambig_closure(_key(states[sites], 0, sites), self._disambig_arcs)
        at, sites = reached >> 2 * _BITS, reached & _MASK
        follows = np.zeros((len(states), len(junctures.lefts), junctures.any_right + 1), bool)
        owners, arcs = self._phone_arcs.leaving(at)
        rights = junctures.right_index(self._as_right[arcs["input"] - FIRST_PHONE])
        follows[sites[owners], :, rights] = True
        follows[sites[self._calls.leaving(at)[0]]] = True
        at_end = slice(None) if self._joins.is_called else junctures.right_index(self._silence)
        follows[sites[np.isfinite(lg.finals[at]) & (sites > 0)], :, at_end] = True
        is_used, follows[:, :, -1] = follows.any(axis=(1, 2)), False
        follows[:, junctures.left_index(self._as_left[self._start]), -1] = is_used
        if neighbours := self._joins.neighbours:
            follows[0, ~np.isin(np.arange(len(junctures.lefts)), [*neighbours.lefts])] = False
        sites, lefts, rights = follows.nonzero()
        pending = np.where(sites, self._returned, self._called) + rights
        return junctures.port(sites, lefts, rights), _key(
            states[sites], pending, junctures.lefts[lefts]
        )

    def _endings(self, keys: np.ndarray, final: int) -> _Moves:
        """Return the moves that end the utterance, of which a called part has none."""
        costs = self._lg.finals[keys >> 2 * _BITS]
        is_end = self._may_precede(keys, self._junctures.right_index(self._silence))
        ends = np.flatnonzero(is_end & np.isfinite(costs) & (not self._joins.is_called))
        return _Moves(ends, 0 * ends + final, 0 * ends + self._silence, costs[ends])

    def _exits(self, keys: np.ndarray) -> _Moves:
        """Return the moves into calls and out of a called part. Their targets are exit ports."""
        junctures, states = self._junctures, keys >> 2 * _BITS
        callers, calls = self._calls.leaving(states)
        has_spoken = self._joins.is_called & (keys >> _BITS & _MASK < self._called)
        ends = np.flatnonzero(has_spoken & np.isfinite(self._lg.finals[states]))
        sources, sites = np.r_[callers, ends], np.r_[calls["input"], 0 * ends]
        costs = np.r_[calls["cost"], self._lg.finals[states[ends]]]
        # A pending phone leaves for each class after it. All else has one port.
        waits = ~self._alone.take(keys[sources] >> _BITS & _MASK, mode="clip")
        first = np.where(waits, 0, self._allowed_right(keys[sources]))
        own, rights = arcs_of(first, np.where(waits, junctures.any_right, first + 1))
        if neighbours := self._joins.neighbours:
            is_met = (sites[own] > 0) | np.isin(rights, [*neighbours.rights])
            own, rights = own[is_met], rights[is_met]
        lefts = junctures.left_index(self._left_of_next(keys[sources]))
        ports = junctures.port(sites[own], lefts[own], rights)
        return _Moves(sources[own], ports, junctures.rights.take(rights, mode="clip"), costs[own])

    def _labels(self, keys: np.ndarray, rights: np.ndarray) -> tuple[UnitsInContext, np.ndarray]:
        """Return the units, and the label for what is pending in each state before a right context."""
        pending = keys >> _BITS & _MASK
        rights = np.where(self._alone.take(pending, mode="clip"), self._silence, rights)
        is_unit = np.array([phone != WORD_END for phone in self._phones] + [False])
        has_unit = is_unit.take(pending, mode="clip")
        labels = np.where(pending > self._start, _NO_UNIT, START_LABEL)
        contexts = _key(pending, keys & _MASK, rights)[has_unit]
        in_context, labels[has_unit] = _units(contexts, self._phones, self._units)
        return in_context, labels


class _ArcSubset:
    """A subset of a table's arcs, indexed by source state."""

    def __init__(self, table: Table, chosen: np.ndarray) -> None:
        self.arcs = table.arcs.compress(chosen)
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
