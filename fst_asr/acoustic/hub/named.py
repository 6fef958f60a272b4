"""The CTC models that are named OWNER/NAME: finding them in the cache, and downloading them."""

import contextlib
import tempfile
from pathlib import Path

from fst_asr.acoustic.ctc import transformers_layout as layout
from fst_asr.acoustic.ctc.transformers_session import check_extra, network_class
from fst_asr.acoustic.hub import cache, downloading
from fst_asr.errors import FstAsrError, log
from fst_asr.io.textfile import read_json_object


def ctc_snapshots(repository: str) -> list[Path]:
    """Return the cached snapshots whose configuration is a CTC model's, whole or not."""
    found = []
    for snapshot in cache.snapshots(repository):
        with contextlib.suppress(FstAsrError):
            layout.check_is_ctc(read_json_object(snapshot / layout.CONFIG), repository)
            found.append(snapshot)
    return found


def find_downloaded(repository: str) -> Path | None:
    """Return the cache's folder of a CTC model, or None unless all its files are there."""
    return next(filter(layout.is_complete, ctc_snapshots(repository)), None)


def download_model(repository: str) -> Path:
    """Download the files that a CTC model needs, all of one commit, and return their folder.

    A model that could not be run is refused before anything of it is put into the cache.
    """
    try:
        check_extra()
    except FstAsrError as error:
        message = f"is no file or folder, and as a Hugging Face model {error}"
        raise FstAsrError(message, repository) from None
    absent = "there is no such file or folder, and Hugging Face offers no model of that name"
    offline = "copy the model's files into a folder and give that as --model"
    with downloading.reporting_failure(repository, absent, offline):
        revision, files = downloading.list_repository(repository)
        _check_config(repository, revision, files)
        needed = layout.needed_files(files, repository)
        log.info("%s: downloading", repository)
        # Asking by the branch records its commit, without which tools prune the snapshot.
        folder = downloading.download_file(repository, "main", layout.CONFIG).parent
        for name in needed:
            downloading.download_file(repository, folder.name, name)
        for file in layout.weight_files(folder / needed[-1]):
            downloading.download_file(repository, folder.name, file.name)
    return folder


def _check_config(repository: str, revision: str, files: list[str]) -> None:
    """Refuse a repository unless its configuration is that of a CTC model that can be run."""
    config = {}
    if layout.CONFIG in files:
        with tempfile.TemporaryDirectory(prefix="fst-asr-") as apart:
            file = downloading.download_file(repository, revision, layout.CONFIG, apart)
            config = read_json_object(file)
    layout.check_is_ctc(config, repository)
    network_class(config, repository)
