"""The search graph, stage by stage: H ∘ C ∘ min(det(L ∘ G))."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError, log
from fst_asr.grammar.expansion import EPSILON
from fst_asr.graph import operations
from fst_asr.graph.boundaries import with_marked_boundaries
from fst_asr.graph.context_fst import add_context
from fst_asr.graph.flattening import LabelMeanings, flatten
from fst_asr.graph.grammar_fst import FILLER, GrammarFst, with_fillers
from fst_asr.graph.hmm_fst import FIRST_STATE_LABEL, HmmStates, StateLabel, add_hmms
from fst_asr.graph.lexicon_fst import lexicon_fst, spell_words
from fst_asr.graph.tables import Stage, Table
from fst_asr.graph.weights import FILLER_COST, HESITATION_FACTOR, Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, SearchGraph

MAX_PHONE_ARCS = 8_000_000
_LONG_PHONE_ARCS = 300_000  # above this, the expected memory is logged
_BASE_GB = 0.3  # the memory that a compilation takes, whatever its size
_GB_PER_PHONE_ARC = 0.8e-6


# Called with each stage's name, its FST, and a function that returns it with its labels' names.
Observer = Callable[[str, Table, Callable[[], Stage]], None]


def build_search_graph(
    grammar: GrammarFst,
    words: Sequence[str],
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    units: Units,
    weights: Weights,
    observe: Observer = lambda name, table, named: None,
    state_labels: list[StateLabel] | None = None,
) -> SearchGraph:
    """Compose H, C, L and G into a search graph, whose emitting symbols are the model's pdfs.

    Given a list for `state_labels`, each HMM state is entered through a null node whose label is
    the complement (~) of its place in that list, so that a path tells when each state began.
    """

    def report(name: str, table: Table, inputs: Callable[[], list[str]] | None) -> None:
        def named() -> Stage:
            labels = _label_names(grammar.words, words)
            if inputs is None:
                return Stage(name, table, ["<eps>", *labels], 1)
            names = ["<eps>", *inputs()]
            outputs = ["<eps>", *labels] if name == "L" else None
            return Stage(
                name, table, names + [f"#{label}" for label in labels], len(names), outputs
            )

        observe(name, table, named)

    report("G", grammar.table, None)
    if weights.fillers.polite:
        grammar = with_fillers(grammar, FILLER_COST)
    spellings = spell_words(words, pronunciations, units, weights)
    _check_size(int(spellings.arc_counts[grammar.words[grammar.table.arcs["input"] - 1]].sum()))

    fst = lexicon_fst(spellings, grammar.words, weights)
    if units.open_vocabulary and weights.unmarked_cost:
        cost = weights.unmarked_cost / weights.language_scale
        fst = with_marked_boundaries(fst, spellings.phones, units.open_vocabulary, cost)
    report("L", fst, lambda: list(map(str, spellings.phones)))
    fst = operations.compose(fst, grammar.table)
    fst = operations.minimise(operations.determinise(fst.changed(output=fst.arcs["input"]), "log"))
    report("LG", fst, lambda: list(map(str, spellings.phones)))
    fst = fst.changed(cost=fst.arcs["cost"] * weights.language_scale)
    fst = fst._replace(finals=fst.finals * weights.language_scale)

    fst, in_context = add_context(fst, spellings.phones, units)
    report("CLG", fst, lambda: ["<start>", *in_context.names(units)])

    pauses = {name: cost for name, cost in units.pauses.items() if weights.noises or not cost}
    pauses |= dict.fromkeys(weights.fillers.hesitations, HESITATION_FACTOR * weights.garbage_cost)
    fst, states = add_hmms(fst, in_context, units, pauses, labelled=state_labels is not None)
    if state_labels is not None:
        state_labels += states.announcements
    report("HCLG", fst, lambda: ["<boundary>", *states.names()])
    return flatten(fst, _meanings(states, grammar.words))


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


def _meanings(states: HmmStates, words: np.ndarray) -> LabelMeanings:
    """Return what each label of HCLG becomes in the search graph."""
    symbols = np.r_[
        NO_LABEL,
        BOUNDARY,
        states.pdfs,
        ~np.arange(len(states.announcements)),
        np.where(words <= EPSILON, NO_LABEL, FIRST_WORD + words),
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
