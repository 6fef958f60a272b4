"""The latest audio of a stream, which can be played again from any moment."""

import numpy as np


class Tape:
    """Times are seconds since the stream began."""

    def __init__(self, sample_rate: int) -> None:
        self._rate, self._samples = sample_rate, np.zeros(0, np.float32)
        self._room = self._samples  # begins with those
        self._erased = self._played = 0  # in samples
        self._has_ended = False

    @property
    def start(self) -> float:
        return self._erased / self._rate

    @property
    def position(self) -> float:
        return self._played / self._rate

    @property
    def end(self) -> float:
        return (self._erased + len(self._samples)) / self._rate

    def record(self, samples: np.ndarray) -> None:
        """Into room that was left for it, so that what is held is seldom copied."""
        held, size = len(self._samples), len(self._samples) + len(samples)
        if size > len(self._room):
            self._room = np.empty(2 * size, np.float32)
            self._room[:held] = self._samples
        self._samples = self._room[:size]
        self._samples[held:] = samples

    def overwrite_end(self, samples: np.ndarray) -> None:
        count = min(len(self._samples), len(samples))
        self._samples[len(self._samples) - count :] = samples[len(samples) - count :]

    def play(self, seconds: float, to_the_end: bool) -> tuple[np.ndarray, bool] | None:
        """The next step, and whether it is the last. Only that one may be short, or empty."""
        size = round(seconds * self._rate)
        step = self._samples[self._played - self._erased :][:size]
        if self._has_ended or (len(step) < size and not to_the_end):
            return None
        self._played, self._has_ended = self._played + len(step), len(step) < size
        return step, self._has_ended

    def rewind(self, time: float) -> float:
        """Returns where it then stands, which is as near as what is kept allows."""
        self._played, self._has_ended = self._erased + self._index(time), False
        return self.position

    def between(self, start: float, end: float) -> np.ndarray:
        return self._samples[self._index(start) : self._index(end)]

    def erase_before(self, time: float) -> None:
        count = min(self._index(time), self._played - self._erased)
        self._samples, self._room = self._samples[count:], self._room[count:]
        self._erased += count

    def _index(self, time: float) -> int:
        return max(round(min(time, self.end) * self._rate) - self._erased, 0)
