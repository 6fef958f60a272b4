"""A speaker's own words count, however soft or slow. Flite's speech is synthetic, and is edited here."""

import numpy as np
import pytest
from support import CORPORA, LIGHTS, needs_corpora, needs_program, samples

from fst_asr import Recognizer, align
from fst_asr.acoustic.names import DEFAULT_MODEL, LARGE_MODEL
from fst_asr.training.neural.speaking import warped

HOP = 160
CASES = CORPORA.parent / "cases" / "quiet"
needs_flite = needs_program("flite", "flite")


@pytest.fixture(params=[DEFAULT_MODEL, LARGE_MODEL])
def model(request):
    if request.param == LARGE_MODEL:
        request.getfixturevalue("large_model")
    return request.param


def with_a_soft_word(path, text, number, decibels):
    word, sound = align(path, text).words[number], samples(path)
    corners = word.start - 0.01, word.start, word.end, word.end + 0.01
    gains = np.interp(np.arange(len(sound)) / 16000, corners, [0, -decibels, -decibels, 0])
    return sound * 10 ** (gains / 20)


@needs_flite
@pytest.mark.parametrize("number", range(5))
def test_a_digit_that_is_15_db_softer_is_kept(model, say, number):
    text = "five eight two six nine"
    sound = with_a_soft_word(say(text), text, number, 15)
    assert Recognizer("builtin:digits", model=model, reject=False).decode(sound, 16000).text == text


@needs_flite
def test_a_soft_negation_is_not_taken_for_a_pause(model, say):
    text = "don't turn off the kitchen light"
    sound = with_a_soft_word(say(text), text, 0, 15)
    assert Recognizer(LIGHTS, model=model).decode(sound, 16000).status == "rejected"


@needs_flite
@pytest.mark.parametrize("stretch", [1.5, 2])
@pytest.mark.parametrize("state", ["on", "off"])
def test_slow_speech_keeps_its_meaning(model, say, state, stretch):
    sound = samples(say(f"turn {state} the kitchen light"))
    places = (np.arange(int(len(sound) / HOP * stretch)) + 0.5) * HOP / stretch
    result = Recognizer(LIGHTS, model=model, reject=False).decode(warped(sound, places, HOP), 16000)
    assert result.slots["state"] == state


@needs_corpora
def test_recordings_with_soft_and_slow_words(model):
    for name in ("3021-last-digit", "3021-third-digit"):
        result = Recognizer("builtin:digits", model=model).decode(CASES / f"{name}.flac")
        assert (result.status, result.slots) == ("ok", {"digits": "3021"})
    lights = Recognizer(CASES / "lights.gram", model=model)
    assert lights.decode(CASES / "soft-dont.flac").status == "rejected"
    for name in ("held-off", "slow-off"):
        result = lights.decode(CASES / f"{name}.flac")
        assert result.status == "rejected" or result.slots["state"] == "off"
