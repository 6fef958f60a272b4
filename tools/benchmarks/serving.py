"""the Wyoming server on loopback: fifty real-time streams at once, and memory over 2,000 utterances"""

import asyncio
import itertools
import re
import subprocess
import time

import corpora
import numpy as np
import peers
from measuring import FST_ASR, percent, resident_megabytes, table
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient

STREAMS, UTTERANCES, CHUNK_BYTES = 50, 2000, 2048


def run():
    command = [FST_ASR, "serve", corpora.ORDER_GRAMMAR, "--uri", "tcp://127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            uri = next(
                found[0] for line in server.stderr if (found := re.search(r"tcp://\S+", line))
            )
            asyncio.run(measure(uri, server.pid))
        finally:
            server.terminate()


async def transcribe(uri, samples, real_time):
    """The text, and the seconds from the end of the audio to it."""
    async with AsyncClient.from_uri(uri) as client:
        await client.write_event(Transcribe().event())
        await client.write_event(AudioStart(16000, 2, 1).event())
        start, size = time.perf_counter(), CHUNK_BYTES * (1 if real_time else 32)
        for first in range(0, len(samples), size):
            await asyncio.sleep(
                real_time * (start + min(first + size, len(samples)) / 32000 - time.perf_counter())
            )
            await client.write_event(AudioChunk(16000, 2, 1, samples[first : first + size]).event())
        await client.write_event(AudioStop().event())
        ended = start + len(samples) / 32000
        return Transcript.from_event(await client.read_event()).text, time.perf_counter() - ended


async def measure(uri, pid):
    orders = [peers.pcm(sound) for sound in corpora.audio("coffee", "test").values()][:STREAMS]
    alone = [(await transcribe(uri, order, False))[0] for order in orders]
    rows = []
    for name, chosen in (
        ("different orders", range(STREAMS)),
        ("one order, all ending together", [0] * STREAMS),
    ):
        texts, delays = zip(
            *await asyncio.gather(*(transcribe(uri, orders[i], True) for i in chosen)), strict=True
        )
        same = percent(text == alone[i] for i, text in zip(chosen, texts, strict=True))
        rows.append((name, same, *(f"{1000 * np.percentile(delays, p):.0f}" for p in (50, 95))))
    table((f"{STREAMS} streams", "same text as alone", "median delay, ms", "95%"), rows)
    words, megabytes = itertools.cycle(map(peers.pcm, corpora.audio("keywords").values())), []
    for number in range(1, UTTERANCES + 1):
        await transcribe(uri, next(words), False)
        if number % 500 == 0:
            megabytes.append(int(resident_megabytes(pid)))
    print(f"\nThe server's MB after every 500 utterances: {megabytes}")
