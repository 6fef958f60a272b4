"""The units of a CTC model: its tokens, with the topology of repeats and blanks."""

import hashlib
import math

import numpy as np

from fst_asr.acoustic.ctc.alphabet import BLANK, Alphabet
from fst_asr.acoustic.ctc.spelling import SEPARATOR
from fst_asr.acoustic.ctc.unknown_words import UNKNOWN_UNITS, UnknownWords
from fst_asr.acoustic.units.hmm import Hmm, Place
from fst_asr.acoustic.units.units import Units

# A phone loop that would have more than `_MAX_LOOP_UNITS` units has `_GROUP_COUNT` groups instead.
_MAX_LOOP_UNITS, _GROUP_COUNT = 200, 24


class CtcUnits(Units):
    """The tokens of a CTC model as units: each token is a phone with one pdf."""

    open_vocabulary: UnknownWords | None
    context_gain = 1.0  # the phone loop pays for each token, and the task does not

    def __init__(self, alphabet: Alphabet) -> None:
        self._alphabet = alphabet
        units, self.silence = list(alphabet.columns), BLANK
        self.pauses = {unit: 0.0 for unit in (BLANK, SEPARATOR) if unit in alphabet.columns}
        self.word_joint = (SEPARATOR,) if SEPARATOR in self.pauses else ()
        written, byte_units = units[: alphabet.written_count], units[alphabet.written_count :]
        self.fingerprint = hashlib.sha256(ascii(written).encode()).hexdigest()[:16]
        self._spoken = np.flatnonzero([unit not in self.pauses for unit in units])
        is_large = len(self._spoken) > _MAX_LOOP_UNITS
        self._groups = [f"<any {number}>" for number in range(_GROUP_COUNT * is_large)]
        self.phones = written + self._groups + byte_units
        pieces = alphabet.pieces
        marks_words = SEPARATOR in pieces or any(p.opens or p.closes for p in pieces.values())
        self.phones += UNKNOWN_UNITS if marks_words else ()
        self.pdf_count = len(self.phones)
        self._pdfs = {phone: pdf for pdf, phone in enumerate(self.phones)}
        self.blank_pdf = self._pdfs[BLANK]
        if marks_words:
            self.open_vocabulary = UnknownWords(pieces, self._pdfs, BLANK, SEPARATOR)

    @property
    def free_phones(self) -> list[str]:
        """The units of the phone loop: the spoken tokens, or groups of them if there are many.

        A loop of thousands of word pieces would be huge, so each group stands for the best of many.
        """
        return self._groups or [p for p in super().free_phones if p not in UNKNOWN_UNITS]

    def context_classes(
        self, phones: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one left context class for all tokens, and the usual right context classes.

        A token only needs to know whether the next is the same.
        """
        return 0 * phones, super().context_classes(phones, places)[1]

    def spell(self, word: str) -> list[tuple[str, ...]]:
        return self._alphabet.spell(word)

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        """Return the CTC topology of a token, which repeats and may be followed by blanks.

        A blank must follow if the next token is the same.
        """
        if phone in UNKNOWN_UNITS:  # one of which matches the word's blanks
            return Hmm((self._pdfs[phone],), ((0.0, 0.0),))
        skip_blank_cost = math.inf if right == phone != BLANK else 0.0
        if place in (Place.BEGIN, Place.INTERNAL):
            return Hmm(
                (self._pdfs[phone], self._pdfs[BLANK]),
                ((0.0, 0.0, skip_blank_cost), (math.inf, 0.0, 0.0)),
            )
        return Hmm(
            (self._pdfs[phone],), ((0.0, skip_blank_cost),)
        )  # blanks after a word are a pause

    def with_groups(self, posteriors: np.ndarray) -> np.ndarray:
        """Return the alphabet's posteriors with a column for each pdf.

        Those of the phone loop's groups are filled in, and those of unknown words are left at zero.
        """
        count = len(self._groups)
        groups = (posteriors[:, self._spoken[n::count]].max(axis=1) for n in range(count))
        written_columns, byte_columns = np.hsplit(posteriors, [self._alphabet.written_count])
        unknown = np.zeros((len(posteriors), self.pdf_count - posteriors.shape[1] - count))
        return np.column_stack([written_columns, *groups, byte_columns, unknown])
