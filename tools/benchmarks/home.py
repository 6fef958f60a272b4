"""builtin:home-assistant for a made-up home of 500 entities, on synthetic commands"""

import time

import corpora
import homes
from measuring import FST_ASR, percent, run_uncached, table

from benchmarks.rejection import VOICES
from fst_asr import Recognizer

SOURCE = "builtin:home-assistant"


def run():
    content = homes.home(500)
    path = homes.home_file(content)
    ready, megabytes = run_uncached(
        FST_ASR, "compile", SOURCE, "--home", path, "-o", corpora.scratch_file("g")
    )
    recognizer, right = Recognizer(SOURCE, home=path), []
    for number, (text, intent, slots) in enumerate(homes.commands(content, 120, corpora.PART)):
        result = recognizer.decode(*corpora.flite(text, VOICES[number % 2]))
        right.append((result.status, result.rule, result.slots) == ("ok", intent, slots))
    others = [
        sound
        for own in ("learners", "books", "an4")
        for sound in [*corpora.audio(own, corpora.PART).values()][:50]
    ]
    accepted = percent(recognizer.decode(*sound).status == "ok" for sound in others)
    content["entities"][0]["name"], start = (
        f"lava lamp {time.time_ns() % 1000}",
        time.perf_counter(),
    )
    Recognizer(SOURCE, home=homes.home_file(content))
    table(
        (
            "seconds to compile",
            "MB",
            "seconds after a rename",
            "right intent and slots",
            "other speech accepted",
        ),
        [
            (
                f"{ready:.1f}",
                round(megabytes),
                f"{time.perf_counter() - start:.1f}",
                percent(right),
                accepted,
            )
        ],
    )
