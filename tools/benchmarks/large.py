"""what the large model costs: time beside faster-whisper's base and PocketSphinx, memory, and a stream's delay"""

import statistics
import time

import corpora
import numpy as np
import peers
import whisper_peer
from measuring import FST_ASR, paired, run_command, table

from benchmarks.latency import CHUNK
from benchmarks.splicing import pause
from fst_asr import Recognizer
from fst_asr.acoustic.names import DEFAULT_MODEL, LARGE_MODEL

COMMAND_SECONDS = 2.6, 3.4  # the orders whose speech is of such a length are streamed


def run():
    orders = list(corpora.audio("coffee").values())
    models = {
        name: Recognizer(corpora.ORDER_GRAMMAR, model=name) for name in (LARGE_MODEL, DEFAULT_MODEL)
    }
    sphinx = peers.PocketSphinx(jsgf=corpora.ORDER_GRAMMAR)
    contestants = {
        "Whisper base": lambda item: whisper_peer.transcribe(item[0]),
        "PocketSphinx": lambda item: sphinx.decode(item[1]),
    }
    for name, recognizer in models.items():
        unrejecting = Recognizer(corpora.ORDER_GRAMMAR, model=name, reject=False)
        contestants[name] = lambda item, own=recognizer: own.decode(*item[0])
        contestants[f"{name}, --no-reject"] = lambda item, own=unrejecting: own.decode(*item[0])
    some = orders[::3]
    _, seconds = paired(contestants, [(sound, peers.pcm(sound)) for sound in some], rounds=3)
    length = corpora.seconds(dict(enumerate(some)))
    table(
        ("orders", "real-time factor", "times as fast as Whisper", "as PocketSphinx"),
        (
            (
                name,
                f"{own / length:.4f}",
                *(f"{seconds[peer] / own:.1f}" for peer in ("Whisper base", "PocketSphinx")),
            )
            for name, own in seconds.items()
        ),
    )

    commands = [sound for sound in orders if is_short(models[DEFAULT_MODEL].decode(*sound))]
    waits = [[last_wait(recognizer, sound) for recognizer in models.values()] for sound in commands]
    rows = []
    for name, own in zip(models, zip(*waits, strict=True), strict=True):
        command = (
            FST_ASR,
            "decode",
            corpora.ORDER_GRAMMAR,
            corpora.CORPORA / "coffee",
            "--model",
            name,
        )
        _, megabytes = run_command(*command, "--jobs", 1)
        rows.append(
            (
                name,
                f"{megabytes:.0f}",
                f"{statistics.median(own):.3f}",
                f"{np.percentile(own, 90):.3f}",
            )
        )
    table(
        (
            "model",
            "peak MB",
            f"seconds to compute a stream's result, median of {len(commands)}",
            "90%",
        ),
        rows,
    )


def is_short(result):
    shortest, longest = COMMAND_SECONDS
    return (
        result.status == "ok"
        and shortest <= result.words[-1].end - result.words[0].start <= longest
    )


def last_wait(recognizer, sound):
    """Return the wall time of the call to `feed` that gives a stream's last result."""
    stream, samples = recognizer.stream(), np.r_[sound.samples, pause(2, np.random.default_rng(0))]
    wait = np.nan
    for first in range(0, len(samples), CHUNK):
        start = time.perf_counter()
        if stream.feed(samples[first : first + CHUNK]):
            wait = time.perf_counter() - start
    return wait
