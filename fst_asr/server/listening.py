"""One worker's life: listening, reloading and stopping."""

import asyncio
import contextlib
import functools
import gc
import os
import signal
import sys
from collections.abc import Sequence

from fst_asr.errors import log
from fst_asr.server import wyoming
from fst_asr.server.accepting import accept
from fst_asr.server.addresses import WYOMING, Listener, cannot_listen
from fst_asr.server.announcing import announced
from fst_asr.server.catalogue import Catalogue
from fst_asr.server.options import ServerOptions
from fst_asr.server.service import Service
from fst_asr.server.web import web_protocols
from fst_asr.server.workers import Worker

GRACE_SECONDS = 30.0  # after SIGTERM, in which open utterances may finish
_WATCH_SECONDS = 0.2
# A step gives the GIL up for each kernel. With Python's 5 ms, it would wait that long each time for
# another client's thread that is parsing a sentence.
_SWITCH_SECONDS = 0.0005
_MIN_BACKLOG = 1024


async def serve(
    catalogue: Catalogue, listeners: Sequence[Listener], options: ServerOptions, worker: Worker
) -> None:
    """Serve until SIGINT, or until SIGTERM and then the end of the open utterances."""
    loop, service = asyncio.get_running_loop(), Service(catalogue, options, worker)
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # or else each full collection would stall all calls to go through the lexicons
    stop, interrupt = asyncio.Event(), asyncio.Event()

    def on_signal(number: int, _: object) -> None:
        for event in (stop, interrupt) if number == signal.SIGINT else (stop,):
            loop.call_soon_threadsafe(event.set)

    async with contextlib.AsyncExitStack() as stack:
        stack.callback(service.close)
        of_web, acceptors = await stack.enter_async_context(web_protocols(service)), []
        for listener in listeners:
            _listen(listener, options.max_clients)
            is_wyoming = listener.addresses[0].scheme == WYOMING
            new_protocol = (
                functools.partial(wyoming.new_protocol, service) if is_wyoming else of_web
            )
            acceptors.append(loop.create_task(accept(listener, new_protocol, worker)))
        for number in (signal.SIGINT, signal.SIGTERM):  # the loop's own handlers are not on Windows
            signal.signal(number, on_signal)
        for chore in (_watch(service, worker, stop), service.relieve_stalls()):
            stack.callback(loop.create_task(chore).cancel)
        async with contextlib.AsyncExitStack() as announcements:
            for address in (own.addresses[0] for own in listeners):
                if options.zeroconf and address.scheme == WYOMING and not worker.number:
                    await announcements.enter_async_context(announced(address.host, address.port))
            worker.report_ready()
            await stop.wait()
            for acceptor in acceptors:
                acceptor.cancel()
            tasks = service.clients.stop()
        await _finish(tasks, interrupt)


def _listen(listener: Listener, backlog: int) -> None:
    try:
        listener.socket.setblocking(False)
        listener.socket.listen(max(backlog, _MIN_BACKLOG))
    except OSError as error:
        raise cannot_listen(listener.addresses[0], error) from None


async def _watch(service: Service, worker: Worker, stop: asyncio.Event) -> None:
    """Reload grammars as they change, and stop a worker whose parent has been killed."""
    while True:
        await asyncio.sleep(_WATCH_SECONDS)
        if worker.parent not in (None, os.getppid()):
            stop.set()
        try:
            if await service.catalogue.refresh() and not worker.number:
                service.metrics.reloads.inc()
        except Exception as error:
            log.error("%s; the earlier grammars stay in service", error)


async def _finish(tasks: Sequence["asyncio.Task[object]"], interrupt: asyncio.Event) -> None:
    """Wait for clients' tasks until the grace is over or SIGINT comes, and then cancel them."""
    finished = asyncio.gather(*tasks, return_exceptions=True)
    either: list[asyncio.Future[object]] = [finished, asyncio.create_task(interrupt.wait())]  # type: ignore[list-item]
    await asyncio.wait(either, timeout=GRACE_SECONDS, return_when=asyncio.FIRST_COMPLETED)
    for task in (*tasks, either[1]):
        task.cancel()
    await finished
