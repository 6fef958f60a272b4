"""A stream as Vosk's clients use one: they ask for each result, and go on after a final one."""

import dataclasses
from typing import Any

from fst_asr.api.recognizer import Recognizer
from fst_asr.api.stream import is_in_input, seconds_needed
from fst_asr.audio.raw import RawFormat, sample_bytes
from fst_asr.audio.reading import Samples
from fst_asr.decoding.events import Event
from fst_asr.decoding.result import Result
from fst_asr.grammar.readers.phrases import MIXING_RULE


class VoskStream:
    """Keeps results until they are taken. Times go on counting when the audio is ended and resumed."""

    def __init__(self, recognizer: Recognizer, raw: RawFormat, start_seconds: float = 0.0) -> None:
        self._recognizer, self.raw = recognizer, raw
        self._timers: dict[str, Any] = {}
        self.seconds = start_seconds  # of all the audio so far
        self.results: list[Result] = []
        self._open()

    @property
    def is_in_input(self) -> bool:
        """Whether speech or keys have begun, or their result has yet to be taken."""
        return bool(self.results) or is_in_input(self._stream)

    @property
    def partial(self) -> Result | None:
        """The words of the open utterance so far, if it has any."""
        return self._partial if is_in_input(self._stream) else None

    @property
    def seconds_needed(self) -> float:
        """The least audio that can give another event."""
        return seconds_needed(self._stream)

    def switch(self, recognizer: Recognizer) -> None:
        """Listen for another recognizer's grammars, as `Stream.switch` does."""
        if recognizer is not self._recognizer:
            self._stream.switch(recognizer)
            self._recognizer = recognizer

    def configure(self, **timers: Any) -> None:
        """Change the timers, as `Stream.configure` does."""
        self._stream.configure(**timers)
        self._timers |= timers

    def feed(self, chunk: bytes, echo_reference: Samples | None = None) -> list[Event]:
        """Add raw audio, and return its events."""
        self.seconds += len(chunk) / sample_bytes(self.raw.encoding) / self.raw.live_rate
        return self._noted(self._stream.events(chunk, echo_reference))

    def press(self, key: str) -> list[Event]:
        """Take a key that came as a message, and return its events."""
        return self._noted(self._stream.press(key))

    def flush(self) -> list[Event]:
        """End any open utterance here, and return the last events. More audio may follow."""
        events = self._noted(self._stream.finish_events())
        self._open()
        return events

    def drop(self) -> None:
        """Forget the open utterance, and the results that have not been taken."""
        self.results = []
        self._open()

    def take(self, at_most_one: bool = False) -> list[Result]:
        """Return the waiting results: all, or those up to the first that is `ok`."""
        accepted = (n for n, result in enumerate(self.results, 1) if result.status == "ok")
        count = next(accepted, len(self.results)) if at_most_one else len(self.results)
        taken, self.results = self.results[:count], self.results[count:]
        return taken

    def _open(self) -> None:
        rate, encoding = self.raw
        self._stream = self._recognizer.stream(rate, encoding=encoding, **self._timers)
        self._start = self.seconds
        self._partial: Result | None = None

    def _noted(self, events: list[Event]) -> list[Event]:
        events = [_later(event, self._start) for event in events] if self._start else events
        events = [*map(_lenient, events)]
        for event in events:
            if event.kind in ("speech_start", "partial", "result"):
                self._partial = event.result if event.kind == "partial" else None
            if event.kind == "result" and event.result:
                self.results.append(event.result)
        return events


def _lenient(event: Event) -> Event:
    """Accept words of a phrase list even if others of it are nearly as likely, as Vosk does.

    Where words mix freely, one sequence nearly always has a close rival, such as without its "a".
    """
    result = event.result
    if not (result and result.rule == MIXING_RULE and result.reason == "ambiguous"):
        return event
    return dataclasses.replace(event, result=dataclasses.replace(result, status="ok", reason=None))


def _later(event: Event, seconds: float) -> Event:
    """Return an event with its time and those of its words moved on."""
    result = event.result
    if result:
        words = [
            dataclasses.replace(w, start=round(w.start + seconds, 3), end=round(w.end + seconds, 3))
            for w in result.words
        ]
        result = dataclasses.replace(result, words=words)
    return dataclasses.replace(event, time=round(event.time + seconds, 3), result=result)
