"""what `serve --fallback` passes on: for rejected commands, other talk and noise"""

import itertools

import corpora
import numpy as np
from corpora import PART, audio
from measuring import table

from benchmarks.rejection import VOICES
from benchmarks.splicing import RATE, pause
from benchmarks.wake_words import NEGATED, PIPER_VOICES, PLAIN, RISKY, flite, noisy, piper, texts
from fst_asr import Grammar, Recognizer
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import Audio, resample
from fst_asr.server.fallback import dictated, open_fallback


def run():
    real = {corpus: spoken(corpus) for corpus in ("commands", "learners")}
    listed = sorted({text for said in real.values() for text, _ in said})
    commands, random = texts(RISKY, PLAIN) + listed, np.random.default_rng(0)
    recognizer = Recognizer(Grammar.from_phrases(commands))
    graph = task_of(recognizer).interpreter.engine.graph
    dictation, rows = open_fallback(graph).recognizer, []

    def count(name, said):
        results = [(text, Audio(x, RATE), recognizer.decode(x, RATE)) for text, x in said]
        rejected = [row for row in results if row[2].status != "ok"]
        plain = [(text, dictation.decode(*sound).text) for text, sound, _ in rejected]
        fitting = [text == heard for text, heard in plain if heard in commands]
        passed = [(text, dictated(dictation, *own, graph.network)) for text, *own in rejected]
        passed = [text == result.text for text, result in passed if result]
        counts = sum(fitting), len(fitting) - sum(fitting), len(passed), sum(passed)
        rows.append((name, len(said), len(rejected), *counts))

    for name, sentences in (
        ("commands", texts(RISKY, PLAIN)),
        ("negated commands", texts(NEGATED)),
    ):
        said = [(text, flite(text, voice)) for text, voice in itertools.product(sentences, VOICES)]
        said += [(text, piper(text, own)) for text in sentences for own in PIPER_VOICES]
        sounds = [np.r_[pause(0.5, random), sound, pause(0.7, random)] for _, sound in said]
        for snr_db in (None, 12, 6):
            where = f" at {snr_db} dB" if snr_db else ""
            pairs = zip((text for text, _ in said), noisy(sounds, snr_db), strict=True)
            count(f"synthetic {name}{where}", [*pairs])
    for (corpus, said), snr_db in itertools.product(real.items(), (None, 12)):
        sounds = noisy([np.r_[sound, pause(0.7, random)] for _, sound in said], snr_db)
        where = f" at {snr_db} dB" if snr_db else ""
        count(f"real `{corpus}`{where}", [*zip((text for text, _ in said), sounds, strict=True)])
    count("other talk", spoken("books") + spoken("digits"))
    count("noise", [("", own) for own in noises(random)])
    header = "dictated as a command: right", "wrong", "passed on", "word for word"
    table(("", "utterances", "rejected", *header), rows)


def spoken(corpus):
    """Return the text and the samples of up to 150 of a corpus's recordings."""
    truth, recordings = corpora.references(corpus), [*audio(corpus, PART).items()]
    chosen = recordings[:: len(recordings) // 150 + 1]
    return [(truth[id].text.lower(), resample(sound, RATE)) for id, sound in chosen]


def noises(random):
    """Everyday sounds and a kitchen for the test; or else an engine with babble, and bursts."""
    if PART == "test":
        kitchen = np.split(corpora.kitchen_noise()[: 120 * RATE], 40)
        return [*kitchen, *(resample(own, RATE) for own in audio("sounds").values())]
    engine = np.split(corpora.second_noise().astype(np.float32) / 30, 20)
    bursts = [
        np.convolve(random.normal(size=RATE), random.normal(size=random.integers(1, 40)), "same")
        * np.exp(-np.arange(RATE) / random.uniform(300, 8000))
        for _ in range(40)
    ]
    return [*engine, *(np.r_[pause(0.5, random), own / 40, pause(1, random)] for own in bursts)]
