"""An FST as NumPy arrays, which is how large ones are built and read without a call per arc."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fst_asr.io.openfst import ARC


class Table(NamedTuple):
    """Arcs in OpenFst's layout, sorted by source. A state that is not final has infinite cost."""

    sources: np.ndarray
    arcs: np.ndarray
    finals: np.ndarray
    start: int

    @property
    def first_arcs(self) -> np.ndarray:
        """Per state, its first arc; one more entry closes the last state."""
        return np.r_[0, np.cumsum(np.bincount(self.sources, minlength=len(self.finals)))]

    def changed(self, **columns: ArrayLike) -> "Table":
        """A copy with some fields of every arc replaced."""
        arcs = self.arcs.copy()
        for name, values in columns.items():
            arcs[name] = values
        return self._replace(arcs=arcs)


class Stage(NamedTuple):
    """A step of compilation with the names of its labels. An acceptor has no output names."""

    name: str
    table: Table
    inputs: list[str]
    first_disambig: int  # the input label that stands for G's label 1
    outputs: list[str] | None = None
    hmm_states: Mapping[int, tuple[str, int, int]] = {}  # by input label: phone, state and pdf


def make_table(rows: ArrayLike, finals: np.ndarray, start: int = 0) -> Table:
    """From rows of (source, target, input, output, cost), in any order."""
    columns = np.asarray(rows, np.float64).reshape(-1, 5)
    columns = columns[np.argsort(columns[:, 0], kind="stable")].T
    arcs = np.empty(columns.shape[1], ARC)
    arcs["target"], arcs["input"], arcs["output"], arcs["cost"] = columns[1:]
    return Table(columns[0].astype(np.int32), arcs, finals, start)


def table_of(
    sources: np.ndarray,
    targets: np.ndarray,
    labels: np.ndarray,
    costs: np.ndarray,
    finals: np.ndarray,
    start: int = 0,
) -> Table:
    """An acceptor, from the columns of its arcs in any order."""
    order = np.argsort(sources, kind="stable")
    arcs = np.empty(len(order), ARC)
    arcs["input"] = arcs["output"] = labels[order]
    arcs["target"], arcs["cost"] = targets[order], costs[order]
    return Table(sources[order].astype(np.int32), arcs, finals, start)


def final_states(state_count: int, *states: int) -> np.ndarray:
    """Final costs that are zero at these states alone."""
    finals = np.full(state_count, np.inf, np.float32)
    finals[list(states)] = 0
    return finals
