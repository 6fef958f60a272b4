"""The best few histories of every backpointer, from which come N-best lists and rescored paths.

In backpointer order, a word extends each history of the backpointer before it, and a join merges two lists.
A *detour* is what a history costs more than the one that the search itself preferred.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel, step
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL
from fst_asr.search.backpointers import BACKPOINTER_COST, FRAME, JOIN, LABEL, LOSER, PREVIOUS
from fst_asr.search.rescoring import NO_TOKEN, STARTS, Rescoring, correction

_HASH_FACTOR = 0x2545F4914F6CDD1D
_NO_LIMIT = 1 << 29


class _Lists(NamedTuple):
    """Per backpointer and rank: best first, and no two with the same key and states.

    A last row ends the sentence.
    """

    keys: np.ndarray  # a hash of the words, unless only the best history is wanted
    states: np.ndarray  # of the language models
    detours: np.ndarray
    origins: np.ndarray  # the rank in the previous backpointer's list, or ~rank in the loser's
    counts: np.ndarray


def rank_histories(
    backpointers: np.ndarray,
    count: int,
    ignored: np.ndarray,
    beam: int,
    rescoring: Rescoring | None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each sentence, best first: its backpointers, latest first, and its detour at the end and at each.

    They are overwritten by the next's.
    """
    shape = (len(backpointers) + 1, count + (rescoring.histories if rescoring else 0))
    keys, detours = np.empty(shape, np.int64), np.empty(shape, np.int32)
    states = np.empty(shape, np.int64) if rescoring else keys
    lists = _Lists(keys, states, detours, np.empty(shape, np.int16), np.empty(shape[0], np.int32))
    _rank(backpointers, ignored, _NO_LIMIT if rescoring else beam, rescoring, count > 1, lists)
    numbers, own = np.empty((2, len(backpointers) + 1), np.int32)
    for rank in range(min(lists.counts[-1], count)):
        length = _trace(backpointers, lists, rank, numbers, own)
        yield numbers[:length], own[: length + 1]


@kernel
def _rank(
    backpointers: np.ndarray,
    ignored: np.ndarray,
    beam: int,
    models: Rescoring | None,
    by_words: bool,
    lists: _Lists,
) -> None:
    lists.keys[0, 0], lists.detours[0, 0], lists.counts[0] = 0, 0, 1
    lists.states[0, 0] = STARTS
    for backpointer in range(1, len(backpointers) + 1):
        lists.counts[backpointer] = 0
        if backpointer < len(backpointers) and backpointers[backpointer, FRAME] == JOIN:
            _merge(lists, backpointer, backpointers[backpointer], beam)
            continue
        previous, label = backpointer - 1, NO_LABEL
        if backpointer < len(backpointers):
            previous, label = backpointers[backpointer, PREVIOUS], backpointers[backpointer, LABEL]
        is_keyed = (
            by_words and label >= FIRST_WORD and not (label < len(ignored) and ignored[label])
        )
        for rank in range(lists.counts[previous]):
            key, states, detour = (
                lists.keys[previous, rank],
                lists.states[previous, rank],
                int(lists.detours[previous, rank]),
            )
            if is_keyed:
                key = (key + label) * _HASH_FACTOR
                key ^= key >> 29
            if models is None:
                states = key  # since the two share their array
            elif models.tokens[label] != NO_TOKEN:
                extra, states = correction(models, states, label)
                detour += extra
            if detour <= _NO_LIMIT:
                _insert(lists, backpointer, key, states, detour, rank)


@step
def _merge(lists: _Lists, backpointer: int, join: np.ndarray, beam: int) -> None:
    winner, loser = join[PREVIOUS], join[LOSER]
    for rank in range(lists.counts[winner]):
        lists.states[backpointer, rank], lists.keys[backpointer, rank] = (
            lists.states[winner, rank],
            lists.keys[winner, rank],
        )
        lists.detours[backpointer, rank], lists.origins[backpointer, rank] = (
            lists.detours[winner, rank],
            rank,
        )
    lists.counts[backpointer] = lists.counts[winner]
    for rank in range(lists.counts[loser]):
        detour = lists.detours[loser, rank] + join[BACKPOINTER_COST]
        if detour <= beam:
            _insert(
                lists,
                backpointer,
                lists.keys[loser, rank],
                lists.states[loser, rank],
                detour,
                ~rank,
            )


@step
def _insert(
    lists: _Lists, backpointer: int, key: int, states: int, detour: int, origin: int
) -> None:
    """In place of the history with the same key and states, or of the worst, if it is better than that."""
    count, width = lists.counts[backpointer], lists.keys.shape[1]
    place = 0
    while place < min(count, width - 1) and (
        lists.keys[backpointer, place] != key or lists.states[backpointer, place] != states
    ):
        place += 1
    if place == count:
        lists.counts[backpointer] += 1
    elif detour >= lists.detours[backpointer, place]:
        return
    while place and detour < lists.detours[backpointer, place - 1]:
        lists.states[backpointer, place], lists.keys[backpointer, place] = (
            lists.states[backpointer, place - 1],
            lists.keys[backpointer, place - 1],
        )
        lists.detours[backpointer, place], lists.origins[backpointer, place] = (
            lists.detours[backpointer, place - 1],
            lists.origins[backpointer, place - 1],
        )
        place -= 1
    lists.states[backpointer, place], lists.keys[backpointer, place] = states, key
    lists.detours[backpointer, place], lists.origins[backpointer, place] = detour, origin


@kernel
def _trace(
    backpointers: np.ndarray, lists: _Lists, rank: int, numbers: np.ndarray, detours: np.ndarray
) -> int:
    """Write the history of that rank. Returns how many backpointers it has."""
    length, backpointer, detours[0] = 0, len(backpointers) - 1, lists.detours[-1, rank]
    rank = int(lists.origins[-1, rank])
    while backpointer:
        if backpointers[backpointer, FRAME] != JOIN:
            numbers[length], detours[length + 1] = backpointer, lists.detours[backpointer, rank]
            length += 1
        rank, column = int(lists.origins[backpointer, rank]), PREVIOUS
        if rank < 0:
            rank, column = ~rank, LOSER
        backpointer = int(backpointers[backpointer, column])
    return length
