"""Compiling what a part calls, or the part itself again, from its template and no other file."""

import dataclasses
import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import Position
from fst_asr.grammar import tree
from fst_asr.grammar.linking import link
from fst_asr.grammar.lists import Entries
from fst_asr.grammar.packing import unpack_grammar
from fst_asr.graph.junctures import Neighbours
from fst_asr.graph.lexicons import lexicon_of
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.part import KIND
from fst_asr.graph.stored import Graph
from fst_asr.graph.template import Template
from fst_asr.graph.weights import Weights
from fst_asr.io.storage import reporting_damage, unpack_json
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lexicon.lexicon import Lexicon

_OPTIONS = "max_depth", "strict", "bundle", "g2p"  # among a template's settings


class Order(NamedTuple):
    """A part to compile: what a word calls, or with no word the template's own grammar.

    The template's lists are the ones to compile.
    """

    source: str
    weights: Weights
    template: Template
    word: str = ""

    @classmethod
    def for_callee(cls, caller: Graph, word: str, lists: dict[str, Entries]) -> "Order":
        """Return the order for a part that has its caller's dictionaries, weights and pauses."""
        assert caller.part.template is not None
        with reporting_damage(Path(caller.facts.source), KIND):
            template = dataclasses.replace(caller.part.template.for_callees, lists=lists)
        weights = caller.facts.weights
        weights = dataclasses.replace(weights, fillers=weights.fillers._replace(polite=()))
        return cls(word, weights, template, word)

    def between(self, neighbours: Neighbours) -> "Order":
        """Return the order for a part that has only these neighbours."""
        settings = self.template.settings | {"neighbours": [*map(sorted, neighbours)]}
        return self._replace(template=dataclasses.replace(self.template, settings=settings))

    def to_bytes(self) -> bytes:
        """Return the order as JSON, which is equal for orders that give the same part."""
        arrays = {name: own.tobytes().decode() for name, own in self.template.to_arrays().items()}
        return json.dumps(
            [self.source, dataclasses.asdict(self.weights), arrays, self.word]
        ).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Order":
        """Read an order from the JSON that `to_bytes` returns."""
        source, weights, texts, word = json.loads(data)
        template = Template.from_arrays(
            {name: np.frombuffer(text.encode(), np.uint8) for name, text in texts.items()}
        )
        assert template is not None
        return cls(source, Weights.from_facts(weights), template, word)


def compile_order(order: Order, model: AcousticModel) -> Graph:
    """Compile a part, with nothing linked to it."""
    from fst_asr.graph.compiler import compile_task
    from fst_asr.graph.task import grammar_task

    source, weights, template, word = order
    with reporting_damage(Path(source), KIND):
        settings = {name: template.settings[name] for name in _OPTIONS if name in template.settings}
        options = CompileOptions.of(**settings, lists=template.lists)
        lexicon = _lexicon(model, template.dictionaries.tobytes(), options.g2p)
    if word:
        grammar = called_grammar(word)
        grammar.documents[0].pronunciations = unpack_json(template.grammar)["pronunciations"]
        options = dataclasses.replace(options, bundle=False)
        kept = dataclasses.replace(Template.of_lists({}), settings=template.settings)
        task = grammar_task(grammar, options, lexicon, kept, allows_fillers=False)
        task.neighbours = neighbours_of(template)
    else:
        task = grammar_task(
            grammar_of(template, source), options, lexicon, template, calls_lists=True
        )
    task.weights, task.is_called = weights, bool(word)
    return compile_task(task)


def neighbours_of(template: Template) -> Neighbours | None:
    """Return the neighbours that a list is compiled for, or None if it is for all."""
    sides = template.settings.get("neighbours")
    return sides and Neighbours(*map(frozenset, sides))


def grammar_of(template: Template, source: str) -> tree.LinkedGrammar:
    """Return the grammar that a template has packed."""
    with reporting_damage(Path(source), KIND):
        return unpack_grammar(unpack_json(template.grammar))


def called_grammar(word: str) -> tree.LinkedGrammar:
    """Return the grammar that is nothing but the list, or the library's grammar, that a word calls."""
    reference = tree.Reference(word[1:-1], Position(word))
    grammar = link(tree.single_rule(word, "class", "class", reference))
    assert reference.target is not None
    return dataclasses.replace(grammar, active=[reference.target])


@functools.lru_cache(maxsize=8)
def _lexicon(model: AcousticModel, dictionaries: bytes, g2p: Path | None) -> Lexicon:
    """Open a lexicon once for all its orders, so that it keeps its guesses."""
    users = [Dictionary(Path(name), text) for name, text in json.loads(dictionaries)]
    return lexicon_of(model, users, g2p)
