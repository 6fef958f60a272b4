"""Lists that a program fills, such as contacts or titles. Their entries are plain text."""

import difflib
import json
import os
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fst_asr.errors import FstAsrError, Position, log, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.readers.list_files import FileEntry, read_list_file
from fst_asr.io.textfile import read_text
from fst_asr.lexicon.spoken import word_key
from fst_asr.runtime.collector import without_collection

MAX_ENTRIES = 1_000_000
MAX_VALUE_CHARACTERS = 10_000
_SHOWN_CLASHES = 5

# What a caller gives: texts, texts with their values, or a file of either.
ListSource = Iterable[str | tuple[str, Any]] | Mapping[str, Any] | os.PathLike[str]


class ListEntry(NamedTuple):
    text: str
    value: str | None  # as JSON
    weight: float = 1.0


Entries = tuple[ListEntry, ...]


@without_collection()
def entries_of(name: str, given: ListSource) -> Entries:
    """Check a list, or read its file. Blank entries and exact repeats are dropped."""
    where, warnings = Position(_called(name)), list[str]()
    if isinstance(given, tuple) and all(isinstance(item, ListEntry) for item in given):
        return given
    found: Iterable[FileEntry]
    if isinstance(given, os.PathLike):
        found = read_list_file(read_text(Path(given)), os.fspath(given), warnings)
    elif isinstance(given, str | bytes) or not isinstance(given, Iterable):
        message = "a list is made of strings, a dict from strings to values, or a pathlib.Path"
        raise FstAsrError(f"{message}, not one {type(given).__name__}", where)
    else:
        items = given.items() if isinstance(given, Mapping) else given
        found = ((where, *_text_and_value(item)) for item in items)
    entries = distinct_entries(found, warnings)
    for warning in warnings:
        log.warning("%s", warning)
    return tuple(entries)


def distinct_entries(found: Iterable[FileEntry], warnings: list[str]) -> dict[ListEntry, Position]:
    """Keep the first of entries that differ only in case, unless their values differ too.

    Such entries are all kept, with a warning, since saying them gives an ambiguous result.
    """
    kept: dict[ListEntry, Position] = {}
    seen: set[tuple[str, str | None]] = set()
    first_places: dict[str, Position] = {}
    clashes = []
    for where, text, value in found:
        entry = _entry(text, value, where)
        if not entry.text or (key := word_key(entry.text), entry.value) in seen:
            continue
        if earlier := first_places.get(key):
            place = f"on line {earlier.line}" if earlier.line else "there already"
            clashes.append(f"{where}: {shorten(entry.text)} is {place} with another value")
        seen.add((key, entry.value))
        first_places.setdefault(key, where)
        kept[entry] = where
        if len(kept) > MAX_ENTRIES:
            raise FstAsrError(f"has more than the limit of {MAX_ENTRIES:,} entries", where.file)
    warnings += (
        f"{c}; both are kept, and the result is ambiguous" for c in clashes[:_SHOWN_CLASHES]
    )
    if len(clashes) > _SHOWN_CLASHES:
        warnings[-1] += f" (and {len(clashes) - _SHOWN_CLASHES} more such entries)"
    return kept


def check_names(
    names: Iterable[str], known: Collection[str], source: str, kind: str = tree.LIST
) -> None:
    """Refuse a list or a language model that the grammar does not use, which is most likely a slip."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name).casefold(), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"refer to it as <{kind}{name}>"
            what = "list" if kind == tree.LIST else "language model"
            raise FstAsrError(f"there is no {what} {shorten(str(name))}; {hint}", source)


def list_expansion(name: str, entries: Entries) -> tree.Choice:
    """The entries as alternatives. A position's line is the entry's number."""
    items, file = [], _called(name)
    for number, (text, value, _) in enumerate(entries, 1):
        where = Position(file, number)
        words = plain_words(text, where)
        items.append(words if value is None else tree.Tagged(words, value, where, "value"))
    return tree.Choice(tuple(items), tuple(entry.weight for entry in entries))


def plain_words(text: str, where: Position) -> tree.Expansion:
    """Return the words of an entry, in which no sign is syntax."""
    return tree.sequence([tree.Token(word, where) for word in text.split()])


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


def _text_and_value(item: Any) -> tuple[Any, Any]:
    return (item[0], item[1]) if isinstance(item, tuple) and len(item) == 2 else (item, None)
