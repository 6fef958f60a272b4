"""Finding and removing files in the cache of `huggingface_hub`. Nothing here uses the network.

A repository's folder there has a snapshot for each revision, whose files are links to `blobs`.
Other programs share the cache.
"""

import contextlib
import dataclasses
import os
import re
import shutil
from pathlib import Path

_PART = r"\w(?:[\w.-]{0,94}\w)?"
_REPOSITORY = re.compile(rf"(?!.*(?:--|\.\.)){_PART}/{_PART}", re.ASCII)
_PREFIX, _SEPARATOR = "models--", "--"  # in the name of a repository's folder
_COMMIT_BYTES = 20


def is_repository_name(name: str) -> bool:
    """Tell whether a name has the form OWNER/NAME that Hugging Face allows."""
    return bool(_REPOSITORY.fullmatch(name))


def cached_repositories() -> list[str]:
    """Return the names of the repositories of which the cache has anything."""
    folders = (folder.name.removeprefix(_PREFIX) for folder in _root().glob(f"{_PREFIX}*"))
    return sorted(filter(is_repository_name, (name.replace(_SEPARATOR, "/") for name in folders)))


def snapshot_folder(repository: str, revision: str) -> Path:
    """Return where the files of a commit are kept, whether or not they are there."""
    return _folder(repository) / "snapshots" / revision


def snapshots(repository: str) -> list[Path]:
    """Return a repository's snapshots: that of its main branch first, and then the newest."""
    main = None
    with contextlib.suppress(OSError, ValueError):
        main = (_folder(repository) / "refs" / "main").read_text().strip()
    found = _folder(repository).glob("snapshots/*/")
    return sorted(found, key=lambda folder: (folder.name != main, -folder.stat().st_mtime))


def remove_repository(repository: str) -> None:
    """Remove all that the cache has of a repository."""
    _remove_revisions(repository, [folder.name for folder in snapshots(repository)])
    if _folder(repository).exists():  # the client passes over a folder that it finds damaged
        shutil.rmtree(_folder(repository))


def remove_file(repository: str, revision: str, name: str) -> None:
    """Remove one file of a snapshot, and its content unless another snapshot has that too."""
    snapshot = snapshot_folder(repository, revision)
    if not os.path.lexists(snapshot / name):
        return
    # The client knows who else uses the content, but not every release of it removes single files.
    # So the file is made a revision of its own.
    (apart := snapshot.with_name(os.urandom(_COMMIT_BYTES).hex())).mkdir()
    (snapshot / name).rename(apart / name)
    emptied = [] if any(snapshot.iterdir()) else [revision]
    _remove_revisions(repository, [apart.name, *emptied])
    shutil.rmtree(apart, ignore_errors=True)


def remove_unfinished(repository: str, sha256: str) -> None:
    """Remove what a killed download of the file with this checksum has left behind."""
    for file in _folder(repository).glob(f"blobs/{sha256}*.incomplete"):
        file.unlink(missing_ok=True)


def _remove_revisions(repository: str, revisions: list[str]) -> None:
    """Have the client remove revisions, of this repository alone: a fork has the same commits."""
    from huggingface_hub import scan_cache_dir

    cache = scan_cache_dir(_root())
    folder = _folder(repository).name
    if own := frozenset(found for found in cache.repos if found.repo_path.name == folder):
        dataclasses.replace(cache, repos=own).delete_revisions(*revisions).execute()


def _folder(repository: str) -> Path:
    return _root() / (_PREFIX + repository.replace("/", _SEPARATOR))


def _root() -> Path:
    from huggingface_hub import constants

    return Path(constants.HF_HUB_CACHE).expanduser().absolute()
