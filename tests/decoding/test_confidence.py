"""What is believed, and the reasons and warnings of what is not. Flite's speech is synthetic."""

import itertools
import subprocess

import numpy as np
import pytest
from support import (
    CORPORA,
    DATA,
    LIGHTS,
    TIMER,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    error_line,
    needs_corpora,
    needs_program,
    records,
    run,
    samples,
)

import fst_asr
from fst_asr import Recognizer
from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration, Judge
from fst_asr.acoustic.loading import load_model
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import read_audio
from fst_asr.decoding.confidence.judging import judge
from fst_asr.decoding.confidence.measurements import spans_of
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.search.hypothesis import Hypothesis, Segment

needs_flite = needs_program("flite", "flite")


@needs_flite
@pytest.mark.parametrize(
    "text",
    [
        "don't turn on the kitchen light",
        "turn on the kitchen light tomorrow",
        "turn on the garage light",
        "turn on the kitchen fan",
        "who turned on the kitchen light",
    ],
)
def test_a_negation_or_another_word_is_rejected(lights, say, text):
    result = lights.decode(say(text))
    assert result.status == "rejected"
    assert result.reason in ("doubtful_word", "extra_speech")


@needs_flite
@pytest.mark.parametrize("form", ["{}", "please {}", "{} please"])
def test_harmless_words_pass(write, say, form):
    result = Recognizer(write("g", f"{TURN_ON_TEXT}\nturn off the hall light")).decode(
        say(form.format(TURN_ON_TEXT))
    )
    assert (result.status, result.text, result.reason) == ("ok", TURN_ON_TEXT, None)


@needs_flite
def test_a_sentence_that_stops_short_is_cut_off(lights, say):
    assert lights.decode(say("set a timer for")).reason == "cut_off"


def test_words_that_sound_alike_tie_only_if_they_mean_something_else(jsgf):
    rule = "public <a> = turn on the (kitchen {{room}} | hall {{room}}) (light {} | lite {});"
    tied = Recognizer(jsgf(rule.format("{what=lamp}", "{what=beer}"))).decode(TURN_ON)
    assert tied.slot_confidences["what"] <= 0.5 < 0.9 < tied.slot_confidences["room"]
    assert tied.confidence <= 0.5
    strict = Recognizer(jsgf(rule.format("{what=lamp}", "{what=beer}")), threshold=0.6)
    assert strict.decode(TURN_ON).reason == "ambiguous"
    same = Recognizer(jsgf(rule.format("{what=lamp}", "{what=lamp}"))).decode(TURN_ON)
    assert same.status == "ok" and same.confidence > 0.8


def test_each_status_but_ok_has_its_reason(lights, write):
    assert lights.decode(np.zeros(16000), 16000).reason == "silence"
    assert lights.decode(WEATHER).reason == "other_speech"
    knocks = np.random.default_rng(0).normal(size=32000) * np.tile(np.geomspace(0.3, 1e-4, 8000), 4)
    assert lights.decode(knocks, 16000).reason == "noise"
    done = run("decode", LIGHTS, TURN_ON, write("bad.wav", b"RIFF"), "--format", "jsonl")
    good, bad = done.stdout.splitlines()
    assert '"reason"' not in good and '"reason": "unreadable"' in bad


def test_warnings_of_level_and_of_several_utterances(lights):
    x = samples(TURN_ON)
    assert lights.decode(x, 16000).warnings == []
    assert lights.decode((30 * x).clip(-1, 1), 16000).warnings == ["clipped"]
    assert lights.decode(x / 300, 16000).warnings == ["quiet"]
    several = np.r_[x, np.tile(x[:2000], 8), samples(TIMER)]
    assert lights.decode(several, 16000).warnings == ["several_utterances"]
    with lights.stream() as stream:
        assert [r.warnings for r in stream.feed(x / 300) + stream.finish()] == [["quiet"]]


def test_align_skips_speech_that_its_transcript_lacks_and_says_when_it_does_not_fit():
    before = samples(WEATHER)
    found = fst_asr.align(np.r_[before, samples(TURN_ON), before], TURN_ON_TEXT, 16000)
    alone = fst_asr.align(TURN_ON, TURN_ON_TEXT)
    assert (found.status, found.warnings, alone.warnings) == ("ok", ["untranscribed_speech"], [])
    assert [w.start - len(before) / 16000 for w in found.words] == pytest.approx(
        [w.start for w in alone.words], abs=0.1
    )
    (wrong,) = records("align", WEATHER, "--text", TURN_ON_TEXT)
    assert (wrong["status"], wrong["reason"]) == ("rejected", "mismatch")


