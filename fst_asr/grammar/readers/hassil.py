"""Home Assistant's sentences, as hassil reads them. Each intent is a public rule."""

import functools
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.readers.templates import (
    Named,
    Piece,
    expansion_of,
    number_with_value,
    numbers,
    parse_template,
)
from fst_asr.grammar.tree import Document, Expansion
from fst_asr.io.structured import line_of, part_of, text_of

# Tags: the text to answer with, and a slot that only the place of the microphone can fill.
REPLY, FROM_CONTEXT = "reply", "context:"
_PLAIN_REPLY = re.compile(r"(?:[^{}]|\{\{\s*slots\.\w+\s*\}\})+")
_FRACTIONS = {"halves": 2, "tenths": 10}


def read_hassil(
    content: Mapping[str, Any], file: str, lists: Mapping[str, Any] | None = None
) -> Document:
    """`lists` are used where the content lacks them."""
    document = Document(file, "hassil")
    shared = _Scope(document, content, None)
    shared.lists = dict(lists or {}) | shared.lists
    replies = part_of(part_of(content, "responses", dict, file), "intents", dict, file)
    skipped = [
        tree.words(str(words), Position(file))
        for words in part_of(content, "skip_words", list, file)
    ]
    skip = [tree.Repeat(tree.choice([(words, 1.0) for words in skipped]), 0, 1, 0.05)] * bool(
        skipped
    )
    for name in (intents := part_of(content, "intents", dict, file)):
        blocks = part_of(part_of(intents, name, dict, file), "data", list, file)
        where = Position(file, line_of(name))
        if not all(isinstance(block, dict) for block in blocks):
            raise FstAsrError("each item of `data` must have `sentences`", where)
        body = tree.choice(
            [
                (_Scope(document, block, shared).sentences(part_of(replies, name, dict, file)), 1.0)
                for block in blocks
            ]
        )
        document.add(tree.Rule(str(name), tree.sequence([*skip, body, *skip]), True, where))
    return document


