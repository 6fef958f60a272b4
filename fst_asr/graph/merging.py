"""Shrinking an acceptor whose redundancy is local, in a few passes over its arrays.

Context and HMMs make states that differ only within a phone. OpenFst's general algorithms remove
those too, in ten times the time.
"""

import numpy as np

from fst_asr.graph.tables import Table, copy_of_arcs, table_of
from fst_asr.runtime.indexing import arcs_of, hashed
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import prefetch
from fst_asr.search.arrays import UNITS_PER_NAT

_AHEAD = 16  # states by which memory is asked for early
_MAX_ROUNDS = 8
_WORTH_A_ROUND = 0.02  # the share of the states that the last round must have removed


def merge_twins(acceptor: Table) -> Table:
    """Merge the states that have the same arcs, and then those that this has made alike."""
    sources, arcs = acceptor.sources.copy(), copy_of_arcs(acceptor.arcs)
    finals, start = acceptor.finals.astype(np.float32), acceptor.start
    count, numbers = len(finals), np.empty(len(finals), np.int32)
    signatures, table = np.empty(count, np.int64), np.empty(2 << count.bit_length(), np.int32)
    for _ in range(_MAX_ROUNDS):
        _sign_states(sources, arcs, finals, signatures)
        count, arc_count = _drop_twins(signatures, table, numbers, sources, arcs, finals)
        is_worthwhile, start = count < (1 - _WORTH_A_ROUND) * len(finals), int(numbers[start])
        sources, arcs, finals = sources[:arc_count], arcs[:arc_count], finals[:count]
        if not is_worthwhile:
            break
    return Table(sources, arcs, finals, start)


@kernel
def _sign_states(
    sources: np.ndarray, arcs: np.ndarray, finals: np.ndarray, signatures: np.ndarray
) -> None:
    """Give each state a hash of its final cost and its arcs, in whatever order those stand."""
    for state in range(len(finals)):
        signatures[state] = _hash(0, min(finals[state], 1e9), 0)
    for i in range(len(arcs)):
        signatures[sources[i]] += _hash(arcs[i]["input"], arcs[i]["cost"], arcs[i]["target"])


@step
def _hash(label: int, cost: float, target: int) -> int:
    """Return the hash of an arc. Its cost is first rounded to the units of the search."""
    return _scrambled(_scrambled((label + 1 << 32) + target) + round(cost * UNITS_PER_NAT))


@step
def _scrambled(value: int) -> int:
    """Do as `indexing.scrambled` for one signed value."""
    value = (value ^ value >> 30 & (1 << 34) - 1) * -0x40A7B892E31B1A47
    value = (value ^ value >> 27 & (1 << 37) - 1) * -0x6B2FB644ECCEEE15
    return value ^ value >> 31 & (1 << 33) - 1


@kernel
def _drop_twins(
    signatures: np.ndarray,
    table: np.ndarray,
    numbers: np.ndarray,
    sources: np.ndarray,
    arcs: np.ndarray,
    finals: np.ndarray,
) -> tuple[int, int]:
    """Keep in place only the first state of each signature, and return the counts of states and arcs.

    Each state's new number goes to `numbers`. `table` is room for a hash table, with linear probing.
    """
    count, kept, mask = 0, 0, len(table) - 1
    for slot in range(len(table)):
        table[slot] = -1
    for state in range(len(finals)):
        prefetch(table, signatures[min(state + _AHEAD, len(finals) - 1)] & mask)
        slot = signatures[state] & mask
        while table[slot] >= 0 and signatures[table[slot]] != signatures[state]:
            slot = slot + 1 & mask
        if table[slot] < 0:
            table[slot], numbers[state], finals[count] = state, count, finals[state]
            count += 1
        else:
            numbers[state] = ~numbers[table[slot]]  # negative for as long as it marks a twin
    for i in range(len(arcs)):
        if numbers[sources[i]] >= 0:
            target = numbers[arcs[i]["target"]]
            sources[kept], arcs[kept] = numbers[sources[i]], arcs[i]
            arcs[kept]["target"] = max(target, ~target)
            kept += 1
    for state in range(len(finals)):
        numbers[state] = max(numbers[state], ~numbers[state])
    return count, kept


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
    signatures = np.add.reduceat(hashed(targets, rests, 1 / UNITS_PER_NAT), firsts)[forks]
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
