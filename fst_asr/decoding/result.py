"""What recognition returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["ok", "rejected", "no_speech", "incomplete", "error"]
Reason = Literal[
    "silence",
    "noise",
    "other_speech",
    "doubtful_word",
    "extra_speech",
    "ambiguous",
    "disallowed",
    "cut_off",
    "in_progress",
    "mismatch",
    "unreadable",
    "script_failed",
]
Caution = Literal["clipped", "quiet", "several_utterances", "untranscribed_speech"]


@dataclass(frozen=True)
class Word:
    """A word as the grammar writes it. Times are in seconds from the start of the audio."""

    word: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Alternative:
    """Another meaning, with its best sentence and the probability that it is the right one.

    `score` is the natural log of its likelihood over the result's.
    """

    text: str
    slots: dict[str, Any]
    score: float
    rule: str | None = None
    tags: list[str] = field(default_factory=list)
    confidence: float = 0.0
    grammar: str | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """One utterance. Only the status `ok` claims a sentence; the others may carry a guess."""

    id: str = ""
    status: Status
    text: str = ""
    confidence: float = 0.0
    rule: str | None = None
    tags: list[str] = field(default_factory=list)
    slots: dict[str, Any] = field(default_factory=dict)
    words: list[Word] = field(default_factory=list)
    alternatives: list[Alternative] = field(default_factory=list)
    slot_confidences: dict[str, float] = field(default_factory=dict)
    reason: Reason | None = None  # why it is not `ok`
    warnings: list[Caution] = field(default_factory=list)
    error: str | None = None
    grammar: str | None = None  # its name, where a recognizer has its grammars by name
    # The parse tree. Each node is a rule that matched: its `rule`, `text`, `slots` and `children`.
    tree: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Parse(Result):
    """A text under a grammar: the part that fits, the rest, and the words that could come next."""

    matched: str = ""
    rest: str = ""
    expected: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Phone:
    """A phone or a pause, with its times in seconds."""

    phone: str
    start: float
    end: float


@dataclass(frozen=True)
class State:
    """An HMM state of a phone, with its output distribution and its times in seconds."""

    phone: str
    state: int
    pdf: int
    start: float
    end: float


@dataclass(frozen=True, kw_only=True)
class Alignment(Result):
    """A transcript with its times. Phones and states cover the whole utterance, pauses included."""

    phones: list[Phone] = field(default_factory=list)
    states: list[State] = field(default_factory=list)


@dataclass(frozen=True)
class Hit:
    """A phrase that was said. Times are in seconds from the start of the audio."""

    id: str
    phrase: str
    start: float
    end: float
    confidence: float
