"""Recordings from phones, browsers and switchboards, and the data directories that list them."""

import io
import sys

import av
import kaldiio
import numpy as np
import pytest
import soundfile
import soxr
from support import (
    LIGHTS,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    TURN_ON_TEXT,
    error_line,
    records,
    run,
    samples,
)

from fst_asr.audio.reading import read_audio
from fst_asr.decoding.inputs import read_input
from fst_asr.io.datadir import find_utterances


def encoded(path, codec, rate):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate, layout="mono")
        sound = soxr.resample(samples(TURN_ON), 16000, rate)
        frame = av.AudioFrame.from_ndarray(sound[None], "flt", "mono")
        frame.sample_rate = rate
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.m4a", "aac", 44100),
        ("a.webm", "libopus", 48000),
        ("a.mkv", "pcm_s16le", 16000),
        ("a.aac", "aac", 16000),
    ],
)
def test_containers(tmp_path, lights, name, codec, rate):
    path = encoded(tmp_path / name, codec, rate)
    assert records("decode", LIGHTS, tmp_path, "--rate", 8000)[0]["text"] == TURN_ON_TEXT
    if name != "a.aac":  # which has no signature
        assert lights.decode(path.read_bytes(), 8000).text == TURN_ON_TEXT
        assert "compressed" in run("listen", LIGHTS, input=path.read_bytes()).stderr


def test_a_container_without_av_or_cut_short(tmp_path, write, monkeypatch):
    path = encoded(tmp_path / "a.m4a", "aac", 16000)
    assert "damaged" in error_line("decode", LIGHTS, write("b.m4a", path.read_bytes()[:3000]))
    monkeypatch.setitem(sys.modules, "av", None)
    assert "M4A or 3GP file, which needs av" in error_line("decode", LIGHTS, path, "--rate", 16000)


@pytest.mark.parametrize("codec", ["GSM610", "G721_32"])
def test_telephone_codecs_also_from_the_middle(tmp_path, codec):
    soundfile.write(
        path := tmp_path / "a.wav", soxr.resample(samples(TURN_ON), 16000, 8000), 8000, codec
    )
    assert records("decode", LIGHTS, path)[0]["text"] == TURN_ON_TEXT
    assert np.array_equal(
        read_audio(path, None, 0.5, 1.0).samples, read_audio(path).samples[4000:8000]
    )


def test_flac_with_no_length(write):
    data = bytearray(TURN_ON.read_bytes())
    data[21:42] = bytes([data[21] & 0xF0]) + bytes(20)
    assert np.array_equal(read_audio(write("a.flac", bytes(data))).samples, samples(TURN_ON))


@pytest.mark.parametrize("codec", ["ULAW", "ALAW", "PCM_24"])
def test_listening_to_a_switchboard(codec):
    soundfile.write(
        file := io.BytesIO(),
        soxr.resample(samples(TURN_ON), 16000, 8000),
        8000,
        codec,
        format="WAV",
    )
    assert [result["text"] for result in records("listen", LIGHTS, input=file.getvalue())] == [
        TURN_ON_TEXT
    ]


def test_a_folder_says_what_it_skipped(write, tmp_path):
    write("a.flac", TURN_ON.read_bytes()), write("a.txt", "words"), write("b.dss", "sound")
    assert "not named like audio: b.dss\n" in run("decode", LIGHTS, tmp_path).stderr


@pytest.mark.parametrize("by_table", [False, True])
def test_each_side_of_a_call_with_times_from_its_start(write, tmp_path, by_table):
    sides = [np.pad(x, (16000, 48000 - len(x))) for x in (samples(TURN_ON), samples(TIMER))]
    soundfile.write(tmp_path / "call.wav", np.transpose(sides), 16000)
    if by_table:
        write("wav.scp", "x call.wav\ny call.wav"), write("segments", "a x 1 4\nb y 1 4")
        write("reco2file_and_channel", "x call A\ny call B")
    else:
        write("wav.scp", "call call.wav"), write("segments", "a call 1 4 0\nb call 1 -1 1")
    for flags in ((), ("--segment",)):
        assert [r["text"] for r in records("decode", LIGHTS, tmp_path, *flags)] == [
            TURN_ON_TEXT,
            TIMER_TEXT,
        ]
    own, whole = (
        run("decode", LIGHTS, tmp_path, "--format", "ctm", *f).stdout.splitlines()[-1].split()
        for f in ((), ("--recording-times",))
    )
    assert whole[:2] == ["call", "B" if by_table else "2"] and float(whole[2]) == pytest.approx(
        float(own[2]) + 1
    )


def test_sound_and_ranges_in_archives(write, tmp_path):
    sound = np.rint(samples(TURN_ON) * 32767).astype(np.int16)
    kaldiio.save_ark(
        str(tmp_path / "w.ark"),
        {"a": (16000, sound), "b": (16000, sound)},
        str(tmp_path / "wav.scp"),
    )
    for source in (tmp_path, tmp_path / "w.ark"):
        assert [r["text"] for r in records("decode", LIGHTS, source)] == [TURN_ON_TEXT] * 2
    kaldiio.save_ark(str(tmp_path / "m.ark"), {"m": np.arange(60, dtype="f").reshape(10, 6)})
    for ranges in ("[2:5]", "[2:5,1:3]", "[:,4:4]"):
        name = f"{tmp_path}/m.ark:2{ranges}"
        (utterance,) = find_utterances([write("m.scp", f"m {name}")])
        assert np.array_equal(read_input(utterance).matrix, kaldiio.load_mat(name))
