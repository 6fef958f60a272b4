"""The parts of a linked graph, and the ports by which tokens pass between them.

A part is a search graph of its own, and is never copied. Each place that calls it makes an
*instance*: a row of a table, which has the addresses of the part's arrays, and which owns only its
active tokens. Kaldi's `GrammarFst` has such instances too.

A *site* is a place where a part is joined to another: site 0 is its own start and end, and the
others are its calls. A site has an exit port and an entry port for each class of word juncture, so
the units on both sides have their true context. Ports are numbered `site * junctures + juncture`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import step
from fst_asr.runtime.simd import array_at
from fst_asr.search.arrays import (
    ARC_SIZE,
    FIRST_EXIT,
    FIRST_WORD,
    NO_LABEL,
    NODE_SIZE,
    RETURN,
    SearchGraph,
)

NOWHERE = -1  # in place of a node or an instance
GARBAGE_LABEL = FIRST_WORD  # of all parts alike; their other words follow, part by part

# Columns of `Links.instances`: first those of the instance's part, and then its own.
(NODES, NODE_COUNT, ARCS, ARC_COUNT, EMITTING_COUNT) = range(5)
(LEVELS, LEVEL_STARTS, LEVEL_COUNT, ENTRIES, ENTRY_COUNT, GARBAGE) = range(5, 11)
(LABEL_SHIFT, CALLER, SITE, FIRST_CALL, ENTRY_COST, IS_TEXT, IS_HANDICAPPED) = range(11, 18)


class SearchPart(NamedTuple):
    """A part as the linked search reads it. Its emitting symbols number all the model's pdfs."""

    graph: SearchGraph
    levels: np.ndarray
    level_starts: np.ndarray
    entries: np.ndarray  # per entry port, its null node or NOWHERE
    pdf_count: int  # of the model
    row: tuple[int, ...]  # the first columns of each of its instances

    @classmethod
    def of(
        cls, graph: SearchGraph, entries: np.ndarray, garbage_label: int, pdf_count: int
    ) -> "SearchPart":
        """Work out what the search needs of a part, which takes time in proportion to its size."""
        nodes, arcs, emitting = graph
        levels, starts = graph.null_levels()
        assert all(own.flags.c_contiguous for own in (nodes, arcs, entries))
        row = (nodes.ctypes.data, len(nodes), arcs.ctypes.data, len(arcs), emitting)
        ports = entries.ctypes.data, entries.size, garbage_label
        of_levels = levels.ctypes.data, starts.ctypes.data, len(starts)
        return cls(graph, levels, starts, entries, pdf_count, (*row, *of_levels, *ports))


class Links(NamedTuple):
    """A linked graph as the kernel sees it. Callers come before the instances that they call."""

    instances: np.ndarray
    callees: np.ndarray  # from an instance's FIRST_CALL on, the instance that each site calls
    columns: np.ndarray  # the emitting symbol of each column of the scores, in rising order
    handicaps: np.ndarray  # per emitting symbol, what a frame costs more where IS_HANDICAPPED
    juncture_count: int


class LinkedSearchGraph(NamedTuple):
    """The links, with the parts that own the memory which they point to."""

    links: Links
    parts: Sequence[SearchPart]


class Ports(NamedTuple):
    """What the search of one instance needs at its null nodes."""

    instance: int
    label_shift: int
    garbage_label: int
    exits: np.ndarray  # the number of tokens that have left, and then each one's port and itself


@step
def linked_label(ports: Ports, label: int, token: int) -> int:
    """Return a part's label as the linked graph has it. At an exit port, note the token instead.

    The end of a call to instance n has the label ~n.
    """
    if label <= FIRST_EXIT:
        place = 2 * ports.exits[0] + 1
        ports.exits[0] += 1
        ports.exits[place], ports.exits[place + 1] = FIRST_EXIT - label, token
        return NO_LABEL
    if label == RETURN:
        return ~ports.instance
    if label < FIRST_WORD:
        return label
    return GARBAGE_LABEL if label == ports.garbage_label else label + ports.label_shift


@step
def graph_of(row: np.ndarray) -> SearchGraph:
    """Return the search graph of an instance."""
    nodes = array_at(row[NODES], (row[NODE_COUNT], NODE_SIZE), np.int32)
    arcs = array_at(row[ARCS], (row[ARC_COUNT], ARC_SIZE), np.int32)
    return SearchGraph(nodes, arcs, row[EMITTING_COUNT])


@step
def levels_of(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the level of each null node of an instance, and each level's first node."""
    levels = array_at(row[LEVELS], (row[NODE_COUNT] - row[EMITTING_COUNT],), np.uint32)
    return levels, array_at(row[LEVEL_STARTS], (row[LEVEL_COUNT],), np.uint32)


@step
def beyond(links: Links, instance: int, port: int) -> tuple[int, int, int]:
    """Return the instance and node that an exit port leads to, or NOWHERE, and the cost of that."""
    row, site, juncture = links.instances[instance], *divmod(port, links.juncture_count)
    target = links.callees[row[FIRST_CALL] + site - 1] if site else row[CALLER]
    if target == NOWHERE:
        return NOWHERE, NOWHERE, 0
    other = links.instances[target]
    entries = array_at(other[ENTRIES], (other[ENTRY_COUNT],), np.int32)
    if site:
        return target, entries[juncture], other[ENTRY_COST]
    return target, entries[row[SITE] * links.juncture_count + juncture], 0
