"""One graph and its model, ready to search. Everything that recognises goes through here."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.adaptation.refining import Refiner
from fst_asr.adaptation.statistics import Aligned
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.searches import BLOCK_FRAMES, Searches
from fst_asr.errors import UnpicklableError
from fst_asr.graph.stored import Graph
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL, UNITS_PER_NAT
from fst_asr.search.bundle_decoder import BundleDecoder
from fst_asr.search.decoder import Decoder, SearchOptions
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.rescoring import Rescoring, ngrams_of, rescoring

_RESCORING_BEAM = 50.0
_HISTORIES = 8  # of the n-gram model, which rescoring keeps apart at a time
_BUNDLE_BEAM_SHARE = 0.375  # a word's one token need only be near the best in its best place
_SHORT_SECONDS = 0.5
_SCOUTING_BEAM, _SCOUTING_TOKENS = 80.0, 150
RIVAL_BEAM = 30.0  # a sentence that costs this much more is no rival
_RETRACE_MARGIN = 40.0  # of the beam, over what the path was seen to need
_RETRY_FACTORS, _BUNDLE_RETRY_FACTORS = (4, 1000), (2,)


class SearchResult(NamedTuple):
    """What the searches found. There is no path if there was no speech."""

    observation: Observation
    path: Hypothesis | None = None
    loop_costs: np.ndarray = np.zeros(0)  # of the phone loop's best path up to each frame
    lattice: Lattice | None = None
    silence_costs: np.ndarray | None = None  # of the best state of silence, up to each frame
    loop_path: Hypothesis | None = None  # the phone loop's best path, once the utterance is over
    leading: Hypothesis | None = None  # the task's best, be it complete or not
    task_costs: np.ndarray = np.zeros(0)  # of the task's best path up to each frame
    scorer: Scorer | None = None
    samples: np.ndarray | None = None  # if the input was audio


class Engine:
    """Several threads may use one engine: each borrows searches of its own."""

    is_scout = False

    def __init__(self, graph: Graph, model: AcousticModel, options: DecodeOptions) -> None:
        self._rescoring = _rescoring(graph)
        large = graph.dictation and self._rescoring
        model = (
            model.for_adaptation if options.accurate else model.for_dictation if large else model
        )
        self.graph, self.model, self.options = graph, model, options
        self.pdfs = graph.pdfs
        self.rejects = not graph.dictation if options.reject is None else options.reject
        tuning = model.tuning.at_language_scale(graph.facts.weights.language_scale)
        beam, max_active = tuning.dictation_beam if large else tuning.grammar_beam
        beam *= _BUNDLE_BEAM_SHARE if graph.bundle else 1
        beam, max_active = options.beam or beam, options.max_active or max_active
        lattice_beam = None
        if options.nbest > 1 or options.lattices or self._rescoring:
            lattice_beam = _RESCORING_BEAM if self._rescoring else beam
        elif self.rejects and not graph.dictation:
            lattice_beam = RIVAL_BEAM * model.tuning.unit
        self.search_options = SearchOptions(beam, max_active, lattice_beam)
        garbage = graph.network.word_numbers.get(GARBAGE)
        self.garbage_label = -1 if garbage is None else FIRST_WORD + garbage
        self._scorers: dict[AcousticModel, Scorer] = {}
        self._idle: list[Searches] = []
        scale = graph.facts.weights.language_scale
        self._true_network = graph.bundle.network(scale) if graph.bundle else None
        if options.gaussian_tree:  # which most models refuse
            self.scorer(model)

    def __reduce__(self) -> NoReturn:
        """Refuse to be pickled, on behalf of the recognizer, spotter or stream that holds this engine."""
        raise UnpicklableError(
            "a Recognizer, a Spotter and their streams cannot be pickled or deep-copied. Share one"
            " between threads, which decode in parallel; or make one in each process, such as in a"
            " pool's initializer, from the same source or from the file that Recognizer.save writes"
        )

    def scorer(self, model: AcousticModel) -> Scorer:
        """For this engine's model, or a form of it."""
        if model not in self._scorers:
            width = self.options.gaussian_tree
            self._scorers[model] = (
                model.tree_scorer(self.pdfs, width) if width else model.scorer(self.pdfs)
            )
        return self._scorers[model]

    @functools.cached_property
    def scout(self) -> "Engine":
        """A far cheaper search of the same features, which is good enough to find pauses by."""
        scout = _Scout(self.graph, self.model, self.options)
        beam = min(self.search_options.beam, _SCOUTING_BEAM * self.model.tuning.unit)
        scout.search_options = SearchOptions(beam, _SCOUTING_TOKENS)
        return scout

    def prepare_like(self, other: "Engine") -> None:
        """Do now what the first utterance would have to, for the forms that another has scored."""
        for form in list(other._scorers):  # noqa: SLF001
            self.scorer(form)
        with self.searches():
            pass

    @contextlib.contextmanager
    def searches(self) -> Iterator[Searches]:
        try:
            searches = self._idle.pop()
        except IndexError:
            searches = Searches(
                self._task_decoder(),
                self.graph.searches["phone_loop"],
                np.flatnonzero(np.isin(self.graph.pdfs, self.model.units.silence_pdfs)),
            )
        searches.restart(self.search_options)
        yield searches
        self._idle.append(searches)

    def search(
        self,
        observation: Observation,
        scorer: Scorer | None = None,
        widenings: int = len(_RETRY_FACTORS),
    ) -> SearchResult:
        """Search a whole utterance, with the scorer of the model that heard it or with another."""
        if observation.is_silent:
            return SearchResult(observation)
        scorer = scorer or self.scorer(observation.model)
        with self.searches() as searches:
            searches.advance(scorer, observation.features)
            return self.conclude(searches, observation, scorer, widenings)

    def refine(self, observation: Observation, refiner: Refiner) -> SearchResult:
        """Fit the model to an utterance, and search it with that."""
        return self.search(observation, refiner.fit(self, observation))

    def trace(
        self, features: np.ndarray, scorer: Scorer, options: SearchOptions, to_the_end: bool = True
    ) -> Hypothesis:
        """Search the task alone, for each frame's state. Unless `to_the_end`, the path may stop anywhere."""
        with self.searches() as searches:
            task = searches.task
            task.restart(SearchOptions(options.beam, options.max_active, traces_states=True))
            for first in range(0, len(features), BLOCK_FRAMES):
                task.advance(scorer(features[first : first + BLOCK_FRAMES]))
            return task.best_path() if to_the_end else task.leading_path()

    def retrace(self, searched: SearchResult, frames: np.ndarray) -> np.ndarray | None:
        """The pdfs along an searched's path, in frames that leave out nothing but parts of its pauses.

        A beam that just holds it is tried first.
        """
        path, widest = searched.path, self.search_options
        if path is None or searched.scorer is None:
            return None
        _, _, ends, costs = zip(*path.segments, strict=True)
        lag = (np.cumsum(costs) - searched.task_costs.take(ends)).max()
        features = searched.observation.features[frames]
        for beam in (min(lag + _RETRACE_MARGIN, widest.beam), max(widest.beam, 2 * lag)):
            found = self.trace(features, searched.scorer, SearchOptions(beam, widest.max_active))
            if found.complete and found.words == path.words:
                return self.pdfs[found.columns]
        return None

    def align(self, observation: Observation, scorer: Scorer) -> Aligned | None:
        """The pdfs along the best complete path, if there is one with a word on it."""
        path = self.trace(observation.features, scorer, self.search_options)
        if not (path.complete and path.words):
            return None
        is_speech = np.repeat(
            [s.label != NO_LABEL for s in path.segments],
            [s.end_frame - s.start_frame for s in path.segments],
        )
        return Aligned.of(observation, self.pdfs[path.columns], is_speech)

    def conclude(
        self, searches: Searches, observation: Observation, scorer: Scorer, widenings: int
    ) -> SearchResult:
        """Read searches that have consumed the observation, widening them if no path is complete."""
        (path, lattice), free = self._read(searches.task), searches.loop.best_path()
        # In a tightly cut word there is no silence to tell the level of the speech by.
        doubtful = (
            observation.seconds - observation.start_seconds < _SHORT_SECONDS
            or path.cost < free.cost
        )
        if not free.words and not (path.complete and path.words and doubtful):
            return SearchResult(observation)  # a pause explains it best
        first = self.search_options
        beam, max_active, lattice_beam = first.beam, first.max_active, first.lattice_beam
        for factor in (_BUNDLE_RETRY_FACTORS if self.graph.bundle else _RETRY_FACTORS)[:widenings]:
            if path.complete:
                break
            searches.restart(
                SearchOptions(
                    beam * factor,
                    max_active * min(factor, 16),
                    lattice_beam and lattice_beam * min(factor, 16),
                )
            )
            searches.advance(scorer, observation.features)
            path, lattice = self._read(searches.task)
        return SearchResult(
            observation,
            path,
            searches.loop.best_cost_by_frame(),
            lattice,
            searches.silence_costs(),
            free,
            searches.task.leading_path(),
            searches.task.best_cost_by_frame(),
            scorer,
        )

    def _task_decoder(self) -> Decoder:
        graph, options, network = (
            self.graph.searches["task"],
            self.search_options,
            self._true_network,
        )
        return BundleDecoder(graph, options, network) if network else Decoder(graph, options)

    def _read(self, task: Decoder) -> tuple[Hypothesis, Lattice | None]:
        path = task.best_path()
        lattice = (
            None if self.search_options.lattice_beam is None else task.lattice(self._rescoring)
        )
        if lattice and self._rescoring:
            path = next(iter(lattice.best(1)), path._replace(complete=False))
        return path, lattice


class _Scout(Engine):
    """It goes on even if frames that it has searched are revised."""

    is_scout = True

    def scorer(self, model: AcousticModel) -> Scorer:
        main, columns = model.primary
        scorer = super().scorer(main)
        return lambda features: scorer(features[:, columns])


def _rescoring(graph: Graph) -> Rescoring | None:
    """For a language model that is more than the graph holds."""
    units = graph.facts.weights.language_scale * UNITS_PER_NAT
    unspoken, dictation = np.full(FIRST_WORD, -1), graph.dictation
    if dictation is None or dictation.searched is dictation.model.ngrams:
        return None
    models = ngrams_of(dictation.searched), ngrams_of(dictation.model.ngrams)
    return rescoring(np.r_[unspoken, dictation.tokens], *models, units, _HISTORIES)
