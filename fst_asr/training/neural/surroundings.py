"""Noises and rooms to train in: the user's recordings of noise, and synthetic ones."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soxr

from fst_asr.audio.reading import read_utterance, resample
from fst_asr.errors import FstAsrError, log
from fst_asr.io.datadir import find_utterances

_CLIP_SECONDS = 5
_MAX_CLIPS = 3000  # of recorded noise, which is half a gigabyte
_CLIPS_A_FILE = 12
_ROOMS = 160

Random = np.random.Generator


def recorded_noises(inputs: Sequence[Path], rate: int) -> list[np.ndarray]:
    """Clips of a few seconds. A long file gives only a dozen, so that it does not crowd out others."""
    clips, size = [], _CLIP_SECONDS * rate
    for utterance in find_utterances(inputs):
        try:
            samples = resample(read_utterance(utterance), rate)
        except FstAsrError as error:
            log.warning("skipped the noise %s: %s", utterance.id, error)
            continue
        samples = np.trim_zeros(samples)
        count = min(-(-len(samples) // size), _CLIPS_A_FILE)
        starts = np.linspace(0, max(len(samples) - size, 0), count).astype(int)
        clips += [_unit(clip) for at in starts if (clip := samples[at : at + size]).any()]
        if len(clips) >= _MAX_CLIPS:
            log.warning("only the first %d clips of noise are used", len(clips))
            break
    if inputs and not clips:
        raise FstAsrError("holds no noise that can be used", inputs[0])
    return clips


def synthetic_noises(rate: int, count: int) -> list[np.ndarray]:
    """Always the same ones."""
    random, size = np.random.default_rng(0), _CLIP_SECONDS * rate
    kinds: list[Callable[[int, int, Random], np.ndarray]] = [
        *(_clatter, _hiss, _gusts, _clatter, _hum, _tune)
    ]
    return [_unit(kinds[n % len(kinds)](size, rate, random)) for n in range(count)]


def rooms(rate: int) -> list[np.ndarray]:
    """Impulse responses: the direct sound, early echoes, and a tail whose treble dies first."""
    random, responses = np.random.default_rng(1), []
    for _ in range(_ROOMS):
        decay_seconds = np.exp(random.uniform(np.log(0.15), np.log(1.0)))  # by 60 dB
        time = np.arange(int(rate * 0.6 * decay_seconds)) / rate
        noise = random.normal(size=len(time))
        bass = np.convolve(noise, np.ones(6) / 6, "same")
        tail = bass * 1e-3 ** (time / decay_seconds)
        tail += (noise - bass) * 1e-3 ** (time / decay_seconds / random.uniform(0.5, 1))
        tail *= (time / random.uniform(0.003, 0.03)).clip(max=1)
        echoes = random.integers(rate // 1000, rate // 40, 8)
        tail[echoes] += random.normal(size=8) * np.linalg.norm(tail) * random.uniform(0, 0.35)
        tail *= 10 ** (random.uniform(-15, 5) / 20) / np.linalg.norm(tail)
        tail[0] = 1
        responses.append(tail.astype(np.float32))
    return responses


def played_faster(samples: np.ndarray, factor: float) -> np.ndarray:
    """Higher and shorter. Cubic interpolation is quick, and leaves no empty band at the top."""
    return np.asarray(soxr.resample(samples, factor, 1, "QQ"))


def _unit(samples: np.ndarray) -> np.ndarray:
    return (samples / np.abs(samples).max()).astype(np.float32)


def _hiss(size: int, rate: int, random: Random) -> np.ndarray:
    """Noise of any smooth colour."""
    mel = np.log1p(np.fft.rfftfreq(size, 1 / rate) / 300)
    knots = np.linspace(0, mel[-1], random.integers(3, 14))
    nats = random.normal(size=len(knots)) * random.uniform(0, 1.2) - knots * random.uniform(
        -0.3, 1.5
    )
    noise = np.fft.irfft(
        np.fft.rfft(random.normal(size=size)) * np.exp(np.interp(mel, knots, nats)), size
    )
    return noise / noise.std()


def _gusts(size: int, rate: int, random: Random) -> np.ndarray:
    """Water, wind, traffic and rustling: hisses whose loudness wanders."""
    total = np.zeros(size)
    for _ in range(3):
        knots = np.linspace(0, size, int(np.exp(random.uniform(1.5, 5.5))))
        nats = np.interp(np.arange(size), knots, random.normal(size=len(knots)))
        total += _hiss(size, rate, random) * np.exp(nats * random.uniform(0.3, 1.2))
    return total


def _clatter(size: int, rate: int, random: Random) -> np.ndarray:
    """Things that are knocked: each has its own modes and its own click."""
    total, time = np.zeros(size + rate), np.arange(rate // 2, dtype=np.float32) / rate
    hiss = _hiss(size, rate, random)
    for _ in range(random.integers(2, 6)):
        lowest = np.exp(random.uniform(np.log(80), np.log(2500)))
        hz = np.exp(random.uniform(np.log(lowest), np.log(0.48 * rate), (10, 1)))
        ringing = np.exp(
            random.uniform(np.log(0.005), np.log(0.15)) + 0.5 * random.normal(size=(10, 1))
        )
        modes = np.sin((2 * np.pi * hz).astype(np.float32) * time) * np.exp(-time / ringing)
        click = _hiss(len(time), rate, random) * np.exp(-time / random.uniform(0.002, 0.04))
        for at in random.integers(size, size=random.integers(2, 14)):
            knock = random.normal(size=10) @ modes + click * random.uniform(0, 3)
            total[at : at + len(time)] += knock * np.exp(random.normal() * 0.8)
    return total[:size] + hiss * total.std() * np.exp(random.uniform(-3.5, 0))


def _hum(size: int, rate: int, random: Random) -> np.ndarray:
    """A motor or the mains."""
    period = random.normal(size=int(rate / np.exp(random.uniform(np.log(25), np.log(400)))))
    width = random.integers(1, 20)
    drift = np.interp(np.arange(size), np.linspace(0, size, 6), random.normal(size=6))
    phase = np.cumsum(1 + drift * random.uniform(0, 0.05))
    buzz = np.convolve(
        np.interp(phase % len(period), np.arange(len(period)), period), np.ones(width), "same"
    )
    return buzz / buzz.std() + _hiss(size, rate, random) * random.uniform(0.05, 1)


def _tune(size: int, rate: int, random: Random) -> np.ndarray:
    """Music and beeps: notes with their overtones."""
    total, overtones = np.zeros(size + rate), np.arange(1, random.integers(2, 10))[:, None]
    strengths = random.random(len(overtones)) / overtones[:, 0] ** random.uniform(0, 2)
    lowest, decay = random.uniform(60, 700), random.uniform(0, 10)
    for at in random.integers(size, size=random.integers(6, 40)):
        time = np.arange(int(rate * random.uniform(0.08, 0.9)), dtype=np.float32) / rate
        hz = lowest * 2 ** (random.integers(30) / 12) * overtones
        partials = np.sin((2 * np.pi * hz).astype(np.float32) * time) * (hz < rate / 2)
        total[at : at + len(time)] += strengths @ partials * np.exp(-decay * time)
    return total[:size]
