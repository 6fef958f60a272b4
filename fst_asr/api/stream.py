"""`Stream`: recognising live audio."""

import math
import numbers
from types import TracebackType
from typing import Any, Protocol, Self

from fst_asr.audio.reading import Samples
from fst_asr.decoding.current import Active, CurrentTask, Selection
from fst_asr.decoding.endpointing import Pauses
from fst_asr.decoding.events import Event
from fst_asr.decoding.key_entry import KeyOptions, check_key
from fst_asr.decoding.pipeline import Pipeline, PipelineOptions
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError, expect

# The arguments with which `Stream.configure` undoes all changes to a plain stream.
DEFAULT_TIMERS: dict[str, Any] = {
    "no_input": math.inf,
    "pauses": Pauses(),
    **KeyOptions()._asdict(),
}


class _Recognizer(Protocol):
    _task: CurrentTask


def leave_open(
    stream: object,
    kind: type[BaseException] | None,
    error: BaseException | None,
    trace: TracebackType | None,
) -> None:
    """Leave a `with` statement and drop nothing, so that `finish` may still be called."""


class Stream:
    """Live audio, in chunks of any size. `Recognizer.stream` makes one.

    Times count from the start of the stream, and ids count its utterances from 1.
    """

    def __init__(
        self, chosen: Selection, rate: int, options: PipelineOptions, wake_words: tuple[str, ...]
    ) -> None:
        self._pipeline = Pipeline(chosen, rate, options, chosen.task.spotter(wake_words))
        self._chosen, self._wake_words, self._keys = chosen, wake_words, options.keys
        chosen.task.streams.add(self)

    def feed(self, chunk: Samples, echo_reference: Samples | None = None) -> list[Result]:
        """Add samples, or bytes in the stream's encoding, and return the utterances that they end.

        `echo_reference` is what was played while the chunk was recorded, sample for sample.
        """
        return _results(self._pipeline.feed(chunk, echo_reference, wants_events=False))

    def events(self, chunk: Samples, echo_reference: Samples | None = None) -> list[Event]:
        """Do as `feed`, but return events: `speech_start`, `partial`, `key`, `result`, `no_input`."""
        return self._pipeline.feed(chunk, echo_reference, wants_events=True)

    def press(self, key: str) -> list[Event]:
        """Take a key that came as a message and not as a tone, and return the events that it causes."""
        check_key(key, "key")
        return self._pipeline.press(key)

    def configure(
        self,
        *,
        pauses: float | tuple[float, float, float] | None = None,
        no_input: float | None = None,
        terminator: str | None = None,
        inter_key: float | None = None,
    ) -> None:
        """Change those of these arguments of `Recognizer.stream` that are given, as for a new turn.

        A `no_input` starts its timer again, and `math.inf` stops that.
        """
        keys, own = (
            self._keys.changed(terminator, inter_key),
            None if pauses is None else Pauses.of(pauses),
        )
        self._pipeline.configure(own, checked_no_input(no_input), keys)
        self._keys = keys

    @property
    def partial(self) -> Result:
        """The words of the open utterance so far, as `incomplete`. They may still change."""
        return self._pipeline.partial()

    def switch(self, recognizer: _Recognizer) -> None:
        """Listen for another recognizer's grammar, and start the timer for `no_input` again.

        Within a second of a result, that holds for all audio since its end. Otherwise it holds at
        once, or if words are being said, from the next pause.
        """
        if not isinstance(task := getattr(recognizer, "_task", None), CurrentTask):
            raise FstAsrError(f"switch takes a Recognizer, not {type(recognizer).__name__}")
        is_same = task is self._chosen.task
        self._listen_for(self._chosen if is_same else Selection(task, None, self._chosen.boost))

    def activate(self, active: Active | None) -> None:
        """Listen for only these of the recognizer's grammars: names, or a dict of their weights.

        None stands for all. It compiles nothing, and takes effect as `switch` does.
        """
        self._listen_for(Selection(self._chosen.task, active, self._chosen.boost))

    def _listen_for(self, chosen: Selection) -> None:
        self._pipeline.switch(chosen, chosen.task.spotter(self._wake_words))
        self._chosen.task.streams.discard(self)
        self._chosen = chosen
        chosen.task.streams.add(self)

    def finish(self) -> list[Result]:
        """End the audio, and return the utterances that were still open."""
        return _results(self.finish_events())

    def finish_events(self) -> list[Event]:
        """End the audio, and return the events that were still to come."""
        self._chosen.task.streams.discard(self)
        return self._pipeline.finish()

    def __enter__(self) -> Self:
        return self

    __exit__ = leave_open


def is_in_input(stream: Stream) -> bool:
    """Tell the package's own servers whether speech or keys have begun that await their result."""
    return stream._pipeline.is_in_input  # noqa: SLF001


def seconds_needed(stream: Stream) -> float:
    """Tell the package's own servers how much more audio a stream needs before it has work to do."""
    return stream._pipeline.seconds_needed  # noqa: SLF001


def checked_no_input(seconds: float | None) -> float | None:
    """Return the argument `no_input`, or raise `FstAsrError` if it is no length of time."""
    if seconds is not None and not expect("no_input", seconds, numbers.Real, "a number") > 0:
        raise FstAsrError(f"no_input must be above 0 seconds, not {seconds}")
    return seconds


def _results(events: list[Event]) -> list[Result]:
    return [event.result for event in events if event.kind == "result" and event.result]
