"""errors after enrolment with words or sentences, by method; draws docs/images/adaptation.png"""

import random

import corpora
from measuring import errors_by_utterance, figure, table
from significance import against, word_errors_of

from fst_asr.acoustic.names import DEFAULT_MODEL, GAUSSIAN_MODEL
from fst_asr.adaptation.adapters import METHODS, adapter_for
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.engine import Engine, open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import Position
from fst_asr.graph.options import CompileOptions
from fst_asr.training.enrolment import Enrolled


def run():
    trials = (
        ("digits", "words", corpora.DIGIT_GRAMMAR, None, (1, 2, 5, 10, 20, 50, 100)),
        ("an4", "sentences", corpora.AN4_MODEL, None, (1, 2, 5)),
        ("learners", "sentences", corpora.learners_bigram(), corpora.LEARNERS_LM_WEIGHT, (1, 5)),
    )
    all_axes, save = figure(len(trials), "adaptation.png")
    for axes, (corpus, unit, source, weight, amounts) in zip(all_axes, trials, strict=True):
        words, unadapted, errors = enrolled(
            corpus, source, weight, GAUSSIAN_MODEL, METHODS, amounts
        )
        rows = [(m, sum(unadapted), *(against(e, unadapted) for e in errors[m])) for m in METHODS]
        _, before, after = enrolled(corpus, source, weight, DEFAULT_MODEL, ["auto"], amounts)
        rows.append(
            ("the network, auto", sum(before), *(against(e, before) for e in after["auto"]))
        )
        table((f"{corpus}: errors in {words} words, after so many {unit}", 0, *amounts), rows)
        for method, curve in errors.items():
            axes.semilogx(amounts, [100 * sum(own) / words for own in curve], "o-", label=method)
        axes.axhline(100 * sum(unadapted) / words, color="grey", linestyle=":", label="none")
        axes.set(title=corpus, xlabel=f"{unit} of enrolment", ylabel="word errors, %", ylim=0)
        axes.set_xticks(amounts, map(str, amounts))
        axes.minorticks_off()
    all_axes[0].legend()
    save()
    unsupervised()


def enrolled(corpus, source, lm_weight, model_name, methods, amounts):
    """Return the test's words, its errors with no enrolment, and those by method and amount."""
    options = CompileOptions(model=model_name, lm_weight=lm_weight)
    engine, aligner = open_engine(source, options, DecodeOptions(reject=False)), Aligner(options)
    said = {id: entry.text for id, entry in corpora.references(corpus).items()}
    model, sounds = engine.model.for_adaptation, corpora.audio(corpus, corpora.PART)
    words, unadapted, errors = 0, [], {method: [[] for _ in amounts] for method in methods}

    def errors_of(adapted, ids):
        own = Engine(engine.graph, adapted, engine.options)
        found = (own.widen(own.search(adapted.extract_features(sounds[id]))) for id in ids)
        texts = (result.text for result in map(Interpreter(own).result, found))
        return word_errors_of(said, dict(zip(ids, texts, strict=True)))

    def aligned(id):
        heard = model.extract_features(sounds[id])
        return Enrolled(heard, aligner.align(heard, said[id], Position(id), id)).aligned

    for number, ids in enumerate(corpora.by_speaker(corpus, corpora.PART).values()):
        enrolment, test = divided(corpus, ids, number, max(amounts))
        utterances = list(map(aligned, enrolment))
        words += sum(len(said[id].split()) for id in test)
        unadapted += errors_of(engine.model, test)
        for method in methods:
            for own, amount in zip(errors[method], amounts, strict=True):
                adapted = adapter_for(model).to_speaker(utterances[:amount], method, True)
                own += errors_of(adapted.model, test)
    return words, unadapted, errors


def divided(corpus, ids, speaker_number, count):
    """Return a speaker's utterances to enrol with, in order, and those to test on.

    Sentences are drawn at random. The digits' last takes are used, and each speaker begins with
    another digit.
    """
    if corpus != "digits":
        shuffled = random.Random(speaker_number).sample(ids, len(ids))
        return shuffled[:count], shuffled[count:]
    order = sorted(ids[-count:], key=lambda id: (id[:-1], 3 * (int(id[-1]) + speaker_number) % 10))
    return order, ids[:-count]


def unsupervised():
    sounds, truth = corpora.audio("digits", corpora.PART), corpora.references("digits")
    alone, known = (
        corpora.data_directory(f"digits-{n}", sounds, lambda id: truth[id].text, by)
        for n, by in enumerate((None, lambda id: id.split("-")[0]))
    )
    errors = {
        "default": errors_by_utterance(corpora.DIGIT_GRAMMAR, alone),
        "--accurate": errors_by_utterance(corpora.DIGIT_GRAMMAR, alone, "--accurate"),
        "with utt2spk": errors_by_utterance(corpora.DIGIT_GRAMMAR, known, "--accurate"),
    }
    rows = ((name, against(own, errors["default"])) for name, own in errors.items())
    table(("no enrolment", f"errors in {len(sounds)} digits"), rows)
