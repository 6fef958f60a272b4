"""The task's search and the phone loop's, which advance together on one pass of scoring."""

import itertools
from typing import Self

import numpy as np

from fst_asr.acoustic.model import Scorer
from fst_asr.search.decoder import Decoder, SearchOptions

BLOCK_FRAMES = 128  # few enough for their scores to stay in the cache
LOOP_OPTIONS = SearchOptions(beam=50.0, max_active=500)
_SETTLING_FRAMES = 30  # all the same, after which more of them change no search


class Searches:
    """Two decoders on the same frames. Where there is no task, the phone loop stands for it."""

    def __init__(self, task: Decoder | None, loop: Decoder, silence_columns: np.ndarray) -> None:
        self.loop, self._silence_columns = loop, silence_columns
        self.task = task or self.loop
        self._decoders = list(dict.fromkeys([self.task, self.loop]))

    def restart(self, options: SearchOptions) -> None:
        """Begin a new utterance, with these options for the task."""
        self._silence_costs = [np.zeros(1)]
        self._latest, self._repeats = np.zeros(0), 0  # the last frame, and how often it came again
        self.task.restart(options)
        self.loop.restart(LOOP_OPTIONS)

    def continue_from(self, other: Self) -> None:
        """Take over the state of other searches of the same graphs, and leave those as they are."""
        self._silence_costs = list(other._silence_costs)
        self._latest, self._repeats = other._latest, other._repeats
        for decoder, original in zip(self._decoders, other._decoders, strict=True):
            decoder.continue_from(original)

    def advance(self, scorer: Scorer, features: np.ndarray) -> None:
        """Score and search more frames. A long run of equal frames is passed without either."""
        for start, end, is_idle in self._stretches(features):
            if is_idle:
                for decoder in self._decoders:
                    decoder.repeat_frame(end - start)
                self._silence_costs.append(np.full(end - start, self._silence_costs[-1][-1]))
                continue
            for first in range(start, end, BLOCK_FRAMES):
                costs = scorer(features[first : min(first + BLOCK_FRAMES, end)])
                for decoder in self._decoders:
                    decoder.advance(costs)
                silence = costs.take(self._silence_columns, axis=1)
                self._silence_costs.append(silence.min(axis=1, initial=np.inf))

    def silence_costs(self) -> np.ndarray | None:
        """Return the summed cost of the best silence state up to each frame, if there are any."""
        if not (len(self._silence_columns) and self.task.frame_count):
            return None
        return np.concatenate(self._silence_costs).cumsum()

    def _stretches(self, features: np.ndarray) -> list[tuple[int, int, bool]]:
        """Divide frames into ranges, and tell for each whether it only repeats an earlier frame."""
        count, earlier = len(features), self._repeats
        if not count:
            return []
        features = features.reshape(count, -1)  # a VQ model's have several axes
        latest, self._latest, self._repeats = self._latest, features[-1], 0
        firsts = np.concatenate([latest[:1] if len(latest) else [np.nan], features[:, 0]])
        if not np.count_nonzero(same := firsts[1:] == firsts[:-1]):  # as nearly always
            return [(0, count, False)]
        alike = same[1:].nonzero()[0]
        same[0] = np.array_equal(latest, features[0])
        same[alike + 1] = (features[alike + 1] == features[alike]).all(axis=1)
        frames = np.arange(count)
        repeats = frames - np.maximum.accumulate(np.where(same, -1 - earlier, frames))
        self._repeats, idle = int(repeats[-1]), repeats > _SETTLING_FRAMES
        bounds = [0, *(np.flatnonzero(idle[1:] != idle[:-1]) + 1).tolist(), count]
        return [(start, end, bool(idle[start])) for start, end in itertools.pairwise(bounds)]
