"""Sound files and arrays to mono float32 samples in [-1, 1]."""

import contextlib
import io
import math
import numbers
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from fst_asr.audio.containers import HEAD_BYTES, container_of
from fst_asr.audio.raw import UNSTATED, RawFormat, raw_samples
from fst_asr.audio.sound_files import open_sound_file
from fst_asr.errors import FstAsrError, describe
from fst_asr.io.datadir import STANDARD_INPUT, Utterance
from fst_asr.io.matrices import sound_at

MAX_UTTERANCE_SECONDS = 3600
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 1000, 768_000
_MAX_CHANNELS = 64
_BLOCK_SAMPLES = 1 << 18


# Numbers, or the bytes of raw mono samples.
Samples = np.ndarray | Sequence[float] | bytes | bytearray | memoryview


class Audio(NamedTuple):
    """Mono float32 samples and their rate."""

    samples: np.ndarray
    sample_rate: int


def read_audio(
    path: Path,
    raw: RawFormat = UNSTATED,
    start_seconds: float = 0.0,
    end_seconds: float | None = None,
    opened: BinaryIO | None = None,
    channel: int | None = None,
) -> Audio:
    """Read one utterance, of one channel or of all. `raw` describes a file without a header."""
    with open_audio(path, raw, opened) as file:
        rate = file.samplerate
        first = round(start_seconds * rate)
        if first and first >= file.frames:
            raise FstAsrError(f"ends before the segment that starts at {start_seconds} s", path)
        skip(file, path, first)
        limit = MAX_UTTERANCE_SECONDS * rate
        wanted = limit + 1 if end_seconds is None else round(end_seconds * rate) - first
        blocks = list(read_blocks(file, path, min(wanted, limit + 1), channel))
    if not blocks:
        raise FstAsrError("holds no samples", path)
    samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if len(samples) > limit:
        message = f"is longer than {MAX_UTTERANCE_SECONDS} s, the limit for one utterance"
        raise FstAsrError(f"{message}; decode it in segments", path)
    return Audio(to_mono(samples, path), rate)


def audio_in_memory(given: Samples | BinaryIO, raw: RawFormat) -> Audio:
    """From samples, or from the content of a sound file as bytes or as a file object."""
    name = "the bytes given"
    if raw.rate is not None:
        check_sample_rate(raw.rate)
    if hasattr(given, "read"):
        name = own if isinstance(own := getattr(given, "name", None), str) else "the file object"
        if isinstance(given, io.TextIOBase) or getattr(given, "closed", False):
            raise FstAsrError('must be open, and in binary mode: open(name, "rb")', name)
        given, raw = given.read(), raw.for_file(Path(name))
    if isinstance(given, bytes | bytearray | memoryview):
        data = bytes(given)
        if raw.rate is None or container_of(data[:HEAD_BYTES], Path()):
            return read_audio(Path(name), opened=io.BytesIO(data))
        given = raw_samples(data, raw.encoding)
    samples = to_mono(given)
    if raw.rate is None:
        raise FstAsrError("samples need their rate; give it as in sample_rate=16000")
    return Audio(samples, int(raw.rate))


@contextlib.contextmanager
def open_audio(
    path: Path, raw: RawFormat, opened: BinaryIO | None = None, max_unpacked: float = math.inf
) -> Iterator[soundfile.SoundFile]:
    """Open a sound file, and turn whatever goes wrong with it into an error that names it."""
    try:
        with contextlib.ExitStack() as stack:
            source = opened or (
                sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
            )
            if not source.seekable():
                source = io.BytesIO(source.read())
            file = stack.enter_context(open_sound_file(source, path, raw, max_unpacked))
            check_sample_rate(file.samplerate, path)
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FstAsrError(f"cannot be read: {describe(error)}", path) from error
    except soundfile.SoundFileError as error:
        raise FstAsrError("is damaged or cut short; record or copy it again", path) from error


def skip(file: soundfile.SoundFile, path: Path, count: int) -> None:
    """The first samples. Telephone codecs cannot seek."""
    if count and file.seekable():
        file.seek(min(count, file.frames))
    else:
        for _ in read_blocks(file, path, count):
            pass


