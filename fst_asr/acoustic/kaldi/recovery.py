"""A lexicon and a context rule, read back out of the HCLr.fst that is all that Vosk's models have.

Each arc that begins a phone names its unit, and so the phone. A path from a phone that begins a
word to one that ends it is a pronunciation of the word label that lies on it, or just after.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.kaldi.transitions import Transitions
from fst_asr.acoustic.units.hmm import Place
from fst_asr.io.openfst import States
from fst_asr.io.storage import require
from fst_asr.runtime.indexing import arcs_of, distinct

_MAX_STEPS = 2000
_MAX_SILENT_ARCS = 6  # in a row
_MAX_PATHS = 60_000_000
_MAX_PAUSE_COST = 5.0
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Arcs(NamedTuple):
    """Without self-loops, by source."""

    bounds: np.ndarray
    units: np.ndarray  # -1 for an arc that begins no phone
    words: np.ndarray
    targets: np.ndarray
    costs: np.ndarray  # without that of leaving a phone, which every frame has

    @classmethod
    def of(cls, fst: States, transitions: Transitions, is_word: np.ndarray) -> "Arcs":
        arcs, sources = fst.arcs, fst.sources
        units = np.r_[transitions.entered, -1].astype(np.int32).take(arcs["input"], mode="clip")
        kept = (units >= 0) | (arcs["target"] != sources)
        words = arcs["output"][kept]
        bounds = sources[kept].searchsorted(np.arange(len(fst.finals) + 1))
        return cls(
            bounds,
            units[kept],
            words * np.r_[is_word, False].take(words, mode="clip"),
            arcs["target"][kept],
            arcs["cost"][kept] - np.log(2, dtype=np.float32) * (units[kept] >= 0),
        )

    def leaving(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each arc that leaves one of the states: that state's place among them, and its own."""
        first, end = self.bounds[states], self.bounds[states + 1]
        require((end - first).sum() <= _MAX_PATHS, "it has too many paths to be a lexicon")
        return arcs_of(first, end)


class Spelled(NamedTuple):
    """Pronunciations of one length."""

    words: np.ndarray
    phones: np.ndarray  # a row for each
    costs: np.ndarray  # as a whole utterance; infinite where that is not known
    ends: np.ndarray  # the states after them


def ending_costs(arcs: Arcs, ends: np.ndarray) -> np.ndarray:
    """From each state, the least cost of reaching one of the `ends` without another phone."""
    silent, costs = np.flatnonzero(arcs.units < 0), ends.copy()
    sources = arcs.bounds.searchsorted(silent, "right") - 1
    for _ in range(_MAX_SILENT_ARCS):
        np.minimum.at(costs, sources, arcs.costs[silent] + costs[arcs.targets[silent]])
    return costs


def pause_cost_in(
    arcs: Arcs, ending: np.ndarray, states: np.ndarray, transitions: Transitions, silence: int
) -> float:
    """What a pause after these states usually costs. Some models make pauses rare."""
    pauses = np.flatnonzero((arcs.units >= 0) & (transitions.phones[arcs.units] == silence))
    paused = np.full_like(ending, np.inf)
    sources = arcs.bounds.searchsorted(pauses, "right") - 1
    np.minimum.at(paused, sources, arcs.costs[pauses] + ending[arcs.targets[pauses]])
    paused, plain = ending_costs(arcs, paused)[states], ending[states]
    known = np.isfinite(paused + plain)
    cost = np.median(paused[known] - plain[known]) if known.any() else 0.0
    return float(np.clip(cost, 0, _MAX_PAUSE_COST))


