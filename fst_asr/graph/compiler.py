"""From a task to a `Graph`."""

import dataclasses
import functools
import time

import numpy as np

from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.bundling import Bundle, bundle_of, is_worth_bundling
from fst_asr.graph.dictation import word_loop
from fst_asr.graph.grammar_fst import GrammarFst, grammar_fst
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.stages import build_search_graph, refuse_too_many_phones
from fst_asr.graph.stored import Facts, Graph, StageSize
from fst_asr.graph.tables import Table
from fst_asr.graph.task import Task
from fst_asr.graph.weights import Weights
from fst_asr.io.storage import pack_json
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.runtime.collector import without_collection
from fst_asr.search.arrays import SYMBOL, SearchGraph

_QUIET_SECONDS = 5.0  # after which each stage is announced


@without_collection()
def compile_task(task: Task, state_labels: list[StateLabel] | None = None) -> Graph:
    """For `state_labels` see `build_search_graph`. A graph that has them cannot be stored."""
    network, weights = task.network, task.weights
    if not network.words and not task.template:  # with other lists it may have some
        raise FstAsrError(
            "the grammar has no sentence with a word in it; see `fst-asr check`", task.source
        )
    sizes: list[StageSize] = []
    clock = task.started

    def note(name: str, states: int, arcs: int, size: int) -> None:
        nonlocal clock
        clock, before = time.perf_counter(), clock
        sizes.append(StageSize(name, states, arcs, size, round(clock - before, 3)))
        if clock - task.started > _QUIET_SECONDS:
            log.info("built %s, of %s arcs, after %.0f s", name, f"{arcs:,}", clock - task.started)

    def observe(name: str, table: Table, named: object) -> None:
        states, arcs = len(table.finals), table.arcs
        note(name, states, len(arcs), 20 * states + arcs.nbytes)  # as OpenFst holds it

    note(
        "network",
        network.rules[-1].end,
        len(network.arcs),
        network.arcs.nbytes + network.costs.nbytes,
    )
    units = task.model.units
    try:
        grammar, bundle = _grammar(task)
        search = build_search_graph(
            grammar, network.words, task.pronunciations, units, weights, observe, state_labels
        )
    except FstAsrError as error:
        raise FstAsrError(str(error), task.source) from None
    note("search", len(search.nodes), search.arc_count, search.nodes.nbytes + search.arcs.nbytes)
    searches, pdfs = _share_pdfs(units, {"task": search, "phone_loop": _phone_loop(units, weights)})
    facts = Facts(
        task.source,
        task.format,
        task.model.name,
        units.fingerprint,
        weights,
        sizes,
        task.guessed,
        task.warnings,
        {},
    )
    return Graph(
        facts,
        searches,
        pdfs,
        network,
        task.dictation,
        bundle,
        task.template,
        pack_json(task.pronunciations),
    )


def _grammar(task: Task) -> tuple[GrammarFst, Bundle | None]:
    """The G that is searched, and the true one if that is another."""
    network = task.network
    ways = (task.pronunciations.get(word, ()) for word in network.words)
    phones = np.array([*(len(own[0].phones) + 1 if own else 0 for own in ways), 0])

    def check(words: np.ndarray) -> None:
        if not task.bundle:
            refuse_too_many_phones(int(phones[words].sum()))

    grammar = grammar_fst(network, task.dictation, check=check)
    spelled = phones[grammar.words[grammar.table.arcs["input"] - 1]].sum()
    if not (is_worth_bundling(spelled, phones.sum()) if task.bundle is None else task.bundle):
        return grammar, None
    bundle = bundle_of(grammar.acceptor(), len(network.words))
    return grammar_fst(network, bundle=bundle), bundle


@functools.lru_cache(maxsize=4)
def _phone_loop(units: Units, weights: Weights) -> SearchGraph:
    """Any sequence of phones and pauses: speech with no task to constrain it.

    It has no noises, since they can stand for a whole word, which would then count as silence.
    """
    weights = dataclasses.replace(weights, noises=False, pause_cost=Weights.pause_cost)
    return build_search_graph(
        grammar_fst(word_loop([GARBAGE], [GARBAGE])), [GARBAGE], {}, units, weights
    )


def _share_pdfs(
    units: Units, searches: dict[str, SearchGraph]
) -> tuple[dict[str, SearchGraph], np.ndarray]:
    """Number the pdfs in use consecutively, so that no others are scored."""
    pdfs = np.unique(
        np.concatenate([s.nodes[: s.emitting_count, SYMBOL] for s in searches.values()])
    )
    pdfs, columns = units.scoring_order(pdfs), np.zeros(units.pdf_count, np.int32)
    columns[pdfs] = np.arange(len(pdfs))
    return {name: search.with_columns(columns) for name, search in searches.items()}, pdfs.astype(
        np.int32
    )
