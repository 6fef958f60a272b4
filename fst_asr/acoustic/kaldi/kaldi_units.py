"""The units of a Kaldi chain model: its phones, its tree and the chain topology."""

import hashlib
import math

import numpy as np

from fst_asr.acoustic.kaldi.contexts import Contexts
from fst_asr.acoustic.kaldi.phones import Phones
from fst_asr.acoustic.kaldi.transitions import Transitions
from fst_asr.acoustic.units.hmm import Hmm, Place
from fst_asr.acoustic.units.units import Units

# Transition costs for one frame of the first pdf, then any number of frames of the second.
_CHAIN_TOPOLOGY = (math.inf, 0.0, 0.0), (math.inf, 0.0, 0.0)


class KaldiUnits(Units):
    """The phones and the context dependency of a Kaldi chain model.

    The pdfs are the network's outputs, and then two more for each monophone, silence first.
    """

    def __init__(
        self, phones: Phones, transitions: Transitions, contexts: Contexts, output_count: int
    ) -> None:
        self._numbers, self._contexts, self._output_count = phones.numbers(), contexts, output_count
        self.phones, self.silence = phones.names, phones.names[0]
        self.pauses, self.pdf_count = {self.silence: 0.0}, output_count + 2 * len(self.phones)
        self.silence_pdfs = output_count, output_count + 1
        described = ascii((phones.listed, self._output_count)).encode() + transitions.pdfs.tobytes()
        self.fingerprint = hashlib.sha256(described).hexdigest()[:16]

    def context_classes(
        self, phones: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return left and right context classes that tell both a phone and its word position.

        A tree may ask where a neighbour stands in its word. If the model has no right context, all
        right classes are 0.
        """
        classes = np.where(places == Place.ALONE, 0, phones + len(self.phones) * (places + 1))
        return classes, classes * self._contexts.sees_right

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        """Return the HMM of a phone between two others.

        The neighbours' word positions are not given, so they are taken to be in longer words.
        """
        places = np.array(
            [
                Place.END if place & Place.BEGIN else Place.INTERNAL,
                Place.BEGIN if place & Place.END else Place.INTERNAL,
            ]
        )
        phones = np.array([self.phones.index(name or self.silence) for name in (left, right)])
        lefts, rights = self.context_classes(phones, np.where(phones, places, Place.ALONE))
        return self.hmms(np.array([[lefts[0], self.phones.index(phone), rights[1], place]]))[0][0]

    def hmms(self, contexts: np.ndarray) -> tuple[list[Hmm], np.ndarray]:
        def kaldi_ids(classes: np.ndarray) -> np.ndarray:
            places, phones = np.divmod(classes, len(self.phones))
            return np.asarray(self._numbers[phones, places - 1])

        lefts, phones, rights, places = contexts.T
        pdfs = self._contexts.pdfs(
            np.c_[kaldi_ids(lefts), self._numbers[phones, places], kaldi_ids(rights)]
        )
        is_monophone = (places == Place.ALONE) | (pdfs < 0).any(axis=1)
        pdfs[is_monophone] = self._output_count + 2 * phones[is_monophone, None] + [0, 1]
        distinct, rows = np.unique(pdfs, axis=0, return_inverse=True)
        return [Hmm(tuple(pair), _CHAIN_TOPOLOGY) for pair in distinct.tolist()], rows.ravel()
