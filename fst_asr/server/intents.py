"""A text as an intent that Home Assistant can act on."""

from collections.abc import Mapping
from typing import Any

from wyoming import intent

from fst_asr.errors import log
from fst_asr.grammar.home_assistant import ANSWER_RULE, TRIGGER_RULE
from fst_asr.grammar.network import Network
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.readers.hassil import FROM_CONTEXT, REPLY
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.server.home_names import Area
from fst_asr.server.replies import not_understood, reply_to

# These rules are no intents: Home Assistant's pipeline takes their sentences before any agent.
_NO_INTENTS = TRIGGER_RULE, ANSWER_RULE
_SATELLITE_KEYS = "satellite_id", "device_id"  # of a context, in the order in which they count
_HOME_ASSISTANTS_KEY = "conversation_id"  # which it puts into every context


def intent_of(
    network: Network,
    text: str,
    context: Mapping[str, Any] | None,
    satellite_areas: Mapping[str, str],
    language: str,
) -> intent.Intent | intent.NotRecognized:
    """Return the intent that is named by a text's rule, with its slots and the reply.

    A sentence that means "here" takes `area` from the context, or else the area of the satellite
    that the context names.
    """
    echoed = dict(context or {})
    refusal = intent.NotRecognized(not_understood(language), echoed or None)
    if (found := _command(network, text)) is None:
        return refusal
    area = _satellite_area(echoed, satellite_areas)
    known = echoed | {"area": echoed.get("area") or area}
    needed = [tag.removeprefix(FROM_CONTEXT) for tag in found.tags if tag.startswith(FROM_CONTEXT)]
    slots = {name: value for name, value in found.slots.items() if name != REPLY}
    slots |= {name: known[name] for name in needed if name not in slots and known.get(name)}
    # Without its area, "turn on the lights" would turn on all of them.
    if any(name not in slots for name in needed):
        return refusal
    reply = reply_to(found, slots, _HOME_ASSISTANTS_KEY in echoed)
    if isinstance(area, Area):  # of two entities with one name, the one in this room is meant
        slots.setdefault("preferred_area_id", area.id)
    entities = [intent.Entity(*slot) for slot in slots.items()]
    return intent.Intent(found.rule or "", entities, reply or None, echoed or None)


def _command(network: Network, text: str) -> Meaning | None:
    """Return a text's meaning, if it has just one and that is to be acted on."""
    found = parse_sentence(network, text)
    if not isinstance(found, Meaning) or found.ties or found.rule in _NO_INTENTS:
        return None
    if found.error:
        log.error("%s", found.error)
    return found if found.is_allowed and not found.error else None


def _satellite_area(context: Mapping[str, Any], satellite_areas: Mapping[str, str]) -> str | None:
    """Return the area of the satellite's entity, or else that of its device."""
    ids = (context.get(key) for key in _SATELLITE_KEYS)
    return next(filter(None, (satellite_areas.get(id) for id in ids if isinstance(id, str))), None)
