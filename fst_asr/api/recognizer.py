"""`Recognizer`: from audio to results, under a grammar or a language model."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path

from fst_asr.acoustic.loading import download_typed_model
from fst_asr.api.grammar import Grammar, source_of
from fst_asr.api.overwriting import FileKind, check_output
from fst_asr.api.stream import Stream, checked_no_input
from fst_asr.audio.raw import RawFormat
from fst_asr.decoding.current import Active, CurrentTask, Selection
from fst_asr.decoding.endpointing import Pauses
from fst_asr.decoding.engine import Engine, engine_of, open_engine
from fst_asr.decoding.inputs import Input, id_of, read_content, read_sound
from fst_asr.decoding.interpreting import Accept
from fst_asr.decoding.key_entry import KeyOptions
from fst_asr.decoding.options import DEFAULT_THRESHOLD, DecodeOptions
from fst_asr.decoding.pipeline import Pipeline, PipelineOptions
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError, expect
from fst_asr.grammar.lists import ListSource
from fst_asr.graph.boosting import BoostSource, without_boost
from fst_asr.graph.options import CompileOptions, FileName, file_name, several
from fst_asr.graph.sources import with_entries
from fst_asr.graph.stored import Graph
from fst_asr.io.input_files import note_inputs, recording_inputs

_PERIOD = 10  # corrections, after which a language model is adapted again


class Recognizer:
    """Recognises speech under a `Grammar`, a file of one, `builtin:NAME` or a compiled graph.

    Several of those are given as a dict by name, and each utterance may have its own active.
    The arguments are the flags of `fst-asr decode`, and `fillers`: phrases that may be said before
    or after a grammar's sentences, as "please" may. A compiled graph keeps those that it has.
    Several threads may share a recognizer, and recognizers of one model share it. Unusable input
    raises `FstAsrError`.
    """

    def __init__(
        self,
        source: FileName | Grammar | Mapping[str, FileName | Grammar],
        *,
        lists: Mapping[str, ListSource] | None = None,
        home: FileName | None = None,
        sentences: FileName | Iterable[FileName] = (),
        model: FileName | None = None,
        lexicons: FileName | Iterable[FileName] = (),
        g2p: FileName | None = None,
        rules: str | Iterable[str] = (),
        max_depth: int | None = None,
        strict: bool = False,
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        bundle: bool | None = None,
        readings: FileName | None = None,
        reading_check: bool = True,
        accurate: bool = False,
        nbest: int = 1,
        reject: bool | None = None,
        threshold: float = DEFAULT_THRESHOLD,
        beam: float | None = None,
        max_active: int | None = None,
        gaussian_tree: int | None = None,
        lms: Mapping[str, FileName] | None = None,
        boost: BoostSource | None = None,
        written: bool = False,
        fillers: str | Iterable[str] = (),
        realise: bool = False,
        likelihood_threshold: float | None = None,
    ) -> None:
        decoding = DecodeOptions(
            beam,
            max_active,
            nbest,
            reject,
            threshold,
            accurate,
            gaussian_tree=gaussian_tree,
            boost=boost,
            written=written,
            realise=realise,
            likelihood_threshold=likelihood_threshold,
        )
        given = CompileOptions.of(
            model=model,
            lexicons=lexicons,
            g2p=g2p,
            rules=rules,
            max_depth=max_depth,
            strict=strict,
            lm_weight=lm_weight,
            word_penalty=word_penalty,
            bundle=bundle,
            readings=readings,
            reading_check=reading_check,
            lists=lists,
            home=home,
            sentences=sentences,
            lms=lms,
            fillers=fillers,
        )
        with recording_inputs() as self._inputs:
            download_typed_model(model)
            given = with_entries(given)  # which are read once, for all grammars now and later
            if isinstance(source, Mapping):
                if not source:
                    raise FstAsrError("a recognizer needs at least one grammar")
                named = {_name(name): source_of(own, given) for name, own in source.items()}
                engine = open_engine(named, given, decoding)
            else:
                engine = open_engine(*source_of(source, given), decoding)
            self._task = CurrentTask(engine, given)

    def decode(
        self,
        audio: Input,
        sample_rate: int | None = None,
        *,
        encoding: str | None = None,
        echo_reference: Input | None = None,
        accept: Accept | None = None,
        active: Active | None = None,
        boost: BoostSource | None = None,
    ) -> Result:
        """Recognise one utterance: a file by name, as an object or as bytes; or samples.

        Samples need their rate. They are floats in [-1, 1], integers, or mono bytes in an
        `encoding`: "s16le", which is the default, or "mulaw" or "alaw", whose rate is 8000 by default.
        `echo_reference` is the sound that was being played meanwhile, to be removed first.
        `accept` is given the text, rule, tags and slots of each likely sentence, as a `Result`, and
        tells whether the application allows it. The likeliest of those that it allows is returned.
        `active` names the grammars to listen for, or is a dict of their weights; by default all.
        `boost` has phrases to favour, or is a dict of their weights.
        """
        raw = RawFormat.of(sample_rate, encoding)
        reference = None if echo_reference is None else read_sound(echo_reference, raw)
        decoded = Pipeline.decode(
            Selection(self._task, active, boost),
            read_content(audio, raw),
            reference,
            _checked(accept),
        )
        return (
            dataclasses.replace(decoded.result, id=name)
            if (name := id_of(audio))
            else decoded.result
        )

    def stream(
        self,
        sample_rate: int | None = None,
        *,
        encoding: str | None = None,
        pauses: float | tuple[float, float, float] | None = None,
        wake_word: str | Iterable[str] = (),
        no_input: float | None = None,
        terminator: str = "#",
        inter_key: float = 3.0,
        accept: Accept | None = None,
        active: Active | None = None,
        boost: BoostSource | None = None,
    ) -> Stream:
        """Recognise live audio, utterance by utterance.

        The rate is 16000 by default, or 8000 if bytes have the `encoding` "mulaw" or "alaw".
        `pauses` are the seconds of silence that end one: if nothing can follow it, if it could go
        on, and if it is unfinished. With `math.inf`, all the audio is one utterance, as a file is.
        With a `wake_word`, only the utterance after that counts. The event `no_input` comes after
        so many seconds without speech. Keys for a DTMF grammar end at the `terminator`, which may
        be empty, or after `inter_key` seconds without another. `accept`, `active` and `boost` are
        as in `decode`.
        """
        phrases = tuple(expect("wake_word", word, str, "a string") for word in several(wake_word))
        return Stream(
            Selection(self._task, active, boost),
            RawFormat.of(sample_rate, encoding).live_rate,
            PipelineOptions(
                Pauses.of(pauses),
                checked_no_input(no_input),
                accept=_checked(accept),
                encoding=encoding,
                keys=KeyOptions().changed(terminator, inter_key),
            ),
            phrases,
        )

    def set_list(self, name: str, entries: ListSource) -> None:
        """Replace the entries of `<list:name>`: strings, or a dict from strings to slot values.

        It returns when the change is made. Open streams go on meanwhile on other threads, and take
        it up at the next pause. If it fails, the list stays as it was.
        """
        with recording_inputs() as files:
            self._task.set_list(expect("name", name, str, "a string"), entries)
        self._inputs = self._inputs | files

    def set_grammar(self, name: str, grammar: FileName | Grammar | None) -> None:
        """Add a grammar under a name, or replace the one that has it. None removes that.

        Only this grammar is compiled. It gets the recognizer's options, and the lists that were given
        to the recognizer or to `set_list`. A source that was given without a name is called "main".
        """
        with recording_inputs() as files:
            source = None if grammar is None else source_of(grammar, self._task.options)
            self._task.set_grammar(_name(name), source)
        self._inputs = self._inputs | files

    def save(self, path: FileName) -> None:
        """Write the compiled graph with its present lists, which can still be replaced later.

        It may replace the graph that it was opened from, but no other file that it was made of.
        """
        with recording_inputs(self._inputs):
            check_output(file := Path(file_name("path", path)), FileKind.GRAPH, updates=True)
        engine = self._task.interpreter.engine
        graph = without_boost(engine.graph)
        graph.with_facts(files={}, model=engine.model.name).save(file)

    def learn_task(self, similar: Iterable[str] = (), *, period: int = _PERIOD) -> None:
        """Adapt the language model to some text like the task's, and after every `period`
        corrections to the latest 100 phrases. Open streams take each change up at the next pause."""
        self._task.learn_task(
            expect("similar", similar, Iterable, "sentences"),
            expect("period", period, int, "a whole number"),
        )

    def correct(self, text: str) -> None:
        """Say what an utterance really was, whether or not it was recognised rightly."""
        self._task.correct(expect("text", text, str, "a string"), _PERIOD)


def _name(name: object) -> str:
    """Return a grammar's name, or raise `FstAsrError` if it is no string or is empty."""
    if not expect("a grammar's name", name, str, "a string"):
        raise FstAsrError("a grammar's name cannot be empty")
    return str(name)


