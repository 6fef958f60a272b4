"""A stream's events, and how soon they come in seconds of audio."""

import itertools
import math
import re

import numpy as np
import pytest
from support import (
    LIGHTS,
    TIMER,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    pause,
    samples,
    tight,
)

from fst_asr import FstAsrError, Grammar, Recognizer, Spotter


def timed(feed, *tracks, size=320):
    """Return what each chunk gives, with the seconds that had been fed."""
    return [
        (min(first + size, len(tracks[0])) / 16000, found)
        for first in range(0, len(tracks[0]), size)
        for found in feed(*(track[first : first + size] for track in tracks))
    ]


def events_of(stream, *tracks, size=320):
    return [e for _, e in timed(stream.events, *tracks, size=size)] + stream.finish_events()


def kinds(events):
    return [event.kind for event in events if event.kind != "partial"]


def test_each_utterance_starts_grows_and_ends_whatever_the_chunks(lights):
    x = np.r_[pause(2), samples(TURN_ON), pause(1), tight(WEATHER), pause(0.4), samples(TIMER)]
    events = events_of(lights.stream(), x)
    order = " ".join(event.kind for event in events) + " "
    assert re.fullmatch("(speech_start (partial )*result ){3}", order)
    assert [event.time for event in events] == sorted(event.time for event in events)
    partials = [event.result for event in events if event.kind == "partial"]
    assert any(p.text.startswith("turn on") and "light" not in p.text for p in partials)
    assert all(a.text != b.text for a, b in itertools.pairwise(partials) if a.id == b.id)
    plain = lights.stream()
    assert [e.result for e in events if e.kind == "result"] == plain.feed(x) + plain.finish()
    assert events_of(lights.stream(), x, size=77) == events_of(lights.stream(), x, size=len(x))
    assert events_of(lights.stream(), x, size=len(x)) == events


@pytest.mark.parametrize("lead", [0.5, 0.55, 0.6, 3.05, 7.1])
@pytest.mark.parametrize(("pauses", "wait", "most"), [(None, 0.3, 0.4), (0.15, 0.15, 0.25)])
def test_speech_and_its_result_are_reported_promptly(lead, pauses, wait, most):
    recognizer = Recognizer(Grammar.from_phrases([TURN_ON_TEXT, "stop"]))
    x = np.r_[pause(lead), samples(TURN_ON), pause(1)]
    words = recognizer.decode(x, 16000).words
    found = timed(recognizer.stream(pauses=pauses).events, x)
    (started, start), (ended, end) = (pair for pair in found if pair[1].kind != "partial")
    assert (start.kind, end.result.text) == ("speech_start", TURN_ON_TEXT)
    assert 0 < round(started - words[0].start, 9) <= 0.3  # in floats, 1.12 - 0.82 is over 0.3
    assert started - 0.02 <= start.time <= started
    assert wait <= ended - end.result.words[-1].end and ended - words[-1].end <= most


def test_no_input_comes_once_on_time_and_again_after_a_result_or_a_switch(lights):
    stream = lights.stream(no_input=2.5)
    ((fed, event),) = timed(stream.events, pause(9))
    assert (event.kind, event.time, fed) == ("no_input", 2.5, 2.5)
    stream.switch(lights)
    assert [event.time for event in stream.events(pause(3))] == [11.5]
    *_, result, timeout = events_of(stream, np.r_[samples(TURN_ON), pause(6)])
    assert timeout.kind == "no_input" and timeout.time == pytest.approx(result.time + 2.5, abs=0.02)


def test_speech_that_has_begun_stops_the_timer(lights):
    events = events_of(lights.stream(no_input=1.5), np.r_[pause(0.7), samples(TIMER)])
    assert kinds(events) == ["speech_start", "result"]


def test_after_a_wake_word_the_timer_counts_from_its_end(lights):
    x = np.r_[pause(3), tight(WEATHER), pause(8)]
    (event,) = events_of(lights.stream(wake_word="tomorrow", no_input=2), x)
    assert event.kind == "no_input"
    assert event.time == pytest.approx(3 + len(tight(WEATHER)) / 16000 + 2, abs=0.2)


@pytest.mark.parametrize("seconds", [0, -1, math.nan, "5"])
def test_a_timer_that_cannot_work_is_refused(lights, seconds):
    with pytest.raises(FstAsrError, match="no_input must be"):
        lights.stream(no_input=seconds)


@pytest.mark.parametrize("pauses", [None, math.inf])
def test_the_echo_of_a_prompt_starts_nothing_and_speech_over_it_does(lights, pauses):
    prompt = np.r_[samples(TIMER), samples(WEATHER), samples(TIMER)]
    room = np.random.default_rng(1).normal(size=1500) * np.exp(-np.arange(1500) / 250) / 25
    echo = np.convolve(prompt, np.r_[np.zeros(400), room])[: len(prompt)] + pause(
        len(prompt) / 16000
    )
    assert "speech_start" in kinds(events_of(lights.stream(), echo))
    heard = timed(lights.stream(pauses=pauses, no_input=4).events, echo, prompt)
    assert [event.kind for _, event in heard] == ["no_input"]
    echo[48000:][: len(samples(TURN_ON))] += samples(TURN_ON)
    start, *_, end = events_of(lights.stream(pauses=pauses), echo, prompt)
    assert 0 < start.time - 3 - lights.decode(TURN_ON).words[0].start < 0.4
    assert (start.kind, end.result.text) == ("speech_start", TURN_ON_TEXT)


def test_a_stream_of_nothing_but_echo_ends_without_a_result(lights):
    prompt = samples(TIMER)
    assert events_of(lights.stream(), 0.5 * np.roll(prompt, 500), prompt) == []


@pytest.mark.parametrize("lead", [1.0, 1.1, 1.2, 7.3])
@pytest.mark.parametrize("then", ["a pause", "a command"])
def test_a_wake_word_is_reported_once_and_as_soon_as_it_is_sure(lead, then):
    spotter, after = Spotter("tomorrow"), pause(1) if then == "a pause" else tight(TIMER)
    x = np.r_[pause(lead), tight(WEATHER), after]
    ((fed, hit),) = timed(spotter.stream().feed, x)
    (whole,) = spotter.spot(x, 16000)
    assert hit.end == pytest.approx(whole.end, abs=0.08) and 0 < fed - whole.end <= 0.25


def test_nothing_after_the_command_counts_at_the_end_of_the_audio():
    stream = Recognizer(LIGHTS).stream(wake_word="tomorrow")
    x = np.r_[tight(WEATHER), pause(0.2), tight(TURN_ON), pause(0.3), tight(TIMER)]
    assert [result.text for result in stream.feed(x) + stream.finish()] == [TURN_ON_TEXT]
