"""What the loudness of frames says about speech. A level is the natural log of a frame's power."""

import numpy as np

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
    return bool(np.ptp(np.convolve(levels, np.ones(width) / width, "valid")) < _MIN_SPEECH_RANGE)


def ends_quietly(levels: np.ndarray, frame_seconds: float) -> bool:
    """Whether the speaker seems to be pausing."""
    ordered = np.sort(levels)
    low, high = ordered[len(levels) // 10], ordered[-1 - len(levels) // 50]
    latest = levels[-max(round(_QUIET_SECONDS / frame_seconds), 1) :]
    return bool(latest.mean() < low + _QUIET_SHARE * (high - low))


def loudest_around(levels: np.ndarray, frames: int) -> np.ndarray:
    """For each frame, the highest level that is at most so many frames away."""
    loudest = np.full(len(levels) + 2 * frames, -np.inf, levels.dtype)
    loudest[frames : frames + len(levels)] = levels
    covered = 1
    while reach := min(covered, 2 * frames + 1 - covered):
        loudest, covered = np.maximum(loudest[:-reach], loudest[reach:]), covered + reach
    return loudest
