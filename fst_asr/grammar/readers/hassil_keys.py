"""The keys that hassil's files may have, so that a misspelt one does not lose sentences in silence."""

from collections.abc import Iterator
from typing import Any

from fst_asr.io.structured import unknown_keys

_OF_FILE = "language intents lists expansion_rules skip_words responses settings"
_OF_INTENT = "data"
_OF_BLOCK = (
    "sentences slots requires_context excludes_context response lists expansion_rules"
    " metadata settings required_keywords inferred_domain name_domains"
)
_OF_LIST = "values range wildcard"
_OF_VALUE = "in out context metadata"
_OF_RANGE = "from to step multiplier fractions type digits words words_language"


def unknown_hassil_keys(content: dict[str, Any], file: str) -> list[str]:
    """Return a message for each key that hassil would ignore, as we do."""
    messages = (
        message
        for holder, known in _holders(content)
        for message in unknown_keys(holder, known.split(), file)
    )
    return list(dict.fromkeys(messages))  # an alias repeats its faults


def blocks_of(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the blocks of sentences of all intents."""
    return [block for own in _children(content, "intents") for block in _children(own, "data")]


def _holders(content: dict[str, Any]) -> Iterator[tuple[Any, str]]:
    """Yield each mapping whose keys are hassil's own words, with those words."""
    yield content, _OF_FILE
    intents, blocks = _children(content, "intents"), blocks_of(content)
    yield from ((intent, _OF_INTENT) for intent in intents)
    yield from ((block, _OF_BLOCK) for block in blocks)
    for described in (own for scope in (content, *blocks) for own in _children(scope, "lists")):
        yield described, _OF_LIST
        yield described.get("range"), _OF_RANGE
        yield from ((value, _OF_VALUE) for value in _children(described, "values"))


def _children(holder: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """Return the mappings in a part that is a list or a mapping. The reader refuses other shapes."""
    part = holder.get(key)
    children = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return [child for child in children if isinstance(child, dict)]
