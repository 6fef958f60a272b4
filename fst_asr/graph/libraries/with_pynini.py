"""The operations, by pynini."""

from typing import Any

import pynini
import pywrapfst

from fst_asr.graph.libraries.layouts import as_const, table_in
from fst_asr.graph.tables import Table


def to_fst(table: Table, arc_type: str = "standard") -> Any:
    return pynini.Fst.from_pywrapfst(pywrapfst.Fst.read_from_string(as_const(table, arc_type)))


def to_table(fst: Any) -> Table:
    return table_in(pywrapfst.convert(fst, "const").write_to_string())


def compose(left: Table, right: Table) -> Table:
    return to_table(pynini.compose(to_fst(left).arcsort("olabel"), to_fst(right).arcsort("ilabel")))


def determinise(acceptor: Table, arc_type: str, delta: float) -> Table:
    return to_table(pynini.determinize(to_fst(acceptor, arc_type), delta=delta))


def minimise(acceptor: Table) -> Table:
    encoder = pynini.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return to_table(to_fst(acceptor).encode(encoder).minimize(allow_nondet=True).decode(encoder))
