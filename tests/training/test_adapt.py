import json
import shutil

import numpy as np
import pytest
import soundfile
from support import (
    CORPORA,
    LIGHTS,
    TURN_ON,
    TURN_ON_TEXT,
    error_line,
    needs_corpora,
    records,
    run,
    samples,
)

from fst_asr import Recognizer
from fst_asr.acoustic.loading import load_model
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.training.confusions import Confusion, add_pronunciations, extract

DIGITS = "zero one two three four five six seven eight nine".split()  # noqa: SIM905


@pytest.fixture
def takes(write):
    def data_directory(name, numbers, shift=0):
        ids = [f"nicolas-{number:02}-{digit}" for number in numbers for digit in range(10)]
        write(f"{name}/text", "".join(f"{id} {DIGITS[(int(id[-1]) + shift) % 10]}\n" for id in ids))
        write(f"{name}/utt2spk", "".join(f"{id} nicolas\n" for id in ids))
        return write(
            f"{name}/wav.scp", "".join(f"{id} {CORPORA}/digits/audio/{id}.flac\n" for id in ids)
        ).parent

    return data_directory


def errors(source, data, *flags):
    return sum(
        r["text"] != DIGITS[int(r["id"][-1])]
        for r in records("decode", source, data, "--no-reject", *flags)
    )


@needs_corpora
def test_adapting_helps_and_keeps_compiled_graphs(takes, tmp_path):
    graph, test, model = tmp_path / "g", takes("test", range(13)), tmp_path / "m"
    run("compile", CORPORA / "digits/digit.gram", "-o", graph)
    before = errors(graph, test)
    run("adapt", takes("enrol", range(20, 25)), "-o", model)
    assert (
        errors(graph, test, "--model", model) <= before * 2 / 3 and model.stat().st_size < 1_000_000
    )
    adapted, wide = load_model(model).gaussians, load_model().gaussians
    assert adapted.narrowband.is_enrolled and adapted.streams is wide.streams
    run("adapt", takes("enrol", range(13, 25)), "--source", graph, "-o", model)
    assert errors(graph, test, "--model", model) < before
    assert errors(graph, test, "--accurate") < before


@needs_corpora
def test_wrong_transcripts_and_silence_warn_and_change_nothing(takes, write, tmp_path):
    write("quiet/a.txt", "zero")
    soundfile.write(tmp_path / "quiet/a.wav", np.zeros(8000), 8000)
    arguments = ("decode", CORPORA / "digits/digit.gram", takes("test", (0,)))
    for data in (takes("wrong", (20, 24), shift=3), tmp_path / "quiet"):
        assert "nothing could be learnt" in run("adapt", data, "-o", tmp_path / "m").stderr
        assert records(*arguments, "--model", tmp_path / "m") == records(*arguments)


def test_accurate_decoding_in_noise_and_a_stream_keeps_the_environment():
    x = np.pad(samples(TURN_ON), 8000)
    x += np.random.default_rng(0).normal(scale=0.025, size=len(x)).astype(np.float32)
    recognizer = Recognizer(LIGHTS, accurate=True)
    assert recognizer.decode(x, 16000).text == TURN_ON_TEXT
    stream, frames = recognizer.stream(), []
    for _ in range(2):
        assert [r.text for r in stream.feed(np.r_[x, x[:8000], x[:8000]])] == [TURN_ON_TEXT]
        frames.append(
            stream._pipeline._second_pass._refiners["builtin:en-us"].environment.frames[1]
        )
    assert frames[1] == pytest.approx(1.7 * frames[0], rel=0.1)


def marks(text):
    return [StateLabel(name[0], int(name[1]), int(name[2:])) for name in text.split()]


def test_confusions_of_any_length_with_counts_and_parts_of_speech():
    correct, short = marks("a01 a12 b03 b14 c05"), marks("a01 x07 c05")
    comparisons = (
        [("noun", correct, short)] * 2
        + [("verb", correct, short)]
        + [("noun", correct, correct[1:])] * 2
    )
    assert extract(comparisons, "state", str) == [
        Confusion((2, 3, 4), (7,), 3, frozenset({"noun", "verb"}))
    ]
    assert (
        extract([*comparisons, ("adverb", correct, short)], "state", str)[0].parts_of_speech is None
    )
    assert extract(comparisons, "phone", None) == [Confusion(("b",), ("x",), 3, None)]


def test_at_most_three_pronunciations_and_only_for_the_part_of_speech():
    confusions = [
        Confusion(("T",), (phone,), 9, frozenset({"cat"})) for phone in ("D", "P", "S", "N")
    ]
    words = {
        word: [Pronunciation((first, "AE", "T"))] for word, first in (("cat", "K"), ("bat", "B"))
    }
    learnt = add_pronunciations(words, confusions, load_model(), str)
    assert {word: [way.phones[-1] for way in ways] for word, ways in learnt.items()} == {
        "cat": ["T", "D", "P", "S"]
    }


def test_a_learnt_dictionary_compiles_and_fits_what_was_said(write, tmp_path):
    for number in range(3):
        shutil.copy(
            TURN_ON, write(f"data/{number}.txt", "turn on the kitten light").with_suffix(".flac")
        )
    given = write("given", "kitten pos=NOUN K IH T AH N")
    assert (
        run(
            "lexicon", "learn", tmp_path / "data", "--lexicon", given, "-o", tmp_path / "learnt"
        ).exit_code
        == 0
    )
    assert " in NOUN" in (text := (tmp_path / "learnt").read_text()) and "kitten(2)" in text
    align = ("align", tmp_path / "data/0.flac", "--lexicon")
    before, after = (records(*align, file)[0] for file in (given, tmp_path / "learnt"))
    assert (
        ":" in json.dumps([p["phone"] for p in after["phones"]])
        and after["words"][3]["confidence"] > before["words"][3]["confidence"]
    )
    assert "another model" in error_line(
        *align, write("other", text.replace("the model ", "the model x", 1))
    )
