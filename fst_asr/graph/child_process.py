"""Compiling parts in a process of their own.

pynini holds the GIL, and so does much of the rest of a compile. Streams on other threads would
stall for as long, so while any is open the work goes to a child process, which is then kept.
A server's children also have limits, since its clients choose what they compile.
"""

import contextlib
import os
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import weakref
from pathlib import Path
from typing import IO

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.graph.inline import MIXING_PHRASES, InlineGrammar, compile_inline
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.orders import Order, compile_order
from fst_asr.graph.stored import Graph, load_graph
from fst_asr.io.storage import MAGIC

_EXIT_SECONDS = 5.0  # that a child may take to end, once its pipes have closed
# For a child with limits: of what it returns, and of its memory beyond what it has once it is warm.
MAX_GRAPH_BYTES, _MAX_GROWTH_BYTES = 64 << 20, 2 << 30
_NICENESS = 10
_WARM_UP = InlineGrammar(MIXING_PHRASES, '["a zorblax"]')  # with a word whose sound is guessed


class ChildCompiler:
    """Compiles orders for one model in a child process. Not for several threads at once.

    With `max_seconds` for each compile, the child also has a low priority and limited memory.
    """

    def __init__(self, model: AcousticModel, max_seconds: float | None = None) -> None:
        self._model, self._max_seconds = model, max_seconds
        self._child: subprocess.Popen[bytes] | None = None
        self._child_errors: IO[bytes] | None = None  # what it writes to standard error

    def compile(self, order: Order) -> Graph:
        """Return what `compile_order` would. A frozen program cannot start Python, and calls that."""
        is_frozen = getattr(sys, "frozen", False) or not sys.executable
        if not self._max_seconds and (
            is_frozen or not (self.is_running or self._can_reopen_model())
        ):
            return compile_order(order, self._model)
        return self._graph(order.to_bytes(), order.source)

    def compile_inline(self, grammar: InlineGrammar, options: CompileOptions) -> Graph:
        """Return the graph of a grammar that may read no file."""
        return self._graph(grammar.to_bytes(options), "<inline>")

    def start(self) -> None:
        """Start the child unless it runs, so that it gets ready before it is needed."""
        if not self.is_running:
            self._start()

    def stop(self) -> None:
        """End the child, even from another thread. The next compile starts a new one."""
        if self._child:
            self._child.kill()

    @property
    def is_running(self) -> bool:
        """Whether there is a child, and it has not ended."""
        return self._child is not None and self._child.poll() is None

    def _graph(self, request: bytes, source: str) -> Graph:
        """Send the child a request, and return its answer or raise its error."""
        is_late = threading.Event()

        def give_up() -> None:
            is_late.set()
            self.stop()

        timer = threading.Timer(self._max_seconds or 0, give_up)
        try:
            self.start()
            assert self._child and self._child.stdin and self._child.stdout
            _send(self._child.stdin, request)
            if self._max_seconds:
                _receive(self._child.stdout)  # it has begun, so its own start does not count
                timer.start()
            answer = _receive(self._child.stdout)
        except BaseException as error:  # its answer would be taken for that of the next request
            cause = self._failure(error) if isinstance(error, OSError | EOFError) else None
            if self._child:
                _stop(self._child)
            if is_late.is_set():
                message = f"takes longer to compile than the limit of {self._max_seconds:g} s"
                raise FstAsrError(message, source) from None
            if cause:
                raise FstAsrError(f"the process that compiles lists {cause}") from None
            raise
        finally:
            timer.cancel()
        if not answer.startswith(MAGIC):
            raise FstAsrError(answer.decode())
        return load_graph(Path(source), answer)

    def _can_reopen_model(self) -> bool:
        """Tell whether a child would find the model. Its file may have been overwritten or removed."""
        try:
            return load_model(self._model.name).units.fingerprint == self._model.units.fingerprint
        except FstAsrError:
            return False

    def _start(self) -> None:
        self._child = None
        self._child_errors = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._child_errors.close)
        self._child = child = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                __name__,
                self._model.name,
                *["limited"] * bool(self._max_seconds),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._child_errors,
            env=os.environ
            | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )
        weakref.finalize(self, _stop, child)

    def _failure(self, error: BaseException) -> str:
        """Say why the child gave no answer, from how it ended and from its last words."""
        if self._child is None or self._child_errors is None:
            return f"cannot be started: {error}"
        try:
            status = self._child.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "has stopped answering"
        if status < 0:
            hint = "; the system does that when memory is short" * (status == -signal.SIGKILL)
            ending = f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"
        else:
            ending = f"failed with status {status}"
        self._child_errors.seek(0)
        lines = self._child_errors.read().decode(errors="replace").strip().splitlines()
        return f"{ending}: {lines[-1]}" if lines else ending


def _stop(child: "subprocess.Popen[bytes]") -> None:
    child.kill()
    with contextlib.suppress(OSError), child:  # closes its pipes, and waits
        pass


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.writelines([struct.pack("<Q", len(message)), message])
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    if len(head := pipe.read(8)) == 8:
        (size,) = struct.unpack("<Q", head)
        if len(message := pipe.read(size)) == size:
            return message
    raise EOFError


def _serve(model_name: str, has_limits: bool) -> None:
    """In the child process, answer each order with a graph or an error until the parent ends.

    Any other failure ends it with a traceback, whose last line the parent reports.
    """
    model = None
    if has_limits:
        _take_on_limits(model_name)
    while True:
        request = _receive(sys.stdin.buffer)
        if has_limits:
            _send(sys.stdout.buffer, b"")
        try:
            if request.startswith(b"{"):  # an order is a JSON list
                graph = compile_inline(request)
            else:
                model = model or load_model(model_name)
                graph = compile_order(Order.from_bytes(request), model)
            if len(answer := graph.to_bytes()) > MAX_GRAPH_BYTES and has_limits:
                message = f"compiles to more than the limit of {MAX_GRAPH_BYTES >> 20} MB"
                raise FstAsrError(message, graph.facts.source)
        except FstAsrError as error:
            answer = str(error).encode(errors="replace")
        _send(sys.stdout.buffer, answer)


def _take_on_limits(model_name: str) -> None:
    """Load all that a compile needs; then give way to other processes, and bound the memory."""
    with contextlib.suppress(FstAsrError):  # the model may not be able to say that
        compile_inline(_WARM_UP.to_bytes(CompileOptions(model_name)))
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    if sys.platform == "linux":
        import resource

        pages = int(Path("/proc/self/statm").read_text().split()[0])
        limit = pages * resource.getpagesize() + _MAX_GROWTH_BYTES
        with contextlib.suppress(ValueError):  # there is a lower one already
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


if __name__ == "__main__":
    _serve(sys.argv[1], has_limits=len(sys.argv) > 2)
