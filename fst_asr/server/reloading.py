"""A source that is compiled again whenever one of its files changes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fst_asr.acoustic.names import without_suggestions
from fst_asr.api.recognizer import Recognizer, task_of
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.stored import Graph
from fst_asr.io.input_files import InputFiles, recording_inputs, stamp

_WARM_UP_RATES = 8000, 16000  # a model may have a form for each
_WARM_UP_SAMPLES, _WARM_UP_GAINS = 16000, (1e-4, 0.1)  # of a swelling noise


class WatchedSource:
    """Holds the `recognizer` of a source's latest version that compiled, made with some arguments."""

    def __init__(
        self, name: str, open_recognizer: Callable[..., Recognizer] = Recognizer, **arguments: Any
    ) -> None:
        self.name, self._open, self._arguments = name, open_recognizer, arguments
        self._stamps: InputFiles = {}
        self.recognizer = self._load(None)

    @property
    def graph(self) -> Graph:
        """The compiled graph."""
        return task_of(self.recognizer).interpreter.engine.graph

    def refresh(self) -> None:
        """Compile again if any file has changed, appeared or gone since the last attempt."""
        stamps = {file: stamp(file) for file in self._stamps}
        if stamps == self._stamps:
            return
        self._stamps = stamps
        try:
            self.recognizer = self._load(self.recognizer)
        except FstAsrError as error:
            log.warning("%s; the earlier version stays in service", error)
        except Exception as error:
            log.error("internal error (%r); the earlier version stays in service", error)

    def _load(self, replaced: Recognizer | None) -> Recognizer:
        """Compile the source, and watch all that this read or looked for, even if it failed.

        The recognizer is warmed up, unless it differs from the `replaced` one only in what it calls.
        """
        with recording_inputs() as stamps:
            try:
                recognizer = self._open(self.name, **self._arguments)
            finally:
                self._stamps |= stamps
        engine = task_of(recognizer).interpreter.engine
        earlier = task_of(replaced).interpreter.engine if replaced else None
        if earlier and earlier.model is engine.model and engine.graph.part is earlier.graph.part:
            engine.prepare_like(earlier)
        else:
            _warm_up(recognizer)
        self._stamps = stamps
        return recognizer


@without_suggestions()
def _warm_up(recognizer: Recognizer) -> None:
    """Recognise some noise, so that no client waits for kernels or scorers to be made."""
    noise = np.random.default_rng(0).normal(size=_WARM_UP_SAMPLES)
    noise *= np.geomspace(*_WARM_UP_GAINS, _WARM_UP_SAMPLES)
    for rate in _WARM_UP_RATES:
        recognizer.decode(noise, rate)
    stream = recognizer.stream(_WARM_UP_RATES[0])
    for echo_reference in (None, noise):
        stream.events(noise, echo_reference)
    stream.finish()
