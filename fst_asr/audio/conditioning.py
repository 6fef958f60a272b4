"""From chunks of any size and rate to equal blocks at a model's rate, with any echo removed."""

import copy
from collections.abc import Iterable
from typing import cast

import numpy as np

from fst_asr.audio.dozing import Doze
from fst_asr.audio.echo import EchoCanceller
from fst_asr.audio.reading import Samples, check_sample_rate, to_float
from fst_asr.errors import FstAsrError

_LEARNING_SECONDS = (2.0, 4.0, 8.0)  # of echo, after each of which all of it is cancelled again


class Conditioner:
    """Its blocks do not depend on how the input was cut, so nothing after it does."""

    def __init__(self, sample_rate: int, model_rate: int, block_seconds: float) -> None:
        check_sample_rate(sample_rate)
        self._block = round(sample_rate * block_seconds)
        self._model_rate = model_rate
        self._pending = np.zeros((0, 2), np.float32)  # the microphone, and the echo's reference
        self._doze = Doze(sample_rate)
        self._odd_bytes = [b"", b""]
        self._canceller: EchoCanceller | None = None
        self._early: list[np.ndarray] = []  # what the canceller was given, while it learns
        self._cleaned = self._lessons = 0  # the samples that it has given; the times done again
        self._resampler = None
        if sample_rate != model_rate:
            import soxr

            # The higher qualities hold more sound back, and recognition cannot tell them apart.
            self._resampler = soxr.ResampleStream(sample_rate, model_rate, 2, quality="MQ")

    def feed(
        self, chunk: Samples, reference: Samples | None = None, may_doze: bool = False
    ) -> Iterable[np.ndarray]:
        """The blocks that a chunk completes. With `may_doze`, those of a quiet room may come later."""
        may_doze = may_doze and reference is None
        # Checking these would cost more than holding them, and bad values are never held.
        is_plain = type(chunk) is np.ndarray and chunk.dtype == np.float32 and chunk.ndim == 1
        heard = cast(np.ndarray, chunk) if is_plain else self._mono(chunk, 0)
        if not may_doze:
            self._doze.stir()
        elif self._doze.holds(np.ascontiguousarray(heard)):
            return ()
        heard = self._mono(heard, 0) if is_plain else heard
        played = None if reference is None else self._mono(reference, 1)
        if played is not None and len(played) != len(heard):
            raise FstAsrError("the echo reference must have as many samples as the chunk")
        pending = self._pending_with(heard, played)
        whole = len(pending) - len(pending) % self._block
        self._pending = pending[whole:].copy()
        return (self._clean(pending[i : i + self._block]) for i in range(0, whole, self._block))

    def flush(self) -> np.ndarray:
        """What is left when the audio has ended."""
        return self._clean(self._pending_with(np.zeros(0), None), last=True)

    def _pending_with(self, heard: np.ndarray, played: np.ndarray | None) -> np.ndarray:
        held, first = self._doze.release(), len(self._pending)
        start = first + len(held)
        pending = np.zeros((start + len(heard), 2), np.float32)
        pending[:first], pending[first:start, 0], pending[start:, 0] = self._pending, held, heard
        if played is not None:
            pending[start:, 1] = played
        return pending

    def cleaned_again(self, last: bool) -> np.ndarray | None:
        """Now and then while the room is learnt: a better version of the latest blocks' samples."""
        if not self._early or self._canceller is None:
            return None
        if not last and self._cleaned < _LEARNING_SECONDS[self._lessons] * self._model_rate:
            return None
        canceller = copy.deepcopy(self._canceller)
        canceller.rewind()
        again = np.r_[canceller.feed(*np.concatenate(self._early, axis=1)), canceller.flush()]
        self._lessons += 1
        if self._lessons == len(_LEARNING_SECONDS):
            self._early = []
        return again[: self._cleaned]

    def _clean(self, block: np.ndarray, last: bool = False) -> np.ndarray:
        heard, played = (
            self._resampler.resample_chunk(block, last) if self._resampler else block
        ).T
        if self._canceller is None and played.any():
            self._canceller = EchoCanceller(self._model_rate)
        if self._canceller:
            if (
                self._lessons < len(_LEARNING_SECONDS)
                and self._cleaned < 2 * _LEARNING_SECONDS[-1] * self._model_rate
            ):
                self._early.append(np.stack([heard, played]))
            heard = self._canceller.feed(heard, played)
            heard = np.r_[heard, self._canceller.flush()] if last else heard
            self._cleaned += len(heard)
        return heard

    def _mono(self, chunk: Samples, track: int) -> np.ndarray:
        """A socket cuts bytes anywhere, so half a sample waits for its other half."""
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._odd_bytes[track] + bytes(chunk)
            self._odd_bytes[track] = data[len(data) & ~1 :]
            chunk = np.frombuffer(data, "<i2", len(data) // 2)
        channels = to_float(chunk)
        return channels[:, 0] if channels.shape[1] == 1 else channels.mean(axis=1)
