"""From a clean cut to what a microphone might get: another speaker, pace, room, noise and line.

The speaker's own soft words keep their labels, and other people's voices are labelled as a pause.
From such examples a network learns which is which.
"""

import io
from collections.abc import Sequence

import numpy as np
import soundfile

from fst_asr.audio.reading import Audio, resample
from fst_asr.training.neural.cutting import Cut, Cutter
from fst_asr.training.neural.speaking import respoken
from fst_asr.training.neural.surroundings import Random, played_faster, rooms, synthetic_noises

_TELEPHONE_RATE = 8000
_CODECS = "PCM_16", "PCM_16", "PCM_U8", "ULAW", "GSM610", "GSM610"
_SNR_FRAME_SECONDS = 0.128  # speech and noise are compared by their loudest frames of this length
_TALK_SNR_DB = (8, 25)  # the range of the speech's lead over talk in the background
# The ranges of the gain of the direct sound in a room. A lone voice is the speaker's even if it is
# far away, so that echoes alone do not mark a voice as background.
_TALK_DIRECT, _LONE_DIRECT = (0, 0.7), (0.5, 1)
_AUDIBLE_SHARE = 0.7  # of the decibels by which a word is softer, that all else is softer too
_COLOUR_POINTS = 64  # at which a microphone's response is drawn
_MAX_SILENCE_FRAMES = 50  # of digital silence, at either end
_MAX_LASTING_TALK_FRAMES = 200  # for which talk is heard alone, at either end

# The share of the examples that each thing happens to.
_NO_SPEECH, _ROOM, _NOISE, _CLIPPING, _TELEPHONE = 0.06, 0.35, 0.72, 0.08, 0.33
_TALK, _QUIET, _DIGITAL_SILENCE = 0.2, 0.1, 0.08
_LASTING_TALK = 0.5  # of the examples with talk, in which it begins earlier and ends later


