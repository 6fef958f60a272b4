"""Audio that begins within a sentence gives no transcript, and audio that is only trimmed does."""

import numpy as np
import pytest
from serving import pcm, serving
from support import TURN_ON, TURN_ON_TEXT, pause, samples, tight
from wyoming_client import transcript

from fst_asr import Grammar, Recognizer, Word
from fst_asr.audio.reading import Audio
from fst_asr.server.beginnings import begins_within_speech

SENTENCES = TURN_ON_TEXT, "on the kitchen light"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    (grammar := tmp_path_factory.mktemp("beginnings") / "g.txt").write_text("\n".join(SENTENCES))
    with serving(grammar, schemes=["tcp"]) as server:
        yield server


def test_what_is_left_of_a_sentence_is_not_taken_for_another(server):
    recognizer = Recognizer(Grammar.from_phrases(SENTENCES))
    second_word = recognizer.decode(TURN_ON).words[1]
    rest = samples(TURN_ON)[round(16000 * second_word.start) :]
    unchecked = recognizer.decode(rest, 16000)
    assert (unchecked.status, unchecked.text) == ("ok", SENTENCES[1])
    assert transcript(server, pcm(rest, 0.7, rate=16000)) == ""


@pytest.mark.parametrize("after", [0, 0.7])
def test_a_tightly_trimmed_sentence_is_whole(server, after):
    assert transcript(server, pcm(tight(TURN_ON), after, rate=16000)) == TURN_ON_TEXT


def test_the_end_of_a_wake_word_before_a_pause_does_no_harm():
    tone = 0.3 * np.sin(np.arange(16000) / 5)
    audio = Audio(np.r_[tone[:800], pause(0.45), tone], 16000)
    assert not begins_within_speech(audio, [Word("on", 0.5, 1.5, 1)])
    assert begins_within_speech(audio, [Word("on", 0.1, 1.5, 1)])


@pytest.mark.parametrize("padding", ["before", "after"])
def test_digital_silence_does_not_make_noise_seem_loud(padding):
    noisy = np.random.default_rng(0).normal(scale=0.05, size=16000)
    noisy[1600:12000] += 0.3 * np.sin(np.arange(10400) / 5)
    padded = np.pad(noisy, (800, 0) if padding == "before" else (0, 16000))
    assert not begins_within_speech(Audio(padded, 16000), [Word("on", 0.1, 1.2, 1)])
