"""models trained on AN4, each with the language weight that it finds on training speakers"""

import time

import corpora
from measuring import error_cells, scored, table, train_on_an4

from fst_asr import train
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_model
from fst_asr.acoustic.trained import NORMALISED, GmmModel
from fst_asr.io.datadir import find_utterances
from fst_asr.runtime.workers import Workers
from fst_asr.training.recipes import Recipe, run_recipe

RECIPES = {
    "monophones, 32 Gaussians a state": Recipe(units="monophone", mixtures=32),
    "triphones without LDA and MLLT": Recipe(projection=False),
    "triphones tied by a threshold of 100": Recipe(split_threshold=100),
    "triphones tied by a threshold of 2000": Recipe(split_threshold=2000),
}


def run():
    table(
        ("model", "pdfs", "language weight", "word errors", "their count"),
        rows(*corpora.an4_directories()),
    )


def rows(training, test):
    def row(name, path, *flags):
        model, found = load_model(path), scored(corpora.AN4_MODEL, test, "--model", path, *flags)
        return name, model.units.pdf_count, model.tuning.language_scale, *error_cells(found)

    def saved(model, name):
        save_model(model, path := corpora.scratch_file(f"{name}.model"))
        return path

    start = time.process_time()
    model = load_model(path := train_on_an4(training, "default"))
    yield row(f"default ({time.process_time() - start:.0f} s of CPU)", path)
    yield row("default, --accurate", path, "--accurate")
    plain = {key: array for key, array in model.arrays.items() if not key.startswith(NORMALISED)}
    without = saved(GmmModel(model.layout, plain), "plain")
    yield row("--accurate without speaker-adaptive training", without, "--accurate")
    start, network = time.process_time(), corpora.scratch_file("neural.model")
    train(training, network, kind="neural", model=path)
    yield row(f"a network over the default ({time.process_time() - start:.0f} s of CPU)", network)
    for name, recipe in RECIPES.items():
        model, _ = run_recipe(
            find_utterances([training]), [corpora.AN4_DICTIONARY], recipe, Workers(2)
        )
        yield row(name, saved(model, name))
