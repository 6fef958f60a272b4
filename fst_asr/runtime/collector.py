"""Sparing Python's cycle collector, which takes a third of the time of compiling a large grammar."""

import atexit
import contextlib
import gc
from collections.abc import Iterator

_YOUNG_OBJECTS = 50_000  # that are made between collections, in place of Python's 700


def collect_seldom() -> None:
    """For a process that is our command: importing and exiting then take a quarter of a second less.

    Both would otherwise go through all of Numba's objects several times, and find no garbage.
    """
    gc.set_threshold(_YOUNG_OBJECTS)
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
