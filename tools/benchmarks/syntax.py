"""a generated syntax against the open trigram, on air-travel requests that Flite speaks in noise"""

import itertools
import random

import corpora
from measuring import percent, searched, table
from significance import against

from fst_asr import generate_text, make_syntax, train_language_model
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.lm.syntax import tuples
from fst_asr.lm.text import split_sentences, split_units

GENERATED_PER_SENTENCE = 4  # as in the paper
TESTED, SNR_DB = 378, 6
VOICES = {"dev": ("kal16", "awb"), "test": ("rms", "slt")}
ORDERS = {"duplets": 2, "triplets": 3, "quartets": 4}


def run():
    for in_phrases in (True, False):
        texts = [text for text in atis(corpora.PART, in_phrases) if text.replace(" ", "").isalpha()]
        said, voices = random.Random(0).sample(texts, TESTED), itertools.cycle(VOICES[corpora.PART])
        sounds = {str(n): corpora.flite(text, next(voices)) for n, text in enumerate(said)}
        spoken = zip(said, corpora.with_noise(sounds, SNR_DB).values(), strict=True)
        compare(atis("train", in_phrases), "word", CompileOptions(bundle=False), list(spoken))


def atis(part, in_phrases):
    """Return the requests, or their phrases: a new one begins at each preposition and conjunction."""
    found = []
    for words, parts in corpora.tagged_atis(part):
        cuts = [n for n, tag in enumerate(parts) if in_phrases and n and tag in ("ADP", "CCONJ")]
        found += [" ".join(words[a:b]) for a, b in itertools.pairwise([0, *cuts, len(words)])]
    return found


def compare(text, unit, options, spoken):
    """Print each search space's coverage, time and accuracy. Only the search is timed."""
    generated = generate_text(text, count=GENERATED_PER_SENTENCE * len(text), unit=unit)
    print(f"\n{len(text):,} lines of text, and {len(generated):,} generated ones")
    trigram = corpora.scratch_file("open.arpa")
    train_language_model(text, trigram, smoothing="deleted-interpolation", unit=unit)
    spaces = {"open trigram": (trigram, [True] * len(spoken))}
    for name, order in ORDERS.items():
        for more, ending in (([], ""), (generated, " with generated text")):
            path = corpora.scratch_file(f"{name}{len(more)}.net")
            make_syntax(text, path, order=order, generated=more, unit=unit)
            runs = {run for one in split_sentences(text + more, unit) for run in tuples(one, order)}
            allowed = [
                runs.issuperset(tuples(split_units(said, unit), order)) for said, _ in spoken
            ]
            spaces[name + ending] = path, allowed

    def rows():
        reference = None
        for name, (source, allowed) in spaces.items():
            engine = open_engine(source, options, DecodeOptions(reject=False))
            results, seconds, _ = searched(engine, [sound for _, sound in spoken], widens=False)
            right = [result.text == said for result, (said, _) in zip(results, spoken, strict=True)]
            open_right, open_seconds = reference = reference or (right, seconds)
            ours, theirs = (list(itertools.compress(own, allowed)) for own in (right, open_right))
            yield (
                name,
                percent(allowed),
                f"{seconds / open_seconds:.0%}",
                against(right, open_right),
                *(("", "") if right is open_right else (against(ours, theirs), sum(theirs))),
            )

    header = "search space", "allowed", "search time", f"right, of {len(spoken)}"
    table((*header, "right, of those allowed", "the trigram on those"), rows())
