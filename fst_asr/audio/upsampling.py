"""Doubling the sample rate, as for telephone audio, with the least delay that the filter allows.

The filter is soxr's. But soxr works in blocks, which at 8 kHz hold a stream back by up to 115 ms.
"""

import functools

import numpy as np

from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, load, multiply_add, put, splat, store

_REACH = 96  # input samples on either side, beyond which the filter is 130 dB down
_TILE = 4 * LANES  # samples whose sums stay in registers
_PADDING = np.zeros(_TILE, np.float32)


class Upsampler:
    """Stands in for a `soxr.ResampleStream`. Its output does not depend on how the input is cut."""

    def __init__(self, channels: int) -> None:
        self._kept = np.zeros((_REACH, channels), np.float32)

    def resample_chunk(self, block: np.ndarray, last: bool = False) -> np.ndarray:
        """Add samples of shape (samples, channels), and return those at twice the rate that are ready."""
        silence = np.zeros((_REACH if last else 0, block.shape[1]), np.float32)
        samples = np.concatenate([self._kept, block, silence], dtype=np.float32)
        count = max(len(samples) - 2 * _REACH, 0)
        self._kept = samples[count:].copy()
        doubled = np.zeros((2 * count, block.shape[1]), np.float32)
        sums = np.empty(2 * _TILE, np.float32)
        for number, channel in enumerate(samples.T):
            if channel.any():
                _filter(np.concatenate([channel, _PADDING]), _taps(), sums, doubled, number)
        return doubled


@functools.cache
def _taps() -> np.ndarray:
    """Return the weights of the input samples around an even output, and around an odd one."""
    import soxr

    impulse = np.zeros(2 * _REACH + 1, np.float32)
    impulse[_REACH] = 1
    return np.ascontiguousarray(soxr.resample(impulse, 1, 2).reshape(-1, 2)[::-1].T)


@kernel
def _filter(
    samples: np.ndarray, taps: np.ndarray, sums: np.ndarray, out: np.ndarray, channel: int
) -> None:
    """Add each tap in turn, so that every output is summed in the same order wherever it stands."""
    for first in range(0, len(out) // 2, _TILE):
        even0 = even1 = even2 = even3 = odd0 = odd1 = odd2 = odd3 = splat(0)
        for tap in range(taps.shape[1]):
            at, of_even, of_odd = first + tap, splat(taps[0, tap]), splat(taps[1, tap])
            a, b = load(samples, at), load(samples, at + LANES)
            c, d = load(samples, at + 2 * LANES), load(samples, at + 3 * LANES)
            even0, odd0 = multiply_add(of_even, a, even0), multiply_add(of_odd, a, odd0)
            even1, odd1 = multiply_add(of_even, b, even1), multiply_add(of_odd, b, odd1)
            even2, odd2 = multiply_add(of_even, c, even2), multiply_add(of_odd, c, odd2)
            even3, odd3 = multiply_add(of_even, d, even3), multiply_add(of_odd, d, odd3)
        for i, total in enumerate((even0, even1, even2, even3, odd0, odd1, odd2, odd3)):
            store(sums, i * LANES, total)
        for i in range(min(_TILE, len(out) // 2 - first)):
            at = 2 * (first + i) * out.shape[1] + channel
            put(out, at, sums[i])
            put(out, at + out.shape[1], sums[_TILE + i])
