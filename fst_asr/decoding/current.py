"""The task that a recognizer has now, and the ways in which it changes while others use it."""

import threading
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING

from fst_asr.decoding.engine import Engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.spotting import PhraseFinder, phrase_finders
from fst_asr.errors import log
from fst_asr.grammar.lists import ListSource, entries_of
from fst_asr.graph.options import CompileOptions

if TYPE_CHECKING:
    from fst_asr.decoding.task_learning import TaskLearner
    from fst_asr.graph.refilling import Refiller


class CurrentTask:
    """Readers take `interpreter` once an utterance, with no lock. Changes are made one at a time."""

    def __init__(self, engine: Engine, options: CompileOptions) -> None:
        self.interpreter, self._options = Interpreter(engine), options
        self.streams: weakref.WeakSet[object] = weakref.WeakSet()  # that are open
        self._lock = threading.RLock()
        self._learner: TaskLearner | None = None
        self._refiller: Refiller | None = None
        self._finders: dict[tuple[str, ...], list[PhraseFinder]] = {(): []}

    def phrase_finders(self, phrases: tuple[str, ...]) -> list[PhraseFinder]:
        """For wake words, with this task's model and dictionaries. All its streams share them."""
        if phrases not in self._finders:
            own = self._options
            model = self.interpreter.engine.model.name
            options = CompileOptions(model, own.lexicons, strict=own.strict, g2p=own.g2p)
            self._finders[phrases] = phrase_finders(phrases, options)
        return self._finders[phrases]

    def set_list(self, name: str, given: ListSource) -> None:
        from fst_asr.graph.refilling import Refiller, template_of

        with self._lock:
            old = self.interpreter.engine
            lists = template_of(old.graph, {name: given}).lists
            if (entries := entries_of(name, given)) == lists[name]:
                return
            refiller = self._refiller = self._refiller or Refiller(old.graph, old.model)
            others_wait = bool(self.streams) and threading.active_count() > 1
            compile_lists = refiller.compile_apart if others_wait else refiller.compile
            engine = Engine(compile_lists(lists | {name: entries}), old.model, old.options)
            for warning in engine.graph.facts.warnings:
                if warning not in old.graph.facts.warnings:
                    log.warning("%s", warning)
            if others_wait:
                engine.prepare_like(old)
            self.interpreter = Interpreter(engine)

    def learn_task(self, similar: Iterable[str], period: int) -> "TaskLearner":
        from fst_asr.decoding.task_learning import TaskLearner

        with self._lock:
            base = self._learner.base if self._learner else self.interpreter.engine
            self._learner = TaskLearner(base, self._options, similar, period)
            self.interpreter = Interpreter(self._learner.engine)
            return self._learner

    def correct(self, text: str, period: int) -> None:
        with self._lock:
            learner = self._learner or self.learn_task((), period)
            if learner.add(text):
                self.interpreter = Interpreter(learner.engine)
