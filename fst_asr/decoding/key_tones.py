"""Taking the tones of keys out of a stream's audio, so that none is heard as a word."""

import collections
import math

from fst_asr.audio.buffer import AudioBuffer
from fst_asr.audio.dtmf import KeyDetector, Press
from fst_asr.decoding.endpointing import ROUNDING_SECONDS


class KeyTones:
    """Finds keys in the audio that has been read, silences their tones, and queues the presses."""

    def __init__(self, audio: AudioBuffer) -> None:
        self._audio, self._detector = audio, KeyDetector(audio.sample_rate)
        self._presses: collections.deque[Press] = collections.deque()

    @property
    def next_start(self) -> float:
        """The time at which the tone of the first queued press began, or else infinity."""
        return self._presses[0].start if self._presses else math.inf

    @property
    def latest_end(self) -> float:
        """The time until which the latest tone has sounded."""
        return self._detector.tones[-1][1] if self._detector.tones else 0.0

    def scan(self, begin: float) -> bool:
        """Treat the audio from a time to the read position. Tell whether a new tone began before it."""
        audio, detector = self._audio, self._detector
        detector.forget_before(audio.start)
        known = len(detector.tones)
        self._presses += detector.feed(audio.between(detector.seconds, audio.position))
        for start, end in detector.tones:
            if end > begin:
                audio.silence(start, min(end, audio.position))
        return any(start < begin for start, _ in detector.tones[known:])

    def take(self, until: float) -> list[Press]:
        """Return the queued presses that began up to a time."""
        taken = []
        while self._presses and self.next_start <= until + ROUNDING_SECONDS:
            taken.append(self._presses.popleft())
        return taken
