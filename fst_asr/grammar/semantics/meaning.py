"""What a sentence means: its rule, its words as written, its tags and its slots."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar, cast

from fst_asr.grammar.matching import FreeArc, Match, Return, token_on
from fst_asr.grammar.network import Arc, Kind, Network, Tag
from fst_asr.grammar.ranking import RANK
from fst_asr.grammar.semantics.tags import split_slot
from fst_asr.grammar.tree import LIST
from fst_asr.lexicon.endings import joined
from fst_asr.lexicon.spoken import GARBAGE, word_key

_NO_VALUE: Any = object()  # since None is a value, a script's null
_SCRIPT_KINDS = "script", "nuance"  # of the tags that run in the sandbox
MAX_TREE_DEPTH = 50  # rules that lie deeper follow one another at this depth

Json = TypeVar("Json")
Tree = dict[str, Any]  # a rule that matched: its `rule`, `text`, `slots` and `children`


class WrittenToken(NamedTuple):
    """A token, and the range of spoken words that it was said as. Punctuation has none."""

    text: str
    first_word: int
    end_word: int
    is_free: bool = False  # it is a language model's, and not the grammar's own


class _MeaningFields(NamedTuple):
    rule: str | None
    tokens: list[WrittenToken]
    tags: list[str]
    slots: dict[str, Any]
    separator: str = " "
    slot_tokens: Mapping[str, Sequence[int]] = MappingProxyType({})  # where a tag says which
    error: str | None = None  # of a script
    ties: Sequence["Meaning"] = ()  # what the same words mean through other entries of a list
    is_allowed: bool = True  # False, with no slots, after `SWI_disallow` and for a bare name
    grammar: str | None = None  # its name, among several
    subrules: Callable[[], list[Tree]] = list  # gives the children of its tree
    is_intent: bool = False  # its rule is all that its words mean, even with no tag and no slot


class Meaning(_MeaningFields):
    """What a sentence means. It may be kept for the next time, so results get copies of its values."""

    @functools.cached_property
    def gist(self) -> object:
        """Equal for sentences that an application takes for the same command, whatever its free text."""
        own = [token.text for token in self.tokens if not token.is_free]
        if self.tags or self.slots or self.is_intent:
            slots = {name: None if self.is_free(name) else v for name, v in self.slots.items()}
            return self.grammar, self.rule, sorted(self.tags), slots
        words = joined(own, self.separator).casefold().split()
        return self.grammar, [word for word in words if word not in ("the", "please")]

    @functools.cached_property
    def free_words(self) -> set[int]:
        """The places of the spoken words that are free text."""
        return {n for _, first, end, is_free in self.tokens if is_free for n in range(first, end)}

    @functools.cached_property
    def is_dictation(self) -> bool:
        """Whether it has words, and all of them are free text."""
        return bool(self.tokens) and all(token.is_free for token in self.tokens)

    def is_free(self, slot: str) -> bool:
        """Tell whether a slot was filled with free text."""
        return any(self.tokens[token].is_free for token in self.slot_tokens.get(slot, ()))

    def tree(self) -> Tree | None:
        """Return the rules that matched, each with its words, its slots and the rules that it called."""
        if self.rule is None:
            return None
        own = {"rule": self.rule, "text": self.text, "slots": self.slots}
        return _copied(own | {"children": self.subrules()})

    @functools.cached_property
    def text(self) -> str:
        return joined((token.text for token in self.tokens), self.separator)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that a result and an alternative both have."""
        own = {"text": self.text, "rule": self.rule, "tags": self.tags, "slots": self.slots}
        return _copied(own | {"grammar": self.grammar})


def _copied(value: Json) -> Json:
    """Return a deep copy of what JSON can hold, several times sooner than `copy.deepcopy` would."""
    if isinstance(value, dict):
        return cast(Json, {key: _copied(own) for key, own in value.items()})
    return cast(Json, [*map(_copied, value)]) if isinstance(value, list) else value


