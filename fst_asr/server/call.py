"""One call: its audio, and for each turn its grammars, its timers and the prompt that is playing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fst_asr import Event, Recognizer
from fst_asr.api.stream import DEFAULT_TIMERS
from fst_asr.audio.raw import RawFormat, raw_samples, sample_bytes
from fst_asr.compat.vosk_stream import VoskStream

_MAX_PIECE_SECONDS = 1.0  # of one step, so that a client that sends much at once takes turns


class Call:
    """Feeds a stream, beside the part of the prompt that was played meanwhile."""

    def __init__(self, recognizer: Recognizer, raw: RawFormat, start_seconds: float) -> None:
        self.stream = VoskStream(recognizer, raw, start_seconds)
        self._width, self._rate = sample_bytes(raw.encoding), raw.live_rate
        self._pending, self._prompt = bytearray(), np.zeros(0, np.int16)
        self._no_input = math.inf

    def add(self, data: bytes) -> None:
        """Keep audio for `advance`."""
        self._pending += data

    def has_piece(self, is_all_due: bool = False) -> bool:
        """Tell whether enough audio waits for a step or, if all of it is due, whether any does."""
        least = (
            1
            if is_all_due
            else max(min(self.stream.seconds_needed, _MAX_PIECE_SECONDS) * self._rate - 0.5, 1)
        )
        return len(self._pending) // self._width >= least

    def advance(self) -> list[Event]:
        """Feed the stream a piece of the audio that waits, and return its events."""
        count = min(len(self._pending) // self._width, round(_MAX_PIECE_SECONDS * self._rate))
        played = self._prompt[:count]
        size = (len(played) or count) * self._width  # a piece ends where the prompt does
        events = self.stream.feed(bytes(self._pending[:size]), played if len(played) else None)
        del self._pending[:size]
        if len(played):
            self._play(self._prompt[count:])
        return events

    def begin_turn(self, recognizer: Recognizer, timers: Mapping[str, Any], prompt: bytes) -> None:
        """Listen for a recognizer's grammars, while a prompt plays from the next sample on.

        Bad timers raise `FstAsrError`, and nothing changes.
        """
        timers = {**DEFAULT_TIMERS, **timers}
        self.stream.configure(**timers)
        self.stream.switch(recognizer)
        self._no_input = timers["no_input"]
        self._prompt = raw_samples(prompt, self.stream.raw.encoding)
        if len(self._prompt):
            self.stream.configure(no_input=math.inf)

    def stop_prompt(self) -> None:
        """Take the prompt to have been cut off here."""
        if len(self._prompt):
            self._play(self._prompt[:0])

    def _play(self, rest: np.ndarray) -> None:
        """Keep the rest of the prompt. Once it is over, the caller's time for an answer begins."""
        self._prompt = rest
        if not len(rest):
            self.stream.configure(no_input=self._no_input)
