"""A real Home Assistant on loopback, with the demo's devices, a few rooms and some automations."""

import json
import logging
import socket
import sys
from datetime import timedelta
from pathlib import Path

from homeassistant import bootstrap, core, loader
from homeassistant.auth import auth_manager_from_config
from homeassistant.components import http, intent
from homeassistant.components.homeassistant import exposed_entities
from homeassistant.helpers import area_registry, device_registry, entity_platform, entity_registry
from homeassistant.setup import async_setup_component

from check_home_assistant_parts.devices import Jukebox, Lamp, Satellite

LOOPBACK = "127.0.0.1"
COMPONENTS = (
    *("homeassistant", "http", "websocket_api", "config", "demo", "wyoming"),
    *("automation", "script", "person", "shopping_list"),
)
ROOMS = {
    "Bedroom": (
        *("assist_satellite.bedside", "light.bed_light", "light.night_1"),
        *("media_player.jukebox", "climate.hvac"),
    ),
    "Kitchen": (
        *("assist_satellite.counter", "light.kitchen_lights", "light.night_2"),
        "cover.garage_door",
    ),
    "Office": ("light.lantern", "light.ceiling_lights", "cover.hall_window"),
}
ALSO_EXPOSED = "lock.front_door", "weather.demo_weather_south", "person.anna"
CUSTOM_SENTENCES = {
    "language": "en",
    "lists": {"color": {"values": [{"in": "crimson", "out": "crimson"}]}},
    "skip_words": ["if you don't mind"],
}
BLUEPRINT = """
blueprint: {name: Question, domain: script, input: {answer: }}
sequence:
  - action: assist_satellite.ask_question
    data:
      entity_id: assist_satellite.bedside
      question: Which one?
      answers: [{id: it, sentences: !input answer}]
    response_variable: answer
"""
EVENT = "checked"  # which the automations and scripts fire


def free_port():
    with socket.create_server((LOOPBACK, 0)) as free:
        return free.getsockname()[1]


def automation(id, sentence):
    """Return an automation that fires EVENT with its id and the slots of its sentence trigger."""
    return {
        "id": id,
        "triggers": [{"trigger": "conversation", "command": sentence}],
        "actions": [{"event": EVENT, "event_data": {"id": id, "slots": "{{ trigger.slots }}"}}],
    }


def question_script(**answers):
    """Return a script that asks a question, and fires EVENT with the id of the answer."""
    listed = [{"id": id, "sentences": sentence} for id, sentence in answers.items()]
    ask = {
        "action": "assist_satellite.ask_question",
        "data": {"entity_id": "assist_satellite.bedside", "question": "Tea?", "answers": listed},
        "response_variable": "answer",
    }
    fire = {"event": EVENT, "event_data": {"id": "{{ answer.id }}"}}
    return {"sequence": [{"if": "{{ true }}", "then": [ask, fire]}]}