def test_a_judge_is_a_hand_worked_sum_in_which_missing_evidence_is_zero():
    spotter = Judge(("a", "b"), np.array([[1.0], [0.0], [-2.0]]), np.array([0.5, 7.0, 1.0, 3.0]))
    found = [spotter.log_odds({"a": a, "unknown": 9}) for a in (2.0, 3.0)]
    assert found == pytest.approx([2.0, 2.5 + 3 * np.tanh(1)])


def test_only_the_english_network_has_its_own_calibration():
    own = load_model().calibration
    assert "misfit" in own.thorough.names and "misfit" not in DEFAULT_CALIBRATION.thorough.names
    assert load_model(DATA / "version-1" / "amcc.model").calibration is own
    for name in ("builtin:en-us-gmm", DATA / "version-2" / "neural.model"):
        assert load_model(name).calibration is DEFAULT_CALIBRATION


@pytest.mark.parametrize("damage", [lambda w: w[:-1], lambda w: [*w[:-1], float("nan")]])
def test_a_damaged_calibration_is_refused(damage):
    facts = load_model().calibration.to_facts()
    facts["spotted"][2] = damage(facts["spotted"][2])
    with pytest.raises(ValueError):
        Calibration.from_facts(facts)


@pytest.mark.parametrize(
    "damage",
    [
        {"word": {"luck": 1.0}},
        {"word": {"misfit": 1.0}},
        {"pause": {}},
        {"pause": {"gap": float("nan")}},
        {"temperature": 0},
    ],
)
def test_a_damaged_weighing_is_refused(damage):
    facts = load_model().calibration.to_facts()
    facts["quick"] |= damage
    with pytest.raises(ValueError):
        Calibration.from_facts(facts)


@needs_corpora
@pytest.mark.parametrize(
    ("grammar", "name", "status"),
    [
        *(("near-miss/g.gram", name, "rejected") for name in ("dont", "down", "who")),
        ("near-miss/g.gram", "please", "ok"),
        *(("digit-count/six.gram", name, "rejected") for name in ("five", "seven")),
    ],
)
def test_near_misses_and_codes_of_the_wrong_length(grammar, name, status):
    source = CORPORA.parent / "cases" / grammar
    assert Recognizer(source).decode(source.with_name(f"{name}.flac")).status == status


@needs_flite
def test_homophones_with_one_meaning_are_no_less_sure_than_one_alone(jsgf, say):
    """The letter Z has "zed" among its pronunciations."""
    alone, both = (
        Recognizer(jsgf(f"public <a> = plan (({z}) {{out=26}} | b {{out=2}});")).decode(
            say("plan zed")
        )
        for z in ("zed", "z | zed")
    )
    assert both.status == "ok" and both.confidence > alone.confidence - 0.05


@needs_flite
def test_a_number_that_noise_has_changed_is_never_sure(jsgf, tmp_path):
    """The voice is rms, the only general one of Flite's that is new to model and calibration.

    Confidence is fitted on awb and kal16 (kal is its speaker), and slt's speaker is trained on.
    """
    recognizer = Recognizer(jsgf("public <a> = set it to (fifteen | fifty) {n} percent;"))
    text, file = "set it to fifteen percent", tmp_path / "a.wav"
    subprocess.run(["flite", "-voice", "rms", "-t", text, "-o", file], check=True)
    x = samples(file)
    assert recognizer.decode(x, 16000).slots == {"n": "fifteen"}
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(scale=x.std(), size=len(x))
        found = recognizer.decode((x + noise) / 4, 16000)
        assert found.slots.get("n") != "fifty" or found.slot_confidences["n"] < 0.9


@needs_flite
@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("({}) {{n=4}} | (one | two | three) {{n=other}}", "four"),
        ("{} | one | two | three", "four"),
        ("dial (({}) {{n=4}} | five {{n=5}} | floor {{n=0}}) now", "dial four now"),
    ],
)
def test_a_homophone_with_the_same_meaning_never_lowers_a_confidence(jsgf, say, rule, said):
    results = [
        Recognizer(jsgf(f"public <a> = {rule.format(words)};")).decode(say(said))
        for words in ("four", "four | for", "four | for | fore")
    ]
    for fewer, more in itertools.pairwise(results):
        assert more.status == "ok" and more.confidence >= fewer.confidence
        assert more.slot_confidences.get("n", 1) >= fewer.slot_confidences.get("n", 1)


def test_homophones_do_not_crowd_a_rival_out_of_the_list(jsgf, write):
    lexicon = write("g.dict", "".join(f"turn{letter} T ER N\n" for letter in "abcdefghijklmnopq"))
    turns = " | ".join(f"turn{letter}" for letter in "abcdefghijklmnop")
    grammar = jsgf(
        f"public <a> = (/16/ ({turns}) {{x=1}} | /0.5/ turnq {{x=2}}) on the kitchen light;"
    )
    result = Recognizer(grammar, lexicons=lexicon).decode(TURN_ON)
    # The odds are 32 to 1, which the language weight and the temperature raise to a power.
    odds = 32 ** (6.5 / load_model().calibration.thorough.temperature)
    assert result.slot_confidences["x"] == pytest.approx(odds / (1 + odds), abs=0.02)


