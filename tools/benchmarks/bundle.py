"""bundle search against plain search, on spliced digits and on a list that is used three times"""

import random

import corpora
import numpy as np
from measuring import searched, table
from significance import against, word_errors_of

from benchmarks.startup import phrase_list
from fst_asr.audio.reading import Audio
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions

ABNF = "#ABNF 1.0;\nlanguage en; root $s; $s = {};"
DIGITS = "(zero | one | two | three | four | five | six | seven | eight | nine)"
SEARCHES = {
    "plain": (False, None),
    "bundle": (True, None),
    "plain, with the bundle's beam": (False, 90),
}


def run():
    header = (
        "grammar",
        "search",
        "arcs",
        "µs a frame",
        "sentences changed",
        "word errors",
    )
    table(header, rows())


def rows():
    chooser, texts = random.Random(0), corpora.references("digits") | corpora.references("commands")
    digits = corpora.audio("digits", corpora.PART)
    speakers = sorted({id.split("-")[0] for id in digits})
    numbers = [chooser.sample([id for id in digits if id.startswith(s)], 16) for s in speakers * 20]
    # Short words, which have many close rivals in a large list.
    words = corpora.audio("commands", corpora.PART)
    # It has no "uh", which could stand in a pause while a word passes for a hesitation.
    rivals = set(phrase_list(5000, (1,)).read_text().split()) - {"uh"}
    names = sorted({texts[id].text for id in words} | rivals)
    triples = [chooser.sample(sorted(words), 3) for _ in range(200)]
    for name, body, parts, strings in (
        ("16 digits", f"{DIGITS}<16>", digits, numbers),
        ("5,000 words, three times", f"({' | '.join(names)})<3>", words, triples),
    ):
        grammar = corpora.scratch_file("repeated.gram", ABNF.format(body))
        plain = control = None
        sounds = [spliced([parts[id] for id in ids]) for ids in strings]
        said = {str(n): " ".join(texts[id].text for id in ids) for n, ids in enumerate(strings)}
        for search, (bundle, beam) in SEARCHES.items():
            engine = open_engine(
                grammar, CompileOptions(bundle=bundle), DecodeOptions(beam, reject=False)
            )
            results, seconds, frames = searched(engine, sounds)
            found = {str(n): result.text for n, result in enumerate(results)}
            errors = word_errors_of(said, found)
            plain, control = plain or found, control if plain else errors
            changed = sum(found[n] != text for n, text in plain.items())
            sizes = f"{engine.graph.searches['task'].arc_count:,}", f"{1e6 * seconds / frames:.0f}"
            yield (
                name,
                search,
                *sizes,
                f"{changed} of {len(found)}",
                against(errors, control),
            )


def spliced(sounds):
    return Audio(np.concatenate([sound.samples for sound in sounds]), sounds[0].sample_rate)
