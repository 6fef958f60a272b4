"""A home: the names that Home Assistant's sentences speak of, and the sentences of its automations.

The names are lists, one for each domain, so the sentences need not be compiled again for a new name.
"""

import collections
import dataclasses
import json
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fst_asr.errors import FstAsrError
from fst_asr.grammar.lists import Entries, ListEntry
from fst_asr.grammar.tree import LIST
from fst_asr.io.structured import parse_structured, part_of, position_of, text_of, unknown_keys
from fst_asr.io.textfile import read_text
from fst_asr.lexicon.spoken import word_key

_SLOTS = "name", "area", "floor", "zone"
_SECTIONS = "entities", "areas", "floors", "zones"
_HOME_ZONE = "home"  # the state of a person who is there
_SENTENCES = "triggers", "answers"
_NOT_IN_A_NAME = re.compile(r"[()\[\]{}<>|;\\]")


class _Named(NamedTuple):
    """An entity, an area, a floor or a zone."""

    name: str
    aliases: tuple[str, ...] = ()
    domain: str = ""
    area: str = ""


@dataclasses.dataclass(frozen=True)
class Home:
    """All of a home that its sentences depend on, which leaves out the names themselves."""

    file: str = dataclasses.field(repr=False)
    language: str
    lists: tuple[
        str, ...
    ]  # those that have entries: `area`, `floor`, `zone`, and such as `name.light`
    triggers: tuple[str, ...]  # the templates of sentence triggers
    answers: tuple[str, ...]  # and of the answers to a satellite's questions
    slips: tuple[str, ...]  # repeated and unknown keys of its file

    @property
    def slot_lists(self) -> dict[str, Any]:
        """The lists `name`, `area`, `floor` and `zone` as hassil has them. Each value calls one of ours."""
        found: dict[str, Any] = {slot: {"values": []} for slot in _SLOTS}
        for name in self.lists:
            slot, _, domain = name.partition(".")
            context = {"domain": domain} if domain else {}
            found[slot]["values"].append({"in": f"<{LIST}{name}>", "context": context})
        return found


def read_home(path: Path) -> tuple[Home, dict[str, Entries]]:
    """Return the home in a file, and the entries of its lists."""
    if re.match(r"(https?|wss?):", str(path)):
        raise FstAsrError("--home takes Home Assistant's address only in `serve`; give a file")
    file, slips = str(path), list[str]()
    content = parse_structured(read_text(path), file, slips)
    if not isinstance(content, dict) or not content.keys() & set(_SECTIONS):
        raise FstAsrError("a home must have `entities`, `areas` or `floors`", file)
    entities, areas, floors, zones = (
        [_named(item, key == "entities", file) for item in part_of(content, key, list, file)]
        for key in _SECTIONS
    )
    unlisted = {entity.area for entity in entities} - {"", *(area.name for area in areas)}
    areas += map(_Named, sorted(unlisted))
    slips += unknown_keys(content, ("language", *_SECTIONS, *_SENTENCES), file)
    for item in (item for key in _SECTIONS for item in part_of(content, key, list, file)):
        slips += unknown_keys(item, _Named._fields, file)
    lists = _lists("name", entities) | _lists("area", areas) | _lists("floor", floors)
    lists |= _lists("zone", [_Named(_HOME_ZONE), *zones])
    triggers, answers = (
        tuple(text_of(own, position_of(own, file)) for own in part_of(content, key, list, file))
        for key in _SENTENCES
    )
    language = part_of(content, "language", str, file)
    return Home(file, language, tuple(sorted(lists)), triggers, answers, tuple(slips)), lists


def _named(item: Any, is_entity: bool, file: str) -> _Named:
    """Read an entity, or a place, which may be just its name."""
    fields = item if isinstance(item, dict) else {"name": item}
    name, domain = fields.get("name"), str(fields.get("domain") or "") if is_entity else ""
    where = position_of(next(iter(item), None) if isinstance(item, dict) else item, file)
    if not isinstance(name, str | int) or (is_entity and not domain):
        raise FstAsrError("each needs a `name`, and an entity a `domain` too", where)
    if _NOT_IN_A_NAME.search(domain):
        raise FstAsrError("a `domain` must be one of Home Assistant's, such as light", where)
    aliases = (str(own) for own in part_of(fields, "aliases", list, file) if own is not None)
    return _Named(str(name), tuple(aliases), domain.strip(), str(fields.get("area") or ""))


def _lists(slot: str, items: Sequence[_Named]) -> dict[str, Entries]:
    """Return a slot's lists. An alias gives the name that it stands for.

    One that several names share gives itself, so that Home Assistant can choose among them.
    """
    spoken = [(own, said, _plain(said)) for own in items for said in (own.name, *own.aliases)]
    owners: dict[str, set[str]] = collections.defaultdict(set)
    for own, _, text in spoken:
        owners[word_key(text)].add(own.name)
    lists: dict[str, dict[str, ListEntry]] = collections.defaultdict(dict)
    for own, said, text in spoken:
        if key := word_key(text):
            value = json.dumps(own.name if len(owners[key]) == 1 else said)
            name = f"{slot}.{own.domain}" if own.domain else slot
            lists[name].setdefault(key, ListEntry(text, value))
    return {name: tuple(entries.values()) for name, entries in lists.items()}


def _plain(name: str) -> str:
    """Return a name without the signs that would be a template's."""
    return unicodedata.normalize("NFC", " ".join(_NOT_IN_A_NAME.sub(" ", name).split()))
