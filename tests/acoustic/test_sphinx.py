import re
import shutil

import numpy as np
import pytest
import soxr
from support import LIGHTS, SPHINX_DATA, TURN_ON, error_line, needs_sphinx_data, records, samples

from fst_asr.acoustic.loading import english_dictionary, load_model
from fst_asr.acoustic.sphinx.binary_files import read_sendump
from fst_asr.acoustic.sphinx.mdef import read_definition
from fst_asr.acoustic.units.hmm import Place
from fst_asr.audio.reading import Audio

ENGLISH, TIDIGITS = english_dictionary().parent / "en-us", SPHINX_DATA / "tidigits"


def test_quantised_weights_are_distributions():
    codes, levels = read_sendump(ENGLISH / "sendump", 3)
    assert np.allclose(levels[codes[::50]].sum(axis=2), 1, atol=0.12)


def test_a_text_definition_with_triphones(write):
    counts = "0.3\n2 n_base\n1 n_tri\n9 n_state_map\n6 n_tied_state\n# comment\n"
    units = "A - - - n/a 0 0 1 N\nSIL - - - filler 1 2 3 N\nA SIL A b n/a 0 4 5 N\n"
    definition = read_definition(write("mdef", counts + units))
    assert (definition.phones, definition.fillers) == (["A", "SIL"], ["SIL"])
    assert definition.contexts[2].tolist() == [Place.BEGIN, 0, 1, 0] and definition.senones[
        2
    ].tolist() == [4, 5]


def test_telephone_audio_is_told_by_its_content():
    model, x = load_model("builtin:en-us-gmm"), samples(TURN_ON)
    narrow = soxr.resample(soxr.resample(x, 16000, 8000), 8000, 16000)
    assert model.extract_features(Audio(x, 16000)).model is model
    assert model.extract_features(Audio(narrow, 16000)).model is model.narrowband


@needs_sphinx_data
def test_the_semi_continuous_model_decodes_its_feature_files():
    said = {
        id: text.strip()
        for text, id in re.findall(r"(.*)\((\S+)\)", (TIDIGITS / "tidigits.lsn").read_text())
    }
    found = records(
        *(
            "decode",
            TIDIGITS / "lm/tidigits.fsg",
            *sorted(TIDIGITS.glob("*.mfc")),
            TIDIGITS / "dhd.2934z.raw",
            "--rate",
            16000,
        ),
        *("--model", TIDIGITS / "hmm", "--lexicon", TIDIGITS / "lm/tidigits.dic"),
        *("--threshold", 0.5),
    )
    assert {r["id"]: r["text"] for r in found if r["status"] == "ok"} == said | {
        "dhd.2934z": "two nine three four zero"
    }


@needs_sphinx_data
@pytest.mark.parametrize("grammar", ["goforward.gram", "goforward.fsg"])
@pytest.mark.parametrize("model", [ENGLISH, SPHINX_DATA / "an4_ci_cont"])
def test_go_forward(grammar, model):
    (found,) = records(
        "decode",
        SPHINX_DATA / grammar,
        SPHINX_DATA / "goforward.raw",
        "--rate",
        16000,
        "--model",
        model,
    )
    assert (found["status"], found["text"]) == ("ok", "go forward ten meters")


@needs_sphinx_data
def test_cards():
    said = re.findall(r"<s> (.*?) +</s>", (SPHINX_DATA / "cards/cards.transcription").read_text())
    found = records("decode", SPHINX_DATA / "cards/cards.gram", SPHINX_DATA / "cards")
    assert [r["text"] for r in found if r["status"] == "ok"] == said


@needs_sphinx_data
def test_the_defective_grammar_is_guessed_at_or_refused(jsgf):
    grammar = SPHINX_DATA / "defective.gram"
    assert records("inspect", grammar)[0]["vocabulary"] == ["bad", "really", "word"]
    tidigits = ("--model", TIDIGITS / "hmm", "--lexicon", TIDIGITS / "lm/tidigits.dic")
    assert "defective.gram:5:22: no pronunciation for 'really_bad_word'" in error_line(
        "inspect", grammar, *tidigits
    )


@pytest.mark.parametrize("name", ["mdef", "means", "variances", "sendump", "transition_matrices"])
def test_a_truncated_model_file_is_named(tmp_path, name):
    folder = shutil.copytree(ENGLISH, tmp_path / "model")
    data = (folder / name).read_bytes()
    (folder / name).write_bytes(data[: len(data) // 2])
    assert f"{name}: this model file is damaged" in error_line(
        "decode", LIGHTS, TURN_ON, "--model", folder
    )
