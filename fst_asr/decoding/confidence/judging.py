"""How likely a path is to be what was said: as a whole, word by word and slot by slot."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fst_asr.acoustic.calibration import Calibration, logistic
from fst_asr.decoding.confidence import evidence
from fst_asr.decoding.confidence.background import BackgroundWord, compare
from fst_asr.decoding.confidence.evidence import Measurements
from fst_asr.decoding.engine import RIVAL_BEAM, Engine, SearchResult
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL
from fst_asr.search.hypothesis import Hypothesis, Segment

_MAX_RIVALS = 10  # the length of the n-best list, besides the best path
# Frames are not independent, so a margin overstates the odds. This many nats of margin count as
# one nat of log odds: in loud noise, and in clean speech.
_NOISY_TEMPERATURE, _CLEAN_TEMPERATURE = 9.0, 4.0
_HOMOPHONE_NATS = 0.05  # a sentence this close is a homophone: no rival unless it has tags or slots
# The lattice and the background are not consulted if the phone loop alone gives the sentence a
# posterior below the first of these, and its words a mean posterior below the second.
_HOPELESS_SENTENCE_POSTERIOR, _HOPELESS_WORD_POSTERIOR = 0.02, 0.7


class Rival(NamedTuple):
    """A sentence of the n-best list that means something other than the best path."""

    meaning: Meaning
    margin: float  # its cost above the best path's, in the English models' nats
    best_path_posterior: float  # if only the best path and this rival could be right


class Confidence(NamedTuple):
    """The posteriors that a sentence and its words are right, with the evidence for them."""

    sentence: float
    words: list[float]  # of each spoken word, garbage left out
    measurements: Measurements
    rivals: list[Rival]  # the closest first
    heard: list[BackgroundWord] | None  # the background's words, if it was decoded


def judge(
    engine: Engine,
    searched: SearchResult,
    meaning_of: Callable[[Hypothesis], Meaning],
    meaning: Meaning,
    thorough: bool,
) -> Confidence | None:
    """Estimate the confidence of the best path, or return None if it has no word.

    `meaning` is the best path's, and `meaning_of` interprets the rest of the n-best list. The phone
    loop is always consulted. The lattice and the background are too if `thorough` is set and the
    path is a complete sentence of a grammar that the phone loop does not already rule out.
    """
    path, garbage = searched.path, engine.garbage_label
    segments = [segment for segment in path.segments if segment.label != garbage] if path else []
    spoken = [segment for segment in segments if segment.label != NO_LABEL]
    if not (path and spoken):
        return None
    calibration, is_dictation = searched.observation.model.calibration, bool(engine.graph.dictation)
    measurements = evidence.against_phones(segments, searched)
    measurements.words["is_dictation"] = float(is_dictation)
    confidence = Confidence(
        *chances(measurements, calibration, is_dictation), measurements, [], None
    )
    # If most words fit, a filler such as "um" may be all that is wrong.
    words_fit_badly = sum(confidence.words) < _HOPELESS_WORD_POSTERIOR * len(spoken)
    is_hopeless = confidence.sentence < _HOPELESS_SENTENCE_POSTERIOR and words_fit_badly
    if not thorough or is_dictation or not path.complete or is_hopeless:
        return confidence
    rivals, heard, word_margins = [], None, [RIVAL_BEAM] * len(spoken)
    if searched.lattice:
        unit = searched.observation.model.tuning.unit
        nbest = [
            (other, margin)
            for other in searched.lattice.best(_MAX_RIVALS + 1, garbage, RIVAL_BEAM * unit)[1:]
            if (margin := max(other.cost - path.cost, 0) / unit) < RIVAL_BEAM
            # Homophones with one meaning, such as "z" and "zed", cast no doubt on each other.
            and not (_ends(other) == _ends(path) and meaning_of(other).gist == meaning.gist)
        ]
        clarity = measurements.sentence["clarity"]
        temperature = _NOISY_TEMPERATURE + clarity * (_CLEAN_TEMPERATURE - _NOISY_TEMPERATURE)
        rivals = [
            Rival(other_meaning, margin, 1 / (1 + math.exp(-margin / temperature)))
            for other, margin in nbest
            if (other_meaning := meaning_of(other)).gist != meaning.gist
            and (margin > _HOMOPHONE_NATS or other_meaning.tags or other_meaning.slots)
        ]
        word_margins = [_margin_without(word, nbest) for word in spoken]
    measurements = measurements.plus(
        evidence.against_rivals(word_margins, rivals[0].margin if rivals else RIVAL_BEAM)
    )
    if comparison := compare(engine, searched):
        spellings = [engine.graph.network.words[word.label - FIRST_WORD] for word in spoken]
        measurements = measurements.plus(
            evidence.against_background(segments, spellings, comparison)
        )
        heard = comparison.heard
    sentence, words = chances(measurements, calibration)
    if rivals:
        sentence = min(
            sentence, rivals[0].best_path_posterior * without_ties(measurements, calibration)
        )
    return Confidence(sentence, words, measurements, rivals, heard)


def without_ties(measurements: Measurements, calibration: Calibration) -> float:
    """Return the posterior that the sentence would have if it had no rival."""
    untied = Measurements(*(part | {"tie": 0, "closeness": 0} for part in measurements))
    return chances(untied, calibration)[0]


def chances(
    measurements: Measurements, calibration: Calibration, is_dictation: bool = False
) -> tuple[float, list[float]]:
    """Return the calibrated posterior of the sentence, and that of each of its words.

    In dictation hardly any long sentence is right as a whole, so its words' mean is given instead.
    Elsewhere that mean is an upper bound, for sounds unlike any that the calibration was fitted on.
    """
    log_odds = calibration.word.log_odds(measurements.words, len(measurements.words["rate"]))
    words = [*map(logistic, log_odds.tolist())]
    mean = sum(words) / len(words)
    if is_dictation:
        return mean, words
    sentence_log_odds = calibration.sentence.log_odds(
        measurements.sentence | evidence.of_words(log_odds)
    )
    return min(logistic(sentence_log_odds.item()), mean), words


def slot_chances(
    meaning: Meaning, token_chances: list[float], confidence: Confidence
) -> dict[str, float]:
    """Return the posterior of each slot's value, given that of each written token.

    It is that of the slot's weakest token, but no more than the best path's posterior against the
    closest rival that has another value for the slot.
    """
    posteriors = {}
    for name, value in meaning.slots.items():
        of_tokens = [token_chances[token] for token in meaning.slot_tokens.get(name, ())]
        posterior = min(of_tokens or token_chances, default=confidence.sentence)
        disagreeing = (
            rival for rival in confidence.rivals if rival.meaning.slots.get(name) != value
        )
        posterior = min([posterior, *(rival.best_path_posterior for rival in disagreeing)])
        posteriors[name] = round(float(posterior), 3)
    return posteriors


def _ends(path: Hypothesis) -> list[int]:
    """Return the frame at which each of a path's words and pauses ends."""
    return [segment.end_frame for segment in path.segments]


def _margin_without(word: Segment, nbest: list[tuple[Hypothesis, float]]) -> float:
    """Return the margin of the best path in the n-best list that lacks this word at this time.

    `nbest` has the paths after the best, each with its margin, the closest first.
    """
    middle = (word.start_frame + word.end_frame) / 2
    for other, margin in nbest:
        if not any(
            s.label == word.label and s.start_frame <= middle <= s.end_frame for s in other.segments
        ):
            return margin
    # Where the list is full, there may be a rival just beyond it.
    return (nbest[-1][1] + RIVAL_BEAM) / 2 if len(nbest) == _MAX_RIVALS else RIVAL_BEAM
