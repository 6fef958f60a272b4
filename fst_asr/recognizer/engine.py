"""One graph and its model, ready to search. Everything that recognises goes through here."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.graph.stored import Graph
from fst_asr.recognizer.observation import is_steady
from fst_asr.recognizer.options import DICTATION_PRUNING, GRAMMAR_PRUNING, DecodeOptions
from fst_asr.search.arrays import FIRST_WORD, UNITS_PER_NAT
from fst_asr.search.decoder import Decoder, SearchOptions
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.rescoring import Rescoring, rescoring

_BLOCK_FRAMES = 128  # few enough for their scores to stay in the cache
_LOOP_OPTIONS = SearchOptions(beam=50.0, max_active=500)
_DICTATION_LATTICE_BEAM = 50.0
_RETRY_FACTORS = (4, 1000)


class Outcome(NamedTuple):
    """What the searches found. There is no path if there was no speech."""

    observation: Observation
    path: Hypothesis | None = None
    loop_costs: np.ndarray = np.zeros(0)  # of the phone loop's best path up to each frame
    lattice: Lattice | None = None


class Searches(NamedTuple):
    """The task and the phone loop, which advance together on one pass of scoring."""

    task: Decoder
    loop: Decoder

    def restart(self, options: SearchOptions) -> None:
        self.task.restart(options)
        self.loop.restart(_LOOP_OPTIONS)

    def advance(self, scorer: Scorer, features: np.ndarray) -> None:
        for first in range(0, len(features), _BLOCK_FRAMES):
            costs = scorer(features[first : first + _BLOCK_FRAMES])
            self.task.advance(costs)
            self.loop.advance(costs)


class Engine:
    """Several threads may use one engine: each borrows searches of its own."""

    def __init__(self, graph: Graph, model: AcousticModel, options: DecodeOptions) -> None:
        self.graph, self.model, self.options = graph, model, options
        self.rejects = not graph.dictation if options.reject is None else options.reject
        self._rescoring = _rescoring(graph)
        beam, max_active = DICTATION_PRUNING if graph.dictation else GRAMMAR_PRUNING
        beam, max_active = options.beam or beam, options.max_active or max_active
        lattice_beam = None
        if options.nbest > 1 or options.lattices or self._rescoring:
            lattice_beam = _DICTATION_LATTICE_BEAM if graph.dictation else beam
        self.search_options = SearchOptions(beam, max_active, lattice_beam)
        self._scorers: dict[AcousticModel, Scorer] = {}
        self._idle: list[Searches] = []

    def scorer(self, model: AcousticModel) -> Scorer:
        """For this engine's model, or a form of it."""
        if model not in self._scorers:
            self._scorers[model] = model.scorer(self.graph.pdfs)
        return self._scorers[model]

    @contextlib.contextmanager
    def searches(self) -> Iterator[Searches]:
        try:
            searches = self._idle.pop()
        except IndexError:
            graphs = self.graph.searches
            searches = Searches(
                Decoder(graphs["task"], self.search_options),
                Decoder(graphs["phone_loop"], _LOOP_OPTIONS),
            )
        searches.restart(self.search_options)
        yield searches
        self._idle.append(searches)

    def search(self, observation: Observation) -> Outcome:
        """Search a whole utterance."""
        if is_steady(observation.levels, self.model.frame_seconds):
            return Outcome(observation)
        with self.searches() as searches:
            searches.advance(self.scorer(observation.model), observation.features)
            return self.conclude(searches, observation, widenings=len(_RETRY_FACTORS))

    def conclude(self, searches: Searches, observation: Observation, widenings: int) -> Outcome:
        """Read searches that have consumed the observation, widening them if no path is complete."""
        if not searches.loop.best_path().words:
            return Outcome(observation)
        path, options = searches.task.best_path(), self.search_options
        for factor in _RETRY_FACTORS[:widenings]:
            if path.complete:
                break
            most = options.max_active * min(factor, 16)
            searches.restart(
                dataclasses.replace(options, beam=options.beam * factor, max_active=most)
            )
            searches.advance(self.scorer(observation.model), observation.features)
            path = searches.task.best_path()
        lattice = None if options.lattice_beam is None else searches.task.lattice(self._rescoring)
        if lattice and self._rescoring:
            path = lattice.best(1)[0]
        return Outcome(observation, path, searches.loop.best_cost_by_frame(), lattice)


def _rescoring(graph: Graph) -> Rescoring | None:
    """For a language model that is more than the graph holds."""
    dictation = graph.dictation
    if dictation is None or dictation.searched is dictation.model.ngrams:
        return None
    tokens = np.r_[np.full(FIRST_WORD, -1), dictation.tokens]
    units = graph.facts.weights.language_scale * UNITS_PER_NAT
    return rescoring(tokens, dictation.searched, dictation.model.ngrams, units)
