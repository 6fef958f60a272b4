"""Finding the tones of a telephone's keys (DTMF), with the tolerances of ITU-T Q.24.

A key sounds the frequency of its row and that of its column. Each 10 ms block is screened by its
power at the eight frequencies. Where three blocks in a row pass, two sinusoids are fitted to them,
and the key counts if those are in tune, alike in level, and leave little else.
"""

import functools
from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, item, lane_sum, load, multiply_add, splat, store

KEYS = "123A456B789C*0#D"  # row by row
FREQUENCIES = np.array([697.0, 770, 852, 941, 1209, 1336, 1477, 1633])  # four rows, four columns
_PARTS = 2 * len(FREQUENCIES)  # of a block's spectrum: the real ones, and then the imaginary
BLOCK_SECONDS = 0.01
_TONE_BLOCKS = 3  # that any tone of 40 ms fills, and no tone of 23 ms
_PAUSE_BLOCKS = 3  # that any pause of 40 ms fills, and no dropout of 10 ms spoils
_MIN_POWER = 1e-6  # of a block, which is 57 dB below a sinusoid of full scale
_SCREEN_SHARE, _SCREEN_WEAKER_SHARE = 0.5, 0.02  # of a block's power: both tones', and the lesser
_MAX_DETUNING = 0.025  # between the 1.5% that must be accepted and the 3.5% that must not
_DETUNINGS = np.linspace(-0.04, 0.04, 65)  # that are tried
# Of the column's power over the row's. Lines weaken the higher tone, and Q.24 asks for -8 to 4 dB.
_MIN_TWIST_DB, _MAX_TWIST_DB = -10.0, 7.0
_MIN_PURITY = 0.85  # the share of the power that the sinusoids explain
# A voice has more harmonics than two. This is the most for a third, over the weaker tone's power.
_MAX_THIRD_TONE_DB = -11.0


class Press(NamedTuple):
    """A key, with the seconds at which its tone began and at which it was recognised."""

    key: str
    start: float
    time: float


