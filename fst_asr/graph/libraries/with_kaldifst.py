"""The operations, by kaldifst. It reads and writes only files."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kaldifst

from fst_asr.errors import FstAsrError
from fst_asr.graph.libraries.layouts import as_const, table_in
from fst_asr.graph.tables import Table


def compose(left: Table, right: Table) -> Table:
    first, second = _to_fst(left), _to_fst(right)
    kaldifst.arcsort(first, "olabel")
    kaldifst.arcsort(second, "ilabel")
    return _to_table(kaldifst.compose(first, second))


def determinise(acceptor: Table, arc_type: str, delta: float) -> Table:
    """Only Kaldi's own algorithm takes the log semiring. It is quicker with no output labels."""
    fst = _to_fst(acceptor.changed(output=0))
    kaldifst.determinize_star(fst, delta, use_log=arc_type == "log")
    table = _to_table(fst)
    return table.changed(output=table.arcs["input"])


def minimise(acceptor: Table) -> Table:
    kaldifst.minimize_encoded(fst := _to_fst(acceptor))
    return _to_table(fst)


def _to_fst(table: Table) -> Any:
    with _scratch_file() as path:
        path.write_bytes(as_const(table))
        return kaldifst.StdVectorFst(kaldifst.StdConstFst.read(str(path)))


def _to_table(fst: Any) -> Table:
    with _scratch_file() as path:
        if kaldifst.StdConstFst(fst).write(str(path)) is False:
            raise FstAsrError("cannot be written; is the disk full?", path)
        return table_in(path.read_bytes())


@contextlib.contextmanager
def _scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fst-asr-", ignore_cleanup_errors=True) as folder:
        yield Path(folder, "table.fst")
