"""what is accepted and what is rejected at the default threshold; draws docs/images/confidence.png"""

import random

import corpora
import numpy as np
from corpora import ORDER_GRAMMAR, PART, audio, is_right, references, with_noise
from measuring import figure, percent, table

from fst_asr import Recognizer
from fst_asr.decoding.options import DEFAULT_THRESHOLD
from fst_asr.evaluation.transcripts import Entry

VOICES = ("awb", "kal16") if PART == "dev" else ("rms", "slt")  # of Flite
HOME = """#JSGF V1.0;
public <switch> = switch (on | off) {state} the <device> {device};
public <move> = (open | close) {action} the (blinds | garage door | front gate) {device};
public <lock> = (lock | unlock) {action} the (garage door | front gate) {device};
public <heat> = set the (study | nursery) {room} to (sixteen | eighteen | twenty) {degrees} degrees;
<device> = porch light | desk lamp | coffee maker | ceiling fan;
"""
NEAR_MISSES = {  # a sentence of that grammar, and what differs from it in one word
    "switch on the porch light": ["don't +", "switch>watch", "porch>garden", "light>heater"],
    "switch off the desk lamp": ["never +", "off>over", "desk>floor", "+ tomorrow"],
    "switch on the coffee maker": ["on>out", "coffee>bread", "maker>grinder", "+ later"],
    "switch off the ceiling fan": ["not +", "ceiling>table", "fan>light", "off>up"],
    "open the garage door": ["don't +", "open>paint", "garage>cellar", "door>window"],
    "close the blinds": ["close>clean", "blinds>doors", "who +", "+ halfway"],
    "unlock the front gate": ["don't +", "front>back", "gate>door", "unlock>unblock"],
    "lock the garage door": ["lock>check", "garage>kitchen", "why +", "door>roof"],
    "set the study to eighteen degrees": ["eighteen>twelve", "study>hall", "to>by", "set>get"],
    "set the nursery to twenty degrees": [
        "twenty>thirty",
        "degrees>percent",
        "don't +",
        "nursery>library",
    ],
}
HARMLESS = "please +", "+ please", "um +", "okay +", "+ thanks"


def run():
    inside, outside = {}, {}
    for name, grammar, recordings, truth in trials():
        recognizer = Recognizer(grammar)
        for id, sound in recordings.items():
            result = recognizer.decode(*sound)
            right = truth is not None and is_right(result, truth[id])
            (inside if truth else outside).setdefault(name, []).append((result, right))
    table(
        ("in the grammar", "utterances", "right and accepted", "wrong and accepted"),
        [
            (
                name,
                len(rows),
                *(
                    percent(r.status == "ok" and ok == wanted for r, ok in rows)
                    for wanted in (True, False)
                ),
            )
            for name, rows in inside.items()
        ],
    )
    table(
        ("outside the grammar", "utterances", "accepted"),
        [
            (name, len(rows), percent(r.status == "ok" for r, _ in rows))
            for name, rows in outside.items()
        ],
    )
    both, corpus_trials = (
        inside | outside,
        {
            "commands": ("commands", "other commands"),
            "learners": ("learners", "learners' unlisted sentences"),
            "digits": ("digits", "digits as yes or no"),
            "orders": ("orders", "orders at 6 dB", "orders for a drink that the grammar lacks"),
        },
    )
    utterances = {
        corpus: [(r.confidence, ok) for name in names for r, ok in both[name] if r.text]
        for corpus, names in corpus_trials.items()
        if names[0] in both
    }
    words = dict(word_trials())
    table(
        ("calibration of", "count", "expected error"),
        [
            (f"{kind}, {name}", len(pairs), f"{calibration_error(pairs):.3f}")
            for kind, parts in (("utterances", utterances), ("words", words))
            for name, pairs in parts.items()
        ],
    )
    plot(
        utterances,
        words,
        [
            (names, [both[n] for n in names[:: len(names) - 1]])
            for names in corpus_trials.values()
            if names[0] in both
        ],
    )


def trials():
    """(name, grammar, recordings, their references or None if the grammar covers none of them)."""
    sounds = audio("sounds", PART)
    for corpus, others in (
        ("commands", "other commands"),
        ("learners", "learners' unlisted sentences"),
    ):
        recordings, truth = audio(corpus, PART), references(corpus)
        for number, half in enumerate(halves(corpus)):
            grammar = corpora.phrase_list(f"{corpus}-{number}", half)
            yield (
                corpus,
                grammar,
                {i: s for i, s in recordings.items() if truth[i].text in half},
                truth,
            )
            yield (
                others,
                grammar,
                {i: s for i, s in recordings.items() if truth[i].text not in half},
                None,
            )
            yield f"sounds as {corpus}", grammar, sounds, None
    yield "digits", corpora.DIGIT_GRAMMAR, audio("digits", PART), references("digits")
    yield "digits as yes or no", "builtin:yesno", audio("digits", PART), None
    orders = audio("coffee", PART)
    for name, snr in (("orders", None), ("orders at 6 dB", 6)):
        yield name, ORDER_GRAMMAR, with_noise(orders, snr), references("coffee")
    for drink in corpora.DRINKS if orders else ():
        grammar = corpora.order_grammar_without(drink)
        yield (
            "orders for a drink that the grammar lacks",
            grammar,
            corpora.orders_for(drink, orders),
            None,
        )
    yield (
        "AN4 and prompts as orders",
        ORDER_GRAMMAR,
        audio("an4", PART) | audio("prompts", PART),
        None,
    )
    yield from synthetic_trials()


