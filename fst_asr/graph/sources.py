"""Opening a SOURCE: a compiled graph as it is, anything else through the cache of compiled ones."""

import dataclasses
import functools
import hashlib
import json
import os
import time
from pathlib import Path

from fst_asr.acoustic.loading import english_trigram
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.errors import FstAsrError, import_extra, log
from fst_asr.grammar.builtin import BUILTIN, HOME_ASSISTANT, builtin_file
from fst_asr.grammar.lists import check_names, entries_of
from fst_asr.grammar.network import Network
from fst_asr.grammar.tree import LinkedGrammar
from fst_asr.graph.cache import cached_graph, file_digest
from fst_asr.graph.dictation import spoken_tokens, word_loop
from fst_asr.graph.options import CompileOptions, FileName
from fst_asr.graph.stored import Graph, load_graph
from fst_asr.io.input_files import note_inputs, stamp
from fst_asr.io.storage import is_container
from fst_asr.lm.files import is_language_model, load_language_model
from fst_asr.lm.language_model import LanguageModel
from fst_asr.runtime.collector import without_collection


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
    """The graph of any source. Compiling's warnings are given again when the cache has it."""
    if is_compiled(source) and not options.lists:
        return open_compiled(source, options)
    list_files = [Path(own) for own in options.lists.values() if isinstance(own, os.PathLike)]
    # Before they are read, so that an edit in between is noticed the next time.
    digests = {str(file.absolute()): file_digest(file) for file in list_files}
    options = with_entries(options)
    if is_compiled(source):
        from fst_asr.graph.refilling import Refiller, template_of

        stored = open_compiled(source, dataclasses.replace(options, lists={}))
        lists, model = template_of(stored, options.lists).lists, stored.open_model(options.model)
        options = dataclasses.replace(options, model=model.name)

        def make() -> tuple[Graph, list[Path]]:
            return Refiller(stored, model).compile(lists | dict(options.lists)), []
    else:
        make = functools.partial(_compile, source, options)
    if isinstance(source, Parsed):
        graph = cached_graph(source.digest, options, make)
    elif is_home_assistant(source):
        graph = cached_graph(_home_assistant_key(options), options, make)
    else:
        path = source_file(source)
        graph = cached_graph((file_digest(path), str(path), os.path.realpath(path)), options, make)
    for warning in graph.facts.warnings:
        log.warning("%s", warning)
    for name in graph.template.lists.keys() - options.lists.keys() if graph.template else ():
        if not is_compiled(source):
            log.info("the list %s is empty; --list %s=FILE fills it", name, name)
    return graph.depending_on(graph.facts.files | digests)


def open_network(source: Source, options: CompileOptions) -> Network:
    """The syntax network alone, which needs no model, no dictionary and no pynini."""
    from fst_asr.grammar.building import build_network

    options = with_entries(options)
    if is_compiled(source):
        graph = open_compiled(source, dataclasses.replace(options, lists={}))
        if not options.lists:
            return graph.network
        from fst_asr.graph.refilling import grammar_of, template_of

        template = template_of(graph, options.lists)
        source = Parsed(graph.facts.source, grammar_of(template, graph.facts.source))
        lists = template.lists | dict(options.lists)
        options = CompileOptions(max_depth=template.settings["max_depth"], lists=lists)
    parsed = parse_source(source, options)
    if isinstance(model := parsed.content, LanguageModel):
        check_names(options.lists, (), parsed.name)
        tokens = spoken_tokens(model)
        return word_loop(list(tokens), [model.words[token] for token in tokens.values()])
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


def _compile(source: Source, options: CompileOptions) -> tuple[Graph, list[Path]]:
    """The graph, and the files that were read for it."""
    from fst_asr.graph.compiler import compile_task
    from fst_asr.graph.task import task_of

    with without_collection():
        started = time.perf_counter()
        parsed = parse_source(source, options)
        task = task_of(parsed.name, parsed.content, options)
    task.started, files = started, task.files
    if isinstance(parsed.content, LinkedGrammar) and not isinstance(source, Parsed):
        files = files + parsed.content.files
    return compile_task(task), files