class Augmenter:
    """Draws cuts, and changes each of them in many random ways."""

    def __init__(
        self, cutter: Cutter, rate: int, noises: Sequence[np.ndarray], synthetic: int
    ) -> None:
        self.cutter, self._rate = cutter, rate
        self._recorded, self._synthetic = noises, synthetic_noises(rate, synthetic)
        self._rooms = rooms(rate)
        self._hz = 700 * np.expm1(np.linspace(0.05, np.log1p(rate / 2 / 700), _COLOUR_POINTS))

    def example(self, random: Random) -> tuple[np.ndarray, np.ndarray]:
        """Return an example's samples, and the pdf of each of its frames."""
        pause = self.cutter.pause_pdf
        cut = respoken(self.cutter.cut(random), pause, random)
        if random.random() < _NO_SPEECH:
            samples, pdfs = (
                self._without_speech(len(cut.samples), random),
                np.full_like(cut.pdfs, pause),
            )
        else:
            samples, pdfs = self._heard(cut, random)
        samples = self._transmitted(samples, random)
        if random.random() < _DIGITAL_SILENCE:
            samples, pdfs = self._padded(samples, pdfs, _MAX_SILENCE_FRAMES, random)
        return samples, pdfs

    def _padded(
        self, samples: np.ndarray, pdfs: np.ndarray, most_frames: int, random: Random
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add a random stretch of zeros at either end, and label it as a pause."""
        frames, pause = random.integers(most_frames, size=2), self.cutter.pause_pdf
        return np.pad(samples, frames * self.cutter.hop), np.pad(
            pdfs, frames, constant_values=pause
        )

    def _without_speech(self, size: int, random: Random) -> np.ndarray:
        """Return noise, with or without distant talk, and now and then digital silence."""
        samples = self._noise(size, random, babble=False) * (random.random() < 0.95)
        if random.random() < 2 * _TALK:
            samples = self._with_talk(samples, random.uniform(0, 15), random)
        return samples

    def _heard(self, cut: Cut, random: Random) -> tuple[np.ndarray, np.ndarray]:
        """Return a cut as it reaches the microphone with whatever else sounds there, and its pdfs."""
        samples, pdfs, headroom_db = cut.samples, cut.pdfs, _AUDIBLE_SHARE * cut.softest_db
        has_talk = random.random() < _TALK * (0.5 if cut.is_word else 1)
        if has_talk and random.random() < _LASTING_TALK:
            samples, pdfs = self._padded(samples, pdfs, _MAX_LASTING_TALK_FRAMES, random)
        if random.random() < _ROOM:
            direct = 1.0 if has_talk else random.uniform(*_LONE_DIRECT)
            samples = self._in_a_room(samples, random, direct)
        if has_talk:
            samples = self._with_talk(samples, random.uniform(*_TALK_SNR_DB) + headroom_db, random)
        if random.random() < _NOISE * (0.7 if cut.is_trimmed else 1):
            noise = self._noise(len(samples), random, babble=True)
            if random.random() < 0.35:
                other = self._noise(len(samples), random, babble=True)
                noise = self._mixed(noise, other, random.uniform(0, 12))
            low = (7 if cut.is_word else 2) + headroom_db
            samples = self._mixed(samples, noise, low + (35 - low) * random.random() ** 1.5)
        return samples, pdfs

    def _with_talk(self, samples: np.ndarray, snr_db: float, random: Random) -> np.ndarray:
        """Add the talk of a few people across the room, which is not to be listened to."""
        talk = self._voices(len(samples), int(random.integers(1, 4)), random)
        distant = self._in_a_room(talk, random, random.uniform(*_TALK_DIRECT))
        return self._mixed(samples, distant, snr_db)

    def _in_a_room(self, samples: np.ndarray, random: Random, direct: float) -> np.ndarray:
        response = self._rooms[random.integers(len(self._rooms))].copy()
        response[0] *= direct
        size = _fft_size(len(samples) + len(response))
        # With a norm, NumPy keeps the transforms in single precision.
        spectra = [np.fft.rfft(part, size, norm="ortho") for part in (samples, response)]
        return np.fft.irfft(spectra[0] * spectra[1], size, norm="ortho")[: len(samples)]

    def _voices(self, size: int, count: int, random: Random) -> np.ndarray:
        voices = (self.cutter.any_recording(random).samples for _ in range(count))
        return np.array([_stretch(voice, size, random) for voice in voices], np.float32).sum(0)

    def _noise(self, size: int, random: Random, babble: bool) -> np.ndarray:
        kind = random.random()
        if babble and kind < 0.14:
            return self._voices(size, int(random.integers(4, 9)), random)
        clips = self._recorded if self._recorded and kind < 0.62 else self._synthetic
        clip = clips[int(random.integers(len(clips)))]
        speed = random.choice([0.7, 0.85, 1, 1, 1.2, 1.4])
        noise = played_faster(_stretch(clip, int(size * speed) + 4, random), speed)
        return noise[1 : size + 1] + np.float32(random.uniform(-0.6, 1)) * noise[:size]

    def _mixed(self, signal: np.ndarray, noise: np.ndarray, snr_db: float) -> np.ndarray:
        size = min(round(_SNR_FRAME_SECONDS * self._rate), len(signal))
        peaks = [
            np.square(part[: len(part) // size * size]).reshape(-1, size).sum(axis=1).max() + 1e-12
            for part in (signal, noise)
        ]
        return signal + noise * np.float32(np.sqrt(peaks[0] / peaks[1] / 10 ** (snr_db / 10)))

    def _transmitted(self, samples: np.ndarray, random: Random) -> np.ndarray:
        """Return samples as they are recorded, at some level, and by chance over a telephone."""
        samples = self._coloured(samples, random)
        samples = samples / np.float32(np.abs(samples).max() + 1e-12)
        if random.random() < _CLIPPING:
            samples = (samples * np.float32(np.exp(random.uniform(0.3, 2.5)))).clip(-1, 1)
        gain_db = random.uniform(-58, -35) if random.random() < _QUIET else random.uniform(-28, -2)
        samples = samples * np.float32(10 ** (gain_db / 20))
        if random.random() < _TELEPHONE and self._rate > _TELEPHONE_RATE:
            narrow = resample(Audio(samples, self._rate), _TELEPHONE_RATE)
            codec = str(random.choice(_CODECS))
            if codec == "PCM_U8":  # at a level that eight bits can hold
                narrow *= np.float32(10 ** (random.uniform(-20, -4) / 20 - gain_db / 20))
            narrow = _coded(narrow, codec if gain_db > -35 else "PCM_16")
            samples = resample(Audio(narrow, _TELEPHONE_RATE), self._rate)
            if random.random() < 0.7:
                return samples
        return np.rint(samples * 32768) / np.float32(32768)

    def _coloured(self, samples: np.ndarray, random: Random) -> np.ndarray:
        """Filter samples as a microphone does, which may lack bass or treble."""
        knots = random.normal(size=random.integers(2, 10)) * random.uniform(0, 1.3)
        along = np.linspace(-1, 1, _COLOUR_POINTS)
        nats = np.interp(along, np.linspace(-1, 1, len(knots)), knots)
        if random.random() < 0.25:
            nats += along * random.uniform(-3, 2)
        if random.random() < 0.35:
            nats -= np.log1p((random.uniform(80, 400) / self._hz) ** random.choice([4, 8]))
        if random.random() < 0.2:
            nats -= np.log1p((self._hz / random.uniform(2500, 7000)) ** random.choice([6, 30]))
        size = _fft_size(len(samples))
        gains = np.interp(np.fft.rfftfreq(size, 1 / self._rate), self._hz, np.exp(nats / 2))
        spectrum = np.fft.rfft(samples, size, norm="ortho") * gains.astype(np.float32)
        return np.fft.irfft(spectrum, size, norm="ortho")[: len(samples)]


def _stretch(samples: np.ndarray, size: int, random: Random) -> np.ndarray:
    """Return so many samples from a random place, going round again if need be."""
    first = random.integers(len(samples))
    head = samples[first : first + size]
    return (
        np.concatenate([head, np.resize(samples, size - len(head))]) if len(head) < size else head
    )


def _fft_size(least: int) -> int:
    unit = 1 << max(least.bit_length() - 4, 0)
    return next(unit * factor for factor in (8, 9, 10, 12, 15, 16) if unit * factor >= least)


def _coded(samples: np.ndarray, codec: str) -> np.ndarray:
    if codec == "PCM_16":
        return np.rint(samples * 32768) / np.float32(32768)
    file = io.BytesIO()
    soundfile.write(file, samples.clip(-1, 1), _TELEPHONE_RATE, codec, format="WAV")
    file.seek(0)
    return np.asarray(soundfile.read(file, len(samples), dtype="float32")[0])