class House:
    """Holds `hass`, its `config` as in configuration.yaml, and the two satellites."""

    def __init__(self, folder):
        self.folder, self.port = Path(folder), free_port()
        self.address = f"http://{LOOPBACK}:{self.port}"
        self.sentences = self.folder / "custom_sentences"
        self.bedside, self.counter = Satellite("bedside"), Satellite("counter")
        blueprint = {"path": "question.yaml", "input": {"answer": "the purple one"}}
        self.config = {
            "http": {"server_host": LOOPBACK, "server_port": self.port},
            "demo": {},
            "person": [{"id": "anna", "name": "Anna"}],
            "automation": [
                automation("party", "[it's] party time"),
                automation("note", "make a note about {subject}"),
            ],
            "script": {
                "tea": question_script(accepted="yes [please]", declined="no thank you"),
                "which": {"use_blueprint": blueprint},
            },
        }

    async def start(self):
        self._write("custom_sentences/en/colours.yaml", json.dumps(CUSTOM_SENTENCES))
        self._write("blueprints/script/question.yaml", BLUEPRINT)
        self._write("configuration.yaml", json.dumps(self.config))
        self.hass = hass = core.HomeAssistant(str(self.folder))
        hass.config.internal_url = self.address
        loader.async_setup(hass)
        hass.config_entries = bootstrap.config_entries.ConfigEntries(hass, {})
        await bootstrap.async_load_base_functionality(hass)
        hass.auth = await auth_manager_from_config(hass, [], [])
        for name in COMPONENTS:
            if not await async_setup_component(hass, name, self.config):
                sys.exit(f"Home Assistant could not set up {name}")
        if hass.config.api.host != LOOPBACK:
            sys.exit("Home Assistant would not keep to loopback")
        # Unless it is confirmed, it goes back to its usual address after five minutes.
        await (await http.config.async_get_and_load_store(hass)).async_promote_pending()
        await hass.config_entries.flow.async_init(
            "shopping_list", context={"source": "user"}, data={}
        )
        await hass.async_start()
        await hass.async_block_till_done()
        (self.demo,) = hass.config_entries.async_entries("demo")
        await self._furnish()
        await hass.async_block_till_done()

    async def new_token(self):
        """Return an administrator's long-lived access token."""
        auth = self.hass.auth
        refresh_token = await auth.async_create_refresh_token(
            await auth.async_create_user("owner", group_ids=["system-admin"]),
            client_name="fst-asr",
            token_type="long_lived_access_token",
            access_token_expiration=timedelta(hours=2),
        )
        return auth.async_create_access_token(refresh_token)

    async def add(self, domain, *entities):
        """Add entities as if the demo had them."""
        platform = entity_platform.EntityPlatform(
            hass=self.hass,
            logger=logging.getLogger(__name__),
            domain=domain,
            platform_name="demo",
            platform=None,
            scan_interval=timedelta(hours=1),
            entity_namespace=None,
        )
        platform.config_entry = self.demo
        await platform.async_add_entities(entities)

    async def reload(self, domain):
        """Have the automations or the scripts follow `config`."""
        self._write("configuration.yaml", json.dumps(self.config))
        await self.hass.services.async_call(domain, "reload", blocking=True)

    async def _furnish(self):
        """Add an entity for each way of being named, and put things into rooms."""
        hass = self.hass
        entities, devices = entity_registry.async_get(hass), device_registry.async_get(hass)
        lamps = {"desk": "Bulb", "pond": "Light", "lantern": "Lantern", "attic": "Attic Light"}
        lamps |= {"aliased": "Reading Light", "renamed": "Corner Light"}
        lamps |= {"night_1": "Night Light", "night_2": "Night Light"}
        await self.add("light", *(Lamp(*own) for own in lamps.items()))
        await self.add("light", Lamp("porch", "Porch Light", is_registered=False))
        await self.add("media_player", Jukebox())
        await self.add("assist_satellite", self.bedside, self.counter)

        def device(name, create=devices.async_get_or_create, **more):
            own = {"config_entry_id": self.demo.entry_id, "identifiers": {("demo", name)}}
            return create(**own, name=name, **more).id

        pond = device("Pond", devices.async_get_or_create_child, parent_device_id=device("Garden"))
        entities.async_update_entity("light.pond", device_id=pond)
        entities.async_update_entity("light.desk", device_id=device("Desk"), name="Lamp")
        entities.async_update_entity("light.aliased", aliases=["chandelier"])
        entities.async_update_entity("light.attic", aliases=[])
        for room, ids in ROOMS.items():
            area = area_registry.async_get(hass).async_get_or_create(room)
            for id in ids:
                if owner := entities.async_get(id).device_id:
                    devices.async_update_device(owner, area_id=area.id)
                else:
                    entities.async_update_entity(id, area_id=area.id)
        entities.async_update_entity("light.lantern", device_id=device("Hub"))
        rooms = {"area_mapping": {"kitchen": ["kitchen"]}}
        entities.async_update_entity_options("vacuum.demo_vacuum_0_ground_floor", "vacuum", rooms)
        entities.async_update_entity("cover.hall_window", device_class="window")
        for id in ALSO_EXPOSED:
            exposed_entities.async_expose_entity(hass, "conversation", id, True)
        for own in (self.bedside, self.counter):
            intent.async_register_timer_handler(hass, own.device_entry.id, own.on_timer_event)

    def _write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)
