"""Lattices as files: OpenFst, HTK's SLF, and pictures."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from fst_asr.graph.tables import Stage, final_states, make_table
from fst_asr.io.storage import atomic_file
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL
from fst_asr.search.lattice import Lattice, WordGraph

_EXPORT_BEAM = 50.0  # nats above the best path, within which paths are written
_DRAWN_SENTENCES = 12  # the length of the n-best list that a picture shows


def write_lattice(
    lattice: Lattice, words: Sequence[str], time: Callable[[int], float], path: Path, format: str
) -> None:
    """Write a word lattice as OpenFst ("fst"), as HTK's SLF ("slf"), or else as a picture.

    `words` is the graph's vocabulary, and `time` converts a frame to seconds. An arc's cost is its
    acoustic and language model costs together, and pauses are null arcs.
    """
    symbols = ["<eps>", "<boundary>", *words]
    if format == "fst":
        from fst_asr.graph.view.exporting import write_fst

        frames, arcs = lattice.word_graph(_EXPORT_BEAM)
        rows = [(source, target, label, label, cost) for source, target, label, cost in arcs]
        table = make_table(rows, final_states(len(frames), len(frames) - 1))
        write_fst(Stage("lattice", table, symbols, FIRST_WORD), path, symbol_files=False)
        return
    if format == "slf":
        content = _slf(lattice.word_graph(_EXPORT_BEAM), symbols, time, path.stem).encode(
            errors="replace"
        )
    else:
        content = _picture(lattice, symbols, time, format)
    with atomic_file(path) as file:
        file.write(content)


def _slf(graph: WordGraph, symbols: Sequence[str], time: Callable[[int], float], id: str) -> str:
    """Format a lattice in HTK's Standard Lattice Format, with each arc's whole score in `a=`."""

    def quoted(text: str) -> str:
        return re.sub(r"""([\\\s]|^["'])""", r"\\\1", text)

    lines = ["VERSION=1.0", f"UTTERANCE={quoted(id)}", f"N={len(graph.frames)} L={len(graph.arcs)}"]
    lines += [f"I={node} t={time(frame):.3f}" for node, frame in enumerate(graph.frames)]
    for number, (source, target, label, cost) in enumerate(graph.arcs):
        word = "!NULL" if label == NO_LABEL else quoted(symbols[label])
        lines.append(f"J={number} S={source} E={target} W={word} a={-cost:.3f} l=0.0")
    return "\n".join(lines) + "\n"


def _picture(
    lattice: Lattice, symbols: Sequence[str], time: Callable[[int], float], format: str
) -> bytes:
    """Draw the lattice's n-best sentences, and return the picture in the given format.

    A whole lattice is not drawn, because it is mostly the same words a frame apart.
    """
    from fst_asr.graph.view.diagram import Line, Panel, render

    paths = lattice.best(_DRAWN_SENTENCES)
    lines: dict[tuple[int, int, int], Line] = {}
    for path in paths:
        for label, start, end, _ in path.segments:
            margin = "" if path is paths[0] else f" +{path.cost - paths[0].cost:.0f}"
            text, style = ("", "null") if label == NO_LABEL else (symbols[label] + margin, "word")
            lines.setdefault((start, end, label), Line(start, end, text, style, path is paths[0]))
    times = {frame: f"{time(frame):.2f}" for key in lines for frame in key[:2]}
    panel = Panel("", 0, {paths[0].segments[-1].end_frame: ""}, list(lines.values()), times)
    caption = (
        f"The {len(paths)} best sentences, with times in seconds and what each costs above the best"
    )
    return render([panel], caption, format)
