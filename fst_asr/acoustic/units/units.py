"""`Units`: all that a graph depends on, apart from any model that scores it."""

import abc
import math
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from fst_asr.acoustic.units.hmm import Hmm, Place

# `context_gain` grows with the log of the pdfs per monophone state, up to this value at this number.
_FULL_CONTEXT_GAIN, _FULL_PDFS_PER_STATE = 1.5, 40


class OpenVocabulary(abc.ABC):
    """The ability of units such as letters to match a word that no lexicon has, and to write it."""

    pronunciations: Sequence[tuple[str, ...]]  # which between them match any one word
    separator: str | None  # the phone that marks a boundary between words, if there is one
    opening: Collection[str]  # the phones that mark such a boundary before themselves
    closing: Collection[str]  # and after themselves

    @abc.abstractmethod
    def read(self, features: np.ndarray) -> str:
        """Return the word, in lower case, in frames that one of the `pronunciations` matched."""


class Units(abc.ABC):
    """Phones, their context rule and topology, and the numbering of pdfs.

    This is what Kaldi keeps in `phones.txt`, `tree` and the transition model. Acoustic models
    whose units have the same fingerprint share their graphs and dictionaries.
    """

    fingerprint: str
    phones: list[str]
    silence: str
    pauses: dict[str, float]  # the phones that may stand between words, each with its cost
    pdf_count: int
    pdf_phones: np.ndarray | None = None  # the number of each pdf's phone, if that is known
    silence_pdfs: tuple[int, ...] = ()  # those that tell speech from noise frame by frame, if any
    context_gain: float = 0.0  # nats in 10 ms by which the right words usually beat monophones
    word_joint: tuple[str, ...] = ()  # phones that may stand between the parts of a compound
    open_vocabulary: OpenVocabulary | None = None  # if they can write any word
    dictionary: Path | None = None  # the pronunciations that come with these phones
    language: str | None = None  # its code, if the model's files state it
    language_hint: str = ""  # words of the model's metadata that may name the language

    @property
    def free_phones(self) -> list[str]:
        """The phones of the phone loop, which stand for any speech."""
        return [phone for phone in self.phones if phone not in self.pauses]

    @abc.abstractmethod
    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        """Return the HMM of a phone between two others."""

    def monophone(self, phone: str) -> Hmm:
        """Return the context-independent HMM of a phone."""
        return self.hmm(self.silence, phone, self.silence, Place.ALONE)

    def context_classes(
        self, phones: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the class that each phone has as a left context, and as a right context.

        A class is a phone's number, plus any multiple of the number of phones.
        """
        classes = np.where(places == Place.ALONE, self.phones.index(self.silence), phones)
        return classes, classes

    def hmms(self, contexts: np.ndarray) -> tuple[list[Hmm], np.ndarray]:
        """Return the distinct HMMs of rows (left class, phone, right class, place), and each row's."""
        numbers: dict[Hmm, int] = {}
        names = self.phones
        found = (
            self.hmm(names[left], names[phone], names[right], Place(place))
            for left, phone, right, place in contexts.tolist()
        )
        rows = [numbers.setdefault(hmm, len(numbers)) for hmm in found]
        return list(numbers), np.array(rows, int)

    def scoring_order(self, pdfs: np.ndarray) -> np.ndarray:
        """Group pdfs by phone, since phonetically tied mixtures are scored a codebook at a time."""
        if self.pdf_phones is None:
            return pdfs
        return pdfs[np.argsort(self.pdf_phones[pdfs], kind="stable")]

    def unit_name(self, left: str, phone: str, right: str, place: Place) -> str | None:
        """Return a unit's name for drawings, or None if the phone with its context will do."""
        return None

    def spell(self, word: str) -> list[tuple[str, ...]]:
        """Return the pronunciations of a word that are known without a dictionary."""
        return self.spell_reading(word)

    def spell_reading(self, reading: str) -> list[tuple[str, ...]]:
        """Return the pronunciations of a reading in the language's own script, such as kana."""
        return []


def usual_context_gain(pdf_count: int, monophone_pdf_count: int) -> float:
    """Estimate `Units.context_gain` from how finely the monophone states were split."""
    growth = math.log(pdf_count / monophone_pdf_count, _FULL_PDFS_PER_STATE)
    return _FULL_CONTEXT_GAIN * min(growth, 1.0)
