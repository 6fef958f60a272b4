"""The replay of a search, against what plain searches with other beams and grammars find."""

import pytest
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import read_audio
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.decoding.replay import replay
from fst_asr.search.decoder import SearchOptions


def jsgf(rules, **options):
    return Grammar.from_text(f"#JSGF V1.0;\ngrammar g;\n{rules}", **options)


def searched_by(recognizer, audio=TURN_ON):
    task = task_of(recognizer)
    return task.interpreter.engine, Pipeline.decode(task, read_audio(audio)).searched


KINDS = {
    "plain": lambda: Recognizer(LIGHTS),
    "bundled": lambda: Recognizer(LIGHTS, bundle=True),
    "a list": lambda: Recognizer(
        jsgf("public <a> = turn (on | off) the <list:x> light;", lists={"x": ["kitchen", "hall"]})
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_replay_is_the_search_and_its_winner_is_followed_to_the_end(kind):
    engine, searched = searched_by(KINDS[kind]())
    found = replay(engine, searched, TURN_ON_TEXT)
    assert found.best.cost == pytest.approx(searched.path.cost, abs=0.01)
    assert found.fate.outcome == "won"
    for own, frame in zip(found.fate.frames, found.frames, strict=True):  # it is among the living
        assert -0.01 < own.lag < frame.widest_lag + 0.01
    assert found.frames[-1].leaders[0].words == tuple(TURN_ON_TEXT.split())
    phones = [frame.leaders[0].phone for frame in found.frames]
    assert {"T", "ER", "K", "CH", "L", "AY"} <= set(phones) and phones[0] == "SIL"


@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_sentence_costs_what_it_does_in_a_search_with_no_beam(kind):
    engine, searched = searched_by(KINDS[kind]())
    wrong = "turn off the kitchen light"
    paths = engine.search_again(searched, SearchOptions(2000, 10**6, 2000)).lattice.best(50)
    (cost,) = [path.cost for path in paths if engine.linked.words_of(path) == wrong.split()]
    fate = replay(engine, searched, wrong).fate
    assert fate.outcome != "won" and fate.margin == pytest.approx(cost - paths[0].cost, abs=3)
    on = searched.path.spoken[1]
    assert on.start_frame <= fate.lost_frame <= searched.path.spoken[3].end_frame


def test_a_search_error_is_told_with_the_beam_that_mends_it():
    """The right sentence is so unlikely that it falls behind at once, and only later catches up."""
    grammar = jsgf(f"public <a> = /1e-12/ {TIMER_TEXT} | /1/ sit a time for twenty;")
    engine, searched = searched_by(Recognizer(grammar), TIMER)
    fate = replay(engine, searched, TIMER_TEXT, beam=60).fate
    assert fate.outcome == "pruned" and fate.margin < 0
    needed = max(frame.lag for frame in fate.frames)

    def words_at(beam):
        path = engine.search_again(searched, SearchOptions(beam, 6000)).path
        return " ".join(engine.linked.words_of(path))

    assert words_at(needed + 5) == TIMER_TEXT != words_at(60)
    assert fate.frames[fate.lost_frame - 1].lag <= 60 < fate.frames[fate.lost_frame].lag


def test_a_homophone_is_named_as_the_rival():
    grammar = jsgf("public <a> = set a timer (/9/ four | /1/ for) twenty five minutes;")
    fate = replay(*searched_by(Recognizer(grammar), TIMER), TIMER_TEXT).fate
    assert (fate.outcome, fate.rival[:4]) == ("merged", ("set", "a", "timer", "four"))
    assert fate.margin > 0


def test_garbage_and_free_text_are_followed(write):
    garbage = Recognizer(jsgf("public <a> = <GARBAGE> kitchen light;"))
    assert replay(*searched_by(garbage), TURN_ON_TEXT).fate.outcome == "won"
    unigrams = "".join(f"-1 {word}\n" for word in ("<s>", "</s>", "the", "kitchen", "light"))
    model = write("a.arpa", f"\\data\\\nngram 1=5\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    engine, searched = searched_by(
        Recognizer(jsgf("public <a> = turn on <lm:x>;"), lms={"x": model})
    )
    assert replay(engine, searched, TURN_ON_TEXT).fate.outcome == "won"
    with pytest.raises(FstAsrError, match="'hall' is not in the vocabulary"):
        replay(engine, searched, "turn on the hall light")


def test_a_sentence_outside_the_grammar_is_refused_with_its_place(lights):
    with pytest.raises(FstAsrError, match='"attic" cannot come after "turn on the"'):
        replay(*searched_by(lights), "turn on the attic light")
