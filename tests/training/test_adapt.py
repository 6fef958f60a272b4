import numpy as np
import pytest
import soundfile
from support import (
    CORPORA,
    LIGHTS,
    SAMPLES,
    TURN_ON,
    TURN_ON_TEXT,
    error_line,
    needs_corpora,
    records,
    run,
    samples,
)

from fst_asr import Recognizer, adapt, align
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.adaptation import realise
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import Audio
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.pipeline import Pipeline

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


def test_one_word_shifts_only_the_top_node_by_amcc(write, tmp_path):
    word = next(w for w in align(TURN_ON, TURN_ON_TEXT).words if w.word == "kitchen")
    cut = samples(TURN_ON)[round(16000 * word.start) : round(16000 * word.end)]
    soundfile.write(write("one/a.txt", "kitchen").with_suffix(".wav"), np.pad(cut, 3200), 16000)

    def distinct_shifts(data):
        assert adapt(data, tmp_path / "m", model=GAUSSIAN_MODEL, method="amcc").used
        before, after = (load_model(m).streams[0].means for m in (GAUSSIAN_MODEL, tmp_path / "m"))
        assert np.abs(after - before).max() > 0.1
        return len(np.unique((after - before)[..., 0].round(2)))

    assert distinct_shifts(tmp_path / "one") == 1 < distinct_shifts(SAMPLES)


def test_realise_brings_raw_features_within_reach_in_a_file_and_in_a_stream():
    x = np.convolve(np.pad(samples(TURN_ON), 8000), [0.02] * 4, "same")  # soft and muffled
    x = (x + np.random.default_rng(0).normal(scale=2e-4, size=len(x))).astype(np.float32)
    recognizer = Recognizer(LIGHTS, model=GAUSSIAN_MODEL, realise=True, reject=False)
    engine = task_of(recognizer).interpreter.engine
    raw = realise.unnormalised(engine.model).extract_features(Audio(x, 16000))
    unmoved = Interpreter(engine).result(engine.widen(engine.search(raw)))
    decoded = Pipeline.decode(task_of(recognizer), Audio(x, 16000), None)
    assert np.array_equal(decoded.searched.observation.features, raw.features)
    assert decoded.result.text == TURN_ON_TEXT != unmoved.text
    stream = recognizer.stream()
    first, second = stream.feed(np.r_[x, x[:8000], x]) + stream.finish()
    assert first.text == second.text == TURN_ON_TEXT
    assert second.words[0].start - first.words[0].start == pytest.approx(
        len(x) / 16000 + 0.5, abs=0.05
    )


def test_realise_refuses_what_it_cannot_move():
    assert GAUSSIAN_MODEL in error_line("decode", LIGHTS, TURN_ON, "--realise")
    assert "either" in error_line("decode", LIGHTS, TURN_ON, "--realise", "--accurate")
