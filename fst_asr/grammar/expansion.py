"""Expanding the syntax network into one acceptor over words, with every call written out."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fst_asr.grammar import recursion
from fst_asr.grammar.network import KIND, LABEL, Arc, Kind, Network
from fst_asr.grammar.recursion import FINAL, START

EPSILON = -1


class WordArcs(NamedTuple):
    """An acceptor from state 0 to state 1. A label indexes the network's words, or is EPSILON."""

    sources: np.ndarray
    targets: np.ndarray
    labels: np.ndarray
    costs: np.ndarray
    state_count: int


class _Uses(NamedTuple):
    """The places at which one rule is called."""

    sources: np.ndarray
    targets: np.ndarray
    cost: float


def expand(network: Network) -> WordArcs:
    """Each group of rules is copied once per use, all copies at a time, callers first."""
    bodies = [_outline(network, rule) for rule in range(len(network.rules))]
    silent = recursion.silent_rules(bodies)
    uses: dict[int, list[_Uses]] = defaultdict(list)
    uses[0].append(_Uses(np.array([START]), np.array([FINAL]), 0.0))
    pieces: list[list[np.ndarray]] = []
    state_count = 2

    def add(*columns: object) -> None:
        pieces.append([column.ravel() for column in np.broadcast_arrays(*columns)])  # type: ignore[arg-type]

    for group in reversed(recursion.groups(bodies)):
        sizes = [network.rules[rule].end - network.rules[rule].start for rule in group]
        offsets = dict(zip(group, np.cumsum([0, *sizes]).tolist(), strict=False))
        loops = recursion.analyse(bodies, group, silent)
        copies = []
        for rule in group:
            for sources, targets, cost in uses.pop(rule, []):
                copies.append(state_count + sum(sizes) * np.arange(len(sources)))
                state_count += sum(sizes) * len(sources)
                # After tail calls any rule may end the use; before head calls any may begin it.
                for first in [rule] if loops.right_linear else group:
                    add(sources, copies[-1] + offsets[first] + START, EPSILON, cost)
                for last in group if loops.right_linear else [rule]:
                    add(copies[-1] + offsets[last] + FINAL, targets, EPSILON, 0.0)
        bases = np.concatenate(copies)
        tables, rows = [_plain_arcs(network, rule, offsets[rule]) for rule in group], []
        for rule in group:
            for arc in (arc for arc in bodies[rule] if arc.kind == Kind.CALL):
                source, target = offsets[rule] + arc.source, offsets[rule] + arc.target
                if arc.label not in offsets:
                    uses[arc.label].append(_Uses(bases + source, bases + target, arc.cost))
                elif (rule, arc) in loops.tails and (loops.right_linear or not loops.left_linear):
                    cost = arc.cost + loops.tails[rule, arc]
                    rows.append((source, offsets[arc.label] + START, EPSILON, cost))
                else:
                    cost = arc.cost + loops.heads[rule, arc]
                    rows.append((offsets[arc.label] + FINAL, target, EPSILON, cost))
        table = np.concatenate([*tables, np.reshape(rows, (-1, 4))]).T
        add(bases[:, None] + table[0], bases[:, None] + table[1], table[2], table[3])
    sources, targets, labels, costs = map(np.concatenate, zip(*pieces, strict=True))
    return WordArcs(
        sources.astype(int), targets.astype(int), labels.astype(int), costs, state_count
    )


def _own_arcs(network: Network, rule: int) -> slice:
    """Return the range of a rule's arcs in the network's table."""
    _, start, end = network.rules[rule]
    return slice(network.first_arcs[start], network.first_arcs[end])


def _outline(network: Network, rule: int) -> list[Arc]:
    """Return the arcs of a rule that the analysis of recursion needs.

    Of a rule that calls nothing, it only asks whether there is a word, so one word is enough.
    """
    own = _own_arcs(network, rule)
    if (kinds := network.arcs[own, KIND]).size == 0 or (kinds == Kind.CALL).any():
        return network.rule_arcs(rule, from_zero=True)
    first = own.start + int((kinds == Kind.WORD).argmax())
    return network.arc_range(first, first + 1, network.rules[rule].start)


def _plain_arcs(network: Network, rule: int, offset: int) -> np.ndarray:
    """Return a rule's arcs that are no calls, as rows of source, target, label and cost.

    Its states are numbered from `offset`.
    """
    own = _own_arcs(network, rule)
    arcs, shift = network.arcs[own], offset - network.rules[rule].start
    labels = np.where(arcs[:, KIND] == Kind.WORD, arcs[:, LABEL], EPSILON)
    rows = np.column_stack([arcs[:, :KIND] + shift, labels, network.costs[own]])
    return np.asarray(rows[arcs[:, KIND] != Kind.CALL])
