"""Alignment, spotting, lattices, the output formats and scoring."""

import itertools
import random
import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from support import (
    LIGHTS,
    SAMPLES,
    TIMER,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    error_line,
    needs_program,
    records,
    run,
    samples,
)

from fst_asr.lm.edits import count_errors


def test_alignment_has_words_phones_and_states_that_nest():
    (found,) = records("align", TURN_ON, "--text", "Turn on the kitchen light.")
    phones, states, kitchen = found["phones"], found["states"], found["words"][3]
    assert [p["phone"] for p in phones if kitchen["start"] <= p["start"] < kitchen["end"]] == [
        "K",
        "IH",
        "CH",
        "AH",
        "N",
    ]
    assert [(s["phone"], s["state"]) for s in states] == [
        (p["phone"], i) for p in phones for i in range(3)
    ]
    assert all(a["start"] < a["end"] == b["start"] for a, b in itertools.pairwise(states))


@needs_program("flite", "flite")
def test_phone_times_agree_with_the_synthesisers_own(tmp_path):
    text = "the fish sat beside my boat"
    printed = subprocess.run(
        ["flite", "-voice", "slt", "-psdur", "-t", text, "-o", tmp_path / "a.wav"],
        capture_output=True,
        text=True,
    ).stdout
    theirs = [float(pair.split(":")[1]) for pair in printed.split() if not pair.startswith("pau")]
    ours = [
        p["end"]
        for p in records("align", tmp_path / "a.wav", "--text", text)[0]["phones"]
        if p["phone"].isalpha() and p["phone"] != "SIL"
    ]
    assert np.median(np.abs(np.subtract(ours, theirs))) < 0.03


def test_transcripts_are_found_beside_the_audio(write, tmp_path):
    audio = shutil.copy(TURN_ON, tmp_path / "a.flac")
    assert "a.txt" in error_line("align", audio)
    write("a.txt", TURN_ON_TEXT)
    assert re.fullmatch(r"(a 1 \d\.\d+ \d\.\d+ \w+ \d\.\d+\n){5}", run("align", audio).stdout)
    assert "too short" in error_line("align", audio, "--text", "kitchen " * 50)


def test_spotting_in_audio_longer_than_a_window(tmp_path):
    x = np.r_[samples(WEATHER), samples(TURN_ON), samples(TIMER)]
    soundfile.write(tmp_path / "a.wav", np.tile(x, 5), 16000)
    hits = records(
        "spot",
        tmp_path / "a.wav",
        "--phrase",
        "Kitchen light",
        "--phrase",
        "25",
        "--phrase",
        "smart mirror",
    )
    assert [hit["phrase"] for hit in hits] == ["Kitchen light", "25"] * 5
    start = (
        len(samples(WEATHER)) / 16000 + records("decode", LIGHTS, TURN_ON)[0]["words"][3]["start"]
    )
    assert [hit["start"] for hit in hits[::2]] == pytest.approx(
        start + np.arange(5) * len(x) / 16000, abs=0.06
    )


def test_phrases_that_lie_over_each_other_are_all_spotted():
    phrases = ["kitchen", "kitchen light", "the kitchen", "light switch"]
    hits = records("spot", TURN_ON, *(part for p in phrases for part in ("--phrase", p)))
    assert [hit["phrase"] for hit in hits] == ["the kitchen", "kitchen", "kitchen light"]


@needs_program("fstprint", "libfst-tools")
def test_lattices_hold_the_best_path(tmp_path):
    for format in ("fst", "slf", "dot"):
        assert (
            run(
                "decode", LIGHTS, TURN_ON, "--lattices", tmp_path, "--lattice-format", format
            ).exit_code
            == 0
        )
    pipeline = "fstshortestpath synthetic-lights.fst | fstrmepsilon | fsttopsort | fstprint"
    printed = subprocess.run(
        pipeline, shell=True, cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert re.findall(r"\t([a-z]+)\t\1", printed) == TURN_ON_TEXT.split()
    slf = (tmp_path / "synthetic-lights.slf").read_text()
    assert (
        f"N={slf.count(chr(10) + 'I=')} L={slf.count(chr(10) + 'J=')}\n" in slf
        and "W=kitchen" in slf
    )
    assert "kitchen" in (tmp_path / "synthetic-lights.dot").read_text()


@pytest.mark.parametrize("format", ["text", "jsonl", "ctm", "trn", "srt", "vtt", "textgrid"])
def test_score_reads_every_format_and_a_rejection_is_all_deletions(tmp_path, format):
    assert run("decode", LIGHTS, SAMPLES, "--format", format, "-o", tmp_path / "out").exit_code == 0
    (total,) = records("score", SAMPLES / "text", tmp_path / "out")
    assert [total[key] for key in ("units", "substitutions", "deletions", "insertions")] == [
        19,
        0,
        7,
        0,
    ]


def test_scoring_by_character(write):
    done = run(
        "score", write("r", "a Kitten sat"), write("h", "a sitting sat"), "--unit", "character"
    )
    assert done.stdout.startswith(
        "CER 33.33% (3 errors in 9 characters: 2 substitutions, 0 deletions, 1 insertions)"
    )


@needs_program("sctk", "sctk")
def test_counts_equal_sclites(write):
    chooser = random.Random(0)
    pairs = [
        [chooser.choices("abcde", k=chooser.randint(side, 12)) for side in (1, 0)]
        for _ in range(1500)
    ]
    files = [
        write(name, "".join(f"{' '.join(pair[i])} (s_{n:04})\n" for n, pair in enumerate(pairs)))
        for i, name in enumerate("rh")
    ]
    command = [
        "sctk",
        "sclite",
        "-r",
        files[0],
        "trn",
        "-h",
        files[1],
        "trn",
        "-i",
        "spu_id",
        "-o",
        "pra",
        "stdout",
    ]
    printed = subprocess.run(command, capture_output=True, text=True).stdout
    theirs = [
        tuple(map(int, counts)) for counts in re.findall(r"#I\) \d+ (\d+) (\d+) (\d+)", printed)
    ]
    assert [count_errors(*pair) for pair in pairs] == theirs
