"""Handing the audio after a wake word over to the transcription that follows it.

A wake word is detected some time after its end. Home Assistant then closes that connection, and
opens another for the command, which gets only later audio. So the command's beginning is in the
first one's `WakeAudio`, which is offered to the `Handovers`. A transcription that starts promptly
gets a `Claim` on its host's offers. All satellites come from Home Assistant's one host, so the
audio itself must show which offer it goes on from: it repeats that one's end, or continues its wave.
"""

import asyncio
import collections
import contextlib
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.server.client_audio import PcmFormat, mono_samples

KEPT_BYTES = 1 << 19  # of one connection: 16 s of Home Assistant's audio
PROMPT_SECONDS = 2.0  # after a detection, in which its transcription must start
_MARGIN_SECONDS = 0.03  # by which a wake word may seem to end late, having taken the next sound
_LEAD_SECONDS = 0.3  # before a wake word, that are handed over with it
_CLOSING_SECONDS = 1.0  # that a transcription waits for the wake word's connection to end
_REPEAT_SECONDS = 0.01  # of equal samples, which is no coincidence; it is Home Assistant's chunk
_JOIN_SECONDS = 0.02  # on either side of a join, to which a linear predictor is fitted
_PREDICTOR_ORDER = 16
_JOIN_SAMPLES = 3  # after a join, in which a break shows as errors of prediction
_MAX_JOIN_ERROR = 1.3  # times the largest error before it; about 1 true join in 200 has more


class WakeAudio:
    """The latest audio of a connection that listens for wake words."""

    def __init__(self, format: PcmFormat) -> None:
        self.format, self.data = format, bytearray()
        self.ended = asyncio.Event()
        self.is_complete = False  # all that the client sent has been read
        self._dropped = 0  # bytes before `data`
        self._lead_start = self._command_start = 0  # in bytes of the whole connection

    def add(self, chunk: bytes) -> None:
        """Keep a chunk, and drop the oldest samples if there are too many."""
        self.data += chunk
        excess = max(len(self.data) - KEPT_BYTES, 0)
        excess += -excess % self.format.frame_bytes
        del self.data[:excess]
        self._dropped += excess

    def mark(self, start: float, end: float) -> None:
        """Note the times between which a wake word was said."""
        self._lead_start = self.format.bytes_in(max(start - _LEAD_SECONDS, 0))
        self._command_start = self.format.bytes_in(max(end - _MARGIN_SECONDS, 0))

    def end(self, is_complete: bool) -> None:
        """Note that no more audio will come."""
        self.is_complete = is_complete
        self.ended.set()

    @property
    def wake_word(self) -> bytes:
        """The audio of the wake word, up to `command`, as far as it is still kept."""
        start, end = (
            max(own - self._dropped, 0) for own in (self._lead_start, self._command_start)
        )
        return bytes(self.data[start:end])

    @property
    def command(self) -> bytes | None:
        """All the audio after the wake word, or None unless that is known."""
        start = self._command_start - self._dropped
        return bytes(self.data[start:]) if self.is_complete and start >= 0 else None


class _Offer(NamedTuple):
    host: str
    time: float
    audio: WakeAudio


