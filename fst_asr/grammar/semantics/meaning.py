"""What a sentence means: its rule, its words as written, its tags and its slots."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from fst_asr.grammar.matching import Match, Return
from fst_asr.grammar.network import NO_TOKEN, Arc, Kind, Network, Tag
from fst_asr.grammar.semantics.tags import split_slot
from fst_asr.grammar.tree import LIST
from fst_asr.lexicon.endings import joined
from fst_asr.lexicon.spoken import GARBAGE

_NO_VALUE: Any = object()  # since None is a value, a script's null


class WrittenToken(NamedTuple):
    """A token, and the range of spoken words that it was said as. Punctuation has none."""

    text: str
    first_word: int
    end_word: int


class Meaning(NamedTuple):
    rule: str | None
    tokens: list[WrittenToken]
    tags: list[str]
    slots: dict[str, Any]
    separator: str = " "
    slot_tokens: Mapping[str, Sequence[int]] = MappingProxyType({})  # where a tag says which
    error: str | None = None  # of a script
    ties: Sequence["Meaning"] = ()  # what the same words mean through other entries of a list
    is_allowed: bool = True  # False if a script has set `SWI_disallow`; then there are no slots

    @property
    def gist(self) -> object:
        """Equal for sentences that an application takes for the same."""
        if self.tags or self.slots:
            return self.rule, sorted(self.tags), self.slots
        return [word for word in self.text.casefold().split() if word not in ("the", "please")]

    @property
    def text(self) -> str:
        return joined((token.text for token in self.tokens), self.separator)

    def to_dict(self) -> dict[str, Any]:
        return {"text": self.text, "rule": self.rule, "tags": self.tags, "slots": self.slots}


@dataclass
class _Call:
    """A rule being matched. `out` is `_NO_VALUE` until a tag gives it one."""

    rule: int
    name: str
    first_token: int
    out: Any = _NO_VALUE
    has_tags: bool = False
    open_tags: list[int] = field(default_factory=list)
    latest: "_Call | None" = None
    end_token: int = 0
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
    values: dict[int, Any] | None = {}
    error = None
    kinds = {
        network.tags[s.label].kind for s in trace if isinstance(s, Arc) and s.kind == Kind.CLOSE
    }
    if scripts and kinds & {"script", "nuance"}:
        from fst_asr.grammar.semantics.script import ScriptError, script_values

        try:
            values = script_values(network, trace)
        except ScriptError as failure:
            error = str(failure)
    reader = _Reader(network)
    for place, step in enumerate(trace):
        if isinstance(step, Return):
            reader.end_call((values or {}).get(place, _NO_VALUE))
        else:
            reader.take(step)
    root = reader.calls[0].latest
    assert root is not None
    out = root.out
    if out is _NO_VALUE and not reader.slots and root.default is not None:
        out = root.default
    value = {} if out is _NO_VALUE else out if isinstance(out, dict) else {root.name: out}
    # A value that the root only inherited may already fill a slot of its own.
    if not root.has_tags and (root.listed or id(out) in reader.used_values):
        value = {}
    is_allowed = values is not None
    slots = reader.listed | reader.slots | value if is_allowed and not error else {}
    return Meaning(
        root.name,
        reader.tokens,
        reader.tags,
        slots,
        network.separator,
        reader.slot_tokens,
        error,
        is_allowed=is_allowed,
    )


class _Reader:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._word_count = 0
        self._substitutes: list[tuple[int, int, Any]] = []  # first token, end token, value
        self.calls = [_Call(0, "", 0)]
        self.tokens: list[WrittenToken] = []
        self.tags: list[str] = []
        self.slots: dict[str, Any] = {}
        self.slot_tokens: dict[str, list[int]] = {}
        self.used_values: dict[int, Any] = {}
        self.listed: dict[str, Any] = {}  # values of lists that no tag has taken

    def take(self, step: Arc) -> None:
        if step.token != NO_TOKEN:
            text = self._network.tokens[step.token]
            self.tokens.append(WrittenToken(text, self._word_count, self._word_count))
        if step.kind == Kind.WORD:
            self._word_count += 1
            if self._network.words[step.label] != GARBAGE:
                self.tokens[-1] = self.tokens[-1]._replace(end_word=self._word_count)
        elif step.kind == Kind.CALL:
            name = self._network.rules[step.label].name
            self.calls.append(_Call(step.label, name, len(self.tokens)))
        elif step.kind == Kind.OPEN:
            self.calls[-1].open_tags.append(len(self.tokens))
        elif step.kind == Kind.CLOSE:
            self._tag(self._network.tags[step.label], self.calls[-1].open_tags.pop())

    def end_call(self, scripted: Any) -> None:
        """SISR's default: without a tag, a rule has its last call's value, or else its text."""
        call = self.calls[-1].latest = self.calls.pop()
        call.end_token = len(self.tokens)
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

    def _tag(self, tag: Tag, first_token: int) -> None:
        call = self.calls[-1]
        if tag.kind == "value":
            call.out, call.has_tags = json.loads(tag.text), True
            if call.name.startswith(LIST):
                call.listed = call.name.removeprefix(LIST)
                self.listed[call.listed] = call.out
        elif tag.kind in ("script", "nuance"):
            call.has_tags = True
            self.listed.clear()
        elif tag.kind == "substitute":
            outside = [
                s for s in self._substitutes if s[0] < first_token or s[0] == s[1] == first_token
            ]
            self._substitutes = [*outside, (first_token, len(self.tokens), json.loads(tag.text))]
        elif tag.kind == "constants":
            self.slots = json.loads(tag.text) | self.slots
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
            self.slots[name] = given
            return
        value = self._substituted(first_token)
        if latest and latest.out is not _NO_VALUE and latest.first_token >= first_token:
            self.used_values[id(latest.out)] = latest.out
            if (latest.first_token, latest.end_token) == (first_token, len(self.tokens)):
                value = latest.out
                self.listed.pop(latest.listed or "", None)
        if value != "":
            self.slots[name] = f"{self.slots[name]} {value}" if name in self.slots else value

    def _substituted(self, first_token: int) -> Any:
        """The words from there on, with their substitutes. One that is alone keeps its type."""
        parts: list[Any] = []
        for start, end, value in self._substitutes:
            if start >= first_token:
                parts += [self._text(first_token, start), value]
                first_token = end
        parts = [p for p in (*parts, self._text(first_token, len(self.tokens))) if p != ""]
        return parts[0] if len(parts) == 1 else " ".join(map(str, parts))
