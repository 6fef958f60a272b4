"""Commands about the models that are downloaded."""

from pathlib import Path

import click

from fst_asr.cli import flags
from fst_asr.errors import log

_name = click.argument("name")


@click.group()
def models() -> None:
    """List, download and remove acoustic models."""


@models.command("list")
def list_() -> None:
    """List the built-in models and the downloaded CTC models, with their sizes.

    \b
    Example:
      fst-asr models list
    """
    from fst_asr.acoustic.hub.catalogue import list_models
    from fst_asr.acoustic.hub.pinned import MEGABYTE

    rows = [
        (name, state, "" if size is None else f"{size / MEGABYTE:,.0f} MB")
        for name, state, size in list_models()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@models.command()
@_name
@click.option(
    "--from",
    "folder",
    metavar="FOLDER",
    type=flags.PATH,
    help="For builtin:en-us-large: copy Whisper small's model.safetensors and vocab.json from"
    " this folder instead of downloading them. The folder is not needed afterwards.",
)
def get(name: str, folder: Path | None) -> None:
    """Download a model ahead of time, so that it can be used offline.

    NAME is builtin:en-us-large, or the OWNER/NAME of a CTC model on Hugging Face.

    \b
    Example:
      fst-asr models get facebook/wav2vec2-base-960h
      fst-asr models get builtin:en-us-large --from whisper-small/
    """
    from fst_asr.acoustic.hub.catalogue import get_model

    get_model(name, folder)
    log.info("%s: ready", name)


@models.command()
@_name
def remove(name: str) -> None:
    """Remove a downloaded model from Hugging Face's cache, which other programs share.

    For builtin:en-us-large, this removes Whisper and its converted copy. A repository that is
    neither that nor a CTC model is refused.

    \b
    Example:
      fst-asr models remove facebook/wav2vec2-base-960h
    """
    from fst_asr.acoustic.hub.catalogue import remove_model

    remove_model(name)
    log.info("%s: removed", name)


COMMANDS = (models,)
