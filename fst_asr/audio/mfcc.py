"""Mel cepstra as Sphinx defines them, computed incrementally, and Sphinx's files of them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel, step

_BLOCK_FRAMES = 256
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


class _Filters(NamedTuple):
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
        self._filters = _mel_filters(config)
        self._window = _window(config.window_samples)
        self._pending = np.zeros(1, np.float32)  # starts with the sample before the next frame
        self._noise = np.full((5, config.filters), -1.0) if config.remove_noise else None
        self._dither = np.random.default_rng(0) if config.dither else None

    def feed(self, samples: np.ndarray) -> MelFrames:
        """The frames that these samples complete."""
        config = self._config
        samples = samples * np.float32(32768)
        if self._dither:
            samples += self._dither.random(len(samples)) < 0.25
        signal = np.concatenate([self._pending, samples])
        count = max(0, (len(signal) - 1 - config.window_samples) // config.shift_samples + 1)
        self._pending = signal[count * config.shift_samples :].copy()
        energies = np.empty((count, config.filters + 1), np.float32)
        frames = np.zeros((min(count, _BLOCK_FRAMES), config.fft_samples), np.float32)
        for first in range(0, count, _BLOCK_FRAMES):
            block = energies[first : first + _BLOCK_FRAMES]
            _cut_frames(
                signal[first * config.shift_samples :],
                self._window,
                config.shift_samples,
                np.float32(config.pre_emphasis),
                config.remove_dc,
                frames[: len(block)],
            )
            # With a norm, NumPy keeps the transform in single precision.
            spectra = np.fft.rfft(frames[: len(block)], norm="forward").view(np.float32)
            _filter_frames(spectra, self._filters, block)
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
def _window(size: int) -> np.ndarray:
    return np.hamming(size).astype(np.float32)


@functools.cache
def _mel_filters(config: MfccConfig) -> _Filters:
    left, peak, right = filter_edges_hz(config)[:, :, None]
    hz = np.arange(config.fft_samples // 2) * config.sample_rate / config.fft_samples
    rising = (hz - left) / np.maximum(peak - left, 1e-6)
    falling = (right - hz) / np.maximum(right - peak, 1e-6)
    weights = np.maximum(np.minimum(rising, falling), 0) * config.fft_samples**2
    if config.unit_area:
        weights *= 2 / np.maximum(right - left, 1e-6)
    first = (weights > 0).argmax(axis=1)
    end = first + (weights > 0).sum(axis=1)
    return _Filters(weights.astype(np.float32), first.astype(np.uint32), end.astype(np.uint32))


@kernel
def _cut_frames(
    signal: np.ndarray,
    window: np.ndarray,
    shift: int,
    pre_emphasis: np.float32,
    remove_dc: bool,
    frames: np.ndarray,
) -> None:
    size = len(window)
    for t in range(len(frames)):
        frame, piece = frames[t], signal[t * shift :]
        for i in range(size):
            frame[i] = piece[i + 1] - pre_emphasis * piece[i]
        mean = np.float32(0)
        if remove_dc:
            for i in range(size):
                mean += frame[i] / np.float32(size)
        for i in range(size):
            frame[i] = (frame[i] - mean) * window[i]


@kernel
def _filter_frames(spectra: np.ndarray, filters: _Filters, energies: np.ndarray) -> None:
    """`spectra` has real and imaginary parts interleaved, and is overwritten.

    The last column of `energies` gets the mean of the others.
    """
    bands = energies.shape[1] - 1
    for t in range(len(energies)):
        spectrum = spectra[t]
        for i in range(len(spectrum) // 2):
            spectrum[i] = spectrum[2 * i] ** 2 + spectrum[2 * i + 1] ** 2
        energies[t, bands] = 0
        for band in range(bands):
            total = np.float32(0)
            for i in range(filters.first_bin[band], filters.end_bin[band]):
                total += spectrum[i] * filters.weights[band, i]
            energies[t, band] = total
            energies[t, bands] += total / bands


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
