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
        if engine is not self._engine:
            self.close()
            self._engine, self.searches = engine, self._borrowed.enter_context(engine.searches())
        elif ready.revision is not self._revision:
            self.searches.restart(engine.search_options)
        self._revision, observation = ready.revision, _catch_up(engine, self.searches, ready)
        with (
            engine.searches() if looks_ahead else contextlib.nullcontext(self.searches) as searches
        ):
            if looks_ahead:
                searches.continue_from(self.searches)
                observation = _catch_up(engine, searches, step.frames(looks_ahead))
            path = searches.task.best_path() if complete else searches.task.leading_path()
            return SearchResult(observation, path, searches.loop.best_cost_by_frame())

    def close(self) -> None:
        """Give the engine its searches back."""
        self._borrowed.close()
        self._engine = None


def _catch_up(engine: Engine, searches: Searches, front_end: FrontEnd) -> Observation:
    """Search the frames that the searches have not yet had, and return them."""
    new = front_end.observation(searches.task.frame_count)
    primary, columns = new.model.primary
    if primary is engine.model and primary is not new.model:  # it needs only some of the features
        new = new._replace(model=primary, features=new.features[:, columns])
    if len(new.features):
        searches.advance(engine.scorer(new.model), new.features)
    return new
