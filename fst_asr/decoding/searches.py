"""The task's search and the phone loop's, which advance together on one pass of scoring."""

import itertools
import operator

import numpy as np

from fst_asr.acoustic.model import Scorer
from fst_asr.search.arrays import SearchGraph
from fst_asr.search.decoder import Decoder, SearchOptions

BLOCK_FRAMES = 128  # few enough for their scores to stay in the cache
_LOOP_OPTIONS = SearchOptions(beam=50.0, max_active=500)
_SETTLING_FRAMES = 30  # all the same, after which more of them change no search


class Searches:
    def __init__(self, task: Decoder, loop: SearchGraph, silence_columns: np.ndarray) -> None:
        self.task, self.loop = task, Decoder(loop, _LOOP_OPTIONS)
        self._silence_columns = silence_columns

    def restart(self, options: SearchOptions) -> None:
        self._silence_costs = [np.zeros(1)]
        self._latest, self._repeats = np.zeros(0), 0  # the last frame, and how often it came again
        self.task.restart(options)
        self.loop.restart(_LOOP_OPTIONS)

    def advance(self, scorer: Scorer, features: np.ndarray) -> None:
        for start, end, is_idle in self._stretches(features):
            if is_idle:
                self.task.repeat_frame(end - start)
                self.loop.repeat_frame(end - start)
                self._silence_costs.append(np.full(end - start, self._silence_costs[-1][-1]))
                continue
            for first in range(start, end, BLOCK_FRAMES):
                costs = scorer(features[first : min(first + BLOCK_FRAMES, end)])
                self.task.advance(costs)
                self.loop.advance(costs)
                silence = costs.take(self._silence_columns, axis=1)
                self._silence_costs.append(silence.min(axis=1, initial=np.inf))

    def silence_costs(self) -> np.ndarray | None:
        """Of the best state of silence up to each frame, if the model has any."""
        if not (len(self._silence_columns) and self.task.frame_count):
            return None
        return np.concatenate(self._silence_costs).cumsum()

    def _stretches(self, features: np.ndarray) -> list[tuple[int, int, bool]]:
        """From and to which frames there is nothing to search, or something."""
        count, earlier = len(features), self._repeats
        if not count:
            return []
        latest, self._latest, self._repeats = self._latest, features[-1], 0
        firsts = latest[:1].tolist() + features[:, 0].tolist()
        if not any(map(operator.eq, firsts, firsts[1:])):  # as nearly always
            return [(0, count, False)]
        same = np.r_[np.array_equal(latest, features[0]), (features[1:] == features[:-1]).all(1)]
        frames = np.arange(count)
        repeats = frames - np.maximum.accumulate(np.where(same, -1 - earlier, frames))
        self._repeats, idle = int(repeats[-1]), repeats > _SETTLING_FRAMES
        bounds = [0, *(np.flatnonzero(idle[1:] != idle[:-1]) + 1).tolist(), count]
        return [(start, end, bool(idle[start])) for start, end in itertools.pairwise(bounds)]
