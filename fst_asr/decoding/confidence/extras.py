"""Words that people add to a command without changing it: "um", "please"."""

import itertools

import numpy as np

from fst_asr.decoding.confidence.background import BackgroundWord
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.search.arrays import FIRST_WORD

# With the fewest frames that each must last, lest "unlock" become "um, lock".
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


def without_extras(
    engine: Engine, searched: SearchResult, heard: list[BackgroundWord]
) -> SearchResult | None:
    """Search again with silence in place of the harmless words that the sentence does not have."""
    observation, path, silence = searched.observation, searched.path, searched.silence_costs
    if path is None or silence is None:
        return None
    words, blanked = engine.graph.network.words, np.zeros(len(observation.features), bool)
    pairs = [
        BackgroundWord(f"{a.word} {b.word}", a.start_frame, b.end_frame)
        for a, b in itertools.pairwise(heard)
    ]
    for text, start, end in (*heard, *pairs):
        own = (
            words[s.label - FIRST_WORD]
            for s in path.spoken
            if s.start_frame < end and start < s.end_frame
        )
        if end - start >= HARMLESS.get(text, np.inf) and text.split()[0] not in own:
            blanked[start:end] = True
    if not blanked.any():
        return None
    features = observation.features.copy()
    # The frame that is most like silence; of several, the quietest.
    features[blanked] = features[
        np.argmin(
            np.diff(silence - searched.loop_costs) + 1e-3 * observation.levels[: len(features)]
        )
    ]
    return engine.search(observation._replace(features=features), searched.scorer, widenings=0)
