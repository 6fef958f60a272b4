"""The task that a recognizer has now, and the ways in which it changes while others use it."""

import threading
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING

from fst_asr.decoding.engine import Engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD
from fst_asr.decoding.spotting import PhraseFinder, PhraseSpotter, phrase_finders
from fst_asr.errors import log
from fst_asr.grammar.lists import ListSource, entries_of
from fst_asr.graph.options import CompileOptions

if TYPE_CHECKING:
    from fst_asr.decoding.task_learning import TaskLearner
    from fst_asr.graph.refilling import Refiller


class CurrentTask:
    """Holds the latest `interpreter`, which is read with no lock. Changes are made one at a time."""

    def __init__(self, engine: Engine, options: CompileOptions | None = None) -> None:
        self.interpreter, self._options = Interpreter(engine), options or CompileOptions()
        self.streams: weakref.WeakSet[object] = weakref.WeakSet()  # that are open
        self._lock = threading.RLock()
        self._learner: TaskLearner | None = None
        self._refiller: Refiller | None = None
        self._finders: dict[tuple[str, ...], list[PhraseFinder]] = {}

    def spotter(self, phrases: tuple[str, ...]) -> PhraseSpotter | None:
        """Return a listener for any wake words, which are compiled once for all this task's streams."""
        if not phrases:
            return None
        if phrases not in self._finders:
            given = self._options
            model = self.interpreter.engine.model.name
            options = CompileOptions(model, given.lexicons, strict=given.strict, g2p=given.g2p)
            self._finders[phrases] = phrase_finders(phrases, options)
        return PhraseSpotter(self._finders[phrases], DEFAULT_SPOT_THRESHOLD)

    def set_list(self, name: str, given: ListSource) -> None:
        """Compile the grammar with other entries of a list; in a child process, if streams would wait."""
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
        """Begin to adapt the language model anew, with some text like the task's."""
        from fst_asr.decoding.task_learning import TaskLearner

        with self._lock:
            base = self._learner.base if self._learner else self.interpreter.engine
            self._learner = TaskLearner(base, self._options, similar, period)
            self.interpreter = Interpreter(self._learner.engine)
            return self._learner

    def correct(self, text: str, period: int) -> None:
        """Give the adapting language model what an utterance really was."""
        with self._lock:
            learner = self._learner or self.learn_task((), period)
            if learner.add(text):
                self.interpreter = Interpreter(learner.engine)
