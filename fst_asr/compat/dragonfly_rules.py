"""Dragonfly's rules as grammars, and their results as the words that dragonfly decodes."""

from collections.abc import Iterator
from typing import Any

import dragonfly

from fst_asr.api.grammar import Grammar
from fst_asr.errors import FstAsrError, Position
from fst_asr.grammar import tree
from fst_asr.grammar.building import build_network
from fst_asr.grammar.linking import link
from fst_asr.grammar.lists import plain_words
from fst_asr.grammar.semantics.meaning import Tree
from fst_asr.graph.sources import Parsed

# Each literal is a rule, so that the leaves of a result's tree have all its words.
_LITERAL = "literal:"
_DICTATED, _COMMAND = 1_000_000, 0  # dragonfly's rule numbers for the two kinds of word
_MAX_COPIES = 4  # of an optional repetition; more become a loop, if the element allows that


def list_name(given: Any) -> str:
    """Return the name of a dragonfly list in the recognizer. Two grammars' lists may share their own."""
    return f"{given.name}@{id(given):x}"


def grammar_of(rule: Any) -> tuple[Grammar | None, list[str]]:
    """Return the grammar of a rule with all that it refers to, and the names of its lists.

    A rule in which no word can be said has no grammar.
    """
    converter = _Converter(f"{rule.grammar.name}.{rule.name}")
    try:
        converter.document.root = converter.rule(rule).name
    except RecursionError:
        raise tree.nested_too_deeply(converter.where) from None
    grammar = link(converter.document)
    if not build_network(grammar, calls_lists=True).network.words:
        return None, []
    return Grammar(Parsed(converter.document.file, grammar)), grammar.lists  # type: ignore[arg-type]


def words_and_rules(node: Tree) -> Iterator[tuple[str, int]]:
    """Yield the words under a node of a result's tree, each with the number that tells its kind."""
    if node["rule"].startswith((_LITERAL, tree.LIST, tree.LM)):
        kind = _DICTATED if node["rule"].startswith(tree.LM) else _COMMAND
        yield from ((word, kind) for word in node["text"].split())
    for child in node["children"]:
        yield from words_and_rules(child)


class _Converter:
    """Writes rules into one document, each once."""

    def __init__(self, name: str) -> None:
        self.document, self.where = tree.Document(name, "dragonfly"), Position(name)
        self._rules: dict[object, tree.Rule] = {}

    def rule(self, given: Any) -> tree.Rule:
        """Return the rule for one of dragonfly's, which may refer to itself."""
        if given not in self._rules:
            if given.element is None:
                raise FstAsrError(
                    f"the rule {given.name} is imported, and only Dragon has those", self.where
                )
            self._add(given, "rule:").body = self._expansion(given.element)
        return self._rules[given]

    def _add(self, key: object, prefix: str) -> tree.Rule:
        rule = tree.Rule(f"{prefix}{len(self._rules)}", tree.VOID, False, self.where)
        self.document.rules[rule.name] = self._rules[key] = rule
        return rule

    def _expansion(self, element: Any) -> tree.Expansion:
        match element:
            case dragonfly.Repetition():  # whose `max` is exclusive
                least, most = element.min, element.max - 1
                is_loop = element.optimize and most - least > _MAX_COPIES
                item = self._expansion(element._child)  # noqa: SLF001
                return tree.Repeat(item, least, None if is_loop else most)
            case dragonfly.Sequence():
                return tree.Sequence(tuple(map(self._expansion, element.children)))
            case dragonfly.Optional():
                return tree.Repeat(self._expansion(element.children[0]), 0, 1)
            case dragonfly.Alternative() if element.children:
                return tree.choice([(self._expansion(own), 1.0) for own in element.children])
            case dragonfly.Alternative() | dragonfly.Empty():
                return tree.NULL
            case dragonfly.Literal():
                if (text := " ".join(element.words)) not in self._rules:
                    self._add(text, _LITERAL).body = plain_words(text, self.where)
                return tree.Reference(self._rules[text].name, self.where)
            case dragonfly.RuleRef():
                return tree.Reference(self.rule(element.rule).name, self.where)
            case dragonfly.ListRef():
                return tree.Reference(tree.LIST + list_name(element.list), self.where)
            case dragonfly.Dictation():
                return tree.Reference(tree.LM + tree.DICTATION, self.where)
            case dragonfly.Impossible():
                return tree.VOID
        raise FstAsrError(
            f"an element of the type {type(element).__name__} is not known", self.where
        )
