"""The ABNF form of W3C SRGS 1.0."""

import re

import lark

from fst_asr.errors import Position
from fst_asr.grammar import tree
from fst_asr.grammar.readers.lark_parser import COMMENTS, PUNCTUATION, parse_text, position
from fst_asr.grammar.readers.srgs import SrgsBuilder
from fst_asr.grammar.tree import Document, Expansion

_SYNTAX = (
    r"""
start: HEADER? (declaration ";")* rule*
?declaration: (LANGUAGE | MODE) WORD -> declare
            | ROOT RULE -> declare
            | (BASE | TAG_FORMAT) (URI | STRING) -> declare
            | LEXICON URI [TYPE] -> lexicon
            | (META | HTTP_EQUIV) STRING "is"i STRING -> meta
            | TAG -> header_tag
rule: [SCOPE] RULE "=" choice ";"
choice: alternative ("|" alternative)*
alternative: [WEIGHT] item+
?item: WORD -> word
     | QUOTED -> quoted
     | RULE -> reference
     | EXTERNAL [TYPE] -> external
     | TAG -> tag
     | "(" ")" -> empty
     | "(" choice ")"
     | "[" choice "]" -> optional
     | item REPEAT -> repeat
     | item ATTACHMENT -> in_language

HEADER: /#ABNF[^;\n]*;?/i
LANGUAGE: "language"i
MODE: "mode"i
ROOT: "root"i
BASE: "base"i
TAG_FORMAT: "tag-format"i
LEXICON: "lexicon"i
META: "meta"i
HTTP_EQUIV: "http-equiv"i
SCOPE: "public"i | "private"i
RULE: /\$[^\W\d][\w-]*/
EXTERNAL: /\$<[^<>]*>/
URI: /<[^<>]*>/
TYPE: /~<[^<>]*>/
REPEAT: /<[^<>]*>/
ATTACHMENT: /![A-Za-z][A-Za-z0-9-]*/
WEIGHT: /\/[^\/*\n]+\//
STRING: /"[^"]*"|'[^']*'/
QUOTED: /"[^"]*"/
TAG: /\{!\{(.|\n)*?\}!\}|\{[^}]*\}/
WORD: /[^\s;=|*+?<>()\[\]{}"\/$!~]+/
"""
    + COMMENTS
)
_NAMES = {
    "HEADER": "`#ABNF 1.0;`",
    "LANGUAGE": "a declaration",
    "RULE": "a $rule",
    "URI": "a <URI>",
    "STRING": "a quoted string",
    "IS": "'is'",
} | PUNCTUATION
_HEADER = re.compile(
    r"\s*#ABNF[ \t]+1\.0([ \t]+[\w.-]+)?[ \t]*;[ \t]*(//.*|/\*.*\*/[ \t]*)?$", re.I | re.M
)


def read_abnf(text: str, file: str) -> Document:
    builder = _Builder(file)
    if not _HEADER.match(text):
        message = "the first line must be `#ABNF 1.0;` or `#ABNF 1.0 ENCODING;`, and nothing else"
        builder.srgs.document.slip(message, Position(file, 1, 1))
    parse_text(_SYNTAX, text, file, _NAMES, builder)
    return builder.srgs.finish()


class _Builder:
    def __init__(self, file: str) -> None:
        self.srgs = SrgsBuilder(file, "SRGS ABNF")

    def start(self, *_: object) -> None:
        pass

    def declare(self, name: lark.Token, value: lark.Token) -> None:
        if value.type == "STRING":
            self.srgs.document.slip(f"{name} takes <angle brackets>, not quotes", self._at(value))
        self.srgs.declare(name.lower(), value.strip("$<>\"'"), self._at(name))

    def lexicon(self, keyword: lark.Token, uri: lark.Token, _: object) -> None:
        self.srgs.lexicon(uri[1:-1], self._at(keyword))

    def meta(self, keyword: lark.Token, name: lark.Token, value: lark.Token) -> None:
        if keyword.type == "META" and name[1:-1] == "base":
            self.srgs.declare("meta base", value[1:-1], self._at(name))

    def header_tag(self, tag: lark.Token) -> None:
        self.srgs.header_tag(_content(tag))

    def rule(self, scope: lark.Token | None, name: lark.Token, body: Expansion) -> None:
        self.srgs.add_rule(name[1:], body, (scope or "").lower() == "public", self._at(name))

    def choice(self, *alternatives: tuple[Expansion, float]) -> Expansion:
        return tree.choice(alternatives)

    def alternative(self, weight: lark.Token | None, *items: Expansion) -> tuple[Expansion, float]:
        value = tree.number(weight[1:-1], "weight", self._at(weight)) if weight else 1.0
        return self.srgs.sequence(items), value

    def word(self, word: lark.Token) -> Expansion:
        return self.srgs.token(str(word), self._at(word))

    def quoted(self, quoted: lark.Token) -> Expansion:
        return self.srgs.token(quoted[1:-1], self._at(quoted))

    def reference(self, name: lark.Token) -> Expansion:
        return tree.SPECIAL_RULES.get(name[1:]) or tree.Reference(name[1:], self._at(name))

    def external(self, uri: lark.Token, media_type: lark.Token | None) -> Expansion:
        return self.srgs.reference(uri[2:-1], media_type and media_type[2:-1], self._at(uri))

    def tag(self, tag: lark.Token) -> Expansion:
        return tree.Tagged(tree.NULL, _content(tag), self._at(tag))

    def empty(self) -> Expansion:
        return tree.NULL

    def optional(self, item: Expansion) -> Expansion:
        return tree.Repeat(item, 0, 1)

    def repeat(self, item: Expansion, repeat: lark.Token) -> Expansion:
        times, slash, chance = repeat[1:-1].partition("/")
        probability = chance.strip().removesuffix("/") if slash else None
        return self.srgs.repeat(item, times.strip(), probability, self._at(repeat))

    def in_language(self, item: Expansion, _: lark.Token) -> Expansion:
        return item

    def _at(self, token: lark.Token) -> Position:
        return position(token, self.srgs.document.file)


def _content(tag: str) -> str:
    width = 3 if tag.startswith("{!{") and tag.endswith("}!}") else 1
    return tag[width:-width].strip()
