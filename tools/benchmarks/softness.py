"""real digit strings in which one digit is made 15 dB softer: how often it is lost"""

import corpora
import numpy as np
from corpora import PART, audio, references
from measuring import percent, table

from benchmarks.models import CALLERS, MODELS, characters_of
from fst_asr import Recognizer
from fst_asr.acoustic.names import LARGE_MODEL

SOFTER_DB, RAMP_SECONDS, PLACES = 15, 0.01, 4


def run():
    """Each model gets the strings that it has right as they are, with several digits softened in turn."""
    timer = Recognizer("builtin:digits", model=LARGE_MODEL, reject=False)
    models = [Recognizer("builtin:digits", model=model, reject=False) for model in MODELS.values()]
    rows = []
    for name, (recordings, truth) in strings().items():
        trials = {
            id: list(softened(sound, timer.decode(*sound).words))
            for id, sound in recordings.items()
        }
        cells = []
        for model in models:
            pairs = [
                (characters_of(model.decode(*sound)), truth[id])
                for id, original in recordings.items()
                if characters_of(model.decode(*original)) == truth[id]
                for sound in trials[id]
            ]
            lost = percent(len(found) < len(said) for found, said in pairs)
            cells.append(
                f"{lost} / {percent(found != said for found, said in pairs)} of {len(pairs)}"
            )
        rows.append((name, *cells))
    table(("lost / wrong in any way", *MODELS), rows)


def strings():
    """Return by corpus the recordings of four digits or more, and the digits of each."""
    found = {
        name: (audio(corpus, PART), corpora.characters(corpus))
        for name, (corpus, source) in CALLERS.items()
        if source != "builtin:spelling"
    }
    words = {id: references("an4")[id].text.split() for id in audio("an4", PART)}
    ids = [id for id, own in words.items() if len(own) > 3 and set(own) <= set(corpora.DIGITS)]
    return found | {"AN4": ({id: audio("an4", PART)[id] for id in ids}, corpora.characters("an4"))}


def softened(sound, words):
    """Yield the sound with one word softer: the first, the last, and some between them."""
    times = np.arange(len(sound.samples)) / sound.sample_rate
    for place in np.unique(np.linspace(0, len(words) - 1, PLACES if words else 0).round()):
        start, end = words[int(place)].start, words[int(place)].end
        corners = start - RAMP_SECONDS, start, end, end + RAMP_SECONDS
        gains = 10 ** (np.interp(times, corners, [0, -SOFTER_DB, -SOFTER_DB, 0]) / 20)
        yield sound._replace(samples=sound.samples * gains.astype(np.float32))
