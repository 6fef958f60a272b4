"""The FST operations that graph building needs, on `Table`s: by pynini, or else by kaldifst."""

import functools
import importlib
import importlib.util
import os
import sys
from typing import Any

import numpy as np

from fst_asr.errors import FstAsrError, log, one_of
from fst_asr.graph.tables import Table
from fst_asr.runtime.interrupts import killable

LIBRARIES = "pynini", "kaldifst"
_CHOICE = "FST_ASR_LIBRARY"
QUANTUM = 1 / 1024  # costs this close count as equal


@killable()
def compose(left: Table, right: Table) -> Table:
    composed: Table = _library().compose(left, right)
    return composed


@killable()
def determinise(acceptor: Table, arc_type: str = "standard") -> Table:
    """For an acceptor that is known to be determinisable. With `log` arcs, weights are pushed
    as far as paths are shared, and the total probability at each state is kept."""
    determinised: Table = _library().determinise(acceptor, arc_type, QUANTUM / 16)
    return determinised


@killable()
def minimise(acceptor: Table) -> Table:
    """Merge states with the same future. Weights stay where they are."""
    rounded = acceptor.changed(cost=quantised(acceptor.arcs["cost"]))
    minimal: Table = _library().minimise(rounded._replace(finals=quantised(acceptor.finals)))
    return minimal


def quantised(costs: np.ndarray) -> np.ndarray:
    """Round costs to whole quanta. No zero is left negative, since OpenFst compares their bits."""
    return np.asarray(np.round(costs / QUANTUM) * QUANTUM + 0.0)


@functools.cache
def _library() -> Any:
    present = (name for name in LIBRARIES if importlib.util.find_spec(name))
    if not (name := os.environ.get(_CHOICE) or next(present, None)):
        raise FstAsrError("compiling needs pynini or kaldifst; run `pip install kaldifst`")
    one_of(_CHOICE, name, LIBRARIES)
    if name == "pynini" and "vosk" in sys.modules:
        # Each holds an OpenFst, and the two share a table of flags whose size they disagree on.
        log.warning("vosk and pynini can crash in one process; remove every `import vosk`")
    try:
        return importlib.import_module(f"fst_asr.graph.libraries.with_{name}")
    except ImportError as error:
        raise FstAsrError(f"compiling needs {name}, which fails to load: {error}") from None
