"""Workers that are processes, for work of which too much is Python for threads to share the cores."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any

from fst_asr.errors import FstAsrError, log
from fst_asr.runtime.interrupts import stop_if_asked
from fst_asr.runtime.workers import Workers

# Items go to a process several at a time, but each process gets many turns, so all end together.
_MAX_ITEMS_A_TURN, _MIN_TURNS = 8, 32

_inherited: list[Any] = []  # in a forked process, the arguments that it was started with
_messages: list[tuple[int, str]] = []  # and what it has logged in its present turn


def can_fork() -> bool:
    """Tell whether a copy of this process would be sound.

    It would lack all other threads, torch's among them. On macOS the system's libraries have some.
    """
    return sys.platform == "linux" and threading.active_count() == 1 and "torch" not in sys.modules


class Forks(Workers):
    """Copies of this process, which share its graph and its model for as long as neither changes."""

    def __init__(self, jobs: int, pool: ProcessPoolExecutor, inherited: tuple[Any, ...]) -> None:
        super().__init__(jobs)
        self._pool, self._inherited, self._logged = pool, inherited, set[tuple[int, str]]()

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], *arguments: Any
    ) -> Iterator[Any]:
        """Do as `Workers.map`, with the very arguments that the processes were started with."""
        assert arguments == self._inherited
        items = list(items)
        size = min(max(len(items) // (_MIN_TURNS * self.jobs), 1), _MAX_ITEMS_A_TURN)
        turns = (items[first : first + size] for first in range(0, len(items), size))
        try:
            for products, messages in self._in_order(
                lambda own: self._pool.submit(_take_turn, function, own), turns
            ):
                # What is meant to be said once, each process would say.
                for message in messages:
                    if message not in self._logged:
                        self._logged.add(message)
                        log.log(message[0], "%s", message[1])
                yield from products
        except BrokenProcessPool:
            stop_if_asked()
            raise FstAsrError(
                "a process of --jobs was killed, perhaps for lack of memory"
            ) from None


@contextlib.contextmanager
def open_forks(jobs: int, *arguments: Any) -> Iterator[Forks]:
    """Start so many processes, which inherit the arguments that `map` will be given."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _start, arguments)
    try:
        pool.submit(int)  # which forks them all now, before the caller starts any thread
        yield Forks(jobs, pool, arguments)
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()  # since it may be deep in a long recording that nobody waits for
        pool.shutdown(cancel_futures=True)


class _Keeper(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _messages.append((record.levelno, record.getMessage()))


def _start(*arguments: Any) -> None:
    """Make a new process leave messages and Ctrl-C to its parent, and end when that does."""
    _inherited[:], log.handlers, log.propagate = arguments, [_Keeper()], False
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(1)


def _take_turn(
    function: Callable[..., Any], items: list[Any]
) -> tuple[list[Any], list[tuple[int, str]]]:
    _messages.clear()
    return [function(item, *_inherited) for item in items], list(_messages)
