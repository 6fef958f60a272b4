"""The classes of word juncture by which compiled parts meet, and the ports that a part has for them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.units.hmm import Place
from fst_asr.acoustic.units.units import Units
from fst_asr.io.storage import pack_json, require, unpack_json, within
from fst_asr.search.arrays import (
    END_ARC,
    FIRST_EXIT,
    MAX_ARC_COST,
    NO_LABEL,
    SYMBOL,
    UNITS_PER_NAT,
    SearchGraph,
)
from fst_asr.search.ports import NOWHERE

# With more context classes on one side, as word pieces have, parts meet as if across a pause.
_MAX_CLASSES = 256


class Junctures(NamedTuple):
    """The context classes of the last phone before a juncture, and of the first after it.

    After a pause the next phone does not matter, so there is one more place on the right, for any.
    """

    lefts: np.ndarray
    rights: np.ndarray

    @property
    def any_right(self) -> int:
        """The place after all `rights`, which stands for any of them."""
        return len(self.rights)

    @property
    def size(self) -> int:
        """The number of classes of juncture."""
        return len(self.lefts) * (self.any_right + 1)

    def left_index(self, classes: np.ndarray) -> np.ndarray:
        """Return the place of each left context class among `lefts`."""
        return self.lefts.searchsorted(classes).clip(max=len(self.lefts) - 1)

    def right_index(self, classes: np.ndarray | int) -> np.ndarray:
        """Return the place of each right context class among `rights`."""
        return np.asarray(self.rights.searchsorted(classes)).clip(max=len(self.rights) - 1)

    def port(self, sites: np.ndarray, lefts: np.ndarray, rights: np.ndarray) -> np.ndarray:
        """Return the number of the port at each site, for places among `lefts` and `rights`."""
        return (sites * len(self.lefts) + lefts) * (self.any_right + 1) + rights


@functools.lru_cache(maxsize=4)
def junctures_of(units: Units) -> Junctures:
    """Return all the junctures that words of these units can make."""
    phones, silence = np.arange(len(units.phones)), units.phones.index(units.silence)

    def classes(side: int, edge: Place) -> np.ndarray:
        places = np.repeat([edge, Place.SINGLE, Place.ALONE], len(phones))
        found = np.unique(np.r_[units.context_classes(np.tile(phones, 3), places)[side], silence])
        return found if len(found) <= _MAX_CLASSES else np.array([silence])

    return Junctures(classes(0, Place.END), classes(1, Place.BEGIN))


class Neighbours(NamedTuple):
    """What may stand before a called part and after it, as places among the junctures' classes.

    A list that is compiled for these alone is smaller, and quicker to compile and to search.
    """

    lefts: frozenset[int] = frozenset()
    rights: frozenset[int] = frozenset()

    def including(self, other: "Neighbours") -> "Neighbours":
        """Return the union of two."""
        return Neighbours(self.lefts | other.lefts, self.rights | other.rights)


def neighbours_of_calls(
    search: SearchGraph, ports: "PartPorts", junctures: Junctures
) -> dict[str, Neighbours]:
    """Return the neighbours that a part has for each word that it calls."""
    shape = len(ports.entries), len(junctures.lefts), junctures.any_right + 1
    labels, exits = (
        search.nodes[search.emitting_count :, SYMBOL],
        np.zeros(ports.entries.size, bool),
    )
    exits[FIRST_EXIT - labels[labels <= FIRST_EXIT]] = True
    entries = ports.entries != NOWHERE
    lefts, rights = exits.reshape(shape).sum(axis=2), entries.reshape(shape).sum(axis=1)
    found = {}
    for word in dict.fromkeys(ports.calls):
        sites = [site for site, own in enumerate(ports.calls, 1) if own == word]
        sides = (np.flatnonzero(side[sites].any(axis=0)).tolist() for side in (lefts, rights))
        found[word] = Neighbours(*map(frozenset, sides))
    return found


@dataclasses.dataclass(frozen=True)
class PartPorts:
    """How a compiled part is joined to others. `search/ports.py` says what sites and ports are."""

    calls: Sequence[str]  # what each site from 1 on calls
    entries: np.ndarray  # (sites, junctures): the node of each entry port, or NOWHERE
    entry_cost: float = 0.0  # what all its paths have in common, and its arcs leave out

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that a graph's file holds."""
        return {"port_calls": pack_json([self.calls, self.entry_cost]), "ports": self.entries}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], search: SearchGraph) -> "PartPorts | None":
        """Read the ports of a stored part, if it has any. Raise ValueError if they are damaged."""
        if "ports" not in arrays:
            return None
        (calls, cost), entries = unpack_json(arrays["port_calls"]), arrays["ports"]
        require(entries.dtype == np.int32 and entries.ndim == 2, "wrong table shape")
        require(len(entries) == len(calls) + 1, "the ports disagree with the calls")
        nodes = entries[entries != NOWHERE]
        require(within(nodes, search.emitting_count, len(search.nodes)), "a port leads nowhere")
        require(abs(cost) * UNITS_PER_NAT < MAX_ARC_COST, "an entry's cost is out of range")
        return cls([*map(str, calls)], entries, float(cost))


def port_symbols(ports: np.ndarray) -> np.ndarray:
    """Return the null nodes' symbols for ports, as `with_entries_apart` expects them."""
    return FIRST_EXIT - ports


def with_entries_apart(
    search: SearchGraph, sites: int, junctures: int
) -> tuple[SearchGraph, np.ndarray]:
    """Return a graph whose start no longer leads to its entry ports, and the table of those.

    Through the compilation they hang from the start, by its costliest arcs. They are numbered
    after all exit ports.
    """
    nodes, start, count = search.nodes.copy(), search.emitting_count, sites * junctures
    numbers = FIRST_EXIT - nodes[start:, SYMBOL] - count
    found, entries = np.flatnonzero(numbers >= 0), np.full(count, NOWHERE, np.int32)
    entries[numbers[found]] = start + found
    nodes[start + found, SYMBOL] = NO_LABEL
    nodes[start, END_ARC] -= len(found)
    nodes.flags.writeable = False
    return search._replace(nodes=nodes), entries.reshape(sites, junctures)
