"""digits after enrolment, by method and amount; draws docs/images/adaptation.png"""

import corpora
import numpy as np
from measuring import figure, table, word_errors

from fst_asr.acoustic.names import DEFAULT_MODEL, GAUSSIAN_MODEL
from fst_asr.adaptation.adapters import METHODS, adapter_for
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.engine import Engine, open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import Position
from fst_asr.graph.options import CompileOptions
from fst_asr.training.enrolment import Enrolled

AMOUNTS = (1, 2, 5, 10, 20, 50, 100)


def run():
    for model in (GAUSSIAN_MODEL, DEFAULT_MODEL):
        enrolment(CompileOptions(model=model))
    unsupervised()


def speaker(id):
    return id.split("-")[0]


def enrolment(options):
    """The last ten takes of each digit are for enrolment, and the earlier ones for the test."""
    engine = open_engine(corpora.DIGIT_GRAMMAR, options, DecodeOptions(reject=False))
    aligner, truth = Aligner(options), corpora.references("digits")
    model = engine.model.for_adaptation

    sounds = corpora.audio("digits", corpora.PART)
    heard = {id: model.extract_features(sound) for id, sound in sounds.items()}
    tested = [id for id in sounds if int(id.split("-")[1]) < 15]
    wrong, unadapted = {(method, amount): [] for method in METHODS for amount in AMOUNTS}, []

    def errors(adapted, ids):
        own = Engine(engine.graph, adapted, engine.options)
        found = (own.widen(own.search(adapted.extract_features(sounds[id]))) for id in ids)
        results = map(Interpreter(own).result, found)
        return [result.text != truth[id].text for id, result in zip(ids, results, strict=True)]

    for number, name in enumerate(sorted(set(map(speaker, heard)))):
        # Each speaker begins with another digit.
        ids = sorted(
            (id for id in heard if speaker(id) == name and int(id.split("-")[1]) >= 15),
            key=lambda id: (id[:-1], (3 * int(id[-1]) + 3 * number) % 10),
        )
        enrolled = [
            Enrolled(heard[id], aligner.align(heard[id], truth[id].text, Position(id), id)).aligned
            for id in ids
        ]
        own = [id for id in tested if speaker(id) == name]
        unadapted += errors(engine.model, own)
        for method, amount in wrong:
            wrong[method, amount] += errors(
                adapter_for(model).to_speaker(enrolled[:amount], method, True).model, own
            )
    curves = {
        method: [100 * np.mean(wrong[method, amount]) for amount in AMOUNTS] for method in METHODS
    }
    table(
        (f"{options.model}: % wrong of {len(tested)}", 0, *AMOUNTS),
        [
            (m, *(f"{e:.1f}" for e in (100 * np.mean(unadapted), *curve)))
            for m, curve in curves.items()
        ],
    )
    if options.model != GAUSSIAN_MODEL:
        return
    axes, save = figure(1, "adaptation.png")
    for method, curve in curves.items():
        axes.semilogx(AMOUNTS, curve, "o-", label=method)
    axes.axhline(100 * np.mean(unadapted), color="grey", linestyle=":", label="none")
    axes.set(xlabel="enrolment utterances", ylabel="word errors, %", ylim=0)
    axes.legend()
    save()


def unsupervised():
    sounds, truth = corpora.audio("digits", corpora.PART), corpora.references("digits")
    alone, known = (
        corpora.data_directory(f"digits-{n}", sounds, lambda id: truth[id].text, by)
        for n, by in enumerate((None, speaker))
    )
    table(
        ("no enrolment", "word errors, %"),
        [
            ("default", word_errors(corpora.DIGIT_GRAMMAR, alone)),
            ("--accurate", word_errors(corpora.DIGIT_GRAMMAR, alone, "--accurate")),
            ("--accurate, with utt2spk", word_errors(corpora.DIGIT_GRAMMAR, known, "--accurate")),
        ],
    )
