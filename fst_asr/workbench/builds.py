"""All that is made of one revision of the files. Each thing is made once, when it is first wanted."""

import contextlib
import functools
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.loading import load_model
from fst_asr.api.grammar import faults_of, outline_of
from fst_asr.api.recognizer import task_of
from fst_asr.decoding.engine import Engine
from fst_asr.graph.options import OF_CHECK, OF_GRAMMAR, CompileOptions
from fst_asr.graph.view.outline import Outline
from fst_asr.graph.view.pages import Views
from fst_asr.graph.view.rebuilding import Rebuilt
from fst_asr.graph.view.rule_views import RuleViews
from fst_asr.graph.view.stage_views import CAPTIONS, StageViews
from fst_asr.io.input_files import InputFiles, confined_to, recording_inputs, with_unsaved
from fst_asr.workbench.messages import Note, catching_warnings
from fst_asr.workbench.project import Project

RULES = "rules"  # the name of the view that comes before the stages
_SENTENCES = 4  # that a result has, with its rivals

Made = TypeVar("Made")


class Build:
    """One revision of a project, with its unsaved texts. Several threads may use it."""

    def __init__(self, project: Project, revision: int, unsaved: Mapping[Path, bytes]) -> None:
        self.project, self.revision, self._unsaved = project, revision, unsaved
        self.is_outdated = False
        self.inputs: InputFiles = {}  # all the files that have been read for it, or looked for
        self.sources: InputFiles = {}  # of those, the grammar's own
        self._made: dict[Hashable, tuple[Any, FstAsrError | None, list[str]]] = {}
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)

    def grammar(self) -> Grammar:
        """Return the grammar, which may refer to no file outside the project's folder."""

        def read() -> Grammar:
            project = self.project
            refusal = (
                f"refers to a file outside {project.folder}, which the workbench does not read"
            )
            with recording_inputs() as self.sources, confined_to(project.readable, refusal):
                return Grammar(project.source, **project.arguments_for(None, OF_GRAMMAR))

        return self._once("grammar", read)

    def parser(self) -> Grammar:
        """Return the grammar with its network built, for which a language model must be read."""

        def build_network() -> Grammar:
            (grammar := self.grammar()).parse("")
            return grammar

        return self._once("parser", build_network)

    def sentences(self, count: int) -> list[str]:
        """Return sentences at random. A language model's come from its graph, which has it open."""
        if self.project.is_grammar or not (own := self.engine(self.project.model).graph.dictation):
            return self.parser().sample(count)
        return [" ".join(own.model.sample(np.random.default_rng())) for _ in range(count)]

    def recognizer(self, model: str | None) -> Recognizer:
        """Return the recognizer with a model, which must be on this machine already."""

        def compile_() -> Recognizer:
            self.grammar()
            load_model(model)
            arguments: dict[str, Any] = {"nbest": _SENTENCES} | self.project.arguments_for(model)
            return Recognizer(self.project.source, **arguments)

        return self._once(("recognizer", model), compile_)

    def engine(self, model: str | None) -> Engine:
        """Return a recognizer's engine, which holds its graph and its beams."""
        return task_of(self.recognizer(model)).interpreter.engine

    def faults(self, compares: Callable[[], bool] = lambda: False) -> list[Note]:
        """Return what `check` finds, with its warnings; or else the error that stops it.

        Sentences are compared for their sound until `compares` is false, so by default not at all.
        """
        try:
            grammar, found = self.grammar(), []
            with self.reading() as warnings:
                if self.project.is_grammar:  # any other source would have to be compiled
                    arguments = self.project.arguments_for(self.project.model, OF_CHECK)
                    found = faults_of(grammar, CompileOptions.of(**arguments), compares)
        except FstAsrError as error:
            return [Note.of("error", str(error))]
        notes = [Note.of("warning", text) for text in (*self._made["grammar"][2], *warnings)]
        notes += (
            Note.of("info" if own.kind == "guessed" else "warning", str(own)) for own in found
        )
        # What has no file, as in Home Assistant's own sentences, is not the user's to mend.
        notes = [note if note.file else note._replace(severity="info") for note in notes]
        return sorted(
            dict.fromkeys(notes), key=lambda n: (n.severity == "info", not n.file, n[1:4])
        )

    def views(self, stage: str, folds_lists: bool = True) -> Views:
        """Return the views of the rules, or of a stage of the graph."""
        if stage == RULES:
            return self._once(RULES, lambda: RuleViews(self._outline()))
        if stage not in CAPTIONS:
            raise FstAsrError(f"there is no stage {stage}")
        engine = self.engine(self.project.model)
        if any(own.part.network.dtmf for own in engine.graph.walk()):
            raise FstAsrError("a DTMF grammar has no stages, only rules")
        folds_lists |= not engine.graph.lists
        rebuild = functools.partial(
            Rebuilt, engine.graph, engine.model, [*CAPTIONS], folds_lists, self.stop_if_outdated
        )
        rebuilt = self._once(("stages", folds_lists), rebuild)
        places_of = self._outline().places_of
        return self._once((stage, folds_lists), lambda: StageViews(rebuilt, stage, places_of))

    def stop_if_outdated(self, *_: object) -> None:
        """Raise `FstAsrError` if there is a later revision. It can serve as a progress callback."""
        if self.is_outdated:
            raise FstAsrError("the grammar has changed meanwhile")

    @contextlib.contextmanager
    def reading(self) -> Iterator[list[str]]:
        """Meanwhile, read this revision's files and note which, and yield a list of the warnings."""
        with (
            with_unsaved(self._unsaved),
            catching_warnings() as warnings,
            recording_inputs() as read,
        ):
            try:
                yield warnings
            finally:
                self.inputs = {
                    os.path.abspath(name): own for name, own in read.items()
                } | self.inputs

    def _outline(self) -> Outline:
        def outline() -> Outline:
            if self.project.is_grammar:
                return outline_of(self.grammar())
            return Outline.of_network(self.engine(self.project.model).graph.network)

        return self._once("outline", outline)

    def _once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Make something unless it is made, or wait while another thread does. An error is kept too."""
        with self._locks[key]:
            if key not in self._made:
                with self.reading() as warnings:
                    try:
                        self._made[key] = make(), None, warnings
                    except FstAsrError as error:
                        self._made[key] = None, error, warnings
        made: Made
        made, failure, _ = self._made[key]
        if failure:
            raise failure.with_traceback(None)
        return made
