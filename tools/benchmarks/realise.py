"""REALISE on the English Gaussians, each form against the same features without it"""

import corpora
import numpy as np
from measuring import refined, table
from significance import against

from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.adaptation import realise
from fst_asr.adaptation.refining import GaussianRefiner, in_own_environment
from fst_asr.audio.cmn import channel_mean
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions


def run():
    options = CompileOptions(model=GAUSSIAN_MODEL), DecodeOptions(reject=False)
    engine, truth = open_engine(corpora.ORDER_GRAMMAR, *options), corpora.references("coffee")
    model, interpreter, clean = engine.model, Interpreter(engine), corpora.audio("coffee")
    raw = realise.unnormalised(model)
    matched = at_channel_of(raw, clean.values())

    def plain(form):
        return lambda sound: engine.search(form.extract_features(sound))

    def as_written(first):
        def search(sound):
            heard = in_own_environment(engine, first.extract_features(sound), sound.samples)
            return engine.search(heard, heard.model.scorer(engine.pdfs))

        return search

    # Each method, and the one that it is compared with.
    methods = {
        "raw features": (plain(raw), None),
        "raw, with the clean orders' channel": (plain(matched), None),
        "that, then REALISE": (as_written(matched), "raw, with the clean orders' channel"),
        "--realise": (as_written(model), "raw, with the clean orders' channel"),
        "the usual front end": (plain(model), "--realise"),
        "that, then REALISE on its features": (
            lambda sound: refined(engine, sound, GaussianRefiner(fmllr=False)),
            "the usual front end",
        ),
    }
    conditions, right = corpora.conditions(clean), {}

    def rows():
        for name, (search, control) in methods.items():
            right[name] = [
                [
                    interpreter.result(engine.widen(search(sound))).slots == truth[id].slots
                    for id, sound in sounds.items()
                ]
                for sounds in conditions.values()
            ]
            yield name, control or "", *map(against, right[name], right[control or name])

    table((f"orders right, of {len(clean)}", "against", *conditions), rows())


def at_channel_of(raw, sounds):
    """Return the model as if it had been trained on raw features, in these recordings' channel.

    The English Gaussians know only normalised features, so with raw ones they fail even when clean.
    """
    config = raw.feature_config.cepstrum
    cepstra = (raw.extract_features(sound).features[:, : config.cepstra] for sound in sounds)
    mean = np.mean([channel_mean(own, config) for own in cepstra], axis=0)
    first, *others = raw.streams
    return raw.variant([first._replace(means=first.means + mean), *others], None)
