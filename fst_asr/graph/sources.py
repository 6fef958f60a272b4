"""A SOURCE: what kind it is, and reading it as a grammar, a language model or a syntax network."""

import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

from fst_asr.acoustic.loading import english_trigram
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.errors import FstAsrError, log
from fst_asr.grammar.builtin import BUILTIN, HOME_ASSISTANT, builtin_file
from fst_asr.grammar.calls import called_name, calls_of, joined_network
from fst_asr.grammar.lists import Entries, check_names, entries_of
from fst_asr.grammar.network import Network
from fst_asr.grammar.tree import LIST, LinkedGrammar
from fst_asr.graph.dictation import spoken_tokens, word_loop
from fst_asr.graph.options import CompileOptions, FileName
from fst_asr.graph.orders import called_grammar, grammar_of
from fst_asr.graph.stored import Graph, load_graph
from fst_asr.io.input_files import note_inputs
from fst_asr.io.storage import is_container
from fst_asr.lm.files import is_language_model, load_language_model
from fst_asr.lm.language_model import LanguageModel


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
    if options != CompileOptions(model=options.model, fillers=options.fillers):
        message = "is already compiled, so its lexicon, rules and weights are fixed"
        raise FstAsrError(f"{message}; give those options with the grammar itself", source)
    note_inputs([path := source_file(source)])
    return load_graph(path)


def with_entries(options: CompileOptions) -> CompileOptions:
    """Return the options with their home and each of their lists read and checked."""
    if options.home:
        from fst_asr.graph.homes import with_home_read

        options = with_home_read(options)
    lists = {name: entries_of(name, given) for name, given in options.lists.items()}
    return dataclasses.replace(options, lists=lists)


def _needs_home(source: Source, options: CompileOptions) -> bool:
    return bool(is_home_assistant(source) or options.home or options.sentences)
