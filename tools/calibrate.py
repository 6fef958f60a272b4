"""Fit confidence for an English network, and store it in the model's file.

The default model is fitted on all the trials, and the large one with `--every 4`.

With --defaults, fit the calibration for models that have none, on three kinds of model at once,
and print it for fst_asr/acoustic/calibration.py. `tools/benchmark rejection spotting` then
measures the result on other speakers, phrases and noises.
"""

import argparse
import itertools
import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import calibration_trials
import corpora
import numpy as np
import torch

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration, Judge
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_neural_model
from fst_asr.api.recognizer import task_of
from fst_asr.decoding.confidence import evidence
from fst_asr.decoding.confidence.judging import judge
from fst_asr.decoding.spotting import phrase_finders
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.graph.options import CompileOptions

UNITS, FITS, DECAY = 8, 3, 2.0  # the fits are averaged; the decay is against the summed loss
# Accepts everything, so that all the evidence is gathered.
OPEN_MINDED = Calibration(*[Judge.linear(5.0, has_background=0.0)] * 3)
_WORK = []  # the model and the trials, which the forked processes inherit


def gathered(model, source, spoken):
    """For each recording in which words are found: the measurements without and with rejection,
    whether it is right, and whether each word is."""
    try:
        interpreter = task_of(Recognizer(source, model=model)).interpreter
    except FstAsrError:
        return
    engine, network = interpreter.engine, interpreter.engine.graph.network
    for sound, words in spoken:
        searched = engine.widen(engine.search(engine.model.extract_features(sound)))
        if not (searched.path and searched.path.complete and searched.path.words):
            continue
        meaning, said = interpreter.meaning(searched.path), " ".join(words)
        both = [
            judge(engine, searched, interpreter.meaning, meaning, on).measurements
            for on in (False, True)
        ]
        wanted = None if engine.graph.dictation else parse_sentence(network, said)
        right = isinstance(wanted, Meaning) and wanted.gist == meaning.gist
        found = " ".join(network.words[word] for word in searched.path.words)
        yield both, right, corpora.right_words(found, said)


def spotted(model, spoken, random):
    """(evidence, is right) of all that beats the garbage, for phrases of one to three words."""
    phrases = set()
    for _, words in spoken[::2]:
        first = random.integers(len(words))
        if len(phrase := " ".join(words[first : first + random.integers(1, 4)])) > 4:
            phrases.add(phrase)
    phrases |= {
        calibration_trials.near_miss(phrase.split(), random) for phrase in sorted(phrases)[::2]
    }
    for finder in phrase_finders(sorted(phrases), CompileOptions.of(model=model))[:1]:
        for sound, words in spoken:
            searched = finder.engine.search(finder.engine.model.extract_features(sound))
            for phrase, _, _, found in finder.candidates(searched):
                yield found, phrase.replace(" ", "") in "".join(words)


def matrix(rows, names):
    """Each row has one value a name, or one for each word."""
    parts = []
    for row in rows:
        part = np.zeros((len(names), np.size(row.get("rate", 0))))
        for number, name in enumerate(names):
            part[number] = row.get(name, 0)
        parts.append(part)
    return np.concatenate(parts, axis=1).T


def fitted(rows, labels, names=None, units=UNITS):
    names = tuple(names or dict.fromkeys(name for row in rows for name in row))
    x, y = torch.tensor(matrix(rows, names)).float(), torch.tensor(labels).float()
    mean, spread = x.mean(0), x.std(0).clamp(1e-3)
    z = torch.nn.functional.pad((x - mean) / spread, (0, 1), value=1)
    back = torch.eye(len(names) + 1)  # from the raw inputs to the standardised ones
    back[:-1, :-1], back[-1, :-1] = torch.diag(1 / spread), -mean / spread
    fits = [one_fit(z, y, units, seed) for seed in range(FITS if units else 1)]
    hidden = back @ torch.cat([fit[0] for fit in fits], 1)
    direct = back @ sum(fit[1] for fit in fits)
    output = torch.cat([direct, *(fit[2] for fit in fits)]) / len(fits)
    return Judge(names, hidden.double().numpy().round(5), output.double().numpy().round(5))


