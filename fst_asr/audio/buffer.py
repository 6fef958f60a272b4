"""The latest audio of a stream, which can be read again from any moment that is still kept."""

import numpy as np


class AudioBuffer:
    """Mono samples with a read position. Times are seconds since the stream began."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate, self._samples = sample_rate, np.zeros(0, np.float32)
        self._room = self._samples  # begins with those
        self._dropped = self._read = 0  # in samples
        self._has_ended = self._is_borrowed = False

    @property
    def start(self) -> float:
        """The time of the first sample that is kept."""
        return self._dropped / self.sample_rate

    @property
    def position(self) -> float:
        """The time up to which it has been read."""
        return self._read / self.sample_rate

    @property
    def end(self) -> float:
        """The time up to which it has been filled."""
        return (self._dropped + len(self._samples)) / self.sample_rate

    def append(self, samples: np.ndarray) -> None:
        """Add a copy of some samples. Room is left for more, so that the rest is seldom copied."""
        held, size = len(self._samples), len(self._samples) + len(samples)
        if size > len(self._room):
            self._room = np.empty(held + size, np.float32)
            self._room[:held] = self._samples
        self._samples = self._room[:size]
        self._samples[held:] = samples

    def fill(self, samples: np.ndarray) -> None:
        """Take a whole recording into an empty buffer, without copying it."""
        self._samples = self._room = samples
        self._is_borrowed = True

    def silence(self, start: float, end: float) -> None:
        """Set the samples between two times to zero. The array that `fill` was given is spared."""
        if self._is_borrowed:
            self._samples = self._room = self._samples.copy()
            self._is_borrowed = False
        self.between(start, end)[:] = 0

    def overwrite_end(self, samples: np.ndarray) -> None:
        """Replace the latest samples by a better version of them."""
        count = min(len(self._samples), len(samples))
        self._samples[len(self._samples) - count :] = samples[len(samples) - count :]

    def read(self, seconds: float, to_the_end: bool) -> tuple[np.ndarray, bool] | None:
        """Return the next so many seconds and whether they are the last, or None if there are fewer.

        With `to_the_end`, what is left is returned once as the last step, even if it is empty.
        """
        unread = self._samples[self._read - self._dropped :]
        size = round(min(seconds * self.sample_rate, len(unread) + 1))
        if self._has_ended or (len(unread) < size and not to_the_end):
            return None
        self._read, self._has_ended = self._read + min(size, len(unread)), len(unread) < size
        return unread[:size], self._has_ended

    def rewind(self, time: float) -> float:
        """Move the read position as near to a time as what is kept allows, and return it."""
        self._read, self._has_ended = self._dropped + self._index(time), False
        return self.position

    def between(self, start: float, end: float) -> np.ndarray:
        """Return the samples that are kept from one time to another."""
        return self._samples[self._index(start) : self._index(end)]

    def drop_before(self, time: float) -> None:
        """Free the samples before a time."""
        count = self._index(time)
        self._samples, self._room = self._samples[count:], self._room[count:]
        self._dropped += count

    def _index(self, time: float) -> int:
        end = self._dropped + len(self._samples)
        return max(round(min(time * self.sample_rate, end)) - self._dropped, 0)
