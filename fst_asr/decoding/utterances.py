"""What a listener reports when an utterance is over, and the listener that never cuts one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fst_asr.acoustic.model import Observation
from fst_asr.decoding.current import Listened
from fst_asr.decoding.endpointing import SpeechSegment
from fst_asr.decoding.interpreting import Interpretation, Interpreter
from fst_asr.decoding.live_search import LiveSearch, Step


class FinishedUtterance(NamedTuple):
    """A finished utterance, with the first pass's result if there was a first pass."""

    interpreter: Interpreter
    observation: Observation
    first: Interpretation | None = None


class Endpoint(NamedTuple):
    """Utterances that are over, perhaps none, and the time at which the next may begin."""

    utterances: list[FinishedUtterance]
    resume: float = math.inf


class WholeUtterance:
    """Takes all the audio for one utterance, and searches it as it arrives where that saves time."""

    speech: Sequence[SpeechSegment] = ()
    deadline = math.inf
    waiting: FinishedUtterance | None = None

    def __init__(self, task: Listened, live: LiveSearch) -> None:
        self.task, self.interpreter, self._live = task, task.interpreter, live
        self._has_begun = self._is_searching = False

    def step(self, step: Step) -> Endpoint | None:
        """Return the utterance when the audio ends. Before any sound, take up a changed task."""
        interpreter, engine = self.interpreter, self.interpreter.engine
        if not self._has_begun and self.task.interpreter is not interpreter:
            return Endpoint([], step.front_end.start_seconds)
        if step.is_steady:
            return None
        self._has_begun = True
        self._is_searching |= not (step.last or step.front_end.revises)
        if self._is_searching:
            self._live.advance(engine, step)
        if not step.last:
            return None
        observation, first = step.frames().observation(), None
        if self._is_searching and not observation.is_silent:
            scorer = engine.scorer(observation.model)
            first = interpreter.read(engine.result_of(self._live.searches, observation, scorer))
        return Endpoint([FinishedUtterance(interpreter, observation, first)])
