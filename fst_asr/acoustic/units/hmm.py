"""HMM topologies, and the positions that a phone can have in a word."""

import enum
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

MAX_SPELLED_PDFS = 50  # that the name of one phone may list
_SPELLED = re.compile(rf"[^:]+:([0-9]{{1,9}}(?:,[0-9]{{1,9}}){{0,{MAX_SPELLED_PDFS - 1}}})")
_SPELLED_LOOP_PROBABILITY = 0.5


class Place(enum.IntEnum):
    """The position of a phone in its word, as Kaldi's suffixes _I, _B, _E and _S mark it."""

    INTERNAL = 0
    BEGIN = 1
    END = 2
    SINGLE = 3
    ALONE = 4  # outside any word and without context: silence, noise, garbage


class Hmm(NamedTuple):
    """A left-to-right HMM that is entered at state 0.

    `costs[i][j]` is the cost of going from state i to state j, infinite where there is no such
    transition. The last column leaves the HMM.
    """

    pdfs: tuple[int, ...]
    costs: tuple[tuple[float, ...], ...]


def chain(pdfs: Sequence[int], loop_probabilities: Sequence[float]) -> Hmm:
    """Return an HMM in which each state either loops or goes on to the next."""
    costs = [[math.inf] * (len(pdfs) + 1) for _ in pdfs]
    for state, loop in enumerate(loop_probabilities):
        costs[state][state : state + 2] = -math.log(loop), -math.log1p(-loop)
    return Hmm(tuple(pdfs), tuple(map(tuple, costs)))


def spelled_pdfs(name: str) -> tuple[int, ...]:
    """Return the pdfs that a phone's name lists, or none if it is a plain name.

    A learnt pronunciation may write `AH:12,40`: an AH to its neighbours, made of those pdfs.
    """
    listed = _SPELLED.fullmatch(name) if ":" in name else None
    return tuple(map(int, listed[1].split(","))) if listed else ()


def spelled_hmm(pdfs: Sequence[int]) -> Hmm:
    """Return the HMM of a phone whose name lists these pdfs. It is the same in any context."""
    return chain(pdfs, [_SPELLED_LOOP_PROBABILITY] * len(pdfs))


def base_phone(name: str) -> str:
    """Return a phone's name without any pdfs that it lists."""
    return name.partition(":")[0] if spelled_pdfs(name) else name
