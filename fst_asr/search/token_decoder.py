"""A decoder that keeps lists of tokens with backpointers, and so suits a graph of any size."""

from typing import Self

import numpy as np

from fst_asr.search import viterbi
from fst_asr.search.arrays import SYMBOL, SearchGraph
from fst_asr.search.backpointers import EMPTY, collect_backpointers
from fst_asr.search.decoder import Decoder, SearchOptions, Tokens
from fst_asr.search.places import Places
from fst_asr.search.viterbi import ACTIVE, BACKPOINTERS, FINAL_TOKEN, FRAMES

# A collection must follow the histories of all tokens, of which a large graph has many. So the
# table starts with one share of backpointers, and with another for each so many nodes.
_INITIAL_BACKPOINTERS, _NODES_PER_SHARE = 1 << 16, 1 << 17
_NO_FRAMES = np.empty((0, 0), np.float32), np.empty(0, np.int64)


class TokenDecoder(Decoder):
    """A search by the kernel of `viterbi.py`."""

    _places: Places | None = None

    def __init__(self, graph: SearchGraph, options: SearchOptions) -> None:
        self.graph = graph
        room = _INITIAL_BACKPOINTERS * (1 + len(graph.nodes) // _NODES_PER_SHARE)
        self._work = self._workspace(self._new_backpointers(room))
        self._pdf_count = len(self._work.scores)
        self.restart(options)

    def restart(self, options: SearchOptions) -> None:
        super().restart(options)
        self._work.backpointers[0] = 0
        self._work.counters[:] = 0, 1, 0, EMPTY, self._pruning.beam

    def continue_from(self, other: Self) -> None:
        theirs, active = other._work, other.active_count
        if len(self._work.backpointers) < len(theirs.backpointers):
            self._work = self._work._replace(backpointers=np.empty_like(theirs.backpointers))
        work, used = self._work, theirs.counters[BACKPOINTERS]
        work.nodes[:active], work.tokens[:active] = theirs.nodes[:active], theirs.tokens[:active]
        work.backpointers[:used], work.counters[:] = theirs.backpointers[:used], theirs.counters
        super().continue_from(other)

    @property
    def frame_count(self) -> int:
        return self._work.counters.item(FRAMES)

    @property
    def active_count(self) -> int:
        return self._work.counters.item(ACTIVE)

    def active_tokens(self) -> Tokens:
        nodes = self._work.nodes[: self.active_count].astype(np.int64)
        return Tokens(
            nodes, self.graph.nodes[nodes, SYMBOL], self._work.tokens[: len(nodes)].copy()
        )

    @property
    def _backpointers(self) -> np.ndarray:
        return self._work.backpointers[: self._work.counters[BACKPOINTERS]]

    def _workspace(self, backpointers: np.ndarray) -> viterbi.Workspace:
        return viterbi.Workspace.of(self.graph, backpointers)

    def _run(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        if self._work.counters[BACKPOINTERS] > self._backpointer_limit:
            self._collect_backpointers()
        return self._run_kernel(costs, best_costs)

    def _run_kernel(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        return viterbi.advance(
            self.graph, self._work, self._places, self._pruning, costs, best_costs
        )

    def _count_frames(self, count: int) -> None:
        self._work.counters[FRAMES] += count

    def _leader(self) -> int:
        return int(self._work.tokens[: self.active_count].min())

    def _histories(self) -> np.ndarray:
        """Return all the tokens that point to backpointers."""
        return self._work.tokens[: self.active_count]

    def _final_token(self, lattice_beam: int) -> int:
        self._run(*_NO_FRAMES)
        return int(self._work.counters[FINAL_TOKEN])

    @property
    def _backpointer_limit(self) -> int:
        return len(self._work.backpointers) // 2 - len(self.graph.nodes)

    def _new_backpointers(self, room: int) -> np.ndarray:
        return np.empty((2 * (room + len(self.graph.nodes)), 4), np.int32)

    def _collect_backpointers(self) -> None:
        work, used = self._work, self._backpointers
        active, scratch = self._histories(), np.empty(len(used), np.int32)
        count = collect_backpointers(used, active, self._pruning.lattice_beam, scratch, used)
        work.counters[BACKPOINTERS] = count
        if 3 * count > self._backpointer_limit:
            self._work = work._replace(backpointers=self._new_backpointers(6 * count))
            self._work.backpointers[:count] = used[:count]
