"""Running a Lark parser, with errors that say where and what was expected.

Installing dragonfly puts Lark 0.8 in the place of ours, so nothing here needs a later one.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import lark

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.tree import Expansion

_CLOSERS = {'"': '"', "{": "}", "<": ">"}


def parse_text(
    syntax: str, text: str, file: str, names: Mapping[str, str], builder: object
) -> None:
    """Parse, calling the builder's method of each rule's name, bottom-up, with its children."""
    try:
        tree = parser_for(syntax).parse(text)
    except lark.UnexpectedInput as error:
        raise _explain(error, text, file, names) from None
    # Without recursion, so that depth is a matter for our own limit.
    values: dict[int, Any] = {}
    for node in reversed(list(_parents_first(tree))):
        build: Callable[..., Any] = getattr(builder, node.data)
        children = (values.pop(id(c)) if isinstance(c, lark.Tree) else c for c in node.children)
        values[id(node)] = build(*children)


def position(token: lark.Token, file: str) -> Position:
    return Position(file, token.line or 0, token.column or 0)


@functools.cache
def parser_for(syntax: str) -> lark.Lark:
    return lark.Lark(syntax, parser="lalr", maybe_placeholders=True)


def _parents_first(tree: "lark.Tree[lark.Token]") -> Any:
    """Parents before children and right before left, so that the reverse follows the text."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        stack += [child for child in node.children if isinstance(child, lark.Tree)]


def _explain(
    error: lark.UnexpectedInput, text: str, file: str, names: Mapping[str, str]
) -> FstAsrError:
    start = error.pos_in_stream or 0
    if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
        found = "the end of the file"
    elif text.startswith("/*", start):
        found = "a comment that is never closed"
    elif (
        text[start] in _CLOSERS
        and _CLOSERS[text[start]] not in text[start + 1 :].partition("\n")[0]
    ):
        found = f"a {text[start]!r} that is not properly closed"
    else:
        found = shorten((text[start : start + 30].split() or [""])[0])
    parser = getattr(error, "interactive_parser", None)
    accepted = parser.accepts() if parser else getattr(error, "expected", None) or ()
    expected = ", ".join(dict.fromkeys(name for key, name in names.items() if key in accepted))
    hint = "; is a ';' missing before this rule?" if found.startswith("'=") else ""
    message = f"found {found}, but expected {' or '.join(expected.rsplit(', ', 1))}{hint}"
    return FstAsrError(message, Position(file, max(error.line, 1), max(error.column, 1)))


# The punctuation that JSGF and ABNF share, under Lark's names, in the order in which it is offered.
PUNCTUATION = {
    "WORD": "a word",
    "LPAR": "a group",
    "VBAR": "'|'",
    "RPAR": "')'",
    "RSQB": "']'",
    "EQUAL": "'='",
    "SEMICOLON": "';'",
}
COMMENTS = r"""
COMMENT.9: /\/\*(.|\n)*?\*\// | /\/\/[^\n]*/
%ignore COMMENT
%ignore /\s+/
"""


class Repeats:
    """For a builder whose grammar has these three rules."""

    def optional(self, item: Expansion) -> Expansion:
        return tree.Repeat(item, 0, 1)

    def star(self, item: Expansion) -> Expansion:
        return tree.Repeat(item, 0, None)

    def plus(self, item: Expansion) -> Expansion:
        return tree.Repeat(item, 1, None)
