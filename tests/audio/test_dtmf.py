"""The detector of keys against the limits of ITU-T Q.24, and against tones that sox makes."""

import itertools
import subprocess

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from keypad import COLUMNS, KEYS, ROWS, dial, in_noise
from support import CORPORA, needs_corpora, needs_program

from fst_asr.audio.dtmf import KeyDetector
from fst_asr.audio.reading import read_audio, resample
from fst_asr.io.datadir import find_utterances


def keys_in(x, rate=8000):
    return "".join(press.key for press in KeyDetector(rate).feed(x))


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("twist_db", [-8, 0, 4])
def test_all_keys_at_the_limits_of_length_tuning_twist_and_noise(rate, twist_db):
    for seed, detuning in enumerate(itertools.product((-0.015, 0, 0.015), repeat=2)):
        tones = dial(KEYS + "55", 8000, 0.04, 0.0407, twist_db, detuning, seed=seed)
        x = soxr.resample(in_noise(np.pad(tones, 333), 15, seed), 8000, rate)
        assert keys_in(x, rate) == KEYS + "55"


@pytest.mark.parametrize("level", [0.45, 0.005])
def test_loud_and_faint_keys(level):
    assert keys_in(dial(KEYS, level=level)) == KEYS


@pytest.mark.parametrize(
    "fault",
    [
        {"seconds": 0.023},
        {"detuning": (0.035, 0)},
        {"detuning": (0, -0.035)},
        {"twist_db": -15},
        {"twist_db": 12},
        {"level": 0.0003},
    ],
)
def test_what_is_out_of_bounds_is_no_key(fault):
    assert keys_in(dial(KEYS, gap=0.0813, **fault)) == ""


def test_a_long_tone_with_a_dropout_is_one_key():
    for first in range(4000, 4080, 7):
        x = in_noise(dial("9", seconds=2), 15)
        x[first : first + 80] = 0
        assert keys_in(x) == "9"


@settings(max_examples=25)
@given(st.lists(st.integers(0, 8000), max_size=30))
def test_the_pieces_do_not_matter(cuts):
    x = in_noise(np.pad(dial("1*D1", seconds=0.045, gap=0.05), 1234), 15)
    whole, pieces = KeyDetector(8000), KeyDetector(8000)
    expected = whole.feed(x)
    assert [p for piece in np.split(x, sorted(cuts)) for p in pieces.feed(piece)] == expected
    assert pieces.tones == whole.tones and len(expected) == 4
    assert expected[0].start == pytest.approx(1234 / 8000, abs=0.011)


@needs_program("sox", "sox")
def test_keys_that_sox_makes_in_mu_law(tmp_path):
    for row, keys in ROWS.items():
        for column, key in zip(COLUMNS, keys, strict=True):
            effects = f"synth 0.04 sine {row} sine {column} remix - gain -10 pad 0.103 0.1"
            command = ["sox", "-R", "-r", "8000", "-c", "2", "-n", "-c", "1", tmp_path / "a.ul"]
            subprocess.run([*command, *effects.split()], check=True)
            assert keys_in(read_audio(tmp_path / "a.ul").samples) == key


@needs_corpora
def test_the_speech_of_the_development_speakers_has_no_key():
    """Children are among the learners. `tools/benchmark keys` counts false keys of the others."""
    sounds = []
    for name in ("learners", "calls", "commands"):
        utterances = find_utterances([CORPORA / name])
        chosen = sorted({own.speaker for own in utterances})[::3]
        sounds += [resample(read_audio(u.path), 8000) for u in utterances if u.speaker in chosen]
    assert len(sounds) > 300 and "".join(map(keys_in, sounds)) == ""
