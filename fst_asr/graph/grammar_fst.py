"""G: the sentences that may be said, as a deterministic, minimal acceptor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fst_asr.grammar.calls import with_one_call_to_each_text
from fst_asr.grammar.compacting import word_acceptor
from fst_asr.grammar.determinising import determinise_within_bounds, without_epsilon_loops
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.grammar.network import Network
from fst_asr.graph import operations
from fst_asr.graph.bundling import Bundle
from fst_asr.graph.dictation import UNIGRAM_STATE, Dictation
from fst_asr.graph.tables import Table, final_states, make_table

FILLER = EPSILON - 1  # in place of a word: a polite word, which leaves no label on the path
RETURNING = FILLER - 1  # the end of a part that is called
BOOSTED = FILLER - 2  # a call to the phrases that are favoured in a language model
_PUSH_WORK = 50_000_000


class GrammarFst(NamedTuple):
    """Label n stands for the word `words[n - 1]`, which may be EPSILON or a mark below that.

    Where the words alone leave a choice of arcs, several labels stand for one word. They are
    disambiguation symbols: with them, G and so L∘G can always be determinised.
    """

    table: Table
    words: np.ndarray
    total_cost: float = 0.0  # of all its sentences together, which pushing has taken off each

    def acceptor(self) -> WordArcs:
        """The inverse of `labelled`."""
        sources, arcs, finals, start = self.table
        ends, numbers = np.flatnonzero(np.isfinite(finals)), np.arange(len(finals)) + 2
        numbers[start] = 0
        return WordArcs(
            numbers[np.r_[sources, ends]],
            np.r_[numbers[arcs["target"]], 0 * ends + 1],
            np.r_[self.words[arcs["input"] - 1], 0 * ends + EPSILON],
            np.r_[arcs["cost"], finals[ends]],
            len(finals) + 2,
        )


def grammar_fst(
    network: Network,
    dictation: Dictation | None = None,
    bundle: Bundle | None = None,
    check: Callable[[np.ndarray], None] = lambda words: None,
) -> GrammarFst:
    """A language model's back-off arcs stay as they are, under a disambiguation symbol.

    `check` sees the word of each arc before the costly steps, and may refuse them.
    """
    if dictation:
        return labelled(_constrained(dictation))
    if bundle:
        table, words, _ = labelled(bundle.acceptor())
        return GrammarFst(operations.minimise(table), words)
    if not (network.words and len(network.arcs)):  # silence alone
        return GrammarFst(make_table([], final_states(1, 0)), np.zeros(0, int))
    acceptor = word_acceptor(with_one_call_to_each_text(network))
    check(acceptor.labels)
    table, words, _ = labelled(
        determinise_within_bounds(acceptor) or without_epsilon_loops(acceptor)
    )
    pushed, total_cost = push_weights(table)
    return GrammarFst(operations.minimise(pushed), words, total_cost)


def with_fillers(grammar: GrammarFst, cost: float) -> GrammarFst:
    """Return G with any number of FILLERs before each sentence and after it, each at a cost."""
    _, _, finals, start = grammar.table
    ends, after = np.flatnonzero(np.isfinite(finals)), len(finals)
    closing = [(end, after, cost + finals[end]) for end in ends.tolist() if end != start]
    if not closing:  # every sentence ends where it began
        return _with_mark(grammar, FILLER, [(start, start, cost)], finals)
    loops = [(start, start, cost), (after, after, cost)]
    return _with_mark(grammar, FILLER, loops + closing, np.r_[finals, 0])


def with_return(grammar: GrammarFst) -> GrammarFst:
    """Return G with RETURNING at the end of each sentence."""
    finals = grammar.table.finals
    ends, after = np.flatnonzero(np.isfinite(finals)), len(finals)
    arcs = np.c_[ends, 0 * ends + after, finals[ends]]
    return _with_mark(grammar, RETURNING, arcs, final_states(after + 1, after))


def with_boost(grammar: GrammarFst, cost: float) -> GrammarFst:
    """Return a language model's G with a loop of BOOSTED at the state that has no history."""
    loop = UNIGRAM_STATE, UNIGRAM_STATE, cost
    return _with_mark(grammar, BOOSTED, [loop], grammar.table.finals)


