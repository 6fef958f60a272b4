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

from fst_asr.acoustic.loading import is_hub_name
from fst_asr.acoustic.model import AcousticModel
from fst_asr.adaptation.adapters import adapter_for
from fst_asr.api.stream import Stream
from fst_asr.audio.feeds import Feed, file_feed
from fst_asr.audio.raw import UNSTATED, RawFormat
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.batch.writing import Transcript
from fst_asr.decoding.current import CurrentTask, Selection
from fst_asr.decoding.endpointing import Pauses
from fst_asr.decoding.engine import Engine, open_engine
from fst_asr.decoding.inputs import observe, read_input, without_echo
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.pipeline import BATCH_STEP_SECONDS, Pipeline, PipelineOptions
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError
from fst_asr.grammar.builtin import BUILTIN
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import STANDARD_INPUT, Utterance
from fst_asr.io.ids import id_as_file_name
from fst_asr.io.input_files import sha256_of
from fst_asr.runtime.version import VERSION
from fst_asr.training.speakers import adapt_unsupervised

_MODELS_KEPT = 100
_SPEAKERS_KEPT = 8
_UTTERANCES_TO_ADAPT_ON = 300


@dataclass(frozen=True)
class Job:
    """All that decides what becomes of an input."""

    source: str
    compiling: CompileOptions
    decoding: DecodeOptions
    raw: RawFormat = UNSTATED
    segment: bool = False  # an input holds many utterances
    echo_reference: Path | None = None
    lattice_folder: Path | None = None
    lattice_format: str = "slf"
    pauses: tuple[float, ...] | float | None = None
    wake_words: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        Pauses.of(self.pauses)  # so that bad ones are refused before any work

    def anywhere(self) -> "Job":
        """Return the job with no path that depends on the working directory."""

        def absolute(value: Any) -> Any:
            if type(value) is tuple:
                return tuple(map(absolute, value))
            if isinstance(value, dict):
                return {key: absolute(own) for key, own in value.items()}
            return value.absolute() if isinstance(value, Path) else value

        def named(name: str) -> str:
            return name if name.lower().startswith(BUILTIN) else os.path.abspath(name)

        options: dict[str, Any] = {
            key: absolute(value) for key, value in vars(self.compiling).items()
        }
        if (model := self.compiling.model) and not is_hub_name(model):
            options["model"] = named(model)
        options["lms"] = {key: named(os.fspath(own)) for key, own in self.compiling.lms.items()}
        own = {key: absolute(value) for key, value in vars(self).items()}
        own["decoding"] = dataclasses.replace(self.decoding, boost=absolute(self.decoding.boost))
        own["source"], own["compiling"] = named(self.source), CompileOptions(**options)
        return Job(**own)


class FileDecoder:
    """Decodes the inputs of a job. It goes to a cluster without its engine, which each worker opens once."""

    def __init__(self, job: Job, utterances: Sequence[Utterance] = ()) -> None:
        self._job, self._utterances, self._run = job, utterances, uuid.uuid4()
        self._task = CurrentTask(
            open_engine(job.source, job.compiling, job.decoding), job.compiling
        )
        self._engine = self._task.interpreter.engine
        self._reference = read_audio(job.echo_reference, job.raw) if job.echo_reference else None
        self._by_speaker = defaultdict(list)
        adapter = adapter_for(self._engine.model)
        if job.decoding.accurate and not job.segment and adapter.unsupervised:
            for utterance in utterances:
                self._by_speaker[utterance.folder, utterance.speaker].append(utterance)
        # Speakers may take turns, so far more models are kept than searches.
        self._model_of = functools.lru_cache(_MODELS_KEPT)(self._adapt)
        self._adapted = functools.lru_cache(_SPEAKERS_KEPT)(self._adapted_task)
        self._locks = {speaker: threading.Lock() for speaker in self._by_speaker}

    @property
    def suits_processes(self) -> bool:
        """Whether copies of this process can share the inputs. Each would adapt to every speaker anew."""
        is_piped = (own.path in (STANDARD_INPUT, Path("/dev/stdin")) for own in self._utterances)
        return not (self._by_speaker or any(is_piped))

    def identity(self) -> object:
        """Return the content of all but the inputs that results depend on, for resuming."""
        engine, reference = self._engine, self._job.echo_reference
        files = [file for file in (*engine.model.files, reference) if file and file.is_file()]
        return self._job, engine.graph.digest(), engine.boost, [*map(sha256_of, files)], VERSION

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (
            self._run,
            self._job,
            tuple(self._utterances) if self._by_speaker else (),
        )

    def __call__(self, utterance: Utterance) -> Transcript:
        return self._segmented(utterance) if self._job.segment else self._whole(utterance)

    def _whole(self, utterance: Utterance) -> Transcript:
        job, task, speaker = self._job, self._task, (utterance.folder, utterance.speaker)
        if utterance.speaker and len(self._by_speaker.get(speaker, ())) > 1:
            with self._locks[speaker]:
                task = self._adapted(speaker)
        content = read_input(utterance, job.raw)
        result, searched, interpreter, *_ = Pipeline.decode(task, content, self._reference)
        if job.lattice_folder and searched.lattice:
            from fst_asr.batch.lattice_files import write_lattice

            path = job.lattice_folder / id_as_file_name(utterance.id, job.lattice_format)
            words, time = self._engine.linked.words, searched.observation.time
            spell = None
            if interpreter.engine.has_open_vocabulary:
                spell = functools.partial(interpreter.spelling, searched.observation)
            write_lattice(searched.lattice, words, time, path, job.lattice_format, spell)
        result = dataclasses.replace(result, id=utterance.id)
        return Transcript(utterance.id, [result], searched.observation.seconds)

    def _adapt(self, speaker: tuple[Path | None, str | None]) -> AcousticModel:
        engine, contents = self._engine, []
        for utterance in self._by_speaker[speaker][:_UTTERANCES_TO_ADAPT_ON]:
            with contextlib.suppress(FstAsrError):  # it is reported when its turn comes
                content = read_input(utterance, self._job.raw)
                observe(engine.model, content)
                contents.append(without_echo(content, self._reference))
        return adapt_unsupervised(engine, contents)[0].model

    def _adapted_task(self, speaker: tuple[Path | None, str | None]) -> CurrentTask:
        return CurrentTask(
            Engine(self._engine.graph, self._model_of(speaker), self._engine.options)
        )

    def _segmented(self, utterance: Utterance) -> Transcript:
        feed = file_feed(utterance, self._job.raw)
        options = PipelineOptions(Pauses.of(self._job.pauses), step_seconds=BATCH_STEP_SECONDS)
        stream = Stream(
            Selection(self._task, None, None), feed.sample_rate, options, self._job.wake_words
        )
        results, seconds = [], 0.0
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
    """Open a job on a worker. `run` keeps a later run from reusing a graph that has changed."""
    return FileDecoder(job, utterances)


def follow(
    stream: Stream, feed: Feed, reference: Audio | None
) -> Iterator[tuple[float, list[Result]]]:
    """Feed a stream, and yield the seconds heard and the results after each chunk and at the end."""
    position = 0
    played = resample(reference, feed.sample_rate) if reference else np.zeros(0, np.float32)
    for chunk in feed.chunks:
        part = played[position : position + len(chunk)]
        position += len(chunk)
        echo = np.pad(part, (0, len(chunk) - len(part))) if len(part) else None
        yield position / feed.sample_rate, stream.feed(chunk, echo)
    yield position / feed.sample_rate, stream.finish()
