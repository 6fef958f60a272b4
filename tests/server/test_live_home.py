"""Following a mock of Home Assistant's websocket API on loopback.

The expected names are worked out from the sources of its releases. tools/check_home_assistant.py
compares with a real one.
"""

import contextlib
import json
import threading
import time

import pytest
from websockets import ConnectionClosed
from websockets.sync.server import serve

from fst_asr.server import live_home

NEWEST = "2026.12.4"
DEVICES = [
    {"id": "strip", "name": "PS-4", "name_by_user": "Power strip", "area_id": "hall"},
    {"id": "left", "name": "Left", "parent_device_id": "strip", "next_name_part": "parent_device"},
    {
        "id": "right",
        "name": "Right",
        "parent_device_id": "strip",
        "area_id": "den_2",
        "next_name_part": "area",
    },
    {"id": "nowhere", "name": "Phone", "area_id": None},
]
AREAS = [
    {"area_id": "hall", "name": "Hall", "aliases": ["lobby", "entrance"]},
    {"area_id": "den_2", "name": "Den", "aliases": []},
]


class MockHome:
    """Answers from `results`, and refuses any other command."""

    def __init__(self):
        self.version, self.states, self.entries, self.hidden = NEWEST, {}, {}, set()
        self.configs, self.asked, self.subscribed = {}, [], {}
        self.results = {
            "config/device_registry/list": DEVICES,
            "config/area_registry/list": AREAS,
            "config/floor_registry/list": [],
            "conversation/sentences/list": {"trigger_sentences": []},
        }

    def add(self, id, entry=None, **attributes):
        self.states[id], self.entries[id] = attributes, entry

    def result(self, request):
        match request["type"]:
            case "subscribe_events":
                self.subscribed[request["event_type"]] = request["id"]
                return None
            case "homeassistant/expose_entity/list":
                ids = self.entries.keys() - self.hidden
                return {"exposed_entities": {id: {"conversation": True} for id in ids}}
            case "get_states":
                return [{"entity_id": id, "attributes": own} for id, own in self.states.items()]
            case "config/entity_registry/get_entries":
                return {id: self.entries.get(id) for id in request["entity_ids"]}
            case "automation/config" | "script/config":
                assert request["entity_id"].startswith(request["type"].partition("/")[0])
                return {"config": self.configs[request["entity_id"]]}
        return self.results[request["type"]]

    def attend(self, connection):
        self.connection, version = connection, {"ha_version": self.version} if self.version else {}
        with contextlib.suppress(ConnectionClosed):
            connection.send(json.dumps({"type": "auth_required"} | version))
            connection.recv()
            connection.send(json.dumps({"type": "auth_ok"} | version))
            for request in map(json.loads, connection):
                try:
                    answer = {"success": True, "result": self.result(request)}
                except KeyError:
                    answer = {"success": False, "error": {"code": "unknown_command"}}
                self.asked.append(request["type"])
                connection.send(json.dumps({"type": "result", "id": request["id"]} | answer))

    def fire(self, kind, **data):
        event = {"event_type": kind, "data": data}
        self.connection.send(
            json.dumps({"type": "event", "id": self.subscribed[kind], "event": event})
        )

    def change_state(self, id, old, new):
        old, new = (own and {"state": own, "attributes": {}} for own in (old, new))
        self.fire("state_changed", entity_id=id, old_state=old, new_state=new)

    @contextlib.contextmanager
    def followed(self):
        """Yield a function that reads the file, once the follower has subscribed and fetched."""
        self.areas, self.asked = {}, []
        with live_home.following(self.address, self.areas) as path:
            eventually(lambda: self.asked.count("conversation/sentences/list") == 2)
            yield lambda: json.loads(path.read_text())
        self.connection.close()

    def file(self):
        with self.followed() as read:
            return read()


def eventually(is_so):
    deadline = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def home(monkeypatch):
    monkeypatch.setenv("HASS_TOKEN", "token")
    monkeypatch.setattr(live_home, "_POLL_SECONDS", 3600)
    mock = MockHome()
    with serve(mock.attend, "127.0.0.1", 0) as server:
        mock.address = f"http://127.0.0.1:{server.socket.getsockname()[1]}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield mock
        server.shutdown()


def entry(device=None, aliases=(None,), **more):
    own = {"aliases": aliases, "name": None, "original_name": "Socket", "device_id": device}
    return own | {"next_name_part": device and "device"} | more


def names(file):
    return [entity["name"] for entity in file["entities"]]


@pytest.mark.parametrize(
    ("registered", "expected"),
    [
        (entry(), ["Socket"]),
        (entry("strip"), ["Power strip Socket"]),
        (entry("strip", original_name=None), ["Power strip"]),
        (entry("strip", name="Kettle"), ["Power strip Kettle"]),
        (entry("strip", name=""), ["Power strip"]),
        (entry("strip", next_name_part="area"), ["Socket"]),
        (entry("strip", next_name_part="area", original_name=None), []),
        (entry("left"), ["Power strip Left Socket"]),
        (entry("right"), ["Right Socket"]),
        (entry("strip", [" urn ", None, ""]), ["Power strip Socket", "urn"]),
        (entry("strip", ["urn"]), ["urn"]),
        (entry("strip", []), []),
        (None, ["Friendly"]),
    ],
)
def test_the_names_are_the_aliases_with_null_for_the_computed_name(home, registered, expected):
    home.add("switch.a", registered, friendly_name="Friendly")
    assert home.file()["entities"] == [{"name": name, "domain": "switch"} for name in expected]


