"""Spelling words in a CTC model's units: characters, word pieces or bytes."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from fst_asr.acoustic.ctc.byte_pieces import (
    BYTE_TOKEN,
    WORD_START,
    ByteLevel,
    bytes_of,
    fallback_tokens,
    is_letter,
)
from fst_asr.acoustic.ctc.tokens import Segmenter

SEPARATOR = "<separator>"
_MAX_SPELLINGS, _MAX_BESIDE_SEGMENTER, _MAX_PIECE_LETTERS = 6, 2, 20
# The first bytes of kana and Han characters in UTF-8. No spaces stand between their words.
_UNSPACED_LEAD_BYTES = range(0xE3, 0xEA)
_WORD_PUNCTUATION = "'’-"


class Piece(NamedTuple):
    """What a unit writes, in UTF-8. One that is no part of a word, such as a comma, has no text."""

    text: bytes
    opens: bool = False  # a word begins with it
    closes: bool = False  # a word ends with it


def unit_name(token: str, byte_level: ByteLevel | None) -> str:
    """Name the unit by which words are spelled with this token."""
    if BYTE_TOKEN.fullmatch(token):
        return token
    name = byte_level.unit_name(token) if byte_level else token.lower()
    return SEPARATOR if name == WORD_START else name


class Speller:
    """Spells words in `units`. `pieces` are the tokens that stand for text, as they are written."""

    def __init__(
        self,
        units: Collection[str],
        pieces: Sequence[str],
        byte_level: ByteLevel | None,
        segmenter: Segmenter | None,
    ) -> None:
        self._units, self._byte_level, self._segmenter = units, byte_level, segmenter
        self._has_fallback = any(map(BYTE_TOKEN.fullmatch, units)) and not byte_level
        self._characters = set("".join(pieces).lower())
        cased = [re.sub("[^A-Za-z]", "", piece) for piece in pieces] if byte_level else pieces
        self._in_capitals = sum(map(str.isupper, cased)) > sum(map(str.islower, cased))
        # The marks of a word's first piece, of its later ones, of its last, and of its earlier ones.
        self._first, self._later, self._last, self._earlier = WORD_START, "", "", ""
        if not byte_level:
            self._first, self._later = self._mark("▁{}", "_{}"), self._mark("##{}")
            self._last, self._earlier = self._mark("{}_", "{}</w>", "{}▁"), self._mark("{}@@")

    def spell(self, word: str) -> list[tuple[str, ...]]:
        """List the ways to write a word in characters, word pieces or bytes, the likeliest first."""
        if not word:
            return []
        by_form = (self._shortest_ways(letters) for letters in self._forms(word))
        # The forms take turns, so that one of few bytes does not crowd out the others.
        in_turn = itertools.chain(*itertools.zip_longest(*by_form))
        found = list(dict.fromkeys(filter(None, in_turn)))[:_MAX_SPELLINGS]
        if found and (own := self._segmented(word)):
            return list(dict.fromkeys([own, *found[:_MAX_BESIDE_SEGMENTER]]))
        return found

    def piece(self, unit: str) -> Piece:
        """Return what a unit writes, without the marks that tell its place in a word."""
        opens = unit.startswith(self._first) if self._first else not unit.startswith(self._later)
        closes = unit.endswith(self._last) if self._last else not unit.endswith(self._earlier)
        bare = unit.removeprefix(self._first).removeprefix(self._later)
        text = bytes_of(bare.removesuffix(self._last).removesuffix(self._earlier))
        characters = text.decode(errors="ignore")
        is_written = (
            is_letter(own) or own.isdigit() or own in _WORD_PUNCTUATION for own in characters
        )
        if unit == SEPARATOR or not text or (characters.encode() == text and not any(is_written)):
            return Piece(b"", opens, closes)
        return Piece(text, opens or text[0] in _UNSPACED_LEAD_BYTES, closes)

    def _forms(self, word: str) -> list[Sequence[str]]:
        """List the runs of letters or bytes that the model may write for a word in lower case.

        Bytes do not fold case as letters do. And that a model could write an accent with them does
        not mean that its training text had any.
        """
        if not (self._byte_level or self._has_fallback):
            return [word]
        if self._byte_level and not all(own == "'" or is_letter(own) for own in word):
            return []  # it has tokens for digits and symbols whether or not it ever writes them
        plain = unicodedata.normalize("NFD", word).encode("ascii", "ignore").decode()
        usual = word.upper() if self._in_capitals else word
        forms = [usual, *[plain] * (len(plain) == len(word)), word, word.capitalize()]
        return list(dict.fromkeys(tuple(self._letters(form)) for form in forms))

    def _letters(self, form: str) -> Iterator[str]:
        """Take a word apart into the smallest parts that a unit can be."""
        if self._byte_level:
            yield from self._byte_level.letters(form)
            return
        for own in form:
            is_missing = is_letter(own) and own.lower() not in self._characters
            yield from fallback_tokens(own) if is_missing else [own.lower()]

    def _shortest_ways(self, letters: Sequence[str]) -> list[tuple[str, ...]]:
        """Find the ways to cut these letters into the fewest units, by dynamic programming."""
        ways: list[list[tuple[int, tuple[str, ...]]]] = [[(0, ())], *([] for _ in letters)]
        for end in range(1, len(letters) + 1):
            for start in range(max(0, end - _MAX_PIECE_LETTERS), end):
                piece = "".join(letters[start:end])
                for cost, units in self._pieces(piece, not start, end == len(letters)):
                    ways[end] += [(before + cost, way + units) for before, way in ways[start]]
            ways[end].sort(key=lambda way: way[0])
            del ways[end][_MAX_SPELLINGS:]
        return [way for _, way in ways[-1]]

    def _segmented(self, word: str) -> tuple[str, ...]:
        """Cut a word as the model's own tokenizer does. Gives nothing if there is none, or it fails."""
        if not self._segmenter:
            return ()
        text = word.upper() if self._in_capitals else word
        pieces = self._segmenter.cut(self._byte_level.encode(text) if self._byte_level else text)
        units = tuple(unit_name(piece, self._byte_level) for piece in pieces)
        units = units[1:] if units[:1] == (SEPARATOR,) else units  # before a word it is a pause
        return units if all(unit in self._units for unit in units) else ()

    def _mark(self, *forms: str) -> str:
        """Find the first of these ways to mark a piece that some unit has, and give its mark."""
        for form in forms:
            pattern = re.compile(re.escape(form).replace(r"\{\}", r"[\w']*[^\W_]"))
            if any(map(pattern.fullmatch, self._units)):
                return form.format("")
        return ""

    def _pieces(
        self, letters: str, is_first: bool, is_last: bool
    ) -> Iterator[tuple[int, tuple[str, ...]]]:
        """List the units for these letters at this place in a word, with how many tokens each takes.

        A mark before a word that is a token of its own is left to the pause there.
        """
        if letters == WORD_START and self._byte_level and SEPARATOR in self._units:
            yield 1, (SEPARATOR,)
        for before in dict.fromkeys((self._first, "") if is_first else (self._later,)):
            for after in dict.fromkeys((self._last, "") if is_last else (self._earlier,)):
                if (unit := before + letters + after) in self._units:
                    lacks_end = is_last and after != self._last
                    end = (self._last,) if lacks_end and self._last in self._units else ()
                    yield 1 + (is_first and before != self._first) + lacks_end, (unit, *end)
