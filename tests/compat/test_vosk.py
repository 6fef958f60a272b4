"""The classes that stand in for Vosk's, used as its programs use them, and beside the real ones."""

import inspect
import io
import json
import xml.etree.ElementTree as ET

import pytest
import real_vosk
import srt
from serving import pcm
from support import KOREAN, LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, python

import fst_asr
from fst_asr.compat import vosk as ours
from fst_asr.compat.vosk import EndpointerMode, KaldiRecognizer, Model

WORDS = json.dumps(
    [*TURN_ON_TEXT.split(), "set a timer", "for", "five", "twenty", "minutes", "[unk]"]
)


@pytest.fixture(scope="module")
def model():
    return Model(lang="en-us")


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """Return the real Vosk's report on half a second of silence, from a process of its own."""
    (audio := tmp_path_factory.mktemp("vosk") / "silence.pcm").write_bytes(pcm(0.5, rate=16000))
    done = python(inspect.getsource(real_vosk), KOREAN, audio)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def listen(recognizer, *parts):
    return real_vosk.recognise(recognizer, pcm(*parts, rate=16000))


def texts(recognizer, *parts):
    return [json.loads(own)["text"] for own in listen(recognizer, *parts)[1]]


def test_methods_and_their_arguments_are_vosks(real):
    for name, parameters in real["methods"].items():
        if name != "SetSpkModel":
            assert real_vosk.parameters(getattr(KaldiRecognizer, name)) == parameters
    assert real_vosk.parameters(Model) == real["model"]


def test_results_without_words_are_written_as_vosk_writes_them(model, real):
    own = KaldiRecognizer(model, 16000, WORDS)
    assert [*listen(own, 0.5)] == real["plain"]
    own.SetMaxAlternatives(3)
    found, expected = (json.loads(one[1][0]) for one in (listen(own, 0.5), real["alternatives"]))
    assert found.keys() == expected.keys()
    assert found["alternatives"][0].keys() == expected["alternatives"][0].keys()


def test_dictation_with_the_times_of_words(model):
    recognizer = KaldiRecognizer(model, 16000.0)
    recognizer.SetWords(True)
    recognizer.SetPartialWords(True)
    partials, (first, last) = listen(recognizer, WEATHER, 1.5)
    assert json.loads(first)["text"] == "what will the weather be like tomorrow"
    assert [[*word] for word in json.loads(first)["result"]] == [
        ["conf", "end", "start", "word"]
    ] * 7
    assert any(json.loads(own).get("partial_result") for own in partials)
    assert json.loads(last) == {"text": ""}


def test_single_words_mix_and_other_speech_has_no_text(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    assert texts(recognizer, TURN_ON, 1.5, WEATHER, 2.2, TIMER) == [TURN_ON_TEXT, "", TIMER_TEXT]
    assert listen(recognizer, TURN_ON)[1][0][14:-3] == TURN_ON_TEXT  # as many programs cut it out
    recognizer.SetGrammar('["what will the weather be like", "tomorrow"]')
    assert texts(recognizer, WEATHER) == ["what will the weather be like tomorrow"]


def test_a_close_rival_among_the_lists_own_words_is_no_reason_to_reject(model):
    """With or without its "a", this sentence is about as likely."""
    recognizer = KaldiRecognizer(
        model, 16000, json.dumps([*TURN_ON_TEXT.split(), *TIMER_TEXT.split()])
    )
    recognizer.SetMaxAlternatives(2)
    found = json.loads(listen(recognizer, TIMER)[1][0])["alternatives"]
    assert {own["text"] for own in found} == {TIMER_TEXT, TIMER_TEXT.replace(" a ", " ")}
    assert found[0]["confidence"] < 0.75


def test_a_real_grammar_gives_slots(model):
    (result,) = listen(KaldiRecognizer(model, 16000, fst_asr.Grammar(LIGHTS)), TIMER)[1]
    assert json.loads(result)["slots"] == {"seconds": 1500}


def test_reset_drops_an_utterance_and_result_ends_one(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    assert not recognizer.AcceptWaveform(pcm(TIMER, rate=16000))
    recognizer.Reset()
    assert json.loads(recognizer.PartialResult()) == {"partial": ""}
    assert not recognizer.AcceptWaveform(pcm(TURN_ON, rate=16000))
    assert json.loads(recognizer.Result()) == {"text": TURN_ON_TEXT}


def test_the_pause_that_ends_an_utterance(model):
    recognizer, parts = KaldiRecognizer(model, 16000, WORDS), (TURN_ON, 1.5, TIMER)
    recognizer.SetEndpointerMode(EndpointerMode.VERY_LONG)
    assert texts(recognizer, *parts) == [f"{TURN_ON_TEXT} {TIMER_TEXT}"]
    recognizer.SetEndpointerDelays(5.0, 0.3, 10.0)
    assert texts(recognizer, *parts) == [TURN_ON_TEXT, TIMER_TEXT]


def test_alternatives_nlsml_and_subtitles(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    recognizer.SetMaxAlternatives(3)
    best, *others = json.loads(listen(recognizer, TURN_ON)[1][0])["alternatives"]
    assert (
        best["text"] == TURN_ON_TEXT
        and [own["confidence"] < best["confidence"] for own in others] == [True] * 2
    )
    recognizer.SetNLSML(True)
    assert ET.fromstring(listen(recognizer, TURN_ON)[1][0]).findtext("*/instance") == TURN_ON_TEXT
    subtitles = KaldiRecognizer(model, 8000, WORDS).SrtResult(io.BytesIO(pcm(TURN_ON, 2.0, TIMER)))
    assert [cue.content for cue in srt.parse(subtitles)] == [TURN_ON_TEXT, TIMER_TEXT]


def test_models_are_looked_for_where_vosk_keeps_them(model, tmp_path, monkeypatch):
    monkeypatch.setenv("VOSK_MODEL_PATH", str(tmp_path))
    with pytest.raises(fst_asr.FstAsrError, match="download it"):
        Model(lang="ko")
    (folder := tmp_path / "vosk-model-small-ko-0.22").mkdir()
    assert ours._named_model(None, "ko") == ours._named_model(folder.name, None) == folder
    assert [model.vosk_model_find_word(word) for word in ("kitchen", "zorblax")] == [0, -1]
    for grammar in ("one two", "{}", "[1]", '["[unk]"]'):
        with pytest.raises(fst_asr.FstAsrError, match="<grammar>"):
            KaldiRecognizer(model, 16000, grammar)
