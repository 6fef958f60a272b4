"""The Wyoming server: listening, admitting clients, reloading and stopping."""

import asyncio
import contextlib
import functools
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from fst_asr.errors import FstAsrError, describe, log
from fst_asr.server.announcing import announced
from fst_asr.server.conversation import Conversation, ServerOptions
from fst_asr.server.reloading import WatchedSource

_LOOPBACK = "127.0.0.1"
_WATCH_SECONDS = 0.2


def parse_uri(uri: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(uri)
        if parts.scheme == "tcp" and parts.port is not None:
            return parts.hostname or _LOOPBACK, parts.port
    raise FstAsrError(f"--uri must read tcp://HOST:PORT, not {uri!r}")


async def serve(source: WatchedSource, address: tuple[str, int], options: ServerOptions) -> None:
    """Until SIGINT or SIGTERM."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    clients: set[asyncio.Task[None]] = set()
    pool = ThreadPoolExecutor(os.cpu_count())

    async def attend(
        reader: asyncio.StreamReader, writer: asyncio.StreamWriter, admitted: bool
    ) -> None:
        conversation = Conversation(source, options, functools.partial(loop.run_in_executor, pool))
        try:
            with contextlib.suppress(OSError, EOFError):  # the client has gone
                try:
                    if not admitted:
                        raise FstAsrError(f"the limit of {options.max_clients} clients is reached")
                    await conversation.hold(reader, writer)
                except FstAsrError as error:
                    log.warning("dropped a client: %s", error)
                    await conversation.refuse(str(error), writer)
                except (OSError, EOFError):
                    raise
                except Exception as error:
                    log.error("internal error (%r) while serving a client", error, exc_info=True)
                    await conversation.refuse("the server had an internal error", writer)
        finally:
            # Closing would wait for ever to flush to a client that does not read.
            writer.transport.abort() if writer.transport.get_write_buffer_size() else writer.close()

    def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(
            task := loop.create_task(attend(reader, writer, len(clients) < options.max_clients))
        )
        task.add_done_callback(clients.discard)

    async def watch() -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            await asyncio.to_thread(source.refresh)

    try:
        server = await asyncio.start_server(admit, *address, backlog=max(options.max_clients, 100))
    except OSError as error:
        raise FstAsrError(
            f"cannot listen on {address[0]}:{address[1]}: {describe(error)}"
        ) from None
    for number in (signal.SIGINT, signal.SIGTERM):  # the loop's own handlers are not on Windows
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    watcher, bound = loop.create_task(watch()), server.sockets[0].getsockname()[:2]
    async with announced(*bound) if options.zeroconf else contextlib.nullcontext():
        log.info("listening on tcp://%s:%d", *bound)
        await stop.wait()
    server.close()
    for task in (tasks := [watcher, *clients]):
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    pool.shutdown(cancel_futures=True)
