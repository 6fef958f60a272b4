"""Lists of phrases, all equally likely: one a line, Vosk's JSON, or the rows of a spreadsheet."""

import re
from collections.abc import Iterable
from typing import Any

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.lists import distinct_entries, plain_words
from fst_asr.grammar.readers.comments import phrase_lines
from fst_asr.grammar.readers.keywords import SPHINX_THRESHOLD
from fst_asr.grammar.readers.list_files import read_export
from fst_asr.grammar.readers.tables import read_table
from fst_asr.grammar.readers.templates import Named, Piece, expansion_of, parse_template
from fst_asr.grammar.tree import Document, Expansion

_MARKUP = re.compile(
    r"[{}]|<(?!garbage>|builtin:dictation>|lm:)[^<>]*>|::?=|=>|->|(?:^|\s)\$[^\W\d]|^\S+\s*=\s|^[\w-]+:$|^```"
    r'|\["[^"]*",',
    re.IGNORECASE,
)
_UNKNOWN = re.compile(r"\[unk\]", re.IGNORECASE)

MIXING_RULE = "phrase list"  # which is no name that a grammar could give
_LOOSE_WORD_SHARE = 0.2  # of the probability, where words mix; the phrases have the rest


def read_phrases(text: str, file: str) -> Document:
    """A line with `|` or `[` is a template."""
    warnings: list[str] = []
    for where, line in (lines := list(phrase_lines(text, file, warnings))):
        if SPHINX_THRESHOLD.search(line):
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
    return _document(file, "phrase list", ((where, line, None) for where, line in lines), warnings)


def read_vosk_list(phrases: list[Any], file: str) -> Document:
    """Read a JSON list as the phrases of which an utterance is one."""
    _check_vosk_list(phrases, file)
    return _document(file, "Vosk phrase list", ((Position(file), text, None) for text in phrases))


def read_mixing_phrases(phrases: Any, file: str) -> Document:
    """Read a list as Vosk does: any sequence of its words, in which whole phrases are likelier.

    `[unk]` is dropped, since other speech is rejected anyway.
    """
    _check_vosk_list(phrases, file)
    kept = ([word for word in text.split() if word.lower() != "[unk]"] for text in phrases)
    texts = dict.fromkeys(" ".join(words) for words in kept if words)
    if not (words := dict.fromkeys(word for text in texts for word in text.split())):
        raise FstAsrError("holds no phrases", file)
    weights = dict.fromkeys(words, _LOOSE_WORD_SHARE / len(words))
    for text in texts:
        weights[text] = weights.get(text, 0.0) + (1 - _LOOSE_WORD_SHARE) / len(texts)
    item = tree.choice([(plain_words(text, Position(file)), own) for text, own in weights.items()])
    return tree.single_rule(file, "Vosk phrase list", MIXING_RULE, tree.Repeat(item, 1, None))


def _check_vosk_list(phrases: Any, file: str) -> None:
    if not isinstance(phrases, list):
        raise FstAsrError("is not a JSON list of phrases", file)
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise FstAsrError("is a JSON list, but not of phrases as Vosk takes them", file)


def read_phrase_table(text: str, file: str) -> Document:
    """Read a table whose header names the slots that its other columns fill."""
    table = read_table(text, file)
    rows = ((where, phrase, cells or None) for where, phrase, cells in table.records)
    plain = table.is_of_contacts
    return _document(file, "table of phrases", rows, table.warnings, is_plain_text=plain)


def read_exported_names(text: str, file: str) -> Document:
    """Read a vCard file or a playlist as the phrases that name its contacts or its tracks."""
    warnings: list[str] = []
    found = read_export(text, file, warnings)
    rows = ((where, said, {"name": value or said}) for where, said, value in found)
    return _document(file, "list of names", rows, warnings, is_plain_text=True)


def _document(
    file: str,
    format: str,
    rows: Iterable[tuple[Position, str, dict[str, str] | None]],
    warnings: Iterable[str] = (),
    is_plain_text: bool = False,
) -> Document:
    """Make the rule of equally likely phrases, each of which may fill slots."""
    warnings, phrases = list(warnings), []
    # Vosk's [unk] alone is how it rejects other speech, which is done here anyway.
    spoken = (r for r in rows if r[1].strip().lower() != "[unk]" and any(map(str.isalnum, r[1])))
    for (text, slots, _), where in distinct_entries(spoken, warnings).items():
        item = plain_words(text, where) if is_plain_text else _phrase(text, where)
        phrases.append((tree.Tagged(item, slots, where, "constants") if slots else item, 1.0))
    if not phrases:
        raise FstAsrError("holds no grammar and no phrases", file)
    document = tree.single_rule(file, format, tree.PHRASES, tree.choice(phrases))
    document.warnings += warnings
    return document


def _phrase(text: str, where: Position) -> Expansion:
    text = _UNKNOWN.sub("<GARBAGE>", text)
    if "|" not in text and "[" not in text:
        return tree.words(text, where)

    def resolve(named: Named) -> tuple[Expansion, list[Piece] | None]:
        if not (special := tree.special(named.text, where)):
            raise FstAsrError(f"a phrase cannot refer to {shorten(named.text)}", where)
        return special, None

    return expansion_of(parse_template(text, where), where, resolve)