class _Opening(NamedTuple):
    """How many tokens, tags and changes to the slots there were where a tag's span began."""

    tokens: int
    tags: int
    fills: int


@dataclass
class _Call:
    """A rule being matched. `out` is `_NO_VALUE` until a tag gives it one."""

    rule: int
    name: str
    first_token: int
    first_fill: int = 0  # among the reader's `fills`
    out: Any = _NO_VALUE
    has_tags: bool = False
    open_tags: list[_Opening] = field(default_factory=list)
    latest: "_Call | None" = None
    end_token: int = 0
    end_fill: int = 0
    callees: list["_Call"] = field(default_factory=list)
    listed: str | None = None  # the list whose entry `out` is the value of
    default: str | None = None  # its words, if they stand in for the value that it might have had


def interpret_match(network: Network, match: Match) -> Meaning:
    """Return the meaning of a match's best trace, with those of its ties that fill slots otherwise.

    Of list entries with the same words, those that are disallowed give way to the others.
    """
    assert match.trace is not None
    found = [interpret(network, trace) for trace in (match.trace, *match.tied_traces)]
    meanings: list[Meaning] = []
    for other in [own for own in found if own.is_allowed] or found[:1]:
        if all(other.slots != known.slots for known in meanings):
            meanings.append(other)
    return meanings[0]._replace(ties=meanings[1:])


def interpret(network: Network, trace: Sequence[Arc | Return], scripts: bool = True) -> Meaning:
    """Follow a trace from the matcher. If a script fails, there is an error and no slot."""
    values, error = _script_values(network, trace) if scripts else ({}, None)
    reader = _Reader(network, trace, values or {})
    root, is_allowed = reader.root, values is not None and not reader.is_bare
    has_slots = is_allowed and not error
    return Meaning(
        root.name,
        reader.tokens,
        reader.tags,
        reader.listed | reader.slots | reader.value_of(root, reader.slots) if has_slots else {},
        network.separator,
        reader.slot_tokens,
        error,
        is_allowed=is_allowed,
        subrules=functools.partial(_subrules, network, trace, reader) if has_slots else list,
        is_intent=reader.is_intent,
    )


def runs_scripts(network: Network, trace: Sequence[Arc | Return]) -> bool:
    """Tell whether a trace passes a tag that is a script."""
    closing = (s for s in trace if isinstance(s, Arc) and s.kind == Kind.CLOSE)
    return not {network.tags[step.label].kind for step in closing}.isdisjoint(_SCRIPT_KINDS)


def _script_values(
    network: Network, trace: Sequence[Arc | Return], of_all_rules: bool = False
) -> tuple[dict[int, Any] | None, str | None]:
    """Return what `script_values` does, and the error if a script fails."""
    if not runs_scripts(network, trace):
        return {}, None
    from fst_asr.grammar.semantics.script import ScriptError, script_values

    try:
        return script_values(network, trace, of_all_rules), None
    except ScriptError as failure:
        return {}, str(failure)


def _subrules(network: Network, trace: Sequence[Arc | Return], reader: "_Reader") -> list[Tree]:
    """Return the trees of the rules that the root called.

    The scripts run again if one of those has a value that only other scripts have seen so far.
    """
    if any(call.has_tags and call.out is _NO_VALUE for call in reader.shown_below(reader.root)):
        values, _ = _script_values(network, trace, of_all_rules=True)
        reader = _Reader(network, trace, values) if values else reader
    return reader.trees_below(reader.root, 1)


