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
        """Return a copy with some fields of every arc replaced."""
        arcs = copy_of_arcs(self.arcs)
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


def copy_of_arcs(arcs: np.ndarray) -> np.ndarray:
    """Return a copy of some arcs. As plain bytes, they are copied many times as fast as records."""
    return arcs.view(f"V{ARC.itemsize}").copy().view(ARC)


def make_table(rows: ArrayLike, finals: np.ndarray, start: int = 0) -> Table:
    """Return the FST whose arcs are these rows of (source, target, input, output, cost), in any order."""
    sources, targets, inputs, outputs, costs = np.asarray(rows, np.float64).reshape(-1, 5).T
    return table_of(sources, targets, inputs, costs, finals, start, outputs)


def table_of(
    sources: np.ndarray,
    targets: np.ndarray,
    labels: np.ndarray,
    costs: np.ndarray,
    finals: np.ndarray,
    start: int = 0,
    outputs: np.ndarray | None = None,
) -> Table:
    """Return the FST whose arcs have these columns, in any order. Without `outputs` it is an acceptor."""
    arcs, sources = np.empty(len(sources), ARC), sources.astype(np.int32)
    arcs["input"], arcs["output"] = labels, labels if outputs is None else outputs
    arcs["target"], arcs["cost"] = targets, costs
    order = np.argsort(sources, kind="stable")
    return Table(sources.take(order), arcs.take(order), finals, start)


def final_states(state_count: int, *states: int) -> np.ndarray:
    """Return final costs that are zero at these states alone."""
    finals = np.full(state_count, np.inf, np.float32)
    finals[list(states)] = 0
    return finals
