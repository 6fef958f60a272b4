"""Fitting confidence, and storing the fit with a model of any kind."""

import math
import shutil

import numpy as np
import pytest
from support import DATA, LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, error_line, run, samples

import fst_asr
from fst_asr import Recognizer
from fst_asr.acoustic.calibration import Weighing
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_calibration
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.evaluation.calibrating import Example, posteriors, refitted

TRUE = Weighing({"constant": -3.0, "gap": 1.5}, {"constant": -4.0, "gap": 0.8}, 8.0)
START = Weighing({"constant": -2.0, "gap": 0.5}, {"constant": -2.0, "gap": 0.0}, 15.0)


def drawn(count, seed=0):
    """Sentences in which each span goes wrong by itself, and a softmax picks among the rivals."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        gaps, margins = random.normal(0.5, 1.5, 3), random.uniform(0, 30, random.integers(3))
        log_odds = [-4 + 0.8 * gaps[0], -3 + 1.5 * gaps[1], -3 + 1.5 * gaps[2]]
        fits = (random.logistic(size=3) > log_odds).all()
        wins = (random.gumbel(size=1 + len(margins)) - np.r_[0, margins] / 8).argmax() == 0
        measurements = {"constant": np.ones(3), "gap": gaps}
        yield Example(measurements, np.array([False, True, True]), margins, bool(fits and wins))


def test_the_weights_that_made_the_outcomes_are_found():
    found = refitted(START, list(drawn(20000)), 0.1)
    assert found.word == pytest.approx(TRUE.word, abs=0.15)
    assert found.pause == pytest.approx(TRUE.pause, abs=0.6)
    assert found.temperature == pytest.approx(8, abs=0.8)


def test_a_stiff_prior_keeps_the_start_against_a_few_examples():
    assert refitted(START, list(drawn(10)), 1000).word == pytest.approx(START.word, abs=0.02)


def test_a_posterior_is_a_hand_worked_product():
    measurements = {"constant": np.ones(2), "gap": np.array([5.0, 2.0])}
    example = Example(measurements, np.array([False, True]), [8 * math.log(3)], True)
    assert posteriors(TRUE, [example]) == pytest.approx(0.5 * 0.5 * 0.75)


def test_fitting_and_decoding_agree_on_a_results_confidence(jsgf):
    grammar = jsgf("public <a> = turn on the kitchen (/3/ light {a} | /1/ lite {b});")
    decoded = Pipeline.decode(task_of(Recognizer(grammar)), read_audio(TURN_ON))
    example = Example.of(decoded.confidence, True)
    (found,) = posteriors(load_model().calibration.thorough, [example])
    assert example.margins and found == pytest.approx(decoded.result.confidence, abs=1e-3)


@pytest.fixture
def recordings(write):
    """A place where the timer's sentence is never what was meant, however well it fits."""
    for number in range(8):
        for name, sound, text in (("on", TURN_ON, TURN_ON_TEXT), ("timer", TIMER, "other talk")):
            path = write(f"data/{name}{number}.txt", text)
            shutil.copy(sound, path.with_suffix(".flac"))
    return path.parent


@pytest.mark.parametrize(
    "base", ["builtin:en-us", "builtin:en-us-gmm", DATA / "version-1/amcc.model"]
)
def test_evaluate_writes_a_model_whose_confidence_follows_the_recordings(
    base, recordings, tmp_path
):
    mine, before = tmp_path / "mine.model", Recognizer(LIGHTS, model=base).decode(TIMER)
    assert run("evaluate", LIGHTS, recordings, "--model", base, "--calibrate", mine).exit_code == 0
    after = Recognizer(LIGHTS, model=mine).decode(TIMER)
    assert after.text == before.text == TIMER_TEXT and after.confidence < before.confidence - 0.1
    assert Recognizer(LIGHTS, model=base).decode(TIMER) == before


def test_too_few_recordings_and_an_input_as_the_output_are_refused(recordings, tmp_path):
    mine = tmp_path / "mine.model"
    few = sorted(recordings.glob("on*.flac"))
    with pytest.raises(fst_asr.FstAsrError, match="8 best guesses are right and 0 wrong"):
        fst_asr.evaluate(LIGHTS, few, calibrate=mine)
    assert not mine.exists()
    fst_asr.evaluate(LIGHTS, recordings, calibrate=mine)
    assert "is an input" in error_line(
        "evaluate", LIGHTS, recordings, "--model", mine, "--calibrate", mine
    )


@pytest.mark.parametrize(
    ("kind", "rate", "accurate"),
    [("builtin:en-us", 16000, True), ("builtin:en-us-gmm", 8000, False), ("ctc", 16000, False)],
)
def test_every_form_of_a_model_takes_its_calibration(kind, rate, accurate, phone_network, tmp_path):
    base = load_model(phone_network if kind == "ctc" else kind)
    sound = resample(Audio(samples(TURN_ON), 16000), rate)
    assert (
        Recognizer(LIGHTS, model=base.name, accurate=accurate).decode(sound, rate).confidence > 0.1
    )
    hopeless = Weighing({"constant": 20.0}, {"constant": 0.0}, 5.0)
    save_calibration(base.calibration._replace(thorough=hopeless), base, tmp_path / "m.model")
    result = Recognizer(LIGHTS, model=tmp_path / "m.model", accurate=accurate).decode(sound, rate)
    assert (result.text, result.confidence) == (TURN_ON_TEXT, 0)
