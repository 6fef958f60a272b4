"""The sentences that a Home Assistant's automations and scripts listen for."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from fst_asr.server.home_api import HomeApi
from fst_asr.server.replies import is_template

SCRIPTED_DOMAINS = "automation", "script"
_ASK_QUESTION = "assist_satellite.ask_question"
_ACTION_KEYS = "action", "service"  # the second of each pair is its older name
_DATA_KEYS = "data", "data_template"


def fetch_sentences(api: HomeApi, entity_ids: Collection[str]) -> dict[str, list[str]]:
    """Return the templates of the sentence triggers, and of the answers to `ask_question`.

    Whatever Home Assistant refuses to tell is left out. An automation that is made from a blueprint
    comes with the blueprint filled in.
    """
    (listed,) = api.try_each("conversation/sentences/list", [{}])
    configs = [
        api.try_each(
            f"{domain}/config",
            [{"entity_id": id} for id in entity_ids if id.startswith(f"{domain}.")],
        )
        for domain in SCRIPTED_DOMAINS
    ]
    answers = (own for answer in _answers(configs) for own in _items(answer, "sentences"))
    return {
        "triggers": _sorted_texts(_items(listed, "trigger_sentences")),
        "answers": [own for own in _sorted_texts(answers) if not is_template(own)],
    }


def _answers(config: Any) -> Iterator[Any]:
    """Yield the answers of each `ask_question`, at any depth."""
    waiting = [config]
    while waiting:
        if isinstance(part := waiting.pop(), list):
            waiting += part
        elif isinstance(part, dict) and part.get("enabled") is not False:
            waiting += part.values()
            if any(part.get(key) == _ASK_QUESTION for key in _ACTION_KEYS):
                for key in _DATA_KEYS:
                    yield from _items(part.get(key), "answers")


def _items(mapping: Any, key: str) -> list[Any]:
    """Return the list under a key, where one item may stand for a list, as in Home Assistant."""
    found = mapping.get(key, []) if isinstance(mapping, dict) else []
    return found if isinstance(found, list) else [found]


def _sorted_texts(items: Iterable[Any]) -> list[str]:
    """Return each text once. YAML may have read one as a number, which is a text there too."""
    texts = {str(own).strip() for own in items if type(own) in (str, int, float)}
    return sorted(texts - {""})
