"""From Japanese characters to their readings (Furui et al., 3.3).

A dictionary of words and their kana tells how each character can be read. With the dictionary
check, a Kanji is read so only within a word that has that reading; kana stand anywhere.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.japanese import morae, spell
from fst_asr.errors import FstAsrError, listing, shorten
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.text import split_units, unit_of

_MAX_MORAE, _MAX_CHARACTERS = 4, 12
_ITERATIONS = 4
_SMALL_KANA = "ぁぃぅぇぉゃゅょァィゥェォャュョ"

Pair = tuple[str, str]  # a character and its reading: kana, or the one phone of half a mora


class Readings(NamedTuple):
    """How the characters of a source can be read, and which readings may follow each other."""

    costs: dict[Pair, float]  # of each reading, given its character
    arcs: np.ndarray  # (source, target, index of a pair) of a loop through state 0
    warnings: list[str]


def character_readings(path: Path, units: Sequence[str], check: bool) -> Readings:
    """Learn from a dictionary how the words of a language model or a grammar are read.

    Those `units` must be characters or syllables. The `check` changes the arcs, and not the costs.
    """
    dictionary, known = Dictionary(path), set(units)

    def is_known(character: str) -> bool:
        return character in known or known.issuperset(character)

    entries, unread = [], []
    for word in dictionary:
        characters = _characters(word, known)
        for way in dictionary.pronunciations(word) if all(map(is_known, characters)) else ():
            sounds = morae("".join(way.phones))
            is_short = 0 < len(characters) <= _MAX_CHARACTERS
            if sounds and is_short and any(_divisions(characters, sounds)):
                entries.append((characters, sounds))
            else:
                unread.append(shorten(word))
    if unit_of(units) == "word" or not entries:
        raise FstAsrError(
            "has no word in kana whose characters the source has as its words; make that with --unit syllable",
            path,
        )
    kana = [
        [(character, "".join(sounds))]
        for character in (*units, *_small_kana_syllables(known))
        if (sounds := morae(character))
    ]
    words = [_halved(word, known) for word in (*align_readings(entries), *kana)]
    counts = Counter(pair for word in words for pair in word)
    totals = Counter(character for word in words for character, _ in word)
    costs = {pair: math.log(totals[pair[0]] / count) for pair, count in counts.items()}
    alone = [[pair] for pair in counts if not check or (morae(pair[0]) and morae(pair[1]))]
    arcs = _loop_of(alone + words if check else alone, list(counts))
    problem = f"{path}: left out, since their kana cannot be shared among their characters"
    return Readings(costs, arcs, [f"{problem}: {listing(unread)}"] if unread else [])


def _characters(word: str, known: Container[str]) -> list[str]:
    """Cut a word into characters, of which a kana keeps the small kana that follows it."""
    syllables = split_units(word, "syllable")
    return [part for own in syllables for part in ([own] if own in known or morae(own) else own)]


def _small_kana_syllables(known: Collection[str]) -> list[str]:
    """Return the morae, such as キャ, that a source can write only as two of its characters."""
    kana = sorted(character for character in known if len(character) == 1 and morae(character))
    pairs = (first + second for first in kana for second in kana if second in _SMALL_KANA)
    return [pair for pair in pairs if pair not in known and len(morae(pair) or ()) == 1]


def _halved(word: list[Pair], known: Container[str]) -> list[Pair]:
    """Give a kana and its small kana a half of their sound each, if the source has them apart."""
    pairs: list[Pair] = []
    for character, reading in word:
        if character in known:
            pairs.append((character, reading))
        else:
            sounds = morae(reading) or []
            halves = sounds if len(sounds) > 1 else spell(reading)[0]
            pairs += zip(character, (halves[0], halves[-1]), strict=True)
    return pairs


def _loop_of(words: Sequence[list[Pair]], pairs: Sequence[Pair]) -> np.ndarray:
    """Return the arcs of a tree of words, each of which leads back to state 0."""
    numbers = {pair: number for number, pair in enumerate(pairs)}
    states: dict[tuple[Pair, ...], int] = defaultdict(lambda: len(states), {(): 0})
    arcs = {
        (
            states[tuple(word[:i])],
            states[tuple(word[: i + 1])] if i + 1 < len(word) else 0,
            numbers[pair],
        )
        for word in words
        for i, pair in enumerate(word)
    }
    return np.array(sorted(arcs), np.int32)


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
    """Yield the ways to share morae among characters.

    Kana take as many as they stand for. No Kanji's reading starts with a long vowel, a geminate or ン.
    """
    if not characters or not sounds:
        yield from [[]] if not (characters or sounds) else []
    elif (own := len(morae(characters[0]) or ())) or sounds[0] not in "ーッン":
        for count in range(own or 1, min(own or _MAX_MORAE, len(sounds)) + 1):
            for rest in _divisions(characters[1:], sounds[count:]):
                yield [(characters[0], "".join(sounds[:count])), *rest]
