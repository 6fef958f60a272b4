"""Lists that a program fills, such as contacts or titles. Their entries are plain text."""

import difflib
import json
import os
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.io.structured import parse_json
from fst_asr.io.textfile import read_text
from fst_asr.lexicon.spoken import word_key

MAX_ENTRIES = 1_000_000
MAX_VALUE_CHARACTERS = 10_000

# What a caller gives: texts, texts with their values, or a file of either.
ListSource = Iterable[str] | Mapping[str, Any] | os.PathLike[str]


class ListEntry(NamedTuple):
    text: str
    value: str | None  # as JSON


Entries = tuple[ListEntry, ...]


def entries_of(name: str, given: ListSource) -> Entries:
    """Blank entries are dropped, and of those that differ only in case the first is kept."""
    where = Position(_called(name))
    if isinstance(given, os.PathLike):
        where, given = Position(os.fspath(given)), _read_list(Path(given))
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        message = "a list is made of strings, a dict from strings to values, or a pathlib.Path"
        raise FstAsrError(f"{message}, not one {type(given).__name__}", where)
    entries: dict[str, ListEntry] = {}
    item: Any
    for item in given.items() if isinstance(given, Mapping) else given:
        if isinstance(item, ListEntry):
            entry = item
        else:
            text, value = item if isinstance(given, Mapping) else (item, None)
            entry = _entry(text, value, where)
        if entry.text:
            entries.setdefault(word_key(entry.text), entry)
        if len(entries) > MAX_ENTRIES:
            raise FstAsrError(f"has more than the limit of {MAX_ENTRIES:,} entries", where)
    return tuple(entries.values())


def check_names(names: Iterable[str], known: Collection[str], source: str) -> None:
    """Refuse a list that the grammar does not use, which is most likely a slip."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name).casefold(), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"refer to it as <{tree.LIST}{name}>"
            raise FstAsrError(f"there is no list {shorten(str(name))}; {hint}", source)


def list_expansion(name: str, entries: Entries) -> tree.Choice:
    """The entries as equally likely alternatives. A position's line is the entry's number."""
    items, file = [], _called(name)
    for number, (text, value) in enumerate(entries, 1):
        where = Position(file, number)
        words = tree.sequence([tree.Token(word, where) for word in text.split()])
        items.append(words if value is None else tree.Tagged(words, value, where, "value"))
    return tree.Choice(tuple(items), (1.0,) * len(items))


def _called(name: str) -> str:
    return name if name.startswith("<") else f"<{tree.LIST}{name}>"


def _entry(text: object, value: object, where: Position) -> ListEntry:
    if not isinstance(text, str):
        raise FstAsrError(f"an entry must be a string, not {shorten(repr(text))}", where)
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    try:
        written = None if value is None else json.dumps(value, allow_nan=False)
    except (TypeError, ValueError, RecursionError):
        message = f"the value of {shorten(text)} must be a string, a number or other JSON"
        raise FstAsrError(f"{message}, not {shorten(repr(value))}", where) from None
    if written and len(written) > MAX_VALUE_CHARACTERS:
        message = f"the value of {shorten(text)} is over {MAX_VALUE_CHARACTERS} characters long"
        raise FstAsrError(message, where)
    return ListEntry(text, written)


def _read_list(path: Path) -> Iterable[str] | Mapping[str, Any]:
    """JSON if the name says so. Else an entry a line, and after a tab perhaps its value."""
    text = read_text(path)
    if path.suffix.lower() != ".json":
        found: dict[str, str | None] = {}
        for entry, _, value in (line.strip().partition("\t") for line in text.split("\n")):
            found.setdefault(entry, value.strip() or None)
        return found
    return parse_json(text, str(path)) if text.strip() else []