class _Reader:
    """Follows a trace, given the values that scripts gave at the places of its returns."""

    def __init__(
        self, network: Network, trace: Sequence[Arc | Return], values: Mapping[int, Any]
    ) -> None:
        self._network = network
        self._word_count = 0
        self._substitutes: list[tuple[int, int, Any]] = []  # first token, end token, value
        self.calls = [_Call(0, "", 0)]
        self.tokens: list[WrittenToken] = []
        self.tags: list[str] = []
        self.slots: dict[str, Any] = {}
        self.slot_tokens: dict[str, list[int]] = {}
        self.is_intent = False
        self.is_bare = False  # it has nothing but slots and the words of a `not_only` tag
        self.used_values: dict[int, Any] = {}
        self.listed: dict[str, Any] = {}  # values of lists that no tag has taken
        self._fills: list[Callable[[dict[str, Any]], object]] = []  # each change to the slots
        for place, step in enumerate(trace):
            if isinstance(step, Return):
                self._end_call(values.get(place, _NO_VALUE))
            else:
                self._take(step)
        self.root = self.calls[0].callees[-1]

    def value_of(self, call: _Call, slots: Mapping[str, Any]) -> dict[str, Any]:
        """Return the slots that a rule's value makes, given those that its tags have filled."""
        out = call.out
        if out is _NO_VALUE and not slots and call.default is not None:
            out = call.default
        # A value that the rule only inherited may already fill a slot of its own.
        is_used = id(out) in self.used_values and (slots or call is self.root)
        if out is _NO_VALUE or (not call.has_tags and (call.listed or is_used)):
            return {}
        return out if isinstance(out, dict) else {call.name.removeprefix(LIST): out}

    def shown_below(self, call: _Call) -> list[_Call]:
        """Return all the calls under one that its tree shows, in the order in which they began."""
        found, waiting = [], self._shown_callees(call)[::-1]
        while waiting:
            found.append(own := waiting.pop())
            waiting += self._shown_callees(own)[::-1]
        return found

    def trees_below(self, call: _Call, depth: int) -> list[Tree]:
        """Return the trees of the rules that one has called."""
        is_deepest, trees = depth == MAX_TREE_DEPTH, []
        for own in self.shown_below(call) if is_deepest else self._shown_callees(call):
            slots: dict[str, Any] = {}
            for fill in self._fills[own.first_fill : own.end_fill]:
                fill(slots)
            listed = {c.listed: c.out for c in own.callees if c.listed in self.listed}
            tokens = self.tokens[own.first_token : own.end_token]
            trees.append(
                {
                    "rule": own.name,
                    "text": joined((token.text for token in tokens), self._network.separator),
                    "slots": listed | slots | self.value_of(own, slots),
                    "children": [] if is_deepest else self.trees_below(own, depth + 1),
                }
            )
        return [tree for tree in trees if tree["text"] or tree["slots"]]

    def _shown_callees(self, call: _Call) -> list[_Call]:
        """Return a rule's calls, unless it is the library's, whose inner rules may change."""
        return [] if call.name in self._network.aliases else call.callees

    def _fill(self, change: Callable[[dict[str, Any]], object]) -> None:
        """Change the sentence's slots, and those of each rule that is open."""
        change(self.slots)
        self._fills.append(change)

    def _take(self, step: Arc) -> None:
        is_free = isinstance(step, FreeArc)
        if (text := token_on(step, self._network)) is not None:
            self.tokens.append(WrittenToken(text, self._word_count, self._word_count, is_free))
        if step.kind == Kind.WORD:
            self._word_count += step.free.word_count if isinstance(step, FreeArc) else 1
            if self._network.words[step.label] != GARBAGE:
                self.tokens[-1] = self.tokens[-1]._replace(end_word=self._word_count)
        elif step.kind == Kind.CALL:
            name = self._network.rules[step.label].name
            self.calls.append(_Call(step.label, name, len(self.tokens), len(self._fills)))
        elif step.kind == Kind.OPEN:
            self.calls[-1].open_tags.append(
                _Opening(len(self.tokens), len(self.tags), len(self._fills))
            )
        elif step.kind == Kind.CLOSE:
            self._tag(self._network.tags[step.label], self.calls[-1].open_tags.pop())

    def _end_call(self, scripted: Any) -> None:
        """SISR's default: without a tag, a rule has its last call's value, or else its text."""
        call = self.calls[-1].latest = self.calls.pop()
        call.end_token, call.end_fill = len(self.tokens), len(self._fills)
        self.calls[-1].callees.append(call)
        if scripted is not _NO_VALUE:
            call.out = scripted
        if not call.has_tags and (latest := call.latest):
            call.out, call.listed, call.default = latest.out, latest.listed, latest.default
        if not call.has_tags and call.default is None and call.rule in self._network.valued_rules:
            last = call
            while last.latest:
                last = last.latest
            call.default = self._text(last.first_token, last.end_token) or None

    def _text(self, first_token: int, end_token: int) -> str:
        return joined(token.text for token in self.tokens[first_token:end_token])

    def _forget(self, opening: _Opening) -> None:
        """Undo all that the rules in a span have meant, and keep only its words."""
        del self.tags[opening.tags :], self._fills[opening.fills :]
        self.slots.clear()
        for fill in self._fills:
            fill(self.slots)
        self.slot_tokens = {n: own for n, own in self.slot_tokens.items() if n in self.slots}
        self._substitutes = [own for own in self._substitutes if own[0] < opening.tokens]
        self.calls[-1].latest, self.calls[-1].callees = None, []

    def _tag(self, tag: Tag, opening: _Opening) -> None:
        call, first_token = self.calls[-1], opening.tokens
        if tag.kind == "quotation":
            self._forget(opening)
        elif tag.kind == "value":
            call.out, call.has_tags = json.loads(tag.text), True
            if call.name.startswith(LIST):
                call.listed = call.name.removeprefix(LIST)
                self.listed[call.listed] = call.out
        elif tag.kind in _SCRIPT_KINDS:
            call.has_tags = True
            self.listed.clear()
        elif tag.kind == "substitute":
            outside = [
                s for s in self._substitutes if s[0] < first_token or s[0] == s[1] == first_token
            ]
            self._substitutes = [*outside, (first_token, len(self.tokens), json.loads(tag.text))]
        elif tag.kind == "not_only":
            in_slots = {place for places in self.slot_tokens.values() for place in places}
            own = (
                t for n, t in enumerate(self.tokens[first_token:], first_token) if n not in in_slots
            )
            self.is_bare = {word_key(token.text) for token in own} <= {"", *json.loads(tag.text)}
        elif tag.kind == "constants":
            self._fill(functools.partial(_add_constants, json.loads(tag.text)))
        elif tag.kind == RANK:
            self.is_intent = True
        else:
            self.tags.append(tag.text)
            if tag.kind == "literal":
                call.out, call.has_tags = tag.text, True
            elif tag.kind == "slot":
                self._fill_slot(tag.text, first_token, call.latest)

    def _fill_slot(self, text: str, first_token: int, latest: _Call | None) -> None:
        name, given = split_slot(text)
        self.slot_tokens.setdefault(name, []).extend(range(first_token, len(self.tokens)))
        if given is not None:
            self._fill(lambda slots: slots.update({name: given}))
            return
        value = self._substituted(first_token)
        if latest and latest.out is not _NO_VALUE and latest.first_token >= first_token:
            self.used_values[id(latest.out)] = latest.out
            if (latest.first_token, latest.end_token) == (first_token, len(self.tokens)):
                value = latest.out
                self.listed.pop(latest.listed or "", None)
        if value != "":
            self._fill(functools.partial(_add_value, name, value))

    def _substituted(self, first_token: int) -> Any:
        """The words from there on, with their substitutes. One that is alone keeps its type."""
        parts: list[Any] = []
        for start, end, value in self._substitutes:
            if start >= first_token:
                parts += [self._text(first_token, start), value]
                first_token = end
        parts = [p for p in (*parts, self._text(first_token, len(self.tokens))) if p != ""]
        return parts[0] if len(parts) == 1 else " ".join(map(str, parts))


def _add_value(name: str, value: Any, slots: dict[str, Any]) -> None:
    """Fill a slot, or add to the words that it has."""
    slots[name] = f"{slots[name]} {value}" if name in slots else value


def _add_constants(constants: dict[str, Any], slots: dict[str, Any]) -> None:
    """Put constants before the slots that words have filled, which prevail."""
    merged = constants | slots
    slots.clear()
    slots.update(merged)
