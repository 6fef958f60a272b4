"""The warnings that a result may carry, of what is amiss with its audio."""

import numpy as np

from fst_asr.decoding.endpointing import speech_segments
from fst_asr.decoding.engine import SearchResult
from fst_asr.decoding.result import Caution

_QUIET_PEAK = 0.005  # of full scale, or -46 dB
_NEAR_PEAK = 0.999  # of the peak, from which a sample counts as being at the peak
_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.003, 20  # audio with more than both at its peak is clipped
_SEVERAL_SECONDS = 5.0  # the shortest recording that is checked for several utterances
_SEVERAL_PAUSE_SECONDS = 0.7  # a pause that separates two, and the speech that each must have


def cautions(samples: np.ndarray) -> list[Caution]:
    """Return warnings about the audio itself: that it is very quiet, or clipped."""
    magnitudes = np.abs(samples)
    if not (peak := magnitudes.max(initial=0)):
        return []
    if peak < _QUIET_PEAK:
        return ["quiet"]
    at_peak = np.count_nonzero(magnitudes >= _NEAR_PEAK * peak)
    return ["clipped"] if at_peak > max(_CLIPPED_SHARE * len(samples), _CLIPPED_SAMPLES) else []


def holds_several(searched: SearchResult, is_doubtful: bool) -> bool:
    """Tell whether a recording seems to hold several utterances rather than one.

    It does if it is long, has a pause that would have ended an utterance in a stream, and the
    sentence does not account for the speech on both sides: it `is_doubtful`, or has no word in one
    of the stretches of speech.
    """
    observation, loop_path, path = searched.observation, searched.loop_path, searched.path
    seconds = observation.seconds - observation.start_seconds
    if seconds < _SEVERAL_SECONDS or not (loop_path and path):
        return False
    segments = speech_segments(loop_path.spoken, observation, _SEVERAL_PAUSE_SECONDS)
    utterances = [(start, end) for start, end in segments if end - start > _SEVERAL_PAUSE_SECONDS]
    middles = [observation.time((s.start_frame + s.end_frame) // 2) for s in path.spoken]
    covered = all(any(start < middle < end for middle in middles) for start, end in utterances)
    return len(utterances) > 1 and (is_doubtful or not covered)
