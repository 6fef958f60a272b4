"""Fit confidence for an English network, and store it in the model's file.

The default model is fitted on all the trials, and the large one with `--every 2`.

With --defaults, fit the calibration for models that have none, on three kinds of model at once,
and print it for fst_asr/acoustic/calibration.py. `tools/benchmark rejection spotting` then
measures the result on other speakers, phrases and noises.
"""

import argparse
import functools
import itertools
import logging
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import calibration_trials
import corpora
import numpy as np
import spotting_calibration
from benchmarks import rejection

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_neural_model
from fst_asr.api.recognizer import task_of
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.evaluation.calibrating import Example, measured_for, posteriors, refitted
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.semantics.meaning import Meaning

STIFFNESS = 0.1  # so that the weights that it starts from hardly matter
_WORK = []  # the model and the trials, which the forked processes inherit


def of_sentences(model, trial):
    """Yield an example for each recording in which a sentence of the trial's grammar is found."""
    try:
        task = task_of(Recognizer(Grammar.from_text(trial.grammar), model=model))
    except FstAsrError:
        return
    for words, decoded in _decoded(task, trial.spoken):
        wanted = parse_sentence(task.interpreter.engine.graph.network, " ".join(words))
        is_covered, found = isinstance(wanted, Meaning), decoded.confidence.candidates[0].meaning
        example = Example.of(decoded.confidence, is_covered and wanted.gist == found.gist)
        yield example._replace(weight=1.0 if is_covered else trial.weight_outside)


def of_dictated_words(model, spoken):
    """Yield an example for each word that dictation finds."""
    for words, decoded in _decoded(_dictation(model), spoken):
        measurements, is_word, *_ = Example.of(decoded.confidence, True)
        vocabulary = decoded.interpreter.engine.graph.network.words
        found = " ".join(vocabulary[word] for word in decoded.searched.path.words)
        marks = corpora.right_words(found, " ".join(words))
        for span, is_right in zip(np.flatnonzero(is_word), marks, strict=True):
            own = {name: values[[span]] for name, values in measurements.items()}
            yield Example(own, is_word[[span]], [], is_right)


@functools.cache
def _dictation(model):
    return task_of(Recognizer("builtin:en-us", model=model))


def _decoded(task, spoken):
    """Yield the words and the interpretation of each recording that has a complete path."""
    for sound, words in spoken:
        decoded = Pipeline.decode(task, sound)
        if decoded.confidence and decoded.searched.path.complete:
            yield words, decoded


def _of_group(number):
    """Return a group's examples of sentences and of dictated words, and any spotted phrases."""
    model, trials, spots = _WORK
    sentences = [one for trial in trials.of_group(number) for one in of_sentences(model, trial)]
    random = np.random.default_rng([2, number])
    some = [trials.spoken[n] for n in random.permutation(len(trials.spoken))[:100]]
    some = [calibration_trials.degraded(said, trials.noise, random) for said in some]
    long = [said for said in some if len(said.words) > 4][:3]
    is_spotted = spots and number % 16 == 0
    hits = list(spotting_calibration.spotted(model, some, random)) if is_spotted else []
    return sentences, list(of_dictated_words(model, long)), hits


def gather(model, trials, every, spots):
    """Return what `_of_group` gives for one in so many groups, which all cores work on."""
    _WORK[:] = model, trials, spots
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        return joined(pool.map(_of_group, range(0, len(trials.groups), every)))


def joined(parts):
    """Concatenate the sentences of all parts, their dictated words and their spotted phrases."""
    return [list(itertools.chain(*kind)) for kind in zip(*parts, strict=True)]


def calibration_from(start, sentences, dictated, hits):
    """Fit the measurements of a calibration again. Without hits, spotting stays as it is."""
    alone = [example._replace(margins=[]) for example in sentences]  # as without a lattice
    weighing = refitted(start.thorough, measured_for(start.thorough, sentences), STIFFNESS)
    quick, dictation = (
        refitted(own, examples, STIFFNESS)._replace(temperature=weighing.temperature)
        for own, examples in ((start.quick, alone), (start.dictation, dictated))
    )
    spotted = spotting_calibration.fitted(hits, start.spotted) if hits else start.spotted
    return start._make((weighing, quick, dictation, spotted))


def held_out(model):
    """Return examples from the development speakers of corpora that nothing is fitted on."""
    examples = []
    for name, grammar, recordings, check in rejection.trials():
        if recordings and not re.search("synthetic|learners|AN4", name):
            spoken = [(sound, id) for id, sound in recordings.items()]
            for id, decoded in _decoded(task_of(Recognizer(grammar, model=model)), spoken):
                is_right = bool(check and check(id, decoded.result))
                examples.append(Example.of(decoded.confidence, is_right))
    return examples


def ablation(weighing, examples, others):
    """Print how much the log loss of the others grows when a weighing is fitted without a part."""
    examples, others = (measured_for(weighing, own) for own in (examples, others))

    def loss(start):
        found = posteriors(refitted(start, examples, STIFFNESS), others)
        return -np.log(np.where([own.is_right for own in others], found, 1 - found)).mean()

    print(f"log loss: {(whole := loss(weighing)):.4f}")
    for kind in ("word", "pause"):
        for name in [*(weights := getattr(weighing, kind))][1:]:
            rest = {other: weight for other, weight in weights.items() if other != name}
            print(
                f"without a {kind}'s {name}: {loss(weighing._replace(**{kind: rest})) - whole:+.4f}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the network's file, which is changed")
    for flag, what in (
        ("--common-voice", "an English release"),
        ("--languages", "a folder for each language of Common Voice, English among them"),
        ("--esc", "ESC-10"),
        ("--ovos", "the OpenVoiceOS community's wake words"),
    ):
        parser.add_argument(flag, type=Path, required=True, help=what)
    parser.add_argument(
        "--without",
        action="append",
        default=[],
        choices=["an4", "learners"],
        help="leave this corpus out, in order to measure on it",
    )
    parser.add_argument("--every", type=int, default=1, help="take one of so many groups of trials")
    parser.add_argument("--spotting", action="store_true", help="fit that of spotting too")
    parser.add_argument("--defaults", action="store_true")
    parser.add_argument(
        "--ablate", action="store_true", help="only tell what each measurement earns"
    )
    given = parser.parse_args()
    if given.ablate and corpora.PART != "dev":
        parser.error("--ablate needs FST_ASR_PART=dev")
    logging.getLogger("fst_asr").setLevel("ERROR")
    trials = calibration_trials.Trials(
        calibration_trials.speech(given.common_voice, given.languages, given.ovos, given.without),
        calibration_trials.noises(given.esc, given.ovos),
        calibration_trials.foreign_talk(given.languages, given.ovos),
    )
    if given.defaults:
        models = given.model, "builtin:en-us-gmm", corpora.phone_network()
        gathered = joined(gather(model, trials, 8, given.spotting) for model in models)
        print(*calibration_from(DEFAULT_CALIBRATION, *gathered), sep=",\n")
        return
    model = load_model(given.model)
    gathered = gather(given.model, trials, given.every, given.spotting)
    if given.ablate:
        others = held_out(given.model)
        for weighing in model.calibration[:2]:
            ablation(weighing, gathered[0], others)
        return
    calibration, (network, gaussians, source) = (
        calibration_from(model.calibration, *gathered),
        model.network_start(),
    )
    save_neural_model(network, gaussians, calibration, given.model, source.blocks)


if __name__ == "__main__":
    main()
