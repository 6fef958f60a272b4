"""Shrinking an acceptor whose redundancy is local, in a few passes over its arrays.

Context and HMMs make states that differ only within a phone. OpenFst's general algorithms remove
those too, in ten times the time.
"""

import numpy as np

from fst_asr.graph.tables import Table, table_of
from fst_asr.runtime.indexing import arcs_of, hashed, ranked, scrambled
from fst_asr.search.arrays import UNITS_PER_NAT

_MAX_ROUNDS = 8
_WORTH_A_ROUND = 0.02  # the share of the states that the last round must have removed


def merge_twins(acceptor: Table) -> Table:
    """Merge the states that have the same arcs, and then those that this has made alike."""
    sources, labels, targets = acceptor.sources, acceptor.arcs["input"], acceptor.arcs["target"]
    costs, finals, start = acceptor.arcs["cost"], acceptor.finals, acceptor.start
    own = _mixed(labels, costs)
    for _ in range(_MAX_ROUNDS):
        is_kept, numbers = _twins(sources, own, targets, finals)
        stays = is_kept[sources]
        sources, targets, start = numbers[sources[stays]], numbers[targets[stays]], numbers[start]
        labels, costs, own, finals = labels[stays], costs[stays], own[stays], finals[is_kept]
        if len(finals) >= (1 - _WORTH_A_ROUND) * len(is_kept):
            break
    return table_of(sources, targets, labels, costs, finals, int(start))


def _twins(
    sources: np.ndarray, own: np.ndarray, targets: np.ndarray, finals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each state is the first of its kind, and the number of its kind among those."""
    signatures = _mixed(np.zeros(len(finals), np.int8), finals.clip(max=1e9))
    np.add.at(signatures, sources, scrambled(own + targets.astype(np.uint64)))
    kept, kinds = ranked(signatures)
    is_kept = np.zeros(len(finals), bool)
    is_kept[kept] = True
    return is_kept, (np.cumsum(is_kept, dtype=np.int32) - 1)[kept][kinds]


def merge_forks(acceptor: Table) -> Table:
    """Where a state has one label on several arcs, take one arc to the union of their targets.

    This is one step of determinisation. After context little more is needed, because the
    targets wait for different phones.
    """
    count, arcs = len(acceptor.finals), acceptor.arcs
    keys = acceptor.sources.astype(np.int64) << 32 | arcs["input"]
    order = np.argsort(keys, kind="stable")
    keys, targets, costs = keys[order], arcs["target"][order], arcs["cost"][order]
    opens = np.r_[True, keys[1:] != keys[:-1]]
    firsts, group_of = np.flatnonzero(opens), np.cumsum(opens) - 1
    ends, least = np.r_[firsts[1:], len(keys)], np.minimum.reduceat(costs, firsts)
    rests, forks = costs - least[group_of], np.flatnonzero(ends - firsts > 1)
    signatures = np.add.reduceat(_mixed(targets, rests), firsts)[forks]
    _, examples, unions = np.unique(signatures, return_index=True, return_inverse=True)
    sources, labels, heads = keys[firsts] >> 32, keys[firsts] & 0xFFFFFFFF, targets[firsts]
    heads[forks] = count + unions
    # A union has the merged arcs of its members, each dearer by that member's rest.
    union_of, members = arcs_of(firsts[forks[examples]], ends[forks[examples]])
    bounds = np.searchsorted(sources, np.arange(count + 1))
    member_of, copied = arcs_of(bounds[targets[members]], bounds[targets[members] + 1])
    finals = np.r_[acceptor.finals, np.full(len(examples), np.inf, np.float32)]
    np.minimum.at(finals, count + union_of, finals[targets[members]] + rests[members])
    sources = np.r_[sources, count + union_of[member_of]]
    labels, heads = np.r_[labels, labels[copied]], np.r_[heads, heads[copied]]
    least = np.r_[least, least[copied] + rests[members][member_of]]
    entered = np.zeros(len(finals), bool)
    entered[heads] = entered[acceptor.start] = True
    numbers, stays = np.cumsum(entered) - 1, entered[sources]
    return table_of(
        numbers[sources[stays]],
        numbers[heads[stays]],
        labels[stays],
        least[stays],
        finals[entered],
        int(numbers[acceptor.start]),
    )


def without_null_arcs(acceptor: Table) -> Table:
    """Replace each arc of label 0 by the arcs of its target, which must have no such arc itself."""
    (sources, arcs, finals, start), bounds = acceptor, acceptor.first_arcs
    is_null = arcs["input"] == 0
    before, targets, costs = sources[is_null], arcs["target"][is_null], arcs["cost"][is_null]
    owners, copied = arcs_of(bounds[targets], bounds[targets + 1])
    finals = finals.copy()
    np.minimum.at(finals, before, costs + acceptor.finals[targets])
    sources, costs = (
        np.r_[sources[~is_null], before[owners]],
        np.r_[arcs["cost"][~is_null], costs[owners] + arcs["cost"][copied]],
    )
    labels, heads = (
        np.r_[arcs[name][~is_null], arcs[name][copied]] for name in ("input", "target")
    )
    is_entered = np.zeros(len(finals), bool)
    is_entered[heads] = is_entered[start] = True
    stays = is_entered[sources]
    return table_of(sources[stays], heads[stays], labels[stays], costs[stays], finals, start)


def _mixed(numbers: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Costs that the search cannot tell apart hash alike."""
    return hashed(numbers, costs, 1 / UNITS_PER_NAT)
