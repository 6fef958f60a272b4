"""The calls of the public interface, beside the commands that do the same."""

import dataclasses

import numpy as np
import pytest
import tones
from support import (
    LIGHTS,
    SAMPLES,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    python,
    samples,
)

import fst_asr
from fst_asr import FstAsrError, Grammar, Recognizer


def test_a_grammar_from_a_file_its_text_or_its_graph(lights, tmp_path):
    lights.save(tmp_path / "g")
    for grammar in (
        Grammar(LIGHTS),
        Grammar.from_text("\ufeff" + LIGHTS.read_text()),
        Grammar(tmp_path / "g"),
    ):
        found = grammar.parse(TIMER_TEXT)
        assert isinstance(found, fst_asr.Result)
        assert (found.status, found.rule, found.slots) == ("ok", "timer", {"seconds": 1500})
        assert Recognizer(grammar).decode(TIMER) == lights.decode(TIMER)
    missed = Grammar(LIGHTS, rules="switch").parse("turn on the moon light")
    assert (missed.status, missed.matched, missed.rest) == ("rejected", "turn on the", "moon light")
    assert "kitchen" in missed.expected
    assert Recognizer(Grammar(LIGHTS), rules="switch").decode(TIMER).status == "rejected"


def test_a_grammar_is_what_its_file_was(write):
    grammar = Grammar(write("g", TURN_ON_TEXT))
    write("g", TIMER_TEXT)
    assert Recognizer(grammar).decode(TURN_ON).text == TURN_ON_TEXT


def test_phrases_are_plain_text_and_may_have_values():
    grammar = Grammar.from_phrases({"#1 hit": 1, "go | stop": None})
    assert list(grammar.sentences()) == ["#1 hit", "go | stop"] and grammar.count() == 2
    assert (
        grammar.parse("number one hit").slots == {"phrase": 1}
        and grammar.parse("go").status == "rejected"
    )
    assert set(grammar.sample(30, seed=1)) == {"#1 hit", "go | stop"}


def test_a_language_model_from_text():
    arpa = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 go\n\n\\end\\\n"
    grammar = Grammar.from_text(arpa)
    assert grammar.count() is None and set(" ".join(grammar.sample(20, seed=0)).split()) == {"go"}
    assert set(Recognizer(grammar).decode(TURN_ON).text.split()) == {"go"}


def test_check_and_draw(tmp_path):
    grammar = Grammar.from_text("#JSGF V1.0;\npublic <a> = zorblax;\n<b> = no;")
    assert [(fault.kind, fault.line) for fault in grammar.check()] == [
        ("unused", 3),
        ("guessed", 2),
    ]
    assert b"zorblax" in grammar.draw(tmp_path / "a.dot") == (tmp_path / "a.dot").read_bytes()


def test_parsing_needs_no_pynini():
    code = "import sys, fst_asr; sys.modules['pynini'] = None; print(fst_asr.Grammar('builtin:numbers').parse('six').slots)"
    assert python(code).stdout == "{'number': 6}\n"


def test_align_agrees_with_decode(lights):
    aligned = fst_asr.align(TURN_ON, TURN_ON_TEXT)
    assert [(w.word, w.start) for w in aligned.words] == [
        (w.word, w.start) for w in lights.decode(TURN_ON).words
    ]
    assert fst_asr.align(samples(TURN_ON), TURN_ON_TEXT, 16000) == dataclasses.replace(
        aligned, id=""
    )


def test_a_spotters_stream_is_prompt_and_finds_what_a_file_has():
    spotter = fst_asr.Spotter(["kitchen light", "timer"])
    x = np.tile(np.r_[samples(WEATHER), samples(TURN_ON), samples(TIMER)], 3)
    expected, live = spotter.spot(x, 16000), []
    assert [hit.phrase for hit in expected] == ["kitchen light", "timer"] * 3
    with spotter.stream() as stream:
        for first in range(0, len(x), 800):
            live += [(hit, (first + 800) / 16000) for hit in stream.feed(x[first : first + 800])]
        assert stream.finish() == []
    assert [hit.start for hit, _ in live] == pytest.approx(
        [hit.start for hit in expected], abs=0.05
    )
    assert all(now - hit.end < 1 for hit, now in live)
    assert spotter.spot(x, 16000, start=2, end=5)[0].start == pytest.approx(
        expected[0].start - 2, abs=0.05
    )


def test_score_takes_results_texts_and_files(lights):
    results = [lights.decode(file) for file in (TURN_ON, TIMER, WEATHER)]
    total = fst_asr.score(SAMPLES / "text", results)
    assert (total.units, total.deletions, total.errors) == (19, 7, 7)
    assert fst_asr.score({"a": "go left"}, {"a": "Go right"}).error_percent == 50


def test_train_and_adapt(write, tmp_path):
    said, steps = tones.record(tmp_path / "data", count=12), []
    options = {"lexicons": write("d", tones.DICTIONARY), "units": "monophone", "mixtures": 1}
    learnt = fst_asr.train(
        tmp_path / "data", tmp_path / "m", progress=lambda *step: steps.append(step), **options
    )
    assert (learnt.used, learnt.skipped, steps[-1]) == (12, 0, (12, 12))
    grammar = Grammar.from_text(tones.GRAMMAR)
    assert fst_asr.adapt(
        [tmp_path / "data"], tmp_path / "a", model=tmp_path / "m", source=grammar
    ).used
    assert (
        Recognizer(grammar, model=tmp_path / "a").decode(tmp_path / "data/00.wav").text == said[0]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Recognizer(["yes", "no"]), "source must be a file name or a Grammar, not list"),
        (lambda: Recognizer("#JSGF V1.0;\npublic <a> = b;"), "Grammar.from_text"),
        (lambda: Recognizer(LIGHTS, beam="wide"), "beam must be a number"),
        (lambda: Recognizer(LIGHTS, nbest=2.5), "nbest must be a whole number"),
        (lambda: Recognizer(LIGHTS, lexicons=[3]), "lexicons must be a file name"),
        (lambda: Recognizer(LIGHTS, lists=["a"]), "lists must be a dict"),
        (lambda: Recognizer(LIGHTS, lists={"a": []}), "there is no list 'a'"),
        (lambda: Recognizer(LIGHTS).set_list("a", []), "there is no list 'a'"),
        (lambda: Recognizer(LIGHTS).stream().switch(LIGHTS), "takes a Recognizer"),
        (lambda: Recognizer(LIGHTS).stream().feed("a.wav"), "must be bytes, or numbers"),
        (lambda: Grammar.from_text("#JSGF V1.0;\npublic <a> = (;"), "<text>:2:15"),
        (lambda: Grammar.from_phrases("yes"), "not one str"),
        (lambda: Grammar(LIGHTS).parse(None), "text must be a string"),
        (lambda: fst_asr.Spotter([]), "at least one phrase"),
        (lambda: fst_asr.score({"a": "b"}, ["b"]), "a dict from ids to texts"),
        (lambda: fst_asr.train(SAMPLES, "m", kind="hmm"), "kind must be one of 'gmm'"),
        (lambda: fst_asr.adapt(SAMPLES, "no/such/folder"), "a folder that exists"),
    ],
)
def test_a_wrong_argument_says_what_was_expected(call, message):
    with pytest.raises(FstAsrError, match=message):
        call()
