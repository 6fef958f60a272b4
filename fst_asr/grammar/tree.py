"""The tree that every grammar format is read into."""

from __future__ import annotations

import math
import re
from collections import abc
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fst_asr.errors import FstAsrError, Position

MAX_NESTING = 100
MAX_REPEAT = 1000
LIST = "list:"  # before the name of a list, where a rule's name may stand
LM = "lm:"  # and before that of a language model
DICTATION = "dictation"  # the name of the language model of <builtin:dictation>
PHRASES = "phrase"  # the one rule of a list or a table of phrases
_DICTATION = re.compile(rf"builtin[:.](grammar/|voice/)?{DICTATION}", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Token:
    """A word as it is written."""

    text: str
    where: Position


@dataclass(eq=False, slots=True)
class Reference:
    """A use of a rule. No name means the other file's root. The linker sets the target."""

    name: str | None
    where: Position
    file: Path | None = None
    media_type: str | None = None
    target: Rule | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Sequence:
    items: tuple[Expansion, ...]


@dataclass(frozen=True, slots=True)
class Choice:
    """Alternatives, each as likely as its share of the weights."""

    items: tuple[Expansion, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Repeat:
    """Beyond `least` times, each further one has `probability`. No `most` means no end."""

    item: Expansion
    least: int
    most: int | None
    probability: float = 0.5


@dataclass(frozen=True, slots=True)
class Tagged:
    item: Expansion
    text: str
    where: Position
    kind: str | None = None  # how the tag is read, if its text and the tag format do not say


@dataclass(frozen=True, slots=True)
class Listed:
    """The entries of a list, which are given apart from the grammar."""

    name: str


@dataclass(frozen=True, slots=True)
class Garbage:
    """Any speech, or none."""


@dataclass(frozen=True, slots=True)
class Dictated:
    """Free text: one word or more of a language model.

    A wildcard is garbage instead where the model's language has no dictation.
    """

    name: str = DICTATION
    is_wildcard: bool = False


class Edge(NamedTuple):
    source: int
    target: int
    item: Expansion
    cost: float


@dataclass(frozen=True, slots=True)
class Automaton:
    """Numbered states joined by expansions. Costs are negative natural logs, never negative."""

    start: int
    finals: dict[int, float]
    edges: tuple[Edge, ...]


Expansion = (
    Token
    | Reference
    | Sequence
    | Choice
    | Repeat
    | Tagged
    | Garbage
    | Listed
    | Dictated
    | Automaton
)

NULL = Sequence(())
VOID = Choice((), ())
SPECIAL_RULES: dict[str, Expansion] = {"NULL": NULL, "VOID": VOID, "GARBAGE": Garbage()}


@dataclass(eq=False)
class Rule:
    name: str
    body: Expansion
    public: bool
    where: Position
    tag_format: str | None = None
    header: str = ""  # the scripts at the head of its file
    aliases: tuple[str, ...] = ()

    @property
    def script_names(self) -> tuple[str, ...]:
        return self.name.removeprefix(LIST).removeprefix(LM), self.name, *self.aliases


class Import(NamedTuple):
    """JSGF's `import <grammar.rule>`, where the rule may be `*`."""

    grammar: str
    rule: str
    where: Position


@dataclass
class Document:
    """One file."""

    file: str
    format: str
    rules: dict[str, Rule] = field(default_factory=dict)
    root: str | None = None
    name: str = ""
    imports: list[Import] = field(default_factory=list)
    dtmf: bool = False
    allows_recursion: bool = True
    warnings: list[str] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)  # harmless faults, which --strict refuses
    pronunciations: dict[str, str] = field(default_factory=dict)  # by file, as dictionaries
    other_files: list[Path] = field(default_factory=list)
    embedded: list[Document] = field(
        default_factory=list
    )  # grammars inside it, with their own rules

    def slip(self, message: str, where: Position) -> None:
        self.slips.append(f"{where}: {message}")

    def add(self, rule: Rule) -> None:
        if rule.name in SPECIAL_RULES:
            raise FstAsrError(f"{rule.name} is a special rule; choose another name", rule.where)
        if earlier := self.rules.get(rule.name):
            message = f"<{rule.name}> is already defined on line {earlier.where.line}"
            raise FstAsrError(message, rule.where)
        if any(depth > MAX_NESTING for _, depth in walk(rule.body)):
            raise nested_too_deeply(rule.where)
        self.rules[rule.name] = rule


@dataclass
class LinkedGrammar:
    """Linked documents, the user's own first, and the rules that can be spoken."""

    documents: list[Document]
    active: list[Rule]
    lists: list[str]  # the names of those that it refers to

    @property
    def files(self) -> list[Path]:
        own = (Path(d.file) for d in self.documents if not d.file.startswith("builtin:"))
        return [*own, *(file for document in self.documents for file in document.other_files)]


def single_rule(file: str, format: str, name: str, body: Expansion) -> Document:
    """The document of a format that has no rules."""
    return Document(file, format, {name: Rule(name, body, True, Position(file, 1))}, root=name)


def nested_too_deeply(where: Position) -> FstAsrError:
    return FstAsrError(f"nested more than {MAX_NESTING} deep; move parts into rules", where)


def walk(root: Expansion) -> abc.Iterator[tuple[Expansion, int]]:
    """Every node with its depth, in the order of the text."""
    stack = [(root, 0)]
    while stack:
        node, depth = stack.pop()
        yield node, depth
        if isinstance(node, Sequence | Choice):
            stack += [(item, depth + 1) for item in reversed(node.items)]
        elif isinstance(node, Repeat | Tagged):
            stack.append((node.item, depth + 1))
        elif isinstance(node, Automaton):
            stack += [(edge.item, depth + 1) for edge in reversed(node.edges)]


def references(rule: Rule) -> list[Reference]:
    return [node for node, _ in walk(rule.body) if isinstance(node, Reference)]


def sequence(items: abc.Sequence[Expansion]) -> Expansion:
    return items[0] if len(items) == 1 else Sequence(tuple(items))


def choice(weighted: abc.Sequence[tuple[Expansion, float]]) -> Expansion:
    if len(weighted) == 1 and weighted[0][1] > 0:
        return weighted[0][0]
    return Choice(tuple(item for item, _ in weighted), tuple(weight for _, weight in weighted))


def names_part(name: str) -> bool:
    """Tell whether a reference is to a list or to free text, which any grammar may call."""
    return name.lower().startswith(LIST) or names_free_text(name)


def names_free_text(name: str) -> bool:
    """Tell whether a reference is to a language model, as <lm:NAME> and <builtin:dictation> are."""
    return name.lower().startswith(LM) or is_dictation(name)


def is_dictation(name: str) -> bool:
    """Tell whether a reference is to <builtin:dictation>, in any of the ways to write that."""
    return bool(_DICTATION.fullmatch(name))


def special(word: str, where: Position, may_call: bool = True) -> Expansion | None:
    """Return what `<GARBAGE>` or a reference to free text stands for, or None for any other word."""
    name = word[1:-1] if word[:1] + word[-1:] == "<>" else ""
    if name.upper() == "GARBAGE":
        return Garbage()
    return Reference(name, where) if may_call and names_free_text(name) else None


def words(text: str, where: Position, may_call: bool = True) -> Expansion:
    """Return plain text, in which only the words that `special` knows have a meaning."""
    if "<" not in text:  # as nearly always
        return sequence([Token(word, where) for word in text.split()])
    return sequence([special(word, where, may_call) or Token(word, where) for word in text.split()])


def number(text: str, what: str, where: Position, most: float = 1e300) -> float:
    """A weight or a probability."""
    try:
        value = float(text.strip().rstrip("fF"))
    except ValueError:
        value = math.nan
    if not 0 <= value <= most:
        bounds = "from 0 to 1" if most == 1 else "of 0 or more"
        raise FstAsrError(f"a {what} must be a number {bounds}, not {text[:20]!r}", where)
    return value


def without_gains(edges: abc.Sequence[Edge]) -> tuple[Edge, ...]:
    """Where a state has a weight above 1, all its weights are scaled down alike."""
    least: dict[int, float] = {}
    for edge in edges:
        least[edge.source] = min(least.get(edge.source, 0.0), edge.cost)
    return tuple(edge._replace(cost=edge.cost - least[edge.source]) for edge in edges)
