"""A syntax network for looking at: with the place of each arc, and the kind of each rule."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.errors import Position
from fst_asr.grammar.building import build_network
from fst_asr.grammar.builtin import BUILTIN, is_in_library
from fst_asr.grammar.matching import Return
from fst_asr.grammar.network import KIND, LABEL, Arc, Kind, Network
from fst_asr.grammar.parsing import trace_text
from fst_asr.grammar.tree import LinkedGrammar
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import Parsed, Source, open_network

_MAX_PLACES = 5  # of a word


class Traced(NamedTuple):
    """The path of a text as far as it goes, and why it goes no further if it is no sentence."""

    steps: Sequence[Arc | Return] = ()
    mismatch: str = ""

    @classmethod
    def of(cls, network: Network, text: str | None) -> "Traced":
        """Match a text against a network. No text has no path."""
        if text is None:
            return cls()
        match, mismatch = trace_text(network, text)
        return cls(match.trace or match.beginning(), f"no match: {mismatch}" if mismatch else "")


@dataclass
class Outline:
    """The network of a source. A compiled graph and a language model have no places."""

    network: Network
    library: dict[int, str]  # the library's rules, by the names that a grammar calls them
    places: Sequence[Position | None] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of_source(cls, source: Source, options: CompileOptions) -> "Outline":
        """Build the network of any source."""
        if not (
            isinstance(source, Parsed) and isinstance(grammar := source.content, LinkedGrammar)
        ):
            return cls.of_network(open_network(source, options))
        built = build_network(grammar, (), options.max_depth, options.lists, keeps_places=True)
        library = {
            number: f"{BUILTIN}{Path(file).stem}" + ("" if rule.aliases else f"#{rule.name}")
            for number, rule in enumerate(built.rules)
            if (file := rule.where.file) != source.name and _is_in_library(file)
        }
        return cls(built.network, library, built.places, built.warnings)

    @classmethod
    def of_network(cls, network: Network) -> "Outline":
        """Take a network without its source, in which only the library's roots can be told."""
        names = enumerate(network.aliases.get(rule.name) for rule in network.rules)
        return cls(network, {number: f"{BUILTIN}{own[0]}" for number, own in names if own})

    def place_of(self, arc: int) -> tuple[Position, ...]:
        """Return where an arc is written, if that is a line of a file. A list only numbers its entries."""
        where = self.places[arc] if self.places else None
        return (where,) if where and where.line and not where.file.startswith("<") else ()

    def places_of(self, word: str) -> tuple[Position, ...]:
        """Return the first few lines on which a spoken word is written."""
        arcs = self._word_arcs.get(self.network.word_numbers.get(word, -1), ())
        lines = {where[:2]: where for arc in arcs[::-1] for where in self.place_of(arc)}
        return tuple(sorted(lines.values())[:_MAX_PLACES])

    @functools.cached_property
    def _word_arcs(self) -> dict[int, list[int]]:
        arcs, found = self.network.arcs, defaultdict(list)
        numbers = np.flatnonzero(arcs[: len(self.places), KIND] == Kind.WORD)
        for number, word in zip(numbers.tolist(), arcs[numbers, LABEL].tolist(), strict=True):
            found[word].append(number)
        return found


_is_in_library = functools.lru_cache(maxsize=64)(is_in_library)
