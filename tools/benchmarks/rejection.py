"""what is accepted and what is rejected at the default threshold; draws docs/images/confidence.png"""

import os
import random

import corpora
import numpy as np
from calibration_trials import Said, in_a_row, near_miss
from corpora import ORDER_GRAMMAR, PART, audio, is_right, references, with_noise
from measuring import figure, percent, table

from benchmarks.models import CALLERS, characters_of
from fst_asr import Recognizer, align
from fst_asr.acoustic.names import DEFAULT_MODEL, LARGE_MODEL
from fst_asr.decoding.options import DEFAULT_THRESHOLD

# FST_ASR_MODELS names others, with commas between them, such as ones calibrated without a corpus.
MODELS = os.environ.get("FST_ASR_MODELS", f"{DEFAULT_MODEL},{LARGE_MODEL}").split(",")
TEN_COMMANDS = "yes", "no", "up", "down", "left", "right", "on", "off", "stop", "go"
SOFTER = 10 ** (-15 / 20)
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
    found = [outcomes(model) for model in MODELS]
    for is_inside, header, cell in (
        (True, "in the grammar: right and accepted / wrong and accepted", _inside_cell),
        (False, "outside it: accepted", _outside_cell),
    ):
        rows = [
            (name, len(results), *(cell(own[name, is_inside]) for own in found))
            for (name, inside), results in found[0].items()
            if inside == is_inside
        ]
        table((header, "utterances", *MODELS), rows)
    utterances = [
        {
            name: [(r.confidence, ok) for r, ok in results if r.text]
            for (name, inside), results in own.items()
            if inside and not name.startswith("synthetic")
        }
        for own in found
    ]
    words = [dict(word_trials(model)) for model in MODELS]
    rows = [
        (f"{kind}{name}", len(pairs), *(f"{calibration_error(own[name]):.3f}" for own in parts))
        for kind, parts in (("", utterances), ("words of ", words))
        for name, pairs in parts[0].items()
    ]
    table(("expected calibration error", "count", *MODELS), rows)
    if PART == "test" and "FST_ASR_MODELS" not in os.environ:
        plot(utterances[0], words[0], found[0])


def outcomes(model):
    """Return each result with whether it is right, by trial and by whether the grammar covers it."""
    found = {}
    for name, grammar, recordings, check in trials():
        recognizer = Recognizer(grammar, model=model)
        for id, sound in recordings.items():
            result = recognizer.decode(*sound)
            found.setdefault((name, bool(check)), []).append(
                (result, bool(check and check(id, result)))
            )
    return found


def _inside_cell(results):
    shares = (
        percent(r.status == "ok" and ok == wanted for r, ok in results) for wanted in (True, False)
    )
    return " / ".join(shares)


def _outside_cell(results):
    return percent(result.status == "ok" for result, _ in results)


def _as_labelled(corpus):
    return lambda id, result: is_right(result, references(corpus)[id])


def trials():
    """Yield (name, grammar, recordings, a check of a result or None if the grammar covers none)."""
    for name, (corpus, source) in CALLERS.items():
        said = corpora.characters(corpus)
        yield (
            name,
            source,
            audio(corpus, PART),
            lambda id, result, said=said: characters_of(result) == said[id],
        )
    ten = corpora.phrase_list("ten", TEN_COMMANDS)
    yield "commands", ten, audio("commands", PART), _as_labelled("commands")
    for corpus in ("sounds", "triggers", "digits", "keywords"):
        if (corpora.CORPORA / corpus).is_dir():
            yield f"{corpus}, as commands", ten, audio(corpus, PART), None
    for corpus, others in (
        ("commands", "other words"),
        ("learners", "learners' unlisted sentences"),
    ):
        recordings, truth = audio(corpus, PART), references(corpus)
        for number, half in enumerate(halves(corpus)):
            grammar = corpora.phrase_list(f"{corpus}-{number}", half)
            listed = {id: sound for id, sound in recordings.items() if truth[id].text in half}
            if corpus == "learners":
                yield corpus, grammar, listed, _as_labelled(corpus)
            yield others, grammar, {i: s for i, s in recordings.items() if i not in listed}, None
    yield from edited_trials(ten)
    yield "digits", corpora.DIGIT_GRAMMAR, audio("digits", PART), _as_labelled("digits")
    yield "digits, as yes or no", "builtin:yesno", audio("digits", PART), None
    orders = audio("coffee", PART)
    for name, snr in (("orders", None), ("orders at 6 dB", 6)):
        yield name, ORDER_GRAMMAR, with_noise(orders, snr), _as_labelled("coffee")
    for drink in corpora.DRINKS if orders else ():
        grammar = corpora.order_grammar_without(drink)
        yield (
            "orders for a drink that the grammar lacks",
            grammar,
            corpora.orders_for(drink, orders),
            None,
        )
    yield (
        "AN4 and prompts, as orders",
        ORDER_GRAMMAR,
        audio("an4", PART) | audio("prompts", PART),
        None,
    )
    yield from synthetic_trials()


