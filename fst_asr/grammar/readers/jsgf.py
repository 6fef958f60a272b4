"""The JSpeech Grammar Format."""

import re

import lark

from fst_asr.errors import FstAsrError, Position
from fst_asr.grammar import tree
from fst_asr.grammar.readers.lark_parser import COMMENTS, PUNCTUATION, Repeats, parse_text, position
from fst_asr.grammar.tree import Document, Expansion

_SYNTAX = (
    r"""
start: [HEADER] [grammar_name] (import_ | rule)*
grammar_name: "grammar"i NAME ";"
import_: "import"i RULE ";"
rule: [PUBLIC] RULE "=" choice ";"
choice: alternative ("|" alternative)*
alternative: [WEIGHT] item+
?item: WORD -> word
     | QUOTED -> quoted
     | RULE -> reference
     | "(" choice ")"
     | "[" choice "]" -> optional
     | item "*" -> star
     | item "+" -> plus
     | item TAG -> tagged

HEADER: /#JSGF[^;\n]*;?/i
PUBLIC: "public"i
NAME: /[^\s;]+/
RULE: /<[ \t]*[^<>\s][^<>\n;|=]*>/
WEIGHT: /\/[^\/*\n]+\//
QUOTED: /"([^"\\]|\\(.|\n))*"/
TAG: /\{([^}\\]|\\(.|\n))*\}/
WORD: /([^\s;=|*+<>()\[\]{}"\/]|(?<=\w)\/(?=\w))+/
%ignore /^#(?!JSGF)[^\n]*/im
"""
    + COMMENTS
)
_NAMES = {"GRAMMAR": "'grammar'", "NAME": "a name", "RULE": "a <rule>"} | PUNCTUATION


def read_jsgf(text: str, file: str) -> Document:
    builder = _Builder(file)
    parse_text(_SYNTAX, text, file, _NAMES, builder)
    return builder.document


class _Builder(Repeats):
    def __init__(self, file: str) -> None:
        self.document = Document(file, "JSGF")

    def start(self, header: lark.Token | None, *_: None) -> None:
        if header and not re.match(r"#JSGF(\s+V?1\.0\b|\s*;?$)", header, re.IGNORECASE):
            self.document.slip("the header should be `#JSGF V1.0;`", self._at(header))

    def grammar_name(self, name: lark.Token) -> None:
        self.document.name = str(name)

    def import_(self, name: lark.Token) -> None:
        grammar, _, rule = self._name(name).rpartition(".")
        if not grammar or not rule:
            raise FstAsrError("write `import <grammar.rule>;` or `<grammar.*>`", self._at(name))
        self.document.imports.append(tree.Import(grammar, rule, self._at(name)))

    def rule(self, public: lark.Token | None, name: lark.Token, body: Expansion) -> None:
        self.document.add(tree.Rule(self._name(name), body, bool(public), self._at(name)))

    def choice(self, *alternatives: tuple[Expansion, float]) -> Expansion:
        return tree.choice(alternatives)

    def alternative(self, weight: lark.Token | None, *items: Expansion) -> tuple[Expansion, float]:
        value = tree.number(weight[1:-1], "weight", self._at(weight)) if weight else 1.0
        return tree.sequence(items), value

    def word(self, word: lark.Token) -> Expansion:
        return tree.Token(str(word), self._at(word))

    def quoted(self, quoted: lark.Token) -> Expansion:
        return tree.words(_unescaped(quoted, '"'), self._at(quoted))

    def reference(self, name: lark.Token) -> Expansion:
        return tree.SPECIAL_RULES.get(own := self._name(name)) or tree.Reference(
            own, self._at(name)
        )

    def tagged(self, item: Expansion, tag: lark.Token) -> Expansion:
        return tree.Tagged(item, _unescaped(tag, "{}").strip(), self._at(tag))

    def _name(self, bracketed: lark.Token) -> str:
        if (name := "".join(bracketed[1:-1].split())) != bracketed[1:-1]:
            self.document.slip(f"the spaces in {bracketed} are ignored", self._at(bracketed))
        return name

    def _at(self, token: lark.Token) -> Position:
        return position(token, self.document.file)


def _unescaped(delimited: str, delimiters: str) -> str:
    return re.sub(rf"\\([\\{delimiters}])", r"\1", delimited[1:-1])
