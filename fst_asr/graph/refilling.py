"""Giving a graph other lists and other grammars, while its other parts stay as they are."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import GRAMMAR, call_word, called_name
from fst_asr.grammar.lists import Entries
from fst_asr.grammar.network import NO_TOKEN, Kind, Network, Subnetwork
from fst_asr.grammar.tree import LIST
from fst_asr.graph.orders import Order
from fst_asr.graph.part import Part
from fst_asr.graph.stored import Graph
from fst_asr.io.storage import pack_json

Compiler = Callable[[Order], Graph]
SOLE_GRAMMAR = "main"  # the name of a source that was given without one


def with_lists(graph: Graph, lists: Mapping[str, Entries], compiler: Compiler) -> Graph:
    """Return a graph with these entries wherever it has such lists, or itself if it has them already.

    A list that several parts call alike is compiled once.
    """
    compiled: dict[object, Graph] = {}

    def list_part(caller: Graph, name: str) -> Graph:
        order = Order.for_callee(caller, call_word(LIST, name), {name: lists[name]})
        sources = order.template.grammar.tobytes(), order.template.dictionaries.tobytes()
        if (key := (name, order.weights, sources, str(order.template.settings))) not in compiled:
            compiled[key] = compiler(order)
        return compiled[key]

    @functools.cache
    def refilled(old: Graph) -> Graph:
        part, template = old.part, old.part.template
        if template and not template.settings.get("calls_lists"):  # they are written in
            own = {name: lists.get(name, entries) for name, entries in template.lists.items()}
            if own == template.lists:
                return old
            changed = dataclasses.replace(template, lists=own)
            whole = compiler(Order(old.facts.source, old.facts.weights, changed))
            return with_lists(Graph(whole.part, old.callees), own, compiler)
        callees = {
            w: own if called_name(w, LIST) else refilled(own) for w, own in old.callees.items()
        }
        for name in (name for name in (template.lists if template else ()) if name in lists):
            present = callees.get(word := call_word(LIST, name))
            if not lists[name]:
                callees.pop(word, None)
            elif not present or present.lists[name] != lists[name]:
                callees[word] = list_part(old, name)
        return old if callees == old.callees else Graph(part, callees)

    return refilled(graph)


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