def edited_trials(commands):
    """Yield trials of real speech that misses its grammar by one word."""
    random, words = np.random.default_rng(0), list(audio("commands", PART).values())
    pairs = (
        [Said(words[n], ()) for n in pair] for pair in random.integers(len(words), size=(100, 2))
    )
    yield (
        "two commands spliced, as one",
        commands,
        dict(enumerate(in_a_row(pair, random).sound for pair in pairs)),
        None,
    )
    books = audio("books", PART)
    texts = [references("books")[id].text for id in books]
    yield "books, as a list", corpora.phrase_list("books", texts), books, _as_labelled("books")
    missed = corpora.phrase_list("missed", (near_miss(text.split(), random) for text in texts))
    yield "books, with one word of each sentence different", missed, books, None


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
        wanted = meant and dict(zip(texts, meant, strict=True))
        check = wanted and (lambda id, result: result.text == wanted[id[0]])
        return f"synthetic {name}", grammar, recordings, check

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
    name, _, negated, _ = spoken(
        "negated commands",
        home,
        [f"{word} {text}" for text in plain for word in ("don't", "never")],
    )
    yield name, home, negated, None
    softer = {id: with_soft_first_word(sound, id[0]) for id, sound in negated.items()}
    yield f"{name}, with a softer negation", home, softer, None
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


def with_soft_first_word(sound, text):
    samples = sound.samples.copy()
    end = align(samples, text, sound.sample_rate).words[0].end
    samples[: round(end * sound.sample_rate)] *= SOFTER
    return sound._replace(samples=samples)


def word_trials(model):
    """For each corpus, (confidence, is right) of the words that are recognised."""
    for corpus, source in (
        ("an4", corpora.an4_word_loop()),
        ("books", "builtin:en-us"),
        ("prompts", "builtin:en-us"),
    ):
        recognizer, pairs = Recognizer(source, model=model), []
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


def plot(utterances, words, results):
    (left, right), save = figure(2, "confidence.png")
    left.plot([0, 1], [0, 1], ":", color="grey")
    for name, parts in (("utterances", utterances), ("words", words)):
        bins = binned([pair for pairs in parts.values() for pair in pairs])
        left.plot(*np.array([(own.mean(), ok.mean()) for own, ok in bins]).T, "o-", label=name)
    left.set(xlabel="confidence", ylabel="share that is right", title="Calibration")
    thresholds = np.r_[np.linspace(0.002, 0.99, 200), DEFAULT_THRESHOLD][:, None]
    for inside, outside in (
        ("commands", "triggers, as commands"),
        ("commands", "other words"),
        ("learners", "learners' unlisted sentences"),
        ("orders", "orders for a drink that the grammar lacks"),
    ):
        good, bad = results[inside, True], results.get((outside, False))
        if not bad:
            continue
        accepts = 100 * (np.array([r.confidence for r, _ in bad]) >= thresholds).mean(axis=1)
        misses = 100 * (np.array([r.confidence * ok for r, ok in good]) < thresholds).mean(axis=1)
        (line,) = right.plot(accepts[:-1], misses[:-1], label=outside)
        right.plot(accepts[-1], misses[-1], "o", color=line.get_color())
    right.set(xlim=(-1, 30), ylim=(-1, 50), title="Threshold (dots: the default)")
    right.set(xlabel="accepted from outside the grammar, %", ylabel="missed or wrong inside it, %")
    left.legend()
    right.legend(fontsize="small")
    save()
