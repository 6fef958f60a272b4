"""What `decode` does with one input."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fst_asr.audio.live import Feed, file_feed
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.datadir import Utterance
from fst_asr.recognizer.engine import Engine
from fst_asr.recognizer.interpreting import Interpreter
from fst_asr.recognizer.observation import observe_utterance, read_utterance
from fst_asr.recognizer.result import Result
from fst_asr.recognizer.stream import Stream
from fst_asr.recognizer.writing import Transcript


@dataclass(frozen=True)
class InputOptions:
    raw_rate: int | None = None
    segment: bool = False  # an input holds many utterances
    echo_reference: Path | None = None
    lattice_folder: Path | None = None
    lattice_format: str = "slf"


class FileDecoder:
    def __init__(self, engine: Engine, options: InputOptions) -> None:
        self._engine, self._options = engine, options
        self._interpreter = Interpreter(engine)
        self._reference = (
            read_audio(options.echo_reference, options.raw_rate) if options.echo_reference else None
        )

    def __call__(self, utterance: Utterance) -> Transcript:
        return self._segmented(utterance) if self._options.segment else self._whole(utterance)

    def _whole(self, utterance: Utterance) -> Transcript:
        model, options = self._engine.model, self._options
        if self._reference:
            from fst_asr.audio.echo import cancel_echo

            observation = model.hear(
                cancel_echo(read_utterance(utterance, options.raw_rate), self._reference)
            )
        else:
            observation = observe_utterance(model, utterance, options.raw_rate)
        outcome = self._engine.search(observation)
        if options.lattice_folder and outcome.lattice:
            from fst_asr.recognizer.lattices import write_lattice

            path = options.lattice_folder / file_name(utterance.id, options.lattice_format)
            write_lattice(
                outcome.lattice,
                self._engine.graph.network.words,
                observation.time,
                path,
                options.lattice_format,
            )
        return Transcript(
            utterance.id,
            [self._interpreter.result(outcome, utterance.id)],
            observation.seconds,
        )

    def _segmented(self, utterance: Utterance) -> Transcript:
        feed = file_feed(
            utterance.path, self._options.raw_rate, utterance.start_seconds, utterance.end_seconds
        )
        results, seconds = [], 0.0
        for seconds, _, finished in follow(self._interpreter, feed, self._reference):  # noqa: B007
            results += [
                dataclasses.replace(r, id=f"{utterance.id}-{int(r.id):04}") for r in finished
            ]
        return Transcript(
            utterance.id, results or [Result(id=utterance.id, status="no_speech")], seconds
        )


def follow(
    interpreter: Interpreter, feed: Feed, reference: Audio | None
) -> Iterator[tuple[float, Stream, list[Result]]]:
    """After each chunk and at the end: the seconds heard, the stream, and the utterances ended."""
    stream, position = Stream(lambda: interpreter, feed.sample_rate), 0
    played = resample(reference, feed.sample_rate) if reference else np.zeros(0, np.float32)
    for chunk in feed.chunks:
        part = played[position : position + len(chunk)]
        position += len(chunk)
        echo = np.pad(part, (0, len(chunk) - len(part))) if len(part) else None
        yield position / feed.sample_rate, stream, stream.feed(chunk, echo)
    yield position / feed.sample_rate, stream, stream.finish()


def file_name(id: str, suffix: str) -> str:
    """An id comes from a data file, and must not lead out of the folder."""
    return re.sub(r"[/\\\0:]|^\.", lambda match: f"%{ord(match[0]):02X}", id) + f".{suffix}"
