"""Listing, getting and removing the models that have a name."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fst_asr.acoustic.hub import cache, named, pinned
from fst_asr.acoustic.names import BUILTIN_MODELS, DEFAULT_MODEL, GAUSSIAN_MODEL, LARGE_MODEL
from fst_asr.errors import FstAsrError

_INCLUDED = DEFAULT_MODEL, GAUSSIAN_MODEL


class ListedModel(NamedTuple):
    """A model's name, and whether it is on this machine."""

    name: str
    state: str  # "included", "downloaded" or "not downloaded"
    size: int | None = None  # in bytes: what it takes on disk, or else would download


def list_models() -> list[ListedModel]:
    """Return the built-in models, and the CTC models that are whole in the cache."""
    models = [ListedModel(name, "included") for name in _INCLUDED]
    files = pinned.WHISPER_FILES
    if all(file.path.is_file() for file in files):
        size = _size([*(file.path for file in files), *pinned.converted_folder().glob("[!.]*")])
        models.append(ListedModel(LARGE_MODEL, "downloaded", size))
    else:
        models.append(ListedModel(LARGE_MODEL, "not downloaded", sum(file.size for file in files)))
    for repository in cache.cached_repositories():
        if folder := named.find_downloaded(repository):
            models.append(ListedModel(repository, "downloaded", _size(folder.iterdir())))
    return models


def get_model(name: str, folder: Path | None = None) -> None:
    """Download a model unless it is here. The large model's files may come from a folder."""
    name = _checked(name)
    if name == LARGE_MODEL:
        for file in pinned.WHISPER_FILES:
            if folder:
                pinned.copy_pinned(file, folder.parent if folder.is_file() else folder)
            else:
                pinned.get_pinned(file, may_download=True)
    elif folder:
        raise FstAsrError(f"--from is for {LARGE_MODEL}; give another model's folder as --model")
    elif name not in _INCLUDED and not named.find_downloaded(name):
        named.download_model(name)


def remove_model(name: str) -> None:
    """Remove what was downloaded for a model, even in part, and what was made of that."""
    name = _checked(name)
    if name in _INCLUDED:
        raise FstAsrError("is included in the install, and cannot be removed", name)
    if name == LARGE_MODEL:
        for file in pinned.WHISPER_FILES:
            pinned.remove_pinned(file)
        if pinned.converted_folder().exists():
            shutil.rmtree(pinned.converted_folder())
    elif named.ctc_snapshots(name):
        cache.remove_repository(name)
    else:
        raise FstAsrError("is not a downloaded CTC model; `fst-asr models list` shows those", name)


def _checked(name: str) -> str:
    """Return a name as it is listed, or refuse one that no model can have."""
    if name.lower() in BUILTIN_MODELS:
        return name.lower()
    if not cache.is_repository_name(name):
        message = (
            f"is not a model's name; give {', '.join(BUILTIN_MODELS)} or Hugging Face's OWNER/NAME"
        )
        raise FstAsrError(message, name)
    return name


def _size(files: Iterable[Path]) -> int:
    return sum(file.stat().st_size for file in files if file.is_file())
