"""The child processes in which a server compiles what its clients send."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator

from fst_asr.acoustic.model import AcousticModel
from fst_asr.graph.child_process import ChildCompiler
from fst_asr.graph.inline import InlineGrammar
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.orders import Order
from fst_asr.graph.stored import Graph

MAX_CHILDREN = 4


class Compilers:
    """Gives each compile a process of its own, so that a slow one holds up no other."""

    def __init__(self, model: AcousticModel, options: CompileOptions, max_seconds: float) -> None:
        self.model, self._options = model, dataclasses.replace(options, model=model.name)
        self._all = [ChildCompiler(model, max_seconds) for _ in range(MAX_CHILDREN)]
        self._idle = list(self._all)  # those that are running come last
        self._changed = threading.Condition()

    def compile(self, order: Order) -> Graph:
        """Return the part of a list, or of phrases to favour."""
        with self._child() as child:
            return child.compile(order)

    def compile_inline(self, grammar: InlineGrammar) -> Graph:
        """Return the graph of a client's own grammar."""
        with self._child() as child:
            return child.compile_inline(grammar, self._options)

    def stop(self) -> None:
        """End all the processes. Compiles that are under way fail."""
        for child in self._all:
            child.stop()

    @contextlib.contextmanager
    def _child(self) -> Iterator[ChildCompiler]:
        """Lend a child, and start the next one so that it is ready for another client."""
        with self._changed:
            self._changed.wait_for(lambda: self._idle)
            child = self._idle.pop()
            with contextlib.suppress(OSError):  # it is reported when that one is needed
                for spare in self._idle[-1:]:
                    spare.start()
        try:
            yield child
        finally:
            with self._changed:
                self._idle.append(child)
                self._idle.sort(key=lambda own: own.is_running)
                self._changed.notify()
