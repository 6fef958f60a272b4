"""Opening a SOURCE as a graph: a compiled one as it is, and any other part through the cache."""

import dataclasses
import functools
import hashlib
import os
import time
from collections.abc import Container, Mapping
from pathlib import Path

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.errors import FstAsrError, import_extra, log
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.calls import called_name, calls_of
from fst_asr.grammar.lists import check_names
from fst_asr.grammar.tree import DICTATION, LIST, LM, LinkedGrammar
from fst_asr.graph.cache import cached_graph, file_digest
from fst_asr.graph.options import CompileOptions, writes_lists_in
from fst_asr.graph.orders import Order, called_grammar, compile_order
from fst_asr.graph.refilling import choice_of, with_lists
from fst_asr.graph.sources import (
    Parsed,
    Source,
    is_compiled,
    is_home_assistant,
    open_compiled,
    open_language_model,
    parse_source,
    source_file,
    with_entries,
)
from fst_asr.graph.stored import Graph
from fst_asr.io.input_files import note_inputs, stamp
from fst_asr.runtime.collector import without_collection

# The options that a language model shares with the grammar that calls it.
_OF_LANGUAGE_MODELS = "model", "lexicons", "g2p", "lm_weight", "word_penalty"


def open_graph(source: Source, options: CompileOptions) -> Graph:
    """Return the graph of any source, linked to all that it calls.

    Compiling's warnings are given again when the cache has a part.
    """
    options = with_entries(options)
    return _filled(_without_lists(source, options), options, is_compiled(source))


def open_grammars(
    sources: Mapping[str, tuple[Source, CompileOptions]], shared: CompileOptions
) -> Graph:
    """Return the graph of several sources by name, whose options all include the `shared` ones."""
    graphs = {name: open_grammar(*source, shared.lists) for name, source in sources.items()}
    model = next(iter(graphs.values())).open_model(shared.model)
    return _filled(choice_of(graphs, model), with_entries(shared), is_told=True)


def open_grammar(source: Source, options: CompileOptions, shared_lists: Container[str]) -> Graph:
    """Return the graph of one among several sources, without the lists that they share.

    A compiled graph takes only the model and the lists from the options.
    """
    if options.bundle:
        raise FstAsrError("a recognizer of several grammars cannot bundle them")
    lists = {name: own for name, own in options.lists.items() if name not in shared_lists}
    if is_compiled(source):
        return open_graph(source, CompileOptions(options.model, lists=lists))
    options = with_entries(dataclasses.replace(options, bundle=False, lists=lists))
    graph = _with_cached_lists(_without_lists(source, options), options)
    report_new_warnings(None, graph)
    return graph


def open_among_others(source: Source, options: CompileOptions) -> Graph:
    """Return the graph of a source whose options are for others too, with those lists that it has."""
    options = with_entries(options)
    told = open_grammar(source, options, options.lists)
    report_new_warnings(told, graph := _with_cached_lists(told, options))
    return graph


def _without_lists(source: Source, options: CompileOptions) -> Graph:
    """Return a stored graph as it is, or else a source linked to all that it calls but its lists."""
    if is_compiled(source):
        return open_compiled(source, dataclasses.replace(options, lists={}))
    return _with_callees(_cached_part(source, options), options)


def _filled(graph: Graph, options: CompileOptions, is_told: bool) -> Graph:
    """Give a graph its lists, and report its warnings unless the user `is_told` of them.

    A list or a language model that it does not call is refused, since that is most likely a slip.
    """
    words = (word for own in graph.walk() for word in own.callees)
    check_names(
        options.lms, [*filter(None, (called_name(w, LM) for w in words))], graph.facts.source, LM
    )
    check_names(options.lists, graph.lists, graph.facts.source)
    filled = _with_cached_lists(graph, options)
    report_new_warnings(graph if is_told else None, filled)
    for name in () if is_told else graph.lists.keys() - options.lists.keys():
        log.info("the list %s is empty; --list %s=FILE fills it", name, name)
    return filled


