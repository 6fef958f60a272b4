"""Networks that take a whole utterance: its waveform, or its filter banks."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from fst_asr.acoustic.ctc.onnx_session import Session
from fst_asr.audio.filter_banks import BankAnalyser, BankConfig
from fst_asr.errors import FstAsrError

_MIN_SECONDS = 0.2  # less is padded, since convolutions refuse it
PROBE_SECONDS = 0.48, 2.4  # they differ by a whole number of frames at any usual rate


class Probe(NamedTuple):
    """What a trial run on faint noise shows of a network."""

    frame_seconds: float
    scores: np.ndarray  # (frames, tokens)

    @property
    def width(self) -> int:
        return int(self.scores.shape[1])


class Runnable(Protocol):
    """What computes a network's outputs: an ONNX `Session`, or another library behind its methods."""

    path: Path

    @property
    def shapes(self) -> Mapping[str, list[int | None]]:
        """The shapes of the inputs, by their names. A size that may vary is None."""

    def run(self, values: Mapping[str, Any], output: str | None = None) -> list[np.ndarray]:
        """Return the named output for these inputs, or else all outputs."""


@dataclass(frozen=True)
class OnnxNetwork:
    """`inputs` names what each input takes: `waveform`, `fbank`, their `length`, or a `mask`."""

    session: Runnable
    inputs: dict[str, str]
    sample_rate: int
    bank: BankConfig | None = None
    scale: float = 1.0  # of a waveform in [-1, 1]
    normalise: bool = False  # to zero mean and unit variance over the utterance
    time_last: bool = False  # the input is (batch, filters, frames)
    output: str | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)  # further inputs
    head: Session | None = None  # turns the output into scores, if it is not yet

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        frames = np.pad(samples, (0, max(0, round(_MIN_SECONDS * self.sample_rate) - len(samples))))
        analyser = self.bank and BankAnalyser(self.bank)
        frames = analyser.feed(frames, last=True)[0] if analyser else frames * self.scale
        if self.normalise:  # NeMo's floor for filter banks, and wav2vec2's for waveforms
            spread = frames.std(axis=0) + 1e-5 if self.bank else np.sqrt(frames.var() + 1e-7)
            frames = (frames - frames.mean(axis=0)) / spread
        if self.inputs.keys() - self.session.shapes.keys():
            message = f"has the inputs {list(self.session.shapes)}, but is described with {list(self.inputs)}"
            raise FstAsrError(message, self.session.path)
        others = {"length": len(frames), "mask": np.ones((1, len(frames)), bool)}
        main = (frames.T if self.time_last else frames)[None]
        values = {name: others.get(role, main) for name, role in self.inputs.items()}
        return through(self.head, self.session.run({**self.constants, **values}, self.output)[0])

    @functools.cached_property
    def probe(self) -> Probe:
        """The frame rate follows from how many more frames a longer sound gives."""
        trials = [self(faint_noise(seconds, self.sample_rate)) for seconds in PROBE_SECONDS]
        short, long = (scores.shape[-2:] for scores in trials)
        if len(short) != 2 or short[1] != long[1] or long[0] <= short[0]:
            message = f"gives scores of the shape {long}, where a CTC model gives (frames, tokens)"
            raise FstAsrError(message, self.session.path)
        frame_seconds = (PROBE_SECONDS[1] - PROBE_SECONDS[0]) / (long[0] - short[0])
        return Probe(round(frame_seconds, 6), trials[1].reshape(-1, long[1]))


def through(head: Session | None, output: np.ndarray) -> np.ndarray:
    return head.run(dict.fromkeys(head.shapes, output))[0] if head else output


def faint_noise(seconds: float, rate: int) -> np.ndarray:
    """Make the sound of a trial run, which is the same every time and holds no speech."""
    return np.random.default_rng(0).normal(0, 1e-3, round(seconds * rate)).astype(np.float32)
