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

_MAX_STEPS = 2000  # arcs along one path, after which the graph is taken to be no lexicon
_MAX_EPSILON_ARCS = 6  # in a row; here an epsilon arc is any that begins no phone
_MAX_PATHS = 60_000_000  # followed at once, which bounds the memory
_MAX_PAUSE_COST = 5.0  # nats
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 divided by the golden ratio
_HASH_SHIFT = np.uint64(29)  # bits by which a hash is folded onto itself before it is multiplied
_MARK_BITS = 36  # the low bits of a key, which hold a context; a state is in the bits above


class Arcs(NamedTuple):
    """The arcs of HCLr.fst without its self-loops, as arrays sorted by source state.

    A unit is a phone with its two pdfs, as in `Transitions`.
    """

    bounds: np.ndarray  # the arcs of state s are those from bounds[s] up to bounds[s + 1]
    units: np.ndarray  # -1 for an arc that begins no phone
    words: np.ndarray
    targets: np.ndarray
    costs: np.ndarray  # without the log(2) of leaving a phone, which every frame has

    @classmethod
    def of(cls, fst: States, transitions: Transitions, is_word: np.ndarray) -> "Arcs":
        """Collect an FST's arcs. An output label that `is_word` does not mark becomes epsilon."""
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
        """Return the arcs that leave these states, as (source index in `states`, arc index)."""
        first, end = self.bounds[states], self.bounds[states + 1]
        require((end - first).sum() <= _MAX_PATHS, "it has too many paths to be a lexicon")
        return arcs_of(first, end)


class Pronunciations(NamedTuple):
    """Pronunciations that all have the same number of phones, as parallel arrays."""

    words: np.ndarray
    phones: np.ndarray  # a row of Kaldi's phone ids for each
    costs: np.ndarray  # as a whole utterance; infinite where that is not known
    ends: np.ndarray  # the states after them


def ending_costs(arcs: Arcs, ends: np.ndarray) -> np.ndarray:
    """Return each state's least cost of reaching a final state without beginning another phone.

    `ends` has the final cost of each state.
    """
    epsilons, costs = np.flatnonzero(arcs.units < 0), ends.copy()
    sources = arcs.bounds.searchsorted(epsilons, "right") - 1
    for _ in range(_MAX_EPSILON_ARCS):
        np.minimum.at(costs, sources, arcs.costs[epsilons] + costs[arcs.targets[epsilons]])
    return costs


def pause_cost_in(
    arcs: Arcs, ending: np.ndarray, states: np.ndarray, transitions: Transitions, silence: int
) -> float:
    """Return the median extra cost of a pause after these states. Some models make pauses rare."""
    pauses = np.flatnonzero((arcs.units >= 0) & (transitions.phones[arcs.units] == silence))
    with_pause = np.full_like(ending, np.inf)
    sources = arcs.bounds.searchsorted(pauses, "right") - 1
    np.minimum.at(with_pause, sources, arcs.costs[pauses] + ending[arcs.targets[pauses]])
    with_pause, without_pause = ending_costs(arcs, with_pause)[states], ending[states]
    known = np.isfinite(with_pause + without_pause)
    cost = np.median(with_pause[known] - without_pause[known]) if known.any() else 0.0
    return float(np.clip(cost, 0, _MAX_PAUSE_COST))


