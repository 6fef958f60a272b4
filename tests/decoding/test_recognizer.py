import itertools
import json
import pickle

import numpy as np
import pytest
from support import (
    CORPORA,
    DATA,
    LIGHTS,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    needs_corpora,
    records,
    samples,
)

from fst_asr import Recognizer, Spotter


def test_a_result_has_its_rule_slots_and_words(lights):
    result = lights.decode(TIMER)
    assert (result.id, result.status, result.text) == ("synthetic-timer", "ok", TIMER_TEXT)
    assert (result.rule, result.tags, result.slots) == ("timer", ["seconds"], {"seconds": 1500})
    assert [word.word for word in result.words] == TIMER_TEXT.split()


def test_word_times_follow_the_sound(lights):
    x = samples(TURN_ON)
    loud = np.flatnonzero(np.abs(x) > 0.02) / 16000
    words = lights.decode(np.pad(x, (16000, 0)), 16000).words
    assert words[0].start - 1 == pytest.approx(loud[0], abs=0.15) and words[
        -1
    ].end - 1 == pytest.approx(loud[-1], abs=0.15)


def test_fainter_voices_across_a_room_are_not_taken_for_a_sentences_words():
    echoes = np.random.default_rng(0).normal(size=8000) * np.geomspace(1, 1e-3, 8000)
    talk = np.convolve(samples(WEATHER), echoes / np.linalg.norm(echoes)) / 10
    result = Recognizer(LIGHTS).decode(np.r_[talk, samples(TIMER), talk], 16000)
    assert (result.status, result.text) == ("ok", TIMER_TEXT)


def test_output_has_the_grammars_own_spelling(write):
    result = Recognizer(
        write("g", "Set a timer for 25 minutes.\nSet a timer for 29 minutes.")
    ).decode(TIMER)
    assert result.text == "Set a timer for 25 minutes." and result.words[4].word == "25"


@pytest.mark.parametrize("level", [0, 1e-4, 0.1])
@pytest.mark.parametrize("length", [0, 100, 32000])
def test_silence_and_hiss_are_no_speech(lights, level, length):
    assert (
        lights.decode(level * np.random.default_rng(0).normal(size=length), 16000).status
        == "no_speech"
    )


def test_other_speech_is_rejected_but_shows_its_guess(lights):
    result = lights.decode(WEATHER)
    assert result.status == "rejected" and result.text and result.confidence < 0.05
    assert Recognizer(LIGHTS, reject=False).decode(WEATHER).status == "ok"
    assert Recognizer(LIGHTS, threshold=1).decode(TURN_ON).status == "rejected"


def test_one_wrong_word_is_caught_and_has_the_lowest_confidence(write):
    result = Recognizer(write("g", "set a timer for twenty five potatoes")).decode(TIMER)
    assert (
        result.status == "rejected"
        and min(result.words, key=lambda word: word.confidence).word == "potatoes"
    )


def test_a_narrow_beam_is_widened_and_only_then_incomplete(write):
    assert Recognizer(LIGHTS, beam=0.5, reject=False).decode(TIMER).status == "ok"
    assert (
        Recognizer(write("g", "turn on the kitchen light " * 20)).decode(TURN_ON).status
        == "incomplete"
    )


def test_garbage_absorbs_what_the_grammar_lacks(jsgf):
    rule = "public <a> = {0} (twenty five | forty) {{n}} {0};"
    assert Recognizer(jsgf(rule.format(""))).decode(TIMER).status == "rejected"
    result = Recognizer(jsgf(rule.format("<GARBAGE>"))).decode(TIMER)
    assert (result.status, result.text, result.slots) == ("ok", "twenty five", {"n": "twenty five"})


def test_alternatives_are_distinct_ordered_and_have_slots():
    result = Recognizer(LIGHTS, nbest=3).decode(TIMER)
    assert len({own.slots["seconds"] for own in (result, *result.alternatives)}) == 3
    assert 0 > result.alternatives[0].score >= result.alternatives[1].score
    assert all(
        other.slots == records("parse", LIGHTS, other.text)[0]["slots"]
        for other in result.alternatives
    )


def test_a_file_decodes_the_same_alone_in_a_batch_and_in_any_order():
    files = [TURN_ON, WEATHER, TIMER]
    alone = [records("decode", LIGHTS, file, "--nbest", 2)[0] for file in files]
    assert alone[0]["text"] == TURN_ON_TEXT
    assert records("decode", LIGHTS, *files[::-1], "--nbest", 2) == alone[::-1]
    copies = [own | {"id": f"{own['id']}-{n}"} for n in range(2, 6) for own in alone]
    assert records("decode", LIGHTS, *files * 5, "--nbest", 2, "--jobs", 3) == alone + copies


@needs_corpora
def test_real_orders_are_understood_and_other_real_speech_is_not():
    recognizer, labels = (
        Recognizer(CORPORA / "coffee/order.gram"),
        (CORPORA / "coffee/slots.jsonl").read_text().splitlines(),
    )
    results = [
        (recognizer.decode(CORPORA / f"coffee/audio/{r['id']}.flac"), r["slots"])
        for r in map(json.loads, labels[::3])
    ]
    assert (
        np.mean([result.status == "ok" and result.slots == slots for result, slots in results])
        >= 0.91
    )
    assert all(
        recognizer.decode(file).status != "ok"
        for file in sorted((CORPORA / "an4/train/audio").iterdir())[::20]
    )


@needs_corpora
def test_two_spliced_orders_are_not_accepted_as_one():
    recognizer = Recognizer(CORPORA / "coffee/order.gram")
    pause = np.random.default_rng(0).normal(scale=3e-4, size=8000).astype(np.float32)
    orders = []
    for file in sorted((CORPORA / "coffee/audio").iterdir())[-30:]:
        words = recognizer.decode(file).words
        orders.append(samples(file)[int(words[0].start * 16000) : int(words[-1].end * 16000)])
    assert "ok" not in [
        recognizer.decode(np.r_[first, pause, second, pause], 16000).status
        for first, second in itertools.pairwise(orders)
    ]


@needs_corpora
def test_kitchen_noise_is_no_order():
    recognizer, noise = (
        Recognizer(CORPORA / "coffee/order.gram"),
        samples(CORPORA / "coffee/kitchen-noise.flac"),
    )
    assert "ok" not in [
        recognizer.decode(noise[first : first + 80000], 16000).status
        for first in range(0, 800000, 80000)
    ]


def test_what_cannot_be_pickled_says_what_to_do(lights):
    spotter = Spotter("kitchen")
    lights.decode(TURN_ON), spotter.spot(TURN_ON)
    for unpicklable in (lights, lights.stream(), spotter, spotter.stream(16000)):
        with pytest.raises(TypeError, match=r"threads.*in each process"):
            pickle.dumps(unpicklable)


def test_accurate_says_when_it_can_do_nothing(write, caplog):
    Recognizer(LIGHTS, accurate=True)
    assert "--accurate" not in caplog.text
    Recognizer(write("g", "go\nno"), model=DATA / "version-1" / "ctc.toml", accurate=True)
    assert "ctc.toml: --accurate has no effect" in caplog.text
