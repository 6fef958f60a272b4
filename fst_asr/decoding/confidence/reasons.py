"""Why a sentence was rejected, and what is amiss with the audio, in words that a program can act on."""

import numpy as np

from fst_asr.decoding.confidence.evidence import against_phones
from fst_asr.decoding.confidence.judging import Confidence, chances, without_ties
from fst_asr.decoding.endpointing import speech_segments
from fst_asr.decoding.engine import SearchResult
from fst_asr.decoding.result import Caution, Reason

_MIN_SPEECH_SECONDS = 0.15
_MIN_SPEECH_LEAD = 1.0  # nats a frame by which bare phones beat silence
_UNFINISHED_NATS = 25.0  # by which the beginning of a sentence beats all whole ones
_STRAYING_NATS = 20.0  # that such a beginning may lose to bare phones at its end
_TIED_SHARE = 0.9
_CLIPPED_SHARE, _QUIET_PEAK = 0.003, 0.005  # the latter is 46 dB below full scale
_SEVERAL_PAUSE_SECONDS, _SEVERAL_SECONDS = 0.7, 5.0


def is_noise(searched: SearchResult) -> bool:
    """Whether even a free choice of phones finds next to no speech."""
    spoken, time = (
        searched.loop_path.spoken if searched.loop_path else [],
        searched.observation.time,
    )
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
    if is_noise(searched):
        return "noise"
    model = searched.observation.model
    if _is_cut_off(searched):
        return "cut_off"
    if confidence is None:
        return "other_speech"
    found, words = confidence.measurements, np.array(confidence.words)
    is_tied = confidence.rivals and confidence.rivals[0].leaves < _TIED_SHARE
    if is_tied and without_ties(found, model.calibration) > 0.7:
        return "ambiguous"
    if np.mean(words > 0.5) < 0.5:
        return "other_speech"
    left_over = max(
        found.sentence.get(name, 0) for name in ("left_near", "left_far", "worst_pause")
    )
    return "extra_speech" if left_over > 1.5 and words.min() > 0.2 else "doubtful_word"


def _is_cut_off(searched: SearchResult) -> bool:
    """Whether the beginning of a sentence fits all the speech, and far better than a whole one."""
    model, path, leading = searched.observation.model, searched.path, searched.leading
    if not (path and leading and leading.words):
        return False
    gaps = (searched.task_costs - searched.loop_costs) / model.tuning.unit
    return bool(
        (not path.complete or path.cost - leading.cost > _UNFINISHED_NATS * model.tuning.unit)
        and gaps[-1] - gaps.min() < _STRAYING_NATS
        and chances(against_phones(leading.segments, searched), model.calibration)[0] > 0.5
    )


def cautions(samples: np.ndarray) -> list[Caution]:
    """Of the sound itself."""
    sizes = np.abs(samples)
    if not (peak := sizes.max(initial=0)):
        return []
    if peak < _QUIET_PEAK:
        return ["quiet"]
    at_peak = np.count_nonzero(sizes >= 0.999 * peak)
    return ["clipped"] if at_peak > max(_CLIPPED_SHARE * len(samples), 20) else []


def holds_several(searched: SearchResult, is_doubtful: bool) -> bool:
    """Whether it is long, with a pause that would have ended an utterance in a stream, and the
    sentence does not account for the speech on both sides."""
    observation, free, path = searched.observation, searched.loop_path, searched.path
    if observation.seconds - observation.start_seconds < _SEVERAL_SECONDS or not (free and path):
        return False
    bursts = speech_segments(free.spoken, observation, _SEVERAL_PAUSE_SECONDS)
    long = [(start, end) for start, end in bursts if end - start > _SEVERAL_PAUSE_SECONDS]
    middles = [observation.time((s.start_frame + s.end_frame) // 2) for s in path.spoken]
    covered = all(any(start < middle < end for middle in middles) for start, end in long)
    return len(long) > 1 and (is_doubtful or not covered)
