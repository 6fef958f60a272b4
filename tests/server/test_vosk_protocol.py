"""Vosk's WebSocket protocol, with the `websockets` package that Vosk's own clients use."""

import base64
import io
import json
import select
import threading

import numpy as np
import pytest
import soundfile
import soxr
import websocket
from keypad import dial
from serving import ask, finals, pcm, replies, serving, texts
from support import (
    CORPORA,
    ROOT,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    needs_corpora,
    needs_program,
    samples,
)
from websockets import ConnectionClosed, InvalidStatus

from fst_asr import Grammar
from fst_asr.audio.reading import read_audio, resample

EOF, RESET = '{"eof" : 1}', '{"reset" : 1}'
INLINE = "#JSGF V1.0; grammar g; public <go> = turn on the (kitchen | hall) {place} light;"


def test_each_chunk_has_one_reply_and_results_are_the_librarys(served, lights):
    audio = pcm(TURN_ON, 1.2, WEATHER, 2.2, TIMER, rate=16000)
    stream = lights.stream()
    first, other, last = stream.feed(audio) + stream.finish()
    with served.socket("/lights") as socket:
        socket.send('{ "config" : { "sample_rate" : 16000 } }')
        found = [*replies(socket, audio, 6401), ask(socket, EOF)]
        with pytest.raises(ConnectionClosed, match="1000"):
            socket.recv(10)
    assert "turn on the" in " ".join(own.get("partial", "") for own in found)
    assert all(("partial" in own) != ("text" in own) for own in found)
    on, rejected, timer = (own for own in found if "text" in own)
    assert on["result"] == [
        {"conf": w.confidence, "end": w.end, "start": w.start, "word": w.word} for w in first.words
    ]
    for reply, result in ((on, first), (timer, last)):
        for name in ("text", "status", "rule", "slots", "confidence"):
            assert reply[name] == getattr(result, name)
    assert (on["text"], on["grammar"], timer["slots"]) == (
        TURN_ON_TEXT,
        "lights",
        {"seconds": 1500},
    )
    assert other.text and rejected["text"] == "" and rejected["reason"] == other.reason
    assert not rejected.keys() & {"result", "slots", "rule"}
    assert '""' not in json.dumps(on)  # which FreeSWITCH takes for an empty result


def test_reset_ends_an_utterance_and_times_go_on(served):
    with served.socket("/lights") as socket:
        assert ask(socket, RESET)["text"] == ""
        starts, audio = [], pcm(TIMER)
        for _ in range(2):
            assert all("partial" in own for own in replies(socket, audio))
            starts.append(ask(socket, RESET)["result"][0]["start"])
        assert starts[1] - starts[0] == pytest.approx(len(audio) / 16000, abs=0.002)


def test_no_result_is_lost_if_a_chunk_ends_several(served):
    with served.socket("/lights") as socket:
        assert ask(socket, pcm(*[TURN_ON, 1.2] * 2, TIMER))["text"] == TURN_ON_TEXT
        rest = ask(socket, EOF)
    assert rest["text"] == f"{TURN_ON_TEXT} {TIMER_TEXT}"
    assert [own["rule"] for own in rest["utterances"]] == ["switch", "timer"]


def test_words_and_alternatives_follow_the_config(served):
    with served.socket("/lights") as socket:
        socket.send('{"config": {"words": 0, "sample_rate": "8000.0", "unknown": 1}}')
        assert "result" not in finals(socket, TURN_ON)[0]
        socket.send('{"config": {"words": true, "max_alternatives": 3}}')
        (found,) = finals(socket, TIMER)
    best, *others = found["alternatives"]
    assert "text" not in found and (best["text"], len(best["result"])) == (TIMER_TEXT, 7)
    assert len({own["text"] for own in others} - {TIMER_TEXT}) == len(others) == 2


def test_the_words_of_a_phrase_list_mix(served):
    phrases = ["kitchen light", "turn off", "on", "the hall", "[unk]"]
    with served.socket() as socket, served.socket() as other:
        socket.send(json.dumps({"config": {"phrase_list": phrases}}))
        assert texts(socket, TURN_ON, 1.2, WEATHER, 1.0) == [TURN_ON_TEXT, ""]
        assert finals(other, WEATHER)[0]["grammar"] == "weather"


def test_the_url_chooses_grammars_rate_and_encoding(served):
    x = np.frombuffer(pcm(TURN_ON, 1.2, WEATHER, 2.5, rate=16000), "<i2")
    soundfile.write(coded := io.BytesIO(), x, 16000, "ALAW", format="RAW")
    for path, grammars in (
        ("/weather", [None, "weather"]),
        ("/lights,weather", ["lights", "weather"]),
        ("/", ["lights", "weather"]),
    ):
        with served.socket(f"{path}?rate=16000&encoding=alaw") as socket:
            found = replies(socket, coded.getvalue())
        assert [own.get("grammar") for own in found if "text" in own] == grammars
    with served.socket("/lights?text=meaning&grammar=builtin:dtmf/digits%3Flength=2") as socket:
        assert texts(socket, TURN_ON, 1.2, dial("42"))[0] == "lights:on:kitchen"
        assert texts(socket, dial("42")) == ["builtin%3Adtmf%2Fdigits%3Flength%3D2:42"]


