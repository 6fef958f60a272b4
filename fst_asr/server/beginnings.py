"""Telling whether a client's audio began after its sentence did.

Without its beginning, "unlock the door" is another command, and "don't open it" becomes one. Speech
rises out of its background, even in a clip that is trimmed tightly. Audio that is cut within a word
is loud from its first sample. A cut in a gap between two words cannot be told from a trim.
"""

from collections.abc import Sequence

import numpy as np

from fst_asr import Word
from fst_asr.audio.reading import Audio

_FRAME_SECONDS = 0.005  # in which even a vowel has not yet risen far
_PAUSE_SECONDS = 0.3  # before the first word, after which earlier sound is no part of its sentence
_FLOOR_QUANTILE, _PEAK_QUANTILE = 0.1, 0.98  # of the frames' levels, up to the last word's end
_MAX_RANGE_DB = 40.0  # from the floor to the peak
_DIGITAL_SILENCE_DB = -110.0  # frames below this are padding, and tell nothing of the floor
_LOUD_SHARE = 0.5  # of the way from the floor to the peak, above which a frame is within a word


def follows_pause(words: Sequence[Word]) -> bool:
    """Tell whether the audio has a pause before its first word, so that nothing can be missing."""
    return not words or words[0].start >= _PAUSE_SECONDS


def begins_within_speech(audio: Audio, words: Sequence[Word]) -> bool:
    """Tell whether audio is loud at its very start, with no pause between that and its words."""
    if follows_pause(words):
        return False
    samples, width = audio.samples, max(round(_FRAME_SECONDS * audio.sample_rate), 2)
    count = min(round(words[-1].end * audio.sample_rate), len(samples)) // width
    frames = samples[: count * width].reshape(count, width) - samples.mean()
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10(np.square(frames).mean(axis=1))
    is_sound = (levels > _DIGITAL_SILENCE_DB) & (np.ptp(frames, axis=1) > 0)
    if not is_sound[:1].any():
        return False
    floor, peak = np.quantile(levels[is_sound], [_FLOOR_QUANTILE, _PEAK_QUANTILE])
    floor = max(floor, peak - _MAX_RANGE_DB)
    return bool(levels[0] > floor + _LOUD_SHARE * (peak - floor))
