"""A frame's faintness: how many nats the sound around it is below the loudest speech in reach.

It tells the speaker from voices in the background, and a pause from faint speech.
"""

import numpy as np

from fst_asr.audio.levels import spread_loudest
from fst_asr.runtime.jit import kernel, step

# Curves are straight between their points (faintness, nats), and flat beyond them.
# What a pause gains. In noise, the best of thousands of rare classes would beat that one.
PAUSE_BONUSES = (0.3, 0.0), (1.2, 3.0)
# What a voice in the background costs. Otherwise words would have to cover such voices.
VOICE_COSTS = (1.2, 15.0), (1.6, 3.9), (3.0, 0.0)
# By the nats above the quietest sound nearby, the least faintness.
LEAST = (3.0, 1.2), (5.0, 0.3)
_MOST = VOICE_COSTS[-1][0]
_AROUND_FRAMES, _FLOOR_FRAMES, _REACH_FRAMES = 20, 100, 600
_SPEECH_LEAD = 1.0  # nats a frame by which some phone beats silence


def faintness(levels: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Of the frames whose leads over silence are known. Only speech counts as loud, not a bang."""
    found = np.empty(len(leads), np.float32)
    _find_faintness(levels, leads, np.empty((3, len(levels)), np.float32), found)
    return found


@kernel
def _find_faintness(
    levels: np.ndarray, leads: np.ndarray, scratch: np.ndarray, found: np.ndarray
) -> None:
    around, depth, loudest = scratch[0], scratch[1], scratch[2][: len(leads)]
    of_speech = -np.inf
    for t in range(len(levels)):
        around[t] = _mean_around(levels, t, 2, -np.inf, np.inf)
        depth[t] = -around[t]
    for t in range(len(leads)):
        is_speech = _mean_around(leads, t, 7, -_SPEECH_LEAD, 2 * _SPEECH_LEAD) > _SPEECH_LEAD
        loudest[t] = around[t] if is_speech else -np.inf
        of_speech = max(of_speech, float(loudest[t]))
    for t in range(len(leads) if of_speech == -np.inf else 0):
        loudest[t] = around[t]
    spread_loudest(loudest, _REACH_FRAMES)
    spread_loudest(around, _AROUND_FRAMES)
    spread_loudest(depth, _FLOOR_FRAMES)
    for t in range(len(leads)):
        below = float(loudest[t] if loudest[t] > -np.inf else of_speech) - around[t]
        found[t] = min(max(below, _on_curve(LEAST, around[t] + depth[t])), _MOST)


@kernel
def favour_pauses(
    features: np.ndarray,
    column: int,
    weight: float,
    costs: np.ndarray,
    pauses: np.ndarray,
    noises: np.ndarray,
    voices: np.ndarray,
) -> None:
    """By the faintness in that column of the features. The last three are columns of the costs."""
    for t in range(len(costs)):
        row, faint, voice = costs[t], features[t, column], np.inf
        bonus = weight * _on_curve(PAUSE_BONUSES, faint)
        for i in range(len(pauses)):
            row[pauses[i]] -= bonus
        for i in range(len(voices)):
            voice = row[voices[i]] if row[voices[i]] < voice else voice
        voice += _on_curve(VOICE_COSTS, faint)
        for i in range(len(noises)):
            if voice < row[noises[i]]:
                row[noises[i]] = voice


@step
def _mean_around(values: np.ndarray, t: int, reach: int, low: float, high: float) -> float:
    """Of values that are kept within bounds. The first and the last go on beyond the ends."""
    total = 0.0
    for i in range(t - reach, t + reach + 1):
        total += min(max(float(values[min(max(i, 0), len(values) - 1)]), low), high)
    return total / (2 * reach + 1)


@step
def _on_curve(points: tuple[tuple[float, float], ...], x: float) -> float:
    y = points[0][1]
    for i in range(1, len(points)):
        (left, low), (right, high) = points[i - 1], points[i]
        y += (high - low) * min(max((x - left) / (right - left), 0.0), 1.0)
    return y
