"""bundle search against exact search, on spliced digits and on a list that is used three times"""

import random
import time

import corpora
import numpy as np
from measuring import percent, table

from benchmarks.startup import phrase_list
from fst_asr.audio.reading import Audio
from fst_asr.graph.options import CompileOptions
from fst_asr.recognizer.interpreting import Interpreter
from fst_asr.recognizer.options import DecodeOptions
from fst_asr.recognizer.passes import open_engine

ABNF = "#ABNF 1.0;\nlanguage en; root $s; $s = {};"
SEARCHES = (
    ("plain, beam 600", False, 600, 10**6),
    ("bundle, beam 600", True, 600, 10**6),
    ("plain", False, None, None),
    ("bundle", True, None, None),
    ("plain, the bundle's beam", False, 120, None),
)


def run():
    chooser, rows = random.Random(0), []
    digits = corpora.audio("digits", corpora.PART)
    numbers = [
        spliced(chooser.sample([s for id, s in digits.items() if id.startswith(speaker)], 16))
        for speaker in sorted({id.split("-")[0] for id in digits}) * 8
    ]
    single = [
        (corpora.references("an4")[id].text, sound)
        for id, sound in corpora.audio("an4").items()
        if " " not in corpora.references("an4")[id].text
    ]
    names = sorted({text for text, _ in single} | set(phrase_list(5000, (1,)).read_text().split()))
    triples = [spliced([sound for _, sound in chooser.sample(single, 3)]) for _ in range(32)]
    for name, body, sounds in (
        (
            "16 digits",
            "(zero | one | two | three | four | five | six | seven | eight | nine)<16>",
            numbers,
        ),
        ("5,000 words, three times", f"({' | '.join(names)})<3>", triples),
    ):
        grammar, exact = corpora.scratch_file("repeated.gram", ABNF.format(body)), None
        for search, bundle, beam, most in SEARCHES:
            engine = open_engine(
                grammar, CompileOptions(bundle=bundle), DecodeOptions(beam, most, reject=False)
            )
            interpreter, texts, seconds, frames = Interpreter(engine), [], 0.0, 0
            engine.search(engine.model.extract_features(sounds[0]))
            for observation in map(engine.model.extract_features, sounds):
                costs, start = (
                    engine.scorer(observation.model)(observation.features),
                    time.process_time(),
                )
                outcome = engine.search(observation._replace(features=costs), lambda block: block)
                seconds, frames = seconds + time.process_time() - start, frames + len(costs)
                texts.append(interpreter.result(outcome).text)
            exact = exact or texts
            errors = percent(a != b for a, b in zip(texts, exact, strict=True))
            rows.append(
                (
                    name,
                    search,
                    f"{engine.graph.searches['task'].arc_count:,}",
                    f"{1e6 * seconds / frames:.0f}",
                    errors,
                )
            )
    table(("grammar", "search", "arcs", "µs a frame", "search errors"), rows)


def spliced(sounds):
    return Audio(np.concatenate([sound.samples for sound in sounds]), sounds[0].sample_rate)
