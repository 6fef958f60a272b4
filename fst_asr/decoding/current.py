"""The task that a recognizer has now, and the ways in which it changes while others use it."""

import dataclasses
import numbers
import threading
import weakref
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from fst_asr.decoding.engine import Engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DEFAULT_SPOT_THRESHOLD, DecodeOptions
from fst_asr.decoding.spotting import PhraseFinder, PhraseSpotter, phrase_finders
from fst_asr.errors import FstAsrError, listing, shorten
from fst_asr.grammar.lists import ListSource, check_names, entries_of
from fst_asr.graph.boosting import Boost, BoostSource, boost_of, with_boost
from fst_asr.graph.child_process import ChildCompiler
from fst_asr.graph.opening import open_grammar, report_new_warnings
from fst_asr.graph.options import CompileOptions, several
from fst_asr.graph.orders import Order, compile_order
from fst_asr.graph.refilling import Compiler, choice_of, with_lists
from fst_asr.graph.sources import Source
from fst_asr.graph.stored import Graph

if TYPE_CHECKING:
    from fst_asr.decoding.task_learning import TaskLearner

Active = str | Iterable[str] | Mapping[str, float]  # grammars by name, perhaps with their weights
_BOOSTS_KEPT = 8
_MAX_WEIGHT = 1e300


class Listened(Protocol):
    """What a pipeline listens for: a task, or a selection of one."""

    @property
    def interpreter(self) -> Interpreter:
        """The latest interpreter, which is another object after each change."""


class CurrentTask:
    """Holds the latest `interpreter`, which is read with no lock. Changes are made one at a time."""

    def __init__(self, engine: Engine, options: CompileOptions | None = None) -> None:
        self.interpreter, self.options = Interpreter(engine), options or CompileOptions()
        self.streams: weakref.WeakSet[object] = weakref.WeakSet()  # that are open
        self.compiler: Compiler | None = None  # a server's, in place of this process and its child
        self._lock = threading.RLock()
        self._learner: TaskLearner | None = None
        self._child = ChildCompiler(engine.plain_model)
        self._child_lock = threading.Lock()
        self._finders: dict[tuple[str, ...], list[PhraseFinder]] = {}
        self._boosted: dict[Boost, tuple[Interpreter, Interpreter]] = {}  # each with its original
        self._phrase_parts: dict[bytes, Graph] = {}

    def spotter(self, phrases: tuple[str, ...]) -> PhraseSpotter | None:
        """Return a listener for any wake words, which are compiled once for all this task's streams."""
        if not phrases:
            return None
        if phrases not in self._finders:
            given = self.options
            model = self.interpreter.engine.model.name
            options = CompileOptions(model, given.lexicons, strict=given.strict, g2p=given.g2p)
            self._finders[phrases] = phrase_finders(phrases, options)
        return PhraseSpotter(self._finders[phrases], DEFAULT_SPOT_THRESHOLD)

    def set_list(self, name: str, given: ListSource) -> None:
        """Compile other entries of a list, and link them wherever the list is called."""
        with self._lock:
            graph, units = self.interpreter.engine.graph, self.interpreter.engine.model.units
            check_names([name], graph.lists, graph.facts.source)
            lists = {name: entries_of(name, given)}
            self._change(with_lists(graph, lists, units, self._compile))
            self.options = dataclasses.replace(self.options, lists={**self.options.lists, **lists})

    def set_grammar(self, name: str, source: tuple[Source, CompileOptions] | None) -> None:
        """Add or replace one grammar, or with no source remove it. The others are not compiled."""
        with self._lock:
            engine = self.interpreter.engine
            grammars = dict(engine.linked.grammars)
            if source:
                options = dataclasses.replace(source[1], model=engine.plain_model.name, bundle=None)
                grammars[name] = graph = open_grammar(source[0], options, self.options.lists)
                graph.check_model(engine.model)
            else:
                del grammars[_known(name, grammars)]
                if not grammars:
                    raise FstAsrError(
                        "a recognizer keeps at least one grammar; activate none instead"
                    )
            told = choice_of(grammars, engine.plain_model)
            graph = with_lists(told, self.options.lists, engine.model.units, self._compile)
            report_new_warnings(told, graph)
            self._learner = None
            self._change(self._favouring(graph, engine.options), is_told=True)

    def with_boost(self, boost: Boost) -> Interpreter:
        """Return the latest interpreter with more phrases favoured. The last few are kept."""
        plain = self.interpreter
        if not boost:
            return plain
        if (kept := self._boosted.get(boost)) and kept[0] is plain:
            return kept[1]
        old = plain.engine
        options = dataclasses.replace(old.options, boost=Boost(dict(old.boost + boost).items()))
        graph = self._favouring(old.graph, options)
        report_new_warnings(kept[1].engine.graph if kept else old.graph, graph)
        boosted = Interpreter(Engine(graph, old.plain_model, options))
        self._boosted = _with_latest(self._boosted, boost, (plain, boosted))
        return boosted

    def learn_task(self, similar: Iterable[str], period: int) -> "TaskLearner":
        """Begin to adapt the language model anew, with some text like the task's."""
        from fst_asr.decoding.task_learning import TaskLearner

        with self._lock:
            base = self._learner.base if self._learner else self.interpreter.engine
            self._learner = TaskLearner(base, self.options, similar, period)
            self._take_up(self._learner)
            return self._learner

    def correct(self, text: str, period: int) -> None:
        """Give the adapting language model what an utterance really was."""
        with self._lock:
            learner = self._learner or self.learn_task((), period)
            if learner.add(text):
                self._take_up(learner)

    def _take_up(self, learner: "TaskLearner") -> None:
        """Listen with a learner's language model, and with the classes as they are now."""
        self._change(Graph(learner.part, self.interpreter.engine.graph.callees), is_told=True)

    def _change(self, graph: Graph, is_told: bool = False) -> None:
        """Listen with another graph, and give its new warnings unless the user `is_told` of them."""
        old = self.interpreter.engine
        if graph is old.graph:
            return
        engine = Engine(graph, old.plain_model, old.options)
        if not is_told:
            report_new_warnings(old.graph, graph)
        if self._others_wait:
            engine.prepare_like(old)
        self.interpreter, self._boosted = Interpreter(engine), {}

    @property
    def _others_wait(self) -> bool:
        """Whether a stream may be fed on another thread, which work here would stall."""
        return bool(self.streams) and threading.active_count() > 1

    def _compile(self, order: Order) -> Graph:
        """Compile a part; in a child process, if streams would wait."""
        if self.compiler:
            return self.compiler(order)
        if not self._others_wait:
            return compile_order(order, self.interpreter.engine.plain_model)
        with self._child_lock:
            return self._child.compile(order)

    def _favouring(self, graph: Graph, options: DecodeOptions) -> Graph:
        """Return a graph with the phrases that some options favour."""
        model = self.interpreter.engine.plain_model
        return with_boost(graph, boost_of(options.boost), model, self._phrases, options.written)

    def _phrases(self, order: Order) -> Graph:
        """Compile favoured phrases, unless they are among the last few."""
        key = order.to_bytes()
        part = self._phrase_parts.get(key) or self._compile(order)
        self._phrase_parts = _with_latest(self._phrase_parts, key, part)
        return part


