"""What the loudness of frames says about speech. A level is the natural log of a frame's power."""

import numpy as np

from fst_asr.runtime.jit import kernel

_MIN_SPEECH_RANGE = 1.1  # nats of power, or 5 dB
_SMOOTHING_SECONDS = 0.04
_QUIET_SECONDS = 0.2
_QUIET_SHARE = 0.5  # of the way from the quietest level to the loudest


def is_steady(levels: np.ndarray, frame_seconds: float) -> bool:
    """Whether the sound is too short or too even to be speech: silence, hum or hiss.

    Once its mean is removed, such sound looks to a model like an average vowel.
    """
    width = max(round(_SMOOTHING_SECONDS / frame_seconds), 1)
    if len(levels) <= width:
        return True
    return (
        _range_of_sums(np.ascontiguousarray(levels, np.float32), width) < _MIN_SPEECH_RANGE * width
    )


@kernel
def _range_of_sums(levels: np.ndarray, width: int) -> float:
    low, high = np.inf, -np.inf
    for first in range(len(levels) + 1 - width):
        total = 0.0
        for i in range(first, first + width):
            total += levels[i]
        low, high = total if total < low else low, total if total > high else high
    return high - low


def ends_quietly(levels: np.ndarray, frame_seconds: float) -> bool:
    """Whether the speaker seems to be pausing."""
    ordered = np.sort(levels)
    low, high = ordered[len(levels) // 10], ordered[-1 - len(levels) // 50]
    latest = levels[-max(round(_QUIET_SECONDS / frame_seconds), 1) :]
    return bool(latest.mean() < low + _QUIET_SHARE * (high - low))


@kernel
def spread_loudest(levels: np.ndarray, frames: int) -> None:
    """Give each frame the highest level that is at most so many frames away."""
    covered = 1
    while covered <= frames:
        reach = min(covered, frames + 1 - covered)
        later = levels[reach:]
        for i in range(len(later)):
            levels[i] = later[i] if later[i] > levels[i] else levels[i]
        for i in range(len(later) - 1, -1, -1):
            later[i] = later[i] if later[i] > levels[i] else levels[i]
        covered += reach
