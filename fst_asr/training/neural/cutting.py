"""The network's training examples: phrases, and single words cut out of continuous speech.

Read sentences hold few words that stand alone, and commands are little else. So words are cut out,
and the phones at the cuts get the states that they would have beside a pause.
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

SOFTER_DB = (6, 24)  # the range by which a soft part is below the rest of what is said

_WORD_SHARE = 0.55  # of the cuts; they are short, so it is a fifth of the time
_LIST_SHARE, _LIST_WORDS = 0.12, (2, 9)  # of the cuts, which are so many words said one by one
_SOFT_LIST_SHARE = 0.4  # of the lists, in which one word is soft
_PHRASE_FRAMES = (200, 650)
_PAUSE_FRAMES = 8  # the shortest pause that sets a word apart
_MAX_WORD_FRAMES = 150  # of two words that are cut out as one
_SMALL_SPEAKER_SECONDS = 300.0  # a speaker with less is weighted as if there were this much
_FADE_SECONDS = 0.012  # of the cross-fade between a cut and the pause added to it
_LONG_PAUSE_SHARE, _LONG_PAUSE_FRAMES = 0.2, 200  # so that noise is also heard on its own
_GATED_SHARE = 0.6  # of the trimmed cuts
_MAX_GATED_FRAMES = 16  # that are lost at either end
_GATE_SMOOTHING_SAMPLES = [1, 4, 8]  # the moving averages, one of which precedes the gate
_GATE_THRESHOLD_BELS = (0.8, 3)  # the range of its threshold, below the loudest frame
_GATE_HANGOVER_FRAMES = 6  # it stays open for fewer than this after the last loud frame

# The weights with which a single word is chosen. A bonus is added to a factor of 1.
_FULL_WORD_FRAMES = 40  # a longer word weighs no more
_WORD_LENGTH_EXPONENT = 3  # of its length, as a share of that
_PAUSE_BEFORE_WORD_BONUS, _PAUSE_AFTER_WORD_BONUS = 2, 4
_TWO_WORD_SHARE = 0.2  # of the words, which take the word before them along

# The weights with which a phrase's first and last words are chosen.
_PHRASE_ROOM_EXPONENT = 2  # of the share of the wanted length that is left from the first word
_PHRASE_MISFIT_PENALTY = 8  # on the squared relative error of the length, in the log of the weight
_PHRASE_PAUSE_BONUS = 12  # for a pause at the edge

# The pause around a cut.
_TRIMMED_WORD_SHARE, _TRIMMED_PHRASE_SHARE = 0.4, 0.08  # which get next to none
_TRIMMED_MARGIN_FRAMES = (-2, 5)  # the range on each side; below 0 it cuts into the speech
_MARGIN_FRAMES = (3, 45)  # the same for the other cuts
_PAUSE_HEAD_FRAMES = 6  # skipped at the start of the pause that is used as padding
_PAUSE_EDGE_FRAMES = 10  # skipped at its start and its end together

_INT16_SCALE = 32768  # full scale of the recordings' samples
_WEIGHT_EPSILON = 1e-12  # allows a choice where all weights are zero


class Cut(NamedTuple):
    """A word or phrase cut out of a recording, with a target pdf for each frame."""

    samples: np.ndarray  # float32
    pdfs: np.ndarray  # for each frame
    is_word: bool  # and not a phrase
    is_trimmed: bool  # it has next to no pause around it
    softest_db: float = 0.0  # by how much a part of it was made softer


class Cutter:
    """Draws random words and phrases from aligned recordings.

    Speakers are drawn in proportion to the square root of how much they have said.
    """

    def __init__(self, recordings: Sequence[Recording], model: AcousticModel) -> None:
        self._recordings, self._model = recordings, model
        self.hop = round(model.frame_seconds * model.sample_rate)
        self.pause_pdf = model.units.silence_pdfs[0]
        seconds = np.array([len(one.samples) for one in recordings]) / model.sample_rate
        totals: dict[str, float] = collections.defaultdict(float)
        for recording, duration in zip(recordings, seconds, strict=True):
            totals[recording.speaker] += duration
        amounts = np.array([totals[recording.speaker] for recording in recordings])
        self._cumulative_weights = np.cumsum(
            seconds / np.sqrt(amounts.clip(_SMALL_SPEAKER_SECONDS))
        )
        self._cached_triphone = functools.cache(self._triphone)
        self._spans: dict[int, tuple[np.ndarray, ...]] = {}  # by the recording's identity

    def any_recording(self, random: np.random.Generator) -> Recording:
        """Draw a recording at random, weighted by its length and by its speaker."""
        return self._recordings[
            self._cumulative_weights.searchsorted(random.random() * self._cumulative_weights[-1])
        ]

    def cut(self, random: np.random.Generator) -> Cut:
        """Draw a word, a phrase, or a list of words with pauses between them."""
        recording = self.any_recording(random)
        if random.random() < _LIST_SHARE:
            return self._word_list(recording, random)
        is_word = random.random() < _WORD_SHARE
        is_trimmed = random.random() < (_TRIMMED_WORD_SHARE if is_word else _TRIMMED_PHRASE_SHARE)
        margins = random.integers(*(_TRIMMED_MARGIN_FRAMES if is_trimmed else _MARGIN_FRAMES), 2)
        if not is_trimmed and random.random() < _LONG_PAUSE_SHARE:
            margins += random.integers(_LONG_PAUSE_FRAMES, size=2)
        cut = self._cut_out(recording, is_word, is_trimmed, margins, random)
        return cut if len(cut.pdfs) else self.cut(random)

    def _word_list(self, recording: Recording, random: np.random.Generator) -> Cut:
        """Join some words of a recording as a number or a spelled name is said, one of them soft by chance."""
        longest = random.integers(_MARGIN_FRAMES[0] + 1, _MARGIN_FRAMES[1])
        margins = random.integers(_MARGIN_FRAMES[0], longest, (random.integers(*_LIST_WORDS), 2))
        margins[0, 0], margins[-1, 1] = random.integers(*_MARGIN_FRAMES, 2)
        words = [self._cut_out(recording, True, False, pair, random) for pair in margins]
        samples, softest_db = [word.samples for word in words], 0.0
        if random.random() < _SOFT_LIST_SHARE:
            softest_db = random.uniform(*SOFTER_DB)
            samples[random.integers(len(words))] *= np.float32(10 ** (-softest_db / 20))
        pdfs = np.concatenate([word.pdfs for word in words])
        return Cut(np.concatenate(samples), pdfs, False, False, softest_db)

    def _cut_out(
        self,
        recording: Recording,
        is_word: bool,
        is_trimmed: bool,
        margins: np.ndarray,
        random: np.random.Generator,
    ) -> Cut:
        """Draw a word or a phrase of a recording, with so many frames of pause on each side."""
        states = recording.states
        first_rows, end_rows, starts, ends, pauses = self._word_spans(recording)
        apart = pauses >= _PAUSE_FRAMES
        apart[[0, -1]] = True
        if is_word:
            # Long words and those before a pause are the most like words said alone.
            length = (ends - starts).clip(max=_FULL_WORD_FRAMES) / _FULL_WORD_FRAMES
            first = last = _weighted_choice(
                length**_WORD_LENGTH_EXPONENT
                * (1 + _PAUSE_BEFORE_WORD_BONUS * apart[:-1])
                * (1 + _PAUSE_AFTER_WORD_BONUS * apart[1:]),
                random,
            )
            if (
                random.random() < _TWO_WORD_SHARE
                and first
                and ends[last] - starts[first - 1] < _MAX_WORD_FRAMES
            ):
                first -= 1
        else:
            wanted = random.integers(*_PHRASE_FRAMES)
            room = (ends[-1] - starts).clip(max=wanted) / wanted
            first = _weighted_choice(
                room**_PHRASE_ROOM_EXPONENT * (1 + _PHRASE_PAUSE_BONUS * apart[:-1]), random
            )
            misfit = (ends[first:] - starts[first] - wanted) / wanted
            last = first + _weighted_choice(
                np.exp(-_PHRASE_MISFIT_PENALTY * misfit**2)
                * (1 + _PHRASE_PAUSE_BONUS * apart[first + 1 :]),
                random,
            )
        real_margins = np.minimum(margins, pauses[[first, last + 1]])
        start, end = starts[first] - real_margins[0], ends[last] + real_margins[1]
        pdfs = self._labels(states, first_rows[first], end_rows[last])[start:end]
        samples = recording.samples[start * self.hop :][: len(pdfs) * self.hop] / np.float32(
            _INT16_SCALE
        )
        if is_trimmed:
            cut = Cut(samples, pdfs, is_word, True)
            is_gated = len(pdfs) and random.random() < _GATED_SHARE
            return self._gated(cut, random) if is_gated else cut
        before, after = (margins - real_margins) * self.hop
        gap = int(pauses.argmax())
        quiet = recording.samples[(np.r_[0, ends][gap] + _PAUSE_HEAD_FRAMES) * self.hop :]
        quiet = quiet[: max(pauses[gap] - _PAUSE_EDGE_FRAMES, 0) * self.hop] / np.float32(
            _INT16_SCALE
        )
        return Cut(
            self._in_quiet(samples, quiet, before, after),
            np.pad(pdfs, margins - real_margins, constant_values=self.pause_pdf),
            is_word,
            False,
        )

    def _word_spans(self, recording: Recording) -> tuple[np.ndarray, ...]:
        """Return each word's first and end row and its start and end frame, and the pauses' lengths.

        There is a pause, perhaps of no length, before each word and after the last.
        """
        if (key := id(recording)) not in self._spans:
            states = recording.states
            rows = np.flatnonzero(states[:, WORD] != NO_WORD)
            changes = np.flatnonzero(np.diff(states[rows, WORD])) + 1
            first_rows, end_rows = rows[np.r_[0, changes]], rows[np.r_[changes - 1, -1]] + 1
            starts, ends = states[first_rows, FRAME], states[end_rows, FRAME]
            pauses = np.r_[starts, states[-1, FRAME]] - np.r_[0, ends]
            self._spans[key] = first_rows, end_rows, starts, ends, pauses
        return self._spans[key]

    def _gated(self, cut: Cut, random: np.random.Generator) -> Cut:
        """Trim a cut by loudness, as recorders and editors do, which takes weak consonants away."""
        count = len(cut.pdfs)
        low_passed = np.convolve(
            cut.samples, np.ones(random.choice(_GATE_SMOOTHING_SAMPLES), np.float32), "same"
        )
        powers = np.square(np.resize(low_passed, (count, self.hop))).sum(axis=1)
        loud = np.flatnonzero(powers >= powers.max() * 10 ** -random.uniform(*_GATE_THRESHOLD_BELS))
        first = min(loud[0], _MAX_GATED_FRAMES)
        end = max(loud[-1] + 1 + random.integers(_GATE_HANGOVER_FRAMES), count - _MAX_GATED_FRAMES)
        pdfs = squeezed(cut.pdfs, first, min(end, count), self.pause_pdf)
        if pdfs is None:
            return cut
        return cut._replace(samples=cut.samples[first * self.hop : end * self.hop], pdfs=pdfs)

    def _in_quiet(
        self, samples: np.ndarray, quiet: np.ndarray, before: int, after: int
    ) -> np.ndarray:
        """Surround the samples with the recording's own pause, so that the cut is no cue."""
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
        """Return the pdf of each frame, as if there were pauses before and after these rows."""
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
            edge_pdfs = self._cached_triphone(*around[n : n + 3], Place(place))
            rows = np.arange(begins[n], begins[n + 1])
            pdfs[first_row + rows] = edge_pdfs.take(part[rows, STATE], mode="clip")
        pdfs[states[:-1, WORD] == NO_WORD] = self.pause_pdf
        return np.repeat(pdfs, np.diff(states[:, FRAME]))

    def _triphone(self, left: int, phone: int, right: int, place: Place) -> np.ndarray:
        """Return the pdfs of a phone in a context, all three given by their numbers."""
        names = self._model.units.phones
        return np.array(self._model.units.hmm(names[left], names[phone], names[right], place).pdfs)


def squeezed(pdfs: np.ndarray, first: int, end: int, pause_pdf: int) -> np.ndarray | None:
    """Return the labels of frames `first` to `end`, with the states outside them squeezed in.

    Each such state but a pause takes one frame at the edge, as it must in a search. Returns None if
    there are too few frames for that.
    """
    starts = np.flatnonzero(np.r_[True, pdfs[1:] != pdfs[:-1]])
    least = np.r_[0, np.cumsum(pdfs[starts] != pause_pdf)]
    if (spare := end - first - least[-1]) < 0:
        return None
    extra = np.maximum.accumulate((np.r_[starts, len(pdfs)] - first - least).clip(0, spare))
    return np.repeat(pdfs[starts], np.diff(least + extra))


def _weighted_choice(weights: np.ndarray, random: np.random.Generator) -> int:
    """Draw an index with a probability in proportion to its weight."""
    totals = np.cumsum(weights + _WEIGHT_EPSILON)
    return int(totals.searchsorted(random.random() * totals[-1]))