def _with_cached_lists(graph: Graph, options: CompileOptions) -> Graph:
    """Return a graph with the options' lists, from the cache if they are there."""
    if not options.lists:
        return graph
    model = graph.open_model(options.model)
    compiler = functools.partial(cached_order, CompileOptions(model.name))
    return with_lists(graph, options.lists, model.units, compiler)


def report_new_warnings(old: Graph | None, new: Graph) -> None:
    """Log what the compiler said of a graph's parts, unless it said so of an earlier graph's."""
    known = set(old.warnings if old else ())
    for warning in new.warnings:
        if warning not in known:
            log.warning("%s", warning)


def _home_assistant_key(options: CompileOptions) -> object:
    """A file may have been added to a folder of sentences, or the package upgraded."""
    package = import_extra("home_assistant_intents", "home-assistant")
    folders = [own for path in options.sentences for own in (path, *sorted(path.glob("*/")))]
    note_inputs(folders)
    return HOME_ASSISTANT, stamp(package.__file__), [*map(stamp, folders)]


def _cached_part(source: Source, options: CompileOptions, is_called: bool = False) -> Graph:
    """Return a source's own part, which does not depend on what it calls."""
    key: object
    if isinstance(source, Parsed):
        key = source.digest
    elif is_home_assistant(source):
        key = _home_assistant_key(options)
    else:
        key = file_digest(path := source_file(source)), str(path), os.path.realpath(path)
    own = dataclasses.replace(
        options,
        lists=options.lists if writes_lists_in(options) else {},
        lms=dict.fromkeys(options.lms.keys() & {DICTATION}, ""),
    )
    return cached_graph((key, is_called), own, functools.partial(_compile, source, own, is_called))


@without_collection()
def _compile(source: Source, options: CompileOptions, is_called: bool) -> tuple[Graph, list[Path]]:
    """Return a source's own part, and the files that were read for it."""
    from fst_asr.graph.compiler import compile_task
    from fst_asr.graph.dictation_task import task_of
    from fst_asr.graph.key_parts import compile_keys

    started = time.perf_counter()
    if is_called and not isinstance(source, Parsed):
        if (model := open_language_model(source)) is None:
            raise FstAsrError("is no language model; make one with `fst-asr lm train`", source)
        parsed = Parsed(str(source_file(source)), model)
    else:
        parsed = parse_source(source, options)
    grammar = parsed.content if isinstance(parsed.content, LinkedGrammar) else None
    files = grammar.files if grammar and not isinstance(source, Parsed) else []
    if grammar and grammar.documents[0].dtmf:
        return compile_keys(grammar, options), files
    task = task_of(parsed.name, parsed.content, options, calls_lists=True)
    task.started, task.is_called = started, is_called
    if is_called and source == DEFAULT_MODEL:  # whose few odd words are not the user's concern
        task.warnings = []
    return compile_task(task), task.files + files


def _with_callees(graph: Graph, options: CompileOptions) -> Graph:
    """Link a part to the language models and the library's classes that it calls."""
    callees = {}
    for word in calls_of(graph.part.network):
        if (name := called_name(word, LM)) is not None:
            if not (file := options.lms.get(name, DEFAULT_MODEL if name == DICTATION else None)):
                message = f"{word} needs a language model; give it with --lm {name}=FILE"
                raise FstAsrError(message, graph.facts.source)
            file = os.fspath(file)
            shared = {key: getattr(options, key) for key in _OF_LANGUAGE_MODELS}
            own = CompileOptions(**shared, strict=options.strict and file != DEFAULT_MODEL)
            callees[word] = _with_callees(_cached_part(file, own, is_called=True), own)
        elif called_name(word, LIST) is None:
            callees[word] = cached_order(options, Order.for_callee(graph, word, {}))
    return Graph(graph.part, callees)


def cached_order(options: CompileOptions, order: Order) -> Graph:
    """Return the part of an order for the options' model, from the cache if it is there."""
    g2p = order.template.settings.get("g2p")

    def make() -> tuple[Graph, list[Path]]:
        files = called_grammar(order.word).files[1:] if order.word else []
        files += [Path(g2p)] if g2p else []
        return compile_order(order, load_model(options.model)), files

    key = hashlib.sha256(order.to_bytes()).hexdigest()
    return cached_graph(key, CompileOptions(options.model), make)
