"""Replacing rules that repeat other rules very often by their minimal automata.

A grammar for every way to group nine digits is short, but written out it has a copy of each small
rule for each way to reach it. Only the words matter here, since tags are read from the network.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fst_asr.grammar.components import strong_components
from fst_asr.grammar.determinising import determinise_within_bounds
from fst_asr.grammar.expansion import EPSILON, WordArcs, expand
from fst_asr.grammar.network import KIND, LABEL, NO_TOKEN, SOURCE, TARGET, Kind, Network, Subnetwork
from fst_asr.grammar.recursion import MAX_ARCS
from fst_asr.runtime.indexing import hashed

_LARGE_ARCS, _MANY_COPIES = 20_000, 30  # from which a grammar is compacted
_RULE_ARCS, _RULE_COPIES = (500, 200_000), 2  # and one of its rules
_BUDGET_ARCS = 1_500_000
_MAX_ROUNDS = 100
_WEIGHTS_WORTH = 2  # how many times larger an automaton may be for keeping its weights

_Body = tuple[np.ndarray, np.ndarray]  # arcs with states from 0, and their costs


def word_acceptor(network: Network) -> WordArcs:
    return expand(_compacted(network)[0])


def can_be_compacted(network: Network) -> bool:
    """To within the limit."""
    return _compacted(network)[1] <= MAX_ARCS


def _compacted(network: Network) -> tuple[Network, int]:
    """And its size when written out."""
    bodies = []
    for _, start, end in network.rules:
        own = slice(*network.first_arcs[[start, end]])
        bodies.append(
            (network.arcs[own] - np.array([start, start, 0, 0, 0], np.int32), network.costs[own])
        )
    calls = [arcs[arcs[:, KIND] == Kind.CALL, LABEL].tolist() for arcs, _ in bodies]
    groups, sizes = strong_components(calls.__getitem__, [0]), dict[int, int]()

    def measure(group: list[int]) -> int:
        size = sum(
            len(bodies[r][0]) + sum(sizes.get(c, 0) for c in calls[r] if c not in group)
            for r in group
        )
        sizes.update(dict.fromkeys(group, size))
        return size

    if (total := [*map(measure, groups)][-1]) <= max(_LARGE_ARCS, _MANY_COPIES * len(network.arcs)):
        return network, total
    budget, first_sizes = _BUDGET_ARCS, dict(sizes)
    for group in groups:
        size, rule = measure(group), group[0]
        if len(group) > 1 or not (
            first_sizes[rule] > _RULE_ARCS[0] and size <= min(_RULE_ARCS[1], budget)
        ):
            continue
        reached = [r for own in strong_components(calls.__getitem__, group)[::-1] for r in own]
        if first_sizes[rule] > _RULE_COPIES * sum(len(bodies[own][0]) for own in reached):
            budget -= size
            acceptor = _smallest(expand(_network_of(network, bodies, reached)))
            if acceptor and len(acceptor.labels) <= 2 * size:
                bodies[rule], calls[rule] = _body(acceptor), []
                measure(group)
    reached = [r for own in strong_components(calls.__getitem__, [0])[::-1] for r in own]
    return _network_of(network, bodies, reached), sizes[0]


def _network_of(network: Network, bodies: Sequence[_Body], rules: list[int]) -> Network:
    """Of these rules alone, and the first is its rule 0."""
    numbers, subnetworks, tables = np.zeros(len(bodies), np.int32), list[Subnetwork](), []
    numbers[rules] = np.arange(len(rules))
    for arcs in (bodies[rule][0].copy() for rule in rules):
        start, is_call = subnetworks[-1].end if subnetworks else 0, arcs[:, KIND] == Kind.CALL
        subnetworks.append(Subnetwork("", start, start + int(arcs[:, :KIND].max(initial=1)) + 1))
        arcs[:, [SOURCE, TARGET]] += start
        arcs[is_call, LABEL] = numbers[arcs[is_call, LABEL]]
        tables.append(arcs)
    costs = np.concatenate([bodies[rule][1] for rule in rules])
    return dataclasses.replace(network, rules=subnetworks, arcs=np.concatenate(tables), costs=costs)


def _body(acceptor: WordArcs) -> _Body:
    sources, targets, labels, costs, _ = acceptor
    kinds = np.where(labels == EPSILON, Kind.NULL, Kind.WORD)
    arcs = np.c_[sources, targets, kinds, labels.clip(0), 0 * labels + NO_TOKEN].astype(np.int32)
    order = np.argsort(sources, kind="stable")
    return arcs[order], costs[order].astype(np.float32)


def _smallest(acceptor: WordArcs) -> WordArcs | None:
    """If a sentence has many derivations, their weights can keep all states apart. Then each
    state's words become equally likely."""
    if not (plain := determinise_within_bounds(acceptor._replace(costs=0 * acceptor.costs))):
        return None
    plain, weighted = _minimal(plain), determinise_within_bounds(acceptor)
    if weighted and len((weighted := _minimal(weighted)).labels) <= _WEIGHTS_WORTH * len(
        plain.labels
    ):
        return weighted
    return plain._replace(costs=np.log(np.bincount(plain.sources)[plain.sources]))


def _minimal(acceptor: WordArcs) -> WordArcs:
    """States with the same arcs become one, the last first. That leaves those on loops apart."""
    for _ in range(_MAX_ROUNDS):
        sources, targets, labels, costs, count = acceptor
        futures = np.zeros(count, np.uint64)
        np.add.at(futures, sources, hashed(targets << 32 | labels - EPSILON, costs, 1e-3))
        futures[2:] |= np.uint64(2)  # so that the start and the end stay first, and apart
        futures[:2] = 0, 1
        _, kept, numbers = np.unique(futures, return_index=True, return_inverse=True)
        if len(kept) == count:
            break
        stays = kept[numbers[sources]] == sources
        acceptor = WordArcs(
            numbers[sources[stays]], numbers[targets[stays]], labels[stays], costs[stays], len(kept)
        )
    return acceptor
