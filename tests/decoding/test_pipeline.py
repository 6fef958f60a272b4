"""What all clients of the pipeline share: one result, one run of the model, one second pass."""

import dataclasses
import math

import numpy as np
import pytest
import soxr
from support import (
    KOREAN,
    LIGHTS,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    pause,
    samples,
    tight,
)

from fst_asr import Grammar, Recognizer, Spotter
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.acoustic.neural.network_input import Normaliser
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import Audio
from fst_asr.decoding.endpointing import Pauses
from fst_asr.decoding.live_search import LiveSearch
from fst_asr.decoding.pipeline import Pipeline, PipelineOptions
from fst_asr.decoding.searches import Searches


def accepted(stream, x, size=800):
    results = [r for first in range(0, len(x), size) for r in stream.feed(x[first : first + size])]
    return [result.text for result in results if result.status == "ok"]


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("kind", ["network", "Gaussians", "accurate", "dictation", "CTC", "Kaldi"])
def test_a_stream_of_one_utterance_gives_exactly_the_files_result(kind, rate, phone_network):
    source, arguments = {
        "network": (LIGHTS, {"nbest": 3}),
        "Gaussians": (LIGHTS, {"model": GAUSSIAN_MODEL}),
        "accurate": (LIGHTS, {"accurate": True}),
        "dictation": ("builtin:en-us", {}),
        "CTC": (LIGHTS, {"model": phone_network}),
        "Kaldi": (Grammar.from_phrases(["네", "아니요"]), {"model": KOREAN, "reject": False}),
    }[kind]
    recognizer, random = Recognizer(source, **arguments), np.random.default_rng(rate)
    clipped = np.clip(8 * np.r_[samples(TURN_ON), pause(1.3), samples(TIMER)], -1, 1)
    for sound in np.r_[pause(1), samples(TIMER), pause(1.5)], clipped, pause(1), pause(0):
        x, stream = soxr.resample(sound, 16000, rate), recognizer.stream(rate, pauses=math.inf)
        for number, chunk in enumerate(np.split(x, np.sort(random.integers(len(x) + 1, size=30)))):
            found = stream.events(chunk) if number % 8 < 4 else stream.feed(chunk)
            assert all(event.kind != "result" for event in found)
        assert stream.finish() == [dataclasses.replace(recognizer.decode(x, rate), id="1")]


@pytest.mark.parametrize("model", [None, GAUSSIAN_MODEL])
def test_a_stream_that_ends_with_its_only_sentence_gives_the_files_result(model):
    recognizer, x = Recognizer(LIGHTS, model=model), np.r_[pause(1), tight(TIMER)]
    stream = recognizer.stream()
    assert stream.feed(x) + stream.finish() == [
        dataclasses.replace(recognizer.decode(x, 16000), id="1")
    ]


def test_the_network_hears_each_frame_once_however_many_listen(lights, monkeypatch):
    heard, feed = [], Normaliser.feed

    def counting(self, frames, last):
        heard.append(len(frames.levels))
        return feed(self, frames, last)

    monkeypatch.setattr(Normaliser, "feed", counting)
    phrases = ["tomorrow", "like tomorrow", "be like tomorrow"]  # which need a graph each
    x = np.r_[pause(1), tight(WEATHER), pause(0.3), tight(TURN_ON), pause(1.5)]
    for stream in lights.stream(wake_word=phrases), Spotter(phrases).stream():
        heard.clear()
        assert stream.feed(x) + stream.finish()
        assert sum(heard) == pytest.approx(len(x) / 160, abs=3)


def test_going_on_at_each_pause_gives_what_searching_anew_does_in_fewer_frames(lights, monkeypatch):
    searched, advance = [], Searches.advance

    def counting(self, scorer, features):
        searched.append(len(features))
        advance(self, scorer, features)

    def heard():
        searched.clear()
        stream = lights.stream()
        return stream.feed(x) + stream.finish(), sum(searched)

    cuts = [round(16000 * word.start) for word in lights.decode(TIMER).words[2:]]
    halting = [own for part in np.split(samples(TIMER), cuts) for own in (part, pause(0.4))]
    x = np.concatenate([tight(WEATHER), pause(0.4), *halting, pause(1), samples(TURN_ON)])
    monkeypatch.setattr(Searches, "advance", counting)
    results, frames = heard()
    monkeypatch.setattr(LiveSearch, "search", lambda _, engine, __, whole: engine.search(whole))
    expected, frames_anew = heard()
    assert [own.text for own in expected if own.status == "ok"] == [TIMER_TEXT, TURN_ON_TEXT]
    assert results == expected and frames < 0.7 * frames_anew


