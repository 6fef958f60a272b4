"""Keys in streams and files: their events, their grammars and their timers."""

import math

import numpy as np
import pytest
import soxr
from keypad import KEYS, dial, in_noise
from support import LIGHTS, TURN_ON, TURN_ON_TEXT, WEATHER, meaning, records, run, tight

from fst_asr import FstAsrError, Grammar, Recognizer

HEAD = "#ABNF 1.0;\nmode dtmf; tag-format <semantics/1.0>; root $a;"
PIN = "builtin:dtmf/digits?minlength=2;maxlength=4"


@pytest.fixture(scope="module")
def menu():
    zero = Grammar.from_text(f'{HEAD} $a = "*" 0 "#" {{out.agent = true}};')
    return Recognizer({"lights": LIGHTS, "pin": PIN, "zero": zero})


def line(*parts, noise=1e-3):
    """Telephone audio of keys, recordings and seconds of silence."""
    sounds = [
        dial(part)
        if isinstance(part, str)
        else np.zeros(round(8000 * part))
        if isinstance(part, int | float)
        else part
        if isinstance(part, np.ndarray)
        else soxr.resample(tight(part), 16000, 8000)
        for part in parts
    ]
    x = np.concatenate(sounds)
    return (x + np.random.default_rng(0).normal(0, noise, len(x))).astype(np.float32)


def events(stream, x, size=160):
    found = [e for at in range(0, len(x), size) for e in stream.events(x[at : at + size])]
    return found + stream.finish_events()


def results(stream, x):
    return [
        (e.result.status, e.result.text, e.time) for e in events(stream, x) if e.kind == "result"
    ]


@pytest.mark.parametrize("source", ["builtin:digits", "builtin:yesno", "builtin:en-us"])
@pytest.mark.parametrize("seconds, snr_db", [(0.04, 15), (0.1, 25), (0.1, 60), (0.4, 35)])
def test_a_tone_is_a_key_and_never_a_word(source, seconds, snr_db):
    x = in_noise(np.pad(dial(KEYS, seconds=seconds, gap=0.2), 8000), snr_db)
    recognizer, before = Recognizer(source), x.copy()
    found = events(recognizer.stream(8000), x)
    assert [(event.kind, event.key) for event in found] == [("key", key) for key in KEYS]
    starts = 1 + (seconds + 0.2) * np.arange(16)
    assert [event.time for event in found] == pytest.approx(starts + 0.035, abs=0.011)
    assert recognizer.decode(x, 8000).status == "no_speech"
    wide = soxr.resample(x, 8000, 16000)
    kept = wide.copy()
    assert recognizer.decode(wide, 16000).status == "no_speech"
    assert np.array_equal(x, before) and np.array_equal(wide, kept)


def test_speech_around_keys_is_still_understood(lights):
    x = line(0.5, "12", TURN_ON, "3", 1.0, TURN_ON, 1.0)
    found = [e for e in events(lights.stream(8000), x) if e.kind in ("key", "result")]
    assert [e.key or e.result.text for e in found] == ["1", "2", "3", TURN_ON_TEXT, TURN_ON_TEXT]
    assert lights.decode(line(0.3, "1", TURN_ON, "2", 0.3), 8000).text == TURN_ON_TEXT


def test_events_do_not_depend_on_the_chunks(menu):
    x = line(0.37, "123#", 0.5, TURN_ON, 1.0, "55", 4.0)
    expected = events(menu.stream(8000), x, len(x))
    assert [e.result.grammar for e in expected if e.kind == "result"] == ["pin", "lights", "pin"]
    assert [e.time for e in expected] == sorted(e.time for e in expected)
    for size in (77, 1600):
        assert events(menu.stream(8000), x, size) == expected


@pytest.mark.parametrize(
    "keys, options, status, text, time",
    [
        ("1234", {}, "ok", "1 2 3 4", 1.51),  # nothing can follow
        ("1234#", {}, "ok", "1 2 3 4", 1.51),  # and the terminator is then no new entry
        ("12#", {}, "ok", "1 2", 1.35),
        ("12*", {"terminator": "*"}, "ok", "1 2", 1.35),
        ("12", {}, "ok", "1 2", 4.27),
        ("12", {"inter_key": 1}, "ok", "1 2", 2.27),
        ("1#", {}, "incomplete", "1", 1.19),
        ("1A23#", {}, "rejected", "1 A 2 3", 1.67),
        ("12#", {"terminator": ""}, "rejected", "1 2 #", 4.43),
        ("*0#", {}, "ok", "* 0 #", 1.35),  # a grammar has the terminator
    ],
)
def test_what_ends_an_entry(menu, keys, options, status, text, time):
    found = results(menu.stream(8000, **options), line(1.0, keys, 4.0))
    assert found == [(status, text, pytest.approx(time, abs=0.03))]


