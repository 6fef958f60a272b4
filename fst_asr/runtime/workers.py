"""Where work runs: on this machine's threads, or on a Dask cluster. `forks.py` has processes."""

import contextlib
import functools
import importlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fst_asr.errors import FstAsrError, import_extra, log
from fst_asr.runtime.version import VERSION

_CONNECT_SECONDS = 10
_AHEAD_PER_JOB = 8
_POLL_SECONDS = 1.0
WORKERLESS_SECONDS = 30.0  # to wait for a first worker, or for another when the last has died


class Workers:
    """Threads. The kernels release the GIL, and all threads share one graph and one model."""

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = jobs

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *arguments: Any
    ) -> Iterator[Any]:
        """`function(item, *arguments)` for each item, in order, never far ahead of the reader."""
        if self.jobs == 1:
            yield from (function(item, *arguments) for item in items)
            return
        pool = ThreadPoolExecutor(self.jobs)
        try:
            yield from self._in_order(lambda item: pool.submit(function, item, *arguments), items)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def keep(
        self, function: Callable[..., Any], items: Sequence[Any], *arguments: Any
    ) -> list[Any]:
        """`map`, but the results stay where they were made, to be given to `map` as items."""
        return [function(item, *arguments) for item in items]  # pynini holds the GIL anyway

    def _in_order(self, submit: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        running: deque[Any] = deque()
        for item in items:
            running.append(submit(item))
            if len(running) > _AHEAD_PER_JOB * self.jobs:
                yield self._result(running.popleft())
        while running:
            yield self._result(running.popleft())

    def _result(self, future: Any) -> Any:
        return future.result()


class Cluster(Workers):
    """The scheduler runs a task again if its worker dies, and so remakes what was kept there."""

    def __init__(self, client: Any) -> None:
        super().__init__(max(sum(client.nthreads().values()), 2))
        self._client = client

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *arguments: Any
    ) -> Iterator[Any]:
        return self._in_order(self._submitter(function, arguments), items)

    def keep(
        self, function: Callable[..., Any], items: Sequence[Any], *arguments: Any
    ) -> list[Any]:
        return list(map(self._submitter(function, arguments), items))

    def _result(self, future: Any) -> Any:
        address, alone_since = self._client.scheduler.address, None
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if self._client.nthreads():
                    alone_since = None
                elif alone_since is None:
                    alone_since = time.monotonic()
                    log.warning("%s: the last worker has gone; waiting for another", address)
                elif time.monotonic() - alone_since > WORKERLESS_SECONDS:
                    message = f"has had no workers for {WORKERLESS_SECONDS:g} s; start one"
                    raise FstAsrError(f"{message}, and go on with --resume", address) from None
            except Exception:
                _check_versions(self._client)  # one that joined late may be the cause
                raise

    def _submitter(
        self, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> Callable[[Any], Any]:
        # Wrapped, because Dask looks into lists and tuples for tasks, and rebuilds them.
        shared = self._client.submit(functools.partial(tuple, arguments), pure=False)

        def submit(item: Any) -> Any:
            own = item if hasattr(item, "result") else functools.partial(_same, item)
            return self._client.submit(_call, function, own, shared, VERSION, pure=False)

        return submit


def _same(item: Any) -> Any:
    return item


def _call(function: Callable[..., Any], item: Any, arguments: tuple[Any, ...], version: str) -> Any:
    if version != VERSION:
        raise FstAsrError(f"a worker has fst-asr {VERSION}, and not {version}")
    return function(item() if isinstance(item, functools.partial) else item, *arguments)


def _check_versions(client: Any) -> None:
    def version() -> str:  # nested, so that it is sent whole and needs no module of ours
        try:
            return f"fst-asr {importlib.import_module('fst_asr').__version__}"
        except ImportError:
            return "no fst-asr"

    for worker, found in client.run(version).items():
        if found != f"fst-asr {VERSION}":
            raise FstAsrError(f"this worker has {found}; install {VERSION} there, as here", worker)


@contextlib.contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers(jobs)
        return
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FstAsrError(f"cannot reach the Dask scheduler: {error}", scheduler) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKERLESS_SECONDS)
        except TimeoutError:
            raise FstAsrError(
                f"has no workers; start one with `dask worker {scheduler}`", scheduler
            ) from None
        _check_versions(client)
        yield Cluster(client)
