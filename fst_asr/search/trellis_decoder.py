"""A decoder for small graphs, which searches in vectors and works out backpointers afterwards."""

import functools
from collections.abc import Callable
from typing import Self

import numpy as np

from fst_asr.runtime.simd import LANES, aligned
from fst_asr.search import traceback, trellis
from fst_asr.search.arrays import SearchGraph
from fst_asr.search.backpointers import BACKPOINTER_MASK, DEAD, EMPTY, collect_backpointers
from fst_asr.search.blocks import SYMBOLS, BlockGraph, in_blocks
from fst_asr.search.decoder import Decoder, SearchOptions, Tokens
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.search.traceback import EDGE_SIZE, NO_ROOM, VERTEX_SIZE, Traceback
from fst_asr.search.trellis import ACTIVE, ALIVE, FRAMES, ROWS, SLOTS, Trellis

DecoderMaker = Callable[[SearchOptions], Decoder]

# The trellis has room for so many frames and tokens. When it is full, the histories of the active
# tokens become backpointers, and it starts again. Memory is only taken as it is used.
_MAX_ROWS, _MAX_TOKENS = 2048, 1 << 21
_INITIAL_EDGES = 1 << 14


def decoder_maker(graph: SearchGraph) -> DecoderMaker:
    """Return what makes the quickest kind of decoder for a graph that calls no other."""
    if blocks := in_blocks(graph):
        return functools.partial(TrellisDecoder, blocks)
    return functools.partial(TokenDecoder, graph)


