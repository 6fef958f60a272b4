"""From a clean cut to what a microphone might get: another speaker, pace, room, noise and line."""

import dataclasses
import io
from collections.abc import Sequence

import numpy as np
import soundfile

from fst_asr.acoustic.neural.network_input import BANDS, STEP_FRAMES, Normaliser
from fst_asr.audio.mfcc import MelAnalyser, MelFrames, MfccConfig, filter_edges_hz
from fst_asr.audio.reading import Audio, resample
from fst_asr.training.neural.cutting import Cut, Cutter
from fst_asr.training.neural.surroundings import Random, played_faster, rooms, synthetic_noises

_TELEPHONE_RATE = 8000
_CODECS = "PCM_16", "PCM_16", "PCM_U8", "ULAW", "GSM610"
_SNR_FRAME_SECONDS = 0.128  # speech and noise are compared by their loudest frames of this length

# The share of the examples that each thing happens to.
_NO_SPEECH, _ROOM, _NOISE, _CLIPPING, _TELEPHONE = 0.08, 0.35, 0.72, 0.06, 0.25
_TALK, _QUIET, _DIGITAL_SILENCE, _MASKS = 0.14, 0.1, 0.08, 0.5


class Augmenter:
    def __init__(
        self, cutter: Cutter, config: MfccConfig, noises: Sequence[np.ndarray], synthetic: int
    ) -> None:
        self.cutter, self._config, self._rate = cutter, config, config.sample_rate
        self._recorded, self._synthetic = noises, synthetic_noises(self._rate, synthetic)
        self._rooms = rooms(self._rate)
        self._hz = filter_edges_hz(config)[1]

    def example(self, random: Random) -> tuple[np.ndarray, np.ndarray]:
        """The network's inputs, and the pdfs of each step's frames."""
        cut, config = self.cutter.cut(random), self._config
        pitch = round(float(np.exp(random.normal() * 0.075).clip(0.84, 1.2)), 2)
        pace = np.exp(random.uniform(-0.5, 0.1) if cut.is_word else random.uniform(-0.22, 0.18))
        samples = self._heard(played_faster(cut.samples, pitch), cut, random)
        pdfs = cut.pdfs
        if random.random() < _NO_SPEECH:
            samples = self._noise(len(samples), random, babble=False) * (random.random() < 0.95)
            if random.random() < 2 * _TALK:
                samples = self._with_talk(samples, random.uniform(3, 15), random)
            pdfs = np.full_like(pdfs, self.cutter.pause_pdf)
        samples = self._transmitted(samples, random)
        lead = 0
        if random.random() < _DIGITAL_SILENCE:
            lead, tail = random.integers(self._rate // 2, size=2)
            samples = np.pad(samples, (lead, tail))
        samples = np.pad(samples, (0, max(2 * config.window_samples - len(samples), 0)))
        # The pace changes with the distance between frames.
        paced = dataclasses.replace(
            config, frames_per_second=round(config.frames_per_second * pitch / pace)
        )
        heard = self._coloured(MelAnalyser(paced).feed(samples), random)
        inputs = Normaliser().feed(heard, last=True).inputs
        starts = np.arange(len(inputs) * STEP_FRAMES) * paced.shift_samples - lead
        frames = (
            (starts + config.window_samples / 2) * pitch - config.window_samples / 2
        ) / config.shift_samples
        labels = pdfs.take(np.rint(frames).astype(int), mode="clip")
        labels[(frames < -1.5) | (frames > len(pdfs) + 1)] = self.cutter.pause_pdf
        if random.random() < _MASKS:
            _mask(inputs, random)
        return inputs, labels.reshape(-1, STEP_FRAMES)

    def _heard(self, samples: np.ndarray, cut: Cut, random: Random) -> np.ndarray:
        if random.random() < _ROOM:
            samples = self._in_a_room(samples, random)
        if random.random() < _TALK * (0.5 if cut.is_word else 1):
            samples = self._with_talk(samples, random.uniform(8, 25), random)
        if random.random() < _NOISE * (0.7 if cut.is_trimmed else 1):
            noise = self._noise(len(samples), random, babble=True)
            if random.random() < 0.35:
                other = self._noise(len(samples), random, babble=True)
                noise = self._mixed(noise, other, random.uniform(0, 12))
            low = 7 if cut.is_word else 2
            samples = self._mixed(samples, noise, low + (35 - low) * random.random() ** 1.5)
        return samples

    def _with_talk(self, samples: np.ndarray, snr_db: float, random: Random) -> np.ndarray:
        """Of a few people across the room, which is not to be listened to."""
        talk = self._voices(len(samples), int(random.integers(1, 4)), random)
        return self._mixed(samples, self._in_a_room(talk, random, random.uniform(0, 0.7)), snr_db)

    def _in_a_room(self, samples: np.ndarray, random: Random, direct: float = 1.0) -> np.ndarray:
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

    def _coloured(self, frames: MelFrames, random: Random) -> MelFrames:
        """By a microphone, which may lack bass or treble."""
        knots = np.linspace(0, BANDS - 1, random.integers(2, 10))
        nats = np.interp(
            np.arange(BANDS), knots, random.normal(size=len(knots)) * random.uniform(0, 1.3)
        )
        if random.random() < 0.25:
            nats += np.linspace(-1, 1, BANDS) * random.uniform(-3, 2)
        if random.random() < 0.3:
            nats -= np.log1p((random.uniform(80, 400) / self._hz) ** random.choice([4, 8]))
        if random.random() < 0.2:
            nats -= np.log1p((self._hz / random.uniform(3000, 7000)) ** random.choice([6, 30]))
        log_mel = frames.log_mel + nats.astype(np.float32)
        return MelFrames(log_mel, np.log(np.exp(log_mel).mean(axis=1) + np.float32(1e-4)))


def _stretch(samples: np.ndarray, size: int, random: Random) -> np.ndarray:
    """From anywhere, and round again if need be."""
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


def _mask(inputs: np.ndarray, random: Random) -> None:
    """Hide some bands, and some moments (Park et al., SpecAugment)."""
    parts = inputs.reshape(len(inputs), -1, BANDS)
    for _ in range(2):
        first = random.integers(BANDS)
        parts[:, :, first : first + random.integers(7)] = 0
    for first in random.integers(len(inputs), size=len(inputs) // 40):
        parts[first : first + random.integers(1, 4), :STEP_FRAMES] = 0
