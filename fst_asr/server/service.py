"""What all the protocols of one worker share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from fst_asr.errors import FstAsrError, log
from fst_asr.server.catalogue import Catalogue
from fst_asr.server.clients import Clients, FullError, IdleError
from fst_asr.server.handover import Handovers
from fst_asr.server.metrics import Metrics
from fst_asr.server.options import ServerOptions
from fst_asr.server.workers import Worker, core_count

INTERNAL_ERROR = "the server had an internal error"
_STALL_SECONDS = 0.05  # in which no step has ended, after which those that wait go round the queue

_Product = TypeVar("_Product")


class Service:
    """The grammars, the clients, the metrics, and the threads that recognise."""

    def __init__(self, catalogue: Catalogue, options: ServerOptions, worker: Worker) -> None:
        self.catalogue, self.options, self.metrics = catalogue, options, Metrics()
        self.clients = Clients(options, worker, self.metrics)
        self.handovers = Handovers(options.max_clients, len(worker.client_counts) == 1)
        cores = max(core_count() // len(worker.client_counts), 1)
        self._live, self._bypass = (
            ThreadPoolExecutor(cores + 1),
            ThreadPoolExecutor(options.max_clients),
        )
        self._waiting: set[Future[Any]] = set()
        self._steps_done = 0  # on the live threads
        self._batch = ThreadPoolExecutor(cores)

    async def compute(self, function: Callable[..., _Product], *arguments: Any) -> _Product:
        """Do a step of a live stream off the event loop.

        Steps queue for a few threads, since more would only contend for the GIL. If long steps
        hold all of those, the others get threads of their own, so that no client holds up another.
        """
        queued = self._live.submit(function, *arguments)
        self._waiting.add(queued)
        try:
            product = await asyncio.wrap_future(queued)
            self._steps_done += 1
            return product
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            return await asyncio.wrap_future(self._bypass.submit(function, *arguments))
        finally:
            self._waiting.remove(queued)

    async def relieve_stalls(self) -> None:
        """For ever, take the steps off the queue whenever none has ended for a while."""
        while True:
            done, waiting = self._steps_done, list(self._waiting)
            await asyncio.sleep(_STALL_SECONDS)
            for queued in waiting if self._steps_done == done else ():
                queued.cancel()  # which does nothing to one that is running

    async def compute_batch(self, function: Callable[..., _Product], *arguments: Any) -> _Product:
        """Do a step of an upload, on threads that no live stream waits for."""
        return await asyncio.get_running_loop().run_in_executor(self._batch, function, *arguments)

    def explain(self, error: Exception) -> str:
        """Log and count why a client is dropped, and return what it is to be told."""
        if not isinstance(error, FstAsrError):
            log.error("internal error (%r) while serving a client", error, exc_info=error)
            self.metrics.refusals.labels("internal_error").inc()
            return INTERNAL_ERROR
        log.warning("dropped a client: %s", error)
        if not isinstance(error, FullError):  # which is counted where it is raised
            self.metrics.refusals.labels(
                "idle" if isinstance(error, IdleError) else "invalid"
            ).inc()
        return str(error)

    def close(self) -> None:
        """Drop the work that has not begun, and end the compilers."""
        self.catalogue.close()
        for threads in (self._live, self._bypass, self._batch):
            threads.shutdown(cancel_futures=True)
