"""The audio after a wake word reaches the transcription that follows it, and no other.

The speech is synthetic, and spliced: "... tomorrow" is the wake word, and a command comes at once.
"""

import asyncio

import numpy as np
import pytest
from serving import pcm, serving
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, tight
from wyoming_client import Connection, transcript

from fst_asr import Recognizer
from fst_asr.server.client_audio import PcmFormat
from fst_asr.server.handover import KEPT_BYTES, PROMPT_SECONDS, Handovers, WakeAudio

FORMAT, SECOND = PcmFormat(16000, 2, 1), 32000
WAKE_END = 2 * (8000 + len(tight(WEATHER)))
LATE = WAKE_END + SECOND * 6 // 10  # by when the detection has come, and the command is under way


def said(command):
    return pcm(0.5, tight(WEATHER), tight(command), 0.7, rate=16000)


@pytest.fixture(scope="module")
def server():
    with serving(LIGHTS, "--wake-word", "tomorrow", schemes=["tcp"]) as server:
        yield server


def wake(server, data):
    with Connection(server) as connection:
        connection.wake(data)


@pytest.mark.parametrize("buffered", [0, 0.1, 1.5, 60])
def test_the_command_is_whole_whatever_the_client_repeats(server, buffered):
    data = said(TURN_ON)
    wake(server, data[:LATE])
    assert transcript(server, data[max(LATE - round(buffered * SECOND), 0) :]) == TURN_ON_TEXT
    assert transcript(server, data[LATE:]) == ""  # the audio is handed over once


def test_audio_that_is_sent_after_the_detection_and_the_next_connection_is_not_lost(server):
    data, last = said(TIMER), LATE + SECOND // 2
    with Connection(server) as first, Connection(server) as second:
        first.wake(data[:LATE])
        second.begin(data[last:])
        first.play(data[LATE:last])
        first.close()
        assert second.end()["text"] == TIMER_TEXT


def test_a_client_may_keep_its_connection(server):
    with Connection(server) as connection:
        connection.wake(said(TURN_ON)[:LATE])
        connection.begin(said(TURN_ON)[LATE:])
        assert connection.end()["text"] == TURN_ON_TEXT


def test_a_client_that_is_faster_than_speech_may_have_nothing_left_to_send(server):
    wake(server, said(TURN_ON))
    assert transcript(server, b"") == TURN_ON_TEXT


@pytest.mark.parametrize("is_compiled", [False, True])
def test_the_wake_word_is_no_part_of_the_command(tmp_path, write, is_compiled):
    """The grammar has the wake word too, before another command. Only a source can get a filler."""
    source = write("g.txt", f"{TURN_ON_TEXT}\ntomorrow {TIMER_TEXT}\n{TIMER_TEXT}\n")
    if is_compiled:
        Recognizer(source).save(source := tmp_path / "g.graph")
    with serving(source, "--wake-word", "tomorrow", schemes=["tcp"]) as server:
        for command, text in ((TURN_ON, TURN_ON_TEXT), (TIMER, TIMER_TEXT)):
            wake(server, said(command)[:LATE])
            assert transcript(server, said(command)[LATE:]) == text


def test_a_filler_may_stand_before_a_sentence_and_is_left_out():
    both = np.concatenate([tight(WEATHER), tight(TURN_ON)])
    assert Recognizer(LIGHTS).decode(both, 16000).status == "rejected"
    result = Recognizer(LIGHTS, fillers=["what will the weather be like tomorrow"]).decode(
        both, 16000
    )
    assert (result.status, result.text) == ("ok", TURN_ON_TEXT)


def test_of_two_satellites_each_gets_its_own_beginning(server):
    for command in (TURN_ON, TIMER):
        wake(server, said(command)[:LATE])
    assert transcript(server, said(TIMER)[LATE:]) == TIMER_TEXT
    assert transcript(server, said(TURN_ON)[LATE:]) == TURN_ON_TEXT


