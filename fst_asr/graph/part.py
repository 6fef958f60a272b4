"""A part: one grammar, list or language model, compiled into a piece of HCLG."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.units.units import Units
from fst_asr.grammar.network import Network
from fst_asr.graph.bundling import Bundle
from fst_asr.graph.dictation import Dictation
from fst_asr.graph.junctures import Neighbours, PartPorts, junctures_of, neighbours_of_calls
from fst_asr.graph.template import Template
from fst_asr.graph.weights import Weights
from fst_asr.io import storage
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.arrays import FIRST_WORD, SYMBOL, SearchGraph, check_graph
from fst_asr.search.ports import NOWHERE, SearchPart

KIND = "graph"  # of the files that hold parts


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


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """A compiled task: its search graphs, and all that is needed to interpret their results.

    The searches are the `task`, and the `phone_loop` that its result is measured against. They
    share one matrix of acoustic scores; `pdfs` gives the model's pdf for each column. The part that
    only chooses among several grammars has no `task`.
    """

    facts: Facts
    searches: Mapping[str, SearchGraph]
    pdfs: np.ndarray
    network: Network
    dictation: Dictation | None
    bundle: Bundle | None
    template: Template | None
    packed_pronunciations: np.ndarray
    ports: PartPorts | None = None

    @functools.cached_property
    def pronunciations(self) -> dict[str, list[Pronunciation]]:
        """Each word's pronunciations. Decoding does not need them, so they are unpacked on demand."""
        with storage.reporting_damage(Path(self.facts.source), KIND):
            return {
                word: [Pronunciation(tuple(phones), cost) for phones, cost in variants]
                for word, variants in storage.unpack_json(self.packed_pronunciations).items()
            }

    @functools.cached_property
    def used_pdfs(self) -> np.ndarray:
        """Those of `pdfs` that a search has, which in a part that is called are not all."""
        is_used = np.zeros(len(self.pdfs), bool)
        for nodes, _, emitting in self.searches.values():
            is_used[nodes[:emitting, SYMBOL]] = True
        return self.pdfs[is_used]

    def neighbours(self, word: str, units: Units) -> Neighbours:
        """Return what stands on either side of the part's calls by a word."""
        if "_neighbours" not in vars(self):
            with storage.reporting_damage(Path(self.facts.source), KIND):
                found = self.ports and neighbours_of_calls(
                    self.searches["task"], self.ports, junctures_of(units)
                )
            vars(self)["_neighbours"] = found or {}
        known: dict[str, Neighbours] = vars(self)["_neighbours"]
        return known.get(word, Neighbours())

    def for_linking(self, units: Units) -> SearchPart:
        """Return the task as the linked search reads it. That is worked out only once."""
        if "_for_linking" not in vars(self):
            search, columns = self.searches["task"], shared_columns(units)[self.pdfs]
            if not np.array_equal(columns, np.arange(len(columns))):
                search = search.with_columns(columns)
            entries = self.ports.entries if self.ports else np.zeros(0, np.int32)
            garbage = self.network.bracketed_words.get(GARBAGE)
            label = NOWHERE if garbage is None else FIRST_WORD + garbage
            vars(self)["_for_linking"] = SearchPart.of(search, entries, label, units.pdf_count)
        found: SearchPart = vars(self)["_for_linking"]
        return found

    def contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the metadata and the named arrays that a file holds of the part."""
        arrays = {"pdfs": self.pdfs, "pronunciations": self.packed_pronunciations}
        for own in (self.network, self.dictation, self.bundle, self.template, self.ports):
            arrays |= own.to_arrays() if own else {}
        for name, search in self.searches.items():
            arrays |= {f"{name}_nodes": search.nodes, f"{name}_arcs": search.arcs}
        facts = dataclasses.asdict(self.facts)
        facts["emitting"] = {name: search.emitting_count for name, search in self.searches.items()}
        return facts, arrays

    @classmethod
    def from_contents(cls, facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Part":
        """Read a part from what `contents` returns, and check every index that a kernel follows."""
        network, pdfs = Network.from_arrays(arrays), arrays["pdfs"]
        storage.require(pdfs.ndim == 1 and pdfs.dtype == np.int32 and len(pdfs), "no pdfs")
        emitting: dict[str, Any] = facts.pop("emitting")
        searches = {
            name: SearchGraph(arrays[f"{name}_nodes"], arrays[f"{name}_arcs"], emitting[name])
            for name in ("task", "phone_loop")
            if name != "task" or name in emitting
        }
        check_graph(searches["phone_loop"], len(pdfs), FIRST_WORD + 1)
        ports = None
        if task := searches.get("task"):
            ports = PartPorts.from_arrays(arrays, task)
            port_count = ports.entries.size if ports else 0
            check_graph(task, len(pdfs), FIRST_WORD + len(network.words), port_count)
        facts["weights"] = Weights.from_facts(facts["weights"])
        facts["stages"] = [StageSize(*stage) for stage in facts["stages"]]
        return cls(
            Facts(**facts),
            searches,
            pdfs,
            network,
            Dictation.from_arrays(arrays, len(network.words)),
            Bundle.from_arrays(arrays, len(network.words)),
            Template.from_arrays(arrays),
            arrays["pronunciations"],
            ports,
        )


@functools.lru_cache(maxsize=4)
def shared_columns(units: Units) -> np.ndarray:
    """Return the number of each pdf in the order in which all are scored, as linked parts have it."""
    return units.scoring_order(np.arange(units.pdf_count)).argsort().astype(np.int32)