class Selection:
    """A task with only some of its grammars active, or with more phrases favoured.

    It follows the task's changes. A grammar that is removed meanwhile is no longer active.
    """

    def __init__(
        self, task: CurrentTask, active: Active | None, boost: BoostSource | Boost | None
    ) -> None:
        self.task, self.boost = task, boost_of(boost)
        grammars = task.interpreter.engine.linked.grammars
        self.active = None if active is None else _weights(active, grammars)
        self._latest: tuple[Interpreter, Interpreter] | None = None
        _ = self.interpreter  # so that phrases are compiled now, and not amid the audio

    @property
    def interpreter(self) -> Interpreter:
        """The interpreter of the task as it is now."""
        plain, latest = self.task.interpreter, self._latest
        if latest and latest[0] is plain:
            return latest[1]
        chosen = self.task.with_boost(self.boost)
        if self.active is not None:
            known = chosen.engine.linked.grammars
            weights = {name: weight for name, weight in self.active.items() if name in known}
            chosen = Interpreter(chosen.engine.with_active(weights), chosen.reader)
        self._latest = plain, chosen
        return chosen


def _weights(active: Active, grammars: Mapping[str, Graph]) -> dict[str, float]:
    """Check the names and weights of active grammars."""
    pairs = active.items() if isinstance(active, Mapping) else ((n, 1.0) for n in several(active))
    weights = {}
    for name, weight in pairs:
        if not (
            isinstance(weight, float | int | numbers.Real) and 0 <= float(weight) < _MAX_WEIGHT
        ):
            message = f"the weight of a grammar must be a number of 0 or more, not {weight!r:.40}"
            raise FstAsrError(message)
        weights[_known(name, grammars)] = float(weight)
    return weights


def _known(name: object, grammars: Mapping[str, Graph]) -> str:
    """Return a grammar's name, or raise `FstAsrError` if there is no such grammar."""
    if not (isinstance(name, str) and name in grammars):
        names = listing([*map(shorten, grammars)])
        raise FstAsrError(f"there is no grammar {shorten(str(name))}; the recognizer has {names}")
    return name


def _with_latest(kept: dict[Any, Any], key: object, value: object) -> dict[Any, Any]:
    """Return a copy of a small cache with one more entry, so that threads need no lock for it."""
    others = [pair for pair in kept.items() if pair[0] != key]
    return dict([*others[1 - _BOOSTS_KEPT :], (key, value)])
