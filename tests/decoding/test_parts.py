"""Free text, several grammars, classes and favoured phrases, on synthetic speech."""

import numpy as np
import pytest
from support import (
    FRENCH,
    LIGHTS,
    TIMER,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    error_line,
    needs_program,
    pause,
    records,
    run,
    samples,
    saved_in_every_way,
    tight,
)

from fst_asr import FstAsrError, Grammar, Recognizer, Spotter
from fst_asr.audio.reading import read_audio
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.live_search import LiveSearch
from fst_asr.graph import compiler, dictation_task
from fst_asr.graph.boosting import boost_of
from fst_asr.lm.files import load_language_model

needs_flite = needs_program("flite", "flite")
TEXT = """the patient was seen by doctor <list:Name> on <builtin:dates>
please turn on the <list:room> light
turn on the light in the <list:room>, please
set a timer for <builtin:numbers> minutes
turn off the radio"""


def jsgf(rules, **options):
    return Grammar.from_text(f"#JSGF V1.0; public <a> = {rules};", **options)


@pytest.fixture(scope="module")
def small_model(tmp_path_factory):
    (text := tmp_path_factory.mktemp("lm") / "text").write_text(TEXT)
    path = text.with_name("small.arpa")
    assert run("lm", "train", text, "-o", path).exit_code == 0
    return path


@pytest.fixture(scope="module")
def notes():
    rules = "add <builtin:dictation> {item} to my shopping list | take a note <builtin:dictation> {note}"
    return Recognizer(
        jsgf(f"{rules} | play <builtin:dictation> {{song}} by <builtin:dictation> {{artist}}")
    )


def heard(stream, *parts):
    return stream.feed(np.concatenate(parts)) + stream.finish()


@needs_flite
def test_free_text_fills_its_slots_in_files_and_streams(notes, say):
    texts = "add peanut butter to my shopping list", "play dancing queen by the beatles"
    wanted = [{"item": "peanut butter"}, {"song": "dancing queen", "artist": "the beatles"}]
    found = [notes.decode(say(text)) for text in texts]
    assert [(own.status, own.text, own.slots) for own in found] == [
        ("ok", *pair) for pair in zip(texts, wanted, strict=True)
    ]
    assert [word.word for word in found[0].words] == texts[0].split()
    assert 0.3 < found[0].slot_confidences["item"] < found[0].confidence
    parts = (part for text in texts for part in (samples(say(text)), pause(1.5)))
    assert [own.slots for own in heard(notes.stream(), *parts)] == wanted


def test_a_stream_does_not_search_other_talk_again_at_each_pause(notes, monkeypatch):
    def counting(search):
        return lambda *given: lengths.append(len(given[-1].features)) or search(*given)

    lengths = []
    for searcher in (Engine, LiveSearch):
        monkeypatch.setattr(searcher, "search", counting(searcher.search))
    x = np.tile(np.r_[tight(TIMER), pause(0.5)], 6)
    assert "ok" not in [own.status for own in heard(notes.stream(), x)]
    assert len(x) / 160 < sum(lengths) < 3 * len(x) / 160


@needs_flite
def test_free_text_goes_on_after_a_long_pause(notes, say):
    x = np.r_[
        samples(say("take a note the meeting is over")), pause(3), samples(say("we all went home"))
    ]
    assert notes.decode(x, 16000).slots == {"note": "the meeting is over we all went home"}


@needs_flite
def test_the_command_is_judged_apart_from_its_text(notes, say):
    for other in (TURN_ON, TIMER, WEATHER, say("she put the peanut butter on the shelf")):
        assert notes.decode(other).status != "ok"
    nonsense = notes.decode(say("take a note zorblax quimble frandish"))
    assert nonsense.status == "ok" and nonsense.slot_confidences["note"] < 0.6 < nonsense.confidence


