"""A Kaldi model's lexicon and context dependency, from whichever files it has.

They are converted once, into the cache.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.kaldi.contexts import Contexts, observed_contexts, read_tree
from fst_asr.acoustic.kaldi.lexicon_files import NO_WORD, shipped_dictionary, write_lines
from fst_asr.acoustic.kaldi.objects import MAX_FILE_BYTES
from fst_asr.acoustic.kaldi.phones import Phones
from fst_asr.acoustic.kaldi.recovery import (
    Arcs,
    Pronunciations,
    contexts_in,
    ending_costs,
    pause_cost_in,
    pronunciations_in,
)
from fst_asr.acoustic.kaldi.transitions import Transitions
from fst_asr.acoustic.units.hmm import Place
from fst_asr.errors import FstAsrError, log
from fst_asr.io import storage
from fst_asr.io.openfst import BinaryFst
from fst_asr.io.textfile import read_bytes, read_text

_KIND, _VERSION = "contexts", 1
_MAX_PRONUNCIATION_COST = 20  # nats above a word's best pronunciation; it floors the probabilities
_MAX_WRITTEN_PROBABILITY = 0.99  # from here up, a pronunciation's probability is left out, as if 1
_MAX_LABEL = 100_000_000  # bounds the size of the arrays that are indexed by word label


def words_and_contexts(
    folder: Folder, transitions: Transitions, phones: Phones
) -> tuple[Path | None, Contexts, float]:
    """Return the model's dictionary if one can be had, its context rule, and the cost of a pause.

    A lexicon and a tree that come with the model are preferred. What is missing is recovered from
    HCLr.fst.
    """
    tree, graph = folder.find("tree"), folder.find("HCLr.fst")
    if not (tree or graph):
        message = "has no `tree` and no HCLr.fst, so no other graph can be made for it"
        raise FstAsrError(
            f"{message}; of Vosk's models, take a small one or one called lgraph", folder.path
        )
    dictionary, seen, pause_cost = shipped_dictionary(folder, phones), None, 0.0
    if graph and not (tree and dictionary):
        recovered, seen, pause_cost = _recover_from_graph(folder, graph, transitions, phones)
        dictionary = dictionary or recovered
    if tree:
        return dictionary, read_tree(tree, transitions), pause_cost
    assert seen is not None
    return dictionary, observed_contexts(seen, transitions, phones.bases), pause_cost


def _recover_from_graph(
    folder: Folder, graph: Path, transitions: Transitions, phones: Phones
) -> tuple[Path, np.ndarray, float]:
    """Recover the dictionary, the contexts that occur and the pause cost from HCLr.fst.

    The results are cached, and later calls read them from there.
    """
    grammar, table = folder.beside(graph, "Gr.fst"), folder.beside(graph, "words.txt")
    files = [graph, *folder.used]
    dictionary, contexts_file = (
        storage.derived_file(files, "dict"),
        storage.derived_file(files, _KIND),
    )
    try:
        metadata, arrays = storage.load_container(contexts_file, _KIND, _VERSION)
        if dictionary.exists():
            return dictionary, arrays["seen"], metadata["pause_cost"]
    except FstAsrError:
        pass
    if (phones.places == Place.ALONE).all():
        raise FstAsrError(
            "its phones do not mark where words end, so it needs a tree and a lexicon.txt", graph
        )
    words = _word_table(grammar, table, graph)
    with storage.reporting_damage(graph, "OpenFst"):
        fst = BinaryFst(read_bytes(graph, MAX_FILE_BYTES))
        storage.require(fst.kind in ("vector", "const"), f"it is a {fst.kind} FST")
        is_word = np.zeros(max(words) + 1, bool)
        is_word[
            [label for label, word in words.items() if not re.fullmatch(r"<eps>|#\d+", word)]
        ] = True
        arcs = Arcs.of(states := fst.states(), transitions, is_word)
        log.info("%s: reading its words and contexts; later runs reuse them", graph)
        seen, ending = contexts_in(arcs, transitions), ending_costs(arcs, states.finals)
        found = pronunciations_in(arcs, fst.start, transitions, phones.places, ending)
        storage.require(found, "it has no words, or is another model's")
        ends = np.concatenate([part.ends for part in found])
        pause_cost = pause_cost_in(arcs, ending, ends, transitions, phones.silence)
    write_lines(dictionary, sorted(_dictionary_lines(found, words, phones)))
    storage.save_container(
        contexts_file, _KIND, _VERSION, {"pause_cost": pause_cost}, {"seen": seen.astype(np.int32)}
    )
    return dictionary, seen, pause_cost


def _dictionary_lines(
    found: list[Pronunciations], words: dict[int, str], phones: Phones
) -> Iterator[str]:
    """Yield a dictionary line for each pronunciation.

    A pronunciation that is less likely than its word's best is given its relative probability.
    """
    names, best_costs = (
        np.array(phones.names, object)[phones.bases],
        np.full(max(words) + 1, np.inf),
    )
    for part in found:
        np.minimum.at(best_costs, part.words, part.costs)
    for labels, rows, costs, _ in found:
        with np.errstate(invalid="ignore"):
            probabilities = np.exp(
                -np.nan_to_num(costs - best_costs[labels], posinf=0).clip(
                    0, _MAX_PRONUNCIATION_COST
                )
            ).tolist()
        for label, row, probability in zip(
            labels.tolist(), names[rows].tolist(), probabilities, strict=True
        ):
            if not NO_WORD.fullmatch(word := words[label]):
                yield " ".join(
                    [word, *[f"{probability:.2e}"] * (probability < _MAX_WRITTEN_PROBABILITY), *row]
                )


def _word_table(grammar: Path | None, table: Path | None, graph: Path) -> dict[int, str]:
    """Return the word of each output label, from Gr.fst or else from words.txt.

    Gr.fst's table comes first, since the labels were renumbered along with it.
    """
    if grammar:
        with storage.reporting_damage(grammar, "OpenFst"):
            if words := BinaryFst(read_bytes(grammar, MAX_FILE_BYTES)).symbols("output"):
                storage.require(max(words) < _MAX_LABEL, "a label is out of range")
                return words
    rows = (line.split() for line in read_text(table).split("\n")) if table else ()
    if words := {
        int(row[1]): row[0] for row in rows if len(row) == 2 and re.fullmatch(r"[0-9]{1,8}", row[1])
    }:
        return words
    raise FstAsrError("has no table of its words: no Gr.fst with one, and no words.txt", graph)
