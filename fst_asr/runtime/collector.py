"""Sparing Python's cycle collector, which takes a third of the time of compiling a large grammar."""

import atexit
import contextlib
import gc
from collections.abc import Iterator


def skip_collection_at_exit() -> None:
    """For a process that is our command, whose exit would otherwise go through all of Numba's objects."""
    atexit.register(gc.freeze)


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """For work that makes many small objects and no cycles of them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
