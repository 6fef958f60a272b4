"""Removing the echo of a known sound, so that a user can speak over a prompt (barge-in).

Each frequency bin has a short filter over past reference frames, tracked by a Kalman filter. The
user's speech is the measurement noise, so adaptation slows by itself during double talk and needs
no detector. What the filter is still unsure of is then suppressed by a Wiener gain.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.audio.reading import Audio, resample
from fst_asr.runtime.jit import kernel, step

_WINDOW_SECONDS = 0.064
_OVERLAP = 4
_TAPS = 24  # of 16 ms: the longest delay and reverberation
_TAPS_AHEAD = 1  # a frame's echo also leaks from the next reference frame
_DRIFT = 1e-5  # the share of a tap's power by which the room may change each frame
_LEAKAGE = 0.02  # the share of the echo that a filter within one bin cannot model
_LEAST_TAP_POWER = 1e-3  # so that a tap near zero may drift too
# A filter that leaves so many times the microphone's power is wrong, however sure it is. Each
# frame of that adds this share of a tap's power to its uncertainty.
_DIVERGED, _RELEARN = 2.0, 0.1
# The share of a frame's mean power that counts as measurement noise in every bin. Without it, a
# bin that holds only leakage from its neighbours would become sure of a wrong filter.
_NOISE_FLOOR = 0.2
_MEMORY = 0.5  # the share of a smoothed power that is kept from one frame to the next
_PRIOR_DECAY_TAPS = 6  # in which the expected power of an unknown echo falls by a factor of e
_MIN_GAIN = 0.03
_MAX_FILE_DELAY_SECONDS = 2.0
_FILE_LEARNING_SECONDS, _DELAY_SEARCH_SECONDS = 10, 30  # from a recording's start
_EARLY_SECONDS = 0.02  # by which a file's reference is put ahead of its echo's peak
_WHITENING_FLOOR = 1e-3  # of the mean cross-spectrum, so that empty bins get no weight


class _Filters(NamedTuple):
    history: np.ndarray  # (bins, taps) of the reference, newest first
    taps: np.ndarray
    covariance: np.ndarray  # (bins, taps, taps)
    near_power: np.ndarray  # per bin: of what is not echo
    heard_power: np.ndarray  # per bin: of the microphone
    scratch: np.ndarray


class EchoCanceller:
    """Removes an echo from a stream. Samples come out in the same order, a few frames later."""

    def __init__(self, sample_rate: int, noise_floor: float = _NOISE_FLOOR) -> None:
        self._noise_floor = noise_floor
        self._hop = round(_WINDOW_SECONDS * sample_rate / _OVERLAP)
        self._window = np.sqrt(np.hanning(self._hop * _OVERLAP + 1)[:-1] * 2 / _OVERLAP)
        bins = len(self._window) // 2 + 1
        # Before anything is known, the echo may be as loud as the reference and is mostly early.
        uncertainty = np.diag(np.exp(-np.arange(_TAPS) / _PRIOR_DECAY_TAPS)).astype(complex)
        history, taps = np.zeros((2, bins, _TAPS), complex)
        covariance = np.tile(uncertainty, (bins, 1, 1))
        self._filters = _Filters(
            history, taps, covariance, np.zeros(bins), np.zeros(bins), np.empty(_TAPS, complex)
        )
        self.rewind()

    def rewind(self) -> None:
        """Forget the sound, and keep what was learnt of the room."""
        lead = len(self._window) - self._hop
        self._pending = [np.zeros(lead + _TAPS_AHEAD * self._hop), np.zeros(lead)]
        self._tail, self._to_drop = np.zeros(lead), len(self._pending[0])
        self._owed = 0
        self.residuals = np.zeros(0, np.float32)  # see `feed`
        self._filters.history[:] = 0

    def feed(self, microphone: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return the samples that are now clean. `reference` was played while `microphone` was recorded.

        Afterwards `residuals` has for each of them the power of the echo that the filter may have missed.
        """
        size, hop = len(self._window), self._hop
        signals = [
            np.r_[old, new] for old, new in zip(self._pending, (microphone, reference), strict=True)
        ]
        count = max(0, (min(map(len, signals)) - size) // hop + 1)
        self._pending = [signal[count * hop :] for signal in signals]
        self._owed += len(microphone)
        index = hop * np.arange(count)[:, None] + np.arange(size)
        heard, played = (np.fft.rfft(signal[index] * self._window) for signal in signals)
        before = np.square(np.abs(heard)).sum(axis=1)
        floors, residuals = self._noise_floor * before / heard.shape[1], np.zeros(count)
        _cancel(heard, played, self._filters, floors, residuals)
        # Whatever makes a frame louder than it was comes from a filter that has yet to converge.
        residuals += np.maximum(np.square(np.abs(heard)).sum(axis=1) - before, 0)
        output = np.r_[self._tail, np.zeros(count * hop)]
        for number, frame in enumerate(np.fft.irfft(heard, size) * self._window):
            output[number * hop :][:size] += frame
        output, self._tail = output[: count * hop], output[count * hop :]
        output, self._to_drop = output[self._to_drop :], max(0, self._to_drop - len(output))
        self._owed -= len(output)
        scale = _OVERLAP / size**2  # from half a spectrum's energy to the power of its samples
        self.residuals = (
            (scale * residuals).repeat(hop)[count * hop - len(output) :].astype(np.float32)
        )
        return output.astype(np.float32)

    def flush(self) -> np.ndarray:
        """Return the samples that are still held back."""
        owed, silence = self._owed, np.zeros(2 * len(self._window))
        held = self.feed(silence, silence)[:owed]
        self.residuals = self.residuals[:owed]
        return held


def cancel_echo(microphone: Audio, reference: Audio, sample_rate: int = 16000) -> Audio:
    """Remove the echo from a whole recording, whose reference starts with it to within two seconds.

    The delay is found first, and the room is learnt in one pass before it is removed in another.
    """
    heard, played = resample(microphone, sample_rate), resample(reference, sample_rate)
    reach = round(_MAX_FILE_DELAY_SECONDS * sample_rate)
    played = np.pad(played[: len(heard) + reach], (reach, max(0, len(heard) + reach - len(played))))
    played = played[reach - _delay(heard, played[reach:], sample_rate) :][: len(heard)]
    if not played.any():
        return Audio(heard, sample_rate)
    played = played * (heard.std() / (played.std() + 1e-9))
    # The floor slows learning. It is for streams, where a burst of echo would pass for speech.
    canceller = EchoCanceller(sample_rate, noise_floor=0.0)
    blocks = [slice(first, first + sample_rate) for first in range(0, len(heard), sample_rate)]
    for block in blocks[:_FILE_LEARNING_SECONDS]:
        canceller.feed(heard[block], played[block])
    canceller.rewind()
    clean = [canceller.feed(heard[block], played[block]) for block in blocks]
    return Audio(np.concatenate([*clean, canceller.flush()]), sample_rate)


def _delay(heard: np.ndarray, played: np.ndarray, rate: int) -> int:
    """Return the echo's delay in samples: a little before the peak of the whitened cross-correlation."""
    reach, length = round(_MAX_FILE_DELAY_SECONDS * rate), _DELAY_SEARCH_SECONDS * rate
    heard, played = heard[:length], played[:length]
    size = 1 << (len(heard) + 2 * reach).bit_length()
    cross = np.fft.rfft(heard, size) * np.fft.rfft(played, size).conj()
    correlation = np.fft.irfft(
        cross / (np.abs(cross) + _WHITENING_FLOOR * np.abs(cross).mean() + 1e-20)
    )
    lags = np.arange(-reach // 2, reach)
    return int(lags[np.abs(correlation[lags]).argmax()]) - round(_EARLY_SECONDS * rate)


@kernel
def _cancel(
    heard: np.ndarray,
    played: np.ndarray,
    filters: _Filters,
    floors: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Replace each frame of `heard` by its estimate without the echo, and add up its residual echo."""
    gain = filters.scratch
    for band in range(heard.shape[1]):
        x, taps, covariance = filters.history[band], filters.taps[band], filters.covariance[band]
        for t in range(len(heard)):
            energy = 0.0
            for i in range(_TAPS - 1, -1, -1):
                x[i] = x[i - 1] if i else played[t, band]
                energy += x[i].real ** 2 + x[i].imag ** 2
            if energy < 1e-12:
                continue
            echo, doubt = 0j, 0.0
            for i in range(_TAPS):
                total = 0j
                for j in range(_TAPS):
                    total += covariance[i, j] * x[j].conjugate()
                gain[i] = total
                doubt += (x[i] * total).real
                echo += taps[i] * x[i]
            error = heard[t, band] - echo
            power = error.real**2 + error.imag**2
            near = filters.near_power[band] = _smoothed(filters.near_power[band], power)
            heard_power = heard[t, band].real ** 2 + heard[t, band].imag ** 2
            filters.heard_power[band] = _smoothed(filters.heard_power[band], heard_power)
            has_diverged = near > _DIVERGED * filters.heard_power[band]
            doubt = max(doubt, 0.0)
            step_size = 1 / (doubt + near + floors[t] + 1e-10)
            for i in range(_TAPS):
                scaled = gain[i] * step_size
                taps[i] += scaled * error
                for j in range(_TAPS):
                    covariance[i, j] -= gain[i] * gain[j].conjugate() * step_size
                size = taps[i].real ** 2 + taps[i].imag ** 2
                covariance[i, i] += (
                    _DRIFT * (size + _LEAST_TAP_POWER) + _RELEARN * size * has_diverged
                )
            residual = min(doubt, near) + _LEAKAGE * (echo.real**2 + echo.imag**2)
            residuals[t] += min(residual, near)
            heard[t, band] = error * max(1 - residual / (near + 1e-12), _MIN_GAIN)


@step
def _smoothed(earlier: float, power: float) -> float:
    return _MEMORY * earlier + (1 - _MEMORY) * power
