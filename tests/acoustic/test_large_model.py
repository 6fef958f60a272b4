"""The large model, through each of the things that a user does with a model."""

import dataclasses
import math
import shutil

import numpy as np
import pytest
import soundfile
import soxr
import torch
from support import (
    CORPORA,
    LIGHTS,
    SAMPLES,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    error_line,
    needs_corpora,
    pause,
    python,
    records,
    run,
    samples,
)

import fst_asr
from fst_asr import Grammar, Recognizer, Spotter
from fst_asr.acoustic.large import converted
from fst_asr.acoustic.large.encoder import Encoder
from fst_asr.acoustic.large.whisper import Whisper
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.audio.reading import read_audio
from fst_asr.evaluation.transcripts import read_transcripts
from fst_asr.io import storage


@pytest.fixture(scope="module")
def large_lights(large_model):
    return Recognizer(LIGHTS, model=large_model)


@pytest.fixture
def encoded(monkeypatch):
    """The seconds of each window that the encoder is given."""
    seconds, encode = [], Encoder.encode

    def recording(encoder, log_mel, blocks):
        seconds.append(len(log_mel) / 100)
        return encode(encoder, log_mel, blocks)

    monkeypatch.setattr(Encoder, "encode", recording)
    return seconds


def test_it_decodes_and_rejects_without_torch_or_a_network(large_model):
    code = f"""
import socket, sys, fst_asr
socket.socket.connect = None
recognizer = fst_asr.Recognizer({str(LIGHTS)!r}, model={large_model!r})
print([recognizer.decode(file).status for file in sys.argv[1:]], recognizer.decode(sys.argv[1]).slots)
print([name for name in ("torch", "onnxruntime", "transformers") if name in sys.modules])
"""
    done = python(code, TIMER, WEATHER)
    assert done.stdout == "['ok', 'rejected'] {'seconds': 1500}\n[]\n", done.stderr


def test_a_stream_runs_the_encoder_once_on_each_utterance(large_lights, encoded):
    sound = np.r_[pause(3), samples(TIMER), pause(4), samples(TURN_ON), pause(2)]
    stream, seen = large_lights.stream(), []
    for chunk in np.array_split(sound, 200):
        seen += [(event, len(encoded)) for event in stream.events(chunk)]
    results = [(e.result.text, runs) for e, runs in seen if e.kind == "result"]
    assert results == [(TIMER_TEXT, 1), (TURN_ON_TEXT, 2)]
    assert any(
        e.kind == "partial" and e.result.text.startswith("set a") for e, runs in seen if not runs
    )
    assert sum(encoded) < (len(samples(TIMER)) + len(samples(TURN_ON))) / 16000 + 2


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_stream_of_one_utterance_gives_exactly_the_files_result(large_lights, rate):
    sound = soxr.resample(np.r_[pause(1), samples(TIMER), pause(1.5)], 16000, rate)
    stream = large_lights.stream(rate, pauses=math.inf)
    for chunk in np.array_split(sound, 37):
        stream.events(chunk)
    whole = large_lights.decode(sound, rate)
    assert stream.finish() == [dataclasses.replace(whole, id="1")] and whole.text == TIMER_TEXT


@pytest.mark.parametrize("length", [0, 1, 200, 500, 1000, 3000])
def test_audio_that_is_too_short_for_a_word_is_no_sentence(large_lights, length):
    assert large_lights.decode(samples(TIMER)[8000:][:length], 16000).status != "ok"


def test_a_long_recording_is_aligned_as_its_sentences_are_alone(large_model):
    sound = np.r_[samples(TIMER), samples(TURN_ON)]
    text, seconds = f"{TIMER_TEXT} {TURN_ON_TEXT} ", len(sound) / 16000
    count = math.ceil(35 / seconds)
    alone = [word.end for word in fst_asr.align(sound, text, 16000, model=large_model).words]
    found = fst_asr.align(np.tile(sound, count), text * count, 16000, model=large_model)
    expected = (np.arange(count)[:, None] * seconds + alone).ravel()
    assert found.status == "ok" and [w.end for w in found.words] == pytest.approx(
        expected, abs=0.08
    )


def test_it_dictates_and_takes_a_changed_list(large_model):
    assert Recognizer(DEFAULT_MODEL, model=large_model).decode(TURN_ON).text == TURN_ON_TEXT
    grammar = Grammar.from_text(
        "#JSGF V1.0; grammar g; public <a> = turn on the <list:room> light;"
    )
    recognizer = Recognizer(grammar, model=large_model, lists={"room": ["garage"]})
    assert recognizer.decode(TURN_ON).status == "rejected"
    recognizer.set_list("room", ["garage", "kitchen"])
    assert recognizer.decode(TURN_ON).text == TURN_ON_TEXT


@needs_corpora
def test_whispers_decoder_mends_dictation(large_model, monkeypatch):
    """These are half of the development speakers' sentences."""
    texts = read_transcripts(CORPORA / "books")
    speakers = sorted({id.split("-")[0] for id in texts})[::3]
    said = {id: one.text for id, one in texts.items() if id.split("-")[0] in speakers}
    said, recognizer = dict([*said.items()][::2]), Recognizer(DEFAULT_MODEL, model=large_model)

    def errors():
        files = {id: CORPORA / "books" / "audio" / f"{id}.flac" for id in said}
        found = {id: recognizer.decode(file).text for id, file in files.items()}
        return fst_asr.score(said, found).errors

    mended = errors()
    monkeypatch.setattr(Whisper, "sentence_costs", lambda *_: None)
    recognizer = Recognizer(DEFAULT_MODEL, model=large_model)
    assert mended < 0.85 * errors()