class _Scope:
    """The rules and lists of the whole file, or of one block of sentences, and its conditions."""

    def __init__(
        self, document: Document, content: Mapping[str, Any], outer: "_Scope | None"
    ) -> None:
        self._document, self._content, self._file = document, content, document.file
        own = [self._part(key, dict) for key in ("expansion_rules", "lists")]
        self.rules: dict[str, Any] = (outer.rules if outer else {}) | own[0]
        self.lists: dict[str, Any] = (outer.lists if outer else {}) | own[1]
        self._required, self._excluded = (
            self._part(f"{k}_context", dict) for k in ("requires", "excludes")
        )
        # Blocks that differ in none of this share their rules.
        self.known: dict[str, dict[str, Any]] = outer.known if outer else {}
        self._made = self.known.setdefault(repr((own, self._required, self._excluded)), {})

    def sentences(self, replies: Mapping[str, Any]) -> Expansion:
        """A reply is kept only if it needs no more of Jinja than the slots."""
        body = tree.choice([(self._template(text), 1.0) for text in self._part("sentences", list)])
        where, reply = (
            Position(self._file),
            str(replies.get(str(self._content.get("response") or "default"), "")),
        )
        tags = [f"{REPLY}={' '.join(reply.split())}"] * bool(_PLAIN_REPLY.fullmatch(reply))
        tags += (
            FROM_CONTEXT + k
            for k, own in self._required.items()
            if isinstance(own, dict) and own.get("slot")
        )
        for tag in tags:
            body = tree.Tagged(body, tag, where, "text")
        if slots := self._part("slots", dict):
            return tree.Tagged(body, self._json(slots), where, "constants")
        return body

    def _part(self, key: str, kind: type) -> Any:
        return part_of(self._content, key, kind, self._file)

    def _json(self, value: Any) -> str:
        return json.dumps(value, default=str, skipkeys=True)

    def _template(self, text: Any) -> Expansion:
        where = Position(self._file, line_of(text))
        pieces = parse_template(text_of(text, where), where, permutes=True)
        return expansion_of(pieces, where, functools.partial(self._resolve, where))

    def _resolve(self, where: Position, named: Named) -> tuple[Expansion, list[Piece] | None]:
        name = named.text[1:-1].strip()
        if named.text[0] == "{":
            source, _, slot = name.partition(":")
            found = self._list_rule(source, where)
            return tree.Tagged(found, (slot or source).lstrip("@"), where, "slot"), None
        if name not in self.rules and tree.names_part(name):
            return tree.Reference(name, where), None
        if name not in self.rules:
            message = f"the rule <{name}> is not among the expansion_rules"
            if self._file != HOME_ASSISTANT:
                message += f"; for Home Assistant's own, give this file to {HOME_ASSISTANT} with --sentences"
            raise FstAsrError(message, where)
        text = self.rules[name]
        found = self._rule(name, where, lambda: self._template(text), self._made)
        return found, _parsed(text_of(text, where), Position(self._file, line_of(text)))

    def _list_rule(self, name: str, where: Position) -> Expansion:
        """Blocks whose conditions leave the same values share one."""
        described = part_of(self.lists, name, dict, self._file)
        allowed = [*map(self._is_allowed, part_of(described, "values", list, self._file))]
        shared = self.known.setdefault(repr((id(self.lists.get(name)), allowed)), {})
        return self._rule(f"{{{name}}}", where, lambda: self._list(name, where), shared)

    def _rule(
        self, name: str, where: Position, make: Callable[[], Expansion], made: dict[str, str]
    ) -> Expansion:
        """Made when it is first used, since it depends on the block's conditions."""
        if name not in made:
            rules = self._document.rules
            own = f"{name}.{len(rules)}" if name in rules or name[0].isupper() else name
            rules[own] = rule = tree.Rule(own, tree.VOID, False, where)
            made[name] = own
            try:
                rule.body = make()
            except RecursionError:
                raise tree.nested_too_deeply(where) from None
        return tree.Reference(made[name], where)

    def _list(self, name: str, where: Position) -> Expansion:
        """One that the file lacks is for --list to fill. `{1..100}` is a range."""
        first, dots, rest = name.partition("..")
        if dots:
            return self._range(
                dict(zip(("from", "to", "step"), [first, *rest.split(",")], strict=False)), where
            )
        if name not in self.lists:
            return tree.Reference(tree.LIST + name, where)
        described = part_of(self.lists, name, dict, self._file)
        if described.get("wildcard"):
            return tree.Dictated(is_wildcard=True)
        if "range" in described:
            return self._range(part_of(described, "range", dict, self._file), where)
        values = part_of(described, "values", list, self._file)
        return tree.choice([(self._value(v, where), 1.0) for v in values if self._is_allowed(v)])

    def _value(self, value: Any, where: Position) -> Expansion:
        if not isinstance(value, dict):
            return self._template(value)
        if "in" not in value:
            raise FstAsrError(f"the value {shorten(self._json(value))} lacks `in`", where)
        said = self._template(value["in"])
        return (
            tree.Tagged(said, self._json(value["out"]), where, "substitute")
            if "out" in value
            else said
        )

    def _is_allowed(self, value: Any) -> bool:
        context = part_of(value, "context", dict, self._file) if isinstance(value, dict) else {}

        def matches(key: str, wanted: Any) -> bool:
            wanted = wanted.get("value") if isinstance(wanted, dict) else wanted
            return wanted is None or context[key] in (
                wanted if isinstance(wanted, list) else [wanted]
            )

        required, excluded = (
            [matches(key, wanted) for key, wanted in conditions.items() if key in context]
            for conditions in (self._required, self._excluded)
        )
        return all(required) and not any(excluded)

    def _range(self, described: Mapping[str, Any], where: Position) -> Expansion:
        try:
            first, last = float(described["from"]), float(described["to"])
            step, scale = (float(described.get(key) or 1) for key in ("step", "multiplier"))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise FstAsrError("a range needs numbers for `from` and `to`", where) from None
        parts = _FRACTIONS.get(str(described.get("fractions")), 1)
        wholes = numbers(first, last, step, where)
        return tree.choice(
            [
                (
                    number_with_value(whole + math.copysign(part / parts, whole), scale, where),
                    0.1 if part else 1.0,
                )
                for whole in wholes
                for part in range(parts)
            ]
        )


@functools.lru_cache(maxsize=4096)
def _parsed(text: str, where: Position) -> list[Piece]:
    return parse_template(text, where, permutes=True)
