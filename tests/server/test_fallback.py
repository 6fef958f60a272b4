"""`serve --fallback`: what the grammar rejects is dictated."""

import numpy as np
import pytest
from serving import pcm, serving
from support import (
    FRENCH,
    LIGHTS,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    error_line,
    run,
    samples,
)
from wyoming_client import Connection, transcript

from fst_asr import Recognizer, Result
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import Audio
from fst_asr.server.fallback import dictated, open_beside_fallback, open_fallback

WEATHER_TEXT = "what will the weather be like tomorrow"
GRAMMAR = f"""#ABNF 1.0;
language en-US; tag-format <swi-semantics/1.0>; root $main;
public $main = {TURN_ON_TEXT} | {TIMER_TEXT} {{ SWI_disallow = 1; }};"""


@pytest.fixture(scope="module")
def language_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fallback")
    (folder / "text.txt").write_text(f"{WEATHER_TEXT}\n{TIMER_TEXT}\n{TURN_ON_TEXT}\n")
    assert run("lm", "train", folder / "text.txt", "-o", folder / "own.arpa").exit_code == 0
    return folder / "own.arpa"


@pytest.fixture(scope="module")
def server(language_model):
    (grammar := language_model.with_name("g.abnf")).write_text(GRAMMAR)
    flags = "--fallback", "--lm", f"dictation={language_model}"
    with serving(grammar, *flags, schemes=["tcp"]) as server:
        yield server


def graph_of(recognizer):
    return task_of(recognizer).interpreter.engine.graph


def test_other_speech_is_dictated_and_has_no_intent(server):
    answers = []
    for sound in (TURN_ON, WEATHER):
        with Connection(server) as connection:
            connection.begin(pcm(sound, rate=16000))
            answers.append(connection.end())
    found = [(own["text"], own["context"]["intent"]) for own in answers]
    assert found == [(TURN_ON_TEXT, "main"), (WEATHER_TEXT, None)]


def test_silence_noise_disallowed_and_cut_sentences_stay_empty(server):
    burst = np.random.default_rng(0).normal(scale=0.2, size=8000) * np.geomspace(1, 0.01, 8000)
    loudest = np.abs(samples(WEATHER)[:12000]).argmax()
    for parts in ([2.0], [0.5, burst, 0.5], [TIMER], [samples(WEATHER)[loudest:]]):
        assert transcript(server, pcm(*parts, rate=16000)) == ""


def test_a_command_that_the_grammar_rejected_does_not_come_back_as_text(language_model):
    graph = graph_of(Recognizer(LIGHTS))
    dictation = open_fallback(graph, lms={"dictation": language_model}).recognizer
    rejected = Result(status="rejected", reason="doubtful_word")
    assert dictation.decode(TURN_ON).text == TURN_ON_TEXT
    assert dictated(dictation, Audio(samples(TURN_ON), 16000), rejected, graph.network) is None


def test_the_english_trigram_is_the_default_and_is_shared_with_the_grammar(write):
    graph = graph_of(Recognizer(write("note.txt", "take a note <builtin:dictation>")))
    dictation = open_fallback(graph).recognizer
    assert "weather" in dictation.decode(WEATHER).text
    ((own,), (other,)) = graph_of(dictation).callees.values(), graph.callees.values()
    assert own.part is other.part


def test_a_grammar_with_free_text_gets_the_fallbacks_language_model(language_model, write):
    grammar, lms = (
        write("note.txt", "take a note <builtin:dictation>"),
        {"dictation": language_model},
    )
    (text,) = graph_of(open_beside_fallback(str(grammar), lms=lms)).callees.values()
    assert "own.arpa" in text.facts.source


def test_a_fallback_that_cannot_work_is_refused_at_the_start(write):
    french = write("g.txt", "bonjour"), "--model", FRENCH, "--uri", "tcp://:0"
    assert "--lm dictation=FILE" in error_line("serve", *french, "--fallback")
    assert "tcp://" in run("serve", LIGHTS, "--fallback", "--uri", "ws://:0").stderr
