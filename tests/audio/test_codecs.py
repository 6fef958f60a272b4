"""Codecs and streams that libsndfile does not read, in the containers that it otherwise does."""

import functools
import io
import struct
import sys

import av
import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from support import LIGHTS, TURN_ON, TURN_ON_TEXT, error_line, records, run, samples

from fst_asr import FstAsrError, Spotter
from fst_asr.audio.containers import Container
from fst_asr.audio.feeds import pipe_feed
from fst_asr.audio.raw import RawFormat
from fst_asr.audio.reading import audio_in_memory, read_audio
from fst_asr.audio.unpacking import decoded_blocks

SECONDS = len(samples(TURN_ON)) / 16000


def frame_of(rate, layout):
    sound = np.tile(soxr.resample(samples(TURN_ON), 16000, rate), (1 + (layout == "stereo"), 1))
    frame = av.AudioFrame.from_ndarray(sound, "fltp", layout)
    frame.sample_rate, frame.pts = rate, 0
    return frame


@functools.cache
def encoded(muxer, codec, rate=16000, layout="mono"):
    with av.open(data := io.BytesIO(), "w", muxer) as file:
        stream = file.add_stream(codec, rate, layout=layout)
        file.mux([*stream.encode(frame_of(rate, layout)), *stream.encode(None)])
    return data.getvalue()


def opus_in_caf():
    """Laid out by Apple's specification, with the table of packets first. FFmpeg may not write it."""
    with av.open(io.BytesIO(encoded("ogg", "libopus", 48000))) as file:
        packets = [bytes(packet) for packet in file.demux(audio=0) if packet.size]
    sizes = (bytes([0x80 | n >> 7] * (n > 127) + [n & 0x7F]) for n in map(len, packets))
    chunks = {
        b"desc": struct.pack(">d4s5I", 48000, b"opus", 0, 0, 960, 1, 0),
        b"pakt": struct.pack(">qqii", len(packets), 960 * len(packets), 0, 0) + b"".join(sizes),
        b"data": bytes(4) + b"".join(packets),
    }
    parts = (name + struct.pack(">q", len(body)) + body for name, body in chunks.items())
    return b"caff\0\1\0\0" + b"".join(parts)


def with_a_latin1_title(wav):
    """Return a WAV file with a title tag added, which is in Latin-1 and so is not valid UTF-8."""
    title = b"INAM" + struct.pack("<I", 6) + "Küche\0".encode("latin-1")
    body = b"WAVELIST" + struct.pack("<I", 4 + len(title)) + b"INFO" + title + wav[12:]
    return b"RIFF" + struct.pack("<I", len(body)) + body