@pytest.mark.parametrize("goes_on", [False, True])
def test_a_second_pass_that_begins_before_the_endpoint_changes_no_result(goes_on, monkeypatch):
    gaussians, began, fed = load_model(GAUSSIAN_MODEL), [], 0

    def with_gaussians(observation, samples):
        began.append(fed)
        return gaussians.extract_features(Audio(samples, 16000))

    both = f"{TURN_ON_TEXT} {TIMER_TEXT}"
    recognizer = Recognizer(Grammar.from_phrases([TURN_ON_TEXT, both]))
    more = (pause(0.7), tight(TIMER)) if goes_on else ()
    x = np.concatenate([pause(1), tight(TURN_ON), *more, pause(2)])
    monkeypatch.setattr(load_model(), "hear_whole", with_gaussians)
    (expected,) = recognizer.stream().feed(x)
    began.clear()
    stream, ended = recognizer.stream(), []
    for fed in range(320, len(x), 320):
        ended += [own for own in stream.events(x[fed - 320 : fed]) if own.kind == "result"]
    assert [own.result for own in ended] == [expected]
    assert expected.text == (both if goes_on else TURN_ON_TEXT)
    assert len(began) == 1 + goes_on and began[0] / 16000 < ended[0].time - 0.3


def test_another_model_searches_each_finished_utterance_once_from_its_audio(lights, monkeypatch):
    gaussians, seen = load_model(GAUSSIAN_MODEL), []

    def with_gaussians(observation, samples):
        seen.append((observation.start_seconds, samples.copy()))
        return gaussians.extract_features(Audio(samples, 16000))

    cut = round(16000 * lights.decode(TIMER).words[3].start)
    hesitant = np.r_[samples(TIMER)[:cut], pause(0.6), samples(TIMER)[cut:]]
    x = np.r_[pause(8), hesitant, pause(1.5), samples(TURN_ON), pause(1)]
    monkeypatch.setattr(load_model(), "hear_whole", with_gaussians)
    pipeline = Pipeline(task_of(lights), 16000, PipelineOptions(Pauses()))
    results = [event.result for event in pipeline.feed(x, None, False) if event.kind == "result"]
    assert [result.text for result in results] == [TIMER_TEXT, TURN_ON_TEXT] and len(seen) == 2
    for result, (start, audio) in zip(results, seen, strict=True):
        assert np.array_equal(audio, x[round(16000 * start) :][: len(audio)])
        assert result.words == Recognizer(LIGHTS, model=GAUSSIAN_MODEL).decode(audio, 16000).words


def test_a_changed_list_holds_from_the_next_pause_while_people_talk():
    grammar = Grammar.from_text("#JSGF V1.0; grammar g; public <a> = <list:command>;")
    recognizer = Recognizer(grammar, lists={"command": [TURN_ON_TEXT]})
    stream, talk = recognizer.stream(), np.r_[tight(WEATHER), pause(0.3)]
    both = np.r_[talk, tight(TURN_ON), pause(0.3), talk, tight(TIMER), pause(0.3), talk]
    assert accepted(stream, np.r_[both, talk[:16000]]) == [TURN_ON_TEXT]
    recognizer.set_list("command", [TIMER_TEXT])
    assert accepted(stream, np.r_[talk[16000:], both[len(talk) :]]) == [TIMER_TEXT]


def test_a_switch_to_another_model_holds_from_the_next_pause(write):
    stream = Recognizer(write("g", TURN_ON_TEXT)).stream()
    stream.feed(tight(WEATHER)[:16000])
    stream.switch(Recognizer(write("h", TIMER_TEXT), model=GAUSSIAN_MODEL))
    rest = tight(WEATHER)[16000:], pause(0.4), tight(TURN_ON), pause(0.4), tight(TIMER), pause(1)
    assert accepted(stream, np.concatenate(rest)) == [TIMER_TEXT]


@pytest.mark.parametrize("pauses", [None, math.inf])
def test_a_change_before_any_sound_holds_at_once(lights, write, pauses):
    stream = Recognizer(write("g", "stop"), model=GAUSSIAN_MODEL).stream(pauses=pauses)
    stream.switch(lights)
    assert [r.text for r in stream.feed(tight(TIMER)) + stream.finish()] == [TIMER_TEXT]


@pytest.mark.parametrize("model", ["network", "both", "Gaussians", "CTC", "Kaldi"])
def test_provisional_frames_reach_the_present_and_change_no_later_frame(model, phone_network):
    name = {"Gaussians": GAUSSIAN_MODEL, "CTC": phone_network, "Kaldi": KOREAN}.get(model)
    opened = load_model(name).for_adaptation if model == "both" else load_model(name)
    x, asked, unasked = samples(TIMER), opened.front_end(16000), opened.front_end(16000)
    for end in range(4000, len(x), 4000):
        for front_end in asked, unasked:
            front_end.feed(x[end - 4000 : end])
            front_end.update(settle=False)
        assert np.array_equal(asked.observation().features, unasked.observation().features)
        ahead = asked.provisional().observation()
        assert ahead.time(len(ahead.features)) >= end / 16000 - 0.07


def test_a_soft_command_is_found_right_after_loud_talk(lights):
    x = np.r_[pause(1), tight(WEATHER), pause(0.3) / 10, tight(TURN_ON) / 20, pause(2) / 10]
    assert accepted(lights.stream(), x) == [TURN_ON_TEXT]
