"""The command that serves."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import fst_asr
from fst_asr.cli import flags
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import import_extra, log
from fst_asr.graph.options import OF_LEXICON, CompileOptions

if TYPE_CHECKING:
    from fst_asr.server.addresses import Listener
    from fst_asr.server.options import ServerOptions
    from fst_asr.server.workers import Worker

_SECONDS = click.FloatRange(0.1, 3600)


@click.command()
@flags.source
@click.option(
    "--uri",
    "uris",
    metavar="URI",
    multiple=True,
    default=["tcp://127.0.0.1:10300"],
    show_default=True,
    help="Where to listen: tcp://HOST:PORT for Wyoming, ws:// or wss:// for Vosk's protocol,"
    " and http:// or https:// for OpenAI's.",
)
@flags.compile_options
@flags.decode_options
@click.option(
    "--language",
    help="The language that the server announces to clients. [default: the acoustic model's]",
)
@click.option(
    "--zeroconf",
    is_flag=True,
    help="Announce the server by zeroconf, so that Home Assistant finds it.",
)
@click.option(
    "--wake-word",
    "wake_words",
    metavar="PHRASE",
    multiple=True,
    help="Offer this phrase to Wyoming clients as a wake word.",
)
@click.option(
    "--fallback",
    is_flag=True,
    help="Over Wyoming, decode rejected speech again as dictation, for a conversation agent"
    " that accepts any text.",
)
@click.option(
    "--max-clients",
    type=click.IntRange(1),
    default=100,
    show_default=True,
    help="The most clients at once. Further clients are refused.",
)
@click.option(
    "--max-seconds",
    type=_SECONDS,
    default=60,
    show_default=True,
    help="The longest utterance that a Wyoming client may send, in seconds.",
)
@click.option(
    "--idle-seconds",
    type=_SECONDS,
    default=60,
    show_default=True,
    help="Disconnect a client that takes longer than this to send or to read a message.",
)
@click.option(
    "--max-upload",
    metavar="MB",
    type=click.FloatRange(0.01, 4096),
    default=25,
    show_default=True,
    help="The largest file that a client may upload.",
)
@click.option(
    "--compile-seconds",
    type=_SECONDS,
    default=10,
    show_default=True,
    help="The time limit for compiling a grammar or list that a client sends.",
)
@click.option(
    "--allow-origin",
    "origins",
    metavar="ORIGIN",
    multiple=True,
    help="Accept requests from web pages of this origin, such as https://app.example.",
)
@click.option(
    "--tls-cert", type=flags.PATH, help="The certificate for wss:// and https://, as a PEM file."
)
@click.option(
    "--tls-key",
    type=flags.PATH,
    help="The certificate's private key, if it is not in the file of --tls-cert.",
)
@click.option(
    "--workers",
    metavar="[N]",
    type=click.IntRange(0, 256),
    is_flag=False,
    flag_value=0,
    default=1,
    show_default=True,
    help="The number of server processes. Without a number, or with 0, there is one for each core.",
)
def serve(
    source: str,
    uris: tuple[str, ...],
    compiling: CompileOptions,
    decoding: DecodeOptions,
    wake_words: tuple[str, ...],
    origins: tuple[str, ...],
    tls_cert: Path | None,
    tls_key: Path | None,
    workers: int,
    **settings: Any,
) -> None:
    """Serve recognition over the protocols of Wyoming, Vosk and OpenAI.

    SOURCE may also be a folder of grammars, among which clients choose by name. SOURCE is reloaded
    when it changes. If FST_ASR_TOKEN is set, HTTP and WebSocket clients must send that token.

    \b
    Example:
      fst-asr serve grammars/ --uri ws://127.0.0.1:2700 --uri http://127.0.0.1:8000
      fst-asr serve builtin:home-assistant --home http://homeassistant.local:8123
    """
    from fst_asr.server.addresses import WYOMING, Address, bind
    from fst_asr.server.options import TOKEN_VARIABLE, ServerOptions
    from fst_asr.server.workers import core_count, run_workers

    addresses = [Address.parse(uri) for uri in uris]
    for module in ("wyoming", "aiohttp"):
        import_extra(module, "serve")
    has_wyoming = any(own.scheme == WYOMING for own in addresses)
    if settings["zeroconf"] and not has_wyoming:
        raise click.UsageError("--zeroconf announces Wyoming, so it needs a --uri with tcp://")
    if settings["fallback"] and not has_wyoming:
        raise click.UsageError("--fallback is for Wyoming, so it needs a --uri with tcp://")
    options = ServerOptions(
        token=os.environ.get(TOKEN_VARIABLE, "").strip(),
        origins=[origin.lower().rstrip("/") for origin in origins],
        wake_words=list(dict.fromkeys(wake_words)),
        **settings,
    )
    listeners = bind(addresses, tls_cert, tls_key)
    _warn_of_open_addresses(listeners, bool(options.token))
    work = functools.partial(_work, source, compiling, decoding, options, listeners)
    try:
        run_workers(workers or core_count(), listeners, work)
    finally:
        for listener in listeners:
            listener.socket.close()


def _warn_of_open_addresses(listeners: Sequence["Listener"], has_token: bool) -> None:
    """Warn of each address at which other machines are served without a token."""
    from fst_asr.server.addresses import WYOMING, is_loopback

    for address in (own.addresses[0] for own in listeners):
        if address.scheme == WYOMING and has_token:
            log.warning("the Wyoming protocol has no token, so port %d asks for none", address.port)
        elif not (has_token or address.scheme == WYOMING or is_loopback(address.host)):
            log.warning("anyone who reaches port %d is served; set FST_ASR_TOKEN", address.port)


def _work(
    source: str,
    compiling: CompileOptions,
    decoding: DecodeOptions,
    options: "ServerOptions",
    listeners: Sequence["Listener"],
    worker: "Worker",
) -> None:
    """Open the grammars and serve them, as one worker."""
    import asyncio

    import_extra("prometheus_client", "serve")  # only now, when it knows of any other workers
    from fst_asr.server import listening, live_home
    from fst_asr.server.catalogue import Catalogue
    from fst_asr.server.fallback import open_beside_fallback, open_fallback
    from fst_asr.server.folder import WatchedFolder
    from fst_asr.server.reloading import WatchedSource

    with contextlib.ExitStack() as stack:
        if live_home.is_address(home := str(compiling.home)):
            areas: dict[str, str] = {}
            compiling = dataclasses.replace(
                compiling, home=stack.enter_context(live_home.following(home, areas))
            )
            options = dataclasses.replace(options, satellite_areas=areas)
        # So that the search itself finds where a wake word ends and its command begins.
        compiling = dataclasses.replace(compiling, fillers=tuple(options.wake_words))
        arguments = flags.arguments(compiling, decoding)
        open_source = open_beside_fallback if options.fallback else fst_asr.Recognizer
        catalogue = Catalogue(
            WatchedFolder(Path(source), compiling, decoding)
            if os.path.isdir(source)
            else WatchedSource(source, open_source, **arguments),
            options,
        )
        if options.fallback:
            catalogue.fallback = open_fallback(catalogue.graph, **arguments)
        if options.wake_words:
            sounds = flags.arguments(compiling, only=OF_LEXICON)
            sounds.setdefault("model", catalogue.graph.facts.model)
            spotter = fst_asr.Spotter(options.wake_words, **sounds)
            options = dataclasses.replace(options, spotter=spotter)
        asyncio.run(listening.serve(catalogue, listeners, options, worker))


COMMANDS = (serve,)