FILES = {
    "g722.wav": lambda: encoded("wav", "g722"),
    "latin1-title.wav": lambda: with_a_latin1_title(encoded("wav", "g722")),
    "mp3.wav": lambda: encoded("wav", "libmp3lame"),
    "flac.ogg": lambda: encoded("ogg", "flac"),
    "opus.caf": opus_in_caf,
    "g722.w64": lambda: encoded("w64", "g722"),
    "g722.au": lambda: encoded("au", "g722"),
    "wavpack.wv": lambda: encoded("wv", "wavpack"),
    "aac.bin": lambda: encoded("adts", "aac"),
    "tagged-aac.bin": lambda: b"ID3\4\0\0\0\0\x40\0" + bytes(8192) + encoded("adts", "aac"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_way_in_gives_the_sentence(write, lights, name):
    path = write(name, data := FILES[name]())
    audio = read_audio(path)
    assert len(audio.samples) / audio.sample_rate == pytest.approx(SECONDS, abs=0.15)
    for given_as in (path, data, io.BytesIO(data)):
        assert lights.decode(given_as).text == TURN_ON_TEXT
    for found in (
        records("decode", LIGHTS, path, "--segment"),
        records("decode", LIGHTS, "-", input=data),
    ):
        assert [result["text"] for result in found] == [TURN_ON_TEXT]
    assert [hit.phrase for hit in Spotter(["kitchen light"]).spot(path)] == ["kitchen light"]


@pytest.mark.parametrize("codec", ["g722", "libmp3lame", "adpcm_ima_wav", "pcm_f64le"])
def test_listening_to_any_codec_in_a_wav_stream(codec):
    found = records("listen", LIGHTS, input=encoded("wav", codec))
    assert [result["text"] for result in found] == [TURN_ON_TEXT]


def test_a_live_stream_is_decoded_as_it_arrives():
    class Trickle(io.BytesIO):
        def read1(self, size):
            return self.read(min(size, 160))

    pipe, heard = Trickle(encoded("wav", "g722")), 0
    for chunk in pipe_feed(pipe, RawFormat(8000)).chunks:
        assert pipe.tell() / 8000 - heard / 16000 < 0.3  # G.722 has 8,000 bytes a second
        heard += len(chunk)
    assert heard == pytest.approx(len(samples(TURN_ON)), abs=2)


def test_what_cannot_be_followed_live_is_named(monkeypatch):
    wav = encoded("wav", "g722")
    assert "is a CAF file" in run("listen", LIGHTS, input=opus_in_caf()).stderr
    assert "WAV header is damaged" in run("listen", LIGHTS, input=wav[:30]).stderr
    monkeypatch.setitem(sys.modules, "av", None)
    assert "fst-asr[media]" in run("listen", LIGHTS, input=wav).stderr


def test_a_lossless_codec_gives_the_samples_and_any_part_of_them(write):
    path, expected = write("a.oga", encoded("ogg", "flac")), samples(TURN_ON)
    assert np.allclose(read_audio(path).samples, expected, atol=1e-4)
    assert np.allclose(
        read_audio(path, RawFormat(), 0.5, 1.0).samples, expected[8000:16000], atol=1e-4
    )


@pytest.mark.parametrize(("muxer", "codec"), [("adts", "aac"), ("ogg", "libopus"), ("ogg", "flac")])
@pytest.mark.parametrize(
    "forms",
    [
        [(16000, "mono"), (16000, "mono")],
        [(16000, "mono"), (16000, "stereo")],
        [(48000, "stereo"), (16000, "mono"), (24000, "stereo")],
    ],
)
def test_sound_that_changes_its_channels_or_rate_midway(write, lights, muxer, codec, forms):
    audio = read_audio(write("joined", b"".join(encoded(muxer, codec, *form) for form in forms)))
    parts = np.array_split(audio.samples, len(forms))
    assert len(parts[0]) / audio.sample_rate == pytest.approx(SECONDS, abs=0.15)
    assert {lights.decode(part, audio.sample_rate).text for part in parts} == {TURN_ON_TEXT}


@pytest.mark.parametrize("name", ["g722.wav", "mp3.wav", "flac.ogg", "opus.caf", "wavpack.wv"])
@pytest.mark.parametrize("kept", [0.002, 0.7])
def test_a_file_that_is_cut_short_is_still_an_error(write, name, kept):
    data = FILES[name]()
    path = write(name, data[: round(kept * len(data))])
    assert "cut short" in error_line("decode", LIGHTS, path)


def test_a_codec_that_nobody_knows(write):
    data = encoded("wav", "g722")
    path = write("a.wav", data[:20] + b"\x77\x77" + data[22:])
    assert "whose codec FFmpeg lacks" in error_line("decode", LIGHTS, path)


@given(
    st.sampled_from(list(FILES)),
    st.dictionaries(st.integers(0, 200), st.integers(0, 255), min_size=1, max_size=6),
)
def test_a_changed_header_gives_sound_or_one_line(name, changes):
    data = bytearray(FILES[name]())
    for at, byte in changes.items():
        data[at] = byte
    try:
        assert np.isfinite(audio_in_memory(data, RawFormat()).samples).all()
    except FstAsrError as error:
        assert str(error).startswith("the bytes given: ") and "\n" not in str(error)


@pytest.mark.parametrize("name", [name for name in FILES if name != "mp3.wav"])
def test_without_av_the_extra_is_named(write, monkeypatch, name):
    path, mp3 = write(name, FILES[name]()), write("b.wav", FILES["mp3.wav"]())
    monkeypatch.setitem(sys.modules, "av", None)
    assert "needs av; run `pip install 'fst-asr[media]'`" in error_line("decode", LIGHTS, path)
    assert len(read_audio(mp3).samples) >= len(samples(TURN_ON))


def test_raw_samples_that_begin_like_a_frame_of_aac(write):
    raw = b"\xff\xf1" + soundfile.read(TURN_ON, dtype="int16")[0].tobytes()
    for audio in (
        read_audio(write("a.bin", raw), RawFormat(16000)),
        audio_in_memory(raw, RawFormat(16000)),
    ):
        assert np.array_equal(audio.samples[1:], samples(TURN_ON))


@pytest.mark.parametrize("name", ["a.m3u8", "a.wav", "a.aac", "a.ogg"])
@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.flac\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\nother.flac\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_is_never_followed(write, tmp_path, monkeypatch, name, text):
    write("other.flac", TURN_ON.read_bytes())
    monkeypatch.chdir(tmp_path)
    for content in (text, "ID3\4\0\0\0\0\0\0" + text):
        with pytest.raises(FstAsrError, match=r"known format|damaged"):
            read_audio(write(name, content))


def test_even_a_demuxer_of_playlists_could_open_no_file(write, tmp_path, monkeypatch):
    write("other.flac", TURN_ON.read_bytes())
    monkeypatch.chdir(tmp_path)
    playlist = write("a.txt", "ffconcat version 1.0\nfile other.flac\n")
    with playlist.open("rb") as file, av.open(file, "r", "concat") as unguarded:
        assert next(unguarded.decode(audio=0)).samples
    with playlist.open("rb") as file, pytest.raises(FstAsrError):
        next(decoded_blocks([file], Container("a playlist", "concat"), playlist))