def test_keys_have_slots_words_and_the_applications_veto(menu):
    x = line(0.5, "4071", 0.5)
    found = menu.decode(x, 8000)
    assert (found.grammar, found.rule, found.slots) == ("pin", "digits", {"digits": "4071"})
    assert [word.start for word in found.words] == pytest.approx([0.5, 0.66, 0.82, 0.98], abs=0.011)
    refused = menu.decode(x, 8000, accept=lambda result: result.slots["digits"] != "4071")
    assert (refused.status, refused.reason) == ("rejected", "disallowed")
    assert menu.decode(x, 8000, active="lights").status == "no_speech"


def test_a_dtmf_grammar_does_not_change_what_speech_gives(menu):
    for file in (TURN_ON, WEATHER):
        assert menu.decode(file) == menu.decode(file, active="lights")
    assert Recognizer(PIN).decode(TURN_ON).status == "rejected"


def test_keys_and_speech_take_each_others_place(menu):
    def heard(*parts):
        return [own[:2] for own in results(menu.stream(8000, inter_key=9), line(0.5, *parts, 1.5))]

    assert heard("1", 0.5, TURN_ON) == [("ok", TURN_ON_TEXT)]
    assert heard("1", 0.5, WEATHER, 2.5, "2#") == heard(WEATHER, "12#") == [("ok", "1 2")]


def test_keys_stop_the_timer_only_if_a_grammar_listens_for_them(menu):
    def kinds(active):
        stream = menu.stream(8000, no_input=1.0, inter_key=2, active=active)
        return [event.kind for event in events(stream, line(0.5, "12", 4.0))]

    assert kinds("pin") == ["key", "key", "result", "no_input"]
    assert kinds("lights") == ["key", "key", "no_input"]


def test_keys_that_come_as_messages_and_timers_that_change(menu):
    stream = menu.stream(8000)
    stream.configure(terminator="*", no_input=0.5)
    assert [(e.kind, e.time) for e in stream.events(line(1.0))] == [("no_input", 0.5)]
    *keys, last = [event for key in "12*" for event in stream.press(key)]
    assert [e.key for e in keys] == ["1", "2", "*"] and last.result.slots == {"digits": "12"}
    x = line(TURN_ON, 3.0)
    stream.configure(pauses=1.5, no_input=math.inf)
    ((_, text, time),) = results(stream, x)
    assert (text, time) == (TURN_ON_TEXT, pytest.approx(1 + len(x) / 8000 - 1.5, abs=0.15))
    for wrong in ({"terminator": "12"}, {"inter_key": 0}, {"no_input": -1}, {"pauses": math.inf}):
        with pytest.raises(FstAsrError, match=next(iter(wrong))):
            menu.stream().configure(**wrong)
    with pytest.raises(FstAsrError, match="key must be one of"):
        menu.stream().press("x")


def test_the_librarys_grammars_of_keys():
    assert meaning("builtin:dtmf/digits", "007").slots == meaning("builtin:digits", "007").slots
    assert meaning("builtin:dtmf/boolean", "1").slots == meaning("builtin:boolean", "yes").slots
    assert meaning("builtin:dtmf/boolean?y=7;n=*", "*").slots == {"yesno": False}
    assert [bool(meaning(PIN, "1" * n)) for n in range(1, 6)] == [False, True, True, True, False]
    for wrong in ("date", "boolean?y=2", "digits?length=0", "digits?size=1"):
        with pytest.raises(FstAsrError):
            Grammar(f"builtin:dtmf/{wrong}")
    with pytest.raises(FstAsrError, match="do not mix"):
        Grammar.from_text(f"{HEAD} $a = $<builtin:digits>;")


def test_a_compiled_dtmf_grammar_decodes_on_the_command_line(menu, write, tmp_path):
    file = write("keys.sln", (line(0.5, "*0#", 0.5) * 32767).astype("<i2").tobytes())
    grammar = write("g", f'{HEAD} $a = "*" 0 "#" {{out.agent = true}};')
    alone = tmp_path / "alone.graph"
    assert run("compile", grammar, "-o", alone).exit_code == 0
    menu.save(several := tmp_path / "several.graph")
    for source in (grammar, alone, several):
        for flags in ([], ["--segment"]):
            assert [r["slots"] for r in records("decode", source, file, *flags)] == [
                {"agent": True}
            ]
