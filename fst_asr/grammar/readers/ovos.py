"""The .intent files of OpenVoiceOS and Mycroft: a template a line, with slots in braces."""

import functools
import re
from pathlib import Path

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.readers.comments import phrase_lines
from fst_asr.grammar.readers.templates import Named, Piece, expansion_of, parse_template
from fst_asr.grammar.sharing import shared_sentences
from fst_asr.grammar.tree import Document, Expansion
from fst_asr.io.input_files import is_input_file
from fst_asr.io.textfile import read_text

_ANY_WORDS = re.compile(r"(?<!\S)(\*|:0)(?!\S)")
_DIGITS = re.compile(r"^(#+ +\w.*)|#{1,4}", re.MULTILINE)  # or a comment, which stays as it is


def read_ovos_intent(text: str, file: str) -> Document:
    """Read an intent, which is named after its file.

    A slot has the values of NAME.entity, beside the file or a folder up. One with no such file is free text.
    """
    name, document = Path(file).stem, Document(file, "OVOS intent")
    lines = phrase_lines(text, file, document.warnings)
    # Skills list every wording in full. A line with groups stays in one piece.
    parts = (
        (at, [line] if re.search(r"[(\[|]|\{\s|\s\}", line) else line.split()) for at, line in lines
    )
    body = shared_sentences(parts, functools.partial(_template, document))
    document.add(tree.Rule(name, body, True, Position(file, 1)))
    document.root = name
    return document


def _template(document: Document, text: str, where: Position) -> Expansion:
    pieces = parse_template(_ANY_WORDS.sub("<GARBAGE>", text), where)
    return expansion_of(pieces, where, functools.partial(_resolve, document, where))


def _resolve(
    document: Document, where: Position, named: Named
) -> tuple[Expansion, list[Piece] | None]:
    if special := tree.special(named.text, where):
        return special, None
    if re.fullmatch("<[1-4]>", named.text):
        return _number_rule(document, int(named.text[1]), where), None
    if not (found := re.fullmatch(r"\{\s*([\w-]{1,99})\s*(:\w+)?\}|<([\w-]{1,99})>", named.text)):
        raise FstAsrError(f"{shorten(named.text)} is not the name of a slot", where)
    if found[3]:
        if not (words := _file_rule(document, f"{found[3]}.voc", where)):
            raise FstAsrError(f"{named.text} needs {found[3]}.voc beside this file", where)
        return words, None
    values = _file_rule(document, f"{found[1]}.entity", where)
    return tree.Tagged(values or tree.Dictated(is_wildcard=True), found[1], where, "slot"), None


def _number_rule(document: Document, digits: int, where: Position) -> tree.Reference:
    """Refer to the rule of all numbers that have so many digits."""
    if (name := "#" * digits) not in document.rules:
        numbers = range(10 ** (digits - 1) if digits > 1 else 0, 10**digits)
        body = tree.choice([(tree.Token(str(number), where), 1.0) for number in numbers])
        document.add(tree.Rule(name, body, False, where))
    return tree.Reference(name, where)


def _file_rule(document: Document, name: str, where: Position) -> tree.Reference | None:
    """Refer to the rule of a file's templates, if the skill has that file. `##` is a number."""
    if name not in document.rules:
        here = Path(document.file).absolute().parent
        places = (folder / name for folder in (here, here.parent, here.parent / "entities"))
        if not (path := next(filter(is_input_file, places), None)):
            return None
        document.rules[name] = rule = tree.Rule(name, tree.VOID, False, where)
        document.other_files.append(path)
        text = _DIGITS.sub(lambda found: found[1] or f" <{len(found[0])}> ", read_text(path))
        lines = phrase_lines(text, str(path), document.warnings)
        rule.body = tree.choice([(_template(document, line, at), 1.0) for at, line in lines])
    return tree.Reference(name, where)
