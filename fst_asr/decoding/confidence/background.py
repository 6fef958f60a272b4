"""A second opinion: what a loop of common English words hears where the task heard its sentence.

Bare phones fit any speech loosely. Real words are competitors that fit as closely as the right
sentence does, so a single wrong word stands out. `tools/build_background.py` makes the graph.
"""

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Scorer
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.stored import load_graph
from fst_asr.runtime.paths import WEIGHTS
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.hypothesis import Hypothesis

FILE = WEIGHTS / "en-us.background"

_SEARCH = SearchOptions(beam=45.0, max_active=500)
_MARGIN_FRAMES = 12  # of pause, on either side of speech
_MAX_FRAMES = 12_000


class BackgroundWord(NamedTuple):
    word: str
    start_frame: int
    end_frame: int


class Comparison(NamedTuple):
    """Acoustic costs of each frame, above that of its best state. All are 0 far from speech."""

    task: np.ndarray
    background: np.ndarray
    silence: np.ndarray
    prices: np.ndarray  # what the background pays besides, spread evenly over each of its words
    differs: np.ndarray  # whether the two hear another phone
    pdfs: np.ndarray  # along the task's path
    homophones: Mapping[str, frozenset[str]]  # each of its words, with all that sound the same
    heard: list[BackgroundWord]


def compare(engine: Engine, searched: SearchResult) -> Comparison | None:
    """None if the model has no background, or the task's path cannot be found again."""
    observation, path = searched.observation, searched.path
    model, columns = observation.model.primary
    if not (path and model.calibration.uses_background and (background := _engine(model))):
        return None
    near = np.zeros(len(observation.features), bool)
    for _, start, end, _ in (
        *path.spoken,
        *(searched.loop_path.spoken if searched.loop_path else ()),
    ):
        near[max(start - _MARGIN_FRAMES, 0) : end + _MARGIN_FRAMES] = True
    frames = np.flatnonzero(near)
    if len(frames) > _MAX_FRAMES or (traced := engine.retrace(searched, frames)) is None:
        return None
    silence, pdfs = model.units.silence_pdfs[0], np.zeros(len(near), int)
    pdfs[frames] = traced
    # The task may have taken speech for a noise, which must not hide it.
    for label, start, end, _ in path.segments:
        if label == NO_LABEL:
            pdfs[start:end] = silence
    found, own, least = _listen(background, observation.features[frames, columns], pdfs[frames])
    costs = np.zeros((3, len(near)))
    costs[:, frames] = own - least
    prices, differs = np.zeros((2, len(near)))
    for _, start, end, cost in found.spoken:
        prices[frames[start:end]] = (cost - own[1, start:end].sum()) / max(end - start, 1)
    phones = model.units.pdf_phones
    assert phones is not None  # the background's units are the English ones
    differs[frames] = phones[pdfs[frames]] != phones[background.pdfs[found.columns]]
    words = background.graph.network.words
    heard = [
        BackgroundWord(words[label - FIRST_WORD], int(frames[start]), int(frames[end - 1]) + 1)
        for label, start, end, _ in found.spoken
        if start < end
    ]
    return Comparison(
        costs[0], costs[1], costs[2], prices, differs, pdfs, _homophones(background), heard
    )


def _listen(
    background: Engine, features: np.ndarray, pdfs: np.ndarray
) -> tuple[Hypothesis, np.ndarray, np.ndarray]:
    """Its path; each frame's costs of those pdfs, of the path and of silence; and the least of any."""
    scorer, columns = _all_scores(background)
    wanted, silence = columns[pdfs], columns[background.model.units.silence_pdfs[0]]
    own, least, done = np.empty((3, len(features))), np.empty(len(features)), 0

    def noting(block: np.ndarray) -> np.ndarray:
        nonlocal done
        costs, part = scorer(block), slice(done, done := done + len(block))
        own[0, part], own[2, part] = costs[np.arange(len(block)), wanted[part]], costs[:, silence]
        least[part] = costs.min(axis=1)
        return costs

    found = background.trace(features, noting, _SEARCH, to_the_end=False)
    own[1] = found.column_costs
    return found, own, least


@functools.lru_cache(maxsize=4)
def _all_scores(background: Engine) -> tuple[Scorer, np.ndarray]:
    """A scorer of its pdfs and then of the model's others, and the column of each pdf."""
    model, own = background.model, background.pdfs
    pdfs = np.r_[own, np.setdiff1d(np.arange(model.units.pdf_count), own)]
    return model.scorer(pdfs), np.argsort(pdfs)


@functools.lru_cache(maxsize=4)
def _engine(model: AcousticModel) -> Engine | None:
    graph = load_graph(FILE)
    if graph.facts.model_fingerprint != model.units.fingerprint:
        return None
    return Engine(graph, model, DecodeOptions(reject=False))


@functools.lru_cache(maxsize=4)
def _homophones(background: Engine) -> dict[str, frozenset[str]]:
    pronunciations, by_sound = background.graph.pronunciations, defaultdict(set)
    for word, ways in pronunciations.items():
        for way in ways:
            by_sound[way.phones].add(word)
    return {
        word: frozenset().union(*(by_sound[way.phones] for way in ways))
        for word, ways in pronunciations.items()
    }
