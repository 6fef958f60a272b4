"""An incremental search: feed it blocks of frame costs, and ask for the best path at any time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fst_asr.search import viterbi
from fst_asr.search.arrays import SYMBOL, UNITS_PER_NAT, SearchGraph
from fst_asr.search.backpointers import (
    BACKPOINTER_MASK,
    EMPTY,
    MAX_BEAM,
    collect_backpointers,
    trace_back,
)
from fst_asr.search.hypothesis import Hypothesis, hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.places import Places
from fst_asr.search.rescoring import Rescoring
from fst_asr.search.viterbi import ACTIVE, BACKPOINTERS, FINAL_TOKEN, FRAMES

_INITIAL_BACKPOINTERS = 1 << 16
_NO_FRAMES = np.empty((0, 0), np.float32), np.empty(0, np.int64)


@dataclass(frozen=True)
class SearchOptions:
    """How much the search may forget. Costs are negative natural logs."""

    beam: float  # drop tokens this much costlier than the frame's best
    max_active: int  # and keep at most this many
    lattice_beam: float | None = None  # remember paths this close to the best; None: only the best
    traces_states: bool = False  # find each frame's score column too; not with a lattice


class Tokens(NamedTuple):
    """The active tokens: the node of each, by a number that no other node has, and its score column."""

    nodes: np.ndarray
    columns: np.ndarray
    tokens: np.ndarray


class Decoder:
    """One search over a graph that has passed `check_graph`. Not for several threads at once."""

    _places: Places | None = None

    def __init__(self, graph: SearchGraph, options: SearchOptions) -> None:
        self.graph = graph
        self._work = self._workspace(self._new_backpointers(_INITIAL_BACKPOINTERS))
        self._pdf_count = len(self._work.scores)
        self.restart(options)

    def restart(self, options: SearchOptions) -> None:
        """Begin a new utterance."""
        lattice_beam = -1 if options.lattice_beam is None else _units(options.lattice_beam)
        max_active = min(options.max_active, 1 << 40)
        self._pruning = viterbi.Pruning(
            _units(options.beam), int(max_active), lattice_beam, options.traces_states
        )
        self._work.backpointers[0] = 0
        self._work.counters[:] = 0, 1, 0, EMPTY, self._pruning.beam
        self._best_costs, self._offsets = [np.zeros(1, np.int64)], np.zeros(1)

    def continue_from(self, other: Self) -> None:
        """Take over the tokens and histories of another plain search of the same graph.

        The other is left as it is, so frames can be tried here that may yet be revised.
        """
        theirs, active = other._work, other.active_count
        if len(self._work.backpointers) < len(theirs.backpointers):
            self._work = self._work._replace(backpointers=np.empty_like(theirs.backpointers))
        work, used = self._work, theirs.counters[BACKPOINTERS]
        work.nodes[:active], work.tokens[:active] = theirs.nodes[:active], theirs.tokens[:active]
        work.backpointers[:used], work.counters[:] = theirs.backpointers[:used], theirs.counters
        self._pruning, self._offsets = other._pruning, other.best_cost_by_frame()
        self._best_costs = list(other._best_costs)

    @property
    def frame_count(self) -> int:
        return self._work.counters.item(FRAMES)

    @property
    def keeps_lattice(self) -> bool:
        """Whether this search remembers more than its best path."""
        return self._pruning.lattice_beam >= 0

    @property
    def active_count(self) -> int:
        return self._work.counters.item(ACTIVE)

    def advance(self, costs: np.ndarray) -> None:
        """Consume a block of float32 costs, (frames, pdfs)."""
        if costs.ndim != 2 or costs.shape[1] < self._pdf_count:
            raise ValueError(f"the graph needs {self._pdf_count} costs a frame, not {costs.shape}")
        costs = np.ascontiguousarray(costs, np.float32)
        best_costs = np.empty(len(costs), np.int64)
        done = 0
        while done < len(costs):
            done += self._run(costs[done:], best_costs[done:])
        if done:
            self._best_costs.append(best_costs)

    def repeat_frame(self, count: int) -> None:
        """Let frames pass in which no token moves, and each pays what the best did in the last."""
        self._work.counters[FRAMES] += count
        self._best_costs.append(np.full(count, self._best_costs[-1][-1]))

    def best_path(self) -> Hypothesis:
        """Return the best complete path so far; if there is none, the best path of all."""
        token = self._final_token()
        return self.leading_path() if token == EMPTY else self._trace(token, complete=True)

    def leading_path(self) -> Hypothesis:
        """Return the best path so far, wherever it stands. Its last segment is still open."""
        if not self.active_count:
            return Hypothesis([], np.inf, complete=False, states=[])
        return self._trace(self._leader(), complete=False)

    def active_tokens(self) -> Tokens:
        """Return a copy of the tokens that the last frame has left."""
        nodes = self._work.nodes[: self.active_count].astype(np.int64)
        return Tokens(
            nodes, self.graph.nodes[nodes, SYMBOL], self._work.tokens[: len(nodes)].copy()
        )

    def path_of(self, token: int) -> Hypothesis:
        """Return the path of one of the `active_tokens`, before the search advances again."""
        return self._trace(token, complete=False)

    def lattice(self, rescoring: Rescoring | None = None) -> Lattice | None:
        """Return the complete paths within the lattice beam, if there is any."""
        if (token := self._final_token()) == EMPTY:
            return None
        used = self._work.backpointers[: self._work.counters[BACKPOINTERS]]
        beam, scratch = self._pruning.lattice_beam, np.empty(len(used), np.int32)
        kept = np.empty_like(used)
        count = collect_backpointers(used, np.array([token]), beam, scratch, kept)
        kept, offsets = kept[:count].copy(), self.best_cost_by_frame()
        return Lattice(kept, offsets, token >> 32, max(beam, 0), rescoring)

    def best_cost_by_frame(self) -> np.ndarray:
        """Return the cost of the best token before each frame, and after the last."""
        if len(self._offsets) != self.frame_count + 1:
            self._best_costs = [np.concatenate(self._best_costs)]
            self._offsets = self._best_costs[0].cumsum() / UNITS_PER_NAT
        return self._offsets

    def _workspace(self, backpointers: np.ndarray) -> viterbi.Workspace:
        return viterbi.Workspace.of(self.graph, backpointers)

    def _run(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        if self._work.counters[BACKPOINTERS] > len(self._work.backpointers) // 2 - len(
            self.graph.nodes
        ):
            self._collect_backpointers()
        return self._run_kernel(costs, best_costs)

    def _run_kernel(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        return viterbi.advance(
            self.graph, self._work, self._places, self._pruning, costs, best_costs
        )

    def _leader(self) -> int:
        return int(self._work.tokens[: self.active_count].min())

    def _histories(self) -> np.ndarray:
        """Return all the tokens that point to backpointers."""
        return self._work.tokens[: self.active_count]

    def _final_token(self) -> int:
        self._run(*_NO_FRAMES)
        return int(self._work.counters[FINAL_TOKEN])

    def _trace(self, token: int, complete: bool) -> Hypothesis:
        path = np.empty(self._work.counters[BACKPOINTERS], np.int32)
        count = trace_back(self._work.backpointers, token & BACKPOINTER_MASK, path)
        return hypothesis(
            self._work.backpointers,
            path[:count],
            path[:0],
            self.best_cost_by_frame(),
            token >> 32,
            complete,
        )

    def _new_backpointers(self, room: int) -> np.ndarray:
        return np.empty((2 * (room + len(self.graph.nodes)), 4), np.int32)

    def _collect_backpointers(self) -> None:
        work = self._work
        used = work.backpointers[: work.counters[BACKPOINTERS]]
        active, scratch = self._histories(), np.empty(len(used), np.int32)
        count = collect_backpointers(used, active, self._pruning.lattice_beam, scratch, used)
        work.counters[BACKPOINTERS] = count
        if 3 * count > len(work.backpointers) // 2 - len(self.graph.nodes):
            self._work = work._replace(backpointers=self._new_backpointers(6 * count))
            self._work.backpointers[:count] = used[:count]


def _units(beam: float) -> int:
    return int(min(beam * UNITS_PER_NAT, MAX_BEAM))