def halves(corpus):
    """Of its texts. The learners' are padded to 500 with air-travel requests."""
    texts = sorted({entry.text for entry in references(corpus).values()})
    if corpus == "commands":
        return texts[::2], texts[1::2]
    return [corpora.padded(half, 500) for half in (texts[::2], texts[1::2])]


def synthetic_trials():
    def spoken(name, grammar, texts, meant=None):
        recordings = {
            (text, voice): corpora.flite(text, voice) for text in texts for voice in VOICES
        }
        truth = meant and {
            (t, v): Entry(m) for t, m in zip(texts, meant, strict=True) for v in VOICES
        }
        return f"synthetic {name}", grammar, recordings, truth

    def changed(sentence, change):
        return (
            change.replace("+", sentence)
            if "+" in change
            else sentence.replace(*change.split(">"), 1)
        )

    home, plain = corpora.scratch_file("home.gram", HOME), list(NEAR_MISSES)
    yield spoken("commands", home, plain, plain)
    pairs = [(changed(text, extra), text) for text in plain[::2] for extra in HARMLESS]
    yield spoken("commands with a harmless word", home, *zip(*pairs, strict=True))
    yield spoken(
        "near misses", home, [changed(t, c) for t, own in NEAR_MISSES.items() for c in own]
    )
    chooser = random.Random(0)
    rule = (
        f"#JSGF V1.0; public <pin> = the code is {'<d> ' * 6}; <d> = {' | '.join(corpora.DIGITS)};"
    )
    codes = {
        n: ["the code is " + " ".join(chooser.choices(corpora.DIGITS, k=n)) for _ in range(15)]
        for n in (5, 6, 7)
    }
    yield spoken(
        "six digits", grammar := corpora.scratch_file("six.gram", rule), codes[6], codes[6]
    )
    yield spoken("five or seven digits as six", grammar, codes[5] + codes[7])


def word_trials():
    """For each corpus, (confidence, is right) of the words that are recognised."""
    for corpus, source in (
        ("an4", corpora.an4_word_loop()),
        ("books", "builtin:en-us"),
        ("prompts", "builtin:en-us"),
    ):
        recognizer, pairs = Recognizer(source), []
        for id, sound in audio(corpus, PART).items():
            result = recognizer.decode(*sound)
            marks = corpora.right_words(result.text, references(corpus)[id].text)
            pairs += zip((word.confidence for word in result.words), marks, strict=True)
        if pairs:
            yield corpus, pairs


def binned(pairs):
    """(confidences, outcomes) in each tenth of the range that has any."""
    confidence, correct = np.array(pairs).T
    bins = np.minimum(confidence * 10, 9).astype(int)
    return [(confidence[bins == n], correct[bins == n]) for n in np.unique(bins)]


def calibration_error(pairs):
    return sum(abs(own.sum() - right.sum()) for own, right in binned(pairs)) / len(pairs)


def plot(utterances, words, trade_offs):
    (left, right), save = figure(2, "confidence.png")
    left.plot([0, 1], [0, 1], ":", color="grey")
    for name, parts in (("utterances", utterances), ("words", words)):
        bins = binned([pair for pairs in parts.values() for pair in pairs])
        left.plot(*np.array([(own.mean(), ok.mean()) for own, ok in bins]).T, "o-", label=name)
    left.set(xlabel="confidence", ylabel="share that is right", title="Calibration")
    thresholds = np.r_[np.linspace(0.002, 0.99, 200), DEFAULT_THRESHOLD][:, None]
    for names, (good, bad) in trade_offs:
        accepts = 100 * (np.array([r.confidence for r, _ in bad]) >= thresholds).mean(axis=1)
        misses = 100 * (np.array([r.confidence * ok for r, ok in good]) < thresholds).mean(axis=1)
        (line,) = right.plot(accepts[:-1], misses[:-1], label=names[-1])
        right.plot(accepts[-1], misses[-1], "o", color=line.get_color())
    right.set(xlim=(-1, 30), ylim=(-1, 50), title="Threshold (dots: the default)")
    right.set(xlabel="accepted from outside the grammar, %", ylabel="missed or wrong inside it, %")
    left.legend()
    right.legend(fontsize="small")
    save()
