"""Opening a SOURCE: a compiled graph as it is, anything else through the cache of compiled ones."""

import dataclasses
import functools
import hashlib
import json
import os
import time
from collections.abc import Container, Mapping
from pathlib import Path

from fst_asr.acoustic.loading import english_trigram, load_model
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.errors import FstAsrError, import_extra, log
from fst_asr.grammar.builtin import BUILTIN, HOME_ASSISTANT, builtin_file
from fst_asr.grammar.calls import called_name, calls_of, joined_network
from fst_asr.grammar.lists import Entries, check_names, entries_of
from fst_asr.grammar.network import Network
from fst_asr.grammar.tree import DICTATION, LIST, LM, LinkedGrammar
from fst_asr.graph.cache import cached_graph, file_digest
from fst_asr.graph.dictation import spoken_tokens, word_loop
from fst_asr.graph.options import CompileOptions, FileName, writes_lists_in
from fst_asr.graph.orders import Order, called_grammar, compile_order, grammar_of
from fst_asr.graph.refilling import choice_of, with_lists
from fst_asr.graph.stored import Graph, load_graph
from fst_asr.io.input_files import note_inputs, stamp
from fst_asr.io.storage import is_container
from fst_asr.lm.files import is_language_model, load_language_model
from fst_asr.lm.language_model import LanguageModel
from fst_asr.runtime.collector import without_collection

# The options that a language model shares with the grammar that calls it.
_OF_LANGUAGE_MODELS = "model", "lexicons", "g2p", "lm_weight", "word_penalty"


@dataclasses.dataclass(frozen=True)
class Parsed:
    """A source that is already in memory. A language model needs the text that it was read from."""

    name: str
    content: LinkedGrammar | LanguageModel
    text: str = ""

    @functools.cached_property
    def digest(self) -> str:
        from fst_asr.grammar.packing import pack_grammar

        is_grammar = isinstance(self.content, LinkedGrammar)
        parts = pack_grammar(self.content) if is_grammar else self.text  # type: ignore[arg-type]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


Source = FileName | Parsed


def source_file(source: FileName) -> Path:
    """The file that a SOURCE names."""
    name = os.fspath(source)
    if "\n" in name:
        raise FstAsrError("a source is a file name; for a grammar's text, use Grammar.from_text")
    if name.lower() == DEFAULT_MODEL:
        return english_trigram()
    return builtin_file(name) if name.lower().startswith(BUILTIN) else Path(name)


def is_compiled(source: Source) -> bool:
    return not (isinstance(source, Parsed) or is_home_assistant(source)) and is_container(
        source_file(source)
    )


def is_home_assistant(source: Source) -> bool:
    return not isinstance(source, Parsed) and os.fspath(source).lower() == HOME_ASSISTANT


def parse_source(source: Source, options: CompileOptions) -> Parsed:
    """Read a grammar or a language model, and choose the grammar's rules."""
    from fst_asr.grammar.linking import load_grammar, with_rules

    if not isinstance(source, Parsed) and _needs_home(source, options):
        from fst_asr.graph.homes import grammar_for_home

        grammar = grammar_for_home(
            None if is_home_assistant(source) else source_file(source), options
        )
        source = Parsed(grammar.documents[0].file, grammar)
    if not isinstance(source, Parsed):
        path = source_file(source)
        is_model = is_language_model(path)
        source = Parsed(
            str(path), load_language_model(path) if is_model else load_grammar(path, options.rules)
        )
    if options.strict and isinstance(source.content, LinkedGrammar):
        for document in source.content.documents:
            if document.slips:
                raise FstAsrError(f"{document.slips[0]}; --strict refuses that")
    if options.rules and isinstance(source.content, LinkedGrammar):
        return Parsed(source.name, with_rules(source.content, options.rules))
    return source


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

    Options are for those that are not compiled.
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


