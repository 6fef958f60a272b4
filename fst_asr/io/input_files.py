"""A record of the files that a piece of work depends on.

Readers note each file before they open it, and also where they look for one that is missing.
So nobody keeps such a list by hand: outputs are checked against it, and the server watches it.
"""

import contextlib
import contextvars
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from fst_asr.errors import FstAsrError

# By absolute name, the `stamp` that each file had when it was first noted.
InputFiles = dict[str, tuple[int, ...]]

_RECORDS: contextvars.ContextVar[tuple[InputFiles, ...]] = contextvars.ContextVar(
    "records of input files", default=()
)
# What raises an error for a file that may not be read.
_GUARD: contextvars.ContextVar[Callable[[Path], None] | None] = contextvars.ContextVar(
    "guard of input files", default=None
)
# By their real paths, the contents that are read in place of some files'.
_UNSAVED: contextvars.ContextVar[Mapping[str, bytes] | None] = contextvars.ContextVar(
    "unsaved contents of input files", default=None
)


def sha256_of(path: Path) -> str:
    """Hash a file a block at a time, since a network's weights may be gigabytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(path: str | os.PathLike[str]) -> tuple[int, ...]:
    """Return a file's times, size and inode, which change whenever it does. A missing file gives ()."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return ()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


@contextlib.contextmanager
def recording_inputs(earlier: Iterable[str] = ()) -> Iterator[InputFiles]:
    """Yield a record of the files that this thread notes meanwhile. Enclosing records get them too.

    `earlier` are files that the work has read before.
    """
    record: InputFiles = {}
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        note_inputs(earlier)
        yield record
    finally:
        _RECORDS.reset(token)


@contextlib.contextmanager
def confined_to(folders: Iterable[Path], refusal: str) -> Iterator[None]:
    """Meanwhile, raise `FstAsrError` before this thread reads or looks for a file anywhere else.

    The error is raised again at the end, since a reader may have made a warning of it.
    """
    allowed, refused = [own.absolute() for own in folders], []

    def guard(file: Path) -> None:
        within = (file.relative_to(own) for own in allowed if file.is_relative_to(own))
        if all(".." in own.parts for own in within):
            refused.append(file)
            raise FstAsrError(refusal)

    token = _GUARD.set(guard)
    try:
        yield
    finally:
        _GUARD.reset(token)
    if refused:
        raise FstAsrError(refusal)


@contextlib.contextmanager
def with_unsaved(contents: Mapping[Path, bytes]) -> Iterator[None]:
    """Meanwhile, let this thread read an editor's unsaved contents in place of their files."""
    token = _UNSAVED.set({os.path.realpath(path): own for path, own in contents.items()})
    try:
        yield
    finally:
        _UNSAVED.reset(token)


def unsaved_content(path: str | os.PathLike[str]) -> bytes | None:
    """Return what is to be read in place of a file, or None if it is to be read itself."""
    return unsaved.get(os.path.realpath(path)) if (unsaved := _UNSAVED.get()) else None


def note_inputs(files: Iterable[str | os.PathLike[str]]) -> None:
    """Add files, which need not exist, to every open record."""
    if guard := _GUARD.get():
        for file in (files := list(files)):
            guard(Path(file).absolute())
    if records := _RECORDS.get():
        for name in (str(Path(file).absolute()) for file in files):
            current = stamp(name)
            for record in records:
                record.setdefault(name, current)


def noted_inputs() -> Mapping[str, tuple[int, ...]]:
    """Return all that has been noted since the outermost open record began."""
    return next(iter(_RECORDS.get()), {})


def is_input_file(path: str | os.PathLike[str]) -> bool:
    """Look for a file that the work would read if it were there, and note it either way."""
    note_inputs([path])
    return os.path.isfile(path) or unsaved_content(path) is not None
