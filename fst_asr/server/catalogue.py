"""The grammars that are served, and a recognizer for each choice of them that clients make."""

import asyncio
import dataclasses
import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from fst_asr import Recognizer, Result
from fst_asr.api.recognizer import recognizer_like, task_of
from fst_asr.errors import FstAsrError, listing, log, shorten
from fst_asr.grammar.builtin import BUILTIN
from fst_asr.grammar.lists import Entries
from fst_asr.graph.inline import LIBRARY, InlineGrammar
from fst_asr.graph.refilling import choice_of, with_lists
from fst_asr.graph.stored import Graph
from fst_asr.server.compilers import Compilers
from fst_asr.server.folder import WatchedFolder, name_of
from fst_asr.server.options import ServerOptions
from fst_asr.server.reloading import WatchedSource

MAX_ACTIVE = 16  # grammars that a client names or sends for one turn
_CHOICES_KEPT = _INLINE_GRAMMARS_KEPT = 32


class UnknownGrammarError(FstAsrError):
    """A client has named a grammar that is not served."""


class Choice(NamedTuple):
    """What a client listens for. With no name and no grammar of its own, that is all that is served."""

    names: tuple[str, ...] = ()  # of served grammars, or of the library's
    inline: tuple[tuple[str, InlineGrammar], ...] = ()
    lists: tuple[tuple[str, Entries], ...] = ()
    nbest: int = 1


class Chosen(NamedTuple):
    """The recognizer of a choice. If it has a single grammar, its results do not name that."""

    recognizer: Recognizer
    sole_name: str | None

    @property
    def list_names(self) -> Iterable[str]:
        """The names of the lists that its grammars have."""
        return task_of(self.recognizer).interpreter.engine.graph.lists

    def named(self, results: Iterable[Result]) -> list[Result]:
        """Return results that each have the name of their grammar."""
        return [dataclasses.replace(own, grammar=own.grammar or self.sole_name) for own in results]


class _Edition(NamedTuple):
    """The served grammars between two changes."""

    graphs: dict[str, Graph]
    whole: Chosen
    compilers: Compilers
    compile_inline: Callable[[InlineGrammar], Graph]


class Catalogue:
    """Links the graphs that a client chooses, so that its search has only those.

    Clients with the same choice share a recognizer. No client can change what another hears.
    """

    def __init__(self, source: WatchedSource | WatchedFolder, options: ServerOptions) -> None:
        self._source, self._options = source, options
        self._threads = ThreadPoolExecutor(options.max_clients)  # they mostly wait for compilers
        self._chosen: dict[Choice, asyncio.Future[Chosen]] = {}
        self._made_of = self._recognizers()
        self._edition = self._new_edition(self._made_of, None)
        self.version = 0  # of the served grammars
        self.fallback: WatchedSource | None = None  # dictates what they reject

    @property
    def names(self) -> list[str]:
        """The names of the served grammars."""
        return [*self._edition.graphs]

    @property
    def recognizer(self) -> Recognizer:
        """The recognizer in which all the served grammars are active."""
        return self._edition.whole.recognizer

    @property
    def graph(self) -> Graph:
        """Its graph, which describes the service and parses texts into intents."""
        return task_of(self.recognizer).interpreter.engine.graph

    @property
    def language(self) -> str:
        """The code of the language that is served, such as `en`."""
        return self._options.language or self.graph.part.network.language.replace("_", "-")

    def check(self, names: Iterable[str]) -> None:
        """Raise `UnknownGrammarError` unless each name is served, or is of the library."""
        for name in names:
            if name not in self._edition.graphs and not name.startswith(BUILTIN):
                served = listing([*map(shorten, self.names)])
                raise UnknownGrammarError(
                    f"there is no grammar {shorten(name)}; there are {served}"
                )

    async def choose(self, choice: Choice) -> Chosen:
        """Return the recognizer of a choice. Whatever must be compiled is, in another process."""
        if choice == Choice():
            return self._edition.whole
        if len(choice.names) + len(choice.inline) > MAX_ACTIVE:
            raise FstAsrError(f"at most {MAX_ACTIVE} grammars can be named or sent at once")
        self.check(choice.names)
        if (future := self._chosen.pop(choice, None)) is None:
            loop = asyncio.get_running_loop()
            future = loop.run_in_executor(self._threads, self._link, self._edition, choice)
        self._chosen[choice] = future
        if len(self._chosen) > _CHOICES_KEPT:
            del self._chosen[next(iter(self._chosen))]
        try:
            return await asyncio.shield(future)
        except Exception:
            self._chosen.pop(choice, None)
            raise

    async def refresh(self) -> bool:
        """Take up any change of the grammars' files, and tell whether there was one."""
        if self.fallback:
            await asyncio.to_thread(self.fallback.refresh)
        await asyncio.to_thread(self._source.refresh)
        if (recognizers := self._recognizers()) == self._made_of:
            return False
        earlier, self._made_of = self._made_of, recognizers
        self._edition = await asyncio.to_thread(self._new_edition, recognizers, self._edition)
        self._chosen, self.version = {}, self.version + 1
        for name, source in self._sources().items():  # only now, when clients get the new version
            if earlier.get(name) not in (None, source.recognizer):
                log.info("reloaded %s", source.name)
        return True

    def close(self) -> None:
        """Give up the compiles that are under way."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._edition.compilers.stop()

    def _sources(self) -> dict[str, WatchedSource]:
        if isinstance(source := self._source, WatchedFolder):
            return source.sources
        return {
            source.name if source.name.startswith(BUILTIN) else name_of(Path(source.name)): source
        }

    def _recognizers(self) -> dict[str, Recognizer]:
        return {name: source.recognizer for name, source in self._sources().items()}

    def _new_edition(self, recognizers: dict[str, Recognizer], old: _Edition | None) -> _Edition:
        (name, first), *others = recognizers.items()
        task = task_of(first)
        model, graph = task.interpreter.engine.plain_model, task.interpreter.engine.graph
        graphs = graph.grammars or {
            name: task_of(own).interpreter.engine.graph for name, own in recognizers.items()
        }
        whole = Chosen(first, None if graph.grammars else name)
        if others:
            whole = Chosen(recognizer_like(first, choice_of(graphs, model), 1), None)
        if old and old.compilers.model is model:
            compilers = old.compilers
        else:
            compilers = Compilers(model, task.options, self._options.compile_seconds)
        task_of(whole.recognizer).compiler = compilers.compile
        cached = functools.lru_cache(_INLINE_GRAMMARS_KEPT)(compilers.compile_inline)
        return _Edition(graphs, whole, compilers, cached)

    @staticmethod
    def _link(edition: _Edition, choice: Choice) -> Chosen:
        names = choice.names or (() if choice.inline else edition.graphs)
        graphs = {
            name: edition.graphs.get(name) or edition.compile_inline(InlineGrammar(LIBRARY, name))
            for name in names
        }
        graphs |= {name: edition.compile_inline(own) for name, own in choice.inline}
        (name, graph), *others = graphs.items()
        model = edition.compilers.model
        graph = choice_of(graphs, model) if others else graph
        graph = with_lists(graph, dict(choice.lists), model.units, edition.compilers.compile)
        recognizer = recognizer_like(edition.whole.recognizer, graph, choice.nbest)
        task_of(recognizer).compiler = edition.compilers.compile
        return Chosen(recognizer, None if others else name)
