"""Requests to Hugging Face. No other module downloads anything.

The client moves a file into its cache only when it is whole, and locks it meanwhile, so that two
processes do not both fetch it. It retries a download for a long time, so a request that is not
retried comes first, and fails quickly on a machine that is offline.
"""

import contextlib
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from fst_asr.errors import FstAsrError, describe

# A private repository is answered for as a missing one is.
_ABSENT = HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND
_MAX_CAUSE_LENGTH = 200  # characters


class Listing(NamedTuple):
    """The latest commit of a repository's main branch, and the names of its files."""

    revision: str
    files: list[str]


def list_repository(repository: str) -> Listing:
    """Ask which files a repository has. The request is not retried."""
    from huggingface_hub import HfApi, constants

    found = HfApi().model_info(repository, timeout=constants.HF_HUB_ETAG_TIMEOUT)
    return Listing(found.sha or "main", [file.rfilename for file in found.siblings or ()])


def check_reachable(repository: str, revision: str, name: str) -> None:
    """Ask whether a file can be downloaded. The request is not retried."""
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_url

    url = hf_hub_url(repository, name, revision=revision)
    get_hf_file_metadata(url, timeout=constants.HF_HUB_ETAG_TIMEOUT)


def download_file(repository: str, revision: str, name: str, cache: str | None = None) -> Path:
    """Download a file unless it is cached, with a progress bar on standard error."""
    from huggingface_hub import hf_hub_download

    return Path(hf_hub_download(repository, name, revision=revision, cache_dir=cache))


@contextlib.contextmanager
def reporting_failure(model: str, if_absent: str, if_offline: str) -> Iterator[None]:
    """Turn a failed request into one line about a model.

    `if_absent` is the message if the hub lacks it, and `if_offline` is what to do with no network.
    """
    from huggingface_hub.errors import GatedRepoError

    try:
        yield
    except FstAsrError:
        raise
    except GatedRepoError as error:
        message = "is gated; accept its terms on huggingface.co, and log in with `hf auth login`"
        raise FstAsrError(message, model) from error
    except Exception as error:  # those of the client and its transports share no base class
        if getattr(getattr(error, "response", None), "status_code", None) in _ABSENT:
            raise FstAsrError(if_absent, model) from error
        message = f"could not be downloaded ({_cause(error)}); try again, or offline, {if_offline}"
        raise FstAsrError(message, model) from error


def _cause(error: Exception) -> str:
    """Return the first line of an error, and the file that it is about."""
    from huggingface_hub.errors import OfflineModeIsEnabled

    if isinstance(error, OfflineModeIsEnabled):
        return "HF_HUB_OFFLINE is set"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {describe(error)}"
    return (str(error).strip() or type(error).__name__).splitlines()[0][:_MAX_CAUSE_LENGTH]
