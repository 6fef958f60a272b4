"""Doubling the sample rate, as for telephone audio, with the least delay that the filter allows.

The filter is soxr's. But soxr works in blocks, which at 8 kHz hold a stream back by up to 115 ms.
"""

import functools

import numpy as np

from fst_asr.runtime.jit import kernel

_REACH = 96  # input samples on either side, beyond which the filter is 130 dB down
_BLOCK = 256  # samples whose sums stay in the cache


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
        phases = np.zeros((block.shape[1], 2, count), np.float32)
        for channel, out in zip(samples.T, phases, strict=True):
            if channel.any():
                _filter(np.ascontiguousarray(channel), _taps(), out)
        return phases.T.reshape(2 * count, block.shape[1])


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
    for first in range(0, out.shape[1], _BLOCK):
        even, odd = out[0, first : first + _BLOCK], out[1, first : first + _BLOCK]
        for tap in range(taps.shape[1]):
            shifted, of_even, of_odd = samples[first + tap :], taps[0, tap], taps[1, tap]
            for i in range(len(even)):
                even[i] += of_even * shifted[i]
                odd[i] += of_odd * shifted[i]
