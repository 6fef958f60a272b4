"""Mel cepstra as Sphinx defines them, computed incrementally, and Sphinx's files of them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fst_asr.audio.fft import Plan, plan_for, power_spectra
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, aligned, gather, item, load, multiply_add, splat, store

_FULL_SCALE = 32768  # Sphinx takes samples of 16 bits
_LOG_FLOOR = 1e-4
_MAX_GAIN = 20.0


@dataclass(frozen=True)
class MfccConfig:
    """The settings of `feat.params` that concern one frame, with Sphinx's defaults."""

    sample_rate: int = 16000
    frames_per_second: int = 100
    window_seconds: float = 0.025625
    fft_size: int = 0  # 0: the smallest power of two that holds the window
    pre_emphasis: float = 0.97
    filters: int = 40
    lower_hz: float = 133.33334
    upper_hz: float = 6855.4976
    round_filters: bool = True
    unit_area: bool = True
    double_bandwidth: bool = False
    cepstra: int = 13
    transform: str = "legacy"
    lifter: int = 0
    remove_dc: bool = False
    remove_noise: bool = False
    dither: bool = False
    used_filters: int = 0  # how many of the lowest filters the cepstra are made from; 0: all

    @property
    def window_samples(self) -> int:
        return int(self.window_seconds * self.sample_rate + 0.5)

    @property
    def shift_samples(self) -> int:
        return int(self.sample_rate / self.frames_per_second + 0.5)

    @property
    def fft_samples(self) -> int:
        return self.fft_size or 1 << (self.window_samples - 1).bit_length()

    @property
    def has_valid_sizes(self) -> bool:
        """Whether a window spans a shift, and fits in a transform whose size is a power of two."""
        size = self.fft_samples
        return (
            0 < self.shift_samples <= self.window_samples <= size
            and size.bit_count() == 1
            and size >= 4
        )


class _Tables(NamedTuple):
    """A configuration as the kernel takes it."""

    shift: int
    pre_emphasis: float
    remove_dc: bool
    window: np.ndarray
    plan: Plan
    weights: np.ndarray  # (filters, bins)
    first_bin: np.ndarray
    end_bin: np.ndarray


class MelFrames(NamedTuple):
    """Natural logs of power: per filter after noise removal, and their mean before it."""

    log_mel: np.ndarray
    levels: np.ndarray


