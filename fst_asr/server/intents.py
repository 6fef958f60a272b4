"""A text as an intent that Home Assistant can act on."""

import re
from collections.abc import Mapping
from typing import Any

from wyoming import intent

from fst_asr.errors import log
from fst_asr.grammar.network import Network
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.readers.hassil import FROM_CONTEXT, REPLY
from fst_asr.grammar.semantics.meaning import Meaning

_SLOT = re.compile(r"\{\{\s*slots\.(\w+)\s*\}\}")


def intent_of(
    network: Network,
    text: str,
    context: Mapping[str, Any] | None,
    satellite_areas: Mapping[str, str],
    language: str,
) -> intent.Intent | intent.NotRecognized:
    """The rule is the intent. A slot or tag `reply` is the text to answer with."""
    found, echoed = parse_sentence(network, text), dict(context or {})
    if not isinstance(found, Meaning) or found.ties:
        return intent.NotRecognized(context=echoed or None)
    if found.error:
        log.error("%s", found.error)
    slots = dict(found.slots)
    needed = [tag.removeprefix(FROM_CONTEXT) for tag in found.tags if tag.startswith(FROM_CONTEXT)]
    slots |= {name: context[name] for name in needed if context and context.get(name)}
    # Without its area, "turn on the lights" would turn on all of them.
    if found.error or any(name not in slots for name in needed):
        return intent.NotRecognized(context=echoed or None)
    tagged = (tag.removeprefix(f"{REPLY}=") for tag in found.tags if tag.startswith(f"{REPLY}="))
    reply = _SLOT.sub(
        lambda own: str(slots.get(own[1], "")), str(slots.pop(REPLY, next(tagged, "")))
    )
    entities = [intent.Entity(*slot) for slot in slots.items()]
    return intent.Intent(found.rule or "", entities, reply or None, echoed or None)
