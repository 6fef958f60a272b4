"""A client's PCM audio on its way into a stream, gathered into pieces that are worth a thread."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from fst_asr.errors import FstAsrError

_MAX_WIDTH, _MAX_CHANNELS = 4, 16
_FULL_SCALE = np.float32(2**31)

_Found = TypeVar("_Found")


class _Stream(Protocol[_Found]):
    def feed(self, chunk: np.ndarray) -> list[_Found]: ...

    def finish(self) -> list[_Found]: ...


class ClientAudio(Generic[_Found]):
    """Signed little-endian samples as they arrive, and the stream that is opened for their rate."""

    def __init__(
        self, open_stream: Callable[[int], _Stream[_Found]], format: tuple[int, int, int]
    ) -> None:
        rate, width, channels = self.format = format
        if not all(type(value) is int for value in format) or not (
            0 < width <= _MAX_WIDTH and 0 < channels <= _MAX_CHANNELS
        ):
            message = f"1 to {_MAX_WIDTH} bytes a sample and 1 to {_MAX_CHANNELS} channels"
            raise FstAsrError(f"audio must have {message}")
        self._stream, self._pending = open_stream(rate), bytearray()
        self._bytes_a_second, self._received = rate * width * channels, 0

    @property
    def seconds(self) -> float:
        """The length of all that has been added."""
        return self._received / self._bytes_a_second

    def add(self, data: bytes) -> float:
        """Keep a chunk, and return the seconds of audio that wait for `advance`."""
        self._pending += data
        self._received += len(data)
        return len(self._pending) / self._bytes_a_second

    def advance(self, last: bool = False) -> list[_Found]:
        """Feed the stream the whole samples that wait, and return what it finds."""
        _, width, channels = self.format
        size = len(self._pending) - len(self._pending) % (width * channels)
        words = np.zeros((size // width, _MAX_WIDTH), np.uint8)
        words[:, -width:] = np.frombuffer(self._pending[:size], np.uint8).reshape(-1, width)
        del self._pending[:size]
        samples = (
            words.view("<i4").reshape(-1, channels).mean(axis=1, dtype=np.float32) / _FULL_SCALE
        )
        return self._stream.feed(samples) + (self._stream.finish() if last else [])
