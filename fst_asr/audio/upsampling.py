"""Doubling the sample rate, as for telephone audio, with the least delay that the filter allows.

The filter is soxr's. But soxr works in blocks, which at 8 kHz hold a stream back by up to 115 ms.
"""

import functools

import numpy as np

from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, load, multiply_add, splat, store

_REACH = 96  # input samples on either side, beyond which the filter is 130 dB down
_TILE = 2 * LANES  # samples whose sums stay in registers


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
        phases = np.zeros((block.shape[1], 2, count + -count % _TILE), np.float32)
        for channel, out in zip(samples.T, phases, strict=True):
            if channel.any():
                _filter(np.concatenate([channel, np.zeros(_TILE, np.float32)]), _taps(), out)
        return phases.T[:count].reshape(2 * count, block.shape[1])


@functools.cache
def _taps() -> np.ndarray:
    """Return the weights of the input samples around an even output, and around an odd one."""
    import soxr

    impulse = np.zeros(2 * _REACH + 1, np.float32)
    impulse[_REACH] = 1
    return np.ascontiguousarray(soxr.resample(impulse, 1, 2).reshape(-1, 2)[::-1].T)


@kernel
def _filter(samples: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add each tap in turn, so that every output is summed in the same order wherever it stands."""
    for first in range(0, out.shape[1], _TILE):
        a = b = c = d = splat(0)
        for tap in range(taps.shape[1]):
            early, late = load(samples, first + tap), load(samples, first + tap + LANES)
            of_even, of_odd = splat(taps[0, tap]), splat(taps[1, tap])
            a, b = multiply_add(of_even, early, a), multiply_add(of_even, late, b)
            c, d = multiply_add(of_odd, early, c), multiply_add(of_odd, late, d)
        store(out[0], first, a)
        store(out[0], first + LANES, b)
        store(out[1], first, c)
        store(out[1], first + LANES, d)
