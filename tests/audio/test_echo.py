import numpy as np
import pytest
from support import TIMER, TURN_ON, TURN_ON_TEXT, WEATHER, pause, samples

from fst_asr.audio.echo import EchoCanceller


def barge_in():
    prompt = np.r_[samples(WEATHER), samples(TIMER)]
    room = np.r_[
        np.zeros(300),
        1,
        np.random.default_rng(0).normal(size=2000) * np.exp(-np.arange(2000) / 400) / 20,
    ]
    speech = np.pad(samples(TURN_ON), (40000, 0))
    speech = np.pad(speech, (0, len(prompt) - len(speech)))
    return speech + np.convolve(prompt, room)[: len(prompt)], prompt, speech


def test_without_a_reference_the_sound_passes_unchanged():
    x, canceller = samples(TURN_ON), EchoCanceller(16000)
    pieces = [canceller.feed(piece, 0 * piece) for piece in np.array_split(x, 37)]
    assert np.allclose(np.concatenate([*pieces, canceller.flush()]), x, atol=1e-6)


def test_the_filter_survives_double_talk():
    mixed, prompt, speech = barge_in()
    canceller = EchoCanceller(16000)
    clean = np.r_[canceller.feed(mixed, prompt), canceller.flush()]
    assert np.var((clean - speech)[40000:]) < 0.05 * np.var((mixed - speech)[40000:])


def test_a_command_over_a_prompt_is_recognised_only_with_the_reference(lights):
    mixed, prompt, _ = barge_in()
    assert lights.decode(mixed, 16000).status != "ok"
    late = lights.decode(np.pad(mixed, (12000, 0)), 16000, echo_reference=prompt)
    assert (late.status, late.text) == ("ok", TURN_ON_TEXT)
    stream = lights.stream(16000)
    assert [r.text for r in stream.feed(mixed, prompt) + stream.finish() if r.status == "ok"] == [
        TURN_ON_TEXT
    ]


@pytest.mark.parametrize("seed", range(4))
def test_a_new_filter_removes_20_db_of_echo_in_its_first_second(seed):
    prompt = samples(TIMER)[:16000]
    room = np.random.default_rng(seed).normal(size=1500) * np.exp(-np.arange(1500) / 250) / 25
    echo = np.convolve(prompt, np.r_[np.zeros(400), room])[:16000] + pause(1)
    assert np.var(EchoCanceller(16000).feed(echo, prompt)) < 0.01 * np.var(echo)