def test_the_encoder_hears_a_recording_that_is_spotted_in_but_not_a_live_stream(
    large_model, encoded
):
    sound = np.r_[
        samples(WEATHER), pause(5), samples(TURN_ON), samples(TIMER), pause(9), samples(TURN_ON)
    ]
    spotter = Spotter("kitchen light", model=large_model)
    stream = spotter.stream()
    live = stream.feed(sound) + stream.finish()
    assert len(live) == 2 and not encoded
    ends = [hit.end for hit in spotter.spot(sound, 16000)]
    assert ends == pytest.approx([hit.end for hit in live], abs=0.1) and encoded


def test_it_shares_graphs_with_the_default_and_a_graph_remembers_it(
    large_lights, lights, tmp_path, encoded
):
    lights.save(tmp_path / "small")
    large_lights.save(tmp_path / "large")
    assert (
        Recognizer(tmp_path / "small", model="builtin:en-us-large").decode(TIMER).text == TIMER_TEXT
    )
    assert Recognizer(tmp_path / "large").decode(TIMER).text == TIMER_TEXT and len(encoded) == 2


def test_a_graph_does_not_download_its_encoder(large_lights, tmp_path):
    large_lights.save(tmp_path / "graph")
    empty = {"HF_HUB_CACHE": str(tmp_path / "hub"), "FST_ASR_CACHE": str(tmp_path / "cache")}
    done = python(
        "import sys, fst_asr; fst_asr.Recognizer(sys.argv[1])", tmp_path / "graph", **empty
    )
    assert "fst-asr models get builtin:en-us-large" in done.stderr and "moved" not in done.stderr
    assert not list(tmp_path.rglob("*.safetensors"))


def test_a_damaged_conversion_of_the_encoder_is_made_again(large_model, tmp_path, monkeypatch):
    monkeypatch.setattr(converted, "converted_folder", lambda: tmp_path)
    convert = converted.open_encoder.__wrapped__
    fresh = convert().layers.weights
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    assert np.array_equal(convert().layers.weights, fresh)
    file.write_bytes(whole[:-1000] + bytes(1000))
    assert np.array_equal(convert().layers.weights, fresh) and file.read_bytes() == whole


def test_the_run_after_the_first_neither_converts_nor_compiles(large_model, tmp_path):
    arguments = (
        "from fst_asr.cli.main import main; main()",
        "decode",
        LIGHTS,
        TIMER,
        "--model",
        large_model,
    )
    first, second = (python(*arguments, FST_ASR_CACHE=str(tmp_path)) for _ in range(2))
    assert "preparing" in first.stderr and (second.stdout, second.stderr) == (first.stdout, "")


@pytest.mark.parametrize(
    "change",
    [
        {"blocks": [6, 13]},
        {"blocks": [6, 8]},
        {"blocks": []},
        {"encoder": "0"},
        {"base": "builtin:en-us-gmm"},
    ],
)
def test_a_head_that_does_not_fit_the_encoder_is_refused(large_model, change, tmp_path):
    facts, arrays = storage.load_container(load_model(large_model).files[0], "model", 3)
    storage.save_container(tmp_path / "m", "model", 3, facts | change, arrays)
    assert "is damaged" in error_line("decode", LIGHTS, TIMER, "--model", tmp_path / "m")


def test_tuning_makes_the_head_surer_of_the_users_recordings(large_model, tmp_path):
    data, output = shutil.copytree(SAMPLES, tmp_path / "data"), tmp_path / "tuned.model"
    done = run(
        "train", data, "--kind", "neural", "--model", large_model, "--hours", 0.05, "-o", output
    )
    assert done.exit_code == 0, done.stderr
    assert records("decode", LIGHTS, TIMER, "--model", output)[0]["slots"] == {"seconds": 1500}
    states = fst_asr.align(TURN_ON, TURN_ON_TEXT, model=large_model).states
    pdfs = np.repeat([s.pdf for s in states], [round(100 * (s.end - s.start)) for s in states])

    def fit(model):
        """The mean log posterior of the aligned states, under flat priors."""
        features = model.extract_features(read_audio(TURN_ON)).features
        scores = -torch.from_numpy(model.scorer(np.arange(model.units.pdf_count))(features))
        return scores.log_softmax(1)[np.arange(len(pdfs)), pdfs].mean()

    # Without a margin, the noise of quantising the weights could pass for a gain.
    assert fit(load_model(output)) > fit(load_model(large_model)) + 0.002


def test_the_default_tells_of_it_once_and_only_for_telephone_audio(tmp_path):
    soundfile.write(call := tmp_path / "a.wav", soxr.resample(samples(TIMER), 16000, 8000), 8000)
    shutil.copy(call, tmp_path / "b.wav")
    command = "from fst_asr.cli.main import main; main()"
    for arguments, count in (
        ([tmp_path], 1),
        ([TIMER], 0),
        ([call, "--model", "builtin:en-us-gmm"], 0),
    ):
        done = python(command, "decode", LIGHTS, *arguments)
        assert done.returncode == 0 and done.stderr.count("builtin:en-us-large") == count


@needs_corpora
def test_it_gets_most_of_the_real_calls(large_model):
    """Whisper base itself gets four in five. These are some of the development speakers'."""
    recognizer = Recognizer("builtin:digits", model=large_model, reject=False)
    lines = (CORPORA / "calls" / "text").read_text().splitlines()
    speakers = sorted({line[:3] for line in lines})[::3]
    said = dict(line.split(" ", 1) for line in lines if line[:3] in speakers)
    found = {id: recognizer.decode(CORPORA / "calls" / "audio" / f"{id}.flac").text for id in said}
    assert np.mean([found[id].replace("oh", "zero") == said[id] for id in said]) >= 0.8
