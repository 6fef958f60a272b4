"""Matching typed text against a grammar."""

import re
from typing import NamedTuple

from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import calls_of
from fst_asr.grammar.matching import FREE_WORD_COST, FreeText, Match, Matcher, WordEdge
from fst_asr.grammar.network import Network
from fst_asr.grammar.semantics.meaning import Meaning, interpret_match
from fst_asr.grammar.tree import LM
from fst_asr.lexicon.spoken import (
    GARBAGE,
    Parts,
    may_be_silent,
    sign_readings,
    spoken_parts,
    without_accents,
    word_key,
)

MAX_TEXT_TOKENS = 1000
_PUNCTUATION = '.,;:!?"'  # around a typed word of free text, which is not said
_GARBAGE_COST = 100.0  # so that a word of the grammar is read as itself wherever it can be
_SKIPPED_SIGN_COST = 50.0  # and so is a sign: 20 - 1 is a sum before it is twenty one
# Of numerals in a row, a long one is read digit by digit where the grammar allows it. Its other
# readings can run into the next one, and 4000 12 would be "four thousand twelve".
_LONG_NUMERAL = re.compile(r"\d{3}")
_NUMERALS_IN_A_ROW = re.compile(r"\d{3}[- /()]+\d")
_OPEN_ENDED, _OPEN_ENDED_COST = re.compile(r"\w+ty|hundred|thousand"), 20.0


class Mismatch(NamedTuple):
    """The tokens that fit, those that are left, and the words that could have come next."""

    matched: list[str]
    rest: list[str]
    expected: list[str]


def parse_sentence(network: Network, text: str) -> Meaning | Mismatch:
    """The meaning of a sentence, whether it is typed as in the grammar or as it is said."""
    match, tokens, starts = match_text(network, text)
    if match.trace is not None:
        return interpret_match(network, match)
    count = sum(start <= match.reached for start in starts) - 1
    return Mismatch(
        tokens[:count], tokens[count:], sorted({network.words[i] for i in match.expected})
    )


def match_text(network: Network, text: str) -> tuple[Match, list[str], list[int]]:
    """The match, the text's tokens, and the lattice position before each token and after all."""
    known = network.word_numbers
    unaccented = {without_accents(word): label for word, label in known.items()}
    tokens, starts, signs = [], [0], set()
    edges: list[tuple[int, int, str | None]] = []
    typed, in_a_row = list("".join(text.split())) if network.dtmf else text.split(), set[int]()
    for place, token in enumerate(typed):
        if not (ways := _ways_to_say(token, network)):
            continue
        tokens.append(token)
        if len(tokens) > MAX_TEXT_TOKENS:
            raise FstAsrError(f"the text is longer than the limit of {MAX_TEXT_TOKENS} words")
        edges += _token_edges(ways, starts)
        if may_be_silent(token):
            signs.add(starts[-2])
        if _is_numeral_in_a_row(typed, place):
            in_a_row.update(range(starts[-2], starts[-1]))
    lattice: list[list[WordEdge]] = [[] for _ in range(starts[-1] + 1)]
    for label in calls_of(network, LM).values():
        for token, start, end in zip(tokens, starts, starts[1:], strict=False):
            free = FreeText(token.strip(_PUNCTUATION) or token)
            lattice[start].append(WordEdge(label, end, FREE_WORD_COST, free))
    skips: list[list[int]] = [[] for _ in lattice]
    for start, end, word in edges:
        if word is None:
            skips[start].append(end)
        elif word == GARBAGE and word in known:
            lattice[start].append(WordEdge(known[word], end, _GARBAGE_COST))
        else:
            labels = {known.get(word), unaccented.get(without_accents(word))}
            cost = _OPEN_ENDED_COST if start in in_a_row and _OPEN_ENDED.fullmatch(word) else 0.0
            lattice[start] += [WordEdge(label, end, cost) for label in labels if label is not None]
    for words in lattice:  # a word that ends before a silent part also ends after it
        for word_edge in words:  # grows
            cost = word_edge.cost + _SKIPPED_SIGN_COST * (word_edge.end in signs)
            words += [word_edge._replace(end=end, cost=cost) for end in skips[word_edge.end]]
    for position in (leading := list(skips[0])):  # and the text may begin after one; this grows
        lattice[0] += [
            own._replace(cost=own.cost + _SKIPPED_SIGN_COST) for own in lattice[position]
        ]
        leading += skips[position]
    return Matcher(network).match([list(dict.fromkeys(w)) for w in lattice[:-1]]), tokens, starts


def _is_numeral_in_a_row(tokens: list[str], place: int) -> bool:
    """Tell whether a token has a long numeral, and another is in it or beside it."""
    nearby = " ".join(tokens[max(place - 1, 0) : place + 3])
    return bool(_LONG_NUMERAL.search(tokens[place]) and _NUMERALS_IN_A_ROW.search(nearby))


def _ways_to_say(token: str, network: Network) -> list[Parts]:
    """Return the readings of a typed token that the network may have; none for punctuation."""
    known, language, key = network.word_numbers, network.language, word_key(token)
    as_written: Parts = [[(key,)]]
    if network.dtmf:
        return [as_written]
    for reading in sign_readings(token, language):
        if may_be_silent(token) and reading[0] in known:
            return [[[reading, ()]]]
    splits = [[token]]
    for ending in network.endings:
        bare, letters = key.rstrip(".,;:!?"), word_key(ending).rstrip(".,?!")
        if bare.endswith(letters) and bare != letters:
            splits.append([bare.removesuffix(letters), ending])
    ways = [
        [part for piece in split for part in spoken_parts(piece, words, language)]
        for split in splits
        for words in (known, ())
    ]
    return [as_written, *ways] if ways[0] else []


def _token_edges(ways: list[Parts], starts: list[int]) -> list[tuple[int, int, str | None]]:
    """The edges of one token, None for a silent one. Appends the position after it to `starts`."""
    first = newest = starts[-1]
    edges: list[tuple[int, int | None, str | None]] = [(first, None, GARBAGE)]
    for parts in (way for index, way in enumerate(ways) if way not in ways[:index]):
        source = first
        for index, part in enumerate(parts, 1):
            inner = sum(max(len(reading) - 1, 0) for reading in part)
            target = None if index == len(parts) else newest + inner + 1
            for reading in part:
                at = source
                for word in reading[:-1]:
                    edges.append((at, at := (newest := newest + 1), word))
                edges.append((at, target, reading[-1] if reading else None))
            if target is not None:
                source = newest = target
    starts.append(newest + 1)
    return [(start, starts[-1] if end is None else end, word) for start, end, word in edges]
