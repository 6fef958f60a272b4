"""A client's audio, which is searched while it arrives: one utterance, or the wait for a wake word."""

import contextlib
from collections.abc import Sequence

import numpy as np

from fst_asr.audio.conditioning import Conditioner
from fst_asr.audio.reading import Audio, check_sample_rate
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.live_search import LiveSearch
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD
from fst_asr.decoding.passes import recognise
from fst_asr.decoding.result import Result
from fst_asr.decoding.spotting import Hit, PhraseFinder, SpotStream
from fst_asr.errors import FstAsrError

_STEP_SECONDS = 0.64  # long steps keep Python's share, which threads cannot divide, small
_WAKE_STEP_SECONDS = 0.16
_MAX_CHANNELS = 16


class _Pcm:
    """Signed little-endian samples as they arrive."""

    def __init__(self, rate: int, width: int, channels: int) -> None:
        if not all(type(value) is int for value in (rate, width, channels)) or not (
            0 < width <= 4 and 0 < channels <= _MAX_CHANNELS
        ):
            raise FstAsrError(
                f"audio must have 1 to 4 bytes a sample and 1 to {_MAX_CHANNELS} channels"
            )
        check_sample_rate(rate)
        self.format, self._pending = (rate, width, channels), bytearray()
        self._bytes_a_second = rate * width * channels

    def _take(self) -> np.ndarray:
        """The whole samples that are pending, as mono floats."""
        _, width, channels = self.format
        size = len(self._pending) - len(self._pending) % (width * channels)
        words = np.zeros((size // width, 4), np.uint8)
        words[:, 4 - width :] = np.frombuffer(self._pending[:size], np.uint8).reshape(-1, width)
        del self._pending[:size]
        return words.view("<i4").reshape(-1, channels).mean(axis=1, dtype=np.float32) / np.float32(
            2**31
        )


class Vigil(_Pcm):
    """Audio of any length, in which wake words are looked for."""

    def __init__(
        self, finders: Sequence[PhraseFinder], rate: int, width: int, channels: int
    ) -> None:
        super().__init__(rate, width, channels)
        self._stream, self.has_woken = SpotStream(finders, DEFAULT_SPOT_THRESHOLD, rate), False

    def add(self, data: bytes) -> bool:
        """Keep a chunk. Returns whether there is enough for `advance` to work on."""
        self._pending += data
        return len(self._pending) >= _WAKE_STEP_SECONDS * self._bytes_a_second

    def advance(self, last: bool) -> Hit | None:
        hits = self._stream.feed(self._take()) + (self._stream.finish() if last else [])
        self.has_woken |= bool(hits)
        return hits[0] if hits else None


class Turn(_Pcm):
    """--accurate waits for the whole of it."""

    def __init__(
        self, interpreter: Interpreter, rate: int, width: int, channels: int, max_seconds: float
    ) -> None:
        super().__init__(rate, width, channels)
        self._interpreter, self._max_seconds, self._received = interpreter, max_seconds, 0
        engine = interpreter.engine
        self._conditioner = Conditioner(rate, engine.model.sample_rate, _STEP_SECONDS)
        self._live = LiveSearch(engine, engine.model.front_end(rate))

    def add(self, data: bytes) -> bool:
        """Keep a chunk. Returns whether there is enough for `advance` to work on."""
        self._pending += data
        self._received += len(data)
        if self._received > self._max_seconds * self._bytes_a_second:
            raise FstAsrError(f"the utterance is longer than the limit of {self._max_seconds:g} s")
        is_enough = len(self._pending) >= _STEP_SECONDS * self._bytes_a_second
        return is_enough and not self._live.engine.options.accurate

    def advance(self) -> None:
        for block in self._conditioner.feed(self._take()):
            self._live.front_end.feed(block)
            self._live.advance(only_in_pauses=True)

    def finish(self) -> Result:
        with contextlib.closing(self._live) as live:
            if live.engine.options.accurate:
                searched = recognise(live.engine, Audio(self._take(), self.format[0]))
            else:
                self.advance()
                live.front_end.feed(self._conditioner.flush(), last=True)
                live.advance(settle=True)
                searched = live.conclude()
        return self._interpreter.result(searched)
