"""The dragonfly engine, with dragonfly's own rules, elements and tests, on synthetic speech."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import LIGHTS, ROOT, TURN_ON, needs_program, pause, samples

# `make test` installs dragonfly there, with its old Lark.
FOLDER = Path(sys.prefix) / f"dragonfly-{os.environ.get('FST_ASR_DRAGONFLY', '0.35.0')}"
sys.path.append(str(FOLDER))
pytestmark = needs_program("flite", "flite")


@pytest.fixture(scope="module")
def df():
    return pytest.importorskip("dragonfly", reason="needs dragonfly2; `make test` installs it")


@pytest.fixture(scope="module")
def the_engine(df):
    from fst_asr.compat.dragonfly import FstAsrEngine

    return FstAsrEngine()


@pytest.fixture
def engine(the_engine):
    yield the_engine
    the_engine.disconnect()


@pytest.fixture
def speak(engine, say, tmp_path):
    """A function that has the engine hear some sentences in one recording."""

    def hear(*texts):
        parts = [part for text in texts for part in (samples(say(text)), pause(2.5))]
        soundfile.write(path := tmp_path / "a.wav", np.concatenate([pause(0.5), *parts]), 16000)
        engine.do_recognition(audio=path)

    return hear


def load(df, *rules, name="g", **options):
    grammar = df.Grammar(name, **options)
    for rule in rules:
        grammar.add_rule(rule)
    grammar.load()
    return grammar


def noting(df, heard, mapping, name="rule", **options):
    """A mapping rule whose actions note their value and their extras."""

    def action(value):
        def note(**extras):
            heard.append((value, {k: v for k, v in extras.items() if not k.startswith("_")}))

        return df.Function(note)

    return df.MappingRule(name, {spec: action(value) for spec, value in mapping.items()}, **options)


def test_a_mapping_rule_gives_its_extras(df, engine, speak):
    heard, fruit = [], df.DictList("fruit", {"Green Apple": 1, "banana": 2})
    extras = [
        df.IntegerRef("n", 1, 200),
        df.Dictation("text"),
        df.Choice("way", {"backward": -1, "down": 1}),
        df.DictListRef("fruit", fruit),
    ]
    mapping = {"go <way> [<n>]": "go", "search for <text> now": "search", "buy a <fruit>": "buy"}
    load(df, noting(df, heard, mapping, extras=extras, defaults={"n": 1}))
    speak(
        "go down twenty two",
        "search for the weather in boston now",
        "buy a green apple",
        "go backward",
    )
    assert df.get_engine() is engine
    assert [(value, {k: str(v) for k, v in extras.items()}) for value, extras in heard] == [
        ("go", {"n": "22", "way": "1"}),
        ("search", {"n": "1", "text": "the weather in boston"}),
        ("buy", {"n": "1", "fruit": "1"}),
        ("go", {"n": "1", "way": "-1"}),
    ]


def test_commands_chain_and_dictation_may_repeat_the_command_word(df, speak):
    heard = []
    mapping = {"copy that": "copy", "move left <n>": "left", "message <text>": "say"}
    extras = [df.IntegerRef("n", 1, 10), df.Dictation("text")]
    one = df.RuleRef(noting(df, heard, mapping, extras=extras, exported=False))

    class Chain(df.CompoundRule):
        def _process_recognition(self, node, extras):
            for action in extras["all"]:
                action.execute()

    load(df, Chain(spec="<all>", extras=[df.Repetition(one, 1, 16, name="all")]))
    speak("copy that move left three message this is the end of the world copy that")
    assert [(value, *map(str, extras.values())) for value, extras in heard] == [
        ("copy",),
        ("left", "3"),
        ("say", "this is the end of the world"),
        ("copy",),
    ]


def test_an_action_changes_lists_and_rules_for_the_next_utterance(df, speak):
    heard, people = [], df.List("people", ["Margaret"])
    asleep = noting(df, heard, {"open the window": "open"}, "asleep")

    def learn():
        people.append("Ada Byron")
        asleep.enable()

    calling = noting(df, heard, {"call <who>": "call"}, extras=[df.ListRef("who", people)])
    load(df, calling, asleep, df.MappingRule("learn", {"remember her": df.Function(learn)}))
    asleep.disable()
    both = "call ada byron", "open the window"
    speak(*both, "remember her", *both)
    assert heard == [("call", {"who": "Ada Byron"}), ("open", {})]


def test_contexts_are_looked_at_when_speech_starts(df, speak):
    heard, answers = [], iter([False, True, False])

    class Changing(df.Context):
        def matches(self, executable, title, handle):
            return next(answers)

    context = Changing()
    load(df, noting(df, heard, {"close the window": "editor"}), name="editor", context=context)
    load(df, noting(df, heard, {"what time is it": "anywhere"}))
    speak("close the window", "close the window", "what time is it")
    assert [value for value, _ in heard] == ["editor", "anywhere"]


def test_an_exclusive_grammar_silences_the_others_and_observers_are_told(df, engine, speak):
    heard, history = [], []

    class Observer(df.RecognitionObserver):
        def on_begin(self):
            history.append("begin")

        def on_recognition(self, words, results):
            history.append((words, results.status))

        def on_failure(self):
            history.append("failure")

    load(df, noting(df, heard, {"close the window": "close"}), name="other")
    load(df, noting(df, heard, {"wake up computer": "wake"})).set_exclusiveness(True)
    (observer := Observer()).register()
    speak("close the window", "wake up computer")
    observer.unregister()
    assert history == ["begin", "failure", "begin", (("wake", "up", "computer"), "ok")]


def test_an_action_may_disconnect(df, engine, speak):
    heard = []
    stop = df.MappingRule("stop", {"stop listening": df.Function(engine.disconnect)})
    load(df, stop, noting(df, heard, {"close the window": "close"}))
    speak("close the window", "stop listening", "close the window")
    assert (len(heard), engine.grammars) == (1, [])


def test_a_rule_that_cannot_be_said_is_an_engine_error_and_leaves_nothing(df, engine):
    rules = df.MappingRule("a", {"open": df.Text("")}), df.MappingRule("b", {"Борис": df.Text("")})
    with pytest.raises(df.EngineError, match="Борис"):
        load(df, *rules)
    assert engine.grammars == [] and engine._rules == {}


def with_dragonflys_lark(code):
    """Run Python as it is after `pip install dragonfly2`."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (FOLDER, ROOT)))}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def test_dragonflys_own_tests_of_rules_and_numbers_pass(df):
    code = """
import unittest
from fst_asr.compat.dragonfly import FstAsrEngine
FstAsrEngine().connect()
names = "basic_rule", "contexts", "language_en_number"
suite = unittest.defaultTestLoader.loadTestsFromNames(f"dragonfly.test.test_{n}" for n in names)
done = unittest.TextTestRunner().run(suite)
print(done.testsRun)
raise SystemExit(not done.wasSuccessful())
"""
    assert int(with_dragonflys_lark(code)) > 10


def test_grammars_are_read_with_the_lark_that_dragonfly_installs(df):
    code = f"""
import lark, fst_asr
print(lark.__version__, fst_asr.Recognizer({str(LIGHTS)!r}).decode({str(TURN_ON)!r}).slots)
print(fst_asr.Grammar("builtin:dates").parse("march third").slots)
try:
    fst_asr.Grammar.from_text("#JSGF V1.0; public <a> = (on | off;")
except fst_asr.FstAsrError as error:
    print(error)
"""
    lines = with_dragonflys_lark(code).splitlines()
    assert lines[:2] == ["0.8.9 {'state': 'on', 'room': 'kitchen'}", "{'month': 3, 'day': 3}"]
    assert lines[2].startswith("<text>:1:35: found ';', but expected")
