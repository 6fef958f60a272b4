"""A compiled graph, and its file."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.network import Network
from fst_asr.graph.bundling import Bundle
from fst_asr.graph.dictation import Dictation
from fst_asr.graph.migrations import MIGRATIONS
from fst_asr.graph.template import Template
from fst_asr.graph.weights import Weights
from fst_asr.io import storage
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.search.arrays import FIRST_WORD, SearchGraph, check_graph

FORMAT_VERSION = 3  # `migrations.py` says how the earlier ones differ
_KIND = "graph"
# The task itself, and what its result is measured against.
SEARCHES = ("task", "phone_loop")


class StageSize(NamedTuple):
    """The size of one stage of a compilation, such as LG, and the time that it took."""

    name: str
    states: int
    arcs: int
    bytes: int
    seconds: float


@dataclasses.dataclass(frozen=True)
class Facts:
    """A graph's metadata: its source, its model, and how its compilation went."""

    source: str
    format: str
    model: str
    model_fingerprint: str
    weights: Weights
    stages: list[StageSize]
    guessed: list[str]  # words that no dictionary had
    warnings: list[str]
    files: dict[str, str]  # digests of the files read, kept in cached graphs alone


@dataclasses.dataclass(frozen=True)
class Graph:
    """A compiled task: its search graphs, and all that is needed to interpret their results.

    All searches share one matrix of acoustic scores; `pdfs` gives the model's pdf for each column.
    """

    facts: Facts
    searches: Mapping[str, SearchGraph]
    pdfs: np.ndarray
    network: Network
    dictation: Dictation | None
    bundle: Bundle | None
    template: Template | None
    packed_pronunciations: np.ndarray

    @functools.cached_property
    def pronunciations(self) -> dict[str, list[Pronunciation]]:
        """Each word's pronunciations. Decoding does not need them, so they are unpacked on demand."""
        with storage.reporting_damage(Path(self.facts.source), _KIND):
            return {
                word: [Pronunciation(tuple(phones), cost) for phones, cost in variants]
                for word, variants in storage.unpack_json(self.packed_pronunciations).items()
            }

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
        if model.units.fingerprint != self.facts.model_fingerprint:
            changed = " as it was then" if model.name == self.facts.model else ""
            message = f"the graph was compiled for the model {self.facts.model}{changed}"
            raise FstAsrError(
                f"{message}, not for {model.name}; compile it again with that --model"
            )
        if not storage.within(self.pdfs, 0, model.units.pdf_count):
            raise FstAsrError("the graph is damaged (a pdf is out of range); compile it again")
        return model

    def depending_on(self, files: dict[str, str]) -> "Graph":
        """Return a copy that records these source files, each with its digest."""
        return dataclasses.replace(self, facts=dataclasses.replace(self.facts, files=files))

    def save(self, path: Path) -> None:
        """Write the graph to a file that `load_graph` reads."""
        storage.save_container(path, _KIND, FORMAT_VERSION, *self._contents())

    def to_bytes(self) -> bytes:
        """Return the bytes that `save` would write."""
        return b"".join(storage.container_parts(_KIND, FORMAT_VERSION, *self._contents()))

    def digest(self) -> str:
        """Return a hash that is equal for graphs that decode alike, wherever and whenever compiled."""
        digest = hashlib.sha256(ascii(self.facts.weights).encode())
        for name, array in self._contents()[1].items():
            if not name.startswith("template"):
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the metadata and the named arrays of the graph's file."""
        arrays = {"pdfs": self.pdfs, "pronunciations": self.packed_pronunciations}
        arrays |= self.network.to_arrays() | (self.dictation.to_arrays() if self.dictation else {})
        arrays |= self.bundle.to_arrays() if self.bundle else {}
        arrays |= self.template.to_arrays() if self.template else {}
        for name, search in self.searches.items():
            arrays |= {f"{name}_nodes": search.nodes, f"{name}_arcs": search.arcs}
        facts = dataclasses.asdict(self.facts)
        facts["emitting"] = {name: search.emitting_count for name, search in self.searches.items()}
        return facts, arrays


def load_graph(path: Path, content: bytes | None = None) -> Graph:
    """Read a graph, and check every index that a kernel would follow."""
    facts, arrays = storage.load_container(
        path, _KIND, FORMAT_VERSION, content, migrations=MIGRATIONS
    )
    with storage.reporting_damage(path, _KIND):
        network, pdfs = Network.from_arrays(arrays), arrays["pdfs"]
        storage.require(pdfs.ndim == 1 and pdfs.dtype == np.int32 and len(pdfs), "no pdfs")
        emitting: dict[str, Any] = facts.pop("emitting")
        searches = {
            name: SearchGraph(arrays[f"{name}_nodes"], arrays[f"{name}_arcs"], emitting[name])
            for name in SEARCHES
        }
        check_graph(searches["task"], len(pdfs), FIRST_WORD + len(network.words))
        check_graph(searches["phone_loop"], len(pdfs), FIRST_WORD + 1)
        facts["weights"] = Weights.from_facts(facts["weights"])
        facts["stages"] = [StageSize(*stage) for stage in facts["stages"]]
        dictation = Dictation.from_arrays(arrays, len(network.words))
        return Graph(
            Facts(**facts),
            searches,
            pdfs,
            network,
            dictation,
            Bundle.from_arrays(arrays, len(network.words)),
            Template.from_arrays(arrays),
            arrays["pronunciations"],
        )
