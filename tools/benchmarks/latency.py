"""how much audio a stream needs for each event, and what starts speech that is none"""

import corpora
import numpy as np
from corpora import PART, audio, references
from measuring import percent, table

from benchmarks.echo import room_echo
from benchmarks.splicing import RATE, pause
from fst_asr import Grammar, Recognizer, Spotter
from fst_asr.audio.reading import resample

CHUNK = RATE // 50
COMMANDS = "yes", "no", "up", "down", "left", "right", "go", "stop"


def run():
    recognizer, random = Recognizer(Grammar.from_phrases(COMMANDS)), np.random.default_rng(0)
    truth = references("commands")
    said = [(truth[id].text, padded(one, random)) for id, one in audio("commands", PART).items()]
    rows = [
        ("`speech_start`, after the onset", onsets(recognizer, said)),
        ("a command's result", endpoints(recognizer, said, None)),
        ("the same, with `pauses=0.15`", endpoints(recognizer, said, 0.15)),
    ]
    for phrase, recordings in wake_words().items():
        rows.append((f'the wake word "{phrase}"', hits(phrase, recordings, random)))
    table(("delay, in seconds of audio", "median", "90%", "found"), map(summary, rows))
    false_starts(recognizer, random)


def summary(row):
    name, delays = row
    found = [delay for delay in delays if delay is not None]
    quantiles = (f"{value:.2f}" for value in np.percentile(found, [50, 90]))
    return name, *quantiles, percent(delay is not None for delay in delays)


def padded(sound, random):
    return np.r_[pause(random.uniform(1, 1.2), random), resample(sound, RATE), pause(1.5, random)]


def timed(feed, *tracks):
    """Yield what `feed` returns for chunks of 20 ms, each with the seconds that had been fed."""
    for first in range(0, len(tracks[0]), CHUNK):
        for found in feed(*(track[first : first + CHUNK] for track in tracks)):
            yield (first + CHUNK) / RATE, found


def delays(recognizer, said, delay_of):
    """Speech begins and ends where it does in the whole file, if that is recognised rightly."""
    decoded = ((text, sound, recognizer.decode(sound, RATE)) for text, sound in said)
    right = (row for row in decoded if (row[2].status, row[2].text) == ("ok", row[0]))
    return [next(delay_of(sound, result), None) for _, sound, result in right]


def onsets(recognizer, said):
    def delay_of(sound, whole):
        events = timed(recognizer.stream().events, sound)
        return (time - whole.words[0].start for time, e in events if e.kind == "speech_start")

    return delays(recognizer, said, delay_of)


def endpoints(recognizer, said, pauses):
    def delay_of(sound, whole):
        results = timed(recognizer.stream(pauses=pauses).feed, sound)
        wanted = "ok", whole.text
        return (time - whole.words[-1].end for time, r in results if (r.status, r.text) == wanted)

    return delays(recognizer, said, delay_of)


def wake_words():
    """The keywords have no development part, so there two of the commands stand in."""
    corpus, phrases = ("keywords", ("computer", "smart mirror"))
    if PART != "test":
        corpus, phrases = "commands", ("stop", "left")
    truth, recordings = references(corpus), audio(corpus, PART).items()
    return {p: [one for id, one in recordings if truth[id].text == p] for p in phrases}


def hits(phrase, recordings, random):
    spotter, found = Spotter(phrase), []
    for sound in (padded(one, random) for one in recordings):
        if whole := spotter.spot(sound, RATE):
            live = timed(spotter.stream().feed, sound)
            found.append(next((time - whole[0].end for time, _ in live), None))
    return found


def false_starts(recognizer, random):
    """Each recording is a stream of its own, so the echo canceller must learn each room."""
    corpus = "prompts" if PART == "test" else "books"
    prompts = [resample(sound, RATE) for sound in audio(corpus, PART).values()]
    kitchen = corpora.kitchen_noise()
    streams = {
        "a prompt's simulated echo, with its reference": [
            (room_echo(prompt, random, RATE) / 2 + pause(len(prompt) / RATE, random), prompt)
            for prompt in prompts
        ]
    }
    if PART == "test":
        streams["5 s of kitchen noise"] = [(p,) for p in np.split(kitchen[: 100 * RATE], 20)]
        streams["an everyday sound"] = [(resample(one, RATE),) for one in audio("sounds").values()]
    rows = []
    for name, recordings in streams.items():
        kinds = [kinds_of(recognizer.stream(), one) for one in recordings]
        shares = (percent(kind in found for found in kinds) for kind in ("speech_start", "result"))
        rows.append((name, len(kinds), *shares))
    table(("no speech", "streams", "with `speech_start`", "with a result"), rows)


def kinds_of(stream, tracks):
    return {event.kind for event in stream.events(*tracks) + stream.finish_events()}
