"""Compiles a task into a part: its HCLG, a phone loop, and the facts of the compilation."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Iterator

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError, log
from fst_asr.grammar.calls import calls_of
from fst_asr.graph.bundling import Bundle, bundle_of, is_worth_bundling
from fst_asr.graph.dictation import word_loop
from fst_asr.graph.grammar_fst import GrammarFst, grammar_fst
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.part import Facts, Part, StageSize
from fst_asr.graph.stages import Linking, build_part, build_search_graph, refuse_too_many_phones
from fst_asr.graph.stored import Graph
from fst_asr.graph.tables import Table
from fst_asr.graph.task import Task
from fst_asr.graph.template import Template
from fst_asr.graph.weights import Weights
from fst_asr.io.storage import pack_json
from fst_asr.lexicon.fillers import Fillers
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.runtime.collector import without_collection
from fst_asr.search.arrays import SYMBOL, SearchGraph

_QUIET_SECONDS = 5.0  # once a compilation has taken this long, each stage is logged
_OPENFST_STATE_BYTES = 20  # the memory that OpenFst takes for a state, without its arcs


@without_collection()
def compile_task(task: Task, state_labels: list[StateLabel] | None = None) -> Graph:
    """Compile a task's search graph, and the phone loop that its results are compared with.

    For `state_labels` see `build_part`. A graph that has them cannot be stored.
    """
    network, weights = task.network, task.weights
    if not network.words and not task.template:  # with other lists it may have some
        raise FstAsrError(
            "the grammar has no sentence with a word in it; see `fst-asr check`", task.source
        )
    sizes: list[StageSize] = []
    clock = task.started

    def record_stage(name: str, states: int, arcs: int, size: int) -> None:
        nonlocal clock
        clock, before = time.perf_counter(), clock
        sizes.append(StageSize(name, states, arcs, size, round(clock - before, 3)))
        if clock - task.started > _QUIET_SECONDS:
            log.info("built %s, of %s arcs, after %.0f s", name, f"{arcs:,}", clock - task.started)

    def observe(name: str, table: Table, named: object) -> None:
        states, arcs = len(table.finals), table.arcs
        record_stage(name, states, len(arcs), _OPENFST_STATE_BYTES * states + arcs.nbytes)

    record_stage(
        "network",
        network.rules[-1].end,
        len(network.arcs),
        network.arcs.nbytes + network.costs.nbytes,
    )
    units = task.model.units
    with _naming(task.source):
        grammar, bundle = _grammar(task)
    if bundle and task.with_lists_written_in:
        return compile_task(dataclasses.replace(task.with_lists_written_in(), weights=weights))
    with _naming(task.source):
        search, ports = build_part(
            grammar,
            network.words,
            task.pronunciations,
            units,
            weights,
            observe,
            state_labels,
            _linking(task),
        )
    record_stage(
        "search", len(search.nodes), search.arc_count, search.nodes.nbytes + search.arcs.nbytes
    )
    searches = {"task": search, "phone_loop": _phone_loop(units, weights)}
    searches, pdfs = _share_pdfs(units, searches, numbers_all=task.is_called)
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
    part = Part(
        facts,
        searches,
        pdfs,
        network,
        task.dictation,
        bundle,
        task.template,
        pack_json(task.pronunciations),
        ports,
    )
    return Graph(part)


def recompiled(graph: Graph, model: AcousticModel) -> Graph:
    """Compile a part again from what it has stored: not bundled, and with the ports of today."""
    part, facts = graph.part, graph.facts
    template = part.template or Template.of_lists({})
    task = Task(
        facts.source,
        facts.format,
        part.network,
        part.dictation,
        model,
        facts.weights,
        part.pronunciations,
        facts.guessed,
        facts.warnings,
        [],
        time.perf_counter(),
        template=dataclasses.replace(template, settings=template.settings | {"bundle": False}),
    )
    return Graph(compile_task(task).part, graph.callees)


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    """Put a source's name before the errors of the stages, which do not know it."""
    try:
        yield
    except FstAsrError as error:
        raise FstAsrError(str(error), source) from None


def _linking(task: Task) -> Linking | None:
    """Return how a task is to be joined to other parts, or None if it stands alone."""
    calls = {label: word for word, label in calls_of(task.network).items()}
    is_boosted = bool(task.dictation and task.dictation.constraint is None)
    is_part = calls or task.is_called or is_boosted
    return Linking(calls, task.is_called, is_boosted, task.neighbours) if is_part else None


def _grammar(task: Task) -> tuple[GrammarFst, Bundle | None]:
    """Return the G to search and, if that is a bundled approximation, the bundle with the true G."""
    network = task.network
    by_word = (task.pronunciations.get(word, ()) for word in network.words)
    phone_counts = np.array(
        [*(len(variants[0].phones) + 1 if variants else 0 for variants in by_word), 0]
    )

    def check(words: np.ndarray) -> None:
        if not task.bundle:
            refuse_too_many_phones(int(phone_counts[words].sum()))

    grammar = grammar_fst(network, task.dictation, check=check)
    total_phones = phone_counts[grammar.words[grammar.table.arcs["input"] - 1]].sum()
    if not (
        is_worth_bundling(total_phones, phone_counts.sum()) if task.bundle is None else task.bundle
    ):
        return grammar, None
    bundle = bundle_of(grammar.acceptor(), len(network.words))
    return grammar_fst(network, bundle=bundle), bundle


@functools.lru_cache(maxsize=4)
def _phone_loop(units: Units, weights: Weights) -> SearchGraph:
    """Return a graph of any sequence of phones and pauses: speech with no task to constrain it.

    It has no noises, since they can stand for a whole word, which would then count as silence.
    """
    weights = dataclasses.replace(
        weights, noises=False, pause_cost=Weights.pause_cost, unmarked_cost=0.0, fillers=Fillers()
    )
    return build_search_graph(
        grammar_fst(word_loop([GARBAGE], [GARBAGE])), [GARBAGE], {}, units, weights
    )


def _share_pdfs(
    units: Units, searches: dict[str, SearchGraph], numbers_all: bool
) -> tuple[dict[str, SearchGraph], np.ndarray]:
    """Number the pdfs in use consecutively, so that no others are scored.

    A part that is only ever linked `numbers_all`, which spares the linker a copy of it.
    Returns the renumbered searches, and the model's pdf for each new number.
    """
    pdfs = np.unique(
        np.concatenate([s.nodes[: s.emitting_count, SYMBOL] for s in searches.values()])
    )
    pdfs = np.arange(units.pdf_count) if numbers_all else pdfs
    pdfs, columns = units.scoring_order(pdfs), np.zeros(units.pdf_count, np.int32)
    columns[pdfs] = np.arange(len(pdfs))
    return {name: search.with_columns(columns) for name, search in searches.items()}, pdfs.astype(
        np.int32
    )