class TrellisDecoder(Decoder):
    """A search by the kernels of `trellis.py` and `traceback.py`.

    Until the trellis has been full, a complete best path has each frame's score column.
    """

    def __init__(self, graph: BlockGraph, options: SearchOptions) -> None:
        self._graph, self._pdf_count, blocks = graph, graph.pdf_count, len(graph.states)
        slots = min(_MAX_TOKENS // LANES, _MAX_ROWS * blocks) + 3 * blocks + 1
        self._trellis = Trellis(
            costs=aligned(slots, LANES).view(np.int32),
            slots=np.empty((_MAX_ROWS, blocks), np.int32),
            frames=np.empty(_MAX_ROWS, np.int64),
            arrivals=aligned(blocks * LANES).view(np.int32),
            listed=np.empty(blocks + 1, np.int32),
            counters=np.empty(trellis.COUNTER_COUNT, np.int64),
        )
        self._trellis.costs[0] = self._trellis.arrivals[:] = DEAD
        self._work = Traceback(  # `_make_room` gives the first lists their size
            backpointers=np.zeros((1, 4), np.int32),
            histories=np.zeros(blocks * LANES, np.int32),
            vertices=np.empty(0, np.int32),
            edges=np.empty(0),
            vertex_at=np.zeros((2, blocks * LANES), np.int32),
            columns=np.empty(_MAX_ROWS, np.int64),
        )
        self.restart(options)
        self._make_room(_INITIAL_EDGES)

    def restart(self, options: SearchOptions) -> None:
        super().restart(options)
        self._trellis.slots[0], self._trellis.counters[:] = 0, (1, 1, 0, 0)
        # Row 0's tokens have the `_settled` backpointers. Those after them are of the latest trace.
        self._settled = self._used = 1
        # The lattice beam and the token of the latest trace, if that was of the final node as it is now.
        self._final: tuple[int, int] | None = None

    def continue_from(self, other: Self) -> None:
        own, theirs = self._trellis, other._trellis
        rows, slots = theirs.counters[ROWS], theirs.counters[SLOTS]
        own.slots[:rows], own.frames[:rows] = theirs.slots[:rows], theirs.frames[:rows]
        own.costs[:slots], own.counters[:] = theirs.costs[:slots], theirs.counters
        if len(self._work.backpointers) < other._settled:
            self._work = self._work._replace(backpointers=np.empty_like(other._work.backpointers))
        self._settled = self._used = settled = other._settled
        self._work.backpointers[:settled] = other._work.backpointers[:settled]
        self._work.histories[:], self._final = other._work.histories, None
        super().continue_from(other)

    @property
    def frame_count(self) -> int:
        return self._trellis.counters.item(FRAMES)

    @property
    def active_count(self) -> int:
        return self._trellis.counters.item(ACTIVE)

    def best_path(self) -> Hypothesis:
        path = super().best_path()
        last, frames = self._last_row, self._trellis.frames
        if not (path.complete and last and frames.item(1) == 0):
            return path
        columns = self._work.columns[1 : last + 1].copy()
        if last < self.frame_count:  # some frames were repeated
            columns = columns.repeat(np.diff(frames[1 : last + 2]))
        return Hypothesis(path.segments, path.cost, path.complete, path.states, columns)

    def active_tokens(self) -> Tokens:
        places, tokens = self._settle()
        return Tokens(places, self._graph.states[places // LANES, SYMBOLS, places % LANES], tokens)

    @property
    def _backpointers(self) -> np.ndarray:
        return self._work.backpointers[: self._used]

    def _run(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        beam, max_active, self._final = self._pruning.beam, self._pruning.max_active, None
        done = trellis.advance(self._graph, self._trellis, beam, max_active, costs, best_costs)
        if done < len(costs):
            self._settle()
        return done

    def _count_frames(self, count: int) -> None:
        self._trellis.counters[FRAMES] += count
        self._final = None

    def _leader(self) -> int:
        return self._traced(
            self._last_row, self._last_tokens().argmin(axis=0, keepdims=True), -1
        ).item()

    def _final_token(self, lattice_beam: int) -> int:
        if self._final is None or self._final[0] < lattice_beam:
            if trellis.finish(self._graph, self._trellis) >= ALIVE:
                return EMPTY
            tokens = self._traced(self._last_row + 1, np.array([self._graph.final]), lattice_beam)
            self._final = lattice_beam, tokens.item()
        return self._final[1]

    @property
    def _last_row(self) -> int:
        return self._trellis.counters.item(ROWS) - 1

    def _last_tokens(self) -> np.ndarray:
        """Return the cost at each emitting node's place after the last frame."""
        slots = self._trellis.slots[self._last_row, : self._graph.start // LANES]
        return self._trellis.costs.take(slots, axis=0).ravel()

    def _traced(self, row: int, places: np.ndarray, lattice_beam: int) -> np.ndarray:
        """Return the tokens at some places of a row, with their histories within a beam."""
        self._final = None
        while True:
            tokens, traces_states = places.astype(np.int64), self._pruning.traces_states
            self._used = traceback.trace(
                self._graph,
                self._trellis,
                self._work,
                self._settled,
                row,
                tokens,
                lattice_beam,
                traces_states,
            )
            if self._used != NO_ROOM:
                return tokens
            self._make_room(2 * len(self._work.edges))

    def _settle(self) -> tuple[np.ndarray, np.ndarray]:
        """Turn all histories into backpointers, empty the trellis, and return the places and tokens."""
        costs, beam = self._last_tokens(), self._pruning.lattice_beam
        tokens = self._traced(self._last_row, places := np.flatnonzero(costs < ALIVE), beam)
        used = self._backpointers
        count = collect_backpointers(used, tokens, beam, np.empty(len(used), np.int32), used)
        self._settled = self._used = count
        self._work.histories[places] = tokens & BACKPOINTER_MASK
        own, blocks = self._trellis, len(costs) // LANES
        live = np.flatnonzero(own.slots[self._last_row, :blocks])
        own.costs[1 : 1 + len(live)], own.slots[0] = costs.reshape(blocks, LANES)[live], 0
        own.slots[0, live] = 1 + np.arange(len(live))
        own.counters[ROWS], own.counters[SLOTS] = 1, 1 + len(live)
        return places, tokens

    def _make_room(self, edges: int) -> None:
        """Replace the traceback's lists by ones for so many edges, and for as many more backpointers."""
        kept = self._work.backpointers[: self._settled]
        self._work = self._work._replace(
            backpointers=np.empty((2 * len(kept) + edges, 4), np.int32),
            vertices=np.zeros((1 + len(self._work.histories) + edges, VERTEX_SIZE), np.int32),
            edges=np.empty((edges, EDGE_SIZE), np.int32),
        )
        self._work.backpointers[: len(kept)] = kept
