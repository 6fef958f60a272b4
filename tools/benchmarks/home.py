"""builtin:home-assistant for a made-up home of 500 entities, on synthetic commands and real other talk"""

import time

import corpora
import homes
from measuring import FST_ASR, percent, run_uncached, table

from benchmarks.models import in_a_room
from benchmarks.rejection import VOICES
from fst_asr import Grammar, Recognizer
from fst_asr.server.reloading import WatchedSource

SOURCE = "builtin:home-assistant"
MODELS = "builtin:en-us", "builtin:en-us-large"
COMMANDS, SNR_DB = 200, 12
TRANSCRIBED = "learners", "books", "an4", "prompts"
OTHER_TALK, MAX_RECORDINGS = (*TRANSCRIBED, "coffee", "triggers"), 200


def spoken_commands(content):
    """Return the commands, and their speech as it is, in a simulated room, and with noise too."""
    commands = homes.commands(content, COMMANDS, corpora.PART)
    clean = {str(n): corpora.flite(own[0], VOICES[n % 2]) for n, own in enumerate(commands)}
    noise = corpora.second_noise() if corpora.PART == "dev" else corpora.kitchen_noise()
    distant = {id: in_a_room(sound) for id, sound in clean.items()}
    return commands, {
        "clean": clean,
        "room": distant,
        "room and noise": corpora.with_noise(distant, SNR_DB, noise),
    }


def other_talk(grammar):
    """Return each corpus's recordings, without the few whose text is a command, such as "stop"."""
    found = {}
    for corpus in OTHER_TALK:
        texts = corpora.references(corpus) if corpus in TRANSCRIBED else {}
        recordings = corpora.first(MAX_RECORDINGS, corpora.audio(corpus, corpora.PART))
        found[corpus] = [
            sound
            for id, sound in recordings.items()
            if id not in texts or grammar.parse(texts[id].text).status != "ok"
        ]
    return found


def run():
    content = homes.home_in("en", 500)
    path = homes.home_file(content)
    commands, conditions = spoken_commands(content)
    rows, others = [], other_talk(Grammar(SOURCE, home=path))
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
            for own, sounds in others.items()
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
