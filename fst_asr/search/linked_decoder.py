"""A decoder of a graph that is made of parts; see `ports.py` and `linked_viterbi.py`."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from fst_asr.errors import FstAsrError
from fst_asr.runtime.indexing import arcs_of
from fst_asr.search import linked_viterbi
from fst_asr.search.arrays import MAX_ARC_COST, SYMBOL, UNITS_PER_NAT
from fst_asr.search.backpointers import DEAD
from fst_asr.search.decoder import SearchOptions, Tokens
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.linked_viterbi import END, FIRST, IS_FULL, Turns
from fst_asr.search.ports import NODE_COUNT, NODES, NOWHERE, LinkedSearchGraph
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.search.viterbi import BACKPOINTERS, Workspace

_SPARE_TOKENS = 1 << 16  # at first, beyond those that the largest part can hold
_MAX_TURNS = 64  # far more than any instance takes in one frame


class LinkedDecoder(TokenDecoder):
    """One search over linked parts. `graph` is the largest of them, which sizes its lists."""

    def __init__(
        self,
        linked: LinkedSearchGraph,
        options: SearchOptions,
        text_shares: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        """Free text gets `text_shares` of the beam and of the active tokens that grammars get."""
        self._linked, self._text_shares = linked, text_shares
        largest = max((part.graph for part in linked.parts), key=lambda graph: len(graph.nodes))
        super().__init__(largest, options)
        nodes = int(linked.links.instances[:, NODE_COUNT].sum())
        self._most_tokens = _MAX_TURNS * (nodes + _SPARE_TOKENS)
        self._pdf_count = len(linked.links.columns)

    def start_in(self, costs: Mapping[int, float]) -> None:
        """Let the next utterances start in these instances alone, each at its cost in nats."""
        self._turns.start_costs[:] = DEAD
        for instance, cost in costs.items():
            self._turns.start_costs[instance] = min(round(cost * UNITS_PER_NAT), MAX_ARC_COST)

    def restart(self, options: SearchOptions) -> None:
        super().restart(options)
        self._turns.states[:, [FIRST, END]] = 0
        beam, max_active = self._pruning[:2]
        text_beam, text_active = np.ceil(np.multiply(self._text_shares, (beam, max_active)))
        self._turns.pruning[:] = (beam, max_active, beam), (text_beam, text_active, text_beam)

    def continue_from(self, other: Self) -> None:
        if len(self._work.nodes) < len(other._work.nodes):
            self._make_room(len(other._work.nodes))
        super().continue_from(other)
        for name in ("states", "start_costs", "pruning"):
            getattr(self._turns, name)[:] = getattr(other._turns, name)

    def active_tokens(self) -> Tokens:
        """Return the tokens of all instances. The high half of a node's number is its instance."""
        (links, parts), states = self._linked, self._turns.states
        instances, places = arcs_of(states[:, FIRST], states[:, END])
        nodes, symbols = self._work.nodes[places], np.zeros(len(places), np.int64)
        addresses = links.instances[instances, NODES]
        for part in parts:
            is_own = addresses == part.row[NODES]
            symbols[is_own] = part.graph.nodes[nodes[is_own], SYMBOL]
        numbers = instances.astype(np.int64) << 32 | nodes
        return Tokens(numbers, links.columns.searchsorted(symbols), self._work.tokens[places])

    def _workspace(self, backpointers: np.ndarray) -> Workspace:
        (links, parts), size = self._linked, len(self.graph.nodes)
        count, columns = len(links.instances), links.columns
        levels = max((part.levels for part in parts), key=len)
        starts = max((part.level_starts for part in parts), key=len)
        self._work = work = Workspace.sized(
            size, max(part.pdf_count for part in parts), levels, starts, backpointers
        )
        self._turns = Turns(
            states=np.full((count, linked_viterbi.STATE_SIZE), NOWHERE),
            start_costs=np.full(count, DEAD),
            pruning=np.zeros((2, 3), np.int64),
            new_nodes=work.nodes,
            new_tokens=work.tokens,
            exits=np.empty(2 * len(levels) + 1, np.int64),
            crossings=np.empty(0),
            due=np.empty(0),
            touched=np.empty(count, np.int64),
            given_scores=np.empty(len(columns), np.int32),
            handicapped_scores=np.zeros_like(work.scores),
            counters=np.zeros(linked_viterbi.COUNTER_COUNT, np.int64),
        )
        self._make_room(size + count + _SPARE_TOKENS, active=0)
        return self._work

    def _make_room(self, tokens: int, active: int | None = None) -> None:
        """Replace the lists that all instances share by ones for so many tokens."""
        old, kept = self._work, slice(self.active_count if active is None else active)
        self._work = old._replace(nodes=np.empty(tokens, np.uint32), tokens=np.empty(tokens, int))
        self._work.nodes[kept], self._work.tokens[kept] = old.nodes[kept], old.tokens[kept]
        self._turns = self._turns._replace(
            new_nodes=np.empty(tokens, np.uint32),
            new_tokens=np.empty(tokens, np.int64),
            crossings=np.empty((tokens, linked_viterbi.CROSSING_SIZE), np.int64),
            due=np.empty(tokens, np.int64),
        )

    def _run_kernel(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        while True:
            done = linked_viterbi.advance(
                self._linked.links, self._work, self._turns, self._pruning, costs, best_costs
            )
            if not self._turns.counters[IS_FULL]:
                return done
            if len(self._work.nodes) > self._most_tokens:  # so calls go round without a frame
                raise FstAsrError("the graph is damaged (its parts loop); compile it again")
            self._make_room(2 * len(self._work.nodes))
            used = self._work.backpointers[: self._work.counters[BACKPOINTERS]]
            self._work = self._work._replace(
                backpointers=self._new_backpointers(len(self._work.backpointers))
            )
            self._work.backpointers[: len(used)] = used
            if done:
                return done

    def _trace(self, token: int, complete: bool) -> Hypothesis:
        path = super()._trace(token, complete)
        return path._replace(columns=self._linked.links.columns.searchsorted(path.columns))
