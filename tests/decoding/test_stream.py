import io

import numpy as np
import pytest
import soundfile
import soxr
from support import (
    CORPORA,
    LIGHTS,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    WEATHER,
    needs_corpora,
    pause,
    records,
    run,
    samples,
    tight,
)

from fst_asr import FstAsrError, Recognizer
from fst_asr.audio import energy_gate
from fst_asr.audio.reading import read_audio, resample


def spliced():
    return np.r_[pause(3), samples(TURN_ON), pause(1), samples(WEATHER), pause(3), samples(TIMER)]


def listen(recognizer, x, size, rate=16000):
    with recognizer.stream(sample_rate=rate) as stream:
        return [
            r for i in range(0, len(x), size) for r in stream.feed(x[i : i + size])
        ] + stream.finish()


@pytest.mark.parametrize("rate", [16000, 44100])
def test_results_do_not_depend_on_chunk_size_and_times_are_the_streams(lights, rate):
    x = soxr.resample(spliced(), 16000, rate)
    results = listen(lights, x, len(x), rate)
    assert [r.text if r.status == "ok" else r.status for r in results] == [
        TURN_ON_TEXT,
        "rejected",
        TIMER_TEXT,
    ]
    assert listen(lights, x, 97, rate) == listen(lights, x, 4096, rate) == results
    offset = (len(spliced()) - len(samples(TIMER))) / 16000
    assert results[2].words[4].start == pytest.approx(
        offset + lights.decode(TIMER).words[4].start, abs=0.03
    )


def test_bytes_may_be_cut_inside_a_sample(lights):
    pcm = (spliced() * 32768).astype("<i2")
    assert listen(lights, pcm.tobytes(), 333) == listen(lights, pcm, 4096) != []


def test_a_ctc_model_streams_spots_and_can_be_switched_to(lights, phone_network):
    recognizer = Recognizer(LIGHTS, model=phone_network)
    x = np.r_[pause(2), samples(TURN_ON), pause(1.5), samples(TIMER), pause(1.5)]
    stream = recognizer.stream()
    results = stream.feed(x)
    assert [r.text for r in results] == [TURN_ON_TEXT, TIMER_TEXT] and not stream.finish()
    assert listen(recognizer, x, 999) == results
    alone = recognizer.decode(TURN_ON).words[3].start
    assert results[0].words[3].start == pytest.approx(2 + alone, abs=0.05)
    (hit,) = records("spot", TIMER, TURN_ON, "--phrase", "kitchen light", "--model", phone_network)
    assert hit["start"] == pytest.approx(alone, abs=0.05)
    stream = lights.stream()
    stream.feed(x[:30000])
    stream.switch(recognizer)
    assert stream.feed(x[30000:])[0].words[3].start == pytest.approx(2 + alone, abs=0.05)


def test_partial_results_grow(lights):
    stream, seen = lights.stream(), []
    for chunk in np.array_split(samples(TIMER), 20):
        stream.feed(chunk)
        seen.append(stream.partial)
    assert seen[0].text == "" and any(
        p.text.startswith("set a timer") and "minutes" not in p.text for p in seen
    )
    assert "ok" not in {partial.status for partial in seen}


def test_the_endpoint_knows_whether_the_grammar_is_complete(write):
    def wait(phrases):
        stream = Recognizer(write("g", phrases)).stream()
        assert not stream.feed(samples(TURN_ON)[:-3200])
        return next(tenths for tenths in range(40) if stream.feed(pause(0.1)))

    longer = f"{TURN_ON_TEXT} and the fan"
    assert wait(TURN_ON_TEXT) + 4 < wait(f"{TURN_ON_TEXT}\n{longer}") < wait(longer) - 4


def test_grammars_switch_between_utterances_and_share_the_model(lights, write):
    other, stream = (
        Recognizer(write("g", "what will the weather be like tomorrow")),
        lights.stream(),
    )
    x = samples(TURN_ON)
    results = stream.feed(x[:20000])
    stream.switch(other)
    results += stream.feed(np.r_[x[20000:], pause(1), samples(WEATHER)]) + stream.finish()
    assert [(r.status, r.rule) for r in results] == [("ok", "switch"), ("ok", "phrase")]
    assert other._task.interpreter.engine.model is lights._task.interpreter.engine.model
    with pytest.raises(FstAsrError, match="finished"):
        stream.feed(x)


