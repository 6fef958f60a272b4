"""the three English models on each corpus, without rejection, also on bad lines and in rooms"""

import io

import corpora
import numpy as np
import soundfile
from corpora import PART, audio, references, with_noise
from measuring import percent, table

from fst_asr import Recognizer, score
from fst_asr.acoustic.names import DEFAULT_MODEL, GAUSSIAN_MODEL, LARGE_MODEL
from fst_asr.audio.reading import Audio, resample

MODELS = {"large": LARGE_MODEL, "default": DEFAULT_MODEL, "Gaussians": GAUSSIAN_MODEL}
_CALLERS = {
    "calls": ("calls", "builtin:digits"),
    "phone numbers": ("forms/numbers", "builtin:phone"),
    "spelled names": ("forms/names", "builtin:spelling"),
}
# `tools/build_corpora.py` does not make these, so a task is left out if its corpus is missing.
CALLERS = {name: task for name, task in _CALLERS.items() if (corpora.CORPORA / task[0]).is_dir()}


def run():
    rows = []
    for name, source, recordings, measure in tasks():
        recognizers = (Recognizer(source, model=model, reject=False) for model in MODELS.values())
        found = (
            {id: one.decode(*sound) for id, sound in recordings.items()} for one in recognizers
        )
        rows.append((name, len(recordings), *map(measure, found)))
    table(("task", "utterances", *MODELS), rows)


def tasks():
    """(name, source, recordings, the figure that their results make)."""
    for name, (corpus, source) in CALLERS.items():
        yield f"{name} right", source, audio(corpus, PART), right_characters(corpus)
        if name == "spelled names":
            yield f"{name}, letter errors", source, audio(corpus, PART), letter_errors(corpus)
    if orders := audio("coffee", PART):
        for name, recordings in corpora.conditions(orders).items():
            yield f"orders right, {name}", corpora.ORDER_GRAMMAR, recordings, right("coffee")
    words, commands = corpora.commands_list(), audio("commands", PART)
    yield "commands right", words, commands, right("commands")
    for name, change in CHANGES.items():
        changed = {id: change(sound) for id, sound in commands.items()}
        yield f"commands right, {name}", words, changed, right("commands")
    learners = audio("learners", PART)
    yield "learners right", corpora.learners_list(), learners, right("learners")
    noisy = with_noise(learners, 9, corpora.second_noise())
    yield "learners right, engine and babble", corpora.learners_list(), noisy, right("learners")
    yield "digits right", corpora.DIGIT_GRAMMAR, audio("digits", PART), right("digits")
    yield "AN4, letter errors", "builtin:spelling", corpora.spelled(PART), letter_errors("an4")
    for corpus in ("books", "prompts"):
        if recordings := audio(corpus, PART):
            yield f"{corpus}, word errors", "builtin:en-us", recordings, word_errors(corpus)


def right(corpus):
    truth = references(corpus)
    return lambda results: percent(corpora.is_right(r, truth[id]) for id, r in results.items())


def word_errors(corpus):
    return lambda results: errors(corpus, {id: result.text for id, result in results.items()})


def characters_of(result):
    """Return the digits or letters of a result's only slot."""
    return "".join(map(str, result.slots.values())).lower()


def right_characters(corpus):
    truth = corpora.characters(corpus)
    return lambda results: percent(characters_of(r) == truth[id] for id, r in results.items())


def letter_errors(corpus):
    return lambda results: character_errors(
        corpus, {id: characters_of(r) for id, r in results.items()}
    )


def character_errors(corpus, found):
    truth = corpora.characters(corpus)
    said, heard = ({id: " ".join(texts[id]) for id in found} for texts in (truth, found))
    return f"{score(said, heard).error_percent:.1f}%"


def errors(corpus, texts):
    return f"{score({id: references(corpus)[id].text for id in texts}, texts).error_percent:.1f}%"


def by_telephone(codec):
    def change(sound):
        file = io.BytesIO()
        soundfile.write(file, resample(sound, 8000).clip(-1, 1), 8000, codec, format="WAV")
        file.seek(0)
        return Audio(soundfile.read(file, dtype="float32")[0], 8000)

    return change


def at_peak(peak):
    """And then in 16 bits."""

    def change(sound):
        samples = (sound.samples * peak / np.abs(sound.samples).max()).clip(-1, 1)
        return sound._replace(samples=np.rint(samples * 32767) / np.float32(32767))

    return change


def in_a_room(sound):
    """Simulated: it dies away in 0.6 s, and the echoes are as loud as the direct sound."""
    time = np.arange(sound.sample_rate // 2) / sound.sample_rate
    response = np.random.default_rng(0).normal(size=len(time)) * 1e-3 ** (time / 0.6)
    response /= np.linalg.norm(response)
    response[0], size = 1, len(sound.samples) + len(time)
    heard = np.fft.irfft(np.fft.rfft(sound.samples, size) * np.fft.rfft(response, size), size)
    return sound._replace(samples=(0.5 * heard / np.abs(heard).max()).astype(np.float32))


CHANGES = {
    "mu-law": by_telephone("ULAW"),
    "GSM": by_telephone("GSM610"),
    "clipped by 20 dB": at_peak(10),
    "peak at -50 dB": at_peak(10**-2.5),
    "in a room": in_a_room,
    "in digital silence": lambda sound: sound._replace(samples=np.pad(sound.samples, 16000)),
}