def one_fit(z, y, units, seed):
    torch.manual_seed(seed)
    parts = 0.1 * torch.randn(z.shape[1], units), torch.zeros(z.shape[1]), 0.1 * torch.randn(units)
    hidden, direct, output = (part.requires_grad_() for part in parts)
    optimiser = torch.optim.LBFGS(
        parts, max_iter=100, history_size=20, line_search_fn="strong_wolfe"
    )

    def loss():
        optimiser.zero_grad()
        log_odds = z @ direct + (z @ hidden).tanh() @ output
        total = torch.nn.functional.binary_cross_entropy_with_logits(log_odds, y, reduction="sum")
        sizes = 6 * hidden[:-1].square().sum() + direct[:-1].square().sum() + output.square().sum()
        (total := (total + DECAY * sizes) / len(y)).backward()
        return total

    optimiser.step(loss)
    return [part.detach() for part in parts]


def calibration_from(results, hits, like=None):
    """With the inputs of another calibration and no hidden units, if one is given."""
    word_names, sentence_names, spot_names = [own.inputs for own in like] if like else [None] * 3
    units = 0 if like else UNITS
    rows = [(found, right, marks) for _, both, right, marks in results for found in both]
    word = fitted(
        [found.words for found, *_ in rows],
        [m for *_, marks in rows for m in marks],
        word_names,
        units,
    )
    rows = [row for row in rows if not row[0].words["is_dictation"]]
    sentences = [
        found.sentence | evidence.of_words(word.log_odds(found.words, len(marks)))
        for found, _, marks in rows
    ]
    sentence = fitted(sentences, [right for _, right, _ in rows], sentence_names, units)
    return Calibration(word, sentence, fitted(*zip(*hits, strict=True), spot_names, units // 4))


def _of_group(number):
    model, trials = _WORK
    results = [
        (kind, *row)
        for kind, grammar, some in trials.of_group(number)
        for row in gathered(model, Grammar.from_text(grammar), some)
    ]
    random = np.random.default_rng([2, number])
    some = [trials.spoken[n] for n in random.permutation(len(trials.spoken))[:100]]
    with_background = load_model(model).calibration is OPEN_MINDED
    if with_background and number % 8 == 0:
        long = [said for said in some if len(said.words) > 4][:5]
        results += [("dictation", *row) for row in gathered(model, "builtin:en-us", long)]
    if number % 16 != (0 if with_background else 8):
        return results, []
    some = [calibration_trials.degraded(said, trials.noise, random) for said in some]
    return results, list(spotted(model, some, random))


def gather(model, trials, step, with_background):
    """From every so many of the groups, on all cores."""
    opened = load_model(model)
    opened.calibration = OPEN_MINDED if with_background else Calibration(*[Judge.linear(5.0)] * 3)
    _WORK[:] = model, trials
    # Start at a group in which `_of_group` spots phrases, since their calibration needs some too.
    first = 0 if with_background else step // 2
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        parts = list(pool.map(_of_group, range(first, len(trials.groups), step)))
    return [row for rows, _ in parts for row in rows], [hit for _, hits in parts for hit in hits]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the network's file, which is changed")
    parser.add_argument("--common-voice", type=Path, required=True, help="an English release")
    parser.add_argument("--esc", type=Path, required=True, help="ESC-10")
    parser.add_argument(
        "--words",
        type=Path,
        action="append",
        default=[],
        help="a data directory of words said alone",
    )
    parser.add_argument("--every", type=int, default=1, help="take one of so many groups of trials")
    parser.add_argument("--defaults", action="store_true")
    given = parser.parse_args()
    torch.set_num_threads(1)
    logging.getLogger("fst_asr").setLevel("ERROR")
    spoken = calibration_trials.speech(given.common_voice, given.words, np.random.default_rng(0))
    trials = calibration_trials.Trials(spoken, calibration_trials.noises(given.esc))
    if given.defaults:
        models = given.model, "builtin:en-us-gmm", corpora.phone_network()
        parts = zip(*(gather(model, trials, 16, False) for model in models), strict=True)
        found = calibration_from(
            *(list(itertools.chain(*part)) for part in parts), DEFAULT_CALIBRATION
        )
        for own in found:
            weights = ", ".join(
                f"{name}={w:.2f}" for name, w in zip(own.inputs, own.output, strict=False)
            )
            print(f"Judge.linear({own.output[-1]:.2f}, {weights}),")
        return
    network, gaussians, source = load_model(given.model).network_start()
    calibration = calibration_from(*gather(given.model, trials, given.every, True))
    save_neural_model(network, gaussians, calibration, given.model, source.blocks)


if __name__ == "__main__":
    main()
