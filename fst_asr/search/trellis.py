"""The forward pass of Viterbi beam search, in vectors, for a graph that is laid out in blocks.

A token here is a cost alone, so recombination is a minimum and nothing else. The *trellis* keeps
the tokens of every frame: each block that has any gets a *slot*. From those, `traceback.py` works
out backpointers for the few tokens that turn out to matter.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.runtime import simd
from fst_asr.runtime.integer_vectors import (
    add,
    count_below,
    kept_below,
    lane_minimum,
    load,
    minimum,
    splat,
    store,
    truncated,
)
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, gather, item, maximum, prefetch, put
from fst_asr.search.arrays import MAX_ARC_COST, UNITS_PER_NAT
from fst_asr.search.backpointers import DEAD, MAX_BEAM
from fst_asr.search.blocks import (
    ARC_COLUMNS,
    ARC_COST,
    ARC_SOURCE,
    ARC_TARGET,
    CHAIN,
    LOOP,
    STATE_ROWS,
    SYMBOLS,
    BlockGraph,
)

# A token that costs as much came from no token, or took a loop that does not exist.
ALIVE = 2 * MAX_BEAM

# Entries of `counters`. ACTIVE is the number of tokens that the last frame has left.
ROWS, SLOTS, FRAMES, ACTIVE, COUNTER_COUNT = range(5)


class Trellis(NamedTuple):
    """The tokens of each frame since the backpointers were last brought up to date.

    Row 0 has the tokens that the search went on from. Each later row has a frame's null nodes, whose
    costs count from the best token of the row before, and then its emitting nodes.
    """

    costs: np.ndarray  # (slots, LANES), above the frame's best. Slot 0 has no token.
    slots: np.ndarray  # (rows, blocks): the slot of each block, or 0
    frames: np.ndarray  # of each row, since frames may pass without one
    arrivals: np.ndarray  # per place, the best token to arrive in this frame; none between frames
    listed: np.ndarray  # the blocks that a step of a frame works on
    counters: np.ndarray


@kernel
def advance(
    graph: BlockGraph,
    trellis: Trellis,
    beam: int,
    max_active: int,
    costs: np.ndarray,
    best_costs: np.ndarray,
) -> int:
    """Consume frames, noting what each adds to the best token's cost.

    Returns how many were consumed: fewer than given when the trellis is full.
    """
    counters, blocks = trellis.counters, len(graph.states)
    for t in range(len(costs)):
        # There must be room for this frame, and for the null nodes on the way to the final node.
        if counters[ROWS] + 2 > len(trellis.slots) or counters[SLOTS] + 2 * blocks > len(
            trellis.costs
        ):
            return t
        first = _move_tokens(graph, trellis, costs[t])
        reached = _list_reached(graph, trellis)
        best = _pay_for_frame(graph, trellis, first, reached, costs[t])
        limit = min(best + beam + 1, ALIVE)
        if reached * LANES > max_active:
            limit = _narrowed_limit(trellis, first, first + reached, best, limit, max_active)
        _prune(trellis, first, reached, best, limit)
        best_costs[t] = best
        counters[ROWS] += 1
        counters[FRAMES] += 1
    return len(costs)


@kernel
def finish(graph: BlockGraph, trellis: Trellis) -> int:
    """Pass the null nodes after the last frame, and return the cost of the final node's token.

    They are written to the next row, which is not counted, so the search can still go on.
    """
    _move_tokens(graph, trellis, trellis.costs)
    for block in range(graph.start // LANES):
        store(trellis.arrivals, LANES * block, splat(DEAD))
    return cost_at(trellis, trellis.counters[ROWS], graph.final)


@step
def cost_at(trellis: Trellis, row: int, place: int) -> int:
    """Return the cost of a row's token at a place, which is at least ALIVE if there is none."""
    block, lane = np.uint32(place) // np.uint32(LANES), np.uint32(place) % np.uint32(LANES)
    slot = item(trellis.slots, row * trellis.slots.shape[1] + np.int64(block))
    return item(trellis.costs, LANES * slot + np.int64(lane))


