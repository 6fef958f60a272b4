"""the papers' experiments on text: generation, task adaptation, and kana beside Kanji"""

import itertools
import math
import random
import re

import corpora
import numpy as np
from measuring import error_cells, percent, table

from benchmarks.japanese import phrases
from fst_asr import Recognizer, score
from fst_asr.acoustic.units.japanese import morae
from fst_asr.lm import estimation
from fst_asr.lm.files import save_language_model
from fst_asr.lm.generation import generate
from fst_asr.lm.syntax import coverage
from fst_asr.lm.text import read_sentences, split_sentences

TEXT = corpora.CORPORA / "text"


def run():
    generation()
    adaptation()
    recognition()
    kana_and_kanji()


def japanese(name):
    lines = (TEXT / f"ja-phrases-{name}.txt").read_text(encoding="utf-8").splitlines()
    return split_sentences((re.sub(r"/\S*", "", line) for line in lines), "character")


def generation():
    rows = []
    for name, training, test in (
        (
            "ATIS words",
            read_sentences(TEXT / "atis-train.txt"),
            read_sentences(TEXT / "atis-test.txt"),
        ),
        ("Japanese characters", japanese("dev"), japanese("test")),
    ):
        generated = list(itertools.islice(generate(training), 50 * len(training)))
        for order in (2, 3):
            before, after = (
                coverage(known, test, order).tuples for known in (training, training + generated)
            )
            rows.append(
                (
                    name,
                    order,
                    f"{before:.1%}",
                    f"{after:.1%}",
                    f"{(after - before) / (1 - before):.0%}",
                )
            )
    table(("text", "tuple", "covered", "with generated text", "share of the gap closed"), rows)


def adaptation():
    """From air travel to coffee orders, in characters, as the paper has syllables."""
    orders = read_sentences(corpora.CORPORA / "coffee" / "sentences.txt", "character")
    travel = read_sentences(TEXT / "atis-train.txt", "character")
    base = estimation.train_ngrams(
        travel, 3, "deleted-interpolation", {unit for order in orders for unit in order}
    )
    similar, inputs = orders[:100], orders[100:]
    rows = [
        ("none", f"{base.perplexity(inputs).perplexity:.2f}", 24.5),
        (
            "preliminary",
            f"{estimation.adapt_ngrams(base, similar).perplexity(inputs).perplexity:.2f}",
            18.1,
        ),
    ]
    for period, paper in ((30, 15.8), (10, 14.6)):
        learner, costs = estimation.SuccessiveLearner(base, similar, period), []
        for first in range(0, len(inputs), period):
            costs += learner.model.token_costs(inputs[first : first + period])
            learner.add(inputs[first : first + period])
        rows.append(
            (f"successive, every {period}", f"{math.exp(np.concatenate(costs).mean()):.2f}", paper)
        )
    table(("learning", "perplexity", "the paper's"), rows)


def kana_and_kanji():
    """Both a mora of the readings. The Kanji model does not pay for how its characters are read."""
    known, unseen = phrases("dev"), phrases("test")
    rows, count = [], sum(len(morae(kana)) for phrase in unseen for _, kana in phrase) + len(unseen)
    for name, part, paper in (("kana", 1, 10.5), ("Kanji", 0, 9.7)):
        training, test = (
            split_sentences(("".join(word[part] for word in phrase) for phrase in own), "syllable")
            for own in (known, unseen)
        )
        units = {unit for phrase in training + test for unit in phrase}
        model = estimation.train_ngrams(training, 3, "deleted-interpolation", units)
        rows.append(
            (
                name,
                len(units),
                f"{math.exp(np.concatenate(model.token_costs(test)).sum() / count):.1f}",
                paper,
            )
        )
    table(("trigram of", "characters", "perplexity a mora", "the paper's"), rows)


def recognition():
    """Real speech, from air travel to AN4's spelled names and numbers. The trigram is of words."""
    truth, recordings = corpora.references("an4"), corpora.audio("an4", corpora.PART)
    others = [
        entry.text for id, entry in corpora.references("an4/train").items() if id not in recordings
    ]
    travel = read_sentences(TEXT / "atis-train.txt")
    base = estimation.train_ngrams(travel, 3, "deleted-interpolation", " ".join(others).split())
    save_language_model(base, path := corpora.scratch_file("travel.arpa"))
    similar, rows = random.Random(0).sample(others, 100), []
    for name, paper in (
        ("none", "42.3%"),
        ("preliminary", "46.6%"),
        ("successive, every 10", "50.9%"),
    ):
        recognizer, found = Recognizer(path), {}
        if name != "none":
            recognizer.learn_task(similar, period=10)
        for id, sound in recordings.items():
            found[id] = recognizer.decode(*sound).text
            if name.startswith("successive"):
                recognizer.correct(truth[id].text)
        errors = error_cells(score({id: truth[id].text for id in found}, found))
        rows.append((name, percent(found[id] == truth[id].text for id in found), paper, *errors))
    table(("learning", "sentences right", "the paper's", "word errors", "their count"), rows)
