"""The names that a Home Assistant matches, and the areas of its satellites."""

from collections.abc import Mapping
from typing import Self

from fst_asr.server.home_api import HomeApi, Json

# Since this release, only an entity's aliases are matched, and null stands for its computed name.
_ONLY_ALIASES = 2026, 4
# Since this one, the computed name has the device's before a name that the user gave, too.
_DEVICE_BEFORE_USERS_NAME = 2026, 11
_SATELLITE, _ZONE = "assist_satellite.", "zone."
_HOME_ZONE = "zone.home"  # in which a person's state is "home", and not the zone's name


class Area(str):
    """An area's name, together with the `id` by which an intent can prefer it."""

    id: str

    def __new__(cls, name: str, id: str = "") -> Self:
        area = super().__new__(cls, name)
        area.id = id
        return area


class Registries:
    """What Home Assistant says of its entities, devices, areas and floors at one moment."""

    def __init__(self, api: HomeApi) -> None:
        exposed = api.ask("homeassistant/expose_entity/list")["exposed_entities"]
        self.attributes: dict[str, Json] = {
            state["entity_id"]: state["attributes"] for state in api.ask("get_states")
        }
        # Home Assistant itself stores the default exposure, as soon as an entity has a state.
        self._exposed = sorted(
            id for id in self.attributes if exposed.get(id, {}).get("conversation")
        )
        self._satellites = [id for id in self.attributes if id.startswith(_SATELLITE)]
        ids = sorted({*self._exposed, *self._satellites})
        entries = api.ask("config/entity_registry/get_entries", entity_ids=ids)
        self._entries: dict[str, Json] = {id: entry for id, entry in entries.items() if entry}
        devices, self._areas, self._floors = (
            api.try_each(f"config/{kind}_registry/list", [{}])[0] or []
            for kind in ("device", "area", "floor")
        )
        self._devices: dict[str | None, Json] = {device["id"]: device for device in devices}
        has_null = any(None in (entry.get("aliases") or ()) for entry in self._entries.values())
        self._version = api.version or (_DEVICE_BEFORE_USERS_NAME if has_null else (0, 0))

    def names(self) -> Json:
        """Return, as a home's file has them, the exposed entities and all areas, floors and zones."""
        listed = self._by_aliases() if self._version >= _ONLY_ALIASES else self._by_names()
        sections = {
            "entities": listed,
            "areas": [{"name": area["name"]} | _aliases(area) for area in self._areas],
            "floors": [{"name": floor["name"]} | _aliases(floor) for floor in self._floors],
            "zones": [
                {"name": own["friendly_name"]}
                for id, own in self.attributes.items()
                if id.startswith(_ZONE) and id != _HOME_ZONE and own.get("friendly_name")
            ],
        }
        return {
            key: [item for _, item in sorted({repr(item): item for item in items}.items())]
            for key, items in sections.items()
        }

    def satellite_areas(self) -> dict[str, Area]:
        """Return the area of each device that has one, and of each satellite's entity."""
        area_ids = {str(id): self._area_of_device(id) for id in self._devices}
        for id in self._satellites:
            entry = self._entries.get(id, {})
            area_ids[id] = entry.get("area_id") or self._area_of_device(entry.get("device_id"))
        names = {area.get("area_id"): area["name"] for area in self._areas}
        return {id: Area(names[own], own) for id, own in area_ids.items() if own and own in names}

    def _area_of_device(self, id: str | None) -> str | None:
        """Return the id of a device's area, or else that of its parent's."""
        device = self._devices.get(id, {})
        parent = self._devices.get(device.get("parent_device_id"), {})
        return device.get("area_id") or parent.get("area_id")

    def _by_names(self) -> list[Json]:
        """List the entities of a Home Assistant in which aliases add to an entity's name."""
        return [
            self._entity(id, name) | _aliases(entry)
            for id in self._exposed
            for entry in [self._entries.get(id, {})]
            if (name := entry.get("name") or self.attributes[id].get("friendly_name"))
        ]

    def _by_aliases(self) -> list[Json]:
        """List each alias as an entity, since it is the alias that an intent must name.

        Home Assistant ignores case, so names that differ in no more than that get one spelling.
        Otherwise a sentence would have two meanings.
        """
        named = sorted(
            (name.strip(), id) for id in self._exposed for name in self._matched_names(id)
        )
        spellings: dict[str, str] = {}
        return [
            self._entity(id, spellings.setdefault(name.casefold(), name))
            for name, id in named
            if name
        ]

    def _matched_names(self, id: str) -> list[str]:
        """Return an entity's aliases, of which it may have none, or else its state's name."""
        if (entry := self._entries.get(id)) is None:
            object_id = id.partition(".")[2]
            return [str(self.attributes[id].get("friendly_name") or object_id.replace("_", " "))]
        aliases = entry.get("aliases") or ()
        return [self._computed_name(entry) if alias is None else alias for alias in aliases]

    def _computed_name(self, entry: Json) -> str:
        """Join the names of the parent device, the device and the entity.

        An entity or a device that has an area of its own does not take its owner's name. Home
        Assistant says so in `next_name_part`, and has already taken the device's name off the
        front of `original_name`.
        """
        if entry.get("name") and self._version < _DEVICE_BEFORE_USERS_NAME:
            return entry["name"]
        device: Json = {}
        if entry.get("next_name_part", "device") == "device":
            device = self._devices.get(entry.get("device_id"), {})
        parent: Json = {}
        if device.get("next_name_part") == "parent_device":
            parent = self._devices.get(device.get("parent_device_id"), {})
        owners = (owner.get("name_by_user") or owner.get("name") for owner in (parent, device))
        own = entry.get("original_name") if entry.get("name") is None else entry["name"]
        return " ".join(filter(None, (*owners, own)))

    def _entity(self, id: str, name: str) -> Json:
        return {"name": name, "domain": id.partition(".")[0]}


def _aliases(entry: Mapping[str, list[str | None]]) -> dict[str, list[str]]:
    return {"aliases": sorted(filter(None, entry.get("aliases") or ()))}
