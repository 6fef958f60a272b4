"""The sentences of a grammar that are nearest to a text, by edit distance over spoken words.

A table holds the least cost from each state to the end of its rule, for each stretch of the text.
With that as its exact heuristic, an A* search reads the sentences off in order.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.grammar.calls import calls_of
from fst_asr.grammar.matching import FreeText, Return, taking
from fst_asr.grammar.network import KIND, LABEL, SOURCE, TARGET, Arc, Kind, Network
from fst_asr.grammar.parsing import Mismatch, parse_sentence, spoken_words
from fst_asr.grammar.semantics.meaning import interpret
from fst_asr.grammar.tree import LM
from fst_asr.lexicon.spoken import GARBAGE

MAX_WORDS = 40
MAX_CELLS = 100_000_000  # of the table: the network's arcs, times the square of the text's words
# The cost of adding or dropping a word. Replacing one costs from half of that, if the two are spelt
# nearly alike, to all of it.
EDIT_COST = 100
# Of a word that free text or garbage takes. It must not make them nearer than a command with a slip.
_ANY_WORD_COST = 60
_NEVER = 16_000  # twice this fits the table's 16 bits
_MAX_LETTERS = 24  # of a word, by which spellings are compared
_MAX_STEPS = 5000  # of the A* search
_BLOCK_CELLS = 1 << 22


class _Caller(NamedTuple):
    """The rest of the sentence after the rule at hand returns."""

    states: tuple[int, ...]  # to go on from, the innermost last
    onward: np.ndarray  # the least cost of the rest, from each place in the text
    outer: "_Caller | None"


class _Derivation(NamedTuple):
    """The beginning of a sentence, with the edits that turn the text up to `place` into it."""

    cost: int
    state: int
    place: int
    caller: _Caller
    words: tuple[int | str, ...]
    trace: Any  # nested (earlier steps, step)


def nearest_sentences(network: Network, text: str, count: int) -> list[str]:
    """Return the allowed sentences that the fewest edits make of a text, the nearest first.

    None is more than one edit further than the first. A text over the limits has none.
    """
    words = spoken_words(network, text)
    cells = len(network.arcs) * (len(words) + 1) ** 2
    if len(words) > MAX_WORDS or not 0 < cells <= MAX_CELLS:
        return []
    found: dict[str, None] = {}
    for trace in _Search(network, words).traces(count):
        if len(found) == count:
            break
        sentence = interpret(network, trace, scripts=False).text
        if sentence and sentence not in found:
            meaning = parse_sentence(network, sentence)
            if not isinstance(meaning, Mismatch) and meaning.is_allowed:
                found[sentence] = None
    return list(found)


def replacement_costs(vocabulary: Sequence[str], words: Sequence[str]) -> np.ndarray:
    """Return the cost of putting each word of a vocabulary in place of each of some words."""
    spellings = np.array(vocabulary, f"U{_MAX_LETTERS}")
    lengths = np.strings.str_len(spellings)
    letters = spellings.view(np.uint32).reshape(-1, _MAX_LETTERS).T[: lengths.max(initial=0)]
    steps = np.arange(len(letters) + 1, dtype=np.int8)[:, None]
    costs = np.empty((len(vocabulary), len(words)), np.int16)
    for column, word in enumerate(words):
        row = np.repeat(steps, len(vocabulary), axis=1)  # of Levenshtein's table, for all at once
        for letter in word[:_MAX_LETTERS]:
            replaced = row[:-1] + (letters != ord(letter))
            row = np.r_[row[:1] + 1, np.minimum(row[1:] + 1, replaced)]
            row = np.minimum.accumulate(row - steps) + steps
        distances = row[lengths, np.arange(len(vocabulary))]
        shares = distances / np.maximum(lengths, min(len(word), _MAX_LETTERS))
        costs[:, column] = np.ceil(EDIT_COST * (1 + shares) / 2)
        costs[[own == word for own in vocabulary], column] = 0
    return costs


class _Search:
    """The search for the sentences of one network that are near one sequence of words."""

    def __init__(self, network: Network, words: Sequence[str]) -> None:
        self._network, self._words = network, words
        self._starts = np.array([rule.start for rule in network.rules])
        self._free = set(calls_of(network, LM).values())
        self._replacing = replacement_costs(network.words, words)
        garbage = [network.word_numbers[GARBAGE]] if GARBAGE in network.word_numbers else []
        self._replacing[[*self._free, *garbage]] = _ANY_WORD_COST
        # From a state at the place i of the text, to the end of its rule at the place j.
        size = len(words) + 1
        self._table = np.full((network.rules[-1].end, size, size), _NEVER, np.int16)
        self._fill_table()

    def traces(self, branches: int) -> Iterator[list[Arc | Return]]:
        """Yield derivations by rising cost. Of a state's words, only the best `branches` are tried."""
        last, order, finals = len(self._words), itertools.count(0, -1), set(self._starts + 1)
        outermost = _Caller((), np.where(np.arange(last + 1) == last, 0, _NEVER), None)
        start = _Derivation(0, 0, 0, outermost, (), None)
        limit = min(self._estimate(start) + EDIT_COST, _NEVER - 1)
        # Among equals the latest comes first, so that one derivation is finished before the next.
        queue, seen = [(0, 0, start)], set[object]()
        while queue and len(seen) < _MAX_STEPS:
            here = heapq.heappop(queue)[2]
            if (key := (here.state, here.place, here.caller.states, here.words)) in seen:
                continue
            seen.add(key)
            following = self._steps(here, branches)
            if here.state in finals and (outer := here.caller.outer):
                state, trace = here.caller.states[-1], (here.trace, Return())
                following.append(here._replace(state=state, caller=outer, trace=trace))
            elif here.state in finals and here.place == last:
                yield _unnested(here.trace)
            for there in reversed(following):
                if (estimate := self._estimate(there)) <= limit:
                    heapq.heappush(queue, (estimate, next(order), there))

    def _estimate(self, own: _Derivation) -> int:
        return own.cost + int((self._table[own.state, own.place] + own.caller.onward).min())

    def _steps(self, here: _Derivation, branches: int) -> list[_Derivation]:
        """Return a derivation with one more arc or one word dropped, the likelier ways first."""
        network, steps = self._network, []
        first, end = network.first_arcs[here.state : here.state + 2].tolist()
        numbers = np.arange(first, end)
        if end - first > branches:  # such as a list's entries
            costs = self._through(numbers, slice(here.place, None))[:, 0] + here.caller.onward
            numbers = numbers[np.lexsort((network.costs[numbers], costs.min(axis=1)))]
            is_word = network.arcs[numbers, KIND] == Kind.WORD
            numbers = numbers[~is_word | (is_word.cumsum() <= branches)][: 20 * branches]
        for number in sorted(numbers.tolist(), key=network.costs.item):
            (arc,) = network.arc_range(number, number + 1)
            there = here._replace(state=arc.target, trace=(here.trace, arc))
            if arc.kind == Kind.CALL:
                if here.caller.states.count(arc.target) > len(self._words):
                    continue  # a rule that may call itself with no word between
                onward = (self._table[arc.target] + here.caller.onward).min(axis=1)
                caller = _Caller((*here.caller.states, arc.target), onward, here.caller)
                steps.append(there._replace(state=int(self._starts[arc.label]), caller=caller))
            elif arc.kind == Kind.WORD:
                steps += self._with_word(here, arc)
            else:
                steps.append(there)
        if here.place < len(self._words):
            steps.append(here._replace(cost=here.cost + EDIT_COST, place=here.place + 1))
        return steps

    def _with_word(self, here: _Derivation, arc: Arc) -> list[_Derivation]:
        """Return a derivation with an arc's word in place of the text's next, and with it added."""
        there = here._replace(
            state=arc.target, words=(*here.words, arc.label), trace=(here.trace, arc)
        )
        added = there._replace(cost=here.cost + EDIT_COST)
        if here.place == len(self._words):
            return [added]
        if arc.label in self._free:
            word = self._words[here.place]
            trace = here.trace, taking(arc, FreeText(word))
            there = there._replace(words=(*here.words, word), trace=trace)
        cost = here.cost + self._replacing.item(arc.label, here.place)
        return [there._replace(cost=cost, place=here.place + 1), added]

    def _fill_table(self) -> None:
        """Relax each arc again whenever what follows it has become cheaper, until nothing does."""
        arcs, table, size = self._network.arcs, self._table, len(self._words) + 1
        skipped = np.arange(size) - np.arange(size)[:, None]
        table[self._starts + 1] = np.where(skipped >= 0, EDIT_COST * skipped, _NEVER)
        is_call = arcs[:, KIND] == Kind.CALL
        called = np.where(is_call, self._starts[arcs[:, LABEL] * is_call], arcs[:, TARGET])
        is_reached = np.isin(np.arange(len(table)), self._starts + 1)
        has_changed = is_reached.copy()
        while has_changed.any():
            is_due = has_changed[arcs[:, TARGET]] | has_changed[called]
            due = np.flatnonzero(is_due & is_reached[arcs[:, TARGET]] & is_reached[called])
            has_changed[:] = False
            for numbers in np.array_split(due, 1 + len(due) * size**2 // _BLOCK_CELLS):
                states, firsts = np.unique(arcs[numbers, SOURCE], return_index=True)
                costs = np.minimum.reduceat(self._through(numbers, slice(None)), firsts)
                for place in range(size - 2, -1, -1):  # a word of the text is dropped
                    costs[:, place] = np.minimum(costs[:, place], costs[:, place + 1] + EDIT_COST)
                has_changed[states] |= (costs < table[states]).any(axis=(1, 2))
                table[states] = np.minimum(table[states], costs)
            is_reached |= has_changed

    def _through(self, numbers: np.ndarray, places: slice) -> np.ndarray:
        """Return what the table would hold for the sources of some arcs, if each were the only one."""
        _, targets, kinds, labels, _ = self._network.arcs[numbers].T
        costs = self._table[targets, places]
        words, calls = kinds == Kind.WORD, kinds == Kind.CALL
        after = costs[words]
        replaced = after[:, 1:] + self._replacing[labels[words], places, None]
        after += EDIT_COST
        np.minimum(after[:, :-1], replaced, out=after[:, :-1])
        costs[words] = after
        inner, after = self._table[self._starts[labels[calls]], places], self._table[targets[calls]]
        joined = np.full_like(inner, _NEVER)
        for middle in range(after.shape[1]):
            np.minimum(joined, inner[:, :, middle, None] + after[:, None, middle], out=joined)
        costs[calls] = joined
        return np.minimum(costs, _NEVER)


def _unnested(trace: Any) -> list[Arc | Return]:
    steps = []
    while trace:
        trace, step = trace
        steps.append(step)
    return steps[::-1]
