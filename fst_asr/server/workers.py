"""Running a server in several processes, which accept clients from the same sockets.

They are forked before anything is loaded, so each opens its own model and graphs.
"""

import contextlib
import mmap
import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Callable, Sequence
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from typing import NamedTuple

from fst_asr.errors import FstAsrError, log
from fst_asr.server.addresses import Listener

METRICS_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"  # which prometheus_client reads when it is imported
_RESTART_SECONDS = 1.0


class Worker(NamedTuple):
    """One process's place among all."""

    number: int
    client_counts: memoryview  # of each worker, in memory that all share
    report_ready: Callable[[], None]
    parent: int | None = None  # the process that started it, with which it ends


def run_workers(count: int, listeners: Sequence[Listener], work: Callable[[Worker], None]) -> None:
    """Do the work in so many processes until SIGINT or SIGTERM. One that dies is replaced."""

    def announce() -> None:
        for listener in listeners:
            for address in listener.addresses:
                log.info("listening on %s", address)

    counts = memoryview(mmap.mmap(-1, 4 * count)).cast("i")
    if count == 1:
        work(Worker(0, counts, announce))
        return
    if "fork" not in multiprocessing.get_all_start_methods():
        raise FstAsrError("--workers needs a system with fork; here, put servers behind a proxy")
    with tempfile.TemporaryDirectory(prefix="fst-asr-") as folder:
        os.environ[METRICS_VARIABLE] = folder
        _Supervisor(listeners, counts, work).run(announce)


class _Supervisor:
    def __init__(
        self, listeners: Sequence[Listener], counts: memoryview, work: Callable[[Worker], None]
    ) -> None:
        self._listeners, self._counts, self._work = listeners, counts, work
        self._processes: dict[int, BaseProcess] = {}
        self._is_stopping, self._pid = False, os.getpid()

    def run(self, announce: Callable[[], None]) -> None:
        """Start the workers, and keep them running until a signal has ended them all."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        try:
            self._start([0])  # alone, so that the others find its graphs in the cache
            self._start(range(1, len(self._counts)))
            if not self._is_stopping:
                announce()
            while not self._is_stopping:
                connection.wait([own.sentinel for own in self._processes.values()])
                self._replace_the_dead()
        finally:
            if not self._is_stopping:
                self._stop(signal.SIGTERM)
            for process in self._processes.values():
                process.join()

    def _start(self, numbers: Sequence[int]) -> None:
        """Start workers and wait until they are ready. Raise the error of one that fails."""
        context, reports = multiprocessing.get_context("fork"), []
        for number in () if self._is_stopping else numbers:
            reader, writer = context.Pipe(duplex=False)
            self._processes[number] = process = context.Process(
                target=self._be, args=(number, writer)
            )
            process.start()
            writer.close()
            reports.append(reader)
        for reader in reports:
            failure = b"a worker ended before it was ready"
            with reader, contextlib.suppress(EOFError):
                failure = reader.recv_bytes()
            if failure and not self._is_stopping:
                raise FstAsrError(failure.decode())

    def _be(self, number: int, report: connection.Connection) -> None:
        """In a new process, do the work. Report nothing once it is ready, or else why it failed."""
        for own in (signal.SIGINT, signal.SIGTERM):
            signal.signal(own, signal.SIG_DFL)
        try:
            self._work(Worker(number, self._counts, lambda: report.send_bytes(b""), self._pid))
        except FstAsrError as error:
            report.send_bytes(str(error).encode(errors="replace"))

    def _replace_the_dead(self) -> None:
        from prometheus_client import multiprocess

        for number, process in list(self._processes.items()):
            if process.is_alive() or self._is_stopping:
                continue
            log.error("a worker ended with status %s, and is replaced", process.exitcode)
            self._counts[number] = 0
            multiprocess.mark_process_dead(process.pid)
            time.sleep(_RESTART_SECONDS)
            try:
                self._start([number])
            except FstAsrError as error:
                log.error("%s", error)

    def _stop(self, number: int, *_: object) -> None:
        """Pass a signal on, and let go of the sockets, so that new clients are refused."""
        self._is_stopping = True
        for listener in self._listeners:
            listener.socket.close()
        for process in self._processes.values():
            if process.pid and process.is_alive():
                os.kill(process.pid, number)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
