"""The values that W3C SISR scripts give to the rules of one sentence."""

import functools
import json
import re
from collections.abc import Sequence
from typing import Any

from fst_asr.errors import shorten
from fst_asr.grammar.matching import Return, token_on
from fst_asr.grammar.network import Arc, Kind, Network, Tag
from fst_asr.grammar.semantics.assignments import translated
from fst_asr.grammar.semantics.sandbox import ScriptError, run_steps
from fst_asr.lexicon.endings import joined

MAX_VALUE_CHARACTERS = 10_000
_MAX_DEPTH = 50
# Microsoft's way to a rule's words and confidence.
_ATTRIBUTE = re.compile(
    r"(?<![\w$.])(\$[\w$]*|out|rules\.\w+(?:\(\))?)\._attributes\.(text|confidence)\b"
)


def script_values(
    network: Network, trace: Sequence[Arc | Return], of_all_rules: bool = False
) -> dict[int, Any] | None:
    """Run a sentence's scripts, and return the values that slots can see by the place of their `Return`.

    Returns None if a rule ends with a true `SWI_disallow`; the scripts after that are not run.
    `of_all_rules` asks also for the values that only other scripts see.
    """
    steps: list[list[Any]] = []
    tags: dict[int, Tag] = {}  # by step
    headers, words, wanted = {-1: 0}, list[str](), list[int]()
    has_slots = of_all_rules or any(tag.kind == "slot" for tag in network.tags)
    calls: list[tuple[list[Any], int, list[str]]] = []  # each one's step, first word, kinds of tag
    for place, step in enumerate(trace):
        if isinstance(step, Return):
            _, first, kinds = calls.pop()
            is_hidden = bool(calls and calls[-1][2]) and not has_slots
            is_wanted = not is_hidden and bool({"script", "nuance"} & set(kinds))
            steps.append(["return", joined(words[first:]), is_wanted])
            wanted += [place] * is_wanted
            continue
        if (token := token_on(step, network)) is not None:
            words.append(token)
        if step.kind == Kind.CALL:
            steps.append(
                ["call", network.names_of(step.label), network.callees(step.label), 0, False]
            )
            calls.append((steps[-1], len(words), []))
        elif step.kind == Kind.CLOSE and (code := _code(tag := network.tags[step.label])):
            call, first, kinds = calls[-1]
            if headers.setdefault(tag.header, count := len(headers)) == count:
                tags[len(steps)] = network.tags[tag.header]
                steps.append(["header", network.tags[tag.header].text])
            call[3:] = headers[tag.header], tag.kind == "nuance"
            kinds.append(tag.kind)
            tags[len(steps)] = tag
            steps.append(["tag", code, joined(words[first:])])
    try:
        written = run_steps(steps)
    except ScriptError as error:
        last = max((n for n in tags if n <= (error.step or 0)), default=min(tags))
        raise ScriptError(f"the script {shorten(tags[last].text, 60)} failed: {error}") from None
    try:
        values = json.loads(written.encode(errors="replace"))
        if values is None:
            return None
        found = {place: own[0] for place, own in zip(wanted, values, strict=True) if own}
        if all(map(_is_small, found.values())):
            return found
    except (ValueError, TypeError, LookupError, RecursionError):
        pass
    limits = f"{MAX_VALUE_CHARACTERS} characters or {_MAX_DEPTH} levels"
    raise ScriptError(f"a script's value has grown past {limits}")


@functools.lru_cache(maxsize=4096)
def _code(tag: Tag) -> str | None:
    if tag.kind in ("literal", "value"):
        return f"out = {tag.text if tag.kind == 'value' else json.dumps(tag.text)}"
    if tag.kind not in ("script", "nuance"):
        return None
    text = _ATTRIBUTE.sub(_as_meta, tag.text)
    return (tag.kind == "script" and translated(text)) or f"{text};"


def _as_meta(found: re.Match[str]) -> str:
    names = {"$": "current()", "out": "current()", "$$": "latest()"}
    owner = names.get(found[1]) or found[1].removeprefix("rules.").removeprefix("$")
    return f"meta.{owner}.{'text' if found[2] == 'text' else 'score'}"


def _is_small(value: Any) -> bool:
    level = [value]
    for _ in range(_MAX_DEPTH + 1):
        holders = (
            own.values() if isinstance(own, dict) else own
            for own in level
            if isinstance(own, dict | list)
        )
        level = [inner for holder in holders for inner in holder]
    written = json.dumps(value, ensure_ascii=False).encode()  # which refuses half a character
    return not level and len(written.decode()) <= MAX_VALUE_CHARACTERS
