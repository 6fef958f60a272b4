"""From Japanese characters to their readings (Furui et al., 3.3).

A dictionary of words and their kana tells how each character can be read. With the dictionary
check, a Kanji is read so only within a word that has that reading; kana stand anywhere.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.japanese import morae
from fst_asr.errors import FstAsrError
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.text import split_units, unit_of

_MAX_MORAE, _MAX_CHARACTERS = 4, 12
_ITERATIONS = 4

Pair = tuple[str, str]  # a character and its kana


class Readings(NamedTuple):
    costs: dict[Pair, float]  # of each reading, given its character
    arcs: np.ndarray  # (source, target, index of a pair) of a loop through state 0


def character_readings(path: Path, units: Sequence[str], check: bool) -> Readings:
    """`units` are the words of a language model or a grammar, which must be characters."""
    dictionary, unit, known = Dictionary(path), unit_of(units), set(units)
    entries = [
        (characters, sounds)
        for word in dictionary
        for way in dictionary.pronunciations(word)
        if (sounds := morae("".join(way.phones)))
        and 0 < len(characters := split_units(word, unit)) <= _MAX_CHARACTERS
        and known.issuperset(characters)
    ]
    if unit == "word" or not entries:
        raise FstAsrError(
            "has no word in kana whose characters the source has as its words; make that with --unit syllable",
            path,
        )
    words = align_readings(entries)
    counts = Counter(pair for word in words for pair in word)
    for character in units:
        if sounds := morae(character):
            counts[character, "".join(sounds)] += 1
    totals: Counter[str] = Counter()
    for (character, _), count in counts.items():
        totals[character] += count
    numbers = {pair: number for number, pair in enumerate(counts)}
    allowed = [[pair] for pair in counts if not check or morae(pair[0])] + (words if check else [])
    states: dict[tuple[Pair, ...], int] = defaultdict(lambda: len(states), {(): 0})
    arcs = {
        (
            states[tuple(word[:i])],
            states[tuple(word[: i + 1])] if i + 1 < len(word) else 0,
            numbers[pair],
        )
        for word in allowed
        for i, pair in enumerate(word)
    }
    costs = {
        pair: 0.0 if check and not morae(pair[0]) else math.log(totals[pair[0]] / n)
        for pair, n in counts.items()
    }
    return Readings(costs, np.array(sorted(arcs), np.int32))


def align_readings(entries: Sequence[tuple[list[str], list[str]]]) -> list[list[Pair]]:
    """Share each word's morae among its characters, by expectation-maximisation."""
    candidates = [ways for entry in entries if (ways := list(_divisions(*entry)))]
    counts: dict[Pair, float] = defaultdict(lambda: 1.0)

    def weight(way: list[Pair]) -> float:
        return math.prod(counts[pair] * (100 if [pair[1]] == morae(pair[0]) else 1) for pair in way)

    for _ in range(_ITERATIONS):
        expected: dict[Pair, float] = defaultdict(lambda: 1e-6)
        for ways in candidates:
            weights = list(map(weight, ways))
            for way, share in zip(ways, np.divide(weights, sum(weights)).tolist(), strict=True):
                for pair in way:
                    expected[pair] += share
        counts = expected
    return [max(ways, key=weight) for ways in candidates]


def _divisions(characters: list[str], sounds: list[str]) -> Iterator[list[Pair]]:
    """Kana take one mora. No reading of a Kanji starts with a long vowel, a geminate or ン."""
    if not characters or not sounds:
        yield from [[]] if not (characters or sounds) else []
    elif morae(characters[0]) or sounds[0] not in "ーッン":
        for count in range(1, min(1 if morae(characters[0]) else _MAX_MORAE, len(sounds)) + 1):
            for rest in _divisions(characters[1:], sounds[count:]):
                yield [(characters[0], "".join(sounds[:count])), *rest]