def open_network(source: Source, options: CompileOptions) -> Network:
    """The syntax network alone, which needs no model, no dictionary and no pynini."""
    from fst_asr.grammar.building import build_network

    options = with_entries(options)

    def network_of(word: str, lists: Mapping[str, Entries]) -> Network:
        grammar = called_grammar(word)
        return build_network(grammar, lists={n: lists.get(n, ()) for n in grammar.lists}).network

    def refilled(graph: Graph) -> Network:
        network, template, lists = graph.part.network, graph.part.template, graph.lists
        if lists.keys().isdisjoint(options.lists):
            return graph.network
        lists |= {name: own for name, own in options.lists.items() if name in lists}
        if template and not graph.dictation:
            grammar = grammar_of(template, graph.facts.source)
            own = {name: lists[name] for name in grammar.lists}
            return build_network(grammar, (), template.settings["max_depth"], own).network
        if graph.grammars:
            return joined_network(network, {w: refilled(g) for w, g in graph.callees.items()})
        return joined_network(network, {w: network_of(w, lists) for w in calls_of(network)})

    if is_compiled(source):
        graph = open_compiled(source, dataclasses.replace(options, lists={}))
        check_names(options.lists, graph.lists, graph.facts.source)
        return refilled(graph)
    parsed = parse_source(source, options)
    if isinstance(model := parsed.content, LanguageModel):
        tokens = spoken_tokens(model)
        loop = word_loop(list(tokens), [model.words[token] for token in tokens.values()])
        names = [called_name(word, LIST) or "" for word in calls_of(loop, LIST)]
        check_names(options.lists, names, parsed.name)
        return joined_network(loop, {w: network_of(w, options.lists) for w in calls_of(loop)})
    built = build_network(model, max_depth=options.max_depth, lists=options.lists)
    for warning in built.warnings:
        log.warning("%s", warning)
    return built.network


def open_language_model(source: Source) -> LanguageModel | None:
    """The n-gram model that a source is or was compiled from; None for a grammar."""
    if isinstance(source, Parsed):
        return source.content if isinstance(source.content, LanguageModel) else None
    path = source_file(source)
    if is_container(path):
        dictation = load_graph(path).dictation
        return dictation.model if dictation else None
    return load_language_model(path) if is_language_model(path) else None


def open_compiled(source: Source, options: CompileOptions) -> Graph:
    """A compiled graph, provided that no option asks for something other than it holds."""
    assert not isinstance(source, Parsed)
    if options != CompileOptions(model=options.model):
        message = "is already compiled, so its lexicon, rules and weights are fixed"
        raise FstAsrError(f"{message}; give those options with the grammar itself", source)
    note_inputs([path := source_file(source)])
    return load_graph(path)


def with_entries(options: CompileOptions) -> CompileOptions:
    """With each list read and checked."""
    lists = {name: entries_of(name, given) for name, given in options.lists.items()}
    return dataclasses.replace(options, lists=lists)


def _needs_home(source: Source, options: CompileOptions) -> bool:
    return bool(is_home_assistant(source) or options.home or options.sentences)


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


def _compile(source: Source, options: CompileOptions, is_called: bool) -> tuple[Graph, list[Path]]:
    """Return a source's own part, and the files that were read for it."""
    from fst_asr.graph.compiler import compile_task
    from fst_asr.graph.task import task_of

    with without_collection():
        started = time.perf_counter()
        if is_called and not isinstance(source, Parsed):
            if (model := open_language_model(source)) is None:
                raise FstAsrError("is no language model; make one with `fst-asr lm train`", source)
            parsed = Parsed(str(source_file(source)), model)
        else:
            parsed = parse_source(source, options)
        task = task_of(parsed.name, parsed.content, options, calls_lists=True)
    task.started, task.is_called, files = started, is_called, task.files
    if is_called and source == DEFAULT_MODEL:  # whose few odd words are not the user's concern
        task.warnings = []
    if isinstance(parsed.content, LinkedGrammar) and not isinstance(source, Parsed):
        files = files + parsed.content.files
    return compile_task(task), files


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
        return compile_order(order, load_model(options.model)), files + [Path(g2p or "")] * bool(
            g2p
        )

    key = hashlib.sha256(order.to_bytes()).hexdigest()
    return cached_graph(key, CompileOptions(options.model), make)