@needs_flite
def test_alternatives_have_other_text_and_leave_the_confidence(notes, say):
    audio = say("add two pears to my shopping list")
    found = Recognizer(jsgf("add <builtin:dictation> {item} to my shopping list"), nbest=4).decode(
        audio
    )
    items = [own.slots["item"] for own in (found, *found.alternatives)]
    assert len(set(items)) == 4 and found.confidence > 0.9


def test_the_grammars_own_words_win_even_where_they_cost_more():
    rules = "turn on the (/1/ <list:device> {device} | /1000000/ <builtin:dictation> {other})"
    recognizer = Recognizer(jsgf(rules), lists={"device": {"kitchen light": 7}})
    assert recognizer.decode(TURN_ON).slots == {"device": 7}
    recognizer.set_list("device", ["garage door"])
    assert recognizer.decode(TURN_ON).slots == {"other": "kitchen light"}


@needs_flite
def test_written_results_keep_their_times_and_the_grammars_own_slots(say):
    grammar = jsgf("note (twenty one) {number} <builtin:dictation> {text}")
    audio = say("note twenty one it costs thirty five dollars question mark i think")
    plain, found = (Recognizer(grammar, written=own).decode(audio) for own in (False, True))
    assert found.text == found.tree["text"] == "Note 21 it costs $35? I think"
    assert found.slots == {"number": "twenty one", "text": "it costs $35? I think"}
    assert [(w.word, w.start, w.end) for w in found.words][4] == (
        "$35?",
        plain.words[5].start,
        plain.words[7].end,
    )


def test_the_command_line_writes_and_takes_a_language_model(small_model, write):
    grammar = write("g", "#JSGF V1.0; public <a> = set <lm:small> {what};")
    (found,) = records("decode", grammar, TIMER, "--lm", f"small={small_model}", "--written")
    assert found["text"] == "Set a timer for 25 minutes"
    assert found["slots"] == {"number": 25, "what": "a timer for 25 minutes"}
    assert "--lm small=FILE" in error_line("decode", grammar, TIMER)
    assert "is no language model" in error_line("decode", grammar, TIMER, "--lm", f"small={LIGHTS}")
    assert "no.arpa" in error_line("decode", grammar, TIMER, "--lm", "small=no.arpa")
    assert "no language model 'big'" in error_line(
        "decode", LIGHTS, TIMER, "--lm", f"big={small_model}"
    )
    assert "bundled" in error_line(
        "decode", grammar, TIMER, "--bundle", "--lm", f"small={small_model}"
    )


def test_a_wildcard_is_garbage_where_dictation_is_not_the_models_language(caplog):
    grammar = jsgf("bonjour <GARBAGE> {nom}")
    assert not Recognizer(grammar, model=FRENCH)._task.interpreter.engine.graph.callees
    assert "--lm dictation=FILE" in caplog.text
    with pytest.raises(FstAsrError, match="is English"):
        Recognizer(jsgf("bonjour <builtin:dictation>"), model=FRENCH)


def test_wildcards_that_give_no_words_are_reported_once(write, caplog):
    Recognizer(write("note.intent", "bonjour {nom} merci\nsalut {nom}"), model=FRENCH)
    assert caplog.text.count("takes any speech") == 1


def test_classes_are_filled_at_run_time_and_give_slots(small_model, write):
    assert {"<list:Name>", "<list:room>"} < {*load_language_model(small_model).words}
    recognizer = Recognizer(small_model, lists={"room": ["hall"]})
    assert "kitchen" not in recognizer.decode(TURN_ON).text
    recognizer.set_list("room", {"Kitchen": "k", "hall": "h"})
    found = recognizer.decode(TURN_ON)
    assert (found.text, found.slots) == ("turn on the Kitchen light", {"room": "k"})
    assert [(own["rule"], own["text"]) for own in found.tree["children"]] == [
        ("list:room", "Kitchen")
    ]
    flag = "--list", f"room={write('rooms', 'kitchen')}"
    assert records("decode", small_model, TURN_ON, *flag)[0]["slots"] == {"room": "kitchen"}
    assert records("parse", small_model, "the kitchen light", *flag)[0]["status"] == "ok"
    assert "did you mean room" in error_line(
        "decode", small_model, TURN_ON, "--list", f"rooms={LIGHTS}"
    )


