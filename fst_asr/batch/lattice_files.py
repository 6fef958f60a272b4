"""Lattices as files: OpenFst, HTK's SLF, and pictures."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from fst_asr.graph.tables import Stage, final_states, make_table
from fst_asr.io.storage import atomic_file
from fst_asr.lexicon.spoken import word_key
from fst_asr.lm.language_model import UNKNOWN
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL
from fst_asr.search.hypothesis import Segment
from fst_asr.search.lattice import Lattice, WordGraph

_EXPORT_BEAM = 50.0  # nats above the best path, within which paths are written


class _Symbols:
    """The names of a lattice's labels, which grow by each word that is spelled out in it."""

    def __init__(self, words: Sequence[str], spell: Callable[[int, int], str] | None) -> None:
        self._words, self._spell = words, spell
        # Parts that have the same word give it different labels, which become one here.
        kept = (word for word in words if not (spell and word == UNKNOWN))
        self.names = ["<eps>", "<boundary>", *dict.fromkeys(kept)]
        self._labels = {name: label for label, name in enumerate(self.names)}

    def label(self, label: int, start_frame: int, end_frame: int) -> int:
        """Return the label of a word's name; for the unknown word, of its spelling in these frames."""
        if label < FIRST_WORD:
            return label
        if (word := self._words[label - FIRST_WORD]) == UNKNOWN and self._spell:
            word = word_key(self._spell(start_frame, end_frame))
        if word not in self._labels:
            self._labels[word] = len(self.names)
            self.names.append(word)
        return self._labels[word]

    def word_graph(self, lattice: Lattice) -> WordGraph:
        """Return the words and pauses of a lattice that are written, with these labels."""
        frames, arcs = lattice.word_graph(_EXPORT_BEAM)
        labels = (self.label(arc.label, frames[arc.source], frames[arc.target]) for arc in arcs)
        return WordGraph(frames, [a._replace(label=n) for a, n in zip(arcs, labels, strict=True)])


def write_lattice(
    lattice: Lattice,
    words: Sequence[str],
    time: Callable[[int], float],
    path: Path,
    format: str,
    spell: Callable[[int, int], str] | None = None,
) -> None:
    """Write a word lattice as OpenFst ("fst"), as HTK's SLF ("slf"), or else as a picture.

    `words` is the graph's vocabulary, and `time` converts a frame to seconds. If the vocabulary
    is open, `spell` gives the unknown word between two frames. An arc's cost is its acoustic and
    language model costs together, and pauses are null arcs.
    """
    symbols = _Symbols(words, spell)
    if format == "fst":
        from fst_asr.graph.view.exporting import write_fst

        frames, arcs = symbols.word_graph(lattice)
        rows = [(source, target, label, label, cost) for source, target, label, cost in arcs]
        table = make_table(rows, final_states(len(frames), len(frames) - 1))
        write_fst(Stage("lattice", table, symbols.names, FIRST_WORD), path, symbol_files=False)
        return
    if format == "slf":
        content = _slf(symbols.word_graph(lattice), symbols.names, time, path.stem).encode(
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
    lattice: Lattice, symbols: _Symbols, time: Callable[[int], float], format: str
) -> bytes:
    """Draw the lattice's n-best sentences, and return the picture in the given format."""
    from fst_asr.graph.view.diagram import Diagram
    from fst_asr.graph.view.lattices import lattice_drawing

    def word_of(segment: Segment) -> str:
        label = symbols.label(*segment[:3])
        return "" if label == NO_LABEL else symbols.names[label]

    return Diagram(lattice_drawing(lattice, word_of, time)).picture(format)
