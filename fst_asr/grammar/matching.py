"""Tracing words through the syntax network: Earley's algorithm, keeping the cheapest parse."""

import functools
import heapq
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fst_asr.grammar.lookahead import ANY, bits_of, first_words
from fst_asr.grammar.network import KIND, LABEL, NO_TOKEN, Arc, Kind, Network
from fst_asr.grammar.ranking import with_parsing_costs

# Among parses of equal cost, earlier alternatives win.
_TIE_BREAK = 1e-9
_ARCS_KEPT, _MATCHES_KEPT = 4096, 64
_MAX_TIES = 20
FREE_WORD_COST = 60.0  # so that a word is read as the grammar's own wherever it can be
_VALUES = "value", "constants"  # the kinds of tag that an entry has


class WordEdge(NamedTuple):
    """One way to go on from a position of the input, which may be a lattice."""

    label: int
    end: int
    cost: float = 0.0
    free: "FreeText | None" = None  # what the word for free text stands for here


class FreeText(NamedTuple):
    """A token of free text, and the number of spoken words that it takes."""

    text: str
    word_count: int = 1


class FreeArc(Arc):
    """In a trace, an arc of the word for free text, with the token that it took."""

    free: FreeText


class Return(NamedTuple):
    """In a trace, the end of the rule that the latest open call began."""


class Match(NamedTuple):
    """The arcs taken, or None; how far any parse got; and the words that could follow there.

    Where the words of a list's entry are also those of others, `tied_traces` go through these.
    If there is no trace, `beginning` gives that of the furthest parse, whose last calls are open.
    """

    trace: list[Arc | Return] | None
    reached: int
    expected: np.ndarray
    tied_traces: Sequence[list[Arc | Return]] = ()
    beginning: Callable[[], list[Arc | Return]] = list


class _Item(NamedTuple):
    cost: float
    order: int
    state: int
    origin: int
    rule: int
    history: Any  # nested (earlier history, arc, the callee's history or None)


# Makes an item of a tuple without running Python code, which would be a tenth of a match's time.
_item_of: Callable[[tuple[Any, ...]], _Item] = functools.partial(tuple.__new__, _Item)


