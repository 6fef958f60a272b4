"""Files that a built-in model needs but that are too large to ship, each known by its checksum."""

import shutil
from pathlib import Path
from typing import NamedTuple

from fst_asr.acoustic.hub import cache, downloading
from fst_asr.acoustic.names import LARGE_MODEL
from fst_asr.errors import FstAsrError, log
from fst_asr.io.input_files import sha256_of
from fst_asr.io.storage import atomic_file
from fst_asr.runtime.paths import cache_folder

MEGABYTE = 1_000_000


class PinnedFile(NamedTuple):
    """One file of a Hugging Face repository, at a fixed commit."""

    repository: str
    revision: str
    name: str
    sha256: str
    size: int  # in bytes
    model: str = LARGE_MODEL  # that needs it, as `fst-asr models` names it

    @property
    def path(self) -> Path:
        """Where the cache keeps it, whether or not it is there."""
        return cache.snapshot_folder(self.repository, self.revision) / self.name


WHISPER_WEIGHTS = PinnedFile(
    repository="openai/whisper-small",
    revision="973afd24965f72e36ca33b3055d56a652f456b4d",
    name="model.safetensors",
    sha256="1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
    size=966_995_080,
)
WHISPER_PIECES = WHISPER_WEIGHTS._replace(
    name="vocab.json",
    sha256="8f680bba319e01a653d2e8a5dbc17a9157179e0576e6ce74ce0c06356c6e24f9",
    size=835_550,
)
WHISPER_FILES = WHISPER_WEIGHTS, WHISPER_PIECES


def converted_folder() -> Path:
    """Return the folder for the smaller forms that the pinned weights are converted to."""
    return cache_folder() / "whisper"


def get_pinned(file: PinnedFile, *, may_download: bool) -> Path:
    """Return the path of a pinned file, which is downloaded if it is missing and that is allowed.

    Every call reads the whole file to verify it, since other programs write to the same cache.
    """
    get = f"fst-asr models get {file.model}"
    if file.path.is_file():
        if not _is_intact(file.path, file):
            remedy = f"run `fst-asr models remove {file.model}`, and then `{get}`"
            raise FstAsrError(f"has the wrong checksum; {remedy}", file.path)
        return file.path
    if not may_download:
        raise FstAsrError(f"has not been downloaded; run `{get}`", file.model)
    offline = f"put {' and '.join(map(_origin, WHISPER_FILES))} into a folder and run `{get} --from FOLDER`"
    absent = f"could not be downloaded, as the hub refuses the request; {offline}"
    with downloading.reporting_failure(file.model, absent, offline):
        downloading.check_reachable(file.repository, file.revision, file.name)
        what = f"{file.repository}/{file.name}, {file.size / MEGABYTE:.0f} MB"
        log.info("%s: downloading %s", file.model, what)
        downloading.download_file(file.repository, file.revision, file.name)
    if not _is_intact(file.path, file):
        remove_pinned(file)
        message = f"the downloaded {file.name} has the wrong checksum, and was removed"
        raise FstAsrError(f"{message}; try again, or {offline}", file.model)
    return file.path


def copy_pinned(file: PinnedFile, folder: Path) -> None:
    """Verify the pinned file in a user's folder, and copy it into the cache."""
    source = folder / file.name
    if not source.is_file():
        raise FstAsrError(f"there is no such file; {file.model} needs {_origin(file)}", source)
    if not _is_intact(source, file):
        raise FstAsrError(f"has the wrong checksum; {file.model} needs {_origin(file)}", source)
    file.path.parent.mkdir(parents=True, exist_ok=True)
    with source.open("rb") as original, atomic_file(file.path) as copy:
        shutil.copyfileobj(original, copy)


def remove_pinned(file: PinnedFile) -> None:
    """Remove a pinned file from the cache. Its repository's other files stay."""
    cache.remove_unfinished(file.repository, file.sha256)
    cache.remove_file(file.repository, file.revision, file.name)


def _is_intact(path: Path, file: PinnedFile) -> bool:
    """Tell whether a path has the size and the checksum of the pinned file."""
    return path.stat().st_size == file.size and sha256_of(path) == file.sha256


def _origin(file: PinnedFile) -> str:
    return f"https://huggingface.co/{file.repository}/resolve/{file.revision}/{file.name}"