def test_silence_gives_nothing_and_is_not_kept(lights):
    stream = lights.stream()
    assert (
        stream.feed(pause(60)) == []
        and stream._pipeline._input.audio.start > 54
        and stream.finish() == []
    )


def test_listen_and_segment(write):
    wav = io.BytesIO()
    soundfile.write(wav, spliced(), 16000, format="WAV")
    segmented = records("decode", LIGHTS, write("long.wav", wav.getvalue()), "--segment")
    assert [(r["id"], r["status"]) for r in segmented] == [
        ("long-0001", "ok"),
        ("long-0002", "rejected"),
        ("long-0003", "ok"),
    ]
    for data in (wav.getvalue(), wav.getvalue()[44:]):
        heard = records("listen", LIGHTS, input=data)
        assert [r["status"] for r in heard] == [r["status"] for r in segmented]
        assert [r["words"] for r in heard[::2]] == [r["words"] for r in segmented[::2]]


def test_listen_reads_the_microphone(monkeypatch):
    import sounddevice

    class Microphone(io.BytesIO):
        samplerate = 16000

        def read(self, count):
            if not (data := super().read(4 * count)):
                raise KeyboardInterrupt
            return np.frombuffer(data, np.float32)[:, None], False

    sound = np.r_[samples(TURN_ON), pause(1)].tobytes()
    monkeypatch.setattr(sounddevice, "InputStream", lambda *_, **__: Microphone(sound))
    done = run("listen", LIGHTS, "--device", "0")
    assert (done.exit_code, done.stdout) == (130, f"1 {TURN_ON_TEXT}\n")


def accepted(results):
    return [result.text for result in results if result.status == "ok"]


@pytest.mark.parametrize("gap", [0.35, 0.7, 1.5])
def test_a_command_is_found_after_talk_and_right_after_another(lights, gap):
    parts = [tight(WEATHER), tight(TURN_ON), tight(TIMER), tight(TURN_ON), tight(WEATHER)]
    results = listen(lights, np.concatenate([x for part in parts for x in (pause(gap), part)]), 800)
    assert accepted(results) == [TURN_ON_TEXT, TIMER_TEXT, TURN_ON_TEXT]
    assert [r.reason for r in results if r.status != "ok"] == ["other_speech"] * 2


@pytest.mark.parametrize("size", [800, 8000, 100_000])
def test_audio_after_an_endpoint_goes_to_the_grammar_that_is_switched_to(lights, write, size):
    stream = Recognizer(write("g", "what will the weather be like tomorrow")).stream()
    x, results = np.r_[tight(WEATHER), pause(0.3), tight(TURN_ON), pause(1)], []
    for first in range(0, len(x), size):
        if found := stream.feed(x[first : first + size]):
            stream.switch(lights)
        results += found
    assert accepted(results + stream.finish())[1:] == [TURN_ON_TEXT]


def test_the_pauses_that_end_an_utterance_can_be_set(lights, write):
    x, cut = samples(TIMER), round(16000 * lights.decode(TIMER).words[3].start)
    x = np.r_[x[:cut], pause(1.4), x[cut:], pause(3)]
    grammar = write("g", f"set a timer\n{TIMER_TEXT}")
    assert accepted(Recognizer(grammar).stream().feed(x)) == ["set a timer"]
    assert accepted(Recognizer(grammar).stream(pauses=(0.3, 2, 2)).feed(x)) == [TIMER_TEXT]
    pcm = (x * 32768).astype("<i2").tobytes()
    assert [r["text"] for r in records("listen", grammar, "--pauses", 2, input=pcm)] == [TIMER_TEXT]


@pytest.mark.parametrize("pauses", [0, (1, 2), (2, 1, 3), "long", float("nan"), 11])
def test_pauses_that_cannot_work_are_refused(lights, pauses):
    with pytest.raises(FstAsrError, match="pauses must be"):
        lights.stream(pauses=pauses)


