"""What listeners are given at each step, and a search that keeps up with those steps."""

import contextlib
import math

from fst_asr.acoustic.model import FrontEnd, Observation
from fst_asr.audio.levels import is_steady, quiet_seconds
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.searches import Searches

_SETTLE_SECONDS = 0.2  # of quiet, after which the front end normalises the utterance anew


class Step:
    """A front end that has just been fed so many seconds. Its frames are computed on demand, once."""

    def __init__(self, front_end: FrontEnd, seconds: float, last: bool, is_live: bool) -> None:
        self.front_end, self.last, self.is_live = front_end, last, is_live
        self.now = front_end.start_seconds + front_end.seconds
        levels = front_end.levels, front_end.model.frame_seconds
        self.is_steady = not last and is_steady(*levels)  # so there is nothing to search yet
        self.quiet_seconds = math.inf if last or self.is_steady else quiet_seconds(*levels)
        self._settles = last or 0 <= self.quiet_seconds - _SETTLE_SECONDS < seconds
        self._frames: dict[bool, FrontEnd] = {}

    def frames(self, looks_ahead: bool = False) -> FrontEnd:
        """Return the front end with its frames made ready, or a copy with provisional ones up to now."""
        if not self._frames:
            self.front_end.update(self._settles)
            self._frames[False] = self.front_end
        if looks_ahead not in self._frames:
            self._frames[True] = self.front_end.provisional()
        return self._frames[looks_ahead]


class LiveSearch:
    """A search of the frames that a front end holds. It starts over if they or the engine change."""

    def __init__(self) -> None:
        self._borrowed = contextlib.ExitStack()
        self._engine: Engine | None = None
        self._revision: object = None

    def advance(
        self, engine: Engine, step: Step, looks_ahead: bool = False, complete: bool = True
    ) -> SearchResult:
        """Search the new frames, and return the best `complete` path, or else the leading one.

        If it `looks_ahead`, it also tries the provisional frames, which the next call takes back.
        The result's observation has only the features that were searched last.
        """
        ready = step.frames()
        self._resume(engine, ready)
        observation = _catch_up(engine, self.searches, ready)
        with (
            engine.searches() if looks_ahead else contextlib.nullcontext(self.searches) as searches
        ):
            if looks_ahead:
                searches.continue_from(self.searches)
                observation = _catch_up(engine, searches, step.frames(looks_ahead))
            path = searches.task.best_path() if complete else searches.task.leading_path()
            return SearchResult(observation, path, searches.loop.best_cost_by_frame())

    def search(self, engine: Engine, ready: FrontEnd, observation: Observation) -> SearchResult:
        """Return what `engine.search` would for an excerpt of a front end's frames.

        The excerpts of one search must begin alike, and may end in provisional frames. Only new
        frames are searched, so a long utterance is not searched again at each of its pauses.
        """
        may_change = ready.revises or observation.edges is not None
        if may_change or engine.graph.bundle or observation.is_silent:
            return engine.search(observation)
        self._resume(engine, ready)
        features, done = observation.features, self.searches.task.frame_count
        settled = len(ready.observation().between(observation.start_seconds, math.inf).features)
        if done > len(features):
            return engine.search(observation)
        self.searches.advance(scorer := engine.scorer(observation.model), features[done:settled])
        if len(features) <= settled:
            return engine.result_of(self.searches, observation, scorer)
        with engine.searches() as ahead:
            ahead.continue_from(self.searches)
            ahead.advance(scorer, features[settled:])
            return engine.result_of(ahead, observation, scorer)

    def close(self) -> None:
        """Give the engine its searches back."""
        self._borrowed.close()
        self._engine = None

    def _resume(self, engine: Engine, ready: FrontEnd) -> None:
        """Go on with the search so far, unless that was another engine's or of other frames."""
        if engine is not self._engine:
            self.close()
            self._engine, self.searches = engine, self._borrowed.enter_context(engine.searches())
        elif ready.revision is not self._revision:
            self.searches.restart(engine.search_options)
        self._revision = ready.revision


class CandidateSearches:
    """A search from each time at which a sentence may start. The first gives the partial results."""

    def __init__(self, first: LiveSearch, most: int) -> None:
        self._first, self._most = first, most
        self._later: dict[float, LiveSearch] = {}  # the one that was used last comes last

    def search(self, engine: Engine, ready: FrontEnd, observation: Observation) -> SearchResult:
        """Search an excerpt of a front end's frames, going on from the last that began like it."""
        if (start := observation.start_seconds) == ready.start_seconds:
            return self._first.search(engine, ready, observation)
        self._later[start] = own = self._later.pop(start, None) or LiveSearch()
        if len(self._later) > self._most:
            self._later.pop(next(iter(self._later))).close()
        return own.search(engine, ready, observation)

    def close(self) -> None:
        """Give the engine the searches of the later starts back."""
        while self._later:
            self._later.popitem()[1].close()


def _catch_up(engine: Engine, searches: Searches, front_end: FrontEnd) -> Observation:
    """Search the frames that the searches have not yet had, and return them."""
    new = front_end.observation(searches.task.frame_count)
    primary, columns = new.model.primary
    if primary is engine.model and primary is not new.model:  # it needs only some of the features
        new = new._replace(model=primary, features=new.features[:, columns])
    if len(new.features):
        searches.advance(engine.scorer(new.model), new.features)
    return new
