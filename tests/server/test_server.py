"""The server as a process of its own on loopback, with the wyoming package's client."""

import asyncio
import re
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import soxr
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, error_line, samples
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.info import Describe, Info
from wyoming.intent import Intent, Recognize


@pytest.fixture
def server(write):
    grammar = write("g.gram", LIGHTS.read_bytes())
    flags = ["--uri", "tcp://:0", "--max-clients", "8", "--max-seconds", "5", "--idle-seconds", "3"]
    with subprocess.Popen(
        [sys.executable, "-m", "fst_asr", "serve", grammar, *flags],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            host, port = next(
                m for line in process.stderr if (m := re.search(r"tcp://(.*):(\d+)", line))
            ).groups()
            assert host == "127.0.0.1"
            process.port, process.grammar = int(port), grammar
            yield process
        finally:
            process.terminate()
        assert process.wait(10) == 0 and "Traceback" not in process.stderr.read()


async def exchange(port, events):
    async with AsyncTcpClient("127.0.0.1", port) as client:
        for event in events:
            await client.write_event(event.event())
        return await asyncio.wait_for(client.read_event(), 60)


def speech(path, rate=16000, width=2, channels=1):
    x = np.repeat(soxr.resample(samples(path), 16000, rate), channels)
    data = (x * 2**30).astype("<i4").view(np.uint8).reshape(-1, 4)[:, 4 - width :].tobytes()
    chunks = [
        AudioChunk(rate, width, channels, data[i : i + 4099]) for i in range(0, len(data), 4099)
    ]
    return [Transcribe(), AudioStart(rate, width, channels), *chunks, AudioStop()]


def ask(server, *conversations):
    async def together():
        return await asyncio.gather(*(exchange(server.port, events) for events in conversations))

    return asyncio.run(together())


def test_describe_transcribe_and_intents(server):
    described, known, unknown, *texts = ask(
        server,
        [Describe()],
        [Recognize(TIMER_TEXT)],
        [Recognize("hello")],
        speech(TURN_ON),
        speech(TIMER, 44100, 3, 2),
        speech(WEATHER),
        [AudioStop()],
    )
    assert Info.from_event(described).asr[0].models[0].languages == ["en"]
    intent = Intent.from_event(known)
    assert (intent.name, [(e.name, e.value) for e in intent.entities], unknown.type) == (
        "timer",
        [("seconds", 1500)],
        "not-recognized",
    )
    assert [text.data["text"] for text in texts] == [TURN_ON_TEXT, TIMER_TEXT, "", ""]


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
def test_the_transcript_is_the_files_whatever_the_chunks(server, lights, rate):
    x = samples(TIMER) + np.random.default_rng(0).normal(scale=0.03, size=len(samples(TIMER)))
    pcm = (soxr.resample(x, 16000, rate) * 2**14).astype("<i2")
    data, whole = pcm.tobytes(), lights.decode(pcm, rate)
    conversations = [
        [
            *(AudioChunk(rate, 2, 1, data[i : i + size]) for i in range(0, len(data), size)),
            AudioStop(),
        ]
        for size in (333, 4096, len(data))
    ]
    context = {"intent": "timer", "slots": whole.slots, "confidence": whole.confidence}
    for answer in ask(server, *conversations):
        assert (answer.data["text"], answer.data["context"]) == (whole.text, context)


def test_clients_that_stall_vanish_or_send_rubbish_disturb_no_one(server):
    def connect(data):
        client = socket.create_connection(("127.0.0.1", server.port), timeout=20)
        client.sendall(data)
        return client

    def reply(client):
        with client, client.makefile("rb") as file:
            return file.read().decode()

    for rubbish in (b"hello\n", b"[1]\n", b'{"type": "audio-chunk"}\n'):
        assert "not a Wyoming message" in reply(connect(rubbish))
    assert "limit of 4 MB" in reply(connect(b'{"type": "x", "payload_length": 999999999}\n'))
    connect(b'{"type": "x", "payload_length": 9}\nabc').close()
    assert "limit of 5 s" in ask(server, [AudioChunk(16000, 2, 1, bytes(200_000))])[0].data["text"]
    stalled = [connect(b"{") for _ in range(7)]
    assert ask(server, speech(TURN_ON))[0].data["text"] == TURN_ON_TEXT
    assert all("idle" in reply(client) for client in stalled)
    crowd = [connect(b"") for _ in range(9)]
    assert "limit of 8 clients" in reply(crowd.pop())
    for client in crowd:
        client.close()


def test_a_changed_grammar_is_reloaded_and_a_broken_one_is_not(server):
    def change(text, message):
        time.sleep(0.05)
        server.grammar.write_text(text)
        assert any(message in line for line in server.stderr)

    change("#JSGF V1.0; public <a> = (;", "stays in service")
    assert ask(server, speech(TURN_ON))[0].data["text"] == TURN_ON_TEXT
    change("what will the weather be like tomorrow", "reloaded")
    assert ask(server, speech(WEATHER))[0].data["text"].startswith("what will")


def test_a_bad_address_is_named():
    assert "tcp://HOST:PORT" in error_line("serve", LIGHTS, "--uri", "localhost")
