"""The one way in which kernels are compiled: no GIL, no allocation, cached per user.

Installing compiles the usual ones into the package (`tools/build_hook.py`). Numba takes those only
for the same processor, and the same versions of Python and itself.
"""

import contextlib
import copy
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from fst_asr.errors import log
from fst_asr.runtime.collector import without_collection
from fst_asr.runtime.paths import PACKAGE, WEIGHTS, writable_cache
from fst_asr.runtime.version import VERSION

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and in return no array is reference-counted.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# Numba notices changes to a kernel's own file only, so the folder's name stands for the rest.
_SHARED = (
    "runtime/jit.py",
    "runtime/simd.py",
    "runtime/byte_products.py",
    "acoustic/neural/byte_layers.py",
    "acoustic/gmm/tiles.py",
    "audio/levels.py",
    "search/arrays.py",
    "search/backpointers.py",
    "search/places.py",
    "search/rescoring.py",
)
_STAMP = zlib.crc32(b"".join((PACKAGE / name).read_bytes() for name in _SHARED))


BUILT = WEIGHTS / "kernels"
_KERNELS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Where no folder is writable, it is not cached."""
    users_folder = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(writable_cache(f"kernels-{VERSION}-{_STAMP:08x}"))
        _KERNELS.append(dispatcher := _compiled(function, cache=True))
        return _loading_quickly(dispatcher)
    except (OSError, RuntimeError):
        return _compiled(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def keep_in_the_package() -> None:
    """All the kernels that this process has compiled."""
    BUILT.mkdir(exist_ok=True)
    for dispatcher in _KERNELS:
        for signature, compiled in dispatcher.overloads.items():
            _built(dispatcher)._save_overload(signature, compiled)  # noqa: SLF001


def _built(dispatcher: Any) -> Any:
    """A kernel's cache in the package. It goes by the source's content, since pip changes times."""
    function, cache = dispatcher.py_func, copy.copy(dispatcher._cache)  # noqa: SLF001
    stamp = zlib.crc32(Path(function.__code__.co_filename).read_bytes(), _STAMP)
    name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
    cache._cache_file = type(cache._cache_file)(str(BUILT), name, stamp)  # noqa: SLF001
    return cache


def _loading_quickly(dispatcher: Any) -> Any:
    """Load cached code without first importing all of Numba's compiler, and SciPy with it.

    That is half of a short command's time, and code without Numba's runtime needs none of it.
    A damaged entry is dropped and compiled again. If Numba's internals differ, nothing changes.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    if hasattr(cache, "_load_overload"):

        def load(signature: Any, context: Any) -> Any:
            with contextlib.suppress(Exception):
                if found := _built(dispatcher)._load_overload(signature, context):  # noqa: SLF001
                    return found
            try:
                return cache._load_overload(signature, context)  # noqa: SLF001
            except Exception:
                with contextlib.suppress(OSError):
                    cache.flush()
                return None

        def save(signature: Any, compiled: Any, write: Any = cache.save_overload) -> None:
            with contextlib.suppress(OSError):  # a full disk costs time, not the result
                write(signature, compiled)

        cache.load_overload, cache.save_overload = load, save
    return dispatcher


def step(function: Function) -> Function:
    """Compile a function that only kernels call, and that becomes part of them."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True)


def _compiled(function: Function, **options: bool) -> Any:
    """Left alone, Numba would compile it anew for each constant that another kernel gives it."""
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return dispatcher


class _Compilations(event.Listener):
    """Says once why the first run is slow, and makes it less so. Numba compiles one kernel at a time."""

    def __init__(self) -> None:
        self._announced, self._open = False, list[contextlib.ExitStack]()

    def on_start(self, compilation: event.Event) -> None:
        self._open.append(contextlib.ExitStack())
        if (compilation.data["dispatcher"].py_func.__module__ or "").startswith("fst_asr."):
            self._open[-1].enter_context(without_collection())
            if not self._announced:
                self._announced = True
                log.info("compiling kernels for this machine; later runs reuse them")

    def on_end(self, compilation: event.Event) -> None:
        if self._open:
            self._open.pop().close()


event.register("numba:compile", _Compilations())
