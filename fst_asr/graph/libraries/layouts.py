"""Tables in OpenFst's binary layouts, which is how they get into a library without a call per arc."""

import struct
from collections.abc import Sequence

import numpy as np

from fst_asr.graph.tables import Table
from fst_asr.io.openfst import CONST_STATE, FST_MAGIC, BinaryFst

_VERSION, _EXPANDED, _MUTABLE, _HAS_BOTH_TABLES = 2, 1, 2, 3
_SYMBOLS_MAGIC = 2125658996


def as_const(table: Table, arc_type: str = "standard") -> bytes:
    """These same arrays after a header."""
    states, bounds = np.empty(len(table.finals), CONST_STATE), table.first_arcs
    states["final"], states["first"], states["count"] = table.finals, bounds[:-1], np.diff(bounds)
    for side in ("input", "output"):
        silent = table.sources[table.arcs[side] == 0]
        states[f"no_{side}"] = np.bincount(silent, minlength=len(states))
    return b"".join([_header(table, "const", arc_type, 0, _EXPANDED), states.data, table.arcs.data])


def as_vector(table: Table, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
    """With the names of its labels."""
    parts = [_header(table, "vector", "standard", _HAS_BOTH_TABLES, _EXPANDED | _MUTABLE)]
    for names in (inputs, outputs):
        parts += [
            struct.pack("<i", _SYMBOLS_MAGIC),
            _string(""),
            struct.pack("<qq", *[len(names)] * 2),
        ]
        parts += (_string(name) + struct.pack("<q", label) for label, name in enumerate(names))
    bounds = table.first_arcs.tolist()
    for final, first, end in zip(table.finals.tolist(), bounds, bounds[1:], strict=False):
        parts += struct.pack("<fq", final, end - first), table.arcs[first:end].tobytes()
    return b"".join(parts)


def table_in(data: bytes) -> Table:
    fst = BinaryFst(data)
    states = fst.states()
    return Table(states.sources, states.arcs, states.finals, fst.start)


def _header(table: Table, kind: str, arc_type: str, flags: int, properties: int) -> bytes:
    sizes = table.start, len(table.finals), len(table.arcs)
    numbers = struct.pack("<iiQqqq", _VERSION, flags, properties, *sizes)
    return FST_MAGIC + _string(kind) + _string(arc_type) + numbers


def _string(text: str) -> bytes:
    return struct.pack("<i", len(data := text.encode())) + data