def test_a_wake_words_connection_that_stays_open_holds_no_one_up_for_long(server):
    with Connection(server) as connection:
        connection.wake(said(TURN_ON)[:LATE])
        assert transcript(server, pcm(TIMER, rate=16000)) == TIMER_TEXT


def wave(hz, seed=0):
    """Two seconds of a tone on a hiss."""
    tone = 9000 * np.sin(2 * np.pi * hz * np.arange(32000) / 16000 + seed)
    return (tone + np.random.default_rng(seed).normal(scale=20, size=32000)).astype("<i2").tobytes()


def offered(handovers, data, host="a", is_complete=True):
    """Offer audio whose wake word ends at 0.53 s, which with the margin is half a second."""
    audio = WakeAudio(FORMAT)
    for at in range(0, len(data), 4099):
        audio.add(data[at : at + 4099])
    handovers.offer(host, audio, 0.4, 0.53)
    audio.end(is_complete)
    return audio


def heard(claim, data, format=FORMAT, size=333):
    async def admit():
        pieces = [
            await claim.admit(data[at : at + size], format) for at in range(0, len(data), size)
        ]
        return b"".join(pieces) + await claim.finish(format)

    return asyncio.run(admit())


@pytest.mark.parametrize("repeated", [0, 320, SECOND // 2, SECOND])
@pytest.mark.parametrize("size", [333, 10**6])
def test_the_joined_audio_is_the_original_byte_for_byte(repeated, size):
    data, handovers = wave(210), Handovers(9)
    offered(handovers, data[:SECOND])
    assert heard(handovers.claim("a"), data[SECOND - repeated :], size=size) == data[SECOND // 2 :]


def test_the_wake_word_is_handed_over_with_a_little_before_it():
    data, handovers = wave(210), Handovers(9)
    offered(handovers, data[:SECOND])
    heard(claim := handovers.claim("a"), data[SECOND:])
    assert claim.wake_word == data[SECOND // 10 : SECOND // 2]


def test_a_repeat_is_found_between_digital_silences():
    data, handovers = bytes(4000) + wave(210)[:12000] + bytes(20000) + wave(330), Handovers(9)
    offered(handovers, data[:SECOND])
    assert heard(handovers.claim("a"), data[1000:]) == data[SECOND // 2 :]


def test_audio_that_is_not_the_rest_of_the_offer_is_left_alone():
    data, handovers = wave(210), Handovers(9)
    offered(handovers, data[:SECOND])
    for host, later, format in (
        ("a", wave(210, seed=2), FORMAT),
        ("a", data[SECOND + 320 :], FORMAT),
        ("b", data[SECOND:], FORMAT),
        ("a", data[SECOND:], PcmFormat(8000, 2, 1)),
    ):
        assert heard(claim := handovers.claim(host), later, format) == later and not claim.is_met
    assert heard(handovers.claim("a"), data[SECOND:]) == data[SECOND // 2 :]


@pytest.mark.parametrize("trouble", ["two fit", "unread audio", "several workers", "too long"])
def test_an_offer_that_fits_but_cannot_be_trusted_leaves_a_doubt(trouble):
    data, handovers = wave(210), Handovers(9, is_only_worker=trouble != "several workers")
    earlier = bytes(KEPT_BYTES * (trouble == "too long")) + data[:SECOND]
    for _ in range(1 + (trouble == "two fit")):
        audio = offered(handovers, earlier, is_complete=trouble != "unread audio")
    assert heard(claim := handovers.claim("a"), data[SECOND:]) == data[SECOND:]
    assert claim.is_in_doubt and len(audio.data) <= KEPT_BYTES


def test_an_offer_expires_and_does_not_reach_an_earlier_transcription():
    data, now = wave(210), [0.0]
    handovers = Handovers(9, clock=lambda: now[0])
    earlier = handovers.claim("a")
    offered(handovers, data[:SECOND])
    assert heard(earlier, data[SECOND:]) == data[SECOND:]
    now[0] += PROMPT_SECONDS + 0.1
    assert heard(handovers.claim("a"), data[SECOND:]) == data[SECOND:]
