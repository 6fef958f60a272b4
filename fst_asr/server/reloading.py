"""A source that is compiled again whenever one of its files changes."""

import numpy as np

from fst_asr.audio.reading import Audio
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.passes import open_engine, recognise
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.options import CompileOptions
from fst_asr.io.input_files import InputFiles, recording_inputs, stamp


class WatchedSource:
    """`interpreter` is that of the latest version that compiled."""

    def __init__(self, source: str, compiling: CompileOptions, decoding: DecodeOptions) -> None:
        self._arguments = source, compiling, decoding
        self._stamps: InputFiles = {}
        self._load()

    def refresh(self) -> None:
        """Compile again if any file has changed, appeared or gone since the last attempt."""
        stamps = {file: stamp(file) for file in self._stamps}
        if stamps == self._stamps:
            return
        self._stamps = stamps
        try:
            self._load()
            log.info("reloaded %s", self._arguments[0])
        except FstAsrError as error:
            log.warning("%s; the earlier version stays in service", error)
        except Exception as error:
            log.error("internal error (%r); the earlier version stays in service", error)

    def _load(self) -> None:
        """Compile the source, and watch all that this read or looked for, even if it failed."""
        with recording_inputs() as stamps:
            try:
                engine = open_engine(*self._arguments)
            finally:
                self._stamps |= stamps
        # So that no client waits for kernels or scorers, a swelling noise goes through them.
        noise = np.random.default_rng(0).normal(size=16000) * np.geomspace(1e-4, 0.1, 16000)
        for rate in (8000, 16000):
            recognise(engine, Audio(noise.astype(np.float32), rate))
        self._stamps, self.interpreter = stamps, Interpreter(engine)
