"""models trained on AN4, each with the language weight that it finds on training speakers"""

import time

import corpora
from measuring import compared_cells, errors_by_utterance, table, train_on_an4
from significance import p_text

from fst_asr import train
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_model
from fst_asr.io.datadir import find_utterances
from fst_asr.runtime.workers import Workers
from fst_asr.training.recipes import Recipe, run_recipe

FLAGS = {
    "monophones, 32 Gaussians a state": ("--units", "monophone", "--mixtures", 32),
    "triphones tied by a threshold of 100": ("--split-threshold", 100),
    "triphones tied by a threshold of 2000": ("--split-threshold", 2000),
}


def run():
    header = "model", "pdfs", "language weight", "word errors", "their count, against the default's"
    table(header, rows(*corpora.an4_directories()))


def rows(training, test):
    errors = {}

    def row(name, path, *flags):
        model = load_model(path)
        errors[name] = errors_by_utterance(corpora.AN4_MODEL, test, "--model", path, *flags)
        cells = compared_cells(errors[name], next(iter(errors.values())), test)
        return name, model.units.pdf_count, model.tuning.language_scale, *cells

    def saved(model, name):
        save_model(model, path := corpora.scratch_file(f"{name}.model"))
        return path

    start = time.process_time()
    path = train_on_an4(training, "default")
    yield row(f"default ({time.process_time() - start:.0f} s of CPU)", path)
    yield row(with_sat := "default, --accurate", path, "--accurate")
    plain = saved(load_model(path).as_reference(), "plain")
    *cells, count = row(without := "that without speaker-adaptive training", plain, "--accurate")
    yield *cells, f"{count}; against the last, {p_text(errors[without], errors[with_sat])}"
    for name, flags in FLAGS.items():
        yield row(name, train_on_an4(training, name, *flags))
    utterances, recipe = find_utterances([training]), Recipe(projection=False)
    model, _ = run_recipe(utterances, [corpora.AN4_DICTIONARY], recipe, Workers(2))
    yield row("triphones without LDA and MLLT", saved(model, "unprojected"))
    start, network = time.process_time(), corpora.scratch_file("neural.model")
    train(training, network, kind="neural", model=path)
    yield row(f"a network over the default ({time.process_time() - start:.0f} s of CPU)", network)
