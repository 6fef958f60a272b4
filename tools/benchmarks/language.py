"""the papers' experiments on text: generation, task adaptation, and kana beside Kanji"""

import itertools
import math
import random
import re

import corpora
import numpy as np
from measuring import table
from significance import against, p_text, word_errors_of

from benchmarks.japanese import phrases
from benchmarks.syntax import atis
from fst_asr import Recognizer
from fst_asr.acoustic.units.japanese import morae
from fst_asr.lexicon.backoff import END, START
from fst_asr.lm import estimation
from fst_asr.lm.files import save_language_model
from fst_asr.lm.generation import generate
from fst_asr.lm.kanji import character_readings
from fst_asr.lm.syntax import coverage
from fst_asr.lm.text import read_sentences, split_sentences, split_units

TEXT = corpora.CORPORA / "text"
FACTORS = 4, 50  # generated sentences for each of the text: the paper's, and our default


def run():
    generation()
    adaptation()
    recognition()
    kana_and_kanji()
    with_dictionary()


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
        (
            "ATIS words, in phrases",
            *(split_sentences(atis(part, True)) for part in ("train", "test")),
        ),
        ("Japanese characters", japanese("dev"), japanese("test")),
    ):
        generated = list(itertools.islice(generate(training), max(FACTORS) * len(training)))
        for order in (2, 3):
            before, *after = (
                coverage(training + generated[: factor * len(training)], test, order).tuples
                for factor in (0, *FACTORS)
            )
            gains = (f"{own:.1%}, closing {(own - before) / (1 - before):.0%}" for own in after)
            rows.append((name, order, f"{before:.1%}", *gains))
    titles = (f"with up to {factor} times as much generated" for factor in FACTORS)
    table(("text", "tuple", "covered", *titles), rows)


def adaptation():
    """From air travel to coffee orders, in characters, as the paper has syllables."""
    orders = read_sentences(corpora.CORPORA / "coffee" / "sentences.txt", "character")
    travel = read_sentences(TEXT / "atis-train.txt", "character")
    base = estimation.train_ngrams(
        travel, 3, "deleted-interpolation", {unit for order in orders for unit in order}
    )
    similar, inputs = orders[:100], orders[100:]
    costs = {
        "none": base.token_costs(inputs),
        "preliminary": estimation.adapt_ngrams(base, similar).token_costs(inputs),
    }
    for period in (30, 10):
        learner, own = estimation.SuccessiveLearner(base, similar, period), []
        for first in range(0, len(inputs), period):
            own += learner.model.token_costs(inputs[first : first + period])
            learner.add(inputs[first : first + period])
        costs[f"successive, every {period}"] = own
    rows = (
        (
            name,
            f"{math.exp(np.concatenate(own).mean()):.2f}",
            p_text(*([each.sum() for each in side] for side in (own, costs["preliminary"]))),
            paper,
        )
        for (name, own), paper in zip(costs.items(), (24.5, 18.1, 15.8, 14.6), strict=True)
    )
    table(("learning", "perplexity", "against preliminary", "the paper's"), rows)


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


def with_dictionary():
    """The perplexity a mora of characters with their readings, on the phrases that the dictionary has.

    The check shares the probability of the pairs that it rules out among those that it allows.
    """
    known, unseen = phrases("dev"), phrases("test")
    words = {word for phrase in known for word in phrase}
    dictionary = corpora.scratch_file("ja.dict", "".join(f"{w} {k}\n" for w, k in sorted(words)))
    training = split_sentences(("".join(w for w, _ in phrase) for phrase in known), "syllable")
    model = estimation.train_ngrams(training, 3, "deleted-interpolation")
    costs = {}
    for check in (False, True):
        readings = character_readings(dictionary, model.words, check)
        found = (reading_cost(model, readings, p) for p in unseen if set(p) <= words)
        costs[check] = np.array(list(found))
    lengths = np.array(
        [len(morae("".join(k for _, k in p))) + 1 for p in unseen if set(p) <= words]
    )
    kept = np.isfinite(costs[True])
    row = (f"{math.exp(own[kept].sum() / lengths[kept].sum()):.1f}" for own in costs.values())
    table(
        ("phrases", "perplexity a mora", "with the dictionary check", "", "the paper's"),
        [(kept.sum(), *row, p_text(*(own[kept] for own in costs.values())), "9.7 and 7.7")],
    )


def reading_cost(model, readings, phrase):
    """Return the cost of a phrase's characters and kana, by the best division of the kana."""
    pairs, (sources, targets, labels) = list(readings.costs), readings.arcs.T
    tokens = np.array([model.token(character) for character, _ in pairs] + [END])
    reading_costs, kana = np.r_[list(readings.costs.values()), 0], "".join(k for _, k in phrase)
    paths, history = [(0.0, "", np.zeros(1, int))], START + 1  # the cost, the kana, the states
    for character in [*split_units("".join(word for word, _ in phrase), "syllable"), None]:
        costs, following = model.ngrams.step(np.full(len(tokens), history), tokens)
        costs, extended = costs + reading_costs, []
        for cost, read, states in paths:
            leaving = np.isin(sources, states)
            allowed = np.unique(np.r_[labels[leaving], [len(pairs)] * (0 in states)]).astype(int)
            shared = cost + costs + np.log(np.exp(-costs[allowed]).sum())
            if character is None and read == kana and 0 in states:
                extended.append((shared[-1], read, states))
            for n in allowed[tokens[allowed] == (character and model.token(character))]:
                if kana.startswith(longer := read + pairs[n][1]):
                    extended.append((shared[n], longer, targets[leaving & (labels == n)]))
                    history = following[n]
        paths = extended
    return min((cost for cost, _, _ in paths), default=math.inf)


def recognition():
    """Real speech, from air travel to AN4's spelled names and numbers. The trigram is of words.

    The corpus lists all answers to one prompt together, but each speaker gave theirs in turn.
    """
    truth = {id: entry.text for id, entry in corpora.references("an4").items()}
    recordings = corpora.audio("an4", corpora.PART)
    others = [truth[id] for id in corpora.references("an4/train") if id not in recordings]
    travel = read_sentences(TEXT / "atis-train.txt")
    base = estimation.train_ngrams(travel, 3, "deleted-interpolation", " ".join(others).split())
    save_language_model(base, path := corpora.scratch_file("travel.arpa"))
    as_spoken = [id for ids in corpora.by_speaker("an4", corpora.PART).values() for id in ids]
    at_random = random.Random(0).sample(others, 100)
    # Text that is only similar to the task, as the paper's is: it has the spelled answers alone.
    spelled = [text for text in others if max(map(len, text.split())) == 1][:100]

    def errors(similar, order, learns):
        recognizer, found = Recognizer(path), {}
        if similar:
            recognizer.learn_task(similar, period=10)
        for id in order:
            found[id] = recognizer.decode(*recordings[id]).text
            if learns:
                recognizer.correct(truth[id])
        return word_errors_of(truth, found)

    def rows():
        yield "none", sum(errors((), as_spoken, False)), "", ""
        for name, similar in (("the task's, at random", at_random), ("spelling alone", spelled)):
            preliminary = errors(similar, as_spoken, False)
            successive = (errors(similar, order, True) for order in (as_spoken, recordings))
            yield name, sum(preliminary), *(against(own, preliminary) for own in successive)

    header = (
        "word errors, with similar text of",
        "preliminary",
        "successive, as spoken",
        "by prompt",
    )
    table(header, rows())
