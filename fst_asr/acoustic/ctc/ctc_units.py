"""The units of a CTC model: its tokens, with the topology of repeats and blanks."""

import hashlib
import math

import numpy as np

from fst_asr.acoustic.ctc.alphabet import BLANK, Alphabet
from fst_asr.acoustic.ctc.spelling import SEPARATOR
from fst_asr.acoustic.units.hmm import Hmm, Place
from fst_asr.acoustic.units.units import Units

_MAX_FREE_UNITS, _GROUPS = 200, 24  # a phone loop that would have more units has so many groups


class CtcUnits(Units):
    """Each token is a phone with one pdf."""

    context_gain = 1.0  # the phone loop pays for each token, and the task does not

    def __init__(self, alphabet: Alphabet) -> None:
        self._alphabet = alphabet
        units, self.silence = list(alphabet.columns), BLANK
        self.pauses = {unit: 0.0 for unit in (BLANK, SEPARATOR) if unit in alphabet.columns}
        self.word_joint = (SEPARATOR,) if SEPARATOR in self.pauses else ()
        written, of_bytes = units[: alphabet.written_count], units[alphabet.written_count :]
        self.fingerprint = hashlib.sha256(ascii(written).encode()).hexdigest()[:16]
        self._spoken = np.flatnonzero([unit not in self.pauses for unit in units])
        is_large = len(self._spoken) > _MAX_FREE_UNITS
        self._groups = [f"<any {number}>" for number in range(_GROUPS * is_large)]
        self.phones = written + self._groups + of_bytes
        self.pdf_count = len(self.phones)
        self._pdfs = {phone: pdf for pdf, phone in enumerate(self.phones)}
        self.blank_pdf = self._pdfs[BLANK]

    @property
    def free_phones(self) -> list[str]:
        """A loop of thousands of pieces would be huge, so a few units stand for the best of many."""
        return self._groups or super().free_phones

    def context_classes(
        self, phones: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A token only needs to know whether the next is the same."""
        return 0 * phones, super().context_classes(phones, places)[1]

    def spell(self, word: str) -> list[tuple[str, ...]]:
        return self._alphabet.spell(word)

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        """A token repeats, and blanks may follow. They must, before the same token again."""
        direct = math.inf if right == phone != BLANK else 0.0
        if place in (Place.BEGIN, Place.INTERNAL):
            return Hmm(
                (self._pdfs[phone], self._pdfs[BLANK]), ((0.0, 0.0, direct), (math.inf, 0.0, 0.0))
            )
        return Hmm((self._pdfs[phone],), ((0.0, direct),))  # blanks after a word are a pause

    def with_groups(self, posteriors: np.ndarray) -> np.ndarray:
        """Add to the alphabet's posteriors those of the phone loop's groups, if it has any."""
        if not self._groups:
            return posteriors
        groups = (posteriors[:, self._spoken[n::_GROUPS]].max(axis=1) for n in range(_GROUPS))
        written, of_bytes = np.hsplit(posteriors, [self._alphabet.written_count])
        return np.column_stack([written, *groups, of_bytes])
