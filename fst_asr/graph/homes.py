"""A SOURCE with the names of a home in it."""

import dataclasses
from pathlib import Path

from fst_asr.errors import FstAsrError
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.home_assistant import home_assistant_document
from fst_asr.grammar.homes import Home, read_home
from fst_asr.grammar.linking import link
from fst_asr.grammar.readers.detection import read_document
from fst_asr.grammar.tree import LinkedGrammar
from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.options import CompileOptions
from fst_asr.lexicon.languages import ENGLISH, language_code


def with_home_read(options: CompileOptions) -> CompileOptions:
    """Return options whose home is no longer a file, and whose lists include its names."""
    if not isinstance(options.home, Path):
        return options
    home, lists = read_home(options.home)
    return dataclasses.replace(options, home=home, lists={**lists, **options.lists})


def grammar_for_home(path: Path | None, options: CompileOptions) -> LinkedGrammar:
    """Return the sentences in that file, or with none Home Assistant's own. They call the home's lists."""
    if not isinstance(home := with_home_read(options).home, Home):
        raise FstAsrError(
            "needs the names of a home; give them with --home", path or HOME_ASSISTANT
        )
    if path is None:
        document = home_assistant_document(home, _language(home, options), options.sentences)
    elif options.sentences:
        raise FstAsrError(f"--sentences are added only to {HOME_ASSISTANT}", path)
    elif (document := read_document(path, home.slot_lists)).format != "hassil":
        raise FstAsrError(f"--home is for hassil's sentences, and this is {document.format}", path)
    document.slips += home.slips
    grammar = link(document, options.rules)
    return dataclasses.replace(grammar, lists=list(dict.fromkeys([*grammar.lists, *home.lists])))


def _language(home: Home, options: CompileOptions) -> str:
    own = open_lexicon(options).language if options.model else None
    base = (language_code(home.language) or home.language).partition("_")[0]
    if home.language and own and base != own.partition("_")[0]:
        message = f"has the language {home.language}, but that of {options.model} is {own}"
        raise FstAsrError(message, home.file)
    return home.language or own or ENGLISH
