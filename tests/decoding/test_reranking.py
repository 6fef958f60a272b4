"""N-best rescoring by a scorer of sentences, here one whose costs are known."""

import numpy as np
import pytest
from support import LIGHTS, TURN_ON, TURN_ON_TEXT, pause, samples

from fst_asr import Recognizer
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.decoding.reranking import RIVAL_WEIGHTS, SENTENCE_WEIGHT


@pytest.fixture
def scored_by(monkeypatch):
    """Makes a recognizer whose model has a scorer of sentences."""

    def recognizer(scorer, source=DEFAULT_MODEL, **options):
        monkeypatch.setattr(load_model().for_dictation, "sentence_scorer", lambda: scorer)
        monkeypatch.setattr(load_model(), "sentence_scorer", lambda: scorer)
        return Recognizer(source, **options)

    return recognizer


def test_the_sum_of_both_costs_orders_the_result_and_its_alternatives(scored_by):
    plain = Recognizer(DEFAULT_MODEL, nbest=4).decode(TURN_ON)
    second, third, _ = plain.alternatives
    lead = 5 - third.score

    def scorer(_, sentences):
        return np.array([-lead / SENTENCE_WEIGHT * (" ".join(s) == third.text) for s in sentences])

    found = scored_by(scorer, nbest=3).decode(TURN_ON)
    assert found.text == third.text == " ".join(word.word for word in found.words)
    assert [own.text for own in found.alternatives] == [plain.text, second.text]
    assert [own.score for own in found.alternatives] == pytest.approx(
        [-5, second.score - 5], abs=0.02
    )


def test_the_scorer_hears_each_utterance_of_a_stream_once_without_its_long_pauses(scored_by):
    heard, speech = [], samples(TURN_ON)
    stream = scored_by(lambda sound, _: heard.append(sound)).stream()
    results = stream.feed(np.r_[pause(4), speech, pause(5), speech, pause(3)]) + stream.finish()
    assert [result.text for result in results] == [TURN_ON_TEXT] * 2
    assert [np.square(sound).sum() for sound in heard] == pytest.approx(
        [np.square(speech).sum()] * 2, rel=0.01
    )
    assert max(map(len, heard)) < len(speech) + 16000


def test_a_grammars_sentence_without_a_rival_is_not_scored(scored_by):
    assert scored_by(pytest.fail, LIGHTS, nbest=5).decode(TURN_ON).text == TURN_ON_TEXT


def test_the_scorer_picks_among_a_grammars_rivals_if_results_may_be_rejected(scored_by, jsgf):
    grammar = jsgf("public <a> = turn on the kitchen (/3/ light {x=1} | /1/ lite {x=2});")

    def scorer(_, sentences):
        return np.array([4.0 * (sentence[-1] != "lite") for sentence in sentences])

    found = scored_by(scorer, grammar, nbest=2).decode(TURN_ON)
    own, others = RIVAL_WEIGHTS
    assert (found.slots, found.alternatives[0].slots) == ({"x": "2"}, {"x": "1"})
    assert found.alternatives[0].score == pytest.approx(
        own * 6.5 * np.log(3) - others * 4, abs=0.05
    )
    assert scored_by(pytest.fail, grammar, nbest=2, reject=False).decode(TURN_ON).slots == {
        "x": "1"
    }
