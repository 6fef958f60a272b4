"""Files of frames that stand in for audio: NumPy's .npy, Kaldi's archives, Sphinx's .mfc."""

import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fst_asr.errors import FstAsrError, describe, import_extra
from fst_asr.io.storage import reporting_damage, require
from fst_asr.io.textfile import read_bytes

MATRIX_SUFFIXES = {".npy", ".mfc"}
_KALDI = "Kaldi archive"


def read_matrix(path: Path, offset: int | None = None) -> np.ndarray:
    """With an offset, the matrix that starts there in an archive. An .mfc file comes out flat."""
    try:
        if offset is not None:
            with path.open("rb") as file, reporting_damage(path, _KALDI):
                file.seek(offset)
                return _kaldi_matrix(file)
        if path.suffix.lower() == ".mfc":
            return _sphinx_features(read_bytes(path), path)
        with reporting_damage(path, "NumPy"):
            array = np.lib.format.open_memmap(path, "r")  # which never unpickles
            require(array.dtype.kind in "fi", f"it holds {array.dtype}, not numbers")
            return np.array(array, np.float32)
    except OSError as error:
        raise FstAsrError(f"cannot be read: {describe(error)}", path) from error


def sound_at(path: Path, offset: int) -> bytes | None:
    """The WAV file that starts there in an archive, if one does."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            size = min(_wav_size(head := file.read(8)), path.stat().st_size)
            return head + file.read(size - len(head)) if size else None
    except OSError as error:
        raise FstAsrError(f"cannot be read: {describe(error)}", path) from error


def part_of_matrix(matrix: np.ndarray, ranges: str, where: str) -> np.ndarray:
    """As Kaldi writes it: the first and last row, and after a comma the columns, as in 0:9,3:5."""
    for axis, own in enumerate(ranges.split(",")):
        if own.strip(":"):
            first, last = map(int, own.split(":"))
            if axis >= matrix.ndim or not first <= last or first >= matrix.shape[axis]:
                raise FstAsrError(f"has the shape {matrix.shape}, so no range [{ranges}]", where)
            matrix = matrix[:, first : last + 1] if axis else matrix[first : last + 1]
    return matrix


def _wav_size(head: bytes) -> int:
    return 8 + int.from_bytes(head[4:8], "little") if head.startswith(b"RIFF") else 0


def archive_entries(path: Path) -> Iterator[tuple[str, int]]:
    """The key and the offset of each matrix or WAV file in a Kaldi archive."""
    try:
        with path.open("rb") as file, reporting_damage(path, _KALDI):
            while (head := file.read(1024)).strip():
                key = re.match(rb"\s*(\S+) ", head)
                if key is None:
                    raise ValueError("expected a key")
                yield key[1].decode(), file.seek(key.end() - len(head), 1)
                if size := _wav_size(head[key.end() :]):
                    file.seek(size, 1)
                else:
                    _kaldi_matrix(file)
    except OSError as error:
        raise FstAsrError(f"cannot be read: {describe(error)}", path) from error


def _kaldi_matrix(file: BinaryIO) -> np.ndarray:
    """Not kaldiio's own `load_ark`, which would unpickle an entry that asks for it."""
    kaldi = import_extra("kaldiio.matio", "kaldi")
    head = file.read(2)
    file.seek(-len(head), 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = (kaldi.read_matrix_or_vector if head == b"\0B" else kaldi.read_ascii_mat)(file)
    except (AssertionError, RuntimeError, MemoryError, OverflowError):
        raise ValueError("not a matrix") from None
    return np.asarray(matrix, np.float32)


def _sphinx_features(data: bytes, path: Path) -> np.ndarray:
    """The count of values, then the values, in either byte order."""
    for order in "<>" if len(data) > 4 else "":
        if 4 * struct.unpack_from(f"{order}i", data)[0] == len(data) - 4:
            return np.frombuffer(data, f"{order}f4", offset=4).astype(np.float32)
    raise FstAsrError("is not a whole Sphinx feature file", path)
