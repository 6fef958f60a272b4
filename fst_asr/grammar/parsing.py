"""Matching typed text against a grammar."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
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
# Of a text whose words may be several tokens with no space between them, and of such a token.
_MAX_CUT_CHARACTERS, _MAX_STRETCH_CHARACTERS = 500, 60
_PUNCTUATION = '.,;:!?"。，？！'  # around a typed word, which is not said
_GARBAGE_COST = 100.0  # so that a word of the grammar is read as itself wherever it can be
_SKIPPED_SIGN_COST = 50.0  # and so is a sign: 20 - 1 is a sum before it is twenty one
# Where words may be cut, free text pays this for each character, so that it takes as few as it can.
# It outweighs the parsing cost of a digit, which is said as a word of several letters.
_FREE_LETTER_COST = 8.0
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

    def __str__(self) -> str:
        place = f'after "{" ".join(self.matched)}"' if self.matched else "at the start"
        return f'"{self.rest[0]}" cannot come {place}' if self.rest else f"the text ends {place}"


def parse_sentence(network: Network, text: str) -> Meaning | Mismatch:
    """The meaning of a sentence, whether it is typed as in the grammar or as it is said."""
    match, mismatch = trace_text(network, text)
    return mismatch or interpret_match(network, match)


def trace_text(network: Network, text: str) -> tuple[Match, Mismatch | None]:
    """Return the match of a text, and where it left the grammar if it is no sentence."""
    match, tokens, starts = match_text(network, text)
    if match.trace is not None:
        return match, None
    # Free text at the start takes any words, and would hide where a command went wrong.
    if calls_of(network, LM):
        own = match_text(network, text, may_begin_free=False)
        match, tokens, starts = own if own[0].reached else (match, tokens, starts)
    count = sum(start <= match.reached for start in starts) - 1
    expected = sorted({network.words[i] for i in match.expected})
    return match, Mismatch(tokens[:count], tokens[count:], expected)


def match_text(
    network: Network, text: str, may_begin_free: bool = True
) -> tuple[Match, list[str], list[int]]:
    """Return the match, the text's tokens, and the lattice position before each token and after all."""
    typed = _typed_tokens(network, text)
    ways = [_ways_to_say(token, network) for token in typed]
    places = [place for place, own in enumerate(ways) if own]
    if len(places) > MAX_TEXT_TOKENS:
        raise FstAsrError(f"the text is longer than the limit of {MAX_TEXT_TOKENS} words")
    lattice, tokens = _Lattice(network), [typed[place] for place in places]
    may_cut = network.joints and sum(map(len, tokens)) <= _MAX_CUT_CHARACTERS
    for number, (place, token) in enumerate(zip(places, tokens, strict=True)):
        start, end = _Node(number), _Node(number + 1)
        lattice.add_token(token, ways[place], start, end, _is_numeral_in_a_row(typed, place))
        lattice.add_free_text(token, start, end)
        if may_cut:
            lattice.add_stretches(token, number)
    if not may_begin_free:
        lattice.drop_free_start()
    match, positions = lattice.match(len(tokens))
    return match, tokens, [positions[_Node(number)] for number in range(len(tokens) + 1)]


def spoken_words(network: Network, text: str) -> list[str]:
    """Return one way to say a text: for each token, the first in the network's own words, if any."""
    words: list[str] = []
    for token in _typed_tokens(network, text):
        ways = [
            [word for part in way for word in max(part, key=lambda own: _is_known(own, network))]
            for way in _ways_to_say(token, network)
        ]
        words += next((way for way in ways if _is_known(way, network)), ways[-1] if ways else ())
    return words


def _typed_tokens(network: Network, text: str) -> list[str]:
    """Split a text at its spaces, or for a DTMF grammar into single keys."""
    return list("".join(text.split())) if network.dtmf else text.split()


def _is_known(words: Sequence[str], network: Network) -> bool:
    return all(word in network.word_numbers for word in words)


class _Node(NamedTuple):
    """A place in typed text. Each edge leads to a greater one."""

    token: int
    character: int = 0
    step: int = 0  # from 1 on, within a reading that begins at the character; -1 is before a cut


class _Edge(NamedTuple):
    label: int
    end: _Node
    cost: float
    free: FreeText | None = None


