"""Opening a sound file: with libsndfile where it can, and else by unpacking it with PyAV."""

import contextlib
import io
import itertools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, BinaryIO

import soundfile

from fst_asr.audio.containers import (
    CAF,
    HEAD_BYTES,
    OGG,
    OGG_CHAIN,
    SPHERE,
    TAGGED,
    WAV,
    Container,
    container_of,
    container_of_frames,
)
from fst_asr.audio.ogg import read_chain
from fst_asr.audio.raw import LINEAR, SUBTYPES, RawFormat
from fst_asr.audio.unpacking import Block, decoded_blocks, unpacked
from fst_asr.errors import FstAsrError
from fst_asr.io.datadir import RAW_SUFFIXES, STANDARD_INPUT

# What recorders put in a WAV header when they cannot know the length: 0, or about 2 or 4 GB.
_PLACEHOLDER_BYTES = 0x7FFF0000
_UNKNOWN_LENGTH = 1 << 62
_CAF_HEADER_BYTES, _CAF_CHUNK = 8, struct.Struct(">4sq")
_NEVER_RAW = {".wav", ".flac", ".mp3", ".ogg"}


@contextlib.contextmanager
def open_sound_file(
    source: BinaryIO, path: Path, raw: RawFormat, max_unpacked: float
) -> Iterator[soundfile.SoundFile]:
    """Open a seekable file by its content. One of no known format holds raw samples.

    A file that has to be unpacked first may have `max_unpacked` samples in all its channels.
    """
    if not (head := source.read(HEAD_BYTES)):
        raise FstAsrError("is empty", path)
    container = container_of(head, path)
    if container == WAV and head.startswith(b"RIFF"):
        source = _with_true_length(source, path)
    elif container == SPHERE:
        _check_sphere_length(head, source.seek(0, io.SEEK_END), path)
    elif container == CAF:
        _check_caf_length(source, path)

    with contextlib.ExitStack() as stack:
        if container is None:
            file = _without_signature(source, path, raw.for_file(path))
        # Of a chain of Ogg files, libsndfile would read the first alone without a word.
        elif container == OGG and len(read_chain(source).starts) > 1:
            file, container = None, OGG_CHAIN
        else:
            file = _by_libsndfile(source) if container.is_libsndfiles else None
        if file is None:
            copy = stack.enter_context(
                unpacked(_by_av(source, container, path), path, max_unpacked)
            )
            file = soundfile.SoundFile(_Unnamed(copy))
        yield stack.enter_context(file)


def _without_signature(source: BinaryIO, path: Path, raw: RawFormat) -> soundfile.SoundFile | None:
    """Open a file in one of libsndfile's rarer formats, or as raw samples if they have a rate."""
    # Raw samples can look like an MP3 frame, so libsndfile is not asked about them.
    is_raw = path.suffix.lower() in RAW_SUFFIXES or (raw.rate and path == STANDARD_INPUT)
    if not (is_raw or raw.encoding) and (file := _by_libsndfile(source)) is not None:
        return file
    if raw.rate is None or path.suffix.lower() in _NEVER_RAW:
        return None
    source.seek(0)
    subtype = SUBTYPES[raw.encoding or LINEAR]
    return soundfile.SoundFile(_Unnamed(source), "r", raw.rate, 1, subtype, "LITTLE", "RAW")


def _by_av(source: BinaryIO, container: Container | None, path: Path) -> Iterator[Block]:
    """Decode a file that libsndfile does not read, provided that its format can be told."""
    if container == TAGGED or (container is None and path.suffix.lower() not in RAW_SUFFIXES):
        container = container_of_frames(source) or container
    if container is None:
        message = "is not audio in a known format; for raw 16-bit samples, give their rate (--rate)"
        raise FstAsrError(f"{message}, and for mu-law or A-law, their --encoding", path)
    starts = [0]
    if container in (OGG, OGG_CHAIN):
        starts, is_cut_short = read_chain(source)
        # FFmpeg would not say so. A chain is let pass, since a recording of radio ends anywhere.
        if is_cut_short and container == OGG:
            raise FstAsrError("is cut short; record or copy it again", path)
    return decoded_blocks(_parts(source, starts), container, path)


def _by_libsndfile(source: BinaryIO) -> soundfile.SoundFile | None:
    """Open a file with libsndfile; None if that lacks its format or codec, or finds it damaged."""
    source.seek(0)
    try:
        return _SoundFile(_Unnamed(source))
    except soundfile.SoundFileError:
        return None


def _parts(source: BinaryIO, starts: list[int]) -> Iterator[BinaryIO]:
    """Give the parts of a file that begin at these offsets, each as a file of its own."""
    source.seek(0)
    if len(starts) == 1:
        yield source
        return
    for start, end in itertools.pairwise(starts):
        yield io.BytesIO(source.read(end - start))
    yield io.BytesIO(source.read())


class _SoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """In FLAC that was written to a pipe, libsndfile says so but fails to seek."""
        return bool(super().seekable() and self.frames < _UNKNOWN_LENGTH)


class _Unnamed:
    """Hides a file's name from soundfile, which would take the format from its suffix."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.tell = file.tell
        self.readinto = file.readinto  # type: ignore[attr-defined]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        # A damaged header can ask for any offset, and an exception cannot cross libsndfile.
        with contextlib.suppress(OSError, ValueError):
            self._file.seek(offset, whence)


def _with_true_length(source: BinaryIO, path: Path) -> BinaryIO:
    """Check a WAV file's stated length against its size.

    libsndfile reads a truncated file with no error, and one that states no length as empty.
    """
    size, offset = source.seek(0, io.SEEK_END), 12
    while offset + 8 <= size:
        source.seek(offset)
        name, declared = struct.unpack("<4sI", source.read(8))
        offset += 8
        if name == b"data":
            if size - offset + 2 < declared < _PLACEHOLDER_BYTES:
                message = f"is cut short: {size - offset} of {declared} bytes of audio are there"
                raise FstAsrError(f"{message}; record or copy it again", path)
            if declared == 0:
                source.seek(0)
                source = io.BytesIO(source.read())
                source.seek(offset - 4)
                source.write(struct.pack("<I", min(size - offset, _PLACEHOLDER_BYTES)))
            break
        offset += declared + declared % 2
    return source


def _check_caf_length(source: BinaryIO, path: Path) -> None:
    """Refuse a CAF file that ends inside its sound, of which FFmpeg would read what is there."""
    size, offset = source.seek(0, io.SEEK_END), _CAF_HEADER_BYTES
    while offset + _CAF_CHUNK.size <= size:
        source.seek(offset)
        name, declared = _CAF_CHUNK.unpack(source.read(_CAF_CHUNK.size))
        offset += _CAF_CHUNK.size + declared
        if name == b"data" and offset > size:
            raise FstAsrError("is cut short; record or copy it again", path)
        if name == b"data" or declared < 0:  # a recorder that cannot know the length writes -1
            return


def _check_sphere_length(head: bytes, size: int, path: Path) -> None:
    """Refuse a SPHERE file that is compressed, or has fewer samples than its header states."""
    rows = (line.split() for line in head[:1024].split(b"\n"))
    fields = {row[0]: int(row[2]) for row in rows if len(row) == 3 and row[2].isdigit()}
    if b"shorten" in head[:1024]:
        raise FstAsrError("is compressed with shorten; unpack it with sph2pipe", path)
    if size - 1024 < fields.get(b"sample_count", 0) * fields.get(b"sample_n_bytes", 1):
        raise FstAsrError("is cut short; record or copy it again", path)