def contexts_in(arcs: Arcs, transitions: Transitions) -> np.ndarray:
    """The distinct rows (left phone, right phone, unit). Right is 0 if it never changes the unit."""
    size, phones = transitions.phone_count, transitions.phones
    spoken = arcs.units >= 0

    def followed(states: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each mark with each arc that begins the next phone after its state."""
        found, keys = [], states.astype(np.int64) << 36 | marks
        for _ in range(_MAX_STEPS):
            keys = distinct(keys)
            owners, own = arcs.leaving(keys >> 36)
            marks, goes_on = keys[owners] & (1 << 36) - 1, ~spoken[own]
            found.append((marks[~goes_on], own[~goes_on]))
            keys = arcs.targets[own[goes_on]].astype(np.int64) << 36 | marks[goes_on]
            if not len(keys):
                return np.concatenate([m for m, _ in found]), np.concatenate([a for _, a in found])
        raise ValueError("it has a loop with no phone")

    lefts, own = followed(arcs.targets[spoken], phones[arcs.units[spoken]])
    pairs = arcs.units[own].astype(np.int64) * size + lefts
    units, lefts = np.divmod(distinct(pairs), size)
    if len(distinct(phones[units] * size + lefts)) == len(units):
        return np.c_[lefts, 0 * lefts, units]
    pairs, own = followed(arcs.targets[own], pairs)
    pairs, rights = np.divmod(distinct(pairs * size + phones[arcs.units[own]]), size)
    return np.c_[pairs % size, rights, pairs // size]


def pronunciations_in(
    arcs: Arcs, start: int, transitions: Transitions, places: np.ndarray, ending: np.ndarray
) -> list[Spelled]:
    """`places` are those of the phones, and `ending` has the `ending_costs`.

    All paths advance together. A path has its state, the word and perhaps the next whose labels it
    has passed, and its phones so far as a node in a trie. Between words, paths that meet are one.
    Only the first word of a path that begins with no pause keeps count of its cost.
    """
    phones = np.r_[transitions.phones, 0]
    ends, outside = np.isin(places, (Place.END, Place.SINGLE)), places == Place.ALONE
    state, word, later, node = np.array([[start], [0], [0], [0]])
    spelling: np.ndarray = np.zeros(1, np.uint64)  # a hash of the phones
    is_over: np.ndarray = np.zeros(1, bool)
    parents, letters, size = [np.zeros(1, int)], [np.zeros(1, int)], 1
    found, met = [np.zeros((4, 0), int)], np.array([np.iinfo(np.int64).max])
    spent: np.ndarray = np.zeros(1, np.float32)
    totals = [np.zeros(0, np.float32)]
    for _ in range(_MAX_STEPS):
        if not len(state):
            trie = np.concatenate(parents), np.concatenate(letters)
            return _spelled_out(np.concatenate(found, axis=1), np.concatenate(totals), *trie)
        owners, own = arcs.leaving(state)
        phone, label = phones[arcs.units[own]], arcs.words[own]
        kept = ~(is_over[owners] & (phone > 0))  # a word with no label of ours, such as #0's
        owners, own, phone, label = owners[kept], own[kept], phone[kept], label[kept]
        state, word, later, node = arcs.targets[own], word[owners], later[owners], node[owners]
        word, later = np.where(word, word, label), np.where(word, np.maximum(later, label), 0)
        adds = ~outside[phone]
        counts = adds | ((phone == 0) & ((node > 0) | (len(totals) <= _MAX_SILENT_ARCS)))
        spent = np.where(counts, spent[owners] + arcs.costs[own], np.inf)
        spelling = np.where(
            adds, (spelling[owners] + phone.astype(np.uint64)) * _MIX, spelling[owners]
        )
        is_over = is_over[owners] | ends[phone]
        _, firsts, numbers = np.unique(spelling[adds], return_index=True, return_inverse=True)
        parents.append(node[adds][firsts])
        letters.append(phone[adds][firsts])
        node[adds], size = size + numbers, size + len(firsts)

        done = is_over & (word > 0)
        ended, total = np.flatnonzero(done), spent[done] + ending[state[done]]
        firsts = _first_of_each(spelling[ended], word[ended], np.isfinite(total))
        found.append(np.stack([a[ended[firsts]] for a in (word, node, spelling.view(int), state)]))
        totals.append(total[firsts])
        spent[done] = np.inf
        word[done], later[done], node[done], spelling[done], is_over[done] = (
            later[done],
            0,
            0,
            0,
            False,
        )
        keys = state.astype(np.int64) << 32 | word
        going = _first_of_each(spelling, keys, 2 * later + np.isfinite(spent))
        is_between = (node[going] == 0) & ~np.isfinite(spent[going])
        between = going[is_between]
        between = between[np.argsort(keys[between])]
        at = met.searchsorted(keys[between])
        is_new = met[at] != keys[between]
        met = np.insert(met, at[is_new], keys[between[is_new]])
        going = np.r_[going[~is_between], between[is_new]]
        state, word, later, node, spelling, is_over, spent = (
            a[going] for a in (state, word, later, node, spelling, is_over, spent)
        )
    raise ValueError("a word has no end")


def _spelled_out(
    found: np.ndarray, costs: np.ndarray, parents: np.ndarray, letters: np.ndarray
) -> list[Spelled]:
    order = np.argsort(costs)
    order = order[_first_of_each(found[2, order].view(np.uint64), found[0, order])]
    nodes, rows, lengths = found[1, order], np.zeros((len(order), 0), np.int16), []
    while len(order):
        rows, nodes = np.c_[letters[nodes].astype(np.int16), rows], parents[nodes]
        whole = order[nodes == 0]
        lengths.append(Spelled(found[0, whole], rows[nodes == 0], costs[whole], found[3, whole]))
        order, rows, nodes = order[nodes > 0], rows[nodes > 0], nodes[nodes > 0]
    return lengths


def _first_of_each(hashes: np.ndarray, *others: np.ndarray) -> np.ndarray:
    for other in others:
        hashes = (hashes ^ hashes >> np.uint64(29)) * _MIX + other.astype(np.uint64)
    return np.unique(hashes, return_index=True)[1]
