"""spliced streams: commands after talk and back to back, and what talk or noise alone gives"""

import corpora
import numpy as np
from corpora import PART, audio, is_right, references
from measuring import percent, table

from fst_asr import Recognizer
from fst_asr.audio.reading import resample

RATE = 16000


def run():
    """The orders have no development part, so there the learners' sentences stand in."""
    corpus, grammar = (
        ("coffee", corpora.ORDER_GRAMMAR)
        if PART == "test"
        else ("learners", corpora.learners_list())
    )
    recognizer, truth, random = Recognizer(grammar), references(corpus), np.random.default_rng(0)
    talk = [tight(sound) for c in ("books", "prompts", "an4") for sound in audio(c, PART).values()]
    commands = {id: tight(sound) for id, sound in corpora.first(100, audio(corpus, PART)).items()}
    alone = {
        id: recognizer.decode(np.pad(samples, RATE // 3), RATE) for id, samples in commands.items()
    }
    found = [result.status == "ok" and is_right(result, truth[id]) for id, result in alone.items()]
    rows = [
        (
            "each as a file",
            percent(found),
            sum(r.status == "ok" for r in alone.values()) - sum(found),
        )
    ]
    for name, before, after in (
        ("2 s apart", None, 2.0),
        ("0.5 s apart", None, 0.5),
        ("0.7 s after talk", 0.7, 2.0),
        ("0.3 s after talk, and 0.5 s before more", 0.3, 0.5),
    ):
        parts, spans = [], {}
        for id, samples in commands.items():
            if before:
                parts += [talk[random.integers(len(talk))], pause(before, random)]
            start = sum(map(len, parts)) / RATE
            spans[id] = start, start + len(samples) / RATE
            parts += [samples, pause(after, random)]
        accepted = [r for r in heard(recognizer, parts) if r.status == "ok"]
        found = [
            any(a < middle(r) < b and is_right(r, truth[id]) for r in accepted)
            for id, (a, b) in spans.items()
        ]
        rows.append((name, percent(found), len(accepted) - sum(found)))
    table(("commands", "found", "others accepted"), rows)

    if PART == "test":
        talk += [
            tight(s) for c in ("learners", "commands", "digits") for s in audio(c, PART).values()
        ]
    chatter = [
        p
        for n in random.permutation(len(talk))
        for p in (talk[n], pause(random.uniform(0.2, 1), random))
    ]
    streams = {"other talk": chatter}
    if PART == "test":
        streams["kitchen noise"] = [corpora.kitchen_noise()]
        streams["everyday sounds"] = [resample(sound, RATE) for sound in audio("sounds").values()]
    rows = []
    for name, parts in streams.items():
        results = heard(recognizer, parts)
        minutes = f"{sum(map(len, parts)) / RATE / 60:.1f}"
        rows.append((name, minutes, len(results), sum(r.status == "ok" for r in results)))
    table(("stream", "minutes", "results", "accepted"), rows)


def tight(sound):
    """Without the pauses at its ends: from the first 10 ms within 25 dB of the loudest to the last."""
    samples = resample(sound, RATE)
    powers = np.square(samples[: len(samples) // 160 * 160]).reshape(-1, 160).sum(axis=1)
    loud = np.flatnonzero(powers >= powers.max() * 10**-2.5)
    return samples[max(loud[0] - 5, 0) * 160 : (loud[-1] + 6) * 160]


def pause(seconds, random):
    return random.normal(scale=3e-4, size=round(seconds * RATE)).astype(np.float32)


def heard(recognizer, parts):
    stream = recognizer.stream(RATE)
    return [result for part in parts for result in stream.feed(part)] + stream.finish()


def middle(result):
    return (result.words[0].start + result.words[-1].end) / 2
