"""Home Assistant's sentences, as hassil reads them. Each intent is a public rule."""

import functools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.ranking import RANK, rank_of
from fst_asr.grammar.readers.templates import (
    Named,
    Piece,
    expansion_of,
    number_with_value,
    numbers,
    parse_template,
)
from fst_asr.grammar.tree import Document, Expansion
from fst_asr.io.structured import part_of, position_of, text_of
from fst_asr.lexicon.endings import JOINER

# Tags: the template to answer with, and a slot that only the place of the microphone can fill.
REPLY, FROM_CONTEXT = "reply", "context:"
# These two keys of a block are ours. NOT_ONLY lists words, such as articles: a sentence with only
# those and its slots is disallowed. Of the blocks that match, the one of lowest PRECEDENCE wins.
NOT_ONLY, PRECEDENCE = "not only", "precedence"
_SKIP_PROBABILITY = 0.05
_FRACTIONS = {"halves": 2, "tenths": 10}
# Whether a template begins with a wildcard, and whether it ends with one.
_Edges = tuple[bool, bool]


def read_hassil(
    content: Mapping[str, Any], file: str, lists: Mapping[str, Any] | None = None
) -> Document:
    """`lists` are used where the content lacks them."""
    document = Document(file, "hassil")
    shared = _Scope(document, content, None)
    shared.lists = dict(lists or {}) | shared.lists
    replies = part_of(part_of(content, "responses", dict, file), "intents", dict, file)
    before, after = _skip_words(content, file)
    intents = part_of(content, "intents", dict, file)
    alphabetical = {name: place for place, name in enumerate(sorted(intents))}
    for name in intents:
        blocks = part_of(part_of(intents, name, dict, file), "data", list, file)
        where, own_replies = position_of(name, file), part_of(replies, name, dict, file)
        if not all(isinstance(block, dict) for block in blocks):
            raise FstAsrError("each item of `data` must have `sentences`", where)
        by_edges: dict[_Edges, list[tuple[Expansion, float]]] = defaultdict(list)
        for number, block in enumerate(blocks):
            precedence = block[PRECEDENCE] if type(block.get(PRECEDENCE)) is int else 0
            rank = rank_of(precedence, alphabetical[name], number)
            for edges, body, count in _Scope(document, block, shared).sentences(own_replies):
                by_edges[edges].append((tree.Tagged(body, rank, where, RANK), count))
        bodies = [
            (
                tree.sequence([*[before] * (not first), tree.choice(own), *[after] * (not last)]),
                sum(count for _, count in own),
            )
            for (first, last), own in by_edges.items()
        ]
        document.add(tree.Rule(str(name), tree.choice(bodies), True, where))
    return document


def _skip_words(content: Mapping[str, Any], file: str) -> tuple[Expansion, Expansion]:
    """Return what may stand before a sentence, and what may stand after it."""
    skipped = [
        (tree.words(str(words), position_of(words, file)), 1.0)
        for words in part_of(content, "skip_words", list, file)
    ]
    if not skipped:
        return tree.NULL, tree.NULL
    is_unspaced = bool(part_of(content, "settings", dict, file).get("ignore_whitespace"))
    words, joint = tree.choice(skipped), [tree.Token(JOINER, Position(file))] * is_unspaced
    return (
        tree.Repeat(tree.sequence([words, *joint]), 0, 1, _SKIP_PROBABILITY),
        tree.Repeat(tree.sequence([*joint, words]), 0, 1, _SKIP_PROBABILITY),
    )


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

    def sentences(self, replies: Mapping[str, Any]) -> Iterator[tuple[_Edges, Expansion, int]]:
        """Yield a block's sentences and their number, in groups that have wildcards at the same edges."""
        groups: dict[_Edges, list[tuple[Expansion, float]]] = defaultdict(list)
        for text in self._part("sentences", list):
            groups[self._wildcard_edges(text)].append((self._template(text), 1.0))
        for edges, own in groups.items():
            yield edges, self._tagged(tree.choice(own), replies), len(own)

    def _wildcard_edges(self, text: Any) -> _Edges:
        """Tell whether a template begins with a wildcard, and whether it ends with one.

        hassil leaves skip words in such a wildcard. If there are two, it does so only for the first.
        """
        where = position_of(text, self._file)
        pieces = _parsed(text_of(text, where), where) or [""]
        first, last = (
            isinstance(piece, Named)
            and piece.text[0] == "{"
            and self._is_wildcard(piece.text[1:-1].partition(":")[0].strip())
            for piece in (pieces[0], pieces[-1])
        )
        return first, last and not (first and len(pieces) > 1)

    def _is_wildcard(self, name: str) -> bool:
        described = part_of(self.lists, name, dict, self._file)
        return bool(described.get("wildcard")) and described.keys().isdisjoint(("values", "range"))

    def _tagged(self, body: Expansion, replies: Mapping[str, Any]) -> Expansion:
        """Return sentences with the tags of the block's reply, its context and its fixed slots."""
        where, reply = (
            Position(self._file),
            str(replies.get(str(self._content.get("response") or "default"), "")),
        )
        tags = [f"{REPLY}={reply.strip()}"] * bool(reply.strip())
        tags += (
            FROM_CONTEXT + k
            for k, own in self._required.items()
            if isinstance(own, dict) and own.get("slot")
        )
        for tag in tags:
            body = tree.Tagged(body, tag, where, "text")
        if NOT_ONLY in self._content:
            body = tree.Tagged(body, self._json(self._content[NOT_ONLY]), where, "not_only")
        if slots := self._part("slots", dict):
            return tree.Tagged(body, self._json(slots), where, "constants")
        return body

    def _part(self, key: str, kind: type) -> Any:
        return part_of(self._content, key, kind, self._file)

    def _json(self, value: Any) -> str:
        return json.dumps(value, default=str, skipkeys=True)

    def _template(self, text: Any) -> Expansion:
        where = position_of(text, self._file)
        resolve = functools.partial(self._resolve, where)
        return expansion_of(
            _parsed(text_of(text, where), where), where, resolve, keeps_spacing=True
        )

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
        return found, _parsed(text_of(text, where), position_of(text, self._file))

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
        if "values" not in described and "range" in described:
            return self._range(part_of(described, "range", dict, self._file), where)
        if self._is_wildcard(name):
            return tree.Dictated(is_wildcard=True)
        values = part_of(described, "values", list, self._file)
        return tree.choice([(self._value(v, where), 1.0) for v in values if self._is_allowed(v)])

    def _value(self, value: Any, where: Position) -> Expansion:
        if not isinstance(value, dict):
            return self._template(value)
        if "in" not in value:
            where = position_of(next(iter(value), None), where.file)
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
            places = (position_of(key, where.file) for key in described)
            where = next((place for place in places if place.file != HOME_ASSISTANT), where)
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