class _Lattice:
    """The spoken words that a typed text may stand for, as far as a network has them."""

    def __init__(self, network: Network) -> None:
        self._network, self._known = network, network.word_numbers
        self._unaccented = {without_accents(word): label for word, label in self._known.items()}
        self._texts = calls_of(network, LM).values()
        self._edges: dict[_Node, list[_Edge]] = defaultdict(list)
        self._skips: dict[_Node, list[tuple[_Node, float]]] = defaultdict(list)
        self._cuts: list[_Node] = []
        self._steps = itertools.count(1)

    def add_token(
        self, token: str, ways: list[Parts], start: _Node, end: _Node, is_in_a_row: bool = False
    ) -> None:
        """Add each of the ways to say a token."""
        skip_cost = _SKIPPED_SIGN_COST * may_be_silent(token)
        if GARBAGE in self._known:
            self._edges[start].append(_Edge(self._known[GARBAGE], end, _GARBAGE_COST))
        for parts in (way for index, way in enumerate(ways) if way not in ways[:index]):
            source = start
            for index, part in enumerate(parts, 1):
                inner = [[self._after(start) for _ in reading[1:]] for reading in part]
                target = end if index == len(parts) else self._after(start)
                for reading, nodes in zip(part, inner, strict=True):
                    if not reading:
                        self._skips[source].append((target, skip_cost * (source == start)))
                    steps = itertools.pairwise([source, *nodes, target])
                    for word, (first, last) in zip(reading, steps, strict=False):
                        self._add_word(word, first, last, is_in_a_row)
                source = target

    def add_free_text(self, text: str, start: _Node, end: _Node) -> None:
        """Add a token, or a stretch of one, as a word of each language model."""
        free = FreeText(text.strip(_PUNCTUATION) or text)
        cost = FREE_WORD_COST + _FREE_LETTER_COST * len(text) * bool(self._network.joints)
        self._edges[start] += [_Edge(label, end, cost, free) for label in self._texts]

    def add_stretches(self, token: str, number: int) -> None:
        """Add the stretches of a token, each of which may be a token that the network joins to others."""
        token = token.strip(_PUNCTUATION)
        cuts = [n for n in range(1, len(token)) if not token[n - 1 : n + 1].isdecimal()]
        self._cuts += (_Node(number, cut) for cut in cuts)
        for first, last in itertools.combinations([0, *cuts, len(token)], 2):
            if last - first < min(len(token), _MAX_STRETCH_CHARACTERS):
                start, stretch = _Node(number, first), token[first:last]
                end = _Node(number, last, -1) if last < len(token) else _Node(number + 1)
                key = word_key(stretch)
                if key in self._network.token_keys or key in self._known or key.isdecimal():
                    self.add_token(stretch, _ways_to_say(stretch, self._network), start, end)
                self.add_free_text(stretch, start, end)

    def drop_free_start(self) -> None:
        """Remove the free text with which the text might begin."""
        self._edges[_Node(0)] = [edge for edge in self._edges[_Node(0)] if edge.free is None]

    def match(self, token_count: int) -> tuple[Match, dict[_Node, int]]:
        """Match the lattice, and return the position of each node too."""
        nodes = {_Node(number) for number in range(token_count + 1)} | {*self._edges, *self._skips}
        nodes.update(edge.end for edges in self._edges.values() for edge in edges)
        nodes.update(end for skips in self._skips.values() for end, _ in skips)
        nodes.update(cut._replace(step=step) for cut in self._cuts for step in (-1, 0))
        self._remove_skips()
        positions = {node: position for position, node in enumerate(sorted(nodes))}
        lattice = [
            [
                WordEdge(label, positions[end], cost, free)
                for label, end, cost, free in dict.fromkeys(self._edges[node])
            ]
            for node in positions
        ]
        cuts = {positions[cut] - 1: positions[cut] for cut in self._cuts}
        return Matcher(self._network).match(lattice[:-1], cuts=cuts), positions

    def _remove_skips(self) -> None:
        """Let each word that ends before a silent part also end after it, and the text begin after one."""
        for edges in self._edges.values():
            for edge in edges:  # grows
                skips = self._skips[edge.end]
                edges += [edge._replace(end=end, cost=edge.cost + cost) for end, cost in skips]
        leading = [node for node, _ in self._skips[_Node(0)]]
        for node in leading:  # grows
            later = self._edges[node]
            self._edges[_Node(0)] += [e._replace(cost=e.cost + _SKIPPED_SIGN_COST) for e in later]
            leading += (after for after, _ in self._skips[node])

    def _after(self, start: _Node) -> _Node:
        return start._replace(step=next(self._steps))

    def _add_word(self, word: str, start: _Node, end: _Node, is_in_a_row: bool) -> None:
        labels = {self._known.get(word), self._unaccented.get(without_accents(word))}
        cost = _OPEN_ENDED_COST if is_in_a_row and _OPEN_ENDED.fullmatch(word) else 0.0
        self._edges[start] += [_Edge(label, end, cost) for label in labels if label is not None]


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