class Handovers:
    """The wake words that one worker has just detected, and whose commands have not yet begun."""

    def __init__(
        self, most: int, is_only_worker: bool = True, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """Keep at most so many offers. One among several workers sees only some, so it uses none."""
        self._offers: collections.deque[_Offer] = collections.deque(maxlen=most)
        self._is_only_worker, self._clock = is_only_worker, clock

    def offer(self, host: str, audio: WakeAudio, start: float, end: float) -> None:
        """Offer the audio after the wake word at these times, unless that after an earlier one is still on offer."""
        self._expire()
        if not any(own.audio is audio for own in self._offers):
            audio.mark(start, end)
            self._offers.append(_Offer(host, self._clock(), audio))

    def claim(self, host: str) -> "Claim":
        """Return the claim of a transcription that starts now."""
        self._expire()
        return Claim([own.audio for own in self._offers if own.host == host], self._take)

    def _take(self, audio: WakeAudio) -> bool:
        """Withdraw an offer, and tell whether it could be had."""
        offer = next((own for own in self._offers if own.audio is audio), None)
        if offer is None or not self._is_only_worker:
            return False
        self._offers.remove(offer)
        return True

    def _expire(self) -> None:
        while self._offers and self._clock() - self._offers[0].time > PROMPT_SECONDS:
            self._offers.popleft()


class Claim:
    """Holds a transcription's first audio back until it is known what belongs before it."""

    def __init__(self, offered: Sequence[WakeAudio], take: Callable[[WakeAudio], bool]) -> None:
        self._offered, self._take, self._held = offered, take, bytearray()
        self._has_waited = False
        self.is_met = False  # the audio has been made to begin at a wake word's end
        self.wake_word = b""  # the audio before that
        self.is_in_doubt = False  # it fits an offer, but could not be joined to it

    @property
    def format(self) -> PcmFormat | None:
        """The format of the latest audio that is on offer, if any is."""
        return self._offered[-1].format if self._offered else None

    async def admit(self, chunk: bytes, format: PcmFormat) -> bytes:
        """Return the audio that is ready to be recognised after this chunk."""
        if not self._offered:
            return chunk
        self._held += chunk
        if len(self._held) < format.bytes_in(_JOIN_SECONDS):
            return b""
        await self._wait_for_ends()
        may_be_repeat = any(self._held in own.data for own in self._offered)
        return b"" if may_be_repeat else self._resolve(format)

    async def finish(self, format: PcmFormat) -> bytes:
        """Return the audio that is still to be recognised when the client has sent all of its own."""
        await self._wait_for_ends()
        return self._resolve(format) if self._offered else b""

    async def _wait_for_ends(self) -> None:
        """Wait until the other connections have been read, but only once if one stays open."""
        if not self._has_waited:
            self._has_waited = True
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_CLOSING_SECONDS):
                    for audio in self._offered:
                        await audio.ended.wait()

    def _resolve(self, format: PcmFormat) -> bytes:
        """Return the held audio, after the command's beginning if just one offer fits it."""
        offered, held = [own for own in self._offered if own.format == format], bytes(self._held)
        self._offered, self._held = (), bytearray()
        fitting = [(own, size) for own in offered if (size := _overlap(own.data, held, format))]
        fitting = fitting or [(own, 0) for own in offered if continues(own.data, held, format)]
        if len(fitting) == 1:
            ((audio, repeated),) = fitting
            if (command := audio.command) is not None and self._take(audio):
                self.is_met, self.wake_word = True, audio.wake_word
                return command + held[repeated:]
        self.is_in_doubt = bool(fitting)
        return held


def _overlap(earlier: bytes | bytearray, later: bytes, format: PcmFormat) -> int:
    """Return how many bytes at the start of the later audio repeat the end of the earlier."""
    sound, size = earlier.rstrip(b"\0"), format.bytes_in(_REPEAT_SECONDS)
    if len(sound) < size or (place := later.find(sound[-size:])) < 0:
        return 0  # digital silence is alike in all streams, so it proves nothing
    end = place + size + len(earlier) - len(sound)
    repeated = later[:end]
    is_repeat = earlier.endswith(repeated) or repeated.endswith(earlier)
    return end if is_repeat and end <= len(later) else 0


def continues(earlier: bytes | bytearray, later: bytes, format: PcmFormat) -> bool:
    """Tell whether two pieces of audio can be one wave, with nothing missing between them.

    If so, linear prediction is no worse across their join than on either side. In noise, any
    two of one level can.
    """
    size = format.bytes_in(_JOIN_SECONDS)
    if len(later) < size:
        return True  # the client has had nothing to add
    if len(earlier) < size:
        return False
    samples = mono_samples(bytes(earlier[-size:]) + later[:size], format).astype(np.float64)
    return _is_predicted(samples) and _is_predicted(samples[::-1])


def _is_predicted(samples: np.ndarray) -> bool:
    """Tell whether the first half of a wave predicts the start of the second as well as itself."""
    rows = np.lib.stride_tricks.sliding_window_view(samples, _PREDICTOR_ORDER + 1)
    join = len(samples) // 2 - _PREDICTOR_ORDER  # the row that predicts the first later sample
    apart = np.r_[:join, join + _PREDICTOR_ORDER : len(rows)]  # the rows that lie on one side
    weights = np.linalg.lstsq(rows[apart, :-1], rows[apart, -1])[0]
    errors = np.abs(rows[:, :-1] @ weights - rows[:, -1])
    return bool(errors[join : join + _JOIN_SAMPLES].max() <= _MAX_JOIN_ERROR * errors[:join].max())
