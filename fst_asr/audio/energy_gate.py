"""Holding a stream's chunks back while their energy stays the same, as in a quiet room.

Waking for every chunk costs several times what the same work does in one piece, since the
processor's caches go cold. Nothing is dropped, so no result changes.
"""

import numpy as np

from fst_asr.runtime.jit import kernel

_STEADY_SECONDS = 1.5  # without a change, before anything is held
_HELD_SECONDS = 2.0  # and so the most by which speech that is no louder than the room is late
_CHANGE = 2.5  # times the power, or 4 dB


class EnergyGate:
    """Buffers steady sound, and lets it all through when the energy changes or the buffer is full."""

    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self._held, self._count = np.empty(round(_HELD_SECONDS * sample_rate), np.float32), 0
        self._energy, self._steady = 0.0, 0  # since the last change, and its samples

    def holds(self, samples: np.ndarray) -> bool:
        """Keep a chunk for later if the sound is steady, and tell whether it was kept."""
        size, end = len(samples), self._count + len(samples)
        energy = _energy(samples, self._held[self._count :])
        now, usual = energy * self._steady, self._energy * size
        if not (now <= _CHANGE * usual and usual <= _CHANGE * now):
            self.reset()
        was_steady = self._steady >= _STEADY_SECONDS * self._rate
        self._energy, self._steady = self._energy + energy, self._steady + size
        if was_steady and end <= len(self._held):
            self._count = end
            return True
        return False

    def reset(self) -> None:
        """Begin to measure anew for how long the sound has been steady."""
        self._energy, self._steady = 0.0, 0

    def release(self) -> np.ndarray:
        """Return the samples that were held. The next chunk overwrites them."""
        count, self._count = self._count, 0
        return self._held[:count]


@kernel
def _energy(samples: np.ndarray, copy: np.ndarray) -> float:
    """Copy as many samples as fit, and return the energy of their differences, which rumble lacks."""
    for i in range(min(len(samples), len(copy))):
        copy[i] = samples[i]
    total = 0.0
    for i in range(1, len(samples)):
        total += (samples[i] - samples[i - 1]) ** 2
    return total
