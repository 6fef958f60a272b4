"""Bundle search (Watanabe et al., 2.4): a word is matched once, for all the places where it stands.

The search graph has each word once. A token's low half then points to a list of places: states of
the true network, each with a token of its own, whose cost is the paper's difference from the best.
Within a word the list rides along untouched. At its end each place moves over its own arc for that
word, which is T2* = T1* + delta. Where words meet, lists are merged.

A list is a row with its length, and then its places in order. It is never changed.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.runtime.indexing import arcs_of
from fst_asr.runtime.jit import step
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL
from fst_asr.search.backpointers import BACKPOINTER_MASK, DEAD, EMPTY, recombine, write_backpointer

START_STATE = 1
END_WORD = -1  # on the arcs that end a sentence
MAX_PLACES = 1024  # in a list that a word's end makes
USED, BEAM, WIDEST_BEAM, LOST = range(4)  # entries of `counters`
_ROWS_PER_TOKEN = 5
_HIGH = ~BACKPOINTER_MASK


class TrueNetwork(NamedTuple):
    """Arcs sorted by state and word. A cost is what the search graph does not already charge."""

    first_arcs: np.ndarray
    words: np.ndarray
    costs: np.ndarray
    targets: np.ndarray


class Places(NamedTuple):
    network: TrueNetwork
    junctures: np.ndarray  # per node of the search graph: whether several lead to it
    states: np.ndarray
    tokens: np.ndarray
    counters: np.ndarray

    def compacted(self, carriers: np.ndarray, room: int) -> "Places":
        """With only the lists of these tokens, which are changed to point into it."""
        heads, own = np.unique(carriers & BACKPOINTER_MASK, return_inverse=True)
        sizes = self.states[heads] + 1
        rows = arcs_of(heads, heads + sizes)[1]
        carriers[:] = carriers & _HIGH | (np.cumsum(sizes) - sizes)[own]
        kept, found = (self.states[rows], self.tokens[rows]), self
        if (room := max(room, 8 * len(rows))) > len(self.states):
            found = self._replace(states=np.empty(room, np.int32), tokens=np.empty(room, np.int64))
        found.states[: len(rows)], found.tokens[: len(rows)] = kept
        found.counters[USED] = len(rows)
        return found

    def best_of(self, carrier: int) -> int:
        """The token of its best place."""
        head = carrier & BACKPOINTER_MASK
        return (carrier & _HIGH) + int(self.tokens[head + 1 :][: self.states[head]].min())


@step
def is_full(places: Places) -> bool:
    """The other half is in reserve for one frame."""
    return places.counters[USED] > len(places.states) // 2


@step
def adjust_beam(places: Places, written: int, max_active: int) -> None:
    """After a frame that has written so many rows: keep that number, and so the time, in bounds."""
    beam, widest = places.counters[BEAM], places.counters[WIDEST_BEAM]
    is_too_many = written > _ROWS_PER_TOKEN * max_active
    places.counters[BEAM] = beam - beam // 8 if is_too_many else min(beam + beam // 32 + 1, widest)


@step
def meet(
    places: Places, table: np.ndarray, count: int, token: int, other: int, lattice_beam: int
) -> tuple[int, int]:
    """The better token, with the places of both. Also returns the count of backpointers."""
    winner, loser = min(token, other), max(token, other)
    states, tokens, beam = places.states, places.tokens, _slack(places, winner)
    i, j, head = winner & BACKPOINTER_MASK, loser & BACKPOINTER_MASK, places.counters[USED]
    behind, i_end, j_end = (loser >> 32) - (winner >> 32), i + states[i], j + states[j]
    if i == j or behind > beam or head + states[i] + states[j] + 1 >= len(states):
        return winner, count
    row, has_gained = head, False
    while j < j_end:
        j += 1
        if (tokens[j] >> 32) + behind > beam:
            continue
        while i < i_end and states[i + 1] < states[j]:
            i, row = i + 1, _copied(places, i + 1, row, beam)
        own, present = tokens[j] + (behind << 32), EMPTY
        if i < i_end and states[i + 1] == states[j]:
            i, present = i + 1, tokens[i + 1]
            own, count = recombine(table, count, len(table) * 3 // 4, own, present, lattice_beam)
        row, has_gained = row + 1, has_gained | (own != present)
        states[row], tokens[row] = states[j], own
    if not has_gained:
        return winner, count
    while i < i_end:
        i, row = i + 1, _copied(places, i + 1, row, beam)
    return _closed(places, winner, head, row), count


@step
def pass_node(
    places: Places,
    table: np.ndarray,
    count: int,
    token: int,
    label: int,
    is_final: bool,
    frame: int,
    lattice_beam: int,
) -> tuple[int, int]:
    """The token after a null node: EMPTY if no place goes on, and an ordinary one at the end."""
    if is_final or label >= FIRST_WORD:
        word = END_WORD if is_final else label - FIRST_WORD
        token, count = _follow(places, table, count, token, word, lattice_beam)
    if token != EMPTY and is_final:
        return (token & _HIGH) + places.tokens[(token & BACKPOINTER_MASK) + 1], count
    if token != EMPTY and label != NO_LABEL:
        return stamp(places, table, count, token, label, frame)
    return token, count


@step
def stamp(
    places: Places, table: np.ndarray, count: int, token: int, label: int, frame: int
) -> tuple[int, int]:
    """Give each place a backpointer."""
    old, head = token & BACKPOINTER_MASK, places.counters[USED]
    size = places.states[old]
    if head + size >= len(places.states) or count + size >= len(table):
        places.counters[LOST] = 1
        return token, count
    row, slack = head, _slack(places, token)
    for i in range(old + 1, old + size + 1):
        own = places.tokens[i]
        if own >> 32 <= slack:
            cost, row = (token >> 32) + (own >> 32), row + 1
            places.states[row] = places.states[i]
            places.tokens[row] = write_backpointer(table, count, own, label, frame, cost)
            count += 1
    return _closed(places, token, head, row), count


@step
def _follow(
    places: Places, table: np.ndarray, count: int, token: int, word: int, lattice_beam: int
) -> tuple[int, int]:
    """Move each place over its arcs for the word. The token takes on the cost of the best."""
    first_arcs, words, costs, targets = places.network
    states, tokens, old = places.states, places.tokens, token & BACKPOINTER_MASK
    head = last = places.counters[USED]
    if head + MAX_PLACES >= len(states):
        return EMPTY, count
    least, slack = EMPTY, _slack(places, token)
    for i in range(old + 1, old + states[old] + 1):
        if tokens[i] >> 32 > slack:
            continue
        arc, end = first_arcs[states[i]], first_arcs[states[i] + 1]
        span = end - arc
        while span > 1:
            half = span >> 1
            arc, span = arc + half * (words[arc + half - 1] < word), span - half
        while arc < end and words[arc] == word:
            own, target, row = tokens[i] + (np.int64(costs[arc]) << 32), targets[arc], last
            while row > head and states[row] > target:
                row -= 1
            if row > head and states[row] == target:
                limit = len(table) * 3 // 4
                tokens[row], count = recombine(table, count, limit, own, tokens[row], lattice_beam)
                least = min(least, own)
            elif last - head < MAX_PLACES:
                for n in range(last, row, -1):
                    states[n + 1], tokens[n + 1] = states[n], tokens[n]
                states[row + 1], tokens[row + 1], last, least = (
                    target,
                    own,
                    last + 1,
                    min(least, own),
                )
            arc += 1
    if least == EMPTY or (token >> 32) + (least >> 32) > DEAD:
        return EMPTY, count
    for row in range(head + 1, last + 1):
        tokens[row] -= least & _HIGH
    return _closed(places, token + (least & _HIGH), head, last), count


@step
def _closed(places: Places, token: int, head: int, last: int) -> int:
    """The token with the list that has just been written."""
    places.states[head], places.tokens[head], places.counters[USED] = last - head, 0, last + 1
    return token & _HIGH | head


@step
def _slack(places: Places, token: int) -> int:
    """How far behind the token a place may be."""
    return max(places.counters[BEAM] - (token >> 32), 0)


@step
def _copied(places: Places, source: int, last: int, slack: int) -> int:
    """Append a place, unless it is too far behind. Returns the list's last row."""
    places.states[last + 1], places.tokens[last + 1] = places.states[source], places.tokens[source]
    return last + (places.tokens[source] >> 32 <= slack)