class MelAnalyser:
    """Samples in, log mel energies out. The result does not depend on how the audio is cut."""

    def __init__(self, config: MfccConfig) -> None:
        self._config = config
        self._tables = _tables_of(config)
        self._work, self._starts = aligned(config.fft_samples, LANES), np.empty(LANES, np.uint32)
        self._pending = np.zeros(1, np.float32)  # starts with the sample before the next frame
        self._noise = np.full((5, config.filters), -1.0) if config.remove_noise else None
        self._dither = np.random.default_rng(0) if config.dither else None

    def feed(self, samples: np.ndarray) -> MelFrames:
        """The frames that these samples complete."""
        config = self._config
        signal = np.concatenate([self._pending, samples], dtype=np.float32)
        if self._dither:
            signal[len(self._pending) :] += (self._dither.random(len(samples)) < 0.25) / _FULL_SCALE
        count = max(0, (len(signal) - 1 - config.window_samples) // config.shift_samples + 1)
        self._pending = signal[count * config.shift_samples :].copy()
        energies = np.empty((count, config.filters + 1), np.float32)
        _mel_energies(signal, self._tables, self._work, self._starts, energies)
        if self._noise is not None:
            _suppress_noise(energies, self._noise)
        logs = np.log(energies + np.float32(_LOG_FLOOR))
        return MelFrames(logs[:, :-1], logs[:, -1])


def to_mfcc(log_mel: np.ndarray, config: MfccConfig) -> np.ndarray:
    """The liftered cosine transform of each frame."""
    # Not BLAS, whose rounding depends on the number of frames and whose threads would spin.
    return np.einsum("tf,cf->tc", log_mel, cosine_transform(config))


@functools.cache
def cosine_transform(config: MfccConfig) -> np.ndarray:
    """The matrix (cepstra, filters) that `to_mfcc` applies."""
    count, order = config.used_filters or config.filters, np.arange(config.cepstra)[:, None]
    matrix = np.cos(np.pi * order * (np.arange(count) + 0.5) / count)
    if config.transform == "legacy":
        matrix /= count
        matrix[:, 0] /= 2
    else:
        matrix *= np.sqrt(2 / count)
        if config.transform == "dct":
            matrix[0] /= np.sqrt(2)
    if config.lifter:
        matrix *= 1 + config.lifter // 2 * np.sin(np.pi * order / config.lifter)
    return np.pad(matrix, [(0, 0), (0, config.filters - count)]).astype(np.float32)


def filter_edges_hz(config: MfccConfig) -> np.ndarray:
    """The lower edge, peak and upper edge of each triangle, as (3, filters)."""
    low, high = 2595 * np.log10(1 + np.array([config.lower_hz, config.upper_hz]) / 700)
    reach = 2 if config.double_bandwidth else 1
    steps = np.arange(1, config.filters + 1) + reach * np.array([[-1], [0], [1]])
    edges = 700 * (10 ** ((low + steps * (high - low) / (config.filters + 1)) / 2595) - 1)
    bin_hz = config.sample_rate / config.fft_samples
    return np.floor(edges / bin_hz + 0.5) * bin_hz if config.round_filters else edges


@functools.cache
def _tables_of(config: MfccConfig) -> _Tables:
    left, peak, right = filter_edges_hz(config)[:, :, None]
    hz = np.arange(config.fft_samples // 2) * config.sample_rate / config.fft_samples
    rising = (hz - left) / np.maximum(peak - left, 1e-6)
    falling = (right - hz) / np.maximum(right - peak, 1e-6)
    weights = np.maximum(np.minimum(rising, falling), 0)
    if config.unit_area:
        weights *= 2 / np.maximum(right - left, 1e-6)
    first = (weights > 0).argmax(axis=1)
    end = first + (weights > 0).sum(axis=1)
    window = _FULL_SCALE * np.hamming(config.window_samples).astype(np.float32)
    framing = config.shift_samples, float(config.pre_emphasis), bool(config.remove_dc), window
    return _Tables(*framing, plan_for(config.fft_samples), weights.astype(np.float32), first, end)


@kernel
def _mel_energies(
    signal: np.ndarray, tables: _Tables, work: np.ndarray, starts: np.ndarray, energies: np.ndarray
) -> None:
    """Write each frame's energy in each filter, and then their mean. Each lane has a frame."""
    bands = energies.shape[1] - 1
    for first in range(0, len(energies), LANES):
        count = min(len(energies) - first, LANES)
        for lane in range(LANES):
            starts[lane] = min(lane, count - 1) * tables.shift
        _cut_frames(signal[first * tables.shift :], starts, tables, work)
        power_spectra(tables.plan, work)
        mean = splat(0)
        for band in range(bands + 1):
            total = mean
            if band < bands:
                total = splat(0)
                for i in range(tables.first_bin[band], tables.end_bin[band]):
                    weight = splat(item(tables.weights, band * tables.weights.shape[1] + i))
                    total = multiply_add(load(work, 2 * LANES * i), weight, total)
                mean = multiply_add(total, splat(1 / bands), mean)
            store(work, LANES, total)  # a row that the spectra do not use
            for lane in range(count):
                energies[first + lane, band] = work[1, lane]


@step
def _cut_frames(signal: np.ndarray, starts: np.ndarray, tables: _Tables, work: np.ndarray) -> None:
    """Put the windowed frames where the transform wants them. Each has its start's sample before it."""
    size, rows = len(tables.window), tables.plan.rows
    earlier, total = gather(signal, starts, 0), splat(0)
    for i in range(size):
        sample = gather(signal[i + 1 :], starts, 0)
        emphasised = sample - splat(tables.pre_emphasis) * earlier
        store(work, LANES * item(rows, i), emphasised)
        earlier, total = sample, total + emphasised
    mean = total * splat(tables.remove_dc / size)
    for i in range(len(rows)):
        at = LANES * item(rows, i)
        store(
            work,
            at,
            (load(work, at) - mean) * splat(item(tables.window, i)) if i < size else splat(0),
        )


@kernel
def _suppress_noise(energies: np.ndarray, state: np.ndarray) -> None:
    for t in range(len(energies)):
        _suppress_in_frame(energies[t][:-1], state)


@step
def _suppress_in_frame(energy: np.ndarray, state: np.ndarray) -> None:
    """Asymmetric noise suppression with temporal masking (Kim and Stern's PNCC), per band.

    The constants are those that Sphinx models were trained with.
    """
    power, noise, floor, peak, gain = state[0], state[1], state[2], state[3], state[4]
    bands = len(energy)
    if power[0] < 0:
        for band in range(bands):
            power[band], peak[band] = energy[band], 0.0
            noise[band] = floor[band] = energy[band] / _MAX_GAIN
    for band in range(bands):
        power[band] = max(0.7 * power[band] + 0.3 * energy[band], 1e-30)
        noise[band] = _follow_lower_envelope(noise[band], power[band])
        speech = max(power[band] - noise[band], 1.0)
        floor[band] = _follow_lower_envelope(floor[band], speech)
        decayed = 0.85 * peak[band]
        masked = 0.2 * decayed if speech < 0.85 * decayed else speech
        peak[band] = max(decayed, speech)
        gain[band] = min(max(max(masked, floor[band]) / power[band], 1 / _MAX_GAIN), _MAX_GAIN)
    for band in range(bands):
        first, end = max(band - 4, 0), min(band + 5, bands)
        total = 0.0
        for neighbour in range(first, end):
            total += gain[neighbour]
        energy[band] *= total / (end - first)


@step
def _follow_lower_envelope(envelope: float, value: float) -> float:
    return envelope + (0.005 if value >= envelope else 0.5) * (value - envelope)
