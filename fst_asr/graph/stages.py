"""The search graph, stage by stage: H ∘ C ∘ min(det(L ∘ G))."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError, log
from fst_asr.grammar.calls import BOOST
from fst_asr.grammar.expansion import EPSILON
from fst_asr.graph import operations
from fst_asr.graph.boundaries import with_marked_boundaries
from fst_asr.graph.context_fst import Joins, add_context
from fst_asr.graph.flattening import LabelMeanings, flatten
from fst_asr.graph.grammar_fst import (
    BOOSTED,
    FILLER,
    RETURNING,
    GrammarFst,
    with_boost,
    with_fillers,
    with_return,
)
from fst_asr.graph.hmm_fst import FIRST_STATE_LABEL, HmmStates, StateLabel, add_hmms
from fst_asr.graph.junctures import (
    Neighbours,
    PartPorts,
    junctures_of,
    port_symbols,
    with_entries_apart,
)
from fst_asr.graph.lexicon_fst import FIRST_PHONE, lexicon_fst, spell_words
from fst_asr.graph.lexicon_tree import lexicon_trees
from fst_asr.graph.tables import Stage, Table
from fst_asr.graph.weights import BOOST_CALL_COST, FILLER_COST, HESITATION_FACTOR, Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, RETURN, SearchGraph

MAX_PHONE_ARCS = 8_000_000
MAX_SITES = 20_000
_LONG_PHONE_ARCS = 300_000  # above this, the expected memory is logged
_BASE_GB = 0.3  # the memory that a compilation takes, whatever its size
_GB_PER_PHONE_ARC = 0.8e-6


# Called with each stage's name, its FST, and a function that returns it with its labels' names.
Observer = Callable[[str, Table, Callable[[], Stage]], None]


class Linking(NamedTuple):
    """How a part is to be joined to others."""

    calls: Mapping[int, str]  # by their labels, the words that call other parts
    is_called: bool = False
    is_boosted: bool = False  # it is a language model, with a call to favoured phrases
    neighbours: Neighbours | None = None


def build_search_graph(
    grammar: GrammarFst,
    words: Sequence[str],
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    units: Units,
    weights: Weights,
    state_labels: list[StateLabel] | None = None,
) -> SearchGraph:
    """Return a search graph that stands alone, as `build_part` makes it."""
    return build_part(grammar, words, pronunciations, units, weights, state_labels=state_labels)[0]


def build_part(
    grammar: GrammarFst,
    words: Sequence[str],
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    units: Units,
    weights: Weights,
    observe: Observer = lambda name, table, named: None,
    state_labels: list[StateLabel] | None = None,
    linking: Linking | None = None,
) -> tuple[SearchGraph, PartPorts | None]:
    """Compose H, C, L and G into a search graph, whose emitting symbols are the model's pdfs.

    With `linking` it is a part, which has ports. Without, a call is a word that takes no time.

    Given a list for `state_labels`, each HMM state is entered through a null node whose label is
    the complement (~) of its place in that list, so that a path tells when each state began.
    """

    def report(
        name: str,
        table: Table,
        inputs: Callable[[], list[str]] | None,
        emitting: Callable[[], list[StateLabel]] = list,
    ) -> None:
        def named() -> Stage:
            labels = _label_names(grammar.words, words)
            if inputs is None:
                return Stage(name, table, ["<eps>", *labels], 1)
            names = ["<eps>", *inputs()]
            outputs = ["<eps>", *labels] if name == "L" else None
            disambigs = [f"#{label}" for label in labels]
            hmm_states = dict(enumerate(emitting(), FIRST_STATE_LABEL))
            return Stage(name, table, names + disambigs, len(names), outputs, hmm_states)

        observe(name, table, named)

    report("G", grammar.table, None)
    if weights.fillers.polite:
        grammar = with_fillers(grammar, FILLER_COST)
    if linking and linking.is_boosted:
        grammar = with_boost(grammar, BOOST_CALL_COST)
    if linking and linking.is_called:
        grammar = with_return(grammar)
    spellings = spell_words(words, pronunciations, units, weights)
    spelled = np.where(grammar.words < FILLER, EPSILON, grammar.words)
    _check_size(int(spellings.arc_counts[spelled[grammar.table.arcs["input"] - 1]].sum()))

    fst = lexicon_fst(spellings, spelled, weights)
    if marking := units.open_vocabulary if weights.unmarked_cost else None:
        cost = weights.unmarked_cost / weights.language_scale
        fst = with_marked_boundaries(fst, spellings.phones, marking, cost)
    report("L", fst, lambda: list(map(str, spellings.phones)))
    if marking:  # L then has several states between words, and the general algorithms are needed
        fst = composed_and_optimised(fst, grammar.table)
    else:
        fst = lexicon_trees(grammar.table, spellings, spelled, weights)
    report("LG", fst, lambda: list(map(str, spellings.phones)))
    fst = fst.changed(cost=fst.arcs["cost"] * weights.language_scale)
    fst = fst._replace(finals=fst.finals * weights.language_scale)

    joins, calls = (
        _joins(fst, len(spellings.phones), grammar.words, linking) if linking else (None, [])
    )
    fst, in_context, ports = add_context(fst, spellings.phones, units, joins)
    report("CLG", fst, lambda: ["<start>", *in_context.names(units)])

    pauses = {name: cost for name, cost in units.pauses.items() if weights.noises or not cost}
    pauses |= dict.fromkeys(weights.fillers.hesitations, HESITATION_FACTOR * weights.garbage_cost)
    fst, states = add_hmms(fst, in_context, units, pauses, labelled=state_labels is not None)
    if state_labels is not None:
        state_labels += states.announcements
    report("HCLG", fst, lambda: ["<boundary>", *states.names()], states.emitting)
    search = flatten(fst, _meanings(states, grammar.words, ports))
    if not linking:
        return search, None
    search, entries = with_entries_apart(search, 1 + len(calls), junctures_of(units).size)
    return search, PartPorts(calls, entries, grammar.total_cost * weights.language_scale)


def composed_and_optimised(lexicon: Table, grammar: Table) -> Table:
    """Return min(det(L ∘ G)) as an acceptor of L's input labels, by the FST library."""
    both = operations.compose(lexicon, grammar)
    return operations.minimise(
        operations.determinise(both.changed(output=both.arcs["input"]), "log")
    )


