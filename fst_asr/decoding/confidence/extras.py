"""Fillers: words that people add to a command without changing it, such as "um" and "please"."""

import itertools

import numpy as np

from fst_asr.decoding.confidence.background import BackgroundWord
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.search.arrays import FIRST_WORD

# Each filler, with the fewest frames that it must last, so that "unlock" is not "um, lock".
HARMLESS = {
    "um": 17,
    "uh": 20,
    "er": 20,
    "hmm": 20,
    "please": 15,
    "okay": 20,
    "thanks": 20,
    "thank you": 20,
}
# Cost per nat of level. It is small, so that it only decides between equally silent frames.
_LEVEL_WEIGHT = 1e-3


def without_extras(
    engine: Engine, searched: SearchResult, heard: list[BackgroundWord]
) -> SearchResult | None:
    """Search again with silence in place of the fillers that the background heard.

    A filler stays if the task's path has that word in the same place. Returns None if there is
    nothing to replace, or the model has no silence pdfs to choose a silent frame by.
    """
    observation, path, silence_costs = searched.observation, searched.path, searched.silence_costs
    if path is None or silence_costs is None:
        return None
    words, is_filler = engine.graph.network.words, np.zeros(len(observation.features), bool)
    bigrams = [
        BackgroundWord(f"{a.word} {b.word}", a.start_frame, b.end_frame)
        for a, b in itertools.pairwise(heard)
    ]
    for text, start, end in (*heard, *bigrams):
        path_words = (
            words[s.label - FIRST_WORD]
            for s in path.spoken
            if s.start_frame < end and start < s.end_frame
        )
        if end - start >= HARMLESS.get(text, np.inf) and text.split()[0] not in path_words:
            is_filler[start:end] = True
    if not is_filler.any():
        return None
    features = observation.features.copy()
    # The frame that is most like silence; of several, the quietest.
    silence_gaps = np.diff(silence_costs - searched.loop_costs)
    silent_frame = np.argmin(silence_gaps + _LEVEL_WEIGHT * observation.levels[: len(features)])
    features[is_filler] = features[silent_frame]
    return engine.search(observation._replace(features=features), searched.scorer)