def contexts_in(arcs: Arcs, transitions: Transitions) -> np.ndarray:
    """Return the distinct contexts in the graph, as rows of (left phone, right phone, unit).

    The right phone is 0 throughout if it never changes the unit.
    """
    phone_count, phones = transitions.phone_count, transitions.phones
    begins_phone = arcs.units >= 0

    def next_phone_arcs(states: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Follow epsilon arcs from each state to the arcs that begin a phone.

        Each state has a mark, which encodes its context. Returns the marks and the arcs, paired.
        """
        found, keys = [], states.astype(np.int64) << _MARK_BITS | marks
        for _ in range(_MAX_STEPS):
            keys = distinct(keys)
            sources, arc_ids = arcs.leaving(keys >> _MARK_BITS)
            marks, is_epsilon = keys[sources] & (1 << _MARK_BITS) - 1, ~begins_phone[arc_ids]
            found.append((marks[~is_epsilon], arc_ids[~is_epsilon]))
            keys = (
                arcs.targets[arc_ids[is_epsilon]].astype(np.int64) << _MARK_BITS | marks[is_epsilon]
            )
            if not len(keys):
                return np.concatenate([m for m, _ in found]), np.concatenate([a for _, a in found])
        raise ValueError("it has a loop with no phone")

    lefts, arc_ids = next_phone_arcs(arcs.targets[begins_phone], phones[arcs.units[begins_phone]])
    pairs = arcs.units[arc_ids].astype(np.int64) * phone_count + lefts
    units, lefts = np.divmod(distinct(pairs), phone_count)
    if len(distinct(phones[units] * phone_count + lefts)) == len(units):
        return np.c_[lefts, 0 * lefts, units]
    pairs, arc_ids = next_phone_arcs(arcs.targets[arc_ids], pairs)
    pairs, rights = np.divmod(
        distinct(pairs * phone_count + phones[arcs.units[arc_ids]]), phone_count
    )
    return np.c_[pairs % phone_count, rights, pairs // phone_count]


def pronunciations_in(
    arcs: Arcs, start: int, transitions: Transitions, places: np.ndarray, ending: np.ndarray
) -> list[Pronunciations]:
    """Find every word's pronunciations by a breadth-first search, and group them by length.

    `places` has the word position of each phone, and `ending` has the `ending_costs`.

    All paths advance together. A path has its state, the word and perhaps the next word whose
    labels it has passed, and its phones so far as a node in a trie. Between words, paths that meet
    are merged. Only the first word of a path that begins with no pause keeps count of its cost.
    """
    phones = np.r_[transitions.phones, 0]
    ends, outside = np.isin(places, (Place.END, Place.SINGLE)), places == Place.ALONE
    state, word, next_word, node = np.array([[start], [0], [0], [0]])
    phone_hash: np.ndarray = np.zeros(1, np.uint64)  # a hash of the phones
    has_ended: np.ndarray = np.zeros(1, bool)
    parents, node_phones, node_count = [np.zeros(1, int)], [np.zeros(1, int)], 1
    found, visited = [np.zeros((4, 0), int)], np.array([np.iinfo(np.int64).max])
    cost: np.ndarray = np.zeros(1, np.float32)
    totals = [np.zeros(0, np.float32)]
    for _ in range(_MAX_STEPS):
        if not len(state):
            trie = np.concatenate(parents), np.concatenate(node_phones)
            return _trace_back(np.concatenate(found, axis=1), np.concatenate(totals), *trie)
        paths, arc_ids = arcs.leaving(state)
        phone, label = phones[arcs.units[arc_ids]], arcs.words[arc_ids]
        kept = ~(has_ended[paths] & (phone > 0))  # a word with no label of ours, such as #0's
        paths, arc_ids, phone, label = paths[kept], arc_ids[kept], phone[kept], label[kept]
        state, word, next_word, node = (
            arcs.targets[arc_ids],
            word[paths],
            next_word[paths],
            node[paths],
        )
        word, next_word = (
            np.where(word, word, label),
            np.where(word, np.maximum(next_word, label), 0),
        )
        in_word = ~outside[phone]
        keeps_cost = in_word | ((phone == 0) & ((node > 0) | (len(totals) <= _MAX_EPSILON_ARCS)))
        cost = np.where(keeps_cost, cost[paths] + arcs.costs[arc_ids], np.inf)
        phone_hash = np.where(
            in_word,
            (phone_hash[paths] + phone.astype(np.uint64)) * _HASH_MULTIPLIER,
            phone_hash[paths],
        )
        has_ended = has_ended[paths] | ends[phone]
        _, firsts, numbers = np.unique(phone_hash[in_word], return_index=True, return_inverse=True)
        parents.append(node[in_word][firsts])
        node_phones.append(phone[in_word][firsts])
        node[in_word], node_count = node_count + numbers, node_count + len(firsts)

        done = has_ended & (word > 0)
        ended, total = np.flatnonzero(done), cost[done] + ending[state[done]]
        firsts = _first_of_each(phone_hash[ended], word[ended], np.isfinite(total))
        found.append(
            np.stack([a[ended[firsts]] for a in (word, node, phone_hash.view(int), state)])
        )
        totals.append(total[firsts])
        cost[done] = np.inf
        word[done], next_word[done], node[done], phone_hash[done], has_ended[done] = (
            next_word[done],
            0,
            0,
            0,
            False,
        )
        keys = state.astype(np.int64) << 32 | word
        active = _first_of_each(phone_hash, keys, 2 * next_word + np.isfinite(cost))
        is_between = (node[active] == 0) & ~np.isfinite(cost[active])
        between = active[is_between]
        between = between[np.argsort(keys[between])]
        at = visited.searchsorted(keys[between])
        is_new = visited[at] != keys[between]
        visited = np.insert(visited, at[is_new], keys[between[is_new]])
        active = np.r_[active[~is_between], between[is_new]]
        state, word, next_word, node, phone_hash, has_ended, cost = (
            a[active] for a in (state, word, next_word, node, phone_hash, has_ended, cost)
        )
    raise ValueError("a word has no end")


def _trace_back(
    found: np.ndarray, costs: np.ndarray, parents: np.ndarray, node_phones: np.ndarray
) -> list[Pronunciations]:
    """Read the pronunciations out of the trie, keeping the cheapest of any duplicates.

    The rows of `found` are the word, the last trie node, the hash of the phones and the end state.
    """
    order = np.argsort(costs)
    order = order[_first_of_each(found[2, order].view(np.uint64), found[0, order])]
    nodes, rows, by_length = found[1, order], np.zeros((len(order), 0), np.int16), []
    while len(order):
        rows, nodes = np.c_[node_phones[nodes].astype(np.int16), rows], parents[nodes]
        complete = order[nodes == 0]
        by_length.append(
            Pronunciations(
                found[0, complete], rows[nodes == 0], costs[complete], found[3, complete]
            )
        )
        order, rows, nodes = order[nodes > 0], rows[nodes > 0], nodes[nodes > 0]
    return by_length


def _first_of_each(hashes: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Return the index of the first of each distinct combination of values, compared by hash."""
    for other in others:
        hashes = (hashes ^ hashes >> _HASH_SHIFT) * _HASH_MULTIPLIER + other.astype(np.uint64)
    return np.unique(hashes, return_index=True)[1]
