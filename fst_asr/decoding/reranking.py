"""N-best rescoring by a model that scores whole sentences: of dictation, and of a grammar's rivals."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.meanings import Candidate, margins_of, ranked
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.hypothesis import Hypothesis

RERANKED_SENTENCES = 32
# Of the scorer's costs against the search's, in which a language model has the weight 6.5.
SENTENCE_WEIGHT = 12.0
# Among a grammar's rivals: of the search's costs and of the scorer's. Margins keep their scale.
RIVAL_WEIGHTS = 0.5, 3.5
_SENTENCES_PER_RIVAL = 4
_MARGIN_SECONDS = 0.3  # of audio before the first word of any sentence, and after the last


def reranked(engine: Engine, searched: SearchResult, samples: np.ndarray) -> SearchResult:
    """Return a result that has free text with the sentence that is best by its cost and the scorer's together.

    The samples are the utterance's. The result stays as it is where the model has no such scorer.
    """
    path, lattice = searched.path, searched.lattice
    has_text = path and any(engine.linked.is_free(word.label) for word in path.spoken)
    scorer = engine.sentence_scorer if has_text else None
    if not (scorer and lattice and path and path.complete and len(samples)):
        return searched
    paths = lattice.best(max(RERANKED_SENTENCES, engine.options.nbest))
    if len(paths) < 2:
        return searched
    sentences = [engine.linked.words_of(own) for own in paths]
    if any(GARBAGE in sentence for sentence in sentences):  # which has no text to score
        return searched
    if (costs := scorer(_spoken_part(searched, paths, samples), sentences)) is None:
        return searched
    totals = np.array([own.cost for own in paths]) + SENTENCE_WEIGHT * costs
    order = totals.argsort(kind="stable")
    totals += paths[order[0]].cost - totals.min()  # so that the best path keeps its own cost
    paths = [paths[place]._replace(cost=float(totals[place])) for place in order]
    return searched._replace(path=paths[0], reranked=paths)


def with_second_opinion(
    engine: Engine, searched: SearchResult, candidates: list[Candidate], samples: np.ndarray
) -> list[Candidate]:
    """Rank a grammar's meanings again with the model's scorer of sentences, if some are rivals."""
    if (
        not ((scorer := engine.sentence_scorer) and len(samples))
        or candidates[0].meaning.is_dictation
    ):
        return candidates
    unit = searched.observation.model.tuning.unit
    pairs = list(zip(candidates, margins_of(candidates, unit), strict=True))
    rivals = [own for own, margin in pairs if margin < math.inf]
    paths = [own.paths[:_SENTENCES_PER_RIVAL] for own in rivals]
    spoken = {tuple(own.path.words) for own in rivals}
    if len(spoken) < 2 or () in spoken:
        return candidates
    sentences = [engine.linked.words_of(path) for own in paths for path in own]
    if any(GARBAGE in sentence for sentence in sentences):  # which has no text to score
        return candidates
    written = [f"{' '.join(own).capitalize()}.".split() for own in sentences]
    part = _spoken_part(searched, [own.path for own in rivals], samples)
    if (costs := scorer(part, sentences + written)) is None:
        return candidates
    firsts = np.cumsum([0, *map(len, paths[:-1])])
    opinions = np.minimum.reduceat(costs.reshape(2, -1).min(axis=0), firsts)
    own_costs = np.array([own.cost for own in rivals])
    totals = np.dot(RIVAL_WEIGHTS, [own_costs, opinions])
    totals += own_costs.min() - totals.min()  # so that what was no rival remains none
    changed = [
        dataclasses.replace(own, cost=cost)
        for own, cost in zip(rivals, totals.tolist(), strict=True)
    ]
    return ranked([*changed, *(own for own, margin in pairs if margin == math.inf)])


def _spoken_part(
    searched: SearchResult, paths: Sequence[Hypothesis], samples: np.ndarray
) -> np.ndarray:
    """Return the samples of an utterance in which any of the paths has its words."""
    observation, spoken = searched.observation, [word for path in paths for word in path.spoken]
    times = (
        observation.time(min(word.start_frame for word in spoken)) - _MARGIN_SECONDS,
        observation.time(max(word.end_frame for word in spoken)) + _MARGIN_SECONDS,
    )
    first, end = (
        max(round((time - observation.start_seconds) * observation.model.sample_rate), 0)
        for time in times
    )
    return samples[first:end]
