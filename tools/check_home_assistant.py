"""Speak to a real Home Assistant core on loopback through our server, and see a demo light change.

Run it with a Python that has `homeassistant` and `numpy`; it installs what else it needs. It takes the
path of the `fst-asr` command, and needs Debian's flite.
"""

import asyncio
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import wave
from datetime import timedelta
from pathlib import Path

from homeassistant import bootstrap, core, loader
from homeassistant.auth import auth_manager_from_config
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component

LIGHT = "light.bed_light"


async def started(folder, port):
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config_entries = bootstrap.config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth_manager_from_config(hass, [], [])
    config = {"http": {"server_host": "127.0.0.1", "server_port": port}, "demo": {}}
    for name in ("homeassistant", "http", "websocket_api", "config", "demo", "wyoming"):
        if not await async_setup_component(hass, name, config):
            sys.exit(f"Home Assistant could not set up {name}")
    await hass.async_start()
    await hass.async_block_till_done()
    return hass


async def new_token(hass):
    user = await hass.auth.async_create_user("owner", group_ids=["system-admin"])
    kind = {"token_type": "long_lived_access_token", "access_token_expiration": timedelta(hours=1)}
    return hass.auth.async_create_access_token(
        await hass.auth.async_create_refresh_token(user, client_name="fst-asr", **kind)
    )


async def logged(server, pattern):
    while line := (await server.stderr.readline()).decode():
        if found := re.search(pattern, line):
            return found
    sys.exit("the server has stopped")


async def say(hass, text, folder):
    from homeassistant.components import assist_pipeline, stt

    subprocess.run(
        ["flite", "-voice", "slt", "-t", text, "-o", path := Path(folder, "a.wav")], check=True
    )

    async def sound():
        with wave.open(str(path)) as file:
            while chunk := file.readframes(1024):
                yield chunk

    await assist_pipeline.async_pipeline_from_audio_stream(
        hass,
        context=core.Context(),
        event_callback=lambda event: event.type in ("stt-end", "error") and print(event.data),
        stt_metadata=stt.SpeechMetadata("en", "wav", "pcm", 16, 16000, 1),
        stt_stream=sound(),
        end_stage=assist_pipeline.PipelineStage.INTENT,
        audio_settings=assist_pipeline.AudioSettings(is_vad_enabled=False),
    )
    print(f"{text!r}: the light is {(state := hass.states.get(LIGHT).state)}")
    return state


async def main(command, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    hass = await started(folder, port)
    from homeassistant.components import assist_pipeline
    from homeassistant.components.homeassistant import exposed_entities

    for state in hass.states.async_all():  # as the first use of Assist would
        exposed_entities.async_should_expose(hass, "conversation", state.entity_id)
    arguments = (
        "serve",
        "builtin:home-assistant",
        "--home",
        f"http://127.0.0.1:{port}",
        "--uri",
        "tcp://127.0.0.1:0",
    )
    environment = os.environ | {"HASS_TOKEN": await new_token(hass)}
    server = await asyncio.create_subprocess_exec(
        command, *arguments, stderr=subprocess.PIPE, env=environment
    )
    try:
        address = {"host": "127.0.0.1", "port": int((await logged(server, r"tcp://.*:(\d+)"))[1])}
        await hass.config_entries.flow.async_init(
            "wyoming", context={"source": "user"}, data=address
        )
        await hass.async_block_till_done()
        ours = {
            "stt_engine": "stt.fst_asr",
            "stt_language": "en",
            "conversation_engine": "conversation.fst_asr",
        }
        await assist_pipeline.async_update_pipeline(
            hass, assist_pipeline.async_get_pipeline(hass), **ours
        )
        states = [hass.states.get(LIGHT).state, await say(hass, "turn on the bed light", folder)]
        entity_registry.async_get(hass).async_update_entity(LIGHT, name="Lava lamp")
        renamed = time.monotonic()
        await logged(server, "reloaded")
        print(f"the new name took {time.monotonic() - renamed:.1f} s")
        states.append(await say(hass, "turn off the lava lamp", folder))
    finally:
        server.terminate()
        await server.wait()
        await hass.async_stop()
    return states == ["off", "on", "off"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not asyncio.run(main(sys.argv[1], scratch)))