@step
def _move_tokens(graph: BlockGraph, trellis: Trellis, scores: np.ndarray) -> int:
    """Take the last row's tokens over loops, arcs and null nodes, until they arrive at emitting nodes.

    The null nodes are written to the next row. Returns the next free slot.
    """
    states, costs, arrivals = graph.states, trellis.costs, trellis.arrivals
    row = trellis.counters[ROWS]
    earlier, slots, live = trellis.slots[row - 1], trellis.slots[row], 0
    for block in range(graph.start // LANES):
        put(trellis.listed, live, block)
        live += item(earlier, block) != 0
    for i in range(live):
        block = item(trellis.listed, i)
        tokens, at = LANES * item(earlier, block), STATE_ROWS * LANES * block
        staying = add(load(costs, tokens), load(states, at + LOOP * LANES))
        chained = add(load(costs, tokens - 1), load(states, at + CHAIN * LANES))
        store(arrivals, LANES * block, minimum(staying, chained))
        # While there is time, ask for the scores that are needed next, and for the slots to be filled.
        for line in (i, live + i):
            prefetch(scores, 16 * line)
            prefetch(costs, LANES * (trellis.counters[SLOTS] + line))
    i = 0
    while i < live:  # neighbouring blocks have neighbouring slots, and so take their arcs together
        first = end = item(trellis.listed, i)
        while i < live and item(trellis.listed, i) == end:
            i, end = i + 1, end + 1
        _take_arcs(graph, first, end, costs, LANES * (item(earlier, first) - first), arrivals)
    if trellis.counters[FRAMES] == 0:
        put(arrivals, graph.start, 0)
    for block in range(len(slots)):
        put(slots, block, 0)
    slot, trellis.frames[row] = trellis.counters[SLOTS], trellis.counters[FRAMES]
    for block in range(graph.start // LANES, len(states)):
        if count_below(load(arrivals, LANES * block), splat(ALIVE)):
            # Null nodes are in topological order, and so are their arcs, even within a block.
            _take_arcs(graph, block, block + 1, arrivals, 0, arrivals)
            store(costs, LANES * slot, load(arrivals, LANES * block))
            store(arrivals, LANES * block, splat(DEAD))
            put(slots, block, slot)
            slot += 1
    return slot


@step
def _take_arcs(
    graph: BlockGraph, first: int, end: int, tokens: np.ndarray, shift: int, arrivals: np.ndarray
) -> None:
    """Take all the arcs that leave a range of blocks. A place's token is at `shift` plus that place.

    It is quicker to take an arc from a node that has no token than to ask whether there is one.
    """
    arcs, bounds = graph.leaving, graph.leaving_bounds
    for at in range(
        ARC_COLUMNS * item(bounds, first), ARC_COLUMNS * item(bounds, end), ARC_COLUMNS
    ):
        cost = np.int32(
            item(tokens, shift + item(arcs, at + ARC_SOURCE)) + item(arcs, at + ARC_COST)
        )
        target = item(arcs, at + ARC_TARGET)
        put(arrivals, target, min(cost, item(arrivals, target)))


@step
def _list_reached(graph: BlockGraph, trellis: Trellis) -> int:
    """List the emitting blocks at which a token has arrived, and return their number."""
    reached = 0
    for block in range(graph.start // LANES):
        put(trellis.listed, reached, block)
        reached += count_below(load(trellis.arrivals, LANES * block), splat(ALIVE)) != 0
    return reached


@step
def _pay_for_frame(
    graph: BlockGraph, trellis: Trellis, first: int, reached: int, scores: np.ndarray
) -> int:
    """Move the listed blocks' tokens to the slots from `first` on, and add the frame's costs to them.

    The costs are rounded as `viterbi.to_units` does it. Returns the best token.
    """
    best, lowest = splat(DEAD), simd.splat(-MAX_ARC_COST)
    for i in range(reached):
        block = item(trellis.listed, i)
        own = gather(scores, graph.states, (STATE_ROWS * block + SYMBOLS) * LANES)
        gains = maximum(own * simd.splat(-UNITS_PER_NAT), lowest)  # NaN becomes the lowest
        units = truncated(maximum(simd.splat(0) - gains, lowest))
        tokens = add(load(trellis.arrivals, LANES * block), units)
        store(trellis.costs, LANES * (first + i), tokens)
        store(trellis.arrivals, LANES * block, splat(DEAD))
        best = minimum(best, tokens)
    return lane_minimum(best)


@step
def _narrowed_limit(
    trellis: Trellis, first: int, end: int, best: int, limit: int, max_active: int
) -> int:
    """Lower a limit, by bisection, until at most `max_active` tokens of some slots are below it."""
    low, high, middle = best + 1, limit, limit
    while True:
        count = 0
        for slot in range(first, end):
            count += count_below(load(trellis.costs, LANES * slot), splat(middle))
        low, high = (middle, high) if count <= max_active else (low, middle)
        if high - low <= max((low - best) >> 6, 1):
            return low
        middle = (low + high) // 2


@step
def _prune(trellis: Trellis, first: int, reached: int, best: int, limit: int) -> None:
    """Drop the listed blocks' tokens that are not below a limit, and count the others from the best."""
    costs, slots, slot, active = trellis.costs, trellis.slots[trellis.counters[ROWS]], first, 0
    for i in range(reached):
        tokens = add(load(costs, LANES * (first + i)), splat(-best))
        count = count_below(tokens, splat(limit - best))
        store(costs, LANES * slot, kept_below(tokens, splat(limit - best), splat(DEAD)))
        put(slots, item(trellis.listed, i), slot * (count > 0))
        slot, active = slot + (count > 0), active + count
    trellis.counters[SLOTS], trellis.counters[ACTIVE] = slot, active
