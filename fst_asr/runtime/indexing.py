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


def scrambled(values: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64. Sums of these collide once in 2**64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ values >> np.uint64(shift)) * np.uint64(factor)
    return values ^ values >> np.uint64(31)


def hashed(numbers: np.ndarray, costs: np.ndarray, unit: float) -> np.ndarray:
    """A 64-bit hash of each pair. Costs that round to the same number of units hash alike."""
    units = np.rint(costs.astype(float) / unit).astype(np.int64).view(np.uint64)
    return scrambled(scrambled(numbers.astype(np.uint64) + np.uint64(1)) + units)
