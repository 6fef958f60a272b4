"""A decoder whose tokens carry places in the true network; see `places.py`."""

import numpy as np

from fst_asr.runtime.indexing import arcs_of
from fst_asr.search.arrays import END_ARC, FIRST_ARC, NEXT, NEXT_COST, NO_LOOP, TARGET, SearchGraph
from fst_asr.search.backpointers import BACKPOINTER_MASK, MAX_BEAM
from fst_asr.search.decoder import SearchOptions, Tokens
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.places import LOST, START_STATE, USED, Places, TrueNetwork
from fst_asr.search.token_decoder import TokenDecoder

_PLACE_BEAMS = 1.5  # by which a place may lag, since it is cheaper to keep than a token
_ROOM = 1 << 18  # rows of places at first, and backpointers


class BundleDecoder(TokenDecoder):
    _places: Places

    def __init__(self, graph: SearchGraph, options: SearchOptions, network: TrueNetwork) -> None:
        nodes = graph.nodes
        reached = graph.arcs[arcs_of(nodes[:, FIRST_ARC], nodes[:, END_ARC])[1], TARGET]
        reached = np.r_[reached, nodes[nodes[:, NEXT_COST] < NO_LOOP, NEXT]]
        junctures = np.bincount(reached, minlength=len(nodes)) > 1
        lists = np.empty(_ROOM, np.int32), np.empty(_ROOM, np.int64)
        self._places = Places(network, junctures, *lists, np.zeros(4, np.int64))
        super().__init__(graph, options)
        self._work = self._work._replace(backpointers=self._new_backpointers(_ROOM))
        self.restart(options)

    def restart(self, options: SearchOptions) -> None:
        super().restart(options)
        self._places.states[:2], self._places.tokens[:2] = (1, START_STATE), 0
        beam = min(_PLACE_BEAMS * self._pruning.beam, MAX_BEAM)
        self._places.counters[:] = 2, beam, beam, 0

    def active_tokens(self) -> Tokens:
        """Return a token for each place that a node's token carries."""
        nodes, columns, carriers = super().active_tokens()
        heads = carriers & BACKPOINTER_MASK
        owners, rows = arcs_of(heads + 1, heads + 1 + self._places.states[heads])
        tokens = (carriers - heads)[owners] + self._places.tokens[rows]
        return Tokens(nodes[owners], columns[owners], tokens)

    def _run(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        if self._places.counters[USED] > len(self._places.states) // 2:
            self._histories()
        return super()._run(costs, best_costs)

    def _histories(self) -> np.ndarray:
        if self.frame_count:
            self._places = self._places.compacted(self._work.tokens[: self.active_count], _ROOM)
        else:
            self._places.counters[USED] = 2
        return self._places.tokens[: self._places.counters[USED]]

    def _leader(self) -> int:
        return self._places.best_of(super()._leader())

    def _trace(self, token: int, complete: bool) -> Hypothesis:
        """If a frame had no room for its backpointers, a path may lack a word."""
        return super()._trace(token, complete and not self._places.counters[LOST])
