"""Home Assistant's own sentences, with those that a user and a home add to them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fst_asr.errors import FstAsrError, Position, import_extra, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.bare_names import refuse_bare_names
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.homes import Home
from fst_asr.grammar.readers.hassil import PRECEDENCE, read_hassil
from fst_asr.grammar.readers.hassil_keys import blocks_of, unknown_hassil_keys
from fst_asr.grammar.tree import Document
from fst_asr.io.structured import merged, parse_structured
from fst_asr.io.textfile import read_text
from fst_asr.runtime.paths import data_folder

TRIGGER_RULE, ANSWER_RULE = "SentenceTrigger", "QuestionAnswer"
# Home Assistant tries them in this order. An answer is meant only while a question is open.
_TRIGGER, _CUSTOM, _BUILT_IN, _ANSWER = range(4)
_OTHER_CODES = {"zh": "zh-cn", "yue": "zh-hk", "no": "nb"}  # that it has these languages under
_DELAYED_COMMAND, _DELAYED_INTENTS = "{timer_command}", ("HassTurnOn", "HassTurnOff")
_LIST_NAME = re.compile(r"\{\s*([^{}:]*?)\s*[:}]")


def home_assistant_document(home: Home, language: str, custom: Sequence[Path]) -> Document:
    """Return all the sentences of a language. `custom` are files of more, or folders of those."""
    package = import_extra("home_assistant_intents", "home-assistant")
    if (code := sentences_code(language, package.get_languages())) is None:
        message = f"has no sentences in {shorten(language)}; give the home's `language`"
        raise FstAsrError(message, HOME_ASSISTANT)
    content, slips, warnings = package.get_intents(code), list[str](), list[str]()
    refuse_bare_names(content)
    files = [file for path in custom for file in _files(path, code)]
    ours = data_folder("grammars").glob(f"shared/home-assistant-{code}.yaml")
    for file in ours:
        content = merged(content, _read_custom(file, slips))
    _give_precedence(content, _BUILT_IN)
    for file in files:
        content = merged(content, _give_precedence(_read_custom(file, slips), _CUSTOM))
    for rule, templates, precedence in (
        (TRIGGER_RULE, home.triggers, _TRIGGER),
        (ANSWER_RULE, home.answers, _ANSWER),
    ):
        if blocks := _blocks_of_automations(templates, warnings):
            more = {"intents": {rule: {"data": blocks}}}
            content = merged(content, _give_precedence(more, precedence))
    content["lists"] = content.get("lists", {}) | home.slot_lists
    document = read_hassil(content, HOME_ASSISTANT)
    _allow_own_commands_later(document)
    document.other_files += files
    document.slips += slips
    document.warnings += warnings
    return document


def sentences_code(language: str, codes: Sequence[str]) -> str | None:
    """Return the code under which Home Assistant has a language's sentences, if it has any."""
    known = {code.lower(): code for code in codes}
    wanted = language.lower().replace("_", "-")
    base = wanted.partition("-")[0]
    return known.get(wanted) or known.get(base) or known.get(_OTHER_CODES.get(base, ""))


def _allow_own_commands_later(document: Document) -> None:
    """Let the command of "... in five minutes" be one of the grammar's, besides free text.

    As free text it would lose to the same words as a command, and would lack the home's names.
    """
    where, rules = Position(HOME_ASSISTANT), document.rules
    commands = [(tree.Reference(name, where), 1.0) for name in _DELAYED_INTENTS if name in rules]
    for name, rule in rules.items():
        if name.partition(".")[0] == _DELAYED_COMMAND and commands:
            quoted = tree.Tagged(tree.choice(commands), "", where, "quotation")
            rule.body = tree.choice([(quoted, 1.0), (rule.body, 1.0)])


def _files(path: Path, language: str) -> list[Path]:
    """Return the files that a path names. Home Assistant keeps them in custom_sentences/LANGUAGE."""
    folder = path / language if (path / language).is_dir() else path
    return sorted(folder.rglob("*.y*ml")) if folder.is_dir() else [path]


def _read_custom(file: Path, slips: list[str]) -> dict[str, Any]:
    """Read a file of custom sentences."""
    content = parse_structured(read_text(file), str(file), slips)
    if content is None:  # as when all of it is commented out, which Home Assistant passes over
        slips.append(f"{file}: has no sentences")
        return {}
    if not isinstance(content, dict):
        raise FstAsrError("must hold sentences as hassil takes them, under `intents`", str(file))
    slips += unknown_hassil_keys(content, str(file))
    return content


def _give_precedence(content: dict[str, Any], precedence: int) -> dict[str, Any]:
    """Mark all blocks of some sentences with their place, and return the sentences."""
    for block in blocks_of(content):
        block[PRECEDENCE] = precedence
    return content


def _blocks_of_automations(templates: Sequence[str], warnings: list[str]) -> list[dict[str, Any]]:
    """Return a block for each template that can be read. Home Assistant takes any list for a wildcard."""
    blocks = []
    for text in dict.fromkeys(map(str, templates)):
        lists = {name: {"wildcard": True} for name in _LIST_NAME.findall(text)}
        block = {"sentences": [text], "lists": lists}
        try:
            if "<" in text:
                raise FstAsrError("an automation's sentence cannot refer to a rule", HOME_ASSISTANT)
            read_hassil({"intents": {TRIGGER_RULE: {"data": [block]}}}, HOME_ASSISTANT)
            blocks.append(block)
        except FstAsrError as error:
            warnings.append(f"{error}, so {shorten(text)} is left out")
    return blocks
