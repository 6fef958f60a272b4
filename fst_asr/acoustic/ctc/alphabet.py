"""A neural model's output tokens as the units that graphs are built from."""

import re
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

import numpy as np

from fst_asr.acoustic.ctc.byte_pieces import BYTE_TOKEN, byte_level_of
from fst_asr.acoustic.ctc.score_layout import ScoreLayout, decide_layout, find_blank
from fst_asr.acoustic.ctc.spelling import SEPARATOR, Piece, Speller, unit_name
from fst_asr.acoustic.ctc.tokens import Segmenter
from fst_asr.errors import FstAsrError, shorten

BLANK = "<blank>"
_SEPARATORS = {"|", " ", "▁", "<space>", "<sp>", "<wb>", "<sil>", "sil"}
_SPECIAL = re.compile(r"<.*>|\[.+\]|")


class Alphabet:
    """The units that graphs are built from. Each stands for one or more columns of the scores.

    The first `written_count` units are the tokens as they are written. Units for the bytes that
    tokens stand for come after them, so that they never change the numbers in a stored graph.
    """

    def __init__(
        self,
        tokens: Sequence[str],
        blank: str | int | None,
        phone_map: Mapping[str, Sequence[str]],
        where: Path,
        segmenter: Segmenter | None = None,
    ) -> None:
        self.tokens, self._blank = tokens, find_blank(tokens, blank, where)
        blanks = self._blank.numbers
        pieces = {
            number: token
            for number, token in enumerate(tokens)
            if token.strip() and not (_SPECIAL.fullmatch(token) or number in blanks)
        }
        self._byte_level = None if phone_map else byte_level_of(list(pieces.values()))
        columns: dict[str, list[int]] = defaultdict(list, {BLANK: blanks})
        stressless = {token.rstrip("012") for token in tokens}
        has_phones = {"AA", "AH", "IY", "HH"} <= stressless and not self._byte_level
        self.is_phonetic = bool(phone_map) or has_phones
        for number, token in enumerate(tokens):
            if number in blanks:
                continue
            if token.lower() in _SEPARATORS and (token.lower() != "sil" or self.is_phonetic):
                columns[SEPARATOR].append(number)
            elif not (_SPECIAL.fullmatch(token) or phone_map):
                columns[token.rstrip("012") if self.is_phonetic else token.lower()].append(number)
        for phone, own in phone_map.items():
            if strange := [token for token in own if token not in tokens]:
                message = f"the phone map has {shorten(strange[0])}, which is not a token"
                raise FstAsrError(message, where)
            columns[phone] = [tokens.index(token) for token in own]
        self.columns, self.written_count = dict(columns), len(columns)
        self._speller = None
        self.pieces: dict[str, Piece] = {}  # what each unit writes; phones write nothing
        if not self.is_phonetic:
            self._add_byte_units(pieces)
            self._speller = Speller(self.columns, [*pieces.values()], self._byte_level, segmenter)
            names = {unit_name(token, self._byte_level) for token in tokens} - {BLANK} | {SEPARATOR}
            self.pieces = {u: self._speller.piece(u) for u in self.columns if u in names}

    def spell(self, word: str) -> list[tuple[str, ...]]:
        """List the ways to write a word in the units, the likeliest first. Phones give none."""
        return self._speller.spell(word) if self._speller else []

    def layout_of(self, scores: np.ndarray, where: str) -> ScoreLayout:
        """Decide from a sample of the model's scores how all of them are to be read."""
        separators = self.columns.get(SEPARATOR, [])
        return decide_layout(scores, self.tokens, self._blank, separators, where)

    def unit_posteriors(self, scores: np.ndarray, layout: ScoreLayout) -> np.ndarray:
        """Sum the tokens' posteriors into those of the units, each frame on its own."""
        count = len(self.tokens)
        posteriors = np.pad(layout.posteriors(scores), [(0, 0), (0, count + 1 - scores.shape[1])])
        columns = list((self.columns | {BLANK: layout.blanks or [count]}).values())
        starts = np.cumsum([0, *map(len, columns[:-1])])
        return np.add.reduceat(posteriors[:, np.concatenate(columns)], starts, axis=1)

    def fits(self, width: int) -> bool:
        """Whether scores can have so many columns. A tokenizer may add tokens that have none."""
        unscored = self.tokens[width:]
        return 0 < width <= len(self.tokens) + 1 and all(map(_SPECIAL.fullmatch, unscored))

    def _add_byte_units(self, pieces: Container[int]) -> None:
        """Give a unit to each token that stands for something else than what it looks like."""
        for number, token in enumerate(self.tokens):
            name = unit_name(token, self._byte_level)
            if BYTE_TOKEN.fullmatch(token) or (number in pieces and name != token.lower()):
                self.columns[name] = sorted({*self.columns.get(name, ()), number})
