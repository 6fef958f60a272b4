"""Ways to keep Python's cycle collector from work that frees nothing.

It would take a third of the time of compiling a large grammar, and a tenth of that of importing.
"""

import atexit
import contextlib
import gc
import threading
from collections.abc import Iterator

_OWNS_PROCESS = threading.Event()


def skip_collection_at_exit() -> None:
    """Keep the collector from visiting all of Numba's objects when the process ends.

    Only the command line calls this, since the library does not own its process.
    """
    _OWNS_PROCESS.set()
    atexit.register(gc.freeze)


def stop_collection_in_own_process() -> None:
    """Turn the collector off for the rest of a short command, unless a host program is running it."""
    if _OWNS_PROCESS.is_set():
        gc.disable()


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Turn the collector off during work that makes many small objects, and few cycles of them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
