"""What the network hears: log mel energies, normalised by the last second and a half alone.

So a step's input never changes once it is known, and does not depend on the volume.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.neural.network import StepShape
from fst_asr.audio.mfcc import MelAnalyser, MelFrames, MfccConfig
from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, item, load, maximum, splat, store

BANDS = 40
STEP_FRAMES = 3  # that the network takes, and gives, at a time
INPUTS = (STEP_FRAMES + 2) * BANDS  # each frame, then the recent peak and floor of each band
MEL_STEP = StepShape(INPUTS, STEP_FRAMES)

_MEMORY_STEPS = 50
_RANGE = 16.0  # nats below the loudest recent step, past which all is silence
_DIGITAL_SILENCE = -7.0  # a level far below that of the last bit of 16
# Sound is still once no quarter of the bands has changed by so many nats in so many steps. Those
# must be more than a network looks ahead.
_STILL_NATS, _STILL_STEPS, _QUARTER = 1.3, 20, BANDS // 4
# Only a quiet sound is still, since a loud one can hide a word. This is white noise at -50 dB.
_MAX_STILL_LEVEL = 11.0


class Steps(NamedTuple):
    inputs: np.ndarray
    still: np.ndarray  # whether each is only more of the same quiet sound


class NetworkInput(NamedTuple):
    """How the inputs of a network are made, for training it."""

    step: StepShape
    compute: Callable[[np.ndarray], np.ndarray]  # from an utterance's samples, a row for each step
    bands: int = 0  # if a row is made of spectra, how many values each has
    # If a row is made of outputs of the pretrained encoder, these are their blocks.
    blocks: tuple[int, ...] = ()


def mel_input(like: MfccConfig) -> NetworkInput:
    """Return the input of a network that hears the same frames as a Gaussian model."""
    config = mel_config(like)

    def compute(samples: np.ndarray) -> np.ndarray:
        return Normaliser().feed(MelAnalyser(config).feed(samples), last=True).inputs

    return NetworkInput(MEL_STEP, compute, BANDS)


def mel_config(like: MfccConfig) -> MfccConfig:
    """The network's filters, on the same frames as those of a Gaussian model."""
    return MfccConfig(
        like.sample_rate,
        like.frames_per_second,
        like.window_seconds,
        filters=BANDS,
        lower_hz=60.0,
        upper_hz=min(0.475 * like.sample_rate, 7600.0),
        round_filters=False,
    )


class Normaliser:
    """Frames in, steps out. The result does not depend on how the frames are cut."""

    def __init__(self) -> None:
        self._pending = np.zeros((0, BANDS + 1), np.float32)
        self._recent = np.zeros((0, BANDS + 1), np.float32)
        self._quarters = np.full((4, _STILL_STEPS), np.inf, np.float32)

    def feed(self, frames: MelFrames, last: bool = False) -> Steps:
        """The steps that these frames complete. The last frame fills its step."""
        held, size = len(self._pending), len(self._pending) + len(frames.levels)
        rows = np.empty((size + (-size % STEP_FRAMES if last else 0), BANDS + 1), np.float32)
        rows[:held], rows[held:size, :BANDS], rows[held:size, BANDS] = self._pending, *frames
        rows[size:] = rows[size - 1 : size]
        count = len(rows) // STEP_FRAMES
        steps = rows[: count * STEP_FRAMES].reshape(count, STEP_FRAMES, BANDS + 1)
        self._pending = rows[count * STEP_FRAMES :]
        means = np.concatenate([self._recent, np.empty((count, BANDS + 1), np.float32)])
        found = Steps(np.empty((count, INPUTS), np.float32), np.empty(count, bool))
        _normalise(steps, means, np.empty((2, BANDS + 1), np.float32), found.inputs)
        _find_still(means[len(self._recent) :], self._quarters, found.still)
        self._recent = means[-_MEMORY_STEPS:]
        return found


@kernel
def _find_still(means: np.ndarray, quarters: np.ndarray, still: np.ndarray) -> None:
    """`quarters` has the latest sums of each quarter of the bands."""
    for s in range(len(means)):
        still[s] = means[s, BANDS] < _MAX_STILL_LEVEL
        for quarter in range(4):
            recent, now = quarters[quarter], np.float32(0)
            for band in range(quarter * _QUARTER, (quarter + 1) * _QUARTER):
                now += means[s, band]
            low = high = now
            for i in range(_STILL_STEPS - 1):
                recent[i] = earlier = recent[i + 1]
                low, high = min(low, earlier), max(high, earlier)
            recent[-1] = now
            still[s] &= high - low < _STILL_NATS * _QUARTER


@kernel
def _normalise(steps: np.ndarray, means: np.ndarray, ends: np.ndarray, inputs: np.ndarray) -> None:
    """A row has the bands and then the level. The last rows of `means` are filled in here."""
    peak, floor, size = ends[0], ends[1], steps.shape[2]
    for s in range(len(steps)):
        now = len(means) - len(steps) + s
        for band in range(size):
            total = steps[s, 0, band] + steps[s, 1, band] + steps[s, 2, band]
            means[now, band] = total / np.float32(STEP_FRAMES)
        for band in range(0, size, LANES):
            first = min(band, size - LANES)  # the last vector overlaps the one before it
            high = load(means, now * size + first)
            low = splat(0) - high  # negated, so that the lowest is a maximum too
            for earlier in range(max(now + 1 - _MEMORY_STEPS, 0), now):
                if item(means, earlier * size + BANDS) > _DIGITAL_SILENCE:
                    mean = load(means, earlier * size + first)
                    high, low = maximum(mean, high), maximum(splat(0) - mean, low)
            store(peak, first, high)
            store(floor, first, splat(0) - low)
        for part in range(STEP_FRAMES + 2):
            values = steps[s, part] if part < STEP_FRAMES else ends[part - STEP_FRAMES]
            for band in range(BANDS):
                below = max(values[band] - peak[BANDS], np.float32(-_RANGE))
                inputs[s, part * BANDS + band] = below * np.float32(0.25) + np.float32(1.25)
