"""Transcriptions, with the `openai` package and with SpeechRecognition's client."""

import io
import json

import numpy as np
import openai
import pytest
import soundfile
import speech_recognition
import srt
from prometheus_client.parser import text_string_to_metric_families
from serving import pcm, serving, texts
from support import TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, run, samples

from fst_asr.server.uploads import phrases_of


def client_of(server):
    url = f"http://127.0.0.1:{server.ports['http']}/v1"
    return openai.OpenAI(base_url=url, api_key="none", max_retries=0)


@pytest.fixture
def transcribe(served):
    return client_of(served).audio.transcriptions.create


def wav(*parts):
    x = np.frombuffer(pcm(*parts, rate=16000), "<i2")
    soundfile.write(file := io.BytesIO(), x, 16000, format="WAV")
    return "a.wav", file.getvalue()


def test_json_is_the_librarys_result(transcribe, lights):
    found, expected = transcribe(model="lights", file=TIMER), lights.decode(TIMER)
    assert (found.text, found.slots, found.grammar) == (TIMER_TEXT, {"seconds": 1500}, "lights")
    assert found.confidence == expected.confidence
    rejected = transcribe(model="lights", file=WEATHER)
    assert (rejected.text, rejected.status) == ("", "rejected")
    for model in ("whisper-1", "gpt-4o-transcribe", "lights,weather"):
        assert transcribe(model=model, file=WEATHER, language="en").grammar == "weather"


def test_verbose_json_is_valid_for_the_packages_own_types(transcribe, lights):
    options = {"response_format": "verbose_json", "timestamp_granularities": ["word", "segment"]}
    found = transcribe(model="lights", file=TURN_ON, **options)
    openai.types.audio.TranscriptionVerbose.model_validate(found.to_dict())
    words = [(w.word, w.start, w.end) for w in lights.decode(TURN_ON).words]
    assert [(w.word, w.start, w.end) for w in found.words] == words
    assert found.duration == pytest.approx(len(samples(TURN_ON)) / 16000, abs=0.001)
    assert [(s.text, s.start, s.end) for s in found.segments] == [
        (TURN_ON_TEXT, words[0][1], words[-1][2])
    ]


@pytest.mark.parametrize("gap", [2.0, 20.0])
def test_a_recording_of_several_utterances_as_text_and_subtitles(transcribe, gap):
    def formatted(name):
        return transcribe(model="lights", file=wav(TURN_ON, gap, TIMER, gap), response_format=name)

    assert formatted("text") == f"{TURN_ON_TEXT} {TIMER_TEXT}\n"
    first, second = srt.parse(formatted("srt"))
    assert (first.content, second.content) == (TURN_ON_TEXT, TIMER_TEXT)
    start = len(samples(TURN_ON)) / 16000 + gap
    assert second.start.total_seconds() == pytest.approx(start + 0.35, abs=0.2)
    assert formatted("vtt").startswith("WEBVTT\n\n00:00:00.") and formatted("vtt").count("-->") == 2


def test_a_stream_of_events_a_raw_file_and_the_list_of_models(served, transcribe):
    *_, done = transcribe(model="lights", file=("a.sln", pcm(TURN_ON)), stream=True)
    assert (done.type, done.text) == ("transcript.text.done", TURN_ON_TEXT)
    assert [own.id for own in client_of(served).models.list()] == ["devices", "lights", "weather"]


@pytest.mark.parametrize(
    "changes, error, param, cause",
    [
        ({"model": "ligths"}, openai.NotFoundError, "model", "'lights'"),
        ({"response_format": "xml"}, openai.BadRequestError, "response_format", "verbose_json"),
        ({"language": "de"}, openai.BadRequestError, "language", "is en"),
        ({"file": ("a.wav", b"rubbish")}, openai.BadRequestError, None, "a.wav: is not audio"),
        ({"file": ("a.wav", b"")}, openai.BadRequestError, None, "is empty"),
        (
            {"file": ("a.flac", TURN_ON.read_bytes()[:9000])},
            openai.BadRequestError,
            None,
            "cut short",
        ),
        ({"file": ("a.wav", bytes(26 << 20))}, openai.APIStatusError, "file", "limit of 25 MB"),
    ],
)
def test_errors_become_the_packages_exceptions(transcribe, changes, error, param, cause):
    with pytest.raises(error, match=cause) as raised:
        transcribe(**{"model": "lights", "file": TURN_ON} | changes)
    assert (raised.value.type, raised.value.param) == ("invalid_request_error", param)


def test_speech_recognitions_client(served, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{served.ports['http']}/v1")
    monkeypatch.setenv("OPENAI_API_KEY", "none")
    audio = speech_recognition.AudioData(pcm(TURN_ON, rate=16000), 16000, 2)
    assert speech_recognition.Recognizer().recognize_openai(audio) == TURN_ON_TEXT


def test_a_prompt_boosts_words_for_its_own_request(write):
    text = write("t.txt", "turn on the hall light\nturn off the light\nturn on the fan")
    model = text.with_name("notes.arpa")
    assert run("lm", "train", text, "-o", model).exit_code == 0
    with serving(model, schemes=["http"]) as server:
        transcribe = client_of(server).audio.transcriptions.create
        for prompt in ("Kitchen, cellar", "We have been talking about the Kitchen all day."):
            assert (
                transcribe(model="notes", file=TURN_ON, prompt=prompt).text
                == "turn on the Kitchen light"
            )
        assert "itchen" not in transcribe(model="notes", file=TURN_ON).text


def test_the_phrases_of_a_prompt():
    assert phrases_of("Ada Lovelace, GPT-3.5; it is what it is. ...") == [
        *("Ada Lovelace", "GPT-3.5", "it", "is", "what")
    ]


def test_health_and_metrics(served, transcribe):
    def metric(name, **labels):
        families = text_string_to_metric_families(served.get("/metrics")[1])
        rows = (row for family in families for row in family.samples)
        return sum(row.value for row in rows if (row.name, row.labels) == (name, labels))

    def counts():
        results = (
            metric("fst_asr_results_total", protocol=p, status="ok") for p in ("openai", "vosk")
        )
        return np.array([*results, metric("fst_asr_audio_seconds_total", protocol="openai")])

    before = counts()
    transcribe(model="lights", file=wav(TURN_ON, 1.0))
    with served.socket() as socket:
        texts(socket, TURN_ON, 1.2, TIMER)
        assert metric("fst_asr_clients", protocol="vosk") == 1
        status, body, _ = served.get("/health")
    assert (status, json.loads(body)["status"], json.loads(body)["clients"]) == (200, "ok", 1)
    assert counts() - before == pytest.approx([1, 2, len(samples(TURN_ON)) / 16000 + 1])
    assert [served.get(path)[0] for path in ("/nothing", "/v1/audio/transcriptions")] == [404, 405]