def read_blocks(
    file: soundfile.SoundFile, path: Path, count: int, channel: int | None = None
) -> Iterator[np.ndarray]:
    """Up to `count` samples, in blocks of shape (samples, channels). Mono serves for any channel."""
    if channel is not None and 1 < file.channels <= channel:
        raise FstAsrError(f"has no channel {channel}; its {file.channels} count from 0", path)
    while count > 0:
        block = file.read(min(count, _BLOCK_SAMPLES), "float32", always_2d=True)
        if not len(block):
            is_estimated = file.subtype.startswith("MPEG")  # the length of MP3, also inside WAV
            if not is_estimated and file.seekable() and file.tell() < file.frames:
                raise FstAsrError("is cut short; record or copy it again", path)
            return
        count -= len(block)
        yield block if channel is None or file.channels == 1 else block[:, [channel]]


def read_utterance(utterance: Utterance, raw: RawFormat = UNSTATED) -> Audio:
    if utterance.problem:
        raise utterance.problem
    span = utterance.start_seconds, utterance.end_seconds
    return read_audio(utterance.path, raw, *span, archived_sound(utterance), utterance.channel)


def archived_sound(utterance: Utterance) -> BinaryIO | None:
    data = None if utterance.offset is None else sound_at(utterance.path, utterance.offset)
    return None if data is None else io.BytesIO(data)


def check_sample_rate(sample_rate: float, where: Path | None = None) -> None:
    """Refuse rates that no recording of speech has."""
    if not isinstance(sample_rate, numbers.Real):
        raise FstAsrError(f"a sample rate is a number such as 16000, not {sample_rate!r}", where)
    if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE:
        message = (
            f"the sample rate {sample_rate} is not from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE}"
        )
        raise FstAsrError(f"{message} Hz", where)


def to_float(given: Samples, where: Path | None = None) -> np.ndarray:
    """Float32 of shape (samples, channels). Integers are scaled from their type's full range."""
    try:
        samples = np.asarray(given)
    except ValueError:
        samples = np.array(None)
    kind, bits = samples.dtype.kind, 8 * samples.dtype.itemsize
    if samples.ndim == 1:
        samples = samples[:, None]
    if samples.ndim == 2 and 0 < len(samples) <= 8 and samples.shape[1] > _MAX_CHANNELS:
        samples = samples.T  # channels first, as librosa and torchaudio give them
    if samples.ndim != 2 or not 1 <= samples.shape[1] <= _MAX_CHANNELS or kind not in "fiu":
        found = (
            f"{samples.dtype} of shape {samples.shape}" if samples.ndim else type(given).__name__
        )
        message = "samples must be bytes, or numbers of shape (samples,) or (samples, channels)"
        raise FstAsrError(f"{message}, not {found}", where)
    if kind == "f":
        if not np.abs(samples).max(initial=0.0) < 1e10:
            raise FstAsrError("the audio holds NaN, infinite or absurdly large samples", where)
        return samples.astype(np.float32, copy=False)
    # Wide integers often hold 16-bit samples, as lists of Python numbers do. As 32-bit samples,
    # such small values would be 96 dB down: no recording.
    if bits > 16 and kind == "i" and np.abs(samples.astype(np.int64)).max(initial=0) <= 1 << 15:
        bits = 16
    full_scale = np.float32(2.0 ** (min(bits, 32) - 1))
    return samples.astype(np.float32) / full_scale - np.float32(kind == "u")


def to_mono(samples: Samples, where: Path | None = None) -> np.ndarray:
    """Average the channels that carry sound; take the loudest if they cancel each other."""
    channels = to_float(samples, where)
    if channels.shape[1] == 1 or not len(channels):
        return channels[:, 0]
    power = channels.var(axis=0)
    mixed = channels[:, power >= 0.01 * power.max()].mean(axis=1)
    return mixed if mixed.var() >= 0.1 * power.max() else channels[:, power.argmax()]


def resample(audio: Audio, sample_rate: int) -> np.ndarray:
    """The samples at another rate."""
    if audio.sample_rate == sample_rate:
        return audio.samples
    if 2 * audio.sample_rate == sample_rate:  # exactly as a stream does it
        from fst_asr.audio.upsampling import Upsampler

        return Upsampler(1).resample_chunk(audio.samples[:, None], last=True)[:, 0]
    import soxr

    return soxr.resample(audio.samples, audio.sample_rate, sample_rate)
