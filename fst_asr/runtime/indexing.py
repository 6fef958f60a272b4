"""Operations on arrays of indices that graphs and their readers share."""

import numpy as np


def arcs_of(first: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spell out ranges: for each member, the number of its range and its own index."""
    counts = (end - first).astype(np.int64)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (first - np.cumsum(counts) + counts)[owners]


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique`, by sorting: its own hashing is many times slower for large integers."""
    ordered = np.sort(values)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def ranked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct value first stands, and each value's rank among those.

    It is `np.unique` in a third of the memory.
    """
    order = np.argsort(values).astype(np.int32)
    opens = np.ones(len(values), bool)
    np.not_equal((ordered := values[order])[1:], ordered[:-1], out=opens[1:])
    del ordered
    ranks = np.empty(len(values), np.int32)
    ranks[order] = np.cumsum(opens, dtype=np.int32) - 1
    return np.minimum.reduceat(order, np.flatnonzero(opens)), ranks


def scrambled(values: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64. Sums of these collide once in 2**64."""
    values = values ^ values >> np.uint64(30)
    for factor, shift in ((0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        values *= np.uint64(factor)
        values ^= values >> np.uint64(shift)
    return values


def hashed(numbers: np.ndarray, costs: np.ndarray, unit: float) -> np.ndarray:
    """A 64-bit hash of each pair. Costs that round to the same number of units hash alike."""
    units = np.rint(costs.astype(float) / unit).astype(np.int64).view(np.uint64)
    return scrambled(scrambled(numbers.astype(np.uint64) + np.uint64(1)) + units)
