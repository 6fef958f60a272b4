"""Admitting clients, and how long each is waited for."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator

from fst_asr.errors import FstAsrError
from fst_asr.server.metrics import Metrics
from fst_asr.server.options import ServerOptions
from fst_asr.server.workers import Worker

_STOPPING_PATIENCE_SECONDS = 5.0  # for the rest of an open utterance, once the server is stopping


class FullError(FstAsrError):
    """The server takes no more clients."""


class IdleError(FstAsrError):
    """A client has sent nothing, or has read nothing, for too long."""


class StoppingError(Exception):
    """The server is stopping, and waits no longer for this client."""


class Client:
    """One connection or upload that has been admitted."""

    def __init__(self, idle_seconds: float) -> None:
        self.idle_seconds, self._is_stopping = idle_seconds, False
        self.is_in_input: Callable[[], bool] = lambda: True  # which its protocol knows better
        self._timeout: asyncio.Timeout | None = None
        self.task = asyncio.current_task()

    @contextlib.asynccontextmanager
    async def reading(self) -> AsyncIterator[None]:
        """Wait for a message. Raise `IdleError` or `StoppingError` if that has to end."""
        if self._is_stopping and not self.is_in_input():
            raise StoppingError
        try:
            async with asyncio.timeout(self._patience()) as self._timeout:
                yield
        except TimeoutError:
            if self._is_stopping:
                raise StoppingError from None
            raise IdleError(f"idle for more than {self.idle_seconds:g} s") from None
        finally:
            self._timeout = None

    def stop(self) -> None:
        """From now on, wait only for the rest of an open utterance."""
        self._is_stopping = True
        if self._timeout and not self._timeout.expired():
            self._timeout.reschedule(asyncio.get_running_loop().time() + self._patience())

    def _patience(self) -> float:
        if not self._is_stopping:
            return self.idle_seconds
        return min(self.idle_seconds, _STOPPING_PATIENCE_SECONDS) if self.is_in_input() else 0.0


class Clients:
    """The clients of one worker. The limit is on those of all workers and protocols together."""

    def __init__(self, options: ServerOptions, worker: Worker, metrics: Metrics) -> None:
        self._options, self._worker, self._metrics = options, worker, metrics
        self._admitted: set[Client] = set()
        self.is_stopping = False

    @property
    def total(self) -> int:
        """The number of clients that all workers have."""
        return sum(self._worker.client_counts)

    @contextlib.contextmanager
    def admit(self, protocol: str) -> Iterator[Client]:
        """Count a client for as long as it is served, or raise `FullError`."""
        if self.is_stopping:
            raise FullError("the server is stopping")
        if self.total >= self._options.max_clients:
            self._metrics.refusals.labels("full").inc()
            raise FullError(f"the limit of {self._options.max_clients} clients is reached")
        self._admitted.add(client := Client(self._options.idle_seconds))
        self._worker.client_counts[self._worker.number] += 1
        try:
            with self._metrics.clients.labels(protocol).track_inprogress():
                yield client
        finally:
            self._admitted.remove(client)
            self._worker.client_counts[self._worker.number] -= 1

    def stop(self) -> list["asyncio.Task[object]"]:
        """Admit no more, let each client finish its utterance, and return the tasks that serve them."""
        self.is_stopping = True
        for client in self._admitted:
            client.stop()
        return [client.task for client in self._admitted if client.task]