@pytest.mark.parametrize(
    "rule", ["turn on <GARBAGE>", "<GARBAGE> kitchen light", "turn <GARBAGE> light"]
)
def test_speech_under_garbage_does_not_count_against_a_sentence(jsgf, rule):
    assert Recognizer(jsgf(f"public <a> = {rule};")).decode(TURN_ON).status == "ok"
    assert Recognizer(jsgf(f"public <a> = {rule};")).decode(WEATHER).status == "rejected"


def test_spans_are_whole_pauses_and_words_away_from_garbage():
    word, garbage = 5, 9
    labels = [0, 0, word, 0, garbage, garbage, 0, word, garbage, word, 0]
    path = Hypothesis(
        [Segment(label, n, n + 1, 1.0) for n, label in enumerate(labels)], 11, True, []
    )
    assert spans_of(path, [s for s in path.segments if s.label == garbage]) == [
        (0, 0, 2, 2),
        (word, 2, 3, 1),
        (word, 7, 8, 1),
        (word, 9, 10, 1),
        (0, 10, 11, 1),
    ]


@needs_corpora
@pytest.mark.parametrize(
    ("grammar", "name", "slots"),
    [
        ("meaning/homophones.gram", "meaning/four", {"n": "4"}),
        ("builtin:yesno", "meaning/yes-thats-right", {"yesno": True}),
        ("meaning/garbage-tail.gram", "meaning/my-name-is", {}),
    ],
)
def test_answers_that_were_once_turned_away(grammar, name, slots):
    cases = CORPORA.parent / "cases"
    source = grammar if grammar.startswith("builtin:") else cases / grammar
    result = Recognizer(source).decode(cases / f"{name}.flac")
    assert (result.status, result.slots) == ("ok", slots)


def test_a_partial_path_may_have_a_candidates_words_at_other_times(jsgf):
    task = task_of(Recognizer(jsgf("public <a> = turn on the kitchen (light | lite) {x=1};")))
    _, searched, interpreter, judged, _ = Pipeline.decode(task, read_audio(TURN_ON))
    early = [Segment(word.label, n, n + 1, 0.0) for n, word in enumerate(searched.path.spoken)]
    partial = searched._replace(path=Hypothesis(early, 0.0, False, []))
    assert len(judged.candidates[0].paths) == 2
    assert judge(interpreter.engine, partial, judged.candidates, False).spans == early


def test_a_threshold_on_equation_1_2_decides_in_place_of_the_confidence():
    engine = task_of(Recognizer(LIGHTS)).interpreter.engine
    searched = engine.search(engine.model.extract_features(read_audio(TURN_ON)))
    frames = len(searched.observation.features)
    likelihood = (searched.loop_path.cost - searched.path.cost) / frames

    def status(audio, least, *flags):
        return records("decode", LIGHTS, audio, "--likelihood-threshold", least, *flags)[0][
            "status"
        ]

    assert status(TURN_ON, likelihood - 0.02, "--threshold", 1) == "ok"
    assert status(TURN_ON, likelihood + 0.02, "--threshold", 0) == "rejected"
    assert (status(WEATHER, 0), status(WEATHER, -1000)) == ("rejected", "ok")
    assert "from -1000 to 1000" in error_line(
        "decode", LIGHTS, WEATHER, "--likelihood-threshold", "nan"
    )
    assert "by confidence" in error_line("evaluate", LIGHTS, TURN_ON, "--likelihood-threshold", 0)


def test_changing_a_result_does_not_change_the_next_one_of_the_same_sentence(jsgf):
    recognizer = Recognizer(jsgf("public <a> = turn (on | off) {state} the kitchen light;"))
    first = recognizer.decode(TURN_ON)
    first.slots.clear(), first.tags.clear(), first.tree["slots"].clear()
    again = recognizer.decode(TURN_ON)
    assert (again.slots, again.tags, again.tree["slots"]) == (
        {"state": "on"},
        ["state"],
        {"state": "on"},
    )


@needs_flite
@pytest.mark.parametrize("is_linked", [False, True])
def test_a_rare_word_is_judged_by_its_own_states(say, is_linked):
    """Its weight puts it far behind at first, where a narrow second search would lose it."""
    source = {"answer": "builtin:yesno"} if is_linked else "builtin:yesno"
    result = Recognizer(source).decode(say("true"))
    assert (result.status, result.text) == ("ok", "true")
