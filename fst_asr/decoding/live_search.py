"""A search that keeps up with a front end. Streams, the server and spotting are built on it."""

import contextlib

import numpy as np

from fst_asr.acoustic.model import FrontEnd
from fst_asr.audio.levels import ends_quietly, is_steady
from fst_asr.decoding.engine import Engine, SearchResult


class LiveSearch:
    """The search of the utterance that a front end holds.

    It starts over when the front end revises its frames. That is asked for as soon as the speaker
    pauses, so that nothing is left to compute at the endpoint.
    """

    def __init__(self, engine: Engine, front_end: FrontEnd) -> None:
        self.engine, self.front_end = engine, front_end
        self._borrowed = contextlib.ExitStack()
        self.searches = self._borrowed.enter_context(engine.searches())
        self.started = False  # nothing is searched until there is a sound
        self.quiet = False

    def advance(self, settle: bool = False, only_in_pauses: bool = False) -> None:
        """Search what has been fed. `only_in_pauses` spares most restarts, where nobody asks for
        partial results."""
        front_end, step = self.front_end, self.engine.model.frame_seconds
        if not self.started and is_steady(front_end.levels, step):
            return
        self.quiet, was_quiet = ends_quietly(front_end.levels, step), self.quiet
        if only_in_pauses and front_end.revises and not self.quiet:
            return
        self.started = True
        if front_end.update(settle or (self.quiet and not was_quiet)) and not self.engine.is_scout:
            self.searches.restart(self.engine.search_options)
        self.latest = new = front_end.observation(self.searches.task.frame_count)
        self.searches.advance(self.engine.scorer(new.model), new.features)

    @property
    def searched_seconds(self) -> float:
        """How much of what the front end holds is dealt with. A network's look-ahead is not."""
        if not self.started:
            return self.front_end.seconds
        return self.latest.time(self.searches.task.frame_count) - self.latest.start_seconds

    def so_far(self, complete: bool = False) -> SearchResult:
        """The leading path; or the best of those that could end here."""
        if not self.started:
            return SearchResult(self.front_end.observation())
        loop_costs = self.searches.loop.best_cost_by_frame()
        observation = self.latest._replace(features=np.zeros((0, 0)))
        task = self.searches.task
        return SearchResult(
            observation, task.best_path() if complete else task.leading_path(), loop_costs
        )

    def conclude(self, widenings: int = 1) -> SearchResult:
        """As if the utterance were over. Without widenings, the search can go on afterwards."""
        observation = self.front_end.observation()
        if not self.started:
            return SearchResult(observation)
        scorer = self.engine.scorer(observation.model)
        return self.engine.conclude(self.searches, observation, scorer, widenings)

    def close(self) -> None:
        """Give the engine its searches back."""
        self._borrowed.close()
