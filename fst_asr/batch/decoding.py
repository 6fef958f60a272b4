"""What `decode` does with one input."""

import contextlib
import dataclasses
import functools
import os
import threading
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.adaptation.adapters import adapter_for
from fst_asr.api.stream import Stream
from fst_asr.audio.feeds import Feed, file_feed
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.batch.writing import Transcript
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.endpointing import Pauses
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.inputs import observe, read_input
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.passes import open_engine, recognise, without_echo
from fst_asr.decoding.result import Result
from fst_asr.decoding.speakers import adapt_unsupervised
from fst_asr.errors import FstAsrError
from fst_asr.grammar.builtin import BUILTIN
from fst_asr.graph.cache import file_digest
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import Utterance
from fst_asr.io.ids import id_as_file_name
from fst_asr.runtime.version import VERSION

_MODELS_KEPT = 100
_SPEAKERS_KEPT = 8
_UTTERANCES_TO_ADAPT_ON = 300


@dataclass(frozen=True)
class Job:
    """All that decides what becomes of an input."""

    source: str
    compiling: CompileOptions
    decoding: DecodeOptions
    raw_rate: int | None = None
    segment: bool = False  # an input holds many utterances
    echo_reference: Path | None = None
    lattice_folder: Path | None = None
    lattice_format: str = "slf"
    pauses: Pauses = Pauses()  # noqa: RUF009
    wake_words: tuple[str, ...] = ()

    def anywhere(self) -> "Job":
        """With no path that depends on the working directory."""

        def absolute(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(absolute, value))
            if isinstance(value, dict):
                return {key: absolute(own) for key, own in value.items()}
            return value.absolute() if isinstance(value, Path) else value

        def named(name: str) -> str:
            return name if name.lower().startswith(BUILTIN) else os.path.abspath(name)

        options: dict[str, Any] = {
            key: absolute(value) for key, value in vars(self.compiling).items()
        }
        options["model"] = self.compiling.model and named(self.compiling.model)
        own = {key: absolute(value) for key, value in vars(self).items()}
        own["source"], own["compiling"] = named(self.source), CompileOptions(**options)
        return Job(**own)


class FileDecoder:
    """Sent to a cluster, it travels without its engine, and each worker process opens one once."""

    def __init__(self, job: Job, utterances: Sequence[Utterance] = ()) -> None:
        self._job, self._utterances, self._run = job, utterances, uuid.uuid4()
        self._task = CurrentTask(
            open_engine(job.source, job.compiling, job.decoding), job.compiling
        )
        self._interpreter = self._task.interpreter
        self._reference = (
            read_audio(job.echo_reference, job.raw_rate) if job.echo_reference else None
        )
        self._by_speaker = defaultdict(list)
        adapter = adapter_for(self._interpreter.engine.model)
        if job.decoding.accurate and not job.segment and adapter.unsupervised:
            for utterance in utterances:
                self._by_speaker[utterance.folder, utterance.speaker].append(utterance)
        # Speakers may take turns, so far more models are kept than searches.
        self._model_of = functools.lru_cache(_MODELS_KEPT)(self._adapt)
        self._adapted = functools.lru_cache(_SPEAKERS_KEPT)(self._interpreter_of)
        self._locks = {speaker: threading.Lock() for speaker in self._by_speaker}

    def identity(self) -> object:
        """The content of all but the inputs that results depend on, for resuming."""
        engine, reference = self._interpreter.engine, self._job.echo_reference
        files = [file for file in (*engine.model.files, reference) if file and file.is_file()]
        return self._job, engine.graph.digest(), [*map(file_digest, files)], VERSION

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (
            self._run,
            self._job,
            tuple(self._utterances) if self._by_speaker else (),
        )

    def __call__(self, utterance: Utterance) -> Transcript:
        return self._segmented(utterance) if self._job.segment else self._whole(utterance)

    def _whole(self, utterance: Utterance) -> Transcript:
        job, interpreter, speaker = (
            self._job,
            self._interpreter,
            (utterance.folder, utterance.speaker),
        )
        if utterance.speaker and len(self._by_speaker.get(speaker, ())) > 1:
            with self._locks[speaker]:
                interpreter = self._adapted(speaker)
        searched = recognise(
            interpreter.engine, read_input(utterance, job.raw_rate), self._reference
        )
        if job.lattice_folder and searched.lattice:
            from fst_asr.batch.lattice_files import write_lattice

            path = job.lattice_folder / id_as_file_name(utterance.id, job.lattice_format)
            write_lattice(
                searched.lattice,
                interpreter.engine.graph.network.words,
                searched.observation.time,
                path,
                job.lattice_format,
            )
        return Transcript(
            utterance.id, [interpreter.result(searched, utterance.id)], searched.observation.seconds
        )

    def _adapt(self, speaker: tuple[Path | None, str | None]) -> AcousticModel:
        engine, contents = self._interpreter.engine, []
        for utterance in self._by_speaker[speaker][:_UTTERANCES_TO_ADAPT_ON]:
            with contextlib.suppress(FstAsrError):  # it is reported when its turn comes
                content = read_input(utterance, self._job.raw_rate)
                observe(engine.model, content)
                contents.append(without_echo(content, self._reference))
        return adapt_unsupervised(engine, contents)[0].model

    def _interpreter_of(self, speaker: tuple[Path | None, str | None]) -> Interpreter:
        engine = self._interpreter.engine
        return Interpreter(Engine(engine.graph, self._model_of(speaker), engine.options))

    def _segmented(self, utterance: Utterance) -> Transcript:
        feed = file_feed(utterance, self._job.raw_rate)
        wake_words = self._task.phrase_finders(self._job.wake_words)
        results, seconds, stream = (
            [],
            0.0,
            Stream(self._task, feed.sample_rate, self._job.pauses, wake_words, is_live=False),
        )
        for seconds, finished in follow(stream, feed, self._reference):  # noqa: B007
            results += [
                dataclasses.replace(r, id=f"{utterance.id}-{int(r.id):04}") for r in finished
            ]
        return Transcript(
            utterance.id,
            results or [Result(id=utterance.id, status="no_speech", reason="silence")],
            seconds,
        )


@functools.lru_cache(maxsize=1)
def _on_worker(run: uuid.UUID, job: Job, utterances: Sequence[Utterance]) -> FileDecoder:
    """`run` keeps a worker from reusing, in a later run, a graph whose grammar has changed."""
    return FileDecoder(job, utterances)


def follow(
    stream: Stream, feed: Feed, reference: Audio | None
) -> Iterator[tuple[float, list[Result]]]:
    """After each chunk and at the end: the seconds heard, and the utterances ended."""
    position = 0
    played = resample(reference, feed.sample_rate) if reference else np.zeros(0, np.float32)
    for chunk in feed.chunks:
        part = played[position : position + len(chunk)]
        position += len(chunk)
        echo = np.pad(part, (0, len(chunk) - len(part))) if len(part) else None
        yield position / feed.sample_rate, stream.feed(chunk, echo)
    yield position / feed.sample_rate, stream.finish()
