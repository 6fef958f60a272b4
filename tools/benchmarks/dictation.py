"""builtin:en-us on the prompts beside PocketSphinx, and larger vocabularies"""

import random

import corpora
import numpy as np
import peers
from measuring import FST_ASR, paired, run_command, run_uncached, table

from fst_asr import Recognizer
from fst_asr.acoustic.loading import english_dictionary
from fst_asr.evaluation.error_rates import compare_transcripts
from fst_asr.evaluation.transcripts import Entry
from fst_asr.lexicon.backoff import Backoff
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.files import load_language_model, save_language_model
from fst_asr.lm.interpolation import mixed
from fst_asr.lm.language_model import LanguageModel

LARGE_VOCABULARY = 150_000


def run():
    graph, prompts, truth = (
        corpora.scratch_file("en-us.graph"),
        corpora.audio("prompts"),
        corpora.references("prompts"),
    )
    print(
        "Compiling: {:.0f} s, {:.0f} MB".format(
            *run_uncached(FST_ASR, "compile", "builtin:en-us", "-o", graph)
        )
    )
    shortest = min(
        (corpora.CORPORA / "prompts" / "audio").iterdir(), key=lambda file: file.stat().st_size
    )
    runs = [run_command(FST_ASR, "decode", graph, shortest) for _ in range(3)]
    print("Opening it and decoding the shortest prompt: {:.1f} s, {:.0f} MB".format(*min(runs)))
    ours, sphinx = Recognizer(graph), peers.PocketSphinx()
    one_pass = peers.PocketSphinx(**peers.ONE_PASS)
    large = Recognizer(large_model())
    contestants = {
        "fst-asr": lambda item: ours.decode(*item[0]).text,
        f"fst-asr, {LARGE_VOCABULARY:,} words": lambda item: large.decode(*item[0]).text,
        "PocketSphinx, one pass": lambda item: one_pass.decode(item[1]),
        "PocketSphinx, its defaults": lambda item: sphinx.decode(item[1]),
    }
    items = [(sound, peers.pcm(sound)) for sound in prompts.values()]
    texts, seconds = paired(contestants, items, rounds=3)
    rows = []
    for name, found in texts.items():
        found = dict(zip(prompts, map(Entry, found), strict=True))
        errors = compare_transcripts(truth, found).error_percent
        rows.append(
            (
                name,
                f"{errors:.1f}%",
                f"{seconds[name] / corpora.seconds(prompts):.3f}",
                f"{seconds['PocketSphinx, one pass'] / seconds[name]:.1f}",
            )
        )
    table(("prompts", "word errors", "real-time factor", "speed-up"), rows)


def large_model():
    """The trigram, with 2% of its probability spread over the dictionary's other words and made-up ones."""
    base, chooser = load_language_model("builtin:en-us"), random.Random(0)
    known = [word for word in Dictionary(english_dictionary()) if word.isalpha()]
    new = {word for word in known if base.token(word) is None}
    while len(base.words) + len(new) < LARGE_VOCABULARY:
        new.add("".join(word[:4] for word in chooser.choices(known, k=2)) + "o")
    words = base.words + sorted(new)
    flat = np.r_[np.zeros(len(base.words) + 1), np.ones(len(new))] + 1e-9
    costs = -np.log(flat / flat.sum()).astype(np.float32)
    model = LanguageModel(
        words,
        mixed(base.ngrams, Backoff(len(words), np.arange(-1, len(words)), costs, 0 * costs), 0.98),
    )
    save_language_model(model, path := corpora.scratch_file("large.arpa"))
    return path
