"""A client's PCM audio on its way into a stream, gathered into pieces that are worth a thread."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from fst_asr.errors import FstAsrError

_MAX_WIDTH, _MAX_CHANNELS = 4, 16
_FULL_SCALE = np.float32(2**31)

_Found = TypeVar("_Found")


class _Stream(Protocol[_Found]):
    def feed(self, chunk: np.ndarray) -> list[_Found]: ...

    def finish(self) -> list[_Found]: ...


class PcmFormat(NamedTuple):
    """The format of signed little-endian samples."""

    rate: int
    width: int  # in bytes
    channels: int

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of all channels."""
        return self.width * self.channels

    def bytes_in(self, seconds: float) -> int:
        """Return the size of so much audio, in whole samples."""
        return round(seconds * self.rate) * self.frame_bytes


def mono_samples(data: bytes | bytearray, format: PcmFormat) -> np.ndarray:
    """Return the whole samples in some bytes as floats in [-1, 1], with their channels averaged."""
    size = len(data) - len(data) % format.frame_bytes
    words = np.zeros((size // format.width, _MAX_WIDTH), np.uint8)
    words[:, -format.width :] = np.frombuffer(data[:size], np.uint8).reshape(-1, format.width)
    by_channel = words.view("<i4").reshape(-1, format.channels)
    return np.asarray(by_channel.mean(axis=1, dtype=np.float32) / _FULL_SCALE)


class ClientAudio(Generic[_Found]):
    """Samples as they arrive, and the stream that is opened for their rate."""

    def __init__(
        self,
        open_stream: Callable[[int], _Stream[_Found]],
        format: PcmFormat,
        keeps_samples: bool = False,
    ) -> None:
        self.format = format
        if not all(type(value) is int for value in format) or not (
            0 < format.width <= _MAX_WIDTH and 0 < format.channels <= _MAX_CHANNELS
        ):
            message = f"1 to {_MAX_WIDTH} bytes a sample and 1 to {_MAX_CHANNELS} channels"
            raise FstAsrError(f"audio must have {message}")
        self._stream, self._pending = open_stream(format.rate), bytearray()
        self._bytes_a_second, self._received = format.bytes_in(1), 0
        self._keeps_samples, self._fed = keeps_samples, [np.zeros(0, np.float32)]

    @property
    def seconds(self) -> float:
        """The length of all that has been added."""
        return self._received / self._bytes_a_second

    @property
    def samples(self) -> np.ndarray:
        """All that the stream has been fed, if it `keeps_samples`."""
        return np.concatenate(self._fed)

    def add(self, data: bytes) -> float:
        """Keep a chunk, and return the seconds of audio that wait for `advance`."""
        self._pending += data
        self._received += len(data)
        return len(self._pending) / self._bytes_a_second

    def advance(self, last: bool = False) -> list[_Found]:
        """Feed the stream the whole samples that wait, and return what it finds."""
        samples = mono_samples(self._pending, self.format)
        del self._pending[: len(samples) * self.format.frame_bytes]
        if self._keeps_samples:
            self._fed.append(samples)
        return self._stream.feed(samples) + (self._stream.finish() if last else [])
