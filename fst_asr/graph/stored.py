"""A compiled graph, which is a part with all those that it calls, and its file."""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import BOOST, GRAMMAR, called_name, joined_network
from fst_asr.grammar.lists import Entries
from fst_asr.grammar.network import Network
from fst_asr.grammar.tree import LM
from fst_asr.graph.bundling import Bundle
from fst_asr.graph.dictation import Dictation
from fst_asr.graph.migrations import MIGRATIONS
from fst_asr.graph.part import KIND, Facts, Part
from fst_asr.io import storage
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.search.arrays import SearchGraph

FORMAT_VERSION = 4  # `migrations.py` says how the earlier ones differ
_MAX_DEPTH = 4  # the choice of grammars, a grammar, a language model, and a class of that


@dataclasses.dataclass(frozen=True, eq=False)
class Graph:
    """A part, and by the words that call them, the graphs that it calls. An empty list has none."""

    part: Part
    callees: Mapping[str, "Graph"] = dataclasses.field(default_factory=dict)

    @property
    def facts(self) -> Facts:
        """The metadata of its own part."""
        return self.part.facts

    @property
    def searches(self) -> Mapping[str, SearchGraph]:
        """The search graphs of its own part."""
        return self.part.searches

    @property
    def pdfs(self) -> np.ndarray:
        """The pdf of each column of its own part's scores."""
        return self.part.pdfs

    @property
    def dictation(self) -> Dictation | None:
        """The language model, if the graph is one."""
        return self.part.dictation

    @property
    def bundle(self) -> Bundle | None:
        """The true G, if the graph is bundled."""
        return self.part.bundle

    @property
    def grammars(self) -> dict[str, "Graph"]:
        """The grammars that it chooses among, by name; none if it is a single source."""
        names = ((called_name(word, GRAMMAR), own) for word, own in self.callees.items())
        return {name: own for name, own in names if name is not None}

    @functools.cached_property
    def network(self) -> Network:
        """The syntax network with its lists and grammars written in. Free text is a word of it."""
        callees = {word: callee.network for word, callee in self._written_in()}
        return joined_network(self.part.network, callees)

    @functools.cached_property
    def pronunciations(self) -> dict[str, list[Pronunciation]]:
        """The pronunciations of the words of `network`."""
        found = self.part.pronunciations
        for _, callee in self._written_in():
            found = found | callee.pronunciations
        return found

    @property
    def lists(self) -> dict[str, Entries]:
        """The entries of all the lists that it has, in any part."""
        templates = (graph.part.template for graph in reversed(self.walk()))
        return {name: own for t in templates if t for name, own in t.lists.items()}

    @property
    def guessed(self) -> list[str]:
        """The words of `network` that no dictionary had."""
        of_callees = (word for _, callee in self._written_in() for word in callee.guessed)
        return list(dict.fromkeys([*self.facts.guessed, *of_callees]))

    @property
    def warnings(self) -> list[str]:
        """What the compiler had to say of all its parts."""
        return list(dict.fromkeys(w for own in self.walk()[::-1] for w in own.facts.warnings))

    def walk(self) -> list["Graph"]:
        """Return the graph and all under it, each once, and each after those that it calls."""
        return [*self._below, self]

    @functools.cached_property
    def _below(self) -> list["Graph"]:
        return list(dict.fromkeys(own for callee in self.callees.values() for own in callee.walk()))

    def open_model(self, name: str | Path | None = None) -> AcousticModel:
        """Load the model that the graph was compiled for, or a named one with the same states."""
        try:
            model = load_model(name or self.facts.model)
        except FstAsrError as error:
            if name or not Path(self.facts.model).is_absolute():  # it was not given by its path
                raise
            raise FstAsrError(
                f"the graph's model has moved, so give it with --model: {error}"
            ) from None
        self.check_model(model)
        return model

    def check_model(self, model: AcousticModel) -> None:
        """Raise `FstAsrError` unless every part was compiled for this model's units."""
        for graph in self.walk():
            if model.units.fingerprint != (facts := graph.facts).model_fingerprint:
                changed = " as it was then" if model.name == facts.model else ""
                message = f"the graph was compiled for the model {facts.model}{changed}"
                raise FstAsrError(
                    f"{message}, not for {model.name}; compile it again with that --model"
                )
            if not storage.within(graph.pdfs, 0, model.units.pdf_count):
                raise FstAsrError("the graph is damaged (a pdf is out of range); compile it again")

    def with_callees(self, callees: Mapping[str, "Graph"]) -> "Graph":
        """Return the graph of the same part with these callees: itself, if it has them."""
        return self if callees == self.callees else Graph(self.part, callees)

    def changed(self, change: Callable[["Graph"], "Graph"]) -> "Graph":
        """Return the graph with a change made to each graph in it, from the bottom up."""
        done: dict[Graph, Graph] = {}
        for own in self.walk():
            done[own] = change(own.with_callees({w: done[to] for w, to in own.callees.items()}))
        return done[self]

    def with_facts(self, **changes: Any) -> "Graph":
        """Return a copy in which the own part has some other facts."""
        facts = dataclasses.replace(self.facts, **changes)
        return Graph(dataclasses.replace(self.part, facts=facts), self.callees)

    def save(self, path: Path) -> None:
        """Write the graph to a file that `load_graph` reads."""
        storage.save_container(path, KIND, FORMAT_VERSION, *self._contents())

    def to_bytes(self) -> bytes:
        """Return the bytes that `save` would write."""
        return b"".join(storage.container_parts(KIND, FORMAT_VERSION, *self._contents()))

    def digest(self) -> str:
        """Return a hash that is equal for graphs that decode alike, wherever and whenever compiled."""
        digest = hashlib.sha256(ascii(self.facts.weights).encode())
        for name, array in self.part.contents()[1].items():
            if not name.startswith("template"):
                digest.update(np.ascontiguousarray(array).data)
        for word, callee in self.callees.items():
            digest.update(ascii((word, callee.digest())).encode())
        return digest.hexdigest()

    def _written_in(self) -> Iterator[tuple[str, "Graph"]]:
        """Yield the callees that `network` holds."""
        pairs = self.callees.items()
        return ((w, own) for w, own in pairs if w != BOOST and called_name(w, LM) is None)

    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the metadata and the named arrays of the graph's file.

        Its own part is stored as it is. The other parts are numbered from 1, and the names of their
        arrays end in their numbers. `calls` has a row for each graph of `walk`: its part, and the
        row of each callee.
        """
        graphs, (facts, arrays) = self.walk(), self.part.contents()
        rows = {graph: row for row, graph in enumerate(graphs)}
        numbers = dict(zip(dict.fromkeys(g.part for g in (self, *graphs)), itertools.count()))
        facts["parts"], facts["calls"] = [], []
        for part, number in list(numbers.items())[1:]:
            own_facts, own_arrays = part.contents()
            facts["parts"].append(own_facts | {"files": {}, "model": self.facts.model})
            arrays |= {f"{name}:{number}": array for name, array in own_arrays.items()}
        for graph in graphs:
            callees = {word: rows[callee] for word, callee in graph.callees.items()}
            facts["calls"].append([numbers[graph.part], callees])
        return facts, arrays


def load_graph(path: Path, content: bytes | None = None) -> Graph:
    """Read a graph, and check every index that a kernel would follow."""
    facts, arrays = storage.load_container(
        path, KIND, FORMAT_VERSION, content, migrations=MIGRATIONS
    )
    with storage.reporting_damage(path, KIND):
        calls, all_facts = facts.pop("calls", [[0, {}]]), [facts, *facts.pop("parts", ())]
        by_part: list[dict[str, np.ndarray]] = [{} for _ in all_facts]
        for key, array in arrays.items():
            name, _, number = key.partition(":")
            by_part[int(number or 0)][name] = array
        parts = list(map(Part.from_contents, all_facts, by_part))
        graphs: list[Graph] = []
        depths: list[int] = []
        for number, callees in calls:
            graphs.append(graph := Graph(parts[number], {w: graphs[n] for w, n in callees.items()}))
            depths.append(1 + max((depths[row] for row in callees.values()), default=0))
            storage.require(depths[-1] <= _MAX_DEPTH, "its parts lie too deep")
            storage.require(bool(graph.grammars) != ("task" in graph.searches), "no task")
        return graphs[-1]
