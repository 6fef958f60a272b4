"""The word that a vocabulary lacks, as whatever a CTC model's best tokens spell.

The best token of each frame gives a transcript with no search at all. Three extra units follow
that transcript, each at the cost of the frame's best token, and are barred from all other frames:

    tokens   _ c c _ a _ t | s ...
    FIRST    . x x . . . . . x
    INSIDE   x . . x x x x . .
    LATER    . . . . x . x . .

So FIRST INSIDE LATER matches any word of it, and never two. The graph needs no loop over thousands
of word pieces, and a lattice has one arc for the word. No frame's costs depend on a later frame.
"""

from collections.abc import Mapping

import numpy as np

from fst_asr.acoustic.ctc.spelling import Piece
from fst_asr.acoustic.units.units import OpenVocabulary

FIRST, INSIDE, LATER = UNKNOWN_UNITS = "<first token>", "<inside word>", "<later token>"
_BARRED = 10_000.0  # a cost beyond any beam


class UnknownWords(OpenVocabulary):
    """Scores and reads unknown words. Its `UNKNOWN_UNITS` have the last columns of the features.

    `pieces` has the units that stand for text, and `pdfs` has the column of every unit.
    """

    pronunciations = (FIRST,), (FIRST, LATER), (FIRST, INSIDE, LATER)

    def __init__(
        self, pieces: Mapping[str, Piece], pdfs: Mapping[str, int], blank: str, separator: str
    ) -> None:
        self.separator = separator if separator in pdfs else None
        self.opening = {FIRST, *(unit for unit, piece in pieces.items() if piece.opens)}
        self.closing = {unit for unit, piece in pieces.items() if piece.closes}
        if self.closing:
            self.closing |= {FIRST, LATER}
        self.punctuation = [pdfs[u] for u, p in pieces.items() if not p.text and u != separator]
        # Tokens are numbered here by their place in these arrays, with the blank as 0.
        self._columns = np.array([pdfs[unit] for unit in (blank, *pieces)])
        listed = [Piece(b""), *pieces.values()]
        self._texts = [piece.text for piece in listed]
        self._lengths = np.array([len(text) for text in self._texts])
        self._opens = np.array([piece.opens for piece in listed])
        self._closes = np.array([piece.closes or not piece.text for piece in listed])

    def fill_costs(
        self, features: np.ndarray, posteriors: np.ndarray, token_cost: float, byte_cost: float
    ) -> None:
        """Write the costs of `UNKNOWN_UNITS` into features that already have those of all other units.

        Each frame of a token also pays `token_cost`. Its first pays `byte_cost` for each byte that
        it writes, since a long spelling is less likely than a short one.
        """
        frames = np.arange(len(posteriors))
        best = posteriors[:, self._columns].argmax(axis=1)
        is_onset = (best != 0) & (np.diff(best, prepend=0) != 0)
        tokens = best[is_onset]
        begins = self._opens[tokens] | np.r_[True, self._closes[tokens]][:-1]
        is_first = np.r_[False, begins][is_onset.cumsum()]
        has_text = self._lengths[best] > 0
        is_later = has_text & ~is_first
        allowed = np.c_[has_text & is_first, is_later | (best == 0), is_later]
        costs = features[frames, self._columns[best]]
        costs += token_cost * (best != 0) + byte_cost * self._lengths[best] * is_onset
        features[:, -len(UNKNOWN_UNITS) :] = np.where(allowed, costs[:, None], _BARRED)

    def read(self, features: np.ndarray) -> str:
        first, _, later = features[:, -len(UNKNOWN_UNITS) :].T
        best = 1 + features[:, self._columns[1:]].argmin(axis=1)
        best[np.minimum(first, later) >= _BARRED] = 0
        tokens = best[np.diff(best, prepend=0) != 0]
        return b"".join(self._texts[token] for token in tokens).decode(errors="replace").lower()
