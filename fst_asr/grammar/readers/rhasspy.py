"""Rhasspy's sentences.ini. Each intent is a public rule, and its slots are files in `slots` beside it."""

import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.readers.comments import phrase_lines
from fst_asr.grammar.readers.templates import (
    Group,
    Named,
    Piece,
    number_with_value,
    numbers,
    parse_template,
)
from fst_asr.grammar.tree import Document, Expansion
from fst_asr.io.input_files import is_input_file
from fst_asr.io.textfile import read_text

_RULE = re.compile(r"([\w-]+)\s*=\s*(.*)")
_RANGE = re.compile(r"(?:\$rhasspy/number,(-?\d+),|(-?\d+)\.\.)(-?\d+)(?:,(\d+))?")
_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "int": int,
    "float": float,
    "bool": lambda text: text.lower() not in ("0", "false"),
    "lower": str.lower,
    "upper": str.upper,
}


def read_rhasspy(text: str, file: str) -> Document:
    document = Document(file, "Rhasspy sentences")
    intents: dict[str, tuple[Position, list[tuple[Expansion, float]]]] = {}
    reader, bodies = _Reader(document, ""), dict[str, list[str]]()
    for where, line in phrase_lines(text, file, document.warnings):
        if section := re.fullmatch(r"\[([^\[\]|()]+)\]", line):
            reader = _Reader(document, section[1].strip())
            intents.setdefault(reader.intent, (where, []))
        elif line.startswith(";"):
            continue
        elif not reader.intent:
            raise FstAsrError("expected the name of an intent, as in [LightOn]", where)
        elif rule := _RULE.fullmatch(line):
            name = f"{reader.intent}.{rule[1]}"
            # As in Rhasspy, the last definition counts.
            if (earlier := document.rules.pop(name, None)) and bodies[name] != rule[2].split():
                message = f"<{name}> replaces another definition on line {earlier.where.line}"
                document.slip(message, where)
            bodies[name] = rule[2].split()
            document.add(tree.Rule(name, reader.read(rule[2], where), False, where))
        else:
            intents[reader.intent][1].append((reader.read(line.removeprefix("\\"), where), 1.0))
    for name, (where, sentences) in intents.items():
        document.add(tree.Rule(name, tree.choice(sentences), bool(sentences), where))
    return document


class _Reader:
    """Here a group is whole words, and what follows one with no space belongs to it."""

    def __init__(self, document: Document, intent: str) -> None:
        self._document, self.intent = document, intent

    def read(self, text: str, where: Position) -> Expansion:
        return self._sequence(parse_template(text, where), where)

    def _sequence(self, pieces: list[Piece], where: Position) -> Expansion:
        items: list[Expansion] = []
        rest = iter(pieces)
        for piece in rest:
            if isinstance(piece, Group):
                items.append(
                    tree.choice([(self._sequence(own, where), 1.0) for own in piece.alternatives])
                )
            elif isinstance(piece, Named) and piece.text[0] == "<":
                name = piece.text[1:-1].strip()
                is_whole = "." in name or tree.names_part(name)
                items.append(tree.Reference(name if is_whole else f"{self.intent}.{name}", where))
            elif isinstance(piece, Named):
                name, suffix = re.split(r"(?=[:!]|$)", piece.text[1:-1].strip(), maxsplit=1)
                covered = self._changed(items.pop() if items else tree.NULL, suffix, where)
                items.append(tree.Tagged(covered, name, where, "slot"))
            else:
                for found in re.finditer(r"(?=\S)([^\s:!]*)(\S*)", str(piece)):
                    word, suffix = found.groups()
                    if suffix == ":" and found.end() == len(piece):  # as in red:(bright red)
                        suffix += _plain(next(rest, ""))
                    follows = not (word or found.start()) and items
                    said = items.pop() if follows else self._word(word, where)
                    items.append(self._changed(said, suffix, where))
        return tree.sequence(items)

    def _word(self, word: str, where: Position) -> Expansion:
        if found := _RANGE.fullmatch(word) or re.fullmatch(r"()(-?\d{1,15})()()", word):
            first = float(found[1] or found[2])
            own = numbers(first, float(found[3] or first), float(found[4] or 1), where)
            return tree.choice([(number_with_value(number, 1, where), 1.0) for number in own])
        return self._slot(word[1:], where) if word.startswith("$") else tree.words(word, where)

    def _slot(self, name: str, where: Position) -> Expansion:
        """One with no file is a list. Slot programs are never run."""
        path, rules = Path(self._document.file).parent / "slots" / name, self._document.rules
        if not re.fullmatch(r"[\w-]{1,99}(/[\w-]{1,99}){0,5}", name) or not is_input_file(path):
            return tree.Reference(tree.LIST + name, where)
        if f"${name}" not in rules:
            rules[f"${name}"] = rule = tree.Rule(f"${name}", tree.VOID, False, where)
            self._document.other_files.append(path)
            lines = phrase_lines(read_text(path), str(path), self._document.warnings)
            rule.body = tree.choice([(self.read(line, at), 1.0) for at, line in lines])
        return tree.Reference(f"${name}", where)

    def _changed(self, item: Expansion, suffix: str, where: Position) -> Expansion:
        """By `:substitute` and `!converter`."""
        substitute, *converters = suffix.split("!")
        if substitute:
            item = tree.Tagged(item, json.dumps(substitute[1:]), where, "substitute")
        for name in filter(None, converters):
            if name in _CONVERTERS:
                item = self._converted(item, _CONVERTERS[name])
            else:
                self._document.warnings.append(f"{where}: the converter {shorten(name)} is not run")
        return item

    def _converted(self, item: Expansion, convert: Callable[[str], Any]) -> Expansion:
        """Each word or substitute in it, but not those of other rules."""
        match item:
            case tree.Choice(items, weights):
                return tree.Choice(tuple(self._converted(own, convert) for own in items), weights)
            case tree.Token(text, where) | tree.Tagged(text=text, where=where, kind="substitute"):
                said, value = (
                    (item, text) if isinstance(item, tree.Token) else (item.item, json.loads(text))
                )
                with contextlib.suppress(ValueError):
                    return tree.Tagged(
                        said, json.dumps(convert(str(value)), allow_nan=False), where, "substitute"
                    )
        return item


def _plain(piece: Piece) -> str:
    if isinstance(piece, Group):
        return "".join(map(_plain, piece.alternatives[0]))
    return piece if isinstance(piece, str) else ""
