"""Reading the URL and the text messages of a client of Vosk's protocol."""

import base64
import json
import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fst_asr.audio.raw import SUBTYPES
from fst_asr.audio.reading import check_sample_rate
from fst_asr.errors import FstAsrError, expect, shorten
from fst_asr.grammar.lists import Entries, entries_of
from fst_asr.graph.inline import MIXING_PHRASES, TEXT, InlineGrammar
from fst_asr.io.structured import parse_json

MAX_GRAMMAR_CHARACTERS = 1 << 18
MAX_LIST_ENTRIES = 10_000  # in all the lists of a call
MAX_ALTERNATIVES = 20
_MAX_VALUES = 100_000
INLINE = "inline"  # the name of a grammar that is sent without one
_TIMERS = "no_input", "pauses", "terminator", "inter_key"
_OF_A_TURN = "active", "grammar", "lists", "prompt", *_TIMERS
_OF_THE_URL = "grammar", "rate", "sample_rate", "encoding", "text", "events", "token", *_TIMERS


@dataclass(frozen=True)
class Config:
    """Settings for the rest of a call, from its URL or from `config`. None changes nothing."""

    sample_rate: int | None = None
    encoding: str | None = None
    names: tuple[str, ...] | None = None
    phrase_list: tuple[InlineGrammar, ...] | None = None  # one, or none for an empty list
    words: bool | None = None
    max_alternatives: int | None = None
    events: bool | None = None
    text_is_meaning: bool | None = None
    timers: Mapping[str, Any] = field(default_factory=dict)


class Turn(NamedTuple):
    """What holds until the next turn, and lists that hold from now on."""

    names: tuple[str, ...]
    inline: tuple[tuple[str, InlineGrammar], ...]
    lists: dict[str, Entries]
    prompt: bytes
    timers: Mapping[str, Any]


class Key(NamedTuple):
    """A key that the exchange has reported."""

    key: str


class StopPrompt(NamedTuple):
    """The prompt plays no longer."""


class End(NamedTuple):
    """The audio ends here: for good with `eof`, and for now with `reset`."""

    closes: bool


Message = Config | Turn | Key | StopPrompt | End


class TurnError(FstAsrError):
    """A turn cannot be taken. The call goes on as it was."""


def parse_url(path: str, query: Iterable[tuple[str, str]]) -> Config:
    """Read a URL such as `/menu,agent?rate=8000`, which is all that Asterisk's module can say."""
    names, given = [name for name in path.strip("/").split(",") if name], dict[str, Any]()
    for name, value in query:
        if name not in _OF_THE_URL:
            raise FstAsrError(
                f"the URL has {shorten(name)}, which is none of {', '.join(_OF_THE_URL)}"
            )
        if name == "grammar":
            names.append(value)
        given[name] = value.split(",") if name == "pauses" and "," in value else value
    if given.get("text", "words") not in ("words", "meaning"):
        raise FstAsrError("text must be words or meaning")
    return Config(
        _rate(given.get("rate", given.get("sample_rate"))),
        _encoding(given.get("encoding")),
        tuple(names),
        events=given.get("events", "0").lower() not in ("0", "false"),
        text_is_meaning=given.get("text") == "meaning",
        timers=_timers(given),
    )


def parse_message(text: str) -> Message:
    """Read a text message, or raise `FstAsrError`."""
    if sum(map(text.count, "[{,")) > _MAX_VALUES:  # whose parsing would hold the GIL for long
        raise FstAsrError(f"a message has over {_MAX_VALUES:,} brackets and commas")
    match parse_json(text, "the message"):
        case {"config": given}:
            return _config(expect("config", given, dict, "an object"))
        case {"turn": given}:
            try:
                return _turn(expect("turn", given, dict, "an object"))
            except FstAsrError as error:
                raise TurnError(str(error)) from None
        case {"key": key}:
            return Key(expect("key", key, str, "a string"))
        case {"stop_prompt": _}:
            return StopPrompt()
        case {"eof": _}:
            return End(closes=True)
        case {"reset": _}:
            return End(closes=False)
    raise FstAsrError("a text message must have config, eof, reset, turn, key or stop_prompt")