@pytest.mark.parametrize(
    ("version", "aliases", "expected"),
    [
        ("2025.12.5", ["urn"], [{"name": "Kettle", "aliases": ["urn"]}]),
        ("2026.3.4", [], [{"name": "Kettle", "aliases": []}]),
        ("2026.4.0b0", ["urn"], [{"name": "urn"}]),
        ("2026.10.2", [None], [{"name": "Kettle"}]),
        ("2026.11.0", [None], [{"name": "Power strip Kettle"}]),
        ("2027.1.0.dev0", [], []),
        (None, ["urn"], [{"name": "Kettle", "aliases": ["urn"]}]),
        (None, ["urn", None], [{"name": "Power strip Kettle"}, {"name": "urn"}]),
    ],
)
def test_each_release_is_taken_as_it_matches(home, version, aliases, expected):
    home.version = version
    home.add("switch.a", entry("strip", aliases, name="Kettle"), friendly_name="Friendly")
    assert home.file()["entities"] == [own | {"domain": "switch"} for own in expected]


def test_only_exposed_entities_with_a_state_are_listed_and_in_one_order(home):
    home.add("cover.side_gate")
    home.add("light.a", entry(aliases=["lamp", "Zed"]))
    home.add("light.b", entry(aliases=["Lamp"]))
    home.add("light.hidden", entry(aliases=["Secret"]))
    home.hidden.add("light.hidden")
    home.entries["light.disabled"] = entry(aliases=["Gone"])
    first = home.file()
    assert first["entities"] == [
        {"name": "Lamp", "domain": "light"},
        {"name": "Zed", "domain": "light"},
        {"name": "side gate", "domain": "cover"},
    ]
    assert first["areas"][1] == {"name": "Hall", "aliases": ["entrance", "lobby"]}
    home.states = dict(reversed(home.states.items()))
    home.results["config/area_registry/list"] = AREAS[::-1]
    assert home.file() == first


def test_zones_are_listed_but_for_the_home(home):
    home.add("zone.home", friendly_name="Villa")
    home.add("zone.work", friendly_name="Office")
    assert home.file()["zones"] == [{"name": "Office"}]


def test_the_satellites_areas_follow_the_registries(home):
    home.add("assist_satellite.a", entry("left"))
    home.add("assist_satellite.b", entry("left", area_id="den_2"))
    home.hidden |= set(home.entries)
    with home.followed():
        assert {id: (area, area.id) for id, area in home.areas.items()} == {
            **dict.fromkeys(["strip", "left", "assist_satellite.a"], ("Hall", "hall")),
            **dict.fromkeys(["right", "assist_satellite.b"], ("Den", "den_2")),
        }
        home.results["config/area_registry/list"] = [AREAS[1] | {"name": "Study"}]
        home.fire("area_registry_updated")
        eventually(lambda: home.areas == {"right": "Study", "assist_satellite.b": "Study"})


def question(*sentences, key="action", **more):
    answers = [{"id": "x", "sentences": own} for own in sentences]
    return {key: "assist_satellite.ask_question", "data": {"answers": answers}} | more


def test_triggers_and_answers_are_found_at_any_depth(home):
    home.results["conversation/sentences/list"] = {"trigger_sentences": ["z {x}", "a", "z {x}"]}
    nested = {"repeat": {"sequence": [question(["yes [please]", "{{ word }}"], "no")]}}
    home.configs = {
        "automation.a": {"actions": [{"choose": [{"sequence": [{"parallel": [nested]}]}]}]},
        "automation.broken": None,
        "script.a": {"sequence": question(["play {genre}", 7], key="service")},
        "script.odd": {
            "sequence": [
                question("never", enabled=False),
                question("other") | {"action": "notify.phone"},
                question() | {"data": {"answers": "{{ choices }}"}},
                question() | {"data": "{{ everything }}"},
            ]
        },
        **{f"script.many_{n}": {"sequence": [question("no")]} for n in range(150)},
    }
    for id in (*home.configs, "script.refused"):
        home.add(id)
    file = home.file()
    assert file["triggers"] == ["a", "z {x}"]
    assert file["answers"] == ["7", "no", "play {genre}", "yes [please]"]


def test_refused_commands_do_not_stop_the_names(home):
    home.results.clear()
    home.add("light.a", entry(aliases=["Lamp"]))
    home.add("automation.a", entry(aliases=[]))
    assert home.file() == {
        "entities": [{"name": "Lamp", "domain": "light"}],
        **{key: [] for key in ("areas", "floors", "zones", "triggers", "answers")},
    }


def test_changes_are_noticed_by_their_events(home):
    home.add("script.a", entry(aliases=[]))
    home.configs["script.a"] = {}
    with home.followed() as read:
        for word, change in {
            "reloaded": lambda: home.fire("automation_reloaded"),
            "enabled": lambda: home.change_state("automation.a", "off", "on"),
        }.items():
            home.results["conversation/sentences/list"] = {"trigger_sentences": [word]}
            change()
            eventually(lambda word=word: read()["triggers"] == [word])
        home.configs["script.a"] = question("maybe")
        home.change_state("script.a", "unavailable", "off")
        eventually(lambda: read()["answers"] == ["maybe"])
        home.add("light.new")
        home.change_state("light.new", None, "off")
        eventually(lambda: names(read()) == ["new"])

        # Ordinary changes of state fetch nothing, and a rename fetches no automation.
        home.asked.clear()
        home.change_state("light.new", "off", "on")
        home.change_state("script.a", "off", "on")
        home.entries["light.new"] = entry(name="Moon")
        home.fire("entity_registry_updated")
        eventually(lambda: names(read()) == ["Moon"])
        assert (home.asked.count("get_states"), home.asked.count("script/config")) == (1, 0)
        assert read()["answers"] == ["maybe"]
