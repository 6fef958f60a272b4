"""Accepting connections from a socket that several workers share.

Left to the system, one worker may take nearly all of them. So the one with the fewest clients
waits on the socket, and another takes only a connection that this has left waiting.
"""

import asyncio
import contextlib
import select
import socket
from collections.abc import Callable

from fst_asr.server.addresses import Listener
from fst_asr.server.workers import Worker

_YIELD_SECONDS = 0.02  # for which a connection is left to a worker with fewer clients
_SETTLE_SECONDS = 0.002  # in which a new connection becomes a client, and so is counted
_RETRY_SECONDS = 0.1  # after an error, such as too many open files
_HANDSHAKE_SECONDS = 10.0  # of TLS

ProtocolFactory = Callable[[], asyncio.Protocol]


async def accept(listener: Listener, new_protocol: ProtocolFactory, worker: Worker) -> None:
    """Give each connection to a protocol until this task is cancelled, and then close the socket."""
    loop, counts = asyncio.get_running_loop(), worker.client_counts
    starting: set[asyncio.Task[None]] = set()
    with listener.socket:
        while True:
            try:
                if counts[worker.number] == min(counts):
                    connection, _ = await loop.sock_accept(listener.socket)
                else:
                    is_waiting = select.select([listener.socket], [], [], 0)[0]
                    await asyncio.sleep(_YIELD_SECONDS)
                    if not is_waiting:
                        continue
                    connection, _ = listener.socket.accept()
            except OSError as error:
                await asyncio.sleep(0 if isinstance(error, BlockingIOError) else _RETRY_SECONDS)
                continue
            starting.add(task := loop.create_task(_start(listener, new_protocol, connection)))
            task.add_done_callback(starting.discard)
            await asyncio.sleep(_SETTLE_SECONDS if len(counts) > 1 else 0)


async def _start(
    listener: Listener, new_protocol: ProtocolFactory, connection: socket.socket
) -> None:
    with contextlib.suppress(OSError):  # as when a client fails at TLS
        await asyncio.get_running_loop().connect_accepted_socket(
            new_protocol,
            connection,
            ssl=listener.tls,
            ssl_handshake_timeout=_HANDSHAKE_SECONDS if listener.tls else None,
        )
