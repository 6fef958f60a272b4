"""The sentences of a grammar: at random, all of them, and how many there are."""

import dataclasses
import heapq
import itertools
import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fst_asr.errors import FstAsrError
from fst_asr.grammar.compacting import word_acceptor
from fst_asr.grammar.components import strong_components
from fst_asr.grammar.determinising import determinise_within_bounds
from fst_asr.grammar.expansion import EPSILON
from fst_asr.grammar.matching import Return
from fst_asr.grammar.network import KIND, LABEL, NO_TOKEN, TOKEN, Arc, Kind, Network
from fst_asr.grammar.parsing import MAX_TEXT_TOKENS, Mismatch, parse_sentence
from fst_asr.lexicon.endings import joined

_FREE_STEPS = 400  # after so many arcs, a random sentence takes the shortest way to its end
_EXTRA_WORK = 2_000_000
_FINAL = 1
MAX_DISALLOWED = 10_000  # sentences in a row, after which the search for an allowed one ends

Trace = list[Arc | Return]


def allowed_sentences(network: Network, sentences: Iterable[str], name: str) -> Iterator[str]:
    """Yield the sentences that are not ruled out, as by a script's `SWI_disallow`.

    Raises an error that names the grammar after `MAX_DISALLOWED` others in a row.
    """
    if not any("SWI_disallow" in tag.text or tag.kind == "not_only" for tag in network.tags):
        yield from sentences
        return
    skipped = 0
    for sentence in sentences:
        is_short = len(sentence.split()) <= MAX_TEXT_TOKENS
        found = parse_sentence(network, sentence) if is_short else None
        if found is None or isinstance(found, Mismatch) or found.is_allowed:
            skipped = 0
            yield sentence
        elif (skipped := skipped + 1) == MAX_DISALLOWED:
            raise FstAsrError(f"SWI_disallow ruled out {skipped} sentences in a row", name)


class Walker:
    """Draws derivations from a network that has at least one sentence."""

    def __init__(self, network: Network, seed: int | None) -> None:
        self._network, self._random = network, random.Random(seed)
        self._leaving: dict[int, list[Arc]] = defaultdict(list)
        for arc in network.arc_range(0, len(network.arcs)):
            self._leaving[arc.source].append(arc)
        self._sums: dict[int, list[float]] = {}
        self._turns: Counter[int] = Counter()
        self._shortest: dict[int, Arc] = {}

    def likely(self) -> Trace:
        """A derivation with the probability that the grammar gives it."""
        return self._walk(self._by_weight)

    def varied(self) -> Trace:
        """A derivation such that, over many calls, every arc gets its turn."""
        return self._walk(self._in_turn)

    def _by_weight(self, state: int) -> Arc:
        arcs = self._leaving[state]
        if state not in self._sums:
            self._sums[state] = list(itertools.accumulate(math.exp(-arc.cost) for arc in arcs))
        return self._random.choices(arcs, cum_weights=self._sums[state])[0]

    def _in_turn(self, state: int) -> Arc:
        arcs = self._leaving[state]
        if not (turn := self._turns[state] % len(arcs)):
            self._random.shuffle(arcs)
            self._sums.pop(state, None)
        self._turns[state] += 1
        return arcs[turn]

    def _walk(self, choose: Callable[[int], Arc]) -> Trace:
        rules = self._network.rules
        trace: Trace = []
        state = rules[0].start
        callers: list[int] = []
        while state in self._leaving or callers:
            if state not in self._leaving:
                trace.append(Return())
                state = callers.pop()
                continue
            arc = choose(state) if len(trace) < _FREE_STEPS else self._shortest_arc(state)
            trace.append(arc)
            callers += [arc.target] if arc.kind == Kind.CALL else []
            state = rules[arc.label].start if arc.kind == Kind.CALL else arc.target
        return trace

    def _shortest_arc(self, state: int) -> Arc:
        """Knuth's generalisation of Dijkstra: a call is as long as its rule's shortest path."""
        if not self._shortest:
            rules, waiting = self._network.rules, defaultdict(list)
            for arc in itertools.chain(*self._leaving.values()):
                needs = (
                    (arc.target, rules[arc.label].start) if arc.kind == Kind.CALL else (arc.target,)
                )
                for need in needs:
                    waiting[need].append((arc, needs))
            lengths: dict[int, int] = {}
            queue = [(0, Arc(rule.final, 0, 0, 0, 0, 0.0)) for rule in rules]
            while queue:
                length, best = heapq.heappop(queue)
                if best.source not in lengths:
                    lengths[best.source], self._shortest[best.source] = length, best
                    for arc, needs in waiting[best.source]:
                        if all(need in lengths for need in needs):
                            heapq.heappush(queue, (1 + sum(lengths[need] for need in needs), arc))
        return self._shortest[state]


class Language:
    """The distinct sentences as they are written. Garbage counts as nothing."""

    def __init__(self, network: Network) -> None:
        arcs = network.arcs.copy()
        arcs[arcs[:, KIND] == Kind.WORD, KIND] = Kind.NULL
        written = arcs[:, TOKEN] != NO_TOKEN
        arcs[written, KIND], arcs[written, LABEL] = Kind.WORD, arcs[written, TOKEN]
        unweighted = dataclasses.replace(network, arcs=arcs, costs=np.zeros_like(network.costs))
        acceptor = determinise_within_bounds(word_acceptor(unweighted), _EXTRA_WORK)
        if acceptor is None:
            raise FstAsrError(
                "the grammar is too ambiguous for its sentences to be listed or counted"
            )
        self._tokens = network.tokens
        self._leaving: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for source, target, label in np.column_stack(acceptor[:3]).tolist():
            self._leaving[source].append((label, target))

    def count(self) -> int | None:
        """None if there is no end to them."""
        counts = {_FINAL: 1}
        for state, *others in strong_components(lambda s: (t for _, t in self._leaving[s]), [0]):
            if others or any(target == state for _, target in self._leaving[state]):
                return None
            counts.setdefault(state, sum(counts[target] for _, target in self._leaving[state]))
        return counts[0]

    def branching(self) -> tuple[float, int]:
        """The mean and the largest number of words to choose from."""
        choices = [sum(label != EPSILON for label, _ in arcs) for arcs in self._leaving.values()]
        return sum(choices) / max(sum(map(bool, choices)), 1), max(choices, default=0)

    def __iter__(self) -> Iterator[str]:
        """Shortest first, in the grammar's own order within a length."""
        entering = defaultdict(list)
        for source, arcs in list(self._leaving.items()):
            for _, target in arcs:
                entering[target].append(source)
        remaining, reached = {_FINAL: 0}, [_FINAL]
        for state in reached:  # grows
            for source in entering[state]:
                if source not in remaining:
                    remaining[source] = remaining[state] + 1
                    reached.append(source)
        queue: list[tuple[int, tuple[int, ...], int]] = [(0, (), 0)]
        while queue:
            _, labels, state = heapq.heappop(queue)
            if state == _FINAL:
                yield joined(self._tokens[label] for label in labels[:-1])
            for label, target in self._leaving[state]:
                heapq.heappush(
                    queue, (len(labels) + 1 + remaining[target], (*labels, label), target)
                )