def _joins(
    lg: Table, phone_count: int, words: np.ndarray, linking: Linking
) -> tuple[Joins, list[str]]:
    """Number the sites of LG's calls, and say what each calls. Calls that return alike are one."""
    names = {**linking.calls, BOOSTED: BOOST}
    labels = lg.arcs["input"] - FIRST_PHONE - phone_count
    called = np.where(labels >= 0, words[labels.clip(0)], EPSILON)
    is_call, sites = np.isin(called, list(names)), np.zeros(len(labels), int)
    keys = called[is_call].astype(np.int64) << 32 | lg.arcs["target"][is_call]
    keys, places = np.unique(keys, return_inverse=True)
    if len(keys) > MAX_SITES:
        message = f"lists and free text stand in {len(keys):,} places that go on differently"
        raise FstAsrError(f"{message}, and the limit is {MAX_SITES:,}")
    sites[is_call] = places + 1
    return Joins(len(words), sites, linking.is_called, linking.neighbours), [
        names[key >> 32] for key in keys.tolist()
    ]


def refuse_too_many_phones(size: int) -> None:
    """Raise `FstAsrError` if L ∘ G, at `size` phone arcs, would be over the limit."""
    if size > MAX_PHONE_ARCS:
        message = f"the grammar spells out to {size:,} phones, and the limit is {MAX_PHONE_ARCS:,}"
        raise FstAsrError(f"{message}; use a large list in fewer places, or try --bundle")


def _check_size(size: int) -> None:
    """Refuse a graph of too many phone arcs, and log the memory that a large one will take."""
    refuse_too_many_phones(size)
    if size > _LONG_PHONE_ARCS:
        log.info(
            "compiling %s phones, in about %.1f GB of memory",
            f"{size:,}",
            _BASE_GB + size * _GB_PER_PHONE_ARC,
        )


def _meanings(states: HmmStates, words: np.ndarray, ports: np.ndarray) -> LabelMeanings:
    """Return what each label of HCLG becomes in the search graph."""
    symbols = np.r_[
        NO_LABEL,
        BOUNDARY,
        states.pdfs,
        ~np.arange(len(states.announcements)),
        np.select([words > EPSILON, words == RETURNING], [FIRST_WORD + words, RETURN], NO_LABEL),
        port_symbols(ports),
    ]
    emitting = slice(FIRST_STATE_LABEL, FIRST_STATE_LABEL + len(states.pdfs))
    emits, loop_costs = np.zeros(len(symbols), bool), np.full(len(symbols), np.inf)
    emits[emitting], loop_costs[emitting] = True, states.loop_costs
    return LabelMeanings(emits, symbols, loop_costs)


def _label_names(labels: np.ndarray, words: Sequence[str]) -> list[str]:
    """Return a name for each label of G: its word, with `#n` added after the word's first label."""
    has_filler, labels = FILLER in labels, labels[labels != FILLER]
    ranks = (np.arange(len(labels)) - np.searchsorted(labels, labels)).tolist()
    return [
        f"#{rank}" if word == EPSILON else f"{words[word]}#{rank}" if rank else words[word]
        for word, rank in zip(labels.tolist(), ranks, strict=True)
    ] + ["<filler>"] * has_filler
