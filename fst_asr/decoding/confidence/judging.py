"""The posterior of a meaning, among all that the grammar allows and all else that might be heard.

    P(meaning) = P(a sentence of the n-best list was said) * P(meaning | the n-best list)

The first factor is the product, over the best path's words and pauses, of the probability that
nothing else stands in that place. The second is a softmax over the list's meanings, at a
temperature that makes up for frames not being independent. The model's calibration has both.

Free text fits any speech, so it is no part of either factor: the command around it is judged alone,
and its words as in dictation.
"""

import itertools
import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.calibration import Weighing
from fst_asr.decoding.confidence.measurements import Measurements, measure, spans_of
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.meanings import Candidate, margins_of
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Hypothesis, Segment

# People do say what is ruled out. This is its prior, against that of a sentence that is allowed.
_DISALLOWED_PRIOR = 0.05


class Confidence(NamedTuple):
    """The two factors of the posterior, with what they were worked out from."""

    spans: list[Segment]  # the best path's words and pauses
    is_word: np.ndarray  # for each span
    measurements: Measurements
    fits: np.ndarray  # for each span, the probability that nothing else stands in its place
    posteriors: np.ndarray  # for each word, the probability that it was said
    candidates: Sequence[Candidate]  # the result's meaning first
    margins: list[float]  # of each, as `margins_of` gives them
    shares: list[float]  # the posterior of each, given that one of them was said
    is_dictation: bool  # there is no command, so the spans are those of free text
    of_text: Mapping[Segment, float]  # the posterior of each word of free text within a command

    @property
    def fit(self) -> float:
        """The probability that a sentence of the n-best list was said."""
        return math.prod(self.fits.tolist())

    @property
    def word_posteriors(self) -> list[float]:
        """The posteriors of the best path's words, without regard to rivals."""
        return list(self.posteriors[self.is_word].tolist())

    def posterior_at(self, word: Segment) -> float:
        """Return the posterior of the span in which a word's middle lies, or 1 if that is garbage."""
        middle = (word.start_frame + word.end_frame) // 2
        places = (n for n, s in enumerate(self.spans) if s.start_frame <= middle < s.end_frame)
        of_text = (p for s, p in self.of_text.items() if s.start_frame <= middle < s.end_frame)
        return next(itertools.chain(map(self.posteriors.item, places), of_text), 1.0)

    def of_word(self, word: Segment) -> float:
        """Return the posterior of a word of the result. Each rival without that word lowers it."""
        rivals = zip(self.candidates[1:], self.shares[1:], strict=True)
        doubt = sum(share for rival, share in rivals if not _has_word(rival.path, word))
        return self.posterior_at(word) * (1 - doubt)

    def of_slot(self, name: str, words: Sequence[Segment]) -> float:
        """Return the posterior of the value that the result's slot has from these words."""
        value = self.candidates[0].meaning.slots[name]
        if self.candidates[0].meaning.is_free(name):  # hardly any long text is right as a whole
            of_command = 1.0 if self.is_dictation else self.fit * self.shares[0]
            return of_command * statistics.fmean(map(self.posterior_at, words))
        pairs = zip(self.candidates, self.shares, strict=True)
        agreeing = sum(share for own, share in pairs if own.meaning.slots.get(name) == value)
        return max(math.prod(map(self.posterior_at, words)), self.fit) * agreeing


def judge(
    engine: Engine,
    searched: SearchResult,
    candidates: Sequence[Candidate],
    is_thorough: bool,
    free_words: Collection[int] | None = None,
) -> Confidence | None:
    """Weigh the best path's spans and the candidates, or return None if that path has no word.

    `free_words` are the places of its words of free text; by default, those searched as such.
    """
    path, model = searched.path, searched.observation.model
    spoken = path.spoken if path else []
    if free_words is None:
        free_words = [n for n, word in enumerate(spoken) if engine.linked.is_free(word.label)]
    free, garbage = (
        {spoken[n] for n in free_words},
        {s for s in spoken if s.label == engine.garbage_label},
    )
    if not path or len(garbage) == len(spoken):
        return None
    is_dictation = len(free) + len(garbage) == len(spoken)
    spans, of_text = spans_of(path, garbage if is_dictation else garbage | free), {}
    if free and not is_dictation:
        words = [engine.linked.without_handicap(word) for word in spoken if word in free]
        weighing, measurements = _measured(engine, searched, words, model.calibration.dictation)
        fits = weighing.fits(measurements, np.ones(len(words), bool))
        of_text = dict(zip(words, fits.tolist(), strict=True))
    if is_dictation:
        spans = [*map(engine.linked.without_handicap, spans)]
    for own in candidates:
        if len(own.paths) > 1 and own.path.segments is path.segments:
            spans = [_with_synonyms(span, own) for span in spans]
    wanted = model.calibration.thorough if is_thorough else model.calibration.quick
    weighing, measurements = _measured(
        engine, searched, spans, model.calibration.dictation if is_dictation else wanted
    )
    is_word = np.array([span.label != NO_LABEL for span in spans])
    posteriors = fits = weighing.fits(measurements, is_word)
    if not is_dictation:
        # Where something else was said, one bad word takes all the blame. The others are then no
        # surer than they would be in dictation, where each word is judged by itself.
        fit = fits.prod()
        posteriors = fit + (fits - fit) * model.calibration.dictation.fits(measurements, is_word)
    margins = margins_of(candidates, model.tuning.unit)
    shares = _shares(candidates, margins, weighing)
    return Confidence(
        spans,
        is_word,
        measurements,
        fits,
        posteriors,
        candidates,
        margins,
        shares,
        is_dictation,
        of_text,
    )


def _measured(
    engine: Engine, searched: SearchResult, spans: list[Segment], weighing: Weighing
) -> tuple[Weighing, Measurements]:
    """Measure spans for a weighing, or for the quick one if it needs an alignment and none is found."""
    if (measurements := measure(engine, searched, spans, weighing.names)) is None:
        return _measured(engine, searched, spans, searched.observation.model.calibration.quick)
    return weighing, measurements


def _shares(
    candidates: Sequence[Candidate], margins: list[float], weighing: Weighing
) -> list[float]:
    """Return the softmax of the candidates' margins and priors."""
    odds = [
        math.exp(-margin / weighing.temperature) * (1 if own.is_allowed else _DISALLOWED_PRIOR)
        for own, margin in zip(candidates, margins, strict=True)
    ]
    return [own / sum(odds) for own in odds]


def _with_synonyms(span: Segment, candidate: Candidate) -> Segment:
    """Return a word with its cost lowered by the probability of the synonyms in its place."""
    if span.label == NO_LABEL:
        return span
    alone = candidate.cost_of([path for path in candidate.paths if _has_word(path, span)])
    return span._replace(cost=span.cost + candidate.cost_of(candidate.paths) - alone)


def _has_word(path: Hypothesis, word: Segment) -> bool:
    """Tell whether a path has the same word at about the same time."""
    middle = (word.start_frame + word.end_frame) / 2
    return any(
        s.label == word.label and s.start_frame <= middle <= s.end_frame for s in path.segments
    )
