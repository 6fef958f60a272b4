import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, records, run, samples

from fst_asr import FstAsrError, Recognizer
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph import dictation_task
from fst_asr.graph.options import CompileOptions

TEXT = "turn off the hall light\nturn on the kitchen fan\nthe kitchen light is on\nset a timer for twenty minutes\nwait five minutes\n"


@pytest.fixture
def model(write, tmp_path):
    run("lm", "train", write("text", TEXT), "-o", tmp_path / "a.arpa")
    return tmp_path / "a.arpa"


def test_new_sentences_are_dictated_from_a_model_or_its_graph(model, tmp_path):
    assert run("compile", model, "-o", tmp_path / "g").exit_code == 0
    for source in (model, tmp_path / "g"):
        found = records("decode", source, TURN_ON, TIMER, WEATHER)
        assert [r["text"] for r in found[:2]] == [TURN_ON_TEXT, TIMER_TEXT] and found[2][
            "status"
        ] == "ok"
    assert "kitchen" in run("draw", tmp_path / "g", "--stage", "G").stdout
    assert set(run("sample", model, "--seed", 1).stdout.split()) <= {*TEXT.split(), "<unk>"}


def test_rescoring_gives_the_whole_models_cost(model, monkeypatch, write):
    def search(source, scale):
        engine = open_engine(source, CompileOptions(lm_weight=scale), DecodeOptions(beam=400))
        return engine.graph.dictation, engine.search(
            engine.model.extract_features(Audio(samples(TURN_ON), 16000))
        ).path

    from fst_asr.audio.reading import Audio

    monkeypatch.setattr(dictation_task, "MAX_STATIC_NGRAMS", 0)
    (dictation, low), (_, high) = (
        search(write("b.arpa", model.read_bytes()), scale) for scale in (5, 7)
    )
    assert dictation.searched.order == 1 and low.words == high.words
    expected = -math.log(10) * dictation.model.perplexity([TURN_ON_TEXT.split()]).log10_prob
    assert (high.cost - low.cost) / 2 == pytest.approx(expected, abs=0.05)


def test_a_running_stream_takes_up_what_corrections_teach(model, lights):
    recognizer, said = Recognizer(model), "what will the weather be like tomorrow"
    recognizer.learn_task(["turn on the light"], period=2)
    stream, sound, heard = recognizer.stream(), np.pad(samples(WEATHER), (0, 48000)), []
    for _ in range(3):
        heard.append(" ".join(result.text for result in stream.feed(sound)))
        recognizer.correct(said)
    assert [text == said for text in heard] == [False, False, True]
    with pytest.raises(FstAsrError, match="grammar"):
        lights.correct("anything")


def test_learning_keeps_a_compiled_graphs_weights_and_loses_no_correction(model, tmp_path):
    Recognizer(model, lm_weight=9, word_penalty=1).save(tmp_path / "g")
    recognizer, words = Recognizer(tmp_path / "g"), ["red", "green", "blue", "pink"]
    recognizer.learn_task(period=1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(recognizer.correct, words))
    graph = recognizer._task.interpreter.engine.graph
    assert (graph.facts.weights.language_scale, graph.facts.weights.word_cost) == (9, 1)
    assert set(words) <= set(graph.network.words)


def test_the_default_trigram():
    assert [r["text"] for r in records("decode", "builtin:en-us", WEATHER)] == [
        "what will the weather be like tomorrow"
    ]


def test_bundle_search_gives_the_same_sentence_slots_and_times_from_a_smaller_graph(jsgf, tmp_path):
    grammar = jsgf("""public <a> = set a timer for <n> {tens} <n> {units} minutes | <n> <n> <n> <n>;
                      <n> = twenty | five | nine | forty | seven;""")
    assert run("compile", grammar, "--bundle", "-o", tmp_path / "g").exit_code == 0
    (exact,), (bundled,) = (
        records("decode", source, TIMER) for source in (grammar, tmp_path / "g")
    )
    assert bundled["slots"] == {"tens": "twenty", "units": "five"}
    assert [(w["word"], w["start"]) for w in bundled["words"]] == [
        (w["word"], w["start"]) for w in exact["words"]
    ]
    sizes = [
        records("inspect", source)[0]["stages"][-1]["arcs"] for source in (grammar, tmp_path / "g")
    ]
    assert sizes[1] < 0.6 * sizes[0]
    (other,) = records("decode", tmp_path / "g", WEATHER, "--no-reject")
    assert other["status"] == "incomplete" or run("parse", grammar, other["text"]).exit_code == 0


def test_a_grammar_whose_words_repeat_very_often_is_bundled_unasked(jsgf):
    grammar = jsgf(
        f"public <a> = set a timer for twenty five minutes | {'<n> ' * 3000};"
        " <n> = sixteen | seventeen | eighteen | nineteen | twenty | seventy | hundred | thousand;"
    )
    assert records("inspect", grammar)[0]["stages"][-1]["arcs"] < 3000
    assert records("decode", grammar, TIMER)[0]["text"] == "set a timer for twenty five minutes"
