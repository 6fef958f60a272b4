"""What the agent answers. Home Assistant renders the text of an intent as a Jinja template."""

import functools
import re
from collections.abc import Mapping
from typing import Any

from fst_asr.errors import FstAsrError, import_extra
from fst_asr.grammar.home_assistant import sentences_code
from fst_asr.grammar.readers.hassil import REPLY
from fst_asr.grammar.semantics.meaning import Meaning

NOT_UNDERSTOOD = "Sorry, I couldn't understand that"
_SLOT = re.compile(r"\{\{\s*slots\.(\w+)\s*\}\}")
_JINJA = re.compile(r"\{[{%#]")


def is_template(text: str) -> bool:
    """Tell whether Home Assistant would render a text."""
    return bool(_JINJA.search(text))


def reply_to(meaning: Meaning, slots: Mapping[str, Any], is_home_assistant: bool) -> str:
    """Return the slot `reply`, or else the tag, or else an empty text.

    A reply that needs no more than `{{ slots.x }}` is filled in, so that any client can say it.
    Any other is left for Home Assistant to render. What was said never becomes a part of a template.
    """
    prefix = f"{REPLY}="
    tagged = next((tag.removeprefix(prefix) for tag in meaning.tags if tag.startswith(prefix)), "")
    reply = str(meaning.slots.get(REPLY, tagged))
    # A script may have put free text into the slot.
    may_be_said = REPLY in meaning.slots and any(
        token.is_free and "{" in token.text for token in meaning.tokens
    )
    if not may_be_said:
        # Home Assistant's handler of the intent may have slots of its own to add.
        lacks_slots = is_home_assistant and not slots.keys() >= set(_SLOT.findall(reply))
        if lacks_slots or is_template(_SLOT.sub("", reply)):
            return _numbers_as_texts(meaning, reply) + reply
    if REPLY not in meaning.slots:
        reply = " ".join(reply.split())
    filled = _SLOT.sub(lambda own: str(slots.get(own[1], "")), reply)
    return filled.replace("{", "{{ '{' }}") if is_template(filled) else filled


def _numbers_as_texts(meaning: Meaning, template: str) -> str:
    """Return a statement that turns the spoken numbers which one of hassil's templates uses to texts.

    Those are written for Home Assistant's own agent, which gives them texts. With a number, they
    would say "1 hours".
    """
    used = sorted(set(re.findall(r"\bslots\.([^\W\d]\w*)", template)) & meaning.slot_tokens.keys())
    numbers = [name for name in used if type(meaning.slots.get(name)) in (int, float)]
    if not numbers or REPLY in meaning.slots:
        return ""
    texts = ", ".join(f"{name}=slots.{name} | string" for name in numbers)
    return f"{{% set slots = dict(slots, {texts}) %}}"


@functools.cache
def not_understood(language: str) -> str:
    """Return what Home Assistant says when no intent matches, in English if it has no other."""
    try:
        package = import_extra("home_assistant_intents", "home-assistant")
    except FstAsrError:
        return NOT_UNDERSTOOD
    code = sentences_code(language, package.get_languages())
    responses = (package.get_intents(code) or {}).get("responses", {}) if code else {}
    return responses.get("errors", {}).get("no_intent") or NOT_UNDERSTOOD
