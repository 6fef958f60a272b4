"""real-time 8 kHz calls over Vosk's protocol, with the clients on the same cores; and memory over 10,000 utterances"""

import asyncio
import contextlib
import itertools
import json
import os
import re
import subprocess
import time

import aiohttp
import corpora
import numpy as np
import psutil
from measuring import FST_ASR, percent, resident_megabytes, table

from fst_asr.audio.reading import resample

RATE = 8000
SECONDS = float(os.environ.get("FST_ASR_CALL_SECONDS", 60))
DEFAULT, LARGE = "builtin:en-us", "builtin:en-us-large"
# The model, the calls, the task, and the milliseconds of a chunk: Asterisk's 200, or one RTP packet.
TRIALS = (
    (DEFAULT, 100, "one-word answers", 200),
    (DEFAULT, 100, "orders", 200),
    (DEFAULT, 100, "orders", 20),
    (DEFAULT, 100, "strings of digits", 200),
    (DEFAULT, 50, "strings of digits", 200),
    (LARGE, 20, "one-word answers", 200),
    (LARGE, 20, "orders", 200),
    (LARGE, 20, "strings of digits", 200),
)
UTTERANCES = 10_000


def tasks():
    """By name: the grammar, the corpus, and the seconds between two answers, in which a prompt would play."""
    return {
        "one-word answers": (corpora.commands_list(), "commands", 3),
        "orders": (corpora.ORDER_GRAMMAR, "coffee", 3),
        "strings of digits": ("builtin:digits", "calls", 10),
    }


def run():
    rows = (
        (model, count, task, ms, *load(model, count, ms / 1000, *tasks()[task]))
        for model, count, task, ms in TRIALS
    )
    header = (
        "model",
        "calls",
        "task",
        "chunk, ms",
        "results",
        "within 300 ms",
        "median, ms",
        "95%, ms",
        "cores busy",
        "MB",
    )
    table(header, rows)
    with serving(corpora.commands_list()) as (uri, server):
        print(f"\nMB after every 1,000 utterances: {asyncio.run(memory(uri, server))}")


@contextlib.contextmanager
def serving(source, *flags):
    command = [FST_ASR, "serve", source, "--uri", "ws://127.0.0.1:0", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            uri = next(
                found[0] for line in server.stderr if (found := re.search(r"ws://\S+", line))
            )
            yield uri, psutil.Process(server.pid)
        finally:
            server.terminate()


def load(model, count, chunk_seconds, grammar, corpus, gap):
    answers = [
        resample(own, RATE)
        for own in (corpora.audio(corpus, corpora.PART) or corpora.audio(corpus)).values()
    ]
    lines = [line(answers, gap, seed) for seed in range(count)]
    with serving(grammar, "--model", model, "--workers") as (uri, server):
        family = [server, *server.children()]
        before = sum(sum(own.cpu_times()[:2]) for own in family)
        delays, seconds = asyncio.run(call_all(uri, lines, chunk_seconds))
        busy = (sum(sum(own.cpu_times()[:2]) for own in family) - before) / seconds
        megabytes = sum(own.memory_full_info().pss for own in family) >> 20
    middle, late = (round(1000 * np.percentile(delays, share)) for share in (50, 95))
    return (
        len(delays),
        percent(own <= 0.3 for own in delays),
        middle,
        late,
        f"{busy:.2f}",
        megabytes,
    )


def line(answers, gap, seed):
    """The audio of one call: answers at random, on a faint hiss. The calls begin out of step."""
    random, size = np.random.default_rng(seed), round(SECONDS * RATE)
    parts = [np.zeros(random.integers(len(answers[0]) + gap * RATE))]
    while sum(map(len, parts)) < size:
        parts += [answers[random.integers(len(answers))], np.zeros(gap * RATE)]
    return pcm(np.concatenate(parts)[:size] + random.normal(0, 3e-4, size))


def pcm(samples):
    return (np.clip(samples, -1, 1) * 32767).astype("<i2").tobytes()


async def call_all(uri, lines, chunk_seconds):
    start = time.perf_counter()
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        starts = start + 1 + np.linspace(0, 0.2, len(lines), endpoint=False)
        pairs = zip(lines, starts, strict=True)
        calls = await asyncio.gather(*(call(session, uri, *pair, chunk_seconds) for pair in pairs))
    return [delay for own in calls for delay in own], time.perf_counter() - start - 1


async def call(session, uri, audio, start, chunk_seconds):
    """Return for each result the time since the chunk that holds its endpoint was due to be sent."""
    size, delays = round(2 * RATE * chunk_seconds), []
    async with session.ws_connect(uri) as socket:
        for number, first in enumerate(range(0, len(audio), size)):
            due = start + number * chunk_seconds
            await asyncio.sleep(due - time.perf_counter())
            await socket.send_bytes(audio[first : first + size])
            if "text" in json.loads(await socket.receive_str()):
                delays.append(time.perf_counter() - due)
    return delays


async def memory(uri, server):
    """Half of the utterances are on one long call, and the others on a call each."""
    words = itertools.cycle(pcm(resample(own, RATE)) for own in corpora.audio("commands").values())
    pause, megabytes = pcm(np.random.default_rng(0).normal(0, 3e-4, RATE)), []

    async def say(socket):
        await socket.send_bytes(next(words) + pause)
        await socket.receive_str()

    async with aiohttp.ClientSession() as session, session.ws_connect(uri) as long_call:
        for number in range(2, UTTERANCES + 1, 2):
            await say(long_call)
            async with session.ws_connect(uri) as short_call:
                await say(short_call)
            if number % 1000 == 0:
                megabytes.append(int(resident_megabytes(server.pid)))
    return megabytes