def _checked(accept: Accept | None) -> Accept | None:
    """Return the argument `accept`, or raise `FstAsrError` if it cannot be called."""
    if not (accept is None or callable(accept)):
        raise FstAsrError(f"accept must be a function of a Result, not {type(accept).__name__}")
    return accept


def recognizer_of(graph: Graph, compiling: CompileOptions, decoding: DecodeOptions) -> Recognizer:
    """Return the recognizer of a graph that the package has compiled for itself."""
    return _of_engine(engine_of(graph, compiling, decoding), compiling)


def recognizer_like(other: Recognizer, graph: Graph, nbest: int) -> Recognizer:
    """Return a recognizer with another's model and options, for a graph that has its boost already."""
    task = task_of(other)
    engine = task.interpreter.engine
    options = dataclasses.replace(engine.options, nbest=max(nbest, engine.options.nbest))
    recognizer = _of_engine(Engine(graph, engine.plain_model, options), task.options)
    task_of(recognizer).interpreter.engine.prepare_like(engine)
    return recognizer


def _of_engine(engine: Engine, options: CompileOptions) -> Recognizer:
    recognizer = object.__new__(Recognizer)
    vars(recognizer).update(_task=CurrentTask(engine, options), _inputs={})
    return recognizer


def task_of(recognizer: Recognizer) -> CurrentTask:
    """Return a recognizer's task for the package's own use, and note its files as inputs."""
    note_inputs(recognizer._inputs)  # noqa: SLF001
    return recognizer._task  # noqa: SLF001
