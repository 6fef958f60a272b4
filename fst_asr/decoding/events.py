"""The events of a stream, and the state that decides which of them are due."""

import dataclasses
import math
from typing import Literal

from fst_asr.decoding.result import Result

EventKind = Literal["speech_start", "partial", "result", "no_input", "key"]


@dataclasses.dataclass(frozen=True)
class Event:
    """Something that a stream has found. Programs should pass over kinds that they do not know."""

    kind: EventKind
    time: float  # the seconds of audio that it had heard by then
    result: Result | None = None  # for `partial` and `result`
    key: str | None = None  # for `key`: one of 0-9, A-D, * and #


class EventQueue:
    """Keeps events in order: each utterance has `speech_start`, any `partial`s, and its `result`.

    An entry of keys has a `key` for each, and its `result`.
    """

    def __init__(self, no_input: float | None) -> None:
        self.no_input = math.inf if no_input is None else no_input
        self._events: list[Event] = []
        self.now, self.no_input_deadline = 0.0, math.inf
        self.result_count, self.is_in_speech, self._partial_text = 0, False, ""

    def await_input(self, since: float) -> None:
        """Start the timer for `no_input`. An infinite time stops it."""
        self.no_input_deadline = since + self.no_input

    def speech_started(self) -> None:
        """Emit `speech_start`, unless the open utterance has had it."""
        if not self.is_in_speech:
            self._emit("speech_start")
        self.is_in_speech = True

    def speech_ended(self) -> None:
        """Close the open utterance. If it gave no result, the timer for `no_input` runs on."""
        self.is_in_speech, self._partial_text = False, ""

    def partial(self, result: Result) -> None:
        """Emit `partial` if the words have changed."""
        if result.text not in ("", self._partial_text):
            self._partial_text = result.text
            self._emit("partial", result)

    def key(self, key: str) -> None:
        """Emit `key`."""
        self._events.append(Event("key", round(self.now, 3), key=key))

    def result(self, result: Result, is_spoken: bool = True) -> None:
        """Emit `result` under the next id, and start the timer for `no_input` again."""
        if is_spoken and result.status != "no_speech":
            self.speech_started()
        self.result_count += 1
        self._emit("result", dataclasses.replace(result, id=str(self.result_count)))
        self.speech_ended()
        self.await_input(self.now)

    def check_timer(self) -> None:
        """Emit `no_input` once, if its time has passed and nobody is speaking."""
        if self.now >= self.no_input_deadline and not self.is_in_speech:
            self._emit("no_input")
            self.await_input(math.inf)

    def take(self) -> list[Event]:
        """Return the events that have not yet been taken."""
        events, self._events = self._events, []
        return events

    def _emit(self, kind: EventKind, result: Result | None = None) -> None:
        self._events.append(Event(kind, round(self.now, 3), result))
