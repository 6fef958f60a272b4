"""Why a sentence was rejected, in words that a program can act on."""

import statistics

from fst_asr.decoding.confidence.judging import Confidence, judge
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.result import Reason

_MIN_SPEECH_SECONDS = 0.15  # of phones on the phone loop's path, for sound that is no noise
_MIN_SPEECH_LEAD = 1.0  # nats a frame by which those phones must beat silence
_UNFINISHED_NATS = 25.0  # by which the beginning of a sentence must beat all complete ones
_LIKELY = 0.5  # the posterior above which words are taken to have been said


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


def reason_to_reject(engine: Engine, searched: SearchResult, judged: Confidence | None) -> Reason:
    """Return why an utterance was not accepted: as a rule, the lowest factor of its posterior."""
    if is_noise(searched):
        return "noise"
    if judged is None:
        return "other_speech"
    if _is_cut_off(engine, searched, judged):
        return "cut_off"
    if statistics.median(judged.word_posteriors) < _LIKELY:
        return "other_speech"
    likeliest = min(judged.candidates, key=lambda candidate: candidate.cost)
    of_words = float(judged.fits[judged.is_word].prod())
    factors: dict[Reason, float] = {
        "doubtful_word": of_words,
        "extra_speech": judged.fit / of_words if of_words else 1.0,
        "ambiguous" if likeliest.is_allowed else "disallowed": judged.shares[0],
    }
    return min(factors, key=factors.__getitem__)


def _is_cut_off(engine: Engine, searched: SearchResult, judged: Confidence) -> bool:
    """Tell whether the start of a sentence fits all the speech, and far better than a whole one."""
    path, partial, unit = searched.path, searched.leading, searched.observation.model.tuning.unit
    if not (path and partial) or (
        path.complete and path.cost - partial.cost < _UNFINISHED_NATS * unit
    ):
        return False
    begun = judge(engine, searched._replace(path=partial), judged.candidates, is_thorough=False)
    return begun is not None and begun.fit > _LIKELY
