"""N-best rescoring of dictation, by a model that scores whole sentences against the audio."""

import numpy as np

from fst_asr.decoding.engine import Engine, SearchResult

RERANKED_SENTENCES = 32
# Of the scorer's costs against the search's, in which a language model has the weight 6.5.
SENTENCE_WEIGHT = 12.0
_MARGIN_SECONDS = 0.3  # of audio before the first word of any sentence, and after the last


def reranked(engine: Engine, searched: SearchResult, samples: np.ndarray) -> SearchResult:
    """Return a search's result with the sentence that is best by its cost and the scorer's together.

    The samples are the utterance's. The result stays as it is where the model has no such scorer.
    """
    path, lattice, observation = searched.path, searched.lattice, searched.observation
    if not (engine.sentence_scorer and lattice and path and path.complete and len(samples)):
        return searched
    paths = lattice.best(max(RERANKED_SENTENCES, engine.options.nbest))
    spoken = [segment for own in paths for segment in own.spoken]
    if len(paths) < 2:
        return searched
    times = (
        observation.time(min(segment.start_frame for segment in spoken)) - _MARGIN_SECONDS,
        observation.time(max(segment.end_frame for segment in spoken)) + _MARGIN_SECONDS,
    )
    first, end = (
        max(round((time - observation.start_seconds) * engine.model.sample_rate), 0)
        for time in times
    )
    words = engine.graph.network.words
    sentences = [[words[number] for number in own.words] for own in paths]
    if (costs := engine.sentence_scorer(samples[first:end], sentences)) is None:
        return searched
    totals = np.array([own.cost for own in paths]) + SENTENCE_WEIGHT * costs
    order = totals.argsort(kind="stable")
    totals += paths[order[0]].cost - totals.min()  # so that the best path keeps its own cost
    paths = [paths[place]._replace(cost=float(totals[place])) for place in order]
    return searched._replace(path=paths[0], reranked=paths)
