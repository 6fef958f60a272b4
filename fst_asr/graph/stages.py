"""The search graph, stage by stage: min(det(H ∘ C ∘ min(det(L ∘ G))))."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Place
from fst_asr.errors import FstAsrError, log
from fst_asr.grammar.expansion import EPSILON
from fst_asr.graph import operations
from fst_asr.graph.context_fst import Unit, context_fst
from fst_asr.graph.flattening import LabelMeanings, flatten
from fst_asr.graph.grammar_fst import GrammarFst
from fst_asr.graph.hmm_fst import BOUNDARY_LABEL, FIRST_STATE_LABEL, HmmState, StateMark, hmm_fst
from fst_asr.graph.lexicon_fst import MARK, Phone, Spelling, lexicon_fst, placed
from fst_asr.graph.tables import Stage, Table
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, NO_LABEL, SearchGraph

MAX_PHONE_ARCS = 8_000_000
_LONG_PHONE_ARCS = 300_000
_GB_PER_PHONE_ARC = 1.5e-6


def build_search_graph(
    grammar: GrammarFst,
    words: Sequence[str],
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    model: AcousticModel,
    weights: Weights,
    observe: Callable[[Stage], None] = lambda stage: None,
    state_marks: list[StateMark] | None = None,
) -> SearchGraph:
    """Compose all four. The graph's emitting symbols are the model's own pdf numbers.

    Given a list for `state_marks`, each HMM state is entered through a null node whose label is
    the complement (~) of its place in that list, so that a path tells when each state began.
    """
    marks = _label_names(grammar.words, words)
    observe(Stage("G", grammar.table, ["<eps>", *marks], 1))
    spellings = [_spellings(word, pronunciations, model, weights) for word in words]
    _check_size(grammar, spellings)

    lexicon = lexicon_fst(spellings, grammar.words, weights)
    phone_names = ["<eps>", "<mark>", *map(str, lexicon.phones)]
    observe(Stage("L", lexicon.table, *_with_marks(phone_names, marks), ["<eps>", *marks]))
    lg = operations.compose(lexicon.table, grammar.table)
    lg = operations.minimise(operations.determinise(lg.changed(output=lg.arcs["input"]), "log"))
    observe(Stage("LG", lg, *_with_marks(phone_names, marks)))
    lg = lg.changed(cost=lg.arcs["cost"] * weights.language_scale)
    lg = lg._replace(finals=lg.finals * weights.language_scale)

    context = context_fst(spellings, lexicon.phones, model, weights.noises)
    unit_names = ["<eps>", "<mark>", *context.names]
    clg = _rewrite(context.table, lg, len(phone_names), len(unit_names))
    observe(Stage("CLG", clg, *_with_marks(unit_names, marks)))

    hmms = hmm_fst(context.units, marked=state_marks is not None)
    if state_marks is not None:
        state_marks += [state for state in hmms.states if isinstance(state, StateMark)]
    state_names = ["<eps>", "<mark>", "<boundary>", *map(str, hmms.states)]
    hclg = _rewrite(hmms.table, clg, len(unit_names), len(state_names))
    if _pdfs_tell_phones_apart(context.units):
        hclg = operations.determinise(hclg)
    hclg = operations.minimise(hclg)
    observe(Stage("HCLG", hclg, *_with_marks(state_names, marks)))
    return flatten(hclg, _meanings(hmms.states, grammar.words))


def _spellings(
    word: str,
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    model: AcousticModel,
    weights: Weights,
) -> list[Spelling]:
    if word == GARBAGE:
        speech = [phone for phone in model.phones if phone not in model.pauses]
        cost = weights.garbage_cost / weights.language_scale
        return [((Phone(phone, Place.ALONE),), cost) for phone in speech]
    extra = weights.word_cost / weights.language_scale
    return [(placed(phones), cost + extra) for phones, cost in pronunciations[word]]


def _check_size(grammar: GrammarFst, spellings: list[list[Spelling]]) -> None:
    lengths = np.array([*(sum(len(way) + 1 for way, _ in ways) for ways in spellings), 1])
    size = int(lengths[grammar.words[grammar.table.arcs["input"] - 1]].sum())
    if size > MAX_PHONE_ARCS:
        message = f"the grammar spells out to {size:,} phones, and the limit is {MAX_PHONE_ARCS:,}"
        raise FstAsrError(f"{message}; use a large list in fewer places")
    if size > _LONG_PHONE_ARCS:
        log.info(
            "compiling %s phones, in about %.1f GB of memory",
            f"{size:,}",
            0.3 + size * _GB_PER_PHONE_ARC,
        )


def _rewrite(transducer: Table, acceptor: Table, old_first_mark: int, new_first_mark: int) -> Table:
    """transducer ∘ acceptor, as an acceptor of the transducer's inputs and the marks.

    The marks cross on the output tape, so the transducer needs one loop for all of them.
    """
    labels = acceptor.arcs["input"]
    is_mark = labels >= old_first_mark
    split = acceptor.changed(input=np.where(is_mark, MARK, labels), output=is_mark * labels)
    composed = operations.compose(transducer, split)
    marks = composed.arcs["output"]
    labels = np.where(marks > 0, marks + (new_first_mark - old_first_mark), composed.arcs["input"])
    return composed.changed(input=labels, output=labels)


def _pdfs_tell_phones_apart(units: Sequence[Unit]) -> bool:
    """Then equal labels mean equal phones and words, and determinisation is sure to end."""
    firsts = {(hmm.pdfs[0], phone) for unit in units for phone, hmm, _ in unit.hmms}
    return len(firsts) == len({pdf for pdf, _ in firsts})


def _meanings(states: list[HmmState | StateMark], words: np.ndarray) -> LabelMeanings:
    first_mark = FIRST_STATE_LABEL + len(states)
    emits, loop_costs = (
        np.zeros(first_mark + len(words), bool),
        np.full(first_mark + len(words), np.inf),
    )
    symbols = np.full(len(emits), NO_LABEL)
    symbols[BOUNDARY_LABEL] = BOUNDARY
    symbols[first_mark:] = np.where(words == EPSILON, NO_LABEL, FIRST_WORD + words)
    marks = itertools.count()
    for label, state in enumerate(states, FIRST_STATE_LABEL):
        if isinstance(state, HmmState):
            emits[label], symbols[label], loop_costs[label] = True, state.pdf, state.loop_cost
        else:
            symbols[label] = ~next(marks)
    return LabelMeanings(emits, symbols, loop_costs)


def _label_names(labels: np.ndarray, words: Sequence[str]) -> list[str]:
    """A word's first label has its name, and further ones a number too."""
    ranks = (np.arange(len(labels)) - np.searchsorted(labels, labels)).tolist()
    return [
        f"#{rank}" if word == EPSILON else f"{words[word]}#{rank}" if rank else words[word]
        for word, rank in zip(labels.tolist(), ranks, strict=True)
    ]


def _with_marks(units: list[str], marks: list[str]) -> tuple[list[str], int]:
    return [*units, *(f"#{mark}" for mark in marks)], len(units)
