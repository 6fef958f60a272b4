"""The units of a Sphinx model: its model definition (mdef) and its transition matrices."""

import functools
import hashlib
from pathlib import Path

import numpy as np

from fst_asr.acoustic.sphinx import binary_files
from fst_asr.acoustic.sphinx.mdef import read_definition
from fst_asr.acoustic.units.hmm import Hmm, Place
from fst_asr.acoustic.units.units import Units, usual_context_gain
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import within
from fst_asr.io.textfile import read_bytes

_NOISE_COST = 40.0  # nats for a noise between words, above that of silence
_MIN_TRANSITION = 1e-4  # the floor of a transition probability that is not zero


class SphinxUnits(Units):
    """Word-position triphones over tied states (senones). Opening them reads no Gaussians."""

    pdf_phones: np.ndarray

    def __init__(self, folder: Path, dictionary: Path | None) -> None:
        self._folder, self.dictionary = folder, dictionary
        self._definition = definition = read_definition(folder / "mdef")
        self.phones, self.pdf_count = definition.phones, definition.senone_count
        self.silence = next((phone for phone in self.phones if phone.upper() == "SIL"), "")
        require_fit(folder, self.silence, "mdef has no SIL phone")
        self.pauses = dict.fromkeys(definition.fillers, _NOISE_COST) | {self.silence: 0.0}
        monophone_pdfs = set(definition.senones[: len(self.phones)].flat)
        self.context_gain = usual_context_gain(self.pdf_count, len(monophone_pdfs))
        self._numbers = {phone: number for number, phone in enumerate(self.phones)}
        self._transitions = self._read_transitions()
        self.pdf_phones = np.zeros(self.pdf_count, np.int64)
        self.pdf_phones[definition.senones] = definition.contexts[:, 1:2]
        self.silence_pdfs = tuple(definition.senones[self._numbers[self.silence]].tolist())
        structure = read_bytes(folder / "mdef") + read_bytes(folder / "transition_matrices")
        self.fingerprint = hashlib.sha256(structure).hexdigest()[:16]

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        names = (phone,) * 3 if place == Place.ALONE else (left, phone, right)
        return self.hmms(np.array([[*map(self._numbers.__getitem__, names), place]]))[0][0]

    def hmms(self, contexts: np.ndarray) -> tuple[list[Hmm], np.ndarray]:
        definition, units = self._definition, self._nearest_units(contexts)
        rows = np.ascontiguousarray(np.c_[definition.matrices[units], definition.senones[units]])
        keys = rows[:, 0].astype(np.int64)
        for column in rows.T[1:]:
            _, firsts, keys = np.unique(keys << 32 | column, return_index=True, return_inverse=True)
        found = rows[firsts].tolist()
        return [Hmm(tuple(pdfs), self._transitions[matrix]) for matrix, *pdfs in found], keys

    def _nearest_units(self, contexts: np.ndarray) -> np.ndarray:
        """Return the mdef row of each triphone, backing off where the model lacks it.

        The order is: the triphone itself; the same in another word position; the same with silence
        across the word's boundaries; the monophone.
        """
        lefts, phones, rights, places = contexts.T.astype(np.int64)
        silence, (keys, units) = self._numbers[self.silence], self._triphones
        paused_lefts = np.where((places == Place.BEGIN) | (places == Place.SINGLE), silence, lefts)
        paused_rights = np.where((places == Place.END) | (places == Place.SINGLE), silence, rights)
        found, missing = phones.copy(), np.flatnonzero(places != Place.ALONE)
        for before, after in ((lefts, rights), (paused_lefts, paused_rights)):
            triphone_keys = phones << 32 | before << 16 | after
            for place in (None, *Place):
                if not (len(missing) and len(keys)):
                    return found
                wanted = (places[missing] if place is None else int(place)) << 48 | triphone_keys[
                    missing
                ]
                at = keys.searchsorted(wanted).clip(max=len(keys) - 1)
                exists = keys[at] == wanted
                found[missing[exists]], missing = units[at[exists]], missing[~exists]
        return found

    @functools.cached_property
    def _triphones(self) -> tuple[np.ndarray, np.ndarray]:
        """The sorted keys of the model's triphones, and the mdef row of each.

        A key packs the word position, the phone, and the left and right phones into 16 bits each.
        """
        first = len(self.phones)
        keys = (self._definition.contexts[first:].astype(np.int64) << [48, 32, 16, 0]).sum(axis=1)
        order = np.argsort(keys)
        return keys[order], first + order

    def _read_transitions(self) -> list[tuple[tuple[float, ...], ...]]:
        """Read and check the transition matrices, and return them as costs."""
        matrices = binary_files.read_distributions(self._folder / "transition_matrices")
        states = self._definition.senones.shape[1]
        fits = within(self._definition.matrices, 0, len(matrices))
        require_fit(
            self._folder,
            fits and matrices.shape[1:] == (states, states + 1),
            "transitions and mdef",
        )
        require_fit(self._folder, not np.tril(matrices, -1).any(), "transitions go backwards")
        with np.errstate(divide="ignore"):
            costs = -np.log(np.where(matrices > 0, np.maximum(matrices, _MIN_TRANSITION), 0))
        return [tuple(map(tuple, matrix)) for matrix in costs.tolist()]


def require_fit(folder: Path, condition: object, problem: str) -> None:
    """Raise an error that names the problem, unless a condition on a model's files holds."""
    if not condition:
        message = f"the model's files do not fit together ({problem}); copy it again"
        raise FstAsrError(message, folder)
