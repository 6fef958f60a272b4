"""Our server, joined to the house's pipeline, and the means to speak to it and to keep the score."""

import asyncio
import contextlib
import json
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from homeassistant import core
from homeassistant.components import assist_pipeline, conversation

from check_home_assistant_parts.devices import RATE, EchoAgent, Stage
from check_home_assistant_parts.house import EVENT, LOOPBACK, free_port

WAKE_WORD = "hey computer"
PAUSE_SECONDS = 0.4  # after the wake word, besides the silence around each synthetic utterance
THEIRS, OURS = "conversation.home_assistant", "conversation.fst_asr"
SWITCHED_DOMAINS = "light", "switch", "fan"
PATIENCE_SECONDS = 120


class Turn(NamedTuple):
    """What came of one utterance."""

    heard: str
    reply: str
    error: str  # the code of the pipeline's error, or of the agent's

    def __str__(self):
        return f"heard {self.heard!r}, replied {self.reply!r} {self.error}".strip()


class Bench:
    """Runs `command` with more `flags` as the server, and speaks in the first of the `voices`."""

    def __init__(self, house, command, flags, voices):
        self.house, self.hass, self.voices = house, house.hass, voices
        self._command, self._flags, self._port = command, flags, free_port()
        self._server = self._synthesiser = self._logging = None
        self._speech, self._log = {}, []
        self.agent, self.passed, self.failed = THEIRS, 0, 0
        self.calls, self.fired = [], []  # the data of those events
        for kind, record in (("call_service", self.calls), (EVENT, self.fired)):
            self.hass.bus.async_listen(
                kind, core.callback(lambda event, record=record: record.append(event.data))
            )

    async def start(self):
        """Start the server, and make it the pipeline's wake word and speech to text."""
        self._synthesiser = await asyncio.create_subprocess_exec(
            Path(self._command).with_name("python"),
            Path(__file__).with_name("synthesiser.py"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
        )
        self._token = await self.house.new_token()
        await self.serve()
        await self.hass.config_entries.flow.async_init(
            "wyoming", context={"source": "user"}, data={"host": LOOPBACK, "port": self._port}
        )
        await self.hass.async_block_till_done()
        conversation.async_set_agent(self.hass, self.house.demo, EchoAgent())
        self.echo_agent = self.house.demo.entry_id
        await self._update_pipeline(
            wake_word_entity="wake_word.fst_asr",
            wake_word_id=WAKE_WORD,
            stt_engine="stt.fst_asr",
            stt_language="en",
            tts_engine="tts.demo_tts",
            tts_language="en",
            prefer_local_intents=False,
        )

    async def serve(self, *flags):
        """Start the server, in place of any that runs."""
        await _end(self._server)
        (scratch := self.house.folder / "server").mkdir(exist_ok=True)
        started, self._log = time.monotonic(), []
        self._server = await asyncio.create_subprocess_exec(
            *(self._command, "serve", "builtin:home-assistant", "--home", self.house.address),
            *("--wake-word", WAKE_WORD, "--sentences", self.house.sentences),
            *("--uri", f"tcp://{LOOPBACK}:{self._port}", *self._flags, *flags),
            stderr=asyncio.subprocess.PIPE,
            env=os.environ | {"HASS_TOKEN": self._token, "TMPDIR": str(scratch)},
        )
        self._logging = asyncio.create_task(self._relay(self._server.stderr))
        await self.until(lambda: self.logged("listening") or self._logging.done())
        if not self.logged("listening"):
            sys.exit("the server did not start")
        print(f"the server was ready in {time.monotonic() - started:.1f} s", flush=True)

    async def stop(self):
        await _end(self._server)
        await _end(self._synthesiser)

    async def _relay(self, stream):
        async for line in stream:
            if self._token in (text := line.decode().rstrip()):
                self.check("the token is not logged", False)
            else:
                print("     server:", text, flush=True)
                self._log.append(text)

    def logged(self, word):
        """Count the server's messages that have a word."""
        return sum(word in line for line in self._log)

    def home_file(self):
        """Return what the server has fetched."""
        (path,) = self.house.folder.glob("server/*/home.json")
        return json.loads(path.read_text())

    async def until(self, is_so, seconds=PATIENCE_SECONDS):
        """Wait for a condition, and tell whether it came about."""
        deadline = time.monotonic() + seconds
        while not is_so() and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
        return bool(is_so())

    async def use_agent(self, agent):
        self.agent = agent
        await self._update_pipeline(conversation_engine=agent)

    async def _update_pipeline(self, **changes):
        pipeline = assist_pipeline.async_get_pipeline(self.hass)
        await assist_pipeline.async_update_pipeline(self.hass, pipeline, **changes)

    async def speech(self, text, voice=None):
        """Return a text's samples, which stay the same for the whole run."""
        if (key := (voice or self.voices[0], text)) not in self._speech:
            self._synthesiser.stdin.write(("\t".join(key) + "\n").encode())
            size = int(await self._synthesiser.stdout.readline())
            pcm = await self._synthesiser.stdout.readexactly(size)
            self._speech[key] = np.frombuffer(pcm, "<i2")
        return self._speech[key]

    async def say(self, text, satellite=None, voice=None):
        """Say the wake word, and after a pause the text."""
        pause = np.zeros(round(PAUSE_SECONDS * RATE))
        parts = await self.speech(WAKE_WORD, voice), pause, await self.speech(text, voice)
        return await self.play(np.concatenate(parts), satellite)

    async def play(self, samples, satellite=None, start_stage=Stage.WAKE_WORD):
        """Play samples to a satellite, by default the bedroom's."""
        self.calls.clear()
        self.fired.clear()
        events = await (satellite or self.house.bedside).hear(samples, start_stage)
        await asyncio.sleep(0.1)  # in which what the intent began is done
        response = events.get("intent-end", {}).get("intent_output", {}).get("response", {})
        is_woken = start_stage != Stage.WAKE_WORD or "stt-start" in events
        error = events.get("error", response.get("data", {})).get("code", "")
        return Turn(
            events.get("stt-end", {}).get("stt_output", {}).get("text", ""),
            events.get("tts-start", {}).get("tts_input", ""),
            error if is_woken else "not-woken",
        )

    async def type(self, text, agent=None):
        """Give a text to an agent, as if the bedroom's satellite had heard it."""
        satellite = self.house.bedside
        result = await conversation.async_converse(
            *(self.hass, text, None, core.Context(), "en", agent or self.agent),
            device_id=satellite.device_entry.id,
            satellite_id=satellite.entity_id,
        )
        reply = result.response.speech.get("plain", {}).get("speech", "")
        return Turn(text, str(reply), result.response.error_code or "")

    async def call(self, action, ids, **data):
        """Call an action, such as light.turn_on, and wait until it is done."""
        await self.hass.services.async_call(
            *action.split("."), {"entity_id": ids} | data, blocking=True
        )

    def switched(self):
        """Return the states of all that can be switched on and off."""
        return {own.entity_id: own.state for own in self.hass.states.async_all(SWITCHED_DOMAINS)}

    async def switch_all(self, state):
        await self.call(f"homeassistant.turn_{state}", list(self.switched()))

    def check(self, what, is_right, *details):
        """Count and print one result."""
        self.passed, self.failed = self.passed + bool(is_right), self.failed + (not is_right)
        print("ok  " if is_right else "FAIL", "; ".join(map(str, (what, *details))), flush=True)


async def _end(process):
    if process:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
        await process.wait()