def _config(given: dict[str, Any]) -> Config:
    """Read Vosk's `config`. As there, what is unknown is ignored."""
    phrases, model, count = (given.get(own) for own in ("phrase_list", "model", "max_alternatives"))
    if phrases is not None:
        text = json.dumps(
            expect("phrase_list", phrases, list, "a list of strings"), ensure_ascii=False
        )
        phrases = (_inline(MIXING_PHRASES, text),) if phrases else ()
    return Config(
        _rate(given.get("sample_rate")),
        _encoding(given.get("encoding")),
        None if model is None else (expect("model", model, str, "a grammar's name"),),
        phrases,
        bool(given["words"]) if "words" in given else None,
        None
        if count is None
        else int(min(max(_number("max_alternatives", count), 0), MAX_ALTERNATIVES)),
        bool(given["events"]) if "events" in given else None,
    )


def _turn(given: dict[str, Any]) -> Turn:
    if unknown := given.keys() - {*_OF_A_TURN}:
        raise FstAsrError(f"a turn has no {shorten(min(unknown))}; it has {', '.join(_OF_A_TURN)}")
    active, grammars = given.get("active", []), given.get("grammar", {})
    active = (
        [active] if isinstance(active, str) else expect("active", active, list, "a list of names")
    )
    grammars = {INLINE: grammars} if isinstance(grammars, str) else grammars
    inline = tuple(
        (name or INLINE, _inline(TEXT, expect("a grammar", text, str, "its text")))
        for name, text in expect("grammar", grammars, dict, "a text, or texts by name").items()
    )
    if "active" in given and not (active or inline):
        raise FstAsrError("a turn needs at least one grammar; to hear nothing, send no audio")
    lists = expect("lists", given.get("lists", {}), dict, "an object of lists by name")
    check_entry_count(
        expect("a list", own, list | dict, "a list or an object") for own in lists.values()
    )
    try:
        prompt = base64.b64decode(
            expect("prompt", given.get("prompt", ""), str, "a string"), validate=True
        )
    except ValueError:
        raise FstAsrError("prompt must be raw audio in Base64") from None
    return Turn(
        tuple(expect("active", name, str, "a list of names") for name in active),
        inline,
        {name: entries_of(name, own) for name, own in lists.items()},
        prompt,
        _timers(given),
    )


def check_entry_count(lists: Iterable[Sized]) -> None:
    """Refuse lists that are too long together. An empty one counts as an entry."""
    if sum(max(len(own), 1) for own in lists) > MAX_LIST_ENTRIES:
        raise FstAsrError(f"a call's lists may have {MAX_LIST_ENTRIES:,} entries in all")


def _inline(kind: str, content: str) -> InlineGrammar:
    if len(content) > MAX_GRAMMAR_CHARACTERS:
        raise FstAsrError(f"a grammar is over the limit of {MAX_GRAMMAR_CHARACTERS:,} characters")
    return InlineGrammar(kind, content)


def _timers(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the timers that are given, as arguments of a stream, which checks their ranges."""
    timers = {name: given[name] for name in _TIMERS if given.get(name) is not None}
    for name, value in timers.items():
        if name == "terminator":
            expect(name, value, str, "a string")
        elif name == "pauses" and isinstance(value, list):
            timers[name] = [_number(name, own) for own in value]
        else:
            timers[name] = _number(name, value)
    return timers


def _rate(given: Any) -> int | None:
    if given is None:
        return None
    check_sample_rate(rate := round(_number("sample_rate", given)))
    return rate


def _encoding(given: Any) -> str | None:
    if given not in (None, *SUBTYPES):
        raise FstAsrError(f"encoding must be one of {', '.join(SUBTYPES)}")
    return given and str(given)


def _number(name: str, given: Any) -> float:
    """Return a finite number, which may be written as a string."""
    try:
        if math.isfinite(number := float(given)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise FstAsrError(f"{name} must be a number")