def _with_mark(grammar: GrammarFst, mark: int, added: ArrayLike, finals: np.ndarray) -> GrammarFst:
    """Return G with a new label for a mark, on arcs that are given as (source, target, cost)."""
    (sources, arcs, _, start), label = grammar.table, len(grammar.words) + 1
    rows = np.r_[
        np.c_[sources, arcs["target"], arcs["input"], arcs["output"], arcs["cost"]],
        np.insert(np.array(added, float), [2, 2], label, axis=1),
    ]
    table = make_table(rows, finals.astype(np.float32), start)
    return grammar._replace(table=table, words=np.r_[grammar.words, mark])


def _constrained(dictation: Dictation) -> WordArcs:
    acceptor = dictation.acceptor()
    if dictation.constraint is None:
        return acceptor
    sources, targets, words = dictation.constraint.T
    rows = np.c_[sources, targets, words + 1, dictation.tokens[words], 0 * words]
    allowed = make_table(rows, final_states(max(sources.max(), targets.max()) + 1, 0))
    tokens = np.r_[dictation.tokens, 0][acceptor.labels]
    rows = np.c_[acceptor.sources, acceptor.targets, tokens, tokens, acceptor.costs]
    both = operations.compose(allowed, make_table(rows, final_states(acceptor.state_count, 1)))
    # The start is state 0, and there is one final state: make that state 1.
    numbers, final = np.arange(len(both.finals)), np.isfinite(both.finals).argmax()
    numbers[[1, final]] = final, 1
    arcs = both.arcs
    return WordArcs(
        numbers[both.sources],
        numbers[arcs["target"]],
        arcs["input"] - 1,
        arcs["cost"],
        len(numbers),
    )


def labelled(acceptor: WordArcs) -> GrammarFst:
    sources, targets, words, costs, state_count = acceptor
    finals = np.full(state_count, np.inf, np.float32)
    finals[1] = 0
    ending = (words == EPSILON) & (targets == 1)
    np.minimum.at(finals, sources[ending], costs[ending])
    sources, targets, words, costs = (
        column[~ending] for column in (sources, targets, words, costs)
    )
    labels, meanings = distinct_labels(sources, words)
    table = make_table(np.column_stack([sources, targets, labels, labels, costs]), finals)
    return GrammarFst(table, meanings)


def distinct_labels(sources: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each arc such that no state has one twice, and the word of each label."""
    order = np.lexsort((words, sources))
    repeats = np.r_[False, (np.diff(sources[order]) == 0) & (np.diff(words[order]) == 0)][
        : len(order)
    ]
    places = np.arange(len(order))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = places - np.maximum.accumulate(np.where(repeats, 0, places))
    keys, labels = np.unique((words.astype(np.int64) << 32) + ranks, return_inverse=True)
    return labels + 1, keys >> 32


def push_weights(table: Table) -> tuple[Table, float]:
    """Push in the log semiring, so that a path pays as its alternatives fall away.

    Pushing the best path's cost instead would charge a sixteen-digit number in full at its first
    frame, where the beam would drop it. Weights whose sum diverges are left where they are.
    Also returns the cost that this takes off every path.
    """
    onward = table.sources != table.arcs["target"]
    sources, arcs = table.sources[onward], table.arcs[onward]
    remaining = np.zeros(len(table.finals))
    for _ in range(min(2000, _PUSH_WORK // (len(arcs) + len(remaining)) + 20)):
        before, mass = remaining, -table.finals.astype(np.float64)
        np.logaddexp.at(mass, sources, -arcs["cost"] - before[arcs["target"]])
        remaining = np.where(np.isfinite(mass), -mass, 0.0)
        if np.abs(remaining - before).max() < 1e-6:
            costs = table.arcs["cost"] + remaining[table.arcs["target"]] - remaining[table.sources]
            pushed = table.changed(cost=costs)._replace(finals=table.finals - remaining)
            return pushed, float(remaining[table.start])
    return table, 0.0
