"""The background model: a loop of common English words, decoded to compare with the task's path.

The task is the user's grammar. A phone loop fits any speech loosely. Real words are competitors
that fit as closely as the right sentence does, so a single wrong word stands out.
`tools/build_background.py` makes the graph.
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

_SEARCH_OPTIONS = SearchOptions(beam=45.0, max_active=500)
_MARGIN_FRAMES = 12  # of pause that are decoded too, on either side of speech
_MAX_FRAMES = 12_000  # of speech with its margins; more is not compared with the background
_TASK, _BACKGROUND, _SILENCE = range(3)  # the rows of a table of acoustic costs by frame


class BackgroundWord(NamedTuple):
    """A word on the background's best path. Its frames are counted in the whole utterance."""

    word: str
    start_frame: int
    end_frame: int


class Comparison(NamedTuple):
    """The task's best path beside the background's, frame by frame.

    A misfit is an acoustic cost above that of the frame's best pdf. Every array has a value for
    each frame of the utterance, which is 0 far from speech.
    """

    task_misfits: np.ndarray
    background_misfits: np.ndarray
    silence_misfits: np.ndarray
    background_graph_costs: np.ndarray  # each word's, spread evenly over its frames
    phones_differ: np.ndarray  # 1 where the two paths are in different phones
    task_pdfs: np.ndarray
    homophones: Mapping[str, frozenset[str]]  # of each background word, itself included
    heard: list[BackgroundWord]


def compare(engine: Engine, searched: SearchResult) -> Comparison | None:
    """Decode an utterance's speech with the background, and compare that path with the task's.

    Returns None if the model has no background, the speech is too long, or the task has no path
    whose states can be traced again.
    """
    observation, path = searched.observation, searched.path
    model, columns = observation.model.primary
    if not (path and model.calibration.uses_background and (background := _engine(model))):
        return None
    frame_count = len(observation.features)
    near_speech = np.zeros(frame_count, bool)
    for _, start, end, _ in (
        *path.spoken,
        *(searched.loop_path.spoken if searched.loop_path else ()),
    ):
        near_speech[max(start - _MARGIN_FRAMES, 0) : end + _MARGIN_FRAMES] = True
    frames = np.flatnonzero(near_speech)
    if len(frames) > _MAX_FRAMES or (alignment := engine.retrace(searched, frames)) is None:
        return None
    silence_pdf, task_pdfs = model.units.silence_pdfs[0], np.zeros(frame_count, int)
    task_pdfs[frames] = alignment
    # Pauses are scored as silence: the task may have taken speech for a noise, which would hide it.
    for label, start, end, _ in path.segments:
        if label == NO_LABEL:
            task_pdfs[start:end] = silence_pdf
    background_path, costs, best_costs = _decode(
        background, observation.features[frames, columns], task_pdfs[frames]
    )
    misfits = np.zeros((len(costs), frame_count))
    misfits[:, frames] = costs - best_costs
    graph_costs, phones_differ = np.zeros((2, frame_count))
    for _, start, end, cost in background_path.spoken:
        acoustic_cost = costs[_BACKGROUND, start:end].sum()
        graph_costs[frames[start:end]] = (cost - acoustic_cost) / max(end - start, 1)
    phones = model.units.pdf_phones
    assert phones is not None  # the background's units are the English ones
    background_pdfs = background.pdfs[background_path.columns]
    phones_differ[frames] = phones[task_pdfs[frames]] != phones[background_pdfs]
    words = background.graph.network.words
    heard = [
        BackgroundWord(words[label - FIRST_WORD], int(frames[start]), int(frames[end - 1]) + 1)
        for label, start, end, _ in background_path.spoken
        if start < end
    ]
    return Comparison(
        task_misfits=misfits[_TASK],
        background_misfits=misfits[_BACKGROUND],
        silence_misfits=misfits[_SILENCE],
        background_graph_costs=graph_costs,
        phones_differ=phones_differ,
        task_pdfs=task_pdfs,
        homophones=_homophones(background),
        heard=heard,
    )


def _decode(
    background: Engine, features: np.ndarray, task_pdfs: np.ndarray
) -> tuple[Hypothesis, np.ndarray, np.ndarray]:
    """Decode with the background, and keep the acoustic costs that the comparison needs.

    Returns the best path; each frame's costs in the rows `_TASK`, `_BACKGROUND` and `_SILENCE`;
    and each frame's lowest cost of any pdf.
    """
    scorer, columns = _scorer_of_all_pdfs(background)
    task_columns = columns[task_pdfs]
    silence_column = columns[background.model.units.silence_pdfs[0]]
    costs, best_costs, done = np.empty((3, len(features))), np.empty(len(features)), 0

    def score_and_record(block: np.ndarray) -> np.ndarray:
        nonlocal done
        block_costs, part = scorer(block), slice(done, done := done + len(block))
        costs[_TASK, part] = block_costs[np.arange(len(block)), task_columns[part]]
        costs[_SILENCE, part] = block_costs[:, silence_column]
        best_costs[part] = block_costs.min(axis=1)
        return block_costs

    path = background.trace(features, score_and_record, _SEARCH_OPTIONS, to_the_end=False)
    costs[_BACKGROUND] = path.column_costs
    return path, costs, best_costs


@functools.lru_cache(maxsize=4)
def _scorer_of_all_pdfs(background: Engine) -> tuple[Scorer, np.ndarray]:
    """Return a scorer of all the model's pdfs, and the column in which it puts each.

    The background's pdfs come first, in the columns where its search expects them.
    """
    model, graph_pdfs = background.model, background.pdfs
    pdfs = np.r_[graph_pdfs, np.setdiff1d(np.arange(model.units.pdf_count), graph_pdfs)]
    return model.scorer(pdfs), np.argsort(pdfs)


@functools.lru_cache(maxsize=4)
def _engine(model: AcousticModel) -> Engine | None:
    """Load the background's engine, or return None if its graph is not for this model's units."""
    graph = load_graph(FILE)
    if graph.facts.model_fingerprint != model.units.fingerprint:
        return None
    return Engine(graph, model, DecodeOptions(reject=False))


@functools.lru_cache(maxsize=4)
def _homophones(background: Engine) -> dict[str, frozenset[str]]:
    """Map each background word to the words that share a pronunciation with it, itself included."""
    lexicon, words_by_phones = background.graph.pronunciations, defaultdict(set)
    for word, variants in lexicon.items():
        for variant in variants:
            words_by_phones[variant.phones].add(word)
    return {
        word: frozenset().union(*(words_by_phones[variant.phones] for variant in variants))
        for word, variants in lexicon.items()
    }
