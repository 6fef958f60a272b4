"""The sentence templates of voice assistants: `turn (on|off) [the] light[s]`.

Unlike in a grammar, a group may stand inside a word, so spaces are part of a template.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.signs import signs_to_speak
from fst_asr.grammar.tree import Expansion
from fst_asr.lexicon.endings import JOINER, is_ending, mark_ending_after_list

_MAX_PERMUTED, _MAX_STEPS, _MAX_NUMBERS = 5, 200_000, 20_000
_TOKEN = re.compile(r"\\.|<[^<>]*>|\{[^{}]*\}|[()\[\]|;]|[^()\[\]|;<>{}\\]+|.", re.DOTALL)
_SIGNS = ".", ":"  # punctuation that is said where it is an alternative to a word
_CLOSERS = {"(": ")", "[": "]"}
_PUNCTUATION = ".,;:!?¿¡。、，？！"
# Thai, Lao, Burmese, Khmer, kana and Chinese characters, which are written without spaces.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")


class Group(NamedTuple):
    alternatives: list[list["Piece"]]


class Named(NamedTuple):
    """`<name>` or `{name}`, with its brackets."""

    text: str


class Ready(NamedTuple):
    """Whole words that a reader has dealt with."""

    expansion: Expansion
    may_touch: bool = False  # its neighbour, with no space between them


Piece = str | Group | Named | Ready
# What a name stands for; and its own pieces, if it may become part of a word.
Resolver = Callable[[Named], tuple[Expansion, list[Piece] | None]]


def parse_template(text: str, where: Position, permutes: bool = False) -> list[Piece]:
    """With `permutes`, (a;b) is both in any order."""
    stack: list[tuple[str, list[list[Piece]], set[str]]] = [("", [[]], set())]
    for token in _TOKEN.findall(text):
        opener, parts, separators = stack[-1]
        if token in _CLOSERS:
            if len(stack) > tree.MAX_NESTING // 4:
                raise tree.nested_too_deeply(where)
            stack.append((token, [[]], set()))
        elif token == _CLOSERS.get(opener):
            stack.pop()
            stack[-1][1][-1].append(_group(parts, separators, opener == "[", where))
        elif token == "|" or (token == ";" and permutes):
            parts.append([])
            separators.add(token)
        elif token in ")]<>{}":
            raise FstAsrError(f"the {token!r} in {shorten(text)} has no partner", where)
        else:
            parts[-1].append(Named(token) if token[0] in "<{" else token.removeprefix("\\"))
    opener, parts, separators = stack.pop()
    if opener:
        raise FstAsrError(f"the {opener!r} in {shorten(text)} is never closed", where)
    return [_group(parts, separators, False, where)] if separators else parts[0]


def expansion_of(
    pieces: list[Piece], where: Position, resolve: Resolver, keeps_spacing: bool = False
) -> Expansion:
    """Return the template as an automaton of whole words.

    If it `keeps_spacing`, a list and what touches it are written with no space between them. So
    is each stretch of a script that has no spaces, which would otherwise spell whole sentences.
    """
    if all(isinstance(piece, str) for piece in pieces):
        text = "".join(map(str, pieces))
        return _words(text, where, keeps_signs=text.strip() in _SIGNS)
    letters = _Letters(where, resolve, keeps_spacing)
    letters.add(pieces, 0, 1, False, False, 0)
    return letters.as_words()


def numbers(first: float, last: float, step: float, where: Position) -> list[float]:
    if not step > 0 or not 0 <= (count := (last - first) / step) <= _MAX_NUMBERS:
        raise FstAsrError(f"a range must go upwards, in at most {_MAX_NUMBERS:,} steps", where)
    return [first + step * n for n in range(int(count + 1e-9) + 1)]


def _group(
    parts: list[list[Piece]], separators: set[str], optional: bool, where: Position
) -> Group:
    if ";" in separators:
        if "|" in separators or len(parts) > _MAX_PERMUTED:
            message = f"(a;b) may have at most {_MAX_PERMUTED} parts, and `|` only in brackets"
            raise FstAsrError(message, where)
        orders = itertools.permutations(parts)
        parts = [[" ", *(piece for part in order for piece in (*part, " "))] for order in orders]
    return Group([*parts, []] if optional else parts)


def _words(text: str, where: Position, keeps_signs: bool = False) -> Expansion:
    """Return a text's tokens. Punctuation that stands alone is dropped, unless it may be said."""
    words = (w for w in text.split() if w.strip(_PUNCTUATION) or (keeps_signs and w in _SIGNS))
    return tree.sequence([tree.Token(word, where) for word in words])