def test_a_language_model_cannot_be_a_class(write, tmp_path):
    run("lm", "train", write("t", "say <builtin:dictation>"), "-o", tmp_path / "m")
    assert "cannot be a class" in error_line("decode", tmp_path / "m", TURN_ON)


@pytest.mark.parametrize("is_called", [False, True])
def test_rescoring_gives_classes_and_calls_the_whole_models_cost(
    is_called, small_model, monkeypatch, tmp_path
):
    def cost():
        source = jsgf("turn <lm:small>") if is_called else small_model
        options = {"lms": {"small": small_model}} if is_called else {}
        engine = Recognizer(source, lists={"room": ["kitchen"]}, **options)._task.interpreter.engine
        path = engine.search(engine.plain_model.extract_features(read_audio(TURN_ON))).path
        return bool(engine.linked.large_models), path.words, path.cost

    whole = cost()
    monkeypatch.setenv("FST_ASR_CACHE", str(tmp_path))
    monkeypatch.setattr(dictation_task, "MAX_STATIC_NGRAMS", 2)
    assert cost() == (True, whole[1], pytest.approx(whole[2], abs=0.2)) and not whole[0]


def test_boosting_brings_new_words_and_compiles_no_language_model(small_model, monkeypatch):
    recognizer, compiled = Recognizer(small_model), []
    original = compiler.compile_task
    monkeypatch.setattr(compiler, "compile_task", lambda own: compiled.append(own) or original(own))
    plain = recognizer.decode(TURN_ON)
    for _ in range(2):
        found = recognizer.decode(TURN_ON, boost={"Kitchen": 2.0, "Борис": 1})
        assert (found.text, found.slots) == ("turn on the Kitchen light", {})
    assert [own.network.words for own in compiled] == [["kitchen"]]
    assert recognizer.decode(TURN_ON) == plain != found
    assert [own.text for own in heard(recognizer.stream(boost=["Kitchen"]), samples(TURN_ON))] == [
        found.text
    ]


def test_a_higher_weight_wins_among_homophones_in_free_text_and_in_a_grammar():
    for grammar in (
        jsgf("turn on the <builtin:dictation> {x}"),
        jsgf("turn on the kitchen (light {x=a} | lite {x=b})"),
    ):
        recognizer = Recognizer(grammar)
        for word, other in (("light", "lite"), ("lite", "light")):
            found = recognizer.decode(TURN_ON, boost={f"kitchen {word}": 6, f"kitchen {other}": 1})
            assert (found.status, found.text) == ("ok", f"turn on the kitchen {word}")


def test_hot_word_files_are_read_as_sherpa_onnx_has_them(write):
    text = "KITCHEN LIGHT :3.0\n\nCafé\n▁HE LL O ▁WORLD :2 #0.35\nx iǎo :0.5 #0.6 @SMALL_ONE\ntrack #9 /1e-20/\n"
    wanted = {"KITCHEN LIGHT": 3, "Café": 1.5, "HELLO WORLD": 2, "SMALL ONE": 0.5, "track #9": 1.5}
    assert dict(boost_of(write("h", text))) == wanted
    with pytest.raises(FstAsrError, match="h:1: a weight comes after"):
        boost_of(write("h", "open :2 window"))
    weights = dict(boost_of(write("h", "ada:2\nbob\t0,5\nat 3:30")))
    assert weights == {"ada": 2, "bob": 0.5, "at 3:30": 1.5}
    for saved in saved_in_every_way("Café :2.5\nthe end\n"):
        assert dict(boost_of(write("h", saved))) == {"Café": 2.5, "the end": 1.5}


