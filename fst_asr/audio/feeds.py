"""Sound that arrives bit by bit: from a long file, a pipe or a microphone."""

import io
import itertools
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from fst_asr.audio.containers import WAV, container_of
from fst_asr.audio.raw import LINEAR, SUBTYPES, UNSTATED, RawFormat, sample_bytes
from fst_asr.audio.reading import (
    archived_sound,
    check_sample_rate,
    open_audio,
    read_blocks,
    skip,
    to_mono,
)
from fst_asr.audio.unpacking import decoded_blocks
from fst_asr.errors import FstAsrError, import_extra, log
from fst_asr.io.datadir import STANDARD_INPUT, Utterance

_EXTENSIBLE, _MAX_CHANNELS = 0xFFFE, 64
# By WAV's number and the bits of a sample.
_CODINGS = {(1, bits): f"PCM_{bits}" for bits in (16, 24, 32)} | {
    (1, 8): "PCM_U8",
    (3, 32): "FLOAT",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
_WAV_FORMAT = struct.Struct("<HHIIHH")  # coding, channels, rate, two sizes, bits of a sample
_MAX_HEADER_BYTES = 1 << 20
_CHUNK_SECONDS = 0.05
# So that FFmpeg's WAV demuxer reads on to the end, in its smallest packets, and starts at once.
_LIVE_OPTIONS = {"ignore_length": "1", "max_size": "1024", "probesize": "32"}


class Feed(NamedTuple):
    sample_rate: int
    chunks: Iterator[np.ndarray]


def file_feed(utterance: Utterance, raw: RawFormat = UNSTATED) -> Feed:
    """A file of any length, never all in memory."""
    path, end = utterance.path, utterance.end_seconds
    if utterance.problem:
        raise utterance.problem

    def chunks() -> Iterator[np.ndarray]:
        with open_audio(path, raw, archived_sound(utterance)) as file:
            yield np.array(file.samplerate)
            skip(file, path, first := round(utterance.start_seconds * file.samplerate))
            count = sys.maxsize if end is None else round(end * file.samplerate) - first
            for block in read_blocks(file, path, count, utterance.channel):
                yield to_mono(block, path)

    opened = chunks()
    return Feed(int(next(opened)), opened)


def pipe_feed(pipe: BinaryIO, raw: RawFormat) -> Feed:
    """A WAV stream, whose stated length is ignored, or raw mono samples."""
    head = pipe.read(12)
    rate, channels = raw.live_rate, 1
    bits, coding = 8 * sample_bytes(raw.encoding), SUBTYPES[raw.encoding or LINEAR]
    if head[:4] == b"RIFF" and head[8:] == b"WAVE":
        description, head = _wav_description(pipe), b""
        if not (plain := _plain_format(description)):
            return _compressed_wav_feed(description, pipe)
        rate, channels, bits, coding = plain
    elif container := container_of(head, Path()):
        message = (
            f"is {container.name}, and such files and compressed audio cannot be followed live"
        )
        raise FstAsrError(f"{message}; pipe WAV or raw samples", "-")
    check_sample_rate(rate)

    def chunks(data: bytes) -> Iterator[np.ndarray]:
        width = channels * bits // 8
        form = {"samplerate": rate, "channels": channels, "subtype": coding, "endian": "LITTLE"}
        while more := pipe.read(width * round(rate * _CHUNK_SECONDS)):
            data += more
            if whole := len(data) - len(data) % width:
                yield soundfile.read(
                    io.BytesIO(data[:whole]), dtype="float32", format="RAW", **form
                )[0]
            data = data[whole:]

    return Feed(rate, chunks(head))


def microphone_feed(device: str | None, sample_rate: int | None) -> Feed:
    """`device` is a number or part of a name; None is the system's default."""
    try:
        sounddevice = import_extra("sounddevice", "microphone")
    except OSError:
        raise FstAsrError("the microphone needs PortAudio: `apt install libportaudio2`") from None
    advice = "`python -m sounddevice` lists devices, and `-` reads standard input"
    try:
        chosen = int(device) if device and device.isdecimal() else device
        stream = sounddevice.InputStream(sample_rate, device=chosen, channels=1, dtype="float32")
    except (sounddevice.PortAudioError, ValueError) as error:
        raise FstAsrError(f"cannot open the microphone ({error}); {advice}") from None

    def chunks() -> Iterator[np.ndarray]:
        try:
            with stream:
                while True:
                    chunk, overflowed = stream.read(round(stream.samplerate * _CHUNK_SECONDS))
                    if overflowed:
                        log.warning("some sound from the microphone was lost")
                    yield chunk[:, 0]
        except sounddevice.PortAudioError as error:
            raise FstAsrError(f"the microphone stopped ({error})") from None

    return Feed(round(stream.samplerate), chunks())


def _wav_description(pipe: BinaryIO) -> bytes:
    """Read a WAV stream up to its first sample, and return the content of its `fmt ` chunk."""
    description = b""
    while len(header := pipe.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            if len(description) < _WAV_FORMAT.size:
                break
            return description
        body = pipe.read(min(size + size % 2, _MAX_HEADER_BYTES))
        description = body if name == b"fmt " else description
    raise FstAsrError("its WAV header is damaged or cut short", STANDARD_INPUT)


def _plain_format(description: bytes) -> tuple[int, int, int, str] | None:
    """Give the rate, channels, bits and libsndfile's coding, if each sample stands on its own."""
    number, channels, rate, _, _, bits = _WAV_FORMAT.unpack_from(description)
    if number == _EXTENSIBLE:
        number = int.from_bytes(description[24:26], "little")
    coding = _CODINGS.get((number, bits))
    return (rate, min(max(channels, 1), _MAX_CHANNELS), bits, coding) if coding else None


def _compressed_wav_feed(description: bytes, pipe: BinaryIO) -> Feed:
    """Follow the rest of a WAV stream whose codec has a state, such as G.722 or ADPCM, with PyAV."""
    header = b"RIFF\xff\xff\xff\xffWAVEfmt " + struct.pack("<I", len(description)) + description
    source = _Resumed(header + b"data\xff\xff\xff\xff", pipe)
    blocks = decoded_blocks([source], WAV, STANDARD_INPUT, **_LIVE_OPTIONS)
    first = next(blocks)
    check_sample_rate(first.sample_rate, STANDARD_INPUT)
    return Feed(first.sample_rate, (block.samples for block in itertools.chain([first], blocks)))


class _Resumed:
    """A pipe with a header put back in front. A read gives what has arrived, and waits for no more."""

    def __init__(self, header: bytes, pipe: BinaryIO) -> None:
        self._header, self._read = io.BytesIO(header), getattr(pipe, "read1", pipe.read)

    def read(self, size: int) -> bytes:
        return self._header.read(size) or self._read(size)
