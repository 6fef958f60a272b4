"""builtin:home-assistant for a made-up home of 500 entities, on synthetic commands and real other talk"""

import time

import corpora
import homes
from measuring import FST_ASR, percent, run_uncached, table

from benchmarks.models import in_a_room
from benchmarks.rejection import VOICES
from fst_asr import Recognizer
from fst_asr.server.reloading import WatchedSource

SOURCE = "builtin:home-assistant"
MODELS = "builtin:en-us", "builtin:en-us-large"
COMMANDS, SNR_DB = 200, 12
# `prompts` has one speaker and `triggers` names none, so neither has a development part.
OTHER_TALK = "learners", "books", "an4", "coffee", "forms", "prompts", "triggers"


def spoken_commands(content):
    """Return the commands, and their speech as it is and in a simulated room with noise."""
    commands = homes.commands(content, COMMANDS, corpora.PART)
    clean = {str(n): corpora.flite(own[0], VOICES[n % 2]) for n, own in enumerate(commands)}
    noise = corpora.second_noise() if corpora.PART == "dev" else corpora.kitchen_noise()
    distant = {id: in_a_room(sound) for id, sound in clean.items()}
    return commands, {"clean": clean, "room and noise": corpora.with_noise(distant, SNR_DB, noise)}


def other_talk():
    """Return the recordings of each corpus, of which none is a command for a home."""
    found = {own: [*corpora.audio(own, corpora.PART).values()][:130] for own in OTHER_TALK}
    return {own: sounds for own, sounds in found.items() if sounds}


def run():
    content = homes.home_in("en", 500)
    path = homes.home_file(content)
    commands, conditions = spoken_commands(content)
    rows = []
    for model in MODELS:
        recognizer, row, started = (
            Recognizer(SOURCE, home=path, model=model),
            [model],
            time.process_time(),
        )
        for sounds in conditions.values():
            results = [recognizer.decode(*sound) for sound in sounds.values()]
            pairs = [
                (r.status == "ok", (r.rule, r.slots) == c[1:])
                for r, c in zip(results, commands, strict=True)
            ]
            row += (
                percent(ok and right for ok, right in pairs),
                percent(ok and not right for ok, right in pairs),
            )
        pace = (time.process_time() - started) / sum(
            corpora.seconds(own) for own in conditions.values()
        )
        taken = {
            own: [recognizer.decode(*sound).status == "ok" for sound in sounds]
            for own, sounds in other_talk().items()
        }
        clips = taken.pop("triggers", [])
        talk = [flag for flags in taken.values() for flag in flags]
        rows.append((*row, f"{percent(talk)} of {len(talk)}", percent(clips), f"{pace:.2f}"))
    header = (f"{name}: {what}" for name in conditions for what in ("right", "wrong and accepted"))
    table(
        ("model", *header, "other talk accepted", "`triggers` accepted", "real-time factor"), rows
    )
    _time_compiling(content, path)


def _time_compiling(content, path):
    """Time the first compilation, and what a server does when a name changes."""
    ready, megabytes = run_uncached(
        FST_ASR, "compile", SOURCE, "--home", path, "-o", corpora.scratch_file("g")
    )
    served = WatchedSource(SOURCE, home=path)
    content["entities"][0]["name"] = f"lava lamp {time.time_ns() % 1000}"
    homes.home_file(content)
    started = time.perf_counter()
    served.refresh()
    table(
        ("seconds to compile", "MB", "seconds after a rename"),
        [(f"{ready:.1f}", round(megabytes), f"{time.perf_counter() - started:.2f}")],
    )
