"""What the network is shown: phrases, and single words cut out of continuous speech.

Read sentences hold few words that stand alone, and commands are little else. So words are cut
out, and the phones at the cuts get the states that they would have beside a pause.
"""

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.units.hmm import Place
from fst_asr.training.neural.recordings import (
    FRAME,
    NO_WORD,
    PDF,
    PHONE,
    STATE,
    WORD,
    Recording,
)

_WORD_SHARE = 0.55  # of the cuts; they are short, so it is a fifth of the time
_PHRASE_FRAMES = (200, 650)
_PAUSE_FRAMES = 8  # the shortest pause that sets a word apart
_MAX_WORD_FRAMES = 150
_SMALL_SPEAKER_SECONDS = 300.0
_FADE_SECONDS = 0.012
_LONG_PAUSE_SHARE, _LONG_PAUSE_FRAMES = 0.08, 120  # so that noise is also heard on its own
_GATED_SHARE = 0.6  # of the trimmed cuts
_MAX_GATED_FRAMES = 16  # that are lost at either end


class Cut(NamedTuple):
    samples: np.ndarray  # float32
    pdfs: np.ndarray  # for each frame
    is_word: bool  # and not a phrase
    is_trimmed: bool  # it has next to no pause around it


class Cutter:
    """Speakers are heard in proportion to the square root of how much they have said."""

    def __init__(self, recordings: Sequence[Recording], model: AcousticModel) -> None:
        self._recordings, self._model = recordings, model
        self._hop = round(model.frame_seconds * model.sample_rate)
        self.pause_pdf = model.units.silence_pdfs[0]
        seconds = np.array([len(one.samples) for one in recordings]) / model.sample_rate
        totals: dict[str, float] = collections.defaultdict(float)
        for recording, own in zip(recordings, seconds, strict=True):
            totals[recording.speaker] += own
        amounts = np.array([totals[recording.speaker] for recording in recordings])
        self._chances = np.cumsum(seconds / np.sqrt(amounts.clip(_SMALL_SPEAKER_SECONDS)))
        self._pdfs_of = functools.cache(self._triphone)

    def any_recording(self, random: np.random.Generator) -> Recording:
        return self._recordings[self._chances.searchsorted(random.random() * self._chances[-1])]

    def cut(self, random: np.random.Generator) -> Cut:
        recording = self.any_recording(random)
        states = recording.states
        rows = np.flatnonzero(states[:, WORD] != NO_WORD)
        changes = np.flatnonzero(np.diff(states[rows, WORD])) + 1
        first_rows, end_rows = rows[np.r_[0, changes]], rows[np.r_[changes - 1, -1]] + 1
        starts, ends = states[first_rows, FRAME], states[end_rows, FRAME]
        pauses = (
            np.r_[starts, states[-1, FRAME]] - np.r_[0, ends]
        )  # before each word, and after all
        apart = pauses >= _PAUSE_FRAMES
        apart[[0, -1]] = True
        is_word = random.random() < _WORD_SHARE
        if is_word:
            # Long words and those before a pause are the most like words said alone.
            length = (ends - starts).clip(max=40) / 40
            first = last = _choice(length**3 * (1 + 2 * apart[:-1]) * (1 + 4 * apart[1:]), random)
            if (
                random.random() < 0.2
                and first
                and ends[last] - starts[first - 1] < _MAX_WORD_FRAMES
            ):
                first -= 1
        else:
            wanted = random.integers(*_PHRASE_FRAMES)
            room = (ends[-1] - starts).clip(max=wanted) / wanted
            first = _choice(room**2 * (1 + 12 * apart[:-1]), random)
            misfit = (ends[first:] - starts[first] - wanted) / wanted
            last = first + _choice(np.exp(-8 * misfit**2) * (1 + 12 * apart[first + 1 :]), random)
        is_trimmed = random.random() < (0.4 if is_word else 0.08)
        margins = random.integers(-2, 5, 2) if is_trimmed else random.integers(3, 45, 2)
        if not is_trimmed and random.random() < _LONG_PAUSE_SHARE:
            margins += random.integers(_LONG_PAUSE_FRAMES, size=2)
        own = np.minimum(margins, pauses[[first, last + 1]])
        start, end = starts[first] - own[0], ends[last] + own[1]
        pdfs = self._labels(states, first_rows[first], end_rows[last])[start:end]
        if not len(pdfs):
            return self.cut(random)
        samples = recording.samples[start * self._hop :][: len(pdfs) * self._hop] / np.float32(
            32768
        )
        if is_trimmed:
            cut = Cut(samples, pdfs, is_word, True)
            return self._gated(cut, random) if random.random() < _GATED_SHARE else cut
        before, after = (margins - own) * self._hop
        gap = int(pauses.argmax())
        quiet = recording.samples[(np.r_[0, ends][gap] + 6) * self._hop :]
        quiet = quiet[: max(pauses[gap] - 10, 0) * self._hop] / np.float32(32768)
        return Cut(
            self._in_quiet(samples, quiet, before, after),
            np.pad(pdfs, margins - own, constant_values=self.pause_pdf),
            is_word,
            False,
        )

    def _gated(self, cut: Cut, random: np.random.Generator) -> Cut:
        """Trimmed by loudness, as recorders and editors do, which takes weak consonants away."""
        count = len(cut.pdfs)
        dulled = np.convolve(cut.samples, np.ones(random.choice([1, 4, 8]), np.float32), "same")
        powers = np.square(np.resize(dulled, (count, self._hop))).sum(axis=1)
        loud = np.flatnonzero(powers >= powers.max() * 10 ** -random.uniform(0.8, 3))
        first = min(loud[0], _MAX_GATED_FRAMES)
        end = max(loud[-1] + 1 + random.integers(6), count - _MAX_GATED_FRAMES)
        pdfs = squeezed(cut.pdfs, first, min(end, count), self.pause_pdf)
        if pdfs is None:
            return cut
        return cut._replace(samples=cut.samples[first * self._hop : end * self._hop], pdfs=pdfs)

    def _in_quiet(
        self, samples: np.ndarray, quiet: np.ndarray, before: int, after: int
    ) -> np.ndarray:
        """With the recording's own pause around it, so that the cut is no cue."""
        size = before + len(samples) + after
        whole = np.zeros(size, np.float32)
        if len(quiet):
            whole = np.resize(np.concatenate([quiet, quiet[::-1]]), size)
        fade = min(round(_FADE_SECONDS * self._model.sample_rate), len(samples) // 2)
        share, ramp = np.ones(len(samples), np.float32), np.linspace(0, 1, fade)
        if before:
            share[:fade] = ramp
        if after:
            share[-fade:] = ramp[::-1]
        middle = whole[before : size - after]
        middle += share * (samples - middle)
        return whole

    def _labels(self, states: np.ndarray, first_row: int, end_row: int) -> np.ndarray:
        """The pdf of each frame, as if there were pauses before and after those rows."""
        pdfs, part = states[:-1, PDF].copy(), states[first_row:end_row]
        begins = np.r_[np.flatnonzero(part[:, STATE] == 0), len(part)]
        phones, words = part[begins[:-1], PHONE].tolist(), part[begins[:-1], WORD].tolist()
        silence = self._model.units.phones.index(self._model.units.silence)
        around = [
            silence,
            *(silence if w == NO_WORD else p for p, w in zip(phones, words, strict=True)),
            silence,
        ]
        words = [NO_WORD, *words, NO_WORD]
        for n in {0, len(phones) - 1}:
            place = Place.BEGIN * (words[n] != words[n + 1]) + Place.END * (
                words[n + 2] != words[n + 1]
            )
            own = self._pdfs_of(*around[n : n + 3], Place(place))
            rows = np.arange(begins[n], begins[n + 1])
            pdfs[first_row + rows] = own.take(part[rows, STATE], mode="clip")
        pdfs[states[:-1, WORD] == NO_WORD] = self.pause_pdf
        return np.repeat(pdfs, np.diff(states[:, FRAME]))

    def _triphone(self, left: int, phone: int, right: int, place: Place) -> np.ndarray:
        names = self._model.units.phones
        return np.array(self._model.units.hmm(names[left], names[phone], names[right], place).pdfs)


def squeezed(pdfs: np.ndarray, first: int, end: int, pause_pdf: int) -> np.ndarray | None:
    """The labels of some frames, where a state outside them takes one at their edge, as it must
    in a search. None if there are too few."""
    starts = np.flatnonzero(np.r_[True, pdfs[1:] != pdfs[:-1]])
    least = np.r_[0, np.cumsum(pdfs[starts] != pause_pdf)]
    if (spare := end - first - least[-1]) < 0:
        return None
    extra = np.maximum.accumulate((np.r_[starts, len(pdfs)] - first - least).clip(0, spare))
    return np.repeat(pdfs[starts], np.diff(least + extra))


def _choice(weights: np.ndarray, random: np.random.Generator) -> int:
    totals = np.cumsum(weights + 1e-12)
    return int(totals.searchsorted(random.random() * totals[-1]))
