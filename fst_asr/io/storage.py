"""Atomic writing, and the versioned container of every stored binary format.

A container is `MAGIC`, the CRC-32 of all that follows it, the length of a JSON header (both
little-endian uint32), the header, and the arrays that the header lists, each 64-byte aligned.
"""

import contextlib
import hashlib
import json
import math
import mmap
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fst_asr.errors import FstAsrError, describe
from fst_asr.io.input_files import stamp
from fst_asr.runtime.paths import writable_cache
from fst_asr.runtime.version import VERSION

MAGIC = b"\x89FSTASR\n"
_ALIGNMENT = 64
_DTYPES = {"|u1", "|i1", "<u2", "<i2", "<i4", "<i8", "<f2", "<f4"}

Migration = Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]]


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is whole. Devices and pipes are written directly."""
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.partial")
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FstAsrError(f"cannot be written: {describe(error)}", path) from error


def write_text(path: Path | None, text: str) -> None:
    """Write a text atomically as UTF-8, if there is a file to write it to."""
    if path is not None:
        with atomic_file(path) as file:
            file.write(text.encode(errors="backslashreplace"))


def is_container(path: Path) -> bool:
    """Whether the file starts like a container."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def container_kind(head: bytes) -> str:
    """Return the kind of the container that begins with these bytes; nothing for another file."""
    found = re.match(re.escape(MAGIC) + rb'.{8}\{"kind": "([\w ]+)"', head, re.DOTALL)
    return found[1].decode() if found else ""


def save_container(
    path: Path, kind: str, version: int, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    parts = container_parts(kind, version, facts, arrays)
    with atomic_file(path) as file:
        file.writelines(parts)


def container_parts(
    kind: str, version: int, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> list[Any]:
    """The buffers that make up a container."""
    layout, offset = {}, 0
    parts: list[Any] = []
    for name, array in arrays.items():
        layout[name] = {"dtype": array.dtype.str, "shape": array.shape, "offset": offset}
        padding = -array.nbytes % _ALIGNMENT
        parts += [np.ascontiguousarray(array).reshape(-1).view(np.uint8), bytes(padding)]
        offset += array.nbytes + padding
    header = json.dumps({"kind": kind, "version": version, "facts": facts, "arrays": layout})
    header += " " * (-(len(MAGIC) + 8 + len(header)) % _ALIGNMENT)
    parts.insert(0, struct.pack("<I", len(header)) + header.encode("ascii"))
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return [MAGIC, struct.pack("<I", checksum), *parts]


def load_container(
    path: Path,
    kind: str,
    version: int,
    content: bytes | None = None,
    *,
    migrations: Mapping[int, Migration] | None = None,
    mapped: bool = False,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the facts and the read-only arrays of a container of this version or an earlier one.

    Each of the `migrations` is applied if the file's version is below the one that it leads to.
    The file is copied into memory, unless its `content` is given. `mapped` is only for our own
    working files: whoever overwrites a mapped file kills the process with SIGBUS, or changes
    arrays whose indices have already been checked.
    """
    with reporting_damage(path, kind):
        data = memoryview(_contents(path, mapped) if content is None else content).toreadonly()
        magic, checksum, size = struct.unpack_from("<8sII", data)
        if magic != MAGIC:
            raise FstAsrError(f"is not a {kind} file", path)
        if zlib.crc32(data[12:]) != checksum:
            raise ValueError("wrong checksum")
        header = json.loads(bytes(data[16 : 16 + size]))
        if header["kind"] != kind:
            raise FstAsrError(f"is a {header['kind']} file, not a {kind} file", path)
        if not 1 <= header["version"] <= version:
            message = (
                f"has {kind} format {header['version']}, and this release reads up to {version}"
            )
            raise FstAsrError(f"{message}; upgrade fst-asr", path)
        body = data[16 + size :]
        arrays = {name: _array(body, **at) for name, at in header["arrays"].items()}
        for reached, migrate in sorted((migrations or {}).items()):
            arrays = migrate(arrays) if header["version"] < reached else arrays
        return header["facts"], arrays


@contextlib.contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn what goes wrong while taking a binary file apart into one error that names it."""
    try:
        yield
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        struct.error,
    ) as error:
        message = f"this {kind} file is damaged or cut short ({error}); make or copy it again"
        raise FstAsrError(message, path) from error


def require(condition: object, problem: str) -> None:
    """A consistency check for use under `reporting_damage`."""
    if not condition:
        raise ValueError(problem)


def within(values: np.ndarray, low: float, high: float) -> bool:
    """Whether every value lies in `[low, high)`. NaN does not."""
    return values.size == 0 or bool(low <= values.min() and values.max() < high)


def pack_json(value: Any) -> np.ndarray:
    """JSON as an array, for parts that are too large to parse whenever the file is opened."""
    text = json.dumps(value, separators=(",", ":"), check_circular=False)
    return np.frombuffer(text.encode("ascii"), np.uint8)


def unpack_json(array: np.ndarray) -> Any:
    """The inverse of `pack_json`."""
    return json.loads(array.tobytes())


def _contents(path: Path, mapped: bool) -> Any:
    """Return a file's bytes in a buffer that is aligned as the arrays in it are."""
    try:
        with path.open("rb") as file:
            if mapped and os.name != "nt":  # where a mapped file cannot be removed
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            size = os.fstat(file.fileno()).st_size
            copy = mmap.mmap(-1, size or 1, access=mmap.ACCESS_COPY)  # pages of no file
            return memoryview(copy)[: file.readinto(copy)]
    except OSError as error:
        raise FstAsrError(f"cannot be read: {describe(error)}", path) from error


def _array(body: memoryview, dtype: str, shape: list[int], offset: int) -> np.ndarray:
    require(dtype in _DTYPES and offset % _ALIGNMENT == 0 and min(shape) >= 0, "bad array layout")
    return np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)


def derived_file(sources: Iterable[Path], suffix: str) -> Path:
    """Where the cache keeps what this release makes of these files, as they are now."""
    stamps = [VERSION, *((str(file), stamp(file)) for file in sources)]
    name = hashlib.sha256(ascii(stamps).encode()).hexdigest()[:24]
    return writable_cache("models") / f"{name}.{suffix}"
