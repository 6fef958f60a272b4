"""The application's knowledge picks among rivals, and alternatives differ in meaning."""

import math

import pytest
from support import LIGHTS, TURN_ON, needs_program, records, samples

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.loading import load_model

# "Kitchin" sounds as "kitchen" does, so only the weights tell the two apart.
ROOMS = "public <a> = turn on the (/3/ kitchen {room=k} | /1/ kitchin {room=i} | /1/ hall {room=h}) (light | lights);"


@pytest.fixture
def rooms(jsgf, write):
    lexicon = write("g.dict", "kitchen K IH CH AH N\nkitchin K IH CH AH N\n")
    return lambda **options: Recognizer(jsgf(ROOMS), lexicons=lexicon, **options)


def odds_of(ratio):
    """A ratio of the grammar's weights, under the language weight and the temperature."""
    return ratio ** (6.5 / load_model().calibration.thorough.temperature)


def test_alternatives_differ_in_meaning_and_share_the_probability(rooms):
    result = rooms(nbest=5).decode(TURN_ON)
    first, *others = result.alternatives
    assert [own.slots["room"] for own in (result, first, *others)] == ["k", "i", "h"][
        : 2 + len(others)
    ]
    assert (first.rule, first.tags, first.score) == (
        "a",
        ["room=i"],
        pytest.approx(-6.5 * math.log(3), abs=0.05),
    )
    assert result.confidence / first.confidence == pytest.approx(odds_of(3), rel=0.02)
    assert 0.9 < result.confidence + first.confidence <= 1 and result.reason == "ambiguous"
    assert rooms().decode(TURN_ON).confidence == result.confidence


@pytest.mark.parametrize("reject", [True, False])
def test_accept_gives_the_next_allowed_sentence(rooms, reject):
    result = rooms(reject=reject).decode(TURN_ON, accept=lambda r: r.slots["room"] != "k")
    assert (result.status, result.text) == ("ok", "turn on the kitchin light")
    assert [word.word for word in result.words] == result.text.split()
    # What is ruled out keeps a twentieth of its prior.
    assert result.slot_confidences["room"] == pytest.approx(1 / (1 + odds_of(3) / 20), abs=0.03)


def test_ruling_a_rival_out_raises_the_confidence(rooms):
    result = rooms(nbest=3).decode(TURN_ON, accept=lambda r: r.slots["room"] != "i")
    assert (result.status, result.slots) == ("ok", {"room": "k"})
    assert all(own.slots["room"] == "h" for own in result.alternatives)


def test_a_clear_sentence_that_is_not_allowed_is_not_turned_into_one_that_is(rooms):
    for allowed in ("h", "none"):
        result = rooms().decode(TURN_ON, accept=lambda r, room=allowed: r.slots["room"] == room)
        assert (result.status, result.reason, result.confidence) == ("rejected", "disallowed", 0)


def test_without_rejection_the_next_allowed_sentence_may_be_far_behind():
    result = Recognizer(LIGHTS, reject=False).decode(
        TURN_ON, accept=lambda r: r.slots.get("state") == "off"
    )
    assert (result.status, result.slots["state"]) == ("ok", "off") and result.confidence < 0.5


def test_a_stream_asks_again_for_each_utterance(rooms):
    refused, found = set(), []
    with rooms(threshold=0.5).stream(accept=lambda r: r.slots["room"] not in refused) as stream:
        for _ in range(2):
            (result,) = stream.feed(samples(TURN_ON)) + stream.feed(bytes(48000))
            found.append(result.slots["room"])
            refused.add(result.slots["room"])
    assert found == ["k", "i"]


def test_accept_picks_among_entries_with_the_same_words(jsgf, write):
    grammar = jsgf("public <a> = turn on the <list:device> light;")
    devices = write("d.csv", "phrase,value\nkitchen,left\nkitchen,right\n")
    recognizer = Recognizer(grammar, lists={"device": devices})
    assert recognizer.decode(TURN_ON).reason == "ambiguous"
    result = recognizer.decode(TURN_ON, accept=lambda r: r.slots["device"] == "right")
    assert (result.status, result.slots, result.alternatives) == ("ok", {"device": "right"}, [])


def test_accept_must_be_a_function_and_its_errors_reach_the_caller(lights):
    with pytest.raises(FstAsrError, match="accept must be a function of a Result, not set"):
        lights.decode(TURN_ON, accept={"kitchen"})
    with pytest.raises(KeyError):
        lights.decode(TURN_ON, accept=lambda result: result.slots["colour"])
    assert lights.decode(TURN_ON, accept=lambda result: not result.slots.clear()).slots


@pytest.mark.parametrize("flag", ["--reject", "--no-reject"])
def test_swi_disallow_gives_the_next_allowed_sentence(write, flag):
    lexicon = write("g.dict", "kitchen K IH CH AH N\nkitchin K IH CH AH N\n")
    grammar = write(
        "g.gram",
        "#ABNF 1.0;\nlanguage en-US; tag-format <swi-semantics/1.0>; root $r;\npublic $r = turn on the"
        " (/2/ kitchen {SWI_disallow=1} | kitchin {room='i'}) light;",
    )
    (result,) = records("decode", grammar, TURN_ON, "--lexicon", lexicon, flag)
    assert (result["status"], result["slots"]) == ("ok", {"room": "i"})


@needs_program("flite", "flite")
def test_a_card_number_with_a_wrong_check_digit_is_disallowed(say):
    recognizer, start = (
        Recognizer(Grammar("builtin:creditcard")),
        "four two four two, " * 3 + "four two four ",
    )
    assert recognizer.decode(say(start + "two")).slots == {"creditcard": "4242" * 4}
    assert recognizer.decode(say(start + "six")).status == "rejected"