def test_only_the_command_after_a_wake_word_counts(lights, write):
    parts = tight(TIMER), pause(1), tight(WEATHER), pause(0.2), tight(TURN_ON), pause(1)
    late = tight(WEATHER), pause(8), tight(TIMER), pause(1)
    x = np.concatenate([*parts, tight(TIMER), pause(1), *late])
    with lights.stream(wake_word="tomorrow") as stream:
        (result,) = stream.feed(x) + stream.finish()
    assert (result.status, result.text) == ("ok", TURN_ON_TEXT)
    assert result.words[0].start == pytest.approx(sum(map(len, parts[:4])) / 16000, abs=0.15)
    pcm = (x * 32768).astype("<i2").tobytes()
    (listened,) = records("listen", LIGHTS, "--wake-word", "tomorrow", input=pcm)
    assert listened["text"] == TURN_ON_TEXT


def test_endless_speech_is_cut_between_words_and_none_is_repeated(write):
    words = TIMER_TEXT.split()
    arpa = write("m.arpa", "")
    assert (
        run("lm", "train", write("t", f"{TIMER_TEXT} {TIMER_TEXT}\n" * 3), "-o", arpa).exit_code
        == 0
    )
    results = listen(Recognizer(arpa), np.tile(tight(TIMER), 20), 4000)
    assert len(results) == 2 and " ".join(r.text for r in results).split() == words * 20
    assert results[0].words[-1].end <= results[1].words[0].start + 0.011
    soundfile.write(long := write("long.wav", ""), np.tile(tight(TIMER), 20), 16000)
    assert (
        " ".join(r["text"] for r in records("decode", arpa, long, "--segment")).split()
        == words * 20
    )


def test_segmented_dictation_gives_the_sentences_of_whole_files(write):
    arpa = write("m.arpa", "")
    run("lm", "train", write("t", f"{TIMER_TEXT}\n{TURN_ON_TEXT}\n"), "-o", arpa)
    sound = np.r_[pause(7), samples(TIMER), pause(1.5), samples(TURN_ON), pause(0.2)]
    soundfile.write(long := write("long.wav", ""), sound, 16000)
    first, second = records("decode", arpa, long, "--segment")
    assert (first["text"], second["text"]) == (TIMER_TEXT, TURN_ON_TEXT)
    alone = Recognizer(arpa).decode(TIMER).words[1].start
    assert first["words"][1]["start"] == pytest.approx(7 + alone, abs=0.03)


@needs_corpora
def test_everyday_sounds_give_next_to_no_results(lights):
    sounds = [read_audio(file) for file in sorted((CORPORA / "sounds/audio").iterdir())]
    results = listen(lights, np.concatenate([resample(sound, 16000) for sound in sounds]), 16000)
    assert len(results) <= 3 and not accepted(results)


def test_without_rejection_what_trails_a_sentence_is_no_result(write):
    recognizer = Recognizer(write("g", f"{TURN_ON_TEXT}\nbye"), reject=False)
    for tail in range(3000, 12000, 1000):
        x = np.pad(samples(TURN_ON), (0, tail))
        stream = recognizer.stream()
        found = (
            stream.feed(x + np.random.default_rng(0).normal(scale=1e-3, size=len(x)))
            + stream.finish()
        )
        assert [result.text for result in found] == [TURN_ON_TEXT]


@pytest.mark.parametrize("size", [160, 800, 3000])
def test_a_quiet_room_is_searched_in_few_pieces_and_no_result_comes_later(
    lights, size, monkeypatch
):
    sound = np.r_[pause(11.3), samples(TURN_ON), pause(9), samples(TIMER), pause(5)]

    def follow():
        stream, results, ends, buffer = lights.stream(), [], set(), np.empty(size, np.float32)
        for first in range(0, len(sound) - size, size):
            buffer[:] = sound[first : first + size]  # as a sound card reuses its memory
            results += [(first, result) for result in stream.feed(buffer)]
            ends.add(stream._pipeline._input.audio.end)
        with pytest.raises(FstAsrError, match="NaN"):
            stream.feed(buffer * np.float32("nan"))
        assert stream.finish() == []
        return results, sum(2 < end < 11 for end in ends), stream._pipeline._input.audio.end

    results, pieces, end = follow()
    monkeypatch.setattr(energy_gate, "_STEADY_SECONDS", 1e9)
    expected, all_pieces, all_end = follow()
    assert len(results) == 2 and (results, end) == (expected, all_end)
    assert pieces < all_pieces / 3
