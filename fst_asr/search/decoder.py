"""An incremental search: feed it blocks of frame costs, and ask for the best path at any time."""

import abc
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fst_asr.search.arrays import UNITS_PER_NAT
from fst_asr.search.backpointers import (
    BACKPOINTER_MASK,
    EMPTY,
    MAX_BEAM,
    collect_backpointers,
    trace_back,
)
from fst_asr.search.hypothesis import Hypothesis, hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.rescoring import Rescoring


@dataclass(frozen=True)
class SearchOptions:
    """How much the search may forget. Costs are negative natural logs."""

    beam: float  # drop tokens this much costlier than the frame's best
    max_active: int  # and keep at most this many
    lattice_beam: float | None = None  # remember paths this close to the best; None: only the best
    traces_states: bool = False  # find each frame's score column too; not with a lattice
    # The share of the present beam within which a token may end a word. Only token passing in a
    # graph that is not linked uses it. Below 1, it is HTK's word-end pruning.
    word_end_share: float = 1.0


class Pruning(NamedTuple):
    """The options as kernels take them, in cost units. A negative lattice beam keeps the best path alone."""

    beam: int
    max_active: int
    lattice_beam: int
    traces_states: bool  # every token leaves a backpointer in every frame
    word_end_share: float


class Tokens(NamedTuple):
    """The active tokens: the node of each, by a number that no other node has, and its score column."""

    nodes: np.ndarray
    columns: np.ndarray
    tokens: np.ndarray


class Decoder(abc.ABC):
    """One search over a graph that has passed `check_graph`. Not for several threads at once.

    The kinds differ in their kernels. All give histories as tokens that point to backpointers.
    """

    _pdf_count: int

    def restart(self, options: SearchOptions) -> None:
        """Begin a new utterance."""
        lattice_beam = -1 if options.lattice_beam is None else _units(options.lattice_beam)
        max_active = min(options.max_active, 1 << 40)
        self._pruning = Pruning(
            _units(options.beam),
            int(max_active),
            lattice_beam,
            options.traces_states,
            float(options.word_end_share),
        )
        self._best_costs, self._offsets = [np.zeros(1, np.int64)], np.zeros(1)

    def continue_from(self, other: Self) -> None:
        """Take over the tokens and histories of another search of the same kind and graph.

        The other is left as it is, so frames can be tried here that may yet be revised.
        """
        self._pruning, self._offsets = other._pruning, other.best_cost_by_frame()
        self._best_costs = list(other._best_costs)

    @property
    @abc.abstractmethod
    def frame_count(self) -> int:
        """The number of frames that have passed."""

    @property
    @abc.abstractmethod
    def active_count(self) -> int:
        """The number of tokens that the last frame has left."""

    @property
    def keeps_lattice(self) -> bool:
        """Whether this search remembers more than its best path."""
        return self._pruning.lattice_beam >= 0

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
        self._count_frames(count)
        self._best_costs.append(np.full(count, self._best_costs[-1][-1]))

    def best_path(self) -> Hypothesis:
        """Return the best complete path so far; if there is none, the best path of all."""
        token = self._final_token(lattice_beam=-1)
        return self.leading_path() if token == EMPTY else self._trace(token, complete=True)

    def leading_path(self) -> Hypothesis:
        """Return the best path so far, wherever it stands. Its last segment is still open."""
        if not self.active_count:
            return Hypothesis([], np.inf, complete=False, states=[])
        return self._trace(self._leader(), complete=False)

    @abc.abstractmethod
    def active_tokens(self) -> Tokens:
        """Return a copy of the tokens that the last frame has left."""

    def path_of(self, token: int) -> Hypothesis:
        """Return the path of one of the `active_tokens`, before the search advances again."""
        return self._trace(token, complete=False)

    def lattice(self, rescoring: Rescoring | None = None) -> Lattice | None:
        """Return the complete paths within the lattice beam, if there is any."""
        if (token := self._final_token(beam := self._pruning.lattice_beam)) == EMPTY:
            return None
        used = self._backpointers
        kept, scratch = np.empty_like(used), np.empty(len(used), np.int32)
        count = collect_backpointers(used, np.array([token]), beam, scratch, kept)
        kept, offsets = kept[:count].copy(), self.best_cost_by_frame()
        return Lattice(kept, offsets, token >> 32, max(beam, 0), rescoring)

    def best_cost_by_frame(self) -> np.ndarray:
        """Return the cost of the best token before each frame, and after the last."""
        if len(self._offsets) != self.frame_count + 1:
            self._best_costs = [np.concatenate(self._best_costs)]
            self._offsets = self._best_costs[0].cumsum() / UNITS_PER_NAT
        return self._offsets

    @property
    @abc.abstractmethod
    def _backpointers(self) -> np.ndarray:
        """The backpointers that are in use."""

    @abc.abstractmethod
    def _run(self, costs: np.ndarray, best_costs: np.ndarray) -> int:
        """Make room, consume as many frames as that allows, and return their number."""

    @abc.abstractmethod
    def _count_frames(self, count: int) -> None:
        """Add to the number of frames that have passed."""

    @abc.abstractmethod
    def _leader(self) -> int:
        """Return the best of the active tokens."""

    @abc.abstractmethod
    def _final_token(self, lattice_beam: int) -> int:
        """Return the final node's token, or EMPTY. It has at least the histories within a beam."""

    def _trace(self, token: int, complete: bool) -> Hypothesis:
        """Return the path of a token's best history."""
        path = np.empty(len(used := self._backpointers), np.int32)
        count = trace_back(used, token & BACKPOINTER_MASK, path)
        return hypothesis(
            used, path[:count], path[:0], self.best_cost_by_frame(), token >> 32, complete
        )


def _units(beam: float) -> int:
    return int(min(beam * UNITS_PER_NAT, MAX_BEAM))
