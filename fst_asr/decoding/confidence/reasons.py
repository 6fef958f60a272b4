"""Why a sentence was rejected, and what is amiss with the audio, in words that a program can act on."""

import numpy as np

from fst_asr.decoding.confidence.evidence import against_phones
from fst_asr.decoding.confidence.judging import Confidence, chances, without_ties
from fst_asr.decoding.endpointing import speech_segments
from fst_asr.decoding.engine import SearchResult
from fst_asr.decoding.result import Caution, Reason

# Noise
_MIN_SPEECH_SECONDS = 0.15  # of phones on the phone loop's path
_MIN_SPEECH_LEAD = 1.0  # nats a frame by which those phones must beat silence

# A sentence that was cut off
_UNFINISHED_NATS = 25.0  # by which the partial path must beat all complete ones
_STRAYING_NATS = 20.0  # that the partial path may lose to the phone loop at its end

# The other reasons
_LIKELY_POSTERIOR = 0.5  # above which a word or a partial sentence is taken to be right
_TIED_POSTERIOR = 0.9  # of the best path against its closest rival, below which the two are tied
_MIN_UNTIED_POSTERIOR = 0.7  # without rivals, above which the tie is the reason for rejection
_MIN_LIKELY_SHARE = 0.5  # of the words; if fewer are likely, something else was said
_EXTRA_SPEECH_MEASURE = 1.5  # on the log scale of the measurements of speech taken for a pause
_MIN_WORD_POSTERIOR = 0.2  # that every word must exceed for extra speech to be the reason

# Cautions
_QUIET_PEAK = 0.005  # of full scale, or -46 dB
_NEAR_PEAK = 0.999  # of the peak, from which a sample counts as being at the peak
_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.003, 20  # audio with more than both at its peak is clipped
_SEVERAL_SECONDS = 5.0  # the shortest recording that is checked for several utterances
_SEVERAL_PAUSE_SECONDS = 0.7  # a pause that separates two, and the speech that each must have


def is_noise(searched: SearchResult) -> bool:
    """Tell whether the utterance is noise, in which even the phone loop finds next to no speech."""
    spoken = searched.loop_path.spoken if searched.loop_path else []
    time = searched.observation.time
    if sum(time(s.end_frame) - time(s.start_frame) for s in spoken) < _MIN_SPEECH_SECONDS:
        return True
    if (silence := searched.silence_costs) is None:
        return False
    lead = sum(silence[s.end_frame] - silence[s.start_frame] - s.cost for s in spoken)
    frames = sum(s.end_frame - s.start_frame for s in spoken)
    model = searched.observation.model
    return bool(
        lead
        < _MIN_SPEECH_LEAD * frames * searched.observation.frame_centiseconds * model.tuning.unit
    )


def reason_to_reject(searched: SearchResult, confidence: Confidence | None) -> Reason:
    """Return the likeliest reason why an utterance was not accepted.

    `confidence` is None if the best path has no word.
    """
    if is_noise(searched):
        return "noise"
    model = searched.observation.model
    if _is_cut_off(searched):
        return "cut_off"
    if confidence is None:
        return "other_speech"
    measurements, word_posteriors = confidence.measurements, np.array(confidence.words)
    is_tied = confidence.rivals and confidence.rivals[0].best_path_posterior < _TIED_POSTERIOR
    if is_tied and without_ties(measurements, model.calibration) > _MIN_UNTIED_POSTERIOR:
        return "ambiguous"
    if np.mean(word_posteriors > _LIKELY_POSTERIOR) < _MIN_LIKELY_SHARE:
        return "other_speech"
    left_over = max(
        measurements.sentence.get(name, 0) for name in ("left_near", "left_far", "worst_pause")
    )
    if left_over > _EXTRA_SPEECH_MEASURE and word_posteriors.min() > _MIN_WORD_POSTERIOR:
        return "extra_speech"
    return "doubtful_word"


def _is_cut_off(searched: SearchResult) -> bool:
    """Tell whether the start of a sentence fits all the speech, and far better than a whole one."""
    model, path, partial = searched.observation.model, searched.path, searched.leading
    if not (path and partial and partial.words):
        return False
    gaps = (searched.task_costs - searched.loop_costs) / model.tuning.unit
    return bool(
        (not path.complete or path.cost - partial.cost > _UNFINISHED_NATS * model.tuning.unit)
        and gaps[-1] - gaps.min() < _STRAYING_NATS
        and chances(against_phones(partial.segments, searched), model.calibration)[0]
        > _LIKELY_POSTERIOR
    )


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
