"""Compiling parts in a process of their own.

pynini holds the GIL, and so does much of the rest of a compile. Streams on other threads would
stall for as long, so while any is open the work goes to a child process, which is then kept.
"""

import contextlib
import os
import signal
import struct
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import IO

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.graph.orders import Order, compile_order
from fst_asr.graph.stored import Graph, load_graph
from fst_asr.io.storage import MAGIC

_EXIT_SECONDS = 5.0  # that a child may take to end, once its pipes have closed


class ChildCompiler:
    """Compiles orders for one model in a child process. Not for several threads at once."""

    def __init__(self, model: AcousticModel) -> None:
        self._model = model
        self._child: subprocess.Popen[bytes] | None = None
        self._child_errors: IO[bytes] | None = None  # what it writes to standard error

    def compile(self, order: Order) -> Graph:
        """Return what `compile_order` would. A frozen program cannot start Python, and calls that."""
        needs_child = self._child is None or self._child.poll() is not None
        is_frozen = getattr(sys, "frozen", False) or not sys.executable
        if is_frozen or (needs_child and not self._can_reopen_model()):
            return compile_order(order, self._model)
        try:
            if needs_child:
                self._start()
            assert self._child and self._child.stdin and self._child.stdout
            _send(self._child.stdin, order.to_bytes())
            answer = _receive(self._child.stdout)
        except BaseException as error:  # its answer would be taken for that of the next request
            cause = self._failure(error) if isinstance(error, OSError | EOFError) else None
            if self._child:
                _stop(self._child)
            if cause:
                raise FstAsrError(f"the process that compiles lists {cause}") from None
            raise
        if not answer.startswith(MAGIC):
            raise FstAsrError(answer.decode())
        return load_graph(Path(order.source), answer)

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
            [sys.executable, "-P", "-m", __name__, self._model.name],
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


def _serve(model_name: str) -> None:
    """In the child process, answer each order with a graph or an error until the parent ends.

    Any other failure ends it with a traceback, whose last line the parent reports.
    """
    model = None
    while True:
        order = Order.from_bytes(_receive(sys.stdin.buffer))
        try:
            answer = compile_order(order, model := model or load_model(model_name)).to_bytes()
        except FstAsrError as error:
            answer = str(error).encode(errors="replace")
        _send(sys.stdout.buffer, answer)


if __name__ == "__main__":
    _serve(sys.argv[1])
