"""Lists of phrases, all equally likely: one a line, Vosk's JSON, or the rows of a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable
from typing import Any

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.readers.templates import Named, Piece, expansion_of, parse_template
from fst_asr.grammar.tree import Document, Expansion
from fst_asr.io.textfile import content_lines
from fst_asr.lexicon.spoken import word_key

_HEADS = r"(?:phrase|sentence|utterance|text|command|say|spoken)s?"
_HEADER = re.compile(rf"(?:sep=.\n)?\"?{_HEADS}\"?([,;\t])(?![ \n])", re.IGNORECASE)
_TITLED = re.compile(rf"((?:[^,;\t\n]*[,;\t]*\n){{1,5}}?)\"?{_HEADS}\"?[,;\t]\w", re.IGNORECASE)
_MARKUP = re.compile(
    r"[{}]|<(?!garbage>)[^<>]*>|::?=|=>|->|(?:^|\s)\$[^\W\d]|^\S+\s*=\s|^[\w-]+:$|^```"
    r'|\["[^"]*",',
    re.IGNORECASE,
)
_THRESHOLD = re.compile(r"\s*/\s*[\d.]+(?:e[-+]?\d+)?\s*/$", re.IGNORECASE)


def read_phrases(text: str, file: str) -> Document:
    """A line with `|` or `[` is a template."""
    for where, line in (lines := list(content_lines(text, file))):
        if _THRESHOLD.search(line):
            raise FstAsrError(
                "is a Sphinx keyword list; give it to `fst-asr spot --phrases`", where
            )
        if found := _MARKUP.search(line):
            message = (
                f"{shorten(found[0].strip())} looks like the markup of a format that is not read"
            )
            raise FstAsrError(
                f"{message}; for plain text with such signs, use a list (--list)", where
            )
    return _document(file, "phrase list", ((where, line, None) for where, line in lines))


def read_keywords(text: str, file: str) -> list[str]:
    """Sphinx's keyword list. Its thresholds are on a scale of its own, and are dropped."""
    return [_THRESHOLD.sub("", line) for _, line in content_lines(text, file)]


def read_vosk_list(phrases: list[Any], file: str) -> Document:
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise FstAsrError("is a JSON list, but not of phrases as Vosk takes them", file)
    return _document(file, "Vosk phrase list", ((Position(file), text, None) for text in phrases))


def is_table(text: str, file: str) -> bool:
    return file.lower().endswith((".csv", ".tsv")) or bool(_HEADER.match(text.lstrip()))


def read_table(text: str, file: str) -> Document:
    """The first column has the phrases, and the header names the slots that the others fill."""
    text = re.sub(r"^\s*sep=.\n", "\n", text)
    if header := _TITLED.match(text):
        text = "\n" * header[1].count("\n") + text[header.end(1) :]
    first = text.lstrip().partition("\n")[0]
    rows = csv.reader(io.StringIO(text), delimiter=max("\t,;", key=first.count), strict=True)
    try:
        table = [(Position(file, rows.line_num), [cell.strip() for cell in row]) for row in rows]
    except csv.Error as error:
        raise FstAsrError(f"is not a valid table: {error}", Position(file, rows.line_num)) from None
    table = [(where, row) for where, row in table if any(row)]
    names = table[0][1] if table else [""]
    if len(names) > 1 or re.fullmatch(_HEADS, names[0], re.IGNORECASE):
        table = table[1:]
    entries = []
    for where, row in table:
        if any(row[len(names) :]) or any(
            cell and not name for name, cell in zip(names[1:], row[1:], strict=False)
        ):
            raise FstAsrError("has a cell in a column that the first row does not name", where)
        entries.append(
            (where, row[0], {n: cell for n, cell in zip(names[1:], row[1:], strict=False) if cell})
        )
    return _document(file, "table of phrases", entries)


def _document(
    file: str, format: str, entries: Iterable[tuple[Position, str, dict[str, str] | None]]
) -> Document:
    phrases: dict[str, tuple[Expansion, float]] = {}
    for where, text, slots in entries:
        # Vosk's [unk] alone is how it rejects other speech, which is done here anyway.
        if text.strip().lower() != "[unk]" and any(map(str.isalnum, text)):
            item = _phrase(text, where)
            item = tree.Tagged(item, json.dumps(slots), where, "constants") if slots else item
            phrases.setdefault(word_key(" ".join(text.split())), (item, 1.0))
    if not phrases:
        raise FstAsrError("holds no grammar and no phrases", file)
    return tree.single_rule(file, format, "phrase", tree.choice(list(phrases.values())))


def _phrase(text: str, where: Position) -> Expansion:
    text = re.sub(r"\[unk\]", "<GARBAGE>", text, flags=re.IGNORECASE)
    if "|" not in text and "[" not in text:
        return tree.words(text, where)

    def resolve(named: Named) -> tuple[Expansion, list[Piece] | None]:
        if named.text.upper() != "<GARBAGE>":
            raise FstAsrError(f"a phrase cannot refer to {shorten(named.text)}", where)
        return tree.Garbage(), None

    return expansion_of(parse_template(text, where), where, resolve)
