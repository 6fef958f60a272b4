"""Writing stages as OpenFst files."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.expansion import EPSILON
from fst_asr.graph.flattening import unflatten
from fst_asr.graph.libraries.layouts import as_vector
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.stored import Graph
from fst_asr.graph.tables import Stage
from fst_asr.graph.view.rebuilding import Rebuilt, whole_grammar, whole_network
from fst_asr.io.storage import atomic_file


def exportable_stages(graph: Graph, model: AcousticModel, names: Sequence[str]) -> list[Stage]:
    """G has plain words for labels, and HCLG is the graph that is searched, with its self-loops.

    The stages of a graph of parts are those of the whole, with its lists and grammars written in.
    Free text and classes are symbols that take no time.
    """
    words = whole_network(graph).words
    rebuilt = Rebuilt(graph, model, [name for name in names if name != "HCLG"])
    stages = rebuilt.stages
    if "G" in stages:
        table = stages["G"].table
        labels = rebuilt.words[table.arcs["input"] - 1] - EPSILON
        stages["G"] = Stage("G", table.changed(input=labels, output=labels), ["<eps>", *words], 1)
    if "HCLG" in names:
        search, numbers = graph.searches.get("task"), graph.pdfs
        if graph.part.ports or search is None:
            sources = whole_grammar(graph), words, graph.pronunciations
            try:
                search = build_search_graph(*sources, model.units, graph.facts.weights)
            except ValueError:  # from a loop that takes no time
                message = "repeats free text or a class with no word between, so HCLG is no one FST"
                raise FstAsrError(
                    f"{message}; export the other stages", graph.facts.source
                ) from None
            numbers = np.arange(model.units.pdf_count)
        pdfs = ["<eps>", *(f"pdf{pdf}" for pdf in numbers.tolist())]
        stages["HCLG"] = Stage(
            "HCLG",
            unflatten(search),
            pdfs,
            len(pdfs),
            ["<eps>", "<boundary>", *words],
        )
    return [stages[name] for name in names]


def symbol_files_of(path: Path) -> list[Path]:
    """Return where the input and the output symbols of an FST are written as text."""
    return [path.with_suffix(suffix) for suffix in (".isyms", ".osyms")]


def write_fst(stage: Stage, path: Path, symbol_files: bool = True) -> None:
    """A vector FST that holds its symbol tables. They are also written beside it, as text."""
    tables = _distinct(stage.inputs), _distinct(stage.outputs or stage.inputs)
    for beside, names in zip(symbol_files_of(path), tables, strict=True) if symbol_files else ():
        with atomic_file(beside) as file:
            file.write("".join(f"{name}\t{label}\n" for label, name in enumerate(names)).encode())
    with atomic_file(path) as file:
        file.write(as_vector(stage.table, *tables))


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append("_".join(name.split()) + (f"~{seen[name]}" if seen[name] > 1 else ""))
    return distinct