def test_the_command_line_boosts_and_spots_them(small_model, write):
    file = write("hot.txt", "KITCHEN LIGHT :3.0\nOPEN WINDOW :2.5")
    assert (
        records("decode", small_model, TURN_ON, "--boost", file)[0]["text"].lower() == TURN_ON_TEXT
    )
    (hit,) = records("spot", TURN_ON, "--phrases", file)
    usual = Spotter("KITCHEN LIGHT").spot(TURN_ON)[0].confidence
    assert hit["phrase"] == "KITCHEN LIGHT" and hit["confidence"] > usual
    assert "bad.txt:2: a weight" in error_line(
        "decode", small_model, TURN_ON, "--boost", write("bad.txt", "a\nb :x")
    )


@pytest.mark.parametrize(
    ("boost", "message"),
    [
        ("word", "not one str"),
        ([3], "must be a string"),
        ({"a": -1}, "from 0"),
        ({"a": float("nan")}, "from 0"),
    ],
)
def test_bad_phrases_are_refused(lights, boost, message):
    with pytest.raises(FstAsrError, match=message):
        lights.decode(TURN_ON, boost=boost)


@pytest.fixture
def several():
    kitchen = Grammar.from_phrases([TURN_ON_TEXT, "what is the weather like today"])
    return Recognizer({"lights": LIGHTS, "kitchen": kitchen, "yes": "builtin:yesno"})


def test_only_active_grammars_are_heard_and_activating_compiles_nothing(several, monkeypatch):
    monkeypatch.setattr(compiler, "compile_task", None)

    def grammar(audio, active):
        found = several.decode(audio, active=active)
        return found.grammar if found.status == "ok" else found.status

    assert [grammar(TIMER, own) for own in (None, "lights", ["yes", "kitchen"], [])] == [
        "lights",
        "lights",
        "rejected",
        "rejected",
    ]
    # Both have this sentence. They are no rivals, and their weights decide.
    weights = (
        {"lights": 1, "kitchen": 1},
        {"lights": 1000, "kitchen": 1},
        {"lights": 1, "kitchen": 0},
    )
    assert [grammar(TURN_ON, own) for own in weights] == ["kitchen", "lights", "lights"]


def test_one_among_several_gives_what_it_gives_alone(several, lights):
    found, alone = several.decode(TIMER, active="lights"), lights.decode(TIMER)
    assert vars(found) == vars(alone) | {"grammar": "lights"} and alone.grammar is None


@pytest.mark.parametrize(
    ("active", "message"),
    [
        (["light"], "no grammar 'light'; .* 'lights'"),
        ({"yes": -1}, "0 or more"),
        ({"yes": "a"}, "0 or more"),
        (3, "no grammar"),
    ],
)
def test_bad_activations_are_refused(several, active, message):
    with pytest.raises(FstAsrError, match=message):
        several.decode(TURN_ON, active=active)


def test_a_stream_changes_its_grammars_between_utterances(several):
    stream, x = several.stream(active=["yes", "kitchen"]), np.r_[samples(TURN_ON), pause(0.7)]
    found = stream.feed(x)
    stream.activate(["lights"])
    found += stream.feed(x)
    several.set_grammar("lights", jsgf("turn on the kitchen light {new}"))
    found += stream.feed(x)
    several.set_grammar("lights", None)
    found += heard(stream, x)
    assert [(own.status, own.grammar, [*own.slots]) for own in found] == [
        ("ok", "kitchen", []),
        ("ok", "lights", ["state", "room"]),
        ("ok", "lights", ["new"]),
        ("rejected", None, []),
    ]


def test_a_sentence_waits_while_another_active_grammar_can_go_on():
    grammars = {
        "short": jsgf("turn on the kitchen light"),
        "long": jsgf("turn on the kitchen light now"),
    }
    recognizer, x = Recognizer(grammars), np.r_[samples(TURN_ON), pause(2)]
    ends = (recognizer.stream(active=own).events(x)[-1].time for own in (["short"], None))
    assert np.diff([*ends]) == pytest.approx(0.7, abs=0.1)


