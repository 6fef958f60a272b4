"""From chunks of any size, type and rate to mono audio at a model's rate, with any echo removed."""

import copy
import functools
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from fst_asr.audio.buffer import AudioBuffer
from fst_asr.audio.echo import EchoCanceller
from fst_asr.audio.energy_gate import EnergyGate
from fst_asr.audio.raw import raw_samples, sample_bytes
from fst_asr.audio.reading import Samples, check_sample_rate, to_float
from fst_asr.audio.upsampling import Upsampler
from fst_asr.errors import FstAsrError

_ECHO_BLOCK_SECONDS = 0.04
_LEARNING_SECONDS = (2.0, 4.0, 8.0)  # of echo, after each of which all of it is cancelled again
# Sound is an echo if its power, over so many seconds, stays below a multiple of the most residual
# echo that the canceller expects within so many seconds of it.
_POWER_SECONDS, _RESIDUAL_FACTOR, _ECHO_REACH = 0.05, 3.0, 0.3


class Conditioner:
    """Fills `audio` with samples that do not depend on how the input was cut into chunks.

    Without an echo they are those that `resample` gives for the same audio as a file.
    """

    def __init__(self, sample_rate: int, model_rate: int, encoding: str | None = None) -> None:
        check_sample_rate(sample_rate)
        self.audio, self._rate = AudioBuffer(model_rate), sample_rate
        self._residuals = AudioBuffer(model_rate)  # the residual echo's power, from its start
        self._pending = np.zeros((0, 2), np.float32)  # the microphone, and the echo's reference
        self._gate, self._received = EnergyGate(sample_rate), 0
        self._encoding, self._odd_bytes = encoding, [b"", b""]
        self._canceller: EchoCanceller | None = None
        self._echo_start = 0.0  # the time at which the canceller began
        self._early: list[np.ndarray] = []  # what the canceller was given, while it learns
        self._cleaned = self._repeats = 0  # the samples that it has given; the times done again

    def feed(self, chunk: Samples, reference: Samples | None, may_hold: bool) -> Iterator[bool]:
        """Add a chunk to `audio`, in blocks while there is an echo to cancel.

        After each block it yields whether earlier samples have been cancelled again, and better.
        With `may_hold`, the chunks of a quiet room may be added later.
        """
        # Checking these would cost more than holding them, and bad values are never held.
        is_plain = type(chunk) is np.ndarray and chunk.dtype == np.float32 and chunk.ndim == 1
        heard = cast(np.ndarray, chunk) if is_plain else self._mono(chunk, 0)
        self._received += len(heard)
        if not may_hold or reference is not None:
            self._gate.reset()
        elif self._gate.holds(np.ascontiguousarray(heard)):
            return
        heard = self._mono(heard, 0) if is_plain else heard
        played = None if reference is None else self._mono(reference, 1)
        if played is not None and len(played) != len(heard):
            raise FstAsrError("the echo reference must have as many samples as the chunk")
        has_echo = self._canceller is not None or played is not None
        if not (has_echo or len(self._pending)) and self._rate == self.audio.sample_rate:
            self.audio.append(self._gate.release())
            self.audio.append(heard)
            yield False
            return
        pending = self._pending_with(heard, played)
        size = round(self._rate * _ECHO_BLOCK_SECONDS) if has_echo else max(len(pending), 1)
        whole = len(pending) - len(pending) % size
        self._pending = pending[whole:].copy()
        for first in range(0, whole, size):
            yield self._add(pending[first : first + size], last=False)

    def flush(self) -> bool:
        """Add what is left when the audio has ended, and tell what `feed` would yield."""
        return self._add(self._pending_with(np.zeros(0), None), last=True)

    @property
    def seconds(self) -> float:
        """The length of the audio so far, with that which is held back or is still being cleaned."""
        return self._received / self._rate

    def is_echo(self, start: float, end: float) -> bool:
        """Tell whether the sound between two times is no more than what cancelling an echo leaves."""
        if self._canceller is None:
            return False
        around = start - self._echo_start - _ECHO_REACH, end - self._echo_start + _ECHO_REACH
        size = round(_POWER_SECONDS * self.audio.sample_rate)
        left = self.audio.between(start, end)
        powers = np.square(left[: len(left) // size * size]).reshape(-1, size).mean(axis=1)
        expected = self._residuals.between(*around).max(initial=0)
        return bool(powers.max(initial=0) < _RESIDUAL_FACTOR * expected)

    def drop_before(self, time: float) -> None:
        """Free the audio before a time."""
        self.audio.drop_before(time)
        if self._canceller:
            self._residuals.drop_before(time - self._echo_start)

    @functools.cached_property
    def _resampler(self) -> Any:
        if 2 * self._rate == self.audio.sample_rate:
            return Upsampler(2)
        import soxr

        return soxr.ResampleStream(self._rate, self.audio.sample_rate, 2)

    def _pending_with(self, heard: np.ndarray, played: np.ndarray | None) -> np.ndarray:
        held, first = self._gate.release(), len(self._pending)
        start = first + len(held)
        pending = np.zeros((start + len(heard), 2), np.float32)
        pending[:first], pending[first:start, 0], pending[start:, 0] = self._pending, held, heard
        if played is not None:
            pending[start:, 1] = played
        return pending

    def _add(self, block: np.ndarray, last: bool) -> bool:
        rate = self.audio.sample_rate
        heard, played = (
            self._resampler.resample_chunk(block, last) if self._rate != rate else block
        ).T
        if self._canceller is None and played.any():
            self._canceller, self._echo_start = EchoCanceller(rate), self.audio.end
        if self._canceller is None:
            self.audio.append(heard)
            return False
        cleaned, residuals = _cancelled(self._canceller, heard, played, last)
        self.audio.append(cleaned)
        self._residuals.append(residuals)
        self._cleaned += len(cleaned)
        if self._repeats == len(_LEARNING_SECONDS):
            return False
        self._early.append(np.stack([heard, played]))
        if is_due := last or self._cleaned >= _LEARNING_SECONDS[self._repeats] * rate:
            self._cancel_again(copy.deepcopy(self._canceller))
        return is_due

    def _cancel_again(self, canceller: EchoCanceller) -> None:
        """Cancel the echo from its start, with what has been learnt of the room since."""
        canceller.rewind()
        heard, played = np.concatenate(self._early, axis=1)
        again = _cancelled(canceller, heard, played, last=True)
        for buffer, values in zip((self.audio, self._residuals), again, strict=True):
            buffer.overwrite_end(values[: self._cleaned])
        self._repeats += 1
        if self._repeats == len(_LEARNING_SECONDS):
            self._early = []

    def _mono(self, chunk: Samples, track: int) -> np.ndarray:
        """Return a chunk as mono floats. Half a sample of bytes waits for its other half."""
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._odd_bytes[track] + bytes(chunk)
            self._odd_bytes[track] = data[len(data) - len(data) % sample_bytes(self._encoding) :]
            chunk = raw_samples(data, self._encoding)
        channels = to_float(chunk)
        return channels[:, 0] if channels.shape[1] == 1 else channels.mean(axis=1)


def _cancelled(
    canceller: EchoCanceller, heard: np.ndarray, played: np.ndarray, last: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Feed a canceller, and return the clean samples and their residual echo."""
    cleaned, residuals = canceller.feed(heard, played), canceller.residuals
    if last:
        return np.r_[cleaned, canceller.flush()], np.r_[residuals, canceller.residuals]
    return cleaned, residuals
