"""The one way in which kernels are compiled: no GIL, no allocation, cached per user."""

import contextlib
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from fst_asr.errors import log
from fst_asr.runtime.collector import without_collection
from fst_asr.runtime.paths import PACKAGE, cache_folder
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
    "search/arrays.py",
    "search/backpointers.py",
    "search/places.py",
    "search/rescoring.py",
)
_STAMP = zlib.crc32(b"".join((PACKAGE / name).read_bytes() for name in _SHARED))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Where no folder is writable, it is not cached."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / f"kernels-{VERSION}-{_STAMP:08x}")
    try:
        return _loading_quickly(numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def _loading_quickly(dispatcher: Any) -> Any:
    """Load cached code without first importing all of Numba's compiler, and SciPy with it.

    That is half of a short command's time, and code without Numba's runtime needs none of it.
    A damaged entry is dropped and compiled again. If Numba's internals differ, nothing changes.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    if hasattr(cache, "_load_overload"):

        def load(signature: Any, context: Any) -> Any:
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
    dispatcher: Any = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # Otherwise it is compiled anew for each constant that it is given.
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return dispatcher  # type: ignore[no-any-return]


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
