"""CTC models as transformers saves them, against that library's own output."""

import json

import numpy as np
import pytest
import safetensors.torch
import torch
import transformers
from mock_hub import TOKENS, save_tiny_model
from support import LIGHTS, TIMER, TURN_ON, TURN_ON_TEXT, error_line, records, run, samples

import fst_asr
from fst_asr.acoustic.ctc.unknown_words import UNKNOWN_UNITS
from fst_asr.acoustic.loading import load_model
from fst_asr.audio.reading import Audio

REAL = "facebook/wav2vec2-base-960h"


@pytest.fixture
def folder(tmp_path):
    return save_tiny_model(tmp_path / "tiny")


def edit(file, **settings):
    file.write_text(json.dumps(json.loads(file.read_text()) | settings))


def logits_of_the_library(folder):
    extractor = transformers.AutoFeatureExtractor.from_pretrained(folder)
    network = transformers.AutoModelForCTC.from_pretrained(folder, dtype=torch.float32)
    with torch.no_grad():
        inputs = extractor(samples(TURN_ON), sampling_rate=16000, return_tensors="pt")
        return network(**inputs).logits[0].numpy()


def assert_hears(model, logits):
    """The costs from the audio must be those of the stored logits."""
    found = model.extract_features(Audio(samples(TURN_ON), 16000)).features
    assert np.allclose(found, model.take(logits, "").features, atol=1e-3)
    # A hundred times the tolerance, in every column but those of unknown words, which may be barred.
    assert found[:, : -len(UNKNOWN_UNITS)].std(axis=0).min() > 0.1


@pytest.mark.parametrize("family", ["Wav2Vec2", "Hubert", "Wav2Vec2Bert"])
def test_scores_are_those_of_transformers(family, tmp_path):
    model = load_model(save_tiny_model(tmp_path, family))
    assert model.frame_seconds == 0.02
    assert_hears(model, logits_of_the_library(tmp_path))


def test_shards_a_processors_settings_and_checkpoints_beside_the_model(folder, tmp_path):
    other = save_tiny_model(tmp_path / "other", max_shard_size="10KB")
    assert len(list(other.glob("*.safetensors"))) > 1
    settings = json.loads((file := other / "preprocessor_config.json").read_text())
    (other / "processor_config.json").write_text(json.dumps({"feature_extractor": settings}))
    file.unlink()
    (other / "checkpoint-1").mkdir()
    (other / "checkpoint-1" / "model.safetensors").write_text("not read")
    assert_hears(load_model(other), logits_of_the_library(folder))


def test_weights_of_half_precision_are_widened(folder):
    tensors = safetensors.torch.load((file := folder / "model.safetensors").read_bytes())
    safetensors.torch.save_file({n: t.half() for n, t in tensors.items()}, file, {"format": "pt"})
    edit(folder / "config.json", dtype="float16")
    assert_hears(load_model(folder), logits_of_the_library(folder))


def test_an_open_model_outlives_its_file(folder):
    logits, model = logits_of_the_library(folder), load_model(folder)
    (folder / "model.safetensors").write_bytes(b"")
    assert_hears(model, logits)


def test_a_models_own_code_is_not_run(folder):
    logits = logits_of_the_library(folder)
    (folder / "own.py").write_text(f"open({str(folder / 'ran')!r}, 'w')")
    own = {"AutoModelForCTC": "own.Net", "AutoConfig": "own.C", "AutoFeatureExtractor": "own.F"}
    edit(folder / "preprocessor_config.json", auto_map=own)
    edit(folder / "config.json", auto_map=own, attn_implementation="no such attention")
    assert_hears(load_model(folder), logits)
    edit(folder / "config.json", model_type="own")
    assert "own code is never run" in error_line(
        "compile", LIGHTS, "--model", folder, "-o", folder / "g"
    )
    assert not (folder / "ran").exists()


def without_head(folder):
    tensors = safetensors.torch.load((file := folder / "model.safetensors").read_bytes())
    safetensors.torch.save_file({n: t for n, t in tensors.items() if "lm_head" not in n}, file)


def with_index(folder, shard):
    (folder / "model.safetensors").unlink()
    (folder / "model.safetensors.index.json").write_text(json.dumps({"weight_map": {"a": shard}}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (without_head, "lacks the weights lm_head.bias, lm_head.weight"),
        (
            lambda f: (f / "model.safetensors").write_text("cut"),
            "model.safetensors: is missing, damaged",
        ),
        (
            lambda f: (f / "model.safetensors").rename(f / "pytorch_model.bin"),
            "pickled weights are never",
        ),
        (lambda f: with_index(f, "pytorch_model.bin"), "must name .safetensors files"),
        (lambda f: with_index(f, "../a.safetensors"), "in its own folder"),
        (lambda f: with_index(f, "a.safetensors"), "a.safetensors: is missing"),
        (lambda f: (f / "config.json").unlink(), "no config.json"),
        (lambda f: (f / "vocab.json").unlink(), "no list of the network's tokens"),
        (lambda f: (f / "vocab.json").write_text(json.dumps(TOKENS[:9])), "has 9 tokens"),
        (lambda f: (f / "preprocessor_config.json").unlink(), "its front end is unknown"),
        (
            lambda f: edit(f / "preprocessor_config.json", feature_extractor_type="pipeline"),
            "front end 'pipeline'",
        ),
        (lambda f: edit(f / "config.json", architectures=["Wav2Vec2Model"]), "is not a CTC model"),
        (lambda f: edit(f / "config.json", hidden_size=32), "is not a usable network"),
        (lambda f: edit(f / "config.json", quantization_config={"bits": 4}), "quantised"),
    ],
)
def test_a_faulty_folder_gets_one_line(folder, damage, message):
    damage(folder)
    assert message in error_line("decode", LIGHTS, TURN_ON, "--model", folder)


def test_real_weights_by_name_and_from_a_graph(tmp_path):
    done = run("models", "get", REAL)
    if done.exit_code:
        assert "could not be downloaded" in done.stderr or "offers no model" in done.stderr
        pytest.skip(f"needs {REAL} from huggingface.co")
    recognizer = fst_asr.Recognizer(LIGHTS, model=REAL)
    assert recognizer.decode(TIMER).slots == {"seconds": 1500}
    recognizer.save(tmp_path / "g")
    assert records("decode", tmp_path / "g", TURN_ON)[0]["text"] == TURN_ON_TEXT
    # This checkpoint has the earlier names of weight normalisation, which the tiny ones lack.
    model = load_model(REAL)
    assert_hears(model, logits_of_the_library(model.files[0]))