class _Letters:
    """An automaton over bits of words, spaces, and expansions, which count as whole words."""

    def __init__(self, where: Position, resolve: Resolver, keeps_spacing: bool) -> None:
        self._keeps_spacing = keeps_spacing
        self._where, self._resolve, self._states = where, resolve, itertools.count(2)
        self._leaving: dict[int, list[tuple[int, str | Ready, float]]] = defaultdict(list)
        self._steps = 0
        self._after_names: set[int] = set()  # the states that follow a list or a rule
        self._touchable: set[int] = set()  # and those of them that what follows may touch

    def add(
        self, pieces: list[Piece], source: int, target: int, before: bool, after: bool, depth: int
    ) -> None:
        """`before` and `after` say whether a letter may touch them there."""
        self._count_step(depth)
        for number, piece in enumerate(pieces):
            if isinstance(piece, str):
                for bit in re.findall(r"\s+|\S+", piece):
                    stands_alone = self._keeps_spacing and _UNSPACED.search(bit)
                    label = Ready(_words(bit, self._where), True) if stands_alone else bit
                    source = self._add_arc(source, label)
                continue
            left = self._touches(pieces[:number], -1, before, depth)
            right = self._touches(pieces[number + 1 :], 0, after, depth)
            if isinstance(piece, Named):
                expansion, own = self._resolve(piece)
                joins = own and (
                    (left and self._touches(own, 0, right, depth + 1))
                    or (right and self._touches(own, -1, left, depth + 1))
                )
                may_touch = self._keeps_spacing and own is None
                piece = Group([own]) if own and joins else Ready(expansion, may_touch)
            if isinstance(piece, Ready):
                source = self._add_arc(source, piece)
                continue
            end = next(self._states)
            for own in piece.alternatives:
                cost = math.log(len(piece.alternatives))
                self._leaving[source].append((first := next(self._states), "", cost))
                self.add(own, first, end, left, right, depth + 1)
            source = end
        self._leaving[source].append((target, "", 0.0))

    def as_words(self) -> Expansion:
        edges: dict[tuple[int, int, str, int], tree.Edge] = {}
        starts = [0]
        for start in starts:  # grows
            ways = list(self._words_from(start))
            has_signs = any(text in _SIGNS for _, text, _, _ in ways)
            signed = (self._item(start, text, ready, True) for _, text, ready, _ in ways)
            spoken = {sign.text for sign in signs_to_speak(list(signed))} if has_signs else ()
            for end, text, ready, cost in ways:
                item = self._item(start, text, ready, text in spoken)
                edges.setdefault((start, end, text, id(ready)), tree.Edge(start, end, item, cost))
                starts += [end] * (end != 1 and end not in starts)
        return tree.Automaton(0, {1: 0.0}, tuple(edges.values()))

    def _add_arc(self, source: int, label: str | Ready) -> int:
        """Add an arc to a new state, and return that."""
        self._leaving[source].append((target := next(self._states), label, 0.0))
        if isinstance(label, Ready):
            self._after_names.add(target)
            self._touchable.update([target] * label.may_touch)
        return target

    def _item(self, start: int, text: str, ready: Ready | None, keeps_signs: bool) -> Expansion:
        """Return a word or nothing, and then what is ready, with a joint wherever two touch."""
        text = mark_ending_after_list(text) if start in self._after_names else text
        word, joint = _words(text, self._where, keeps_signs), tree.Token(JOINER, self._where)
        items: list[Expansion] = []
        may_be_touched = start in self._touchable
        if word != tree.NULL:
            items += [joint, word] if may_be_touched and not is_ending(text) else [word]
            may_be_touched = True
        if ready:
            items += [joint] * (may_be_touched and ready.may_touch) + [ready.expansion]
        return tree.sequence(items)

    def _words_from(self, start: int) -> Iterator[tuple[int, str, Ready | None, float]]:
        waiting = [(start, "", 0.0)]
        while waiting:
            self._count_step(0)
            state, text, cost = waiting.pop()
            for target, label, extra in self._leaving[state]:
                if isinstance(label, Ready):
                    yield target, text, label, cost + extra
                elif label.isspace() or target == 1:
                    yield target, text, None, cost + extra
                else:
                    waiting.append((target, text + label, cost + extra))

    def _touches(self, pieces: list[Piece], side: int, beyond: bool, depth: int) -> bool:
        """Tell whether a part of a word may stand at the pieces' beginning (0) or end (-1).

        `beyond` tells that for what lies behind them, which counts if they may all be left out.
        """
        is_touched, may_be_empty = self._edge(pieces, side, depth)
        return is_touched or (may_be_empty and beyond)

    def _edge(self, pieces: list[Piece], side: int, depth: int) -> tuple[bool, bool]:
        """Tell whether a part of a word may stand on one side, and if not, whether nothing may."""
        self._count_step(depth)
        for piece in pieces[::-1] if side else pieces:
            if isinstance(piece, str):
                return self._is_part_of_word(piece[side:][:1]), False
            if isinstance(piece, Named):
                own = self._resolve(piece)[1]
                piece = Ready(tree.NULL, self._keeps_spacing) if own is None else Group([own])
            if isinstance(piece, Ready):
                return piece.may_touch, False
            may_be_empty = False
            for own in piece.alternatives:
                is_touched, is_empty = self._edge(own, side, depth + 1)
                if is_touched:
                    return True, False
                may_be_empty |= is_empty
            if not may_be_empty:
                return False, False
        return False, True

    def _is_part_of_word(self, character: str) -> bool:
        if self._keeps_spacing:
            return not character.isspace() and character not in _PUNCTUATION
        return character.isalpha() or character in ("'", "’")

    def _count_step(self, depth: int) -> None:
        self._steps += 1
        if self._steps > _MAX_STEPS or depth > tree.MAX_NESTING:
            raise FstAsrError("a template spells too many words, or refers to itself", self._where)


def number_with_value(number: float, scale: float, where: Position) -> Expansion:
    """In digits, which are read out in the model's language."""
    value = round(number * scale, 6)
    token = tree.Token(f"{number:.6f}".rstrip("0").rstrip("."), where)
    return tree.Tagged(token, str(int(value) if value % 1 == 0 else value), where, "substitute")
