"""From a task to a `Graph`."""

import functools
import time

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError
from fst_asr.grammar.expansion import EPSILON, WordArcs, expand
from fst_asr.graph.flattening import read_only
from fst_asr.graph.grammar_fst import grammar_fst
from fst_asr.graph.hmm_fst import StateMark
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.stored import Facts, Graph, StageSize
from fst_asr.graph.tables import Stage
from fst_asr.graph.task import Task
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.arrays import SYMBOL, SearchGraph
from fst_asr.storage import pack_json


def compile_task(task: Task, weights: Weights, state_marks: list[StateMark] | None = None) -> Graph:
    """For `state_marks` see `build_search_graph`. A graph that has them cannot be stored."""
    network, main = task.built.network, task.grammar.documents[0]
    if not network.words:
        raise FstAsrError(
            "the grammar has no sentence with a word in it; see `fst-asr check`", main.file
        )
    sizes: list[StageSize] = []
    clock = time.perf_counter() - task.seconds

    def note(name: str, states: int, arcs: int, size: int) -> None:
        nonlocal clock
        clock, before = time.perf_counter(), clock
        sizes.append(StageSize(name, states, arcs, size, round(clock - before, 3)))

    def observe(stage: Stage) -> None:
        states, arcs = len(stage.table.finals), stage.table.arcs
        note(stage.name, states, len(arcs), 20 * states + arcs.nbytes)  # as OpenFst holds it

    note(
        "network",
        network.rules[-1].end,
        len(network.arcs),
        network.arcs.nbytes + network.costs.nbytes,
    )
    try:
        grammar = grammar_fst(expand(network))
        search = build_search_graph(
            grammar, network.words, task.pronunciations, task.model, weights, observe, state_marks
        )
    except FstAsrError as error:
        raise FstAsrError(str(error), main.file) from None
    note("search", len(search.nodes), len(search.arcs), search.nodes.nbytes + search.arcs.nbytes)
    searches, pdfs = _share_pdfs({"task": search, "phone_loop": _phone_loop(task.model, weights)})
    model = task.model
    facts = Facts(
        main.file,
        main.format,
        model.name,
        model.fingerprint,
        weights,
        sizes,
        task.guessed,
        task.warnings,
        {},
    )
    return Graph(facts, searches, pdfs, network, pack_json(task.pronunciations))


@functools.lru_cache(maxsize=4)
def _phone_loop(model: AcousticModel, weights: Weights) -> SearchGraph:
    """Any sequence of phones and pauses: speech with no task to constrain it."""
    loop = WordArcs(np.array([0, 0]), np.array([0, 1]), np.array([0, EPSILON]), np.zeros(2), 2)
    return build_search_graph(grammar_fst(loop), [GARBAGE], {}, model, weights)


def _share_pdfs(searches: dict[str, SearchGraph]) -> tuple[dict[str, SearchGraph], np.ndarray]:
    """Number the pdfs in use consecutively, so that no others are scored."""
    pdfs = np.unique(
        np.concatenate([s.nodes[: s.emitting_count, SYMBOL] for s in searches.values()])
    )
    shared = {}
    for name, search in searches.items():
        nodes, emitting = search.nodes.copy(), search.emitting_count
        nodes[:emitting, SYMBOL] = np.searchsorted(pdfs, nodes[:emitting, SYMBOL])
        shared[name] = read_only(search._replace(nodes=nodes))
    return shared, pdfs.astype(np.int32)
