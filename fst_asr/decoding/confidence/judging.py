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

_RIVALS = 10
# Frames are not independent, so a margin is worth less than it says: in loud noise, and in none.
_NOISY_NATS, _CLEAR_NATS = 9.0, 4.0
_HOMOPHONE_NATS = 0.05  # a spelling that no tag tells apart is no rival
_HOPELESS = 0.02  # by the phone loop alone, so that the background is not asked


class Rival(NamedTuple):
    meaning: Meaning
    margin: float  # what it costs more than the best, in the usual nats
    leaves: float  # the best path's posterior, if only these two could be right


class Confidence(NamedTuple):
    sentence: float
    words: list[float]  # of each spoken word, garbage left out
    measurements: Measurements
    rivals: list[Rival]  # those that mean something else, the closest first
    heard: list[BackgroundWord] | None  # by the background, if it was asked


def judge(
    engine: Engine,
    searched: SearchResult,
    meaning_of: Callable[[Hypothesis], Meaning],
    meaning: Meaning,
    thorough: bool,
) -> Confidence | None:
    """None if the path has no word. Unless `thorough`, only the phone loop is asked."""
    path, garbage = searched.path, engine.garbage_label
    segments = [segment for segment in path.segments if segment.label != garbage] if path else []
    spoken = [segment for segment in segments if segment.label != NO_LABEL]
    if not (path and spoken):
        return None
    calibration, is_dictation = searched.observation.model.calibration, bool(engine.graph.dictation)
    found = evidence.against_phones(segments, searched)
    found.words["is_dictation"] = float(is_dictation)
    confidence = Confidence(*chances(found, calibration, is_dictation), found, [], None)
    # If most words fit, a harmless extra may be all that is wrong.
    is_hopeless = confidence.sentence < _HOPELESS and sum(confidence.words) < 0.7 * len(spoken)
    if not thorough or is_dictation or not path.complete or is_hopeless:
        return confidence
    rivals, heard, word_margins = [], None, [RIVAL_BEAM] * len(spoken)
    if searched.lattice:
        unit = searched.observation.model.tuning.unit
        others = [
            (other, margin)
            for other in searched.lattice.best(_RIVALS + 1, garbage, RIVAL_BEAM * unit)[1:]
            if (margin := max(other.cost - path.cost, 0) / unit) < RIVAL_BEAM
        ]
        nats = _NOISY_NATS + found.sentence["clarity"] * (_CLEAR_NATS - _NOISY_NATS)
        rivals = [
            Rival(own, margin, 1 / (1 + math.exp(-margin / nats)))
            for other, margin in others
            if (own := meaning_of(other)).gist != meaning.gist
            and (margin > _HOMOPHONE_NATS or own.tags or own.slots)
        ]
        word_margins = [_margin_without(word, others) for word in spoken]
    found = found.plus(
        evidence.against_rivals(word_margins, rivals[0].margin if rivals else RIVAL_BEAM)
    )
    if comparison := compare(engine, searched):
        spellings = [engine.graph.network.words[word.label - FIRST_WORD] for word in spoken]
        found = found.plus(
            evidence.against_background(
                segments, spellings, comparison, searched.observation.levels
            )
        )
        heard = comparison.heard
    sentence, words = chances(found, calibration)
    if rivals:
        sentence = min(sentence, rivals[0].leaves * without_ties(found, calibration))
    return Confidence(sentence, words, found, rivals, heard)


def without_ties(found: Measurements, calibration: Calibration) -> float:
    """The chance of the sentence if it had no rival."""
    untied = Measurements(*(part | {"tie": 0, "closeness": 0} for part in found))
    return chances(untied, calibration)[0]


def chances(
    found: Measurements, calibration: Calibration, is_dictation: bool = False
) -> tuple[float, list[float]]:
    """In dictation hardly any long sentence is right as a whole, so its words' mean is given.

    Elsewhere that mean is a bound, for sounds unlike any that the calibration has met.
    """
    log_odds = calibration.word.log_odds(found.words, len(found.words["rate"]))
    words = [*map(logistic, log_odds.tolist())]
    mean = sum(words) / len(words)
    if is_dictation:
        return mean, words
    whole = calibration.sentence.log_odds(found.sentence | evidence.of_words(log_odds))
    return min(logistic(whole.item()), mean), words


def slot_chances(
    meaning: Meaning, token_chances: list[float], confidence: Confidence
) -> dict[str, float]:
    """That of a slot's weakest word, and no more than its value's share against its closest rival."""
    found = {}
    for name, value in meaning.slots.items():
        own = [token_chances[token] for token in meaning.slot_tokens.get(name, ())]
        chance = min(own or token_chances, default=confidence.sentence)
        others = (rival for rival in confidence.rivals if rival.meaning.slots.get(name) != value)
        chance = min([chance, *(rival.leaves for rival in others)])
        found[name] = round(float(chance), 3)
    return found


def _margin_without(word: Segment, others: list[tuple[Hypothesis, float]]) -> float:
    middle = (word.start_frame + word.end_frame) / 2
    for other, margin in others:
        if not any(
            s.label == word.label and s.start_frame <= middle <= s.end_frame for s in other.segments
        ):
            return margin
    # Where the list is full, there may be a rival just beyond it.
    return (others[-1][1] + RIVAL_BEAM) / 2 if len(others) == _RIVALS else RIVAL_BEAM
