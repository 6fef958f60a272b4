"""What the loudness of frames says about speech. A level is the natural log of a frame's power."""

import numpy as np

from fst_asr.runtime.jit import kernel

_MIN_SPEECH_RANGE = 1.1  # nats of power, or 5 dB
_SMOOTHING_SECONDS = 0.04
_ONSET_SECONDS = 0.16
_FLOOR_QUANTILE, _PEAK_QUANTILE = 0.1, 0.98  # of the levels
_QUIET_SHARE = 0.5  # of the way from the floor to the peak, below which a frame is quiet
_QUIET_RANGE = 5.8  # nats below the peak, or 25 dB, at which it is quiet whatever the floor


def is_steady(levels: np.ndarray, frame_seconds: float) -> bool:
    """Tell whether the sound is too short or too even to be speech: silence, hum or hiss.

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


def has_onset(levels: np.ndarray, frame_seconds: float) -> bool:
    """Tell whether the levels at the end have just risen well above those before them."""
    count = round(_ONSET_SECONDS / frame_seconds)
    before = levels[-2 * count : -count]
    return bool(len(before) and levels[-count:].max() > before.max() + _MIN_SPEECH_RANGE)


def quiet_seconds(levels: np.ndarray, frame_seconds: float) -> float:
    """Return for how long the levels at the end have been low enough for a pause."""
    ordered = np.sort(levels)
    floor = ordered.item(int(_FLOOR_QUANTILE * len(levels)))
    peak = ordered.item(int(_PEAK_QUANTILE * len(levels)))
    is_loud = levels[::-1] >= max(floor + _QUIET_SHARE * (peak - floor), peak - _QUIET_RANGE)
    return int(is_loud.argmax()) * frame_seconds
