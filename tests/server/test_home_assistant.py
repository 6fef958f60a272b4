"""Serving a home whose names come from a mock of Home Assistant's websocket API, on loopback."""

import asyncio
import contextlib
import json
import os
import re
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import zeroconf
from support import LIGHTS, TIMER, TURN_ON, error_line, samples
from websockets.sync.server import serve
from wyoming import asr, audio, info, intent, wake
from wyoming.client import AsyncTcpClient

from fst_asr.server.announcing import SERVICE

TOKEN = "s3cret-token"


@pytest.fixture
def home():
    """Its `names` can be changed, and `tell` says so."""

    def answer(connection):
        connection.send('{"type": "auth_required"}')
        is_right = json.loads(connection.recv())["access_token"] == TOKEN
        connection.send(json.dumps({"type": "auth_ok" if is_right else "auth_invalid"}))
        server.tell = lambda: connection.send('{"type": "event", "id": 1}')
        for request in map(json.loads, connection):
            result = {
                "homeassistant/expose_entity/list": {
                    "exposed_entities": {
                        "light.a": {"conversation": True},
                        "light.b": {"conversation": False},
                    }
                },
                "config/entity_registry/get_entries": {
                    "light.a": {"name": None, "aliases": ["old faithful"]}
                },
                "get_states": [
                    {"entity_id": id, "attributes": {"friendly_name": name}}
                    for id, name in server.names.items()
                ],
                "config/area_registry/list": [{"area_id": "hall", "name": "Hall", "aliases": []}],
                "config/device_registry/list": [{"id": "speaker", "area_id": "hall"}],
            }.get(request["type"], [])
            connection.send(
                json.dumps(
                    {"type": "result", "id": request["id"], "success": True, "result": result}
                )
            )

    with serve(answer, "127.0.0.1", 0) as server:
        server.names = {"light.a": "Kitchen light", "light.b": "Hidden lamp"}
        server.address = f"http://127.0.0.1:{server.socket.getsockname()[1]}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@contextlib.contextmanager
def serving(*arguments):
    command = [sys.executable, "-m", "fst_asr", "serve", *arguments, "--uri", "tcp://127.0.0.1:0"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | {"HASS_TOKEN": TOKEN}
    ) as process:
        try:
            yield int(
                next(m for line in process.stderr if (m := re.search(r"tcp://.*:(\d+)", line)))[1]
            )
        finally:
            process.terminate()
        assert TOKEN not in process.stderr.read()


def ask(port, *events):
    async def exchange():
        async with AsyncTcpClient("127.0.0.1", port) as client:
            for event in events:
                await client.write_event(event.event())
            return await asyncio.wait_for(client.read_event(), 60)

    return asyncio.run(exchange())


def chunks(path):
    pcm = np.rint(samples(path) * 32767).astype("<i2").tobytes()
    sound = (audio.AudioChunk(16000, 2, 1, pcm[at : at + 2048]) for at in range(0, len(pcm), 2048))
    return [audio.AudioStart(16000, 2, 1), *sound, audio.AudioStop()]


def test_a_spoken_command_becomes_an_intent_and_a_new_name_is_taken_up(home):
    def meaning(text, **context):
        answer = ask(port, asr.Transcript(text, context or None))
        found = intent.Intent.from_event(answer) if answer.type == "intent" else None
        return found and (found.name, {own.name: own.value for own in found.entities}, found.text)

    with serving("builtin:home-assistant", "--home", home.address) as port:
        said = ask(port, *chunks(TURN_ON)).data["text"]
        assert (
            meaning(said)[:2]
            == meaning("turn on old faithful")[:2]
            == ("HassTurnOn", {"name": "Kitchen light"})
        )
        assert meaning("turn on the hidden lamp") is meaning("turn on the lights") is None
        assert meaning("turn on the lights", area="Hall") == (
            "HassTurnOn",
            {"area": "Hall", "domain": "light"},
            "Turned on the lights",
        )
        assert meaning("turn on the lights", device_id="speaker")[1] == {
            "area": "Hall",
            "domain": "light",
            "preferred_area_id": "hall",
        }
        home.names["light.a"] = "Moon"
        home.tell()
        deadline = time.monotonic() + 25
        while not meaning("turn off the moon") and time.monotonic() < deadline:
            time.sleep(0.2)
        assert meaning("turn off the moon")[1] == {"name": "Moon"}


def test_the_token_must_be_there_and_right(home, monkeypatch):
    arguments = "serve", "builtin:home-assistant", "--home", home.address
    monkeypatch.delenv("HASS_TOKEN", raising=False)
    assert "HASS_TOKEN" in error_line(*arguments)
    monkeypatch.setenv("HASS_TOKEN", "wrong-one")
    assert "refuses the token" in (line := error_line(*arguments)) and "wrong-one" not in line


def test_wake_words_and_zeroconf():
    with serving(
        LIGHTS, "--wake-word", "kitchen light", "--wake-word", "computer", "--zeroconf"
    ) as port:
        (program,) = info.Info.from_event(ask(port, info.Describe())).wake
        assert [model.phrase for model in program.models] == ["kitchen light", "computer"]
        assert ask(port, wake.Detect(), *chunks(TURN_ON)).data["name"] == "kitchen light"
        assert ask(port, wake.Detect(["computer"]), *chunks(TURN_ON)).type == "not-detected"
        assert ask(port, wake.Detect(), *chunks(TIMER)).type == "not-detected"
        names, found = [], threading.Event()
        with zeroconf.Zeroconf(["127.0.0.1"]) as network:
            zeroconf.ServiceBrowser(
                network, SERVICE, [lambda name, **_: (names.append(name), found.set())]
            )
            assert found.wait(10)
            service = network.get_service_info(SERVICE, names[0])
        assert (service.parsed_addresses(), service.port) == (["127.0.0.1"], port)
