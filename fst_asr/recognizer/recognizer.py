"""The Python interface."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fst_asr.audio.reading import Audio, check_sample_rate, read_audio, to_mono
from fst_asr.datadir import Utterance
from fst_asr.errors import FstAsrError
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import open_graph
from fst_asr.recognizer.engine import Engine
from fst_asr.recognizer.interpreting import Interpreter
from fst_asr.recognizer.observation import observe, observe_utterance
from fst_asr.recognizer.options import (
    DEFAULT_BEAM,
    DEFAULT_MAX_ACTIVE,
    DEFAULT_THRESHOLD,
    DecodeOptions,
)
from fst_asr.recognizer.result import Result

if TYPE_CHECKING:
    from fst_asr.recognizer.stream import Stream

FileName = str | os.PathLike[str]


class Recognizer:
    """Recognises speech under a grammar, `builtin:NAME` or a compiled graph.

    The arguments are the flags of `fst-asr decode`. Several threads may share a recognizer, and
    recognizers of one model share it. Unusable input raises `FstAsrError`.
    """

    def __init__(
        self,
        source: FileName,
        *,
        model: FileName | None = None,
        lexicons: FileName | Iterable[FileName] = (),
        rules: str | Iterable[str] = (),
        max_depth: int | None = None,
        strict: bool = False,
        nbest: int = 1,
        reject: bool = True,
        threshold: float = DEFAULT_THRESHOLD,
        beam: float = DEFAULT_BEAM,
        max_active: int = DEFAULT_MAX_ACTIVE,
    ) -> None:
        decoding = DecodeOptions(beam, max_active, nbest, reject, threshold)
        compiling = CompileOptions(
            model=None if model is None else os.fspath(model),
            lexicons=tuple(
                map(Path, [lexicons] if isinstance(lexicons, str | os.PathLike) else lexicons)
            ),
            rules=(rules,) if isinstance(rules, str) else tuple(rules),
            max_depth=max_depth,
            strict=strict,
        )
        self._engine = open_engine(source, compiling, decoding)
        self._interpreter = Interpreter(self._engine)

    def decode(
        self,
        audio: FileName | np.ndarray,
        sample_rate: int | None = None,
        *,
        echo_reference: FileName | np.ndarray | None = None,
    ) -> Result:
        """Recognise one utterance: a file, or samples with their rate.

        Samples are floats in [-1, 1] or integers, of shape (samples,) or (samples, channels).
        `echo_reference` is the sound that was being played meanwhile, to be removed first.
        """
        model = self._engine.model
        name = Path(audio).stem if isinstance(audio, str | os.PathLike) else ""
        if echo_reference is not None:
            from fst_asr.audio.echo import cancel_echo

            clean = cancel_echo(
                _as_audio(audio, sample_rate), _as_audio(echo_reference, sample_rate)
            )
            observation = observe(model, clean)
        elif isinstance(audio, str | os.PathLike):
            observation = observe_utterance(model, Utterance(name, Path(audio)), sample_rate)
        else:
            observation = observe(model, _as_audio(audio, sample_rate))
        return self._interpreter.result(self._engine.search(observation), name)

    def stream(self, sample_rate: int = 16000) -> "Stream":
        """Recognise live audio, utterance by utterance."""
        from fst_asr.recognizer.stream import Stream

        return Stream(self._interpreter, sample_rate)


def open_engine(source: FileName, compiling: CompileOptions, decoding: DecodeOptions) -> Engine:
    graph = open_graph(source, compiling)
    return Engine(graph, graph.open_model(compiling.model), decoding)


def _as_audio(audio: FileName | np.ndarray, sample_rate: int | None) -> Audio:
    if isinstance(audio, str | os.PathLike):
        return read_audio(Path(audio), sample_rate)
    if sample_rate is None:
        raise FstAsrError("samples need their rate: decode(samples, sample_rate=16000)")
    check_sample_rate(sample_rate)
    return Audio(to_mono(audio), sample_rate)