def test_one_grammar_or_list_is_compiled_and_the_others_are_kept(monkeypatch, tmp_path):
    frame = "turn on the <list:device> {device}"
    own = jsgf(f"{frame} | stop", lists={"device": {"kitchen light": "own"}})
    recognizer, compiled = Recognizer({"own": own, "empty": jsgf(frame)}), []
    assert recognizer.decode(TURN_ON).slots == {"device": "own"}
    original = compiler.compile_task
    monkeypatch.setattr(compiler, "compile_task", lambda own: compiled.append(own) or original(own))
    recognizer.set_list("device", {"kitchen light": "all"})
    assert [own.network.words for own in compiled] == [["kitchen", "light"]]
    recognizer.set_grammar("third", jsgf(f"{frame} [at once]"))
    with pytest.raises(FstAsrError, match="not defined"):
        recognizer.set_grammar("own", jsgf("<nothing>"))
    recognizer.save(path := tmp_path / "g")
    for later in (recognizer, Recognizer(path)):
        found = [later.decode(TURN_ON, active=name) for name in ("own", "empty", "third")]
        assert [own.slots for own in found] == [{"device": "all"}] * 3
    assert records("decode", path, TURN_ON)[0]["grammar"] in ("own", "empty", "third")
    assert Grammar(path).parse("turn on the kitchen light at once").slots == {"device": "all"}


def test_a_list_is_compiled_again_for_a_grammar_with_other_words_around_it():
    recognizer = Recognizer({"a": jsgf("stop <list:x> now")}, lists={"x": ["kitchen"]})
    recognizer.set_grammar("b", jsgf("turn on the <list:x> light"))
    whole = Recognizer(jsgf("turn on the kitchen light")).decode(TURN_ON)
    assert recognizer.decode(TURN_ON, active="b").words == whole.words
    assert len(recognizer._task.interpreter.engine.linked.search.parts) == 3


def test_a_lone_grammar_is_called_main_and_a_bundled_one_can_be_joined():
    recognizer = Recognizer(LIGHTS, bundle=True)
    assert recognizer.decode(TURN_ON, active=[]).status == "rejected"
    recognizer.set_grammar("weather", Grammar.from_phrases(["what is the weather like today"]))
    assert recognizer.decode(TURN_ON).grammar == "main"
    for bad in ({}, {"": LIGHTS}, {3: LIGHTS}):
        with pytest.raises(FstAsrError, match="grammar"):
            Recognizer(bad)


def test_commands_stand_beside_dictation():
    recognizer = Recognizer({"text": "builtin:en-us", "lights": LIGHTS})
    found = [recognizer.decode(audio) for audio in (TURN_ON, WEATHER)]
    assert [(own.status, own.grammar) for own in found] == [("ok", "lights"), ("ok", "text")]
    assert "weather" in found[1].text == found[1].tree["text"]


def test_lattices_have_the_words_of_all_parts(write, tmp_path):
    grammar = write("g", "#JSGF V1.0; public <a> = turn on the <list:a> light;")
    flags = "--list", f"a={write('a', 'kitchen')}", "--lattices", tmp_path / "out"
    assert run("decode", grammar, TURN_ON, *flags).exit_code == 0
    text = (tmp_path / "out" / "synthetic-lights.slf").read_text()
    assert all(f"W={word}" in text for word in TURN_ON_TEXT.split())


def test_a_command_wins_over_dictation_even_with_a_small_weight():
    recognizer = Recognizer({"text": "builtin:en-us", "lights": LIGHTS})
    found = recognizer.decode(TURN_ON, active={"text": 1, "lights": 1e-320})
    assert (found.grammar, found.slots) == ("lights", {"state": "on", "room": "kitchen"})
    assert recognizer.decode(TURN_ON, active="text").grammar == "text"
