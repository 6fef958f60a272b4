"""The command that serves."""

import contextlib
import dataclasses
from typing import Any

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import import_extra
from fst_asr.graph.options import CompileOptions

_SECONDS = click.FloatRange(0.1, 3600)


@click.command()
@flags.source
@click.option(
    "--uri",
    default="tcp://127.0.0.1:10300",
    show_default=True,
    help="Where to listen. There is no authentication.",
)
@flags.compile_options
@flags.decode_options
@click.option("--language", help="The language that is announced.  [default: the model's]")
@click.option("--zeroconf", is_flag=True, help="Let Home Assistant find the server.")
@click.option(
    "--wake-word", "wake_words", metavar="PHRASE", multiple=True, help="Offer this as a wake word."
)
@click.option(
    "--max-clients",
    type=click.IntRange(1),
    default=100,
    show_default=True,
    help="Turn away any more.",
)
@click.option(
    "--max-seconds", type=_SECONDS, default=60, show_default=True, help="The longest utterance."
)
@click.option(
    "--idle-seconds",
    type=_SECONDS,
    default=60,
    show_default=True,
    help="Drop a client that is silent for longer.",
)
def serve(
    source: str,
    uri: str,
    compiling: CompileOptions,
    decoding: DecodeOptions,
    wake_words: tuple[str, ...],
    **limits: Any,
) -> None:
    """Serve speech to text and intents over the Wyoming protocol, as Home Assistant speaks it.

    SOURCE is reloaded when it changes.

    \b
    Example:
      fst-asr serve lights.gram --uri tcp://127.0.0.1:10300
      fst-asr serve builtin:home-assistant --home http://homeassistant.local:8123
    """
    import asyncio

    import_extra("wyoming", "serve")
    from fst_asr.server import listening, live_home
    from fst_asr.server.conversation import ServerOptions
    from fst_asr.server.reloading import WatchedSource

    address = listening.parse_uri(uri)
    with contextlib.ExitStack() as stack:
        if live_home.is_address(home := str(compiling.home)):
            compiling = dataclasses.replace(
                compiling, home=stack.enter_context(live_home.following(home))
            )
        watched = WatchedSource(source, **flags.arguments(compiling, decoding))
        sounds = flags.arguments(compiling, only=("model", "lexicons", "g2p", "strict"))
        sounds.setdefault("model", watched.graph.facts.model)
        spotter = fst_asr.Spotter(wake_words, **sounds) if wake_words else None
        options = ServerOptions(
            wake_words=list(dict.fromkeys(wake_words)), spotter=spotter, **limits
        )
        asyncio.run(listening.serve(watched, address, options))


COMMANDS = (serve,)
