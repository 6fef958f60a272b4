"""Giving a graph other lists and other grammars, while its other parts stay as they are."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import GRAMMAR, call_word
from fst_asr.grammar.lists import Entries
from fst_asr.grammar.network import NO_TOKEN, Kind, Network, Subnetwork
from fst_asr.grammar.tree import LIST
from fst_asr.graph.junctures import Neighbours
from fst_asr.graph.orders import Order, neighbours_of
from fst_asr.graph.part import Part
from fst_asr.graph.stored import Graph
from fst_asr.io.storage import pack_json

Compiler = Callable[[Order], Graph]
SOLE_GRAMMAR = "main"  # the name of a source that was given without one


def with_lists(
    graph: Graph, lists: Mapping[str, Entries], units: Units, compiler: Compiler
) -> Graph:
    """Return a graph with these entries wherever it has such lists, or itself if it has them already.

    A list that several parts call alike is compiled once, for the neighbours that they all have.
    """
    graph = graph.changed(lambda own: _with_lists_written_in(own, lists, units, compiler))
    callers: dict[tuple[str, bytes], list[Graph]] = collections.defaultdict(list)
    for own in graph.walk():
        for name in (name for name in _called_lists(own) if name in lists):
            callers[name, Order.for_callee(own, "", {}).to_bytes()].append(own)
    parts: dict[tuple[Part, str], Graph | None] = {}
    for (name, _), group in callers.items():
        found = _list_part(group, name, lists[name], units, compiler)
        parts |= {(own.part, call_word(LIST, name)): found for own in group}

    def relinked(old: Graph) -> Graph:
        words = (call_word(LIST, name) for name in _called_lists(old) if name in lists)
        callees = {**old.callees, **{word: parts[old.part, word] for word in words}}
        return old.with_callees({word: own for word, own in callees.items() if own})

    return graph.changed(relinked)


def _called_lists(graph: Graph) -> Iterable[str]:
    """Return the names of the lists that are parts under a graph's own."""
    template = graph.part.template
    return template.lists if template and template.settings.get("calls_lists") else ()


def _list_part(
    callers: Sequence[Graph], name: str, entries: Entries, units: Units, compiler: Compiler
) -> Graph | None:
    """Return the part of a list for some callers: one that any of them has, if that will do.

    There is none if the list is empty, or if no sentence of theirs has it.
    """
    word, needed = call_word(LIST, name), Neighbours()
    for caller in callers:
        needed = needed.including(caller.part.neighbours(word, units))
    for present in filter(None, (caller.callees.get(word) for caller in callers)):
        template = present.part.template
        known = template and template.lists.get(name) == entries and neighbours_of(template)
        if known and known.including(needed) == known:
            return present
    order = Order.for_callee(callers[0], word, {name: entries}).between(needed)
    return compiler(order) if entries and needed != Neighbours() else None


def _with_lists_written_in(
    graph: Graph, lists: Mapping[str, Entries], units: Units, compiler: Compiler
) -> Graph:
    """Compile a grammar again if it has other entries written in. It may then call them as parts."""
    template = graph.part.template
    if not template or _called_lists(graph) or neighbours_of(template):  # as a list has
        return graph
    own = {name: lists.get(name, entries) for name, entries in template.lists.items()}
    if own == template.lists:
        return graph
    order = Order(graph.facts.source, graph.facts.weights, dataclasses.replace(template, lists=own))
    return with_lists(Graph(compiler(order).part, graph.callees), own, units, compiler)


def choice_of(grammars: Mapping[str, Graph], model: AcousticModel) -> Graph:
    """Return the graph that has these grammars, of which any may be active."""
    callees = {}
    for name, graph in grammars.items():
        if graph.grammars:
            message = "holds several grammars, so it cannot be one among others"
            raise FstAsrError(message, graph.facts.source)
        if graph.bundle:  # whose search cannot run beside another
            from fst_asr.graph.compiler import recompiled

            graph = recompiled(graph, model)
        callees[call_word(GRAMMAR, name)] = graph
    first = next(iter(callees.values())).part
    arcs = np.array([(0, 1, Kind.WORD, n, NO_TOKEN) for n in range(len(callees))], np.int32)
    costs = np.full(len(arcs), np.log(len(arcs)), np.float32)
    network = Network([Subnetwork("", 0, 2)], arcs, costs, list(callees), [], [])
    network = dataclasses.replace(network, language=first.network.language)
    facts = dataclasses.replace(
        first.facts, format="several grammars", stages=[], guessed=[], warnings=[]
    )
    searches = {"phone_loop": first.searches["phone_loop"]}
    return Graph(
        Part(facts, searches, first.pdfs, network, None, None, None, pack_json({})), callees
    )