class Matcher:
    """Matches many sentences against one network."""

    def __init__(self, network: Network) -> None:
        self._network = with_parsing_costs(network)
        self._entry_rules = network.entry_rules
        self._states: dict[int, tuple[list[Arc], int, np.ndarray]] = {}
        self._word_arcs = functools.lru_cache(_ARCS_KEPT)(self._find_word_arcs)
        self._match_labels = functools.lru_cache(_MATCHES_KEPT)(self._match_sequence)

    def match_labels(self, labels: Sequence[int]) -> Match:
        """Match one sequence of the network's words."""
        return self._match_labels(tuple(labels))

    def _match_sequence(self, labels: Sequence[int]) -> Match:
        return self.match([[WordEdge(label, end)] for end, label in enumerate(labels, 1)])

    def match(
        self,
        lattice: Sequence[Sequence[WordEdge]],
        deadline: float = math.inf,
        cuts: Mapping[int, int] = MappingProxyType({}),
    ) -> Match:
        """`lattice[i]` holds the words that start at position i; the input ends after the last.

        Nothing matches once `time.monotonic` has passed the deadline. `cuts` lead from one position
        to another within a typed word, and only a joint of the network passes them.
        """
        ahead = [
            ANY if at in cuts else bits_of(word.label for word in words)
            for at, words in enumerate(lattice)
        ]
        match = self._match(lattice, [*ahead, ANY], deadline, cuts)
        if match.trace is None and match.reached < len(lattice):  # for all that was expected there
            ahead[match.reached] = ANY
            return self._match(lattice, [*ahead, ANY], deadline, cuts)
        return match

    def _match(
        self,
        lattice: Sequence[Sequence[WordEdge]],
        ahead: Sequence[int],
        deadline: float,
        cuts: Mapping[int, int],
    ) -> Match:
        """Match a lattice, taking a wordless arc only if one of the words `ahead` can follow it."""
        rules, joints = self._network.rules, self._network.joints if cuts else ()
        firsts = first_words(self._network)
        queues: list[list[_Item]] = [[] for _ in range(len(lattice) + 1)]
        queues[0].append(_Item(0.0, 0, rules[0].start, 0, 0, None))
        callers: dict[tuple[int, int], list[tuple[_Item, Arc]]] = defaultdict(list)
        ties: list[tuple[Any, Any]] = []  # the histories of an entry that won, and of one that lost
        furthest: tuple[int, dict[tuple[int, int], _Item]] = 0, {}
        order, tie_break, call = 0, _TIE_BREAK / rules[-1].end, Kind.CALL

        def push(at: int, item: _Item, arc: Arc, extra: float, inner: Any = None) -> None:
            nonlocal order
            order += 1
            cost = item.cost + arc.cost + extra + tie_break * arc.target
            history = item.history, arc, inner
            fields = cost, order, arc.target, item.origin, item.rule, history
            heapq.heappush(queues[at], _item_of(fields))

        for at, queue in enumerate(queues):
            done: dict[tuple[int, int], _Item] = {}
            if at and time.monotonic() > deadline:
                break
            while queue:
                item = heapq.heappop(queue)
                if (best := done.setdefault((item.state, item.origin), item)) is not item:
                    if item.rule in self._entry_rules and item.state == rules[item.rule].final:
                        ties.append((best.history, item.history))
                    continue
                if item.state == rules[item.rule].final:
                    for caller, arc in callers[item.rule, item.origin]:
                        push(at, caller, arc, item.cost, item.history)
                for arc in self._leaving(item.state)[0]:
                    if arc.kind != call:
                        if firsts[arc.target] & ahead[at]:
                            push(cuts.get(at, at) if arc.token in joints else at, item, arc, 0.0)
                        continue
                    if not firsts[rules[arc.label].start] & ahead[at]:
                        continue
                    callers[arc.label, at].append((item, arc))
                    order += 1
                    heapq.heappush(
                        queue, _Item(0.0, order, rules[arc.label].start, at, arc.label, None)
                    )
                    if empty := done.get((rules[arc.label].final, at)):
                        push(at, item, arc, empty.cost, empty.history)
                for word in lattice[at] if at < len(lattice) else ():
                    for arc in self._word_arcs(item.state, word.label):
                        push(word.end, item, taking(arc, word.free), word.cost)
            furthest = (at, done) if done else furthest
        whole = done.get((rules[0].final, 0))
        expected = np.concatenate([self._leaving(state)[2] for state, _ in furthest[1]])
        if whole is None:
            beginning = functools.partial(_beginning, furthest[1].values(), callers)
            return Match(None, furthest[0], expected, beginning=beginning)
        trace = _flatten(whole.history)
        others = (_flatten(whole.history, *tie) for tie in ties if self._are_tied(*tie))
        tied = itertools.islice((other for other in others if other != trace), _MAX_TIES)
        return Match(trace, furthest[0], expected, list(tied))

    def _are_tied(self, *histories: Any) -> bool:
        """Tell whether two entries have the same spoken words, and either has a value."""
        tags, last_arcs = self._network.tags, (arc for _, arc, _ in histories)
        if not any(a.kind == Kind.CLOSE and tags[a.label].kind in _VALUES for a in last_arcs):
            return False
        first, second = (
            [arc.label for arc in _flatten(own) if isinstance(arc, Arc) and arc.kind == Kind.WORD]
            for own in histories
        )
        return first == second

    def _leaving(self, state: int) -> tuple[list[Arc], int, np.ndarray]:
        """A state's wordless arcs, then where its word arcs begin, and their sorted labels."""
        if state not in self._states:
            network = self._network
            first, end = network.first_arcs[state : state + 2].tolist()
            middle = first + int(np.searchsorted(network.arcs[first:end, KIND], Kind.WORD))
            labels = np.ascontiguousarray(network.arcs[middle:end, LABEL])
            self._states[state] = network.arc_range(first, middle), middle, labels
        return self._states[state]

    def _find_word_arcs(self, state: int, label: int) -> list[Arc]:
        _, offset, labels = self._leaving(state)
        if not len(labels):
            return []
        first, end = labels.searchsorted(np.array([label, label + 1], np.int32)).tolist()
        return self._network.arc_range(offset + first, offset + end) if first < end else []


def taking(arc: Arc, free: FreeText | None) -> Arc:
    """Return an arc as a trace has it: with its token of free text, if it took one."""
    if free is None:
        return arc
    taken = FreeArc(*arc)
    taken.free = free
    return taken


def token_on(arc: Arc, network: Network) -> str | None:
    """Return the written token that begins on an arc of a trace, if one does."""
    if isinstance(arc, FreeArc):
        return arc.free.text
    return None if arc.token == NO_TOKEN else network.tokens[arc.token]


def _beginning(
    items: Iterable[_Item], callers: Mapping[tuple[int, int], list[tuple[_Item, Arc]]]
) -> list[Arc | Return]:
    """Return the trace of the cheapest item that has just taken a word, from the sentence's start."""
    best: tuple[float, list[Arc | Return]] = math.inf, []
    for item in (own for own in items if own.history and own.history[1].kind == Kind.WORD):
        cost, trace = item.cost, _flatten(item.history)
        while item.rule:  # a rule's first caller came before it, so this ends
            item, call = callers[item.rule, item.origin][0]
            cost, trace = cost + item.cost + call.cost, [*_flatten(item.history), call, *trace]
        best = (cost, trace) if cost < best[0] else best
    return best[1]


def _flatten(history: Any, old: Any = None, new: Any = None) -> list[Arc | Return]:
    """Return the steps of a history, in which the callee's history `old` is replaced by `new`."""
    trace: list[Arc | Return] = []
    stack = [history]
    while stack:
        entry = stack.pop()
        if isinstance(entry, Arc):
            trace.append(entry)
        elif entry is not None:
            earlier, arc, inner = entry
            trace += [Return()] if arc.kind == Kind.CALL else []
            stack += [earlier, arc, new if inner is old else inner]
    return trace[::-1]