class KeyDetector:
    """Follows audio in pieces of any size, with results that do not depend on the pieces."""

    def __init__(self, sample_rate: int) -> None:
        self._rate, self._size = sample_rate, round(BLOCK_SECONDS * sample_rate)
        self._kept = np.zeros((_TONE_BLOCKS - 1) * self._size, np.float32)  # and part of a block
        self._count = 0  # of the blocks that have been screened
        self._run = 0  # of the latest blocks that have passed the screen
        self._held: int | None = None  # the key that is down
        self._heard_to = 0  # the block after the last that had its tones
        # The start and end of each key's sound, in seconds, with a margin for its edges.
        self.tones: list[tuple[float, float]] = []

    @property
    def seconds(self) -> float:
        """The length of the audio so far."""
        return ((self._count - _TONE_BLOCKS + 1) * self._size + len(self._kept)) / self._rate

    def feed(self, samples: np.ndarray) -> list[Press]:
        """Add samples, and return the keys that they show to have been pressed."""
        samples = np.concatenate([self._kept, samples], dtype=np.float32)
        blocks = samples[: len(samples) - len(samples) % self._size].reshape(-1, self._size)
        new, first = blocks[_TONE_BLOCKS - 1 :], self._count
        self._kept, self._count = samples[new.size :].copy(), first + len(new)
        numbers, screened = self._screen(new)
        presses, previous = [], -1
        for number, shares in zip(numbers.tolist(), screened, strict=True):
            self._run, previous = self._run + 1 if number == previous + 1 else 1, number
            window = blocks[number : number + _TONE_BLOCKS].ravel()
            presses += self._follow(first + number + 1, shares, window)
        if previous != len(new) - 1:
            self._run = 0
        return presses

    def forget_before(self, time: float) -> None:
        """Drop the tones that ended before a time, but for the latest, which may yet go on."""
        self.tones[:-1] = [own for own in self.tones[:-1] if own[1] > time]

    def _screen(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the blocks that may hold a key, and each frequency's share in them."""
        numbers, shares = np.empty(len(blocks), int), np.empty((len(blocks), len(FREQUENCIES)))
        table, parts = _screen_table(self._rate, self._size), np.empty(_PARTS, np.float32)
        count = _screen_blocks(blocks, table, parts, numbers, shares)
        return numbers[:count], shares[:count]

    def _follow(self, end: int, shares: np.ndarray, window: np.ndarray) -> list[Press]:
        """Take a block that has passed the screen: more of the key that is down, or a new one."""
        seconds, presses = self._size / self._rate, []
        is_held = self._held == 4 * shares[:4].argmax() + shares[4:].argmax()
        if not (is_held and end - self._heard_to <= _PAUSE_BLOCKS):
            if self._run < _TONE_BLOCKS or (key := _fitted_key(window, self._rate)) is None:
                return []
            if key != self._held or end - self._heard_to > _PAUSE_BLOCKS:
                start = max(end - _TONE_BLOCKS, 0) * seconds
                self.tones.append((start - _TONE_BLOCKS * seconds, start))
                presses.append(Press(KEYS[key], round(start, 3), round(end * seconds, 3)))
            self._held = key
        self._heard_to = end
        self.tones[-1] = self.tones[-1][0], (end + _PAUSE_BLOCKS) * seconds
        return presses


@kernel
def _screen_blocks(
    blocks: np.ndarray,
    table: np.ndarray,
    parts: np.ndarray,
    numbers: np.ndarray,
    shares: np.ndarray,
) -> int:
    """Write the numbers and shares of the blocks that pass the screen, and return their count."""
    count, size = 0, blocks.shape[1]
    for number in range(len(blocks)):
        block, squares, whole = blocks[number], splat(0), size - size % LANES
        for i in range(0, whole, LANES):
            squares = multiply_add(load(block, i), load(block, i), squares)
        energy = lane_sum(squares)
        for i in range(whole, size):
            energy += block[i] * block[i]
        if not energy > _MIN_POWER * size:
            continue
        for first in range(0, _PARTS, LANES):
            total = splat(0)
            for i in range(size):
                total = total + splat(item(block, i)) * load(table, _PARTS * i + first)
            store(parts, first, total)
        own = shares[count]
        for i in range(len(own)):
            own[i] = (parts[i] ** 2 + parts[len(own) + i] ** 2) / energy
        row, column = max(own[0], own[1], own[2], own[3]), max(own[4], own[5], own[6], own[7])
        numbers[count] = number
        count += row + column > _SCREEN_SHARE and min(row, column) > _SCREEN_WEAKER_SHARE
    return count


def _fitted_key(window: np.ndarray, rate: int) -> int | None:
    """Return the number of the key whose two sinusoids explain some samples, if there is one."""
    window, times = window - window.mean(dtype=np.float64), np.arange(len(window)) / rate
    table, taper = _tuning_table(rate, len(window))
    peaks = (
        np.abs((table @ window.astype(np.float32)).view(np.complex64)).reshape(2, -1).argmax(axis=1)
    )
    (row, column), steps = np.divmod(peaks, len(_DETUNINGS))
    if np.abs(_DETUNINGS[steps]).max() > _MAX_DETUNING:
        return None
    phases = 2 * np.pi * np.outer(times, FREQUENCIES[[row, 4 + column]] * (1 + _DETUNINGS[steps]))
    basis = np.hstack([np.cos(phases), np.sin(phases)])
    weights = np.linalg.solve(basis.T @ basis, basis.T @ window)
    rest, powers = window - basis @ weights, np.square(weights).reshape(2, 2).sum(axis=0)
    third = np.abs(np.fft.rfft(rest * taper, 4 * len(rest))).max() * 2 / taper.sum()
    is_key = (
        10 ** (_MIN_TWIST_DB / 10) <= powers[1] / powers[0] <= 10 ** (_MAX_TWIST_DB / 10)
        and rest @ rest <= (1 - _MIN_PURITY) * (window @ window)
        and third**2 <= 10 ** (_MAX_THIRD_TONE_DB / 10) * powers.min()
    )
    return int(4 * row + column) if is_key else None


@functools.cache
def _screen_table(rate: int, size: int) -> np.ndarray:
    """Return the cosines and sines of a block as columns, each of about unit energy."""
    phases = 2 * np.pi * np.outer(np.arange(size) / rate, FREQUENCIES)
    return (np.hstack([np.cos(phases), np.sin(phases)]) * np.sqrt(2 / size)).astype(np.float32)


@functools.cache
def _tuning_table(rate: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a tapered Fourier transform at each frequency and detuning, and the taper.

    Each has two rows: its real part, and its imaginary part.
    """
    frequencies, taper = np.outer(FREQUENCIES, 1 + _DETUNINGS).ravel(), np.hanning(size)
    rows = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(size) / rate)) * taper
    return np.stack([rows.real, rows.imag], axis=1, dtype=np.float32).reshape(-1, size), taper