@pytest.mark.parametrize(
    "path, status, cause",
    [
        ("/light", 404, "there are 'devices', 'lights', 'weather'"),
        ("/?rate=5", 400, "sample rate 5"),
        ("/?rat=8000", 400, "none of"),
        ("/?encoding=gsm", 400, "mulaw"),
        ("/?pauses=0", 400, "pauses must be"),
        ("/builtin:nothing", 400, "the library has"),
    ],
)
def test_a_bad_url_is_refused_before_the_upgrade(served, path, status, cause):
    with pytest.raises(InvalidStatus) as refusal:
        served.socket(path)
    assert refusal.value.response.status_code == status
    assert cause in refusal.value.response.body.decode()


def test_a_turn_has_its_own_grammars_and_a_call_its_own_lists(served):
    with served.socket("/weather") as socket, served.socket("/devices") as other:

        def heard(**turn):
            assert ask(socket, {"turn": turn}) == {"ready": True}
            (found,) = finals(socket, TURN_ON, 1.0)
            return found.get("grammar"), found.get("slots")

        assert heard(active=["lights"]) == ("lights", {"state": "on", "room": "kitchen"})
        assert heard(grammar=INLINE) == ("inline", {"place": "kitchen"})
        assert heard(active="weather", grammar={"mine": INLINE})[0] == "mine"
        assert heard() == (None, None)
        assert heard(active="devices", lists={"device": {"kitchen light": 7}})[1] == {"device": 7}
        assert heard(active=["devices", "weather"])[1] == {"device": 7}
        assert texts(other, TURN_ON, 1.0) == [""]


@pytest.mark.parametrize(
    "turn, cause",
    [
        ({"active": ["nothing"]}, "there is no grammar 'nothing'"),
        ({"active": []}, "at least one grammar"),
        ({"grammar": "#JSGF V1.0;\npublic <a> = (b;"}, "<inline>:2:"),
        ({"grammar": "#JSGF V1.0; public <a> = say <builtin:dictation>;"}, "free text"),
        ({"grammar": "a" * 300_000}, "262,144 characters"),
        ({"lists": {"devise": ["a"]}}, "did you mean device?"),
        ({"lists": {"device": [*map(str, range(10_001))]}}, "10,000 entries"),
        ({"active": "weather", "no_input": -1}, "no_input must be above 0"),
        ({"prompt": "%"}, "Base64"),
        ({"timeout": 1}, "a turn has no 'timeout'"),
    ],
)
def test_a_bad_turn_is_named_and_the_call_goes_on(served, turn, cause):
    with served.socket("/lights") as socket:
        assert cause in ask(socket, {"turn": turn})["error"]
        assert texts(socket, TURN_ON) == [TURN_ON_TEXT]


def test_an_inline_grammar_reads_no_file(served, folder):
    secret = folder / "lights.gram"
    (pls := folder / "_a.pls").write_text('<lexicon version="1.0" alphabet="ipa"/>')
    abnf = "#ABNF 1.0;\nlanguage en; root $a; "
    errors = set()
    with served.socket() as socket:
        for grammar in (
            f"{abnf}$a = $<{secret}#switch>;",
            f"{abnf}$a = $<file://{secret}#switch>;",
            f"{abnf}$a = $<{folder}/missing.gram>;",
            f"{abnf}$a = $<{folder}/a>;",
            f"{abnf}$a = $<{ROOT}/grammars/{'../' * 20}{secret}#switch>;",
            f"{abnf}base <{folder}/>; $a = $<lights.gram#switch>;",
            f"{abnf}lexicon <{pls}>; $a = b;",
            "#JSGF V1.0; import <samples.lights.*>; public <a> = <switch>;",
            f'<vxml><field name="a"><grammar src="{secret}"/></field></vxml>',
            "[A]\nplay $secret",
        ):
            errors.add(ask(socket, {"turn": {"grammar": grammar}}).get("error", grammar))
        assert all("an inline grammar can read no file" in error for error in errors), errors
        assert ask(socket, {"turn": {"grammar": f"{abnf}$a = $<builtin:durations>;"}})["ready"]


def test_a_slow_compile_is_stopped_and_holds_up_no_other_client(served):
    random = np.random.default_rng(0)
    words = ("".join(random.choice([*"bdfgklmnprstaeiou"], 14)) for _ in range(15_000))
    with served.socket() as slow, served.socket() as other:
        assert ask(other, {"turn": {"grammar": "wake up"}})["ready"]  # so that compilers run
        slow.send(json.dumps({"turn": {"grammar": "\n".join(words)}}))
        threading.Event().wait(0.3)
        assert ask(other, {"turn": {"grammar": TURN_ON_TEXT}})["ready"]
        assert texts(other, TURN_ON) == [TURN_ON_TEXT]
        assert "longer to compile than the limit of 3 s" in json.loads(slow.recv(60))["error"]
        assert ask(slow, {"turn": {"grammar": "go on"}})["ready"]


