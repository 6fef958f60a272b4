"""REALISE on the English Gaussians: as the paper has it, and as --accurate does"""

import dataclasses

import corpora
import numpy as np
from measuring import percent, refined, table

from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.adaptation import realise
from fst_asr.adaptation.refining import GaussianRefiner
from fst_asr.adaptation.statistics import AdaptationStatistics
from fst_asr.audio.mfcc import cosine_transform
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions


def run():
    options = CompileOptions(model=GAUSSIAN_MODEL), DecodeOptions(reject=False)
    engine, truth = open_engine(corpora.ORDER_GRAMMAR, *options), corpora.references("coffee")
    model, interpreter = engine.model, Interpreter(engine)
    raw, config = model.variant(model.streams, None), model.feature_config
    cepstrum = dataclasses.replace(config.cepstrum, remove_noise=False)
    raw.feature_config = dataclasses.replace(config, cepstrum=cepstrum, subtract_mean=False)
    methods = {
        "none": lambda sound: engine.search(model.extract_features(sound)),
        "as written": lambda sound: as_written(engine, raw, sound),
        "after normalisation": lambda sound: refined(engine, sound, GaussianRefiner(fmllr=False)),
    }
    rows = (
        (
            name,
            *(
                percent(
                    interpreter.result(engine.widen(f(s))).slots == truth[id].slots
                    for id, s in sounds.items()
                )
                for f in methods.values()
            ),
        )
        for name, sounds in corpora.conditions(corpora.audio("coffee")).items()
    )
    table(("orders right", *methods), rows)


def as_written(engine, raw, sound):
    """The means move to the input's own spectra, which are averaged as powers and never normalised.
    The preliminary recogniser is the usual one."""
    usual, heard = engine.model.extract_features(sound), raw.extract_features(sound)
    aligned = usual.model is engine.model and engine.align(usual, engine.scorer(usual.model))
    if not aligned or aligned.is_speech.all():
        return engine.search(usual)
    reference = AdaptationStatistics(engine.model).add(aligned, aligned.trusted)
    to_spectra = np.linalg.pinv(cosine_transform(raw.feature_config.cepstrum)).T
    spectra = np.exp(np.stack([heard.features, reference])[:, :, : len(to_spectra)] @ to_spectra)
    means = np.stack(
        [spectra[:, own].mean(axis=1) for own in (~aligned.is_speech, aligned.is_speech)], 1
    )
    frames = np.full(2, len(reference))
    moved = realise.moved_streams(raw, realise.Environment(np.log(means) * frames[:, None], frames))
    return engine.search(heard, raw.variant(moved, None).scorer(engine.pdfs))
