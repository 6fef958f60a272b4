"""The table of endpoint rules, with no audio."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fst_asr.decoding.endpointing import (
    EndpointState,
    Match,
    Pauses,
    first_rule,
    silence_needed,
    speech_segments,
)
from fst_asr.search.hypothesis import Segment

RULES = Pauses().rules()


@pytest.mark.parametrize(
    ("measured", "rule"),
    [
        (EndpointState(Match.FINAL, 0.29, 2), None),
        (EndpointState(Match.FINAL, 0.1 + 0.2, 2), "final sentence"),
        (EndpointState(Match.FINAL, 2.3 - 2.0, 3), "final sentence"),
        (EndpointState(Match.FINAL, 0.2, 2, speech_resumed=True), "next sentence"),
        (EndpointState(Match.FINAL, 0.9, 2, True, relative_cost=50), None),
        (EndpointState(Match.FINAL, 1.0, 2, relative_cost=50), "sentence or other speech"),
        (EndpointState(Match.COMPLETE, 0.99, 2, speech_resumed=True), None),
        (EndpointState(Match.COMPLETE, 1.0, 2), "sentence or other speech"),
        (EndpointState(Match.OTHER, 0.99, 2), None),
        (EndpointState(Match.OTHER, 1.0, 2), "sentence or other speech"),
        (EndpointState(Match.PREFIX, 1.99, 29.9), None),
        (EndpointState(Match.PREFIX, 2.0, 3), "unfinished sentence"),
        (EndpointState(Match.PREFIX, 0.0, 30), "too long"),
        (EndpointState(Match.SILENCE, 0.0, 4.9), None),
        (EndpointState(Match.SILENCE, 0.0, 5), "idle"),
    ],
)
def test_the_default_rules_are_those_of_the_manual(measured, rule):
    assert getattr(first_rule(RULES, measured), "name", None) == rule


@given(
    st.lists(st.floats(0.1, 10), min_size=3, max_size=3).map(sorted),
    st.sampled_from([Match.FINAL, Match.COMPLETE, Match.OTHER, Match.PREFIX]),
    st.floats(0, 100),
    st.floats(0.001, 20),
)
def test_an_utterance_ends_at_the_silence_that_it_needs_and_not_before(pauses, match, cost, step):
    rules, measured = Pauses.of(pauses).rules(), EndpointState(match, 0, 1, relative_cost=cost)
    needed = silence_needed(rules, measured)
    assert needed in pauses
    assert first_rule(rules, measured._replace(trailing_silence=needed + step))
    assert not first_rule(rules, measured._replace(trailing_silence=needed - step))


def test_no_silence_ends_what_has_no_speech():
    assert silence_needed(RULES, EndpointState(Match.SILENCE, 0, 1)) == math.inf


def test_words_are_joined_across_short_pauses_alone():
    frames = SimpleNamespace(time=lambda frame: frame / 100)
    words = [Segment(2, a, b, 0) for a, b in [(10, 20), (20, 30), (45, 50), (66, 70)]]
    assert speech_segments(words, frames, 0.16) == [(0.1, 0.5), (0.66, 0.7)]