def events_of(found):
    return [(e["kind"], e.get("key"), e["time"]) for own in found for e in own.get("events", ())]


def test_the_large_model_is_suggested_only_when_a_call_comes(folder):
    with serving(folder / "lights.gram") as server:
        assert "en-us-large" not in "".join(server.lines)
        with server.socket():
            assert "en-us-large" in server.wait_for("telephone audio")


def test_keys_come_as_tones_or_as_messages(served):
    with served.socket() as socket:
        ask(socket, {"turn": {"active": ["lights", "builtin:dtmf/digits"], "terminator": "*"}})
        found = replies(socket, pcm(0.5, dial("40"), 0.3)) + [ask(socket, {"key": k}) for k in "7*"]
    assert [key for _, key, _ in events_of(found)] == ["4", "0", "7", "*", None]
    assert found[-1]["slots"] == {"digits": "407"}


def test_a_prompts_echo_is_no_speech_and_the_timer_starts_at_its_end(served):
    prompt = np.tile(soxr.resample(samples(TIMER), 16000, 8000), 2)
    echo, seconds = np.pad(0.3 * prompt, (240, 0)), len(prompt) / 8000
    turn = {"active": "lights", "no_input": 1.0}
    with served.socket() as socket:
        ask(socket, {"turn": turn | {"prompt": base64.b64encode(pcm(prompt)).decode()}})
        found = events_of(replies(socket, pcm(echo, 2.0), 320))
        assert found == [("no_input", None, pytest.approx(seconds + 1, abs=0.05))]
        ask(socket, {"turn": turn | {"prompt": base64.b64encode(pcm(30.0)).decode()}})
        assert events_of(replies(socket, pcm(2.0))) == []
        socket.send('{"stop_prompt": 1}')
        assert [kind for kind, *_ in events_of(replies(socket, pcm(1.4)))] == ["no_input"]
    with served.socket() as socket:  # without the prompt, the echo is taken for the caller
        ask(socket, {"turn": turn})
        assert TIMER_TEXT in texts(socket, echo)


class AsteriskModule:
    """Does what res_speech_vosk.c does: no config, 3,200 bytes at a time, and a poll after each frame."""

    def __init__(self, url):
        self._socket, self._buffer = websocket.create_connection(url, subprotocols=["ws"]), b""
        self._unanswered = 0

    def listen(self, audio):
        """One SpeechBackground. Audio after the first text that is not empty is not sent."""
        for at in range(0, len(audio) - 319, 320):
            self._buffer += audio[at : at + 320]
            if len(self._buffer) == 3200:
                self._socket.send_binary(self._buffer)
                self._buffer, self._unanswered = b"", self._unanswered + 1
            # The frames come faster than in real time, so this waits rather than run ahead.
            if select.select([self._socket.sock], [], [], 60 * (self._unanswered > 1))[0]:
                self._unanswered -= 1
                opcode, data = self._socket.recv_data(control_frame=True)
                assert opcode == websocket.ABNF.OPCODE_TEXT
                if text := json.loads(data).get("text"):
                    return text
        return None

    def hang_up(self):
        self._socket.send(EOF)
        self._socket.send_close()
        self._socket.shutdown()


@needs_corpora
@needs_program("flite", "flite")
def test_a_call_of_several_turns_as_asterisks_module_makes_it(large_model, say, write):
    """The callers are real, and are development speakers. The yes is synthetic."""
    labels = dict(line.split(" ", 1) for line in (CORPORA / "calls/text").read_text().splitlines())
    files = dict(line.split() for line in (CORPORA / "calls/wav.scp").read_text().splitlines())
    speakers = dict(line.split() for line in (CORPORA / "calls/utt2spk").read_text().splitlines())
    chosen = sorted(set(speakers.values()))[::3]
    ids = [id for id in files if speakers[id] in chosen and id.endswith("2")][:3]
    abnf = "#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0>; root $a; $a = $<builtin:{}> {{out.a = rules.latest()}};"
    write("menu/number.gram", abnf.format("digits?length=8"))
    folder = write("menu/confirm.gram", abnf.format("yesno")).parent
    with serving(folder, "--model", large_model) as server:
        call = AsteriskModule(f"ws://127.0.0.1:{server.ports['ws']}/number,confirm?text=meaning")
        for id in ids:
            caller = resample(read_audio(CORPORA / "calls" / files[id]), 8000)
            digits = Grammar("builtin:digits").parse(labels[id]).slots["digits"]
            assert call.listen(pcm(0.5, caller, 3.0)) == f"number:{digits}"
            assert call.listen(pcm(0.5, say("yes that's right"), 3.0)) == "confirm:true"
        assert len(ids) == 3 and call.listen(pcm(0.5, WEATHER, 3.0)) is None
        call.hang_up()
