"""One graph and its model, ready to search whole utterances."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn, Self

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.adaptation.adapters import adapter_for
from fst_asr.adaptation.statistics import Aligned
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.searches import BLOCK_FRAMES, Searches
from fst_asr.errors import UnpicklableError, log
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import Source, open_graph
from fst_asr.graph.stored import Graph
from fst_asr.lexicon.backoff import END
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.arrays import FIRST_WORD, NO_LABEL, SYMBOL, UNITS_PER_NAT
from fst_asr.search.bundle_decoder import BundleDecoder
from fst_asr.search.decoder import Decoder, SearchOptions
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.rescoring import NO_TOKEN, Correction, Rescoring, ngrams_of, rescoring

RIVAL_BEAM = 30.0  # a sentence that costs this much more is no rival
_RESCORING_BEAM = 50.0
_HISTORIES = 8  # of the n-gram model, which rescoring keeps apart at a time
_BUNDLE_BEAM_SHARE = 0.375  # a word's one token need only be near the best in its best place
_SHORT_SECONDS = 0.5  # a word that is cut so tightly has no silence to tell its level by
_RETRACE_MARGIN, _RETRACE_FACTOR = 40.0, 2  # over the beam that a path was seen to need
_RETRY_FACTORS, _BUNDLE_RETRY_FACTORS = (4, 1000), (2,)  # of the beam, if no path is complete
_MAX_RETRY_GROWTH = 16  # of the active tokens and of the lattice beam


class SearchResult(NamedTuple):
    """What the task's search and the phone loop found. There is no path if there was no speech."""

    observation: Observation
    path: Hypothesis | None = None
    loop_costs: np.ndarray = np.zeros(0)  # of the phone loop's best path up to each frame
    lattice: Lattice | None = None
    silence_costs: np.ndarray | None = None  # of the best state of silence, up to each frame
    loop_path: Hypothesis | None = None  # the phone loop's best path, once the utterance is over
    leading: Hypothesis | None = None  # the task's best, be it complete or not
    task_costs: np.ndarray = np.zeros(0)  # of the task's best path up to each frame
    scorer: Scorer | None = None
    reranked: Sequence[Hypothesis] = ()  # the n-best list, where its order is not the lattice's


class Engine:
    """A graph with its model and beams. Several threads may use one, each with searches of its own."""

    def __init__(self, graph: Graph, model: AcousticModel, options: DecodeOptions) -> None:
        self._rescoring = _rescoring(graph)  # only a large language model has any
        if graph.dictation and graph.dictation.unknown_word is not None:
            model = model.for_open_vocabulary
        elif options.accurate or self._rescoring:
            model = model.for_adaptation if options.accurate else model.for_dictation
        self.graph, self.model, self.options, self.pdfs = graph, model, options, graph.pdfs
        self.rejects = not graph.dictation if options.reject is None else options.reject
        scale = graph.facts.weights.language_scale
        tuning = model.tuning.at_language_scale(scale)
        beam, max_active = tuning.dictation_beam if self._rescoring else tuning.grammar_beam
        beam = options.beam or beam * (_BUNDLE_BEAM_SHARE if graph.bundle else 1)
        lattice_beam = None
        self.sentence_scorer = model.sentence_scorer() if graph.dictation or self.rejects else None
        if self._rescoring or (self.sentence_scorer and graph.dictation):
            lattice_beam = _RESCORING_BEAM
        elif options.nbest > 1 or options.lattices:
            lattice_beam = beam
        elif self.rejects and not graph.dictation:
            lattice_beam = RIVAL_BEAM * model.tuning.unit
        self.search_options = SearchOptions(beam, options.max_active or max_active, lattice_beam)
        garbage = graph.network.word_numbers.get(GARBAGE)
        self.garbage_label = -1 if garbage is None else FIRST_WORD + garbage
        self.ignored_labels = np.arange(self.garbage_label + 1) == self.garbage_label
        self._scorers: dict[AcousticModel, Scorer] = {}
        self._idle: list[Searches] = []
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
        """Return the scorer of the graph's pdfs for this engine's model, or for a form of it."""
        if model not in self._scorers:
            width = self.options.gaussian_tree
            self._scorers[model] = (
                model.tree_scorer(self.pdfs, width) if width else model.scorer(self.pdfs)
            )
        return self._scorers[model]

    @functools.cached_property
    def phone_loop(self) -> "Engine":
        """An engine for the phone loop alone, which tells speech from pauses at little cost."""
        loop = self.graph.searches["phone_loop"]
        used = np.unique(loop.nodes[: loop.emitting_count, SYMBOL])
        searches = {"phone_loop": loop.with_columns(used.searchsorted(np.arange(len(self.pdfs))))}
        graph = dataclasses.replace(
            self.graph, searches=searches, pdfs=self.pdfs[used], dictation=None, bundle=None
        )
        return Engine(graph, self.model.primary[0], DecodeOptions(reject=False))

    def prepare_like(self, other: Self) -> None:
        """Do now what the first utterance would have to, for the forms that another has scored."""
        for form in list(other._scorers):
            self.scorer(form)
        with self.searches(), self.phone_loop.searches():
            pass

    @contextlib.contextmanager
    def searches(self) -> Iterator[Searches]:
        """Lend searches that stand at the start of an utterance."""
        try:
            searches = self._idle.pop()
        except IndexError:
            silence = np.flatnonzero(np.isin(self.pdfs, self.model.units.silence_pdfs))
            searches = Searches(self._task_decoder(), self.graph.searches["phone_loop"], silence)
        searches.restart(self.search_options)
        yield searches
        self._idle.append(searches)

    def search(self, observation: Observation, scorer: Scorer | None = None) -> SearchResult:
        """Search a whole utterance once, with the scorer of the model that heard it or another."""
        if observation.is_silent:
            return SearchResult(observation)
        scorer = scorer or self.scorer(observation.model)
        with self.searches() as searches:
            searches.advance(scorer, observation.features)
            return self.result_of(searches, observation, scorer)

    def result_of(
        self, searches: Searches, observation: Observation, scorer: Scorer
    ) -> SearchResult:
        """Read the paths and the lattice of searches that have consumed an observation."""
        task, loop = searches.task, searches.loop
        lattice = task.lattice(self._rescoring) if task.keeps_lattice else None
        if lattice and self._rescoring:
            path = next(iter(lattice.best(1)), None) or task.best_path()._replace(complete=False)
        else:
            path = task.best_path()
        loop_path = loop.best_path()
        is_short = observation.seconds - observation.start_seconds < _SHORT_SECONDS
        is_plausible = path.complete and path.words and (is_short or path.cost < loop_path.cost)
        if not (loop_path.words or is_plausible):
            return SearchResult(observation)  # a pause explains it best
        costs = loop.best_cost_by_frame(), searches.silence_costs(), task.best_cost_by_frame()
        leading = task.leading_path()
        return SearchResult(
            observation, path, costs[0], lattice, costs[1], loop_path, leading, costs[2], scorer
        )

    def widen(self, searched: SearchResult) -> SearchResult:
        """Search again with wider beams for as long as no path reaches the grammar's end."""
        options = self.search_options
        beam, max_active, lattice_beam = options.beam, options.max_active, options.lattice_beam
        for factor in _BUNDLE_RETRY_FACTORS if self.graph.bundle else _RETRY_FACTORS:
            if not (searched.path and searched.scorer) or searched.path.complete:
                break
            growth = min(factor, _MAX_RETRY_GROWTH)
            wider = beam * factor, max_active * growth, lattice_beam and lattice_beam * growth
            searched = self.search_again(searched, SearchOptions(*wider))
        return searched

    def search_again(self, searched: SearchResult, options: SearchOptions) -> SearchResult:
        """Search a result's frames with its scorer, and with other beams."""
        assert searched.scorer is not None
        with self.searches() as searches:
            searches.restart(options)
            searches.advance(searched.scorer, searched.observation.features)
            return self.result_of(searches, searched.observation, searched.scorer)

    def trace(self, features: np.ndarray, scorer: Scorer, options: SearchOptions) -> Hypothesis:
        """Search the task alone, for each frame's state."""
        with self.searches() as searches:
            task = searches.task
            task.restart(SearchOptions(options.beam, options.max_active, traces_states=True))
            for first in range(0, len(features), BLOCK_FRAMES):
                task.advance(scorer(features[first : first + BLOCK_FRAMES]))
            return task.best_path()

    def retrace(self, searched: SearchResult, frames: np.ndarray) -> Hypothesis | None:
        """Return a result's path with its states, in frames that leave out only parts of its pauses."""
        path, widest = searched.path, self.search_options
        if path is None or searched.scorer is None:
            return None
        _, _, ends, costs = zip(*path.segments, strict=True)
        lag = (np.cumsum(costs) - searched.task_costs.take(ends)).max()  # behind the best token
        features = searched.observation.features[frames]
        narrow = min(lag + _RETRACE_MARGIN, widest.beam)
        found = self.trace(features, searched.scorer, SearchOptions(narrow, widest.max_active))
        if not (found.complete and len(found.words) == len(path.words)):  # homophones may differ
            wide = max(widest.beam, _RETRACE_FACTOR * lag)
            found = self.trace(features, searched.scorer, SearchOptions(wide, widest.max_active))
        return found if found.complete else None

    def align(self, observation: Observation, scorer: Scorer) -> Aligned | None:
        """Align an utterance with the best complete path, if there is one with a word on it."""
        path = self.trace(observation.features, scorer, self.search_options)
        if not (path.complete and path.words):
            return None
        is_speech = np.repeat(
            [s.label != NO_LABEL for s in path.segments],
            [s.end_frame - s.start_frame for s in path.segments],
        )
        return Aligned.of(observation, self.pdfs[path.columns], is_speech)

    def _task_decoder(self) -> Decoder | None:
        graph, network = self.graph.searches.get("task"), self._true_network
        if graph and network:
            return BundleDecoder(graph, self.search_options, network)
        return graph and Decoder(graph, self.search_options)


def open_engine(source: Source, compiling: CompileOptions, decoding: DecodeOptions) -> Engine:
    """Compile a source or load its graph, and open the model that scores it."""
    graph = open_graph(source, compiling)
    model = graph.open_model(compiling.model)
    if decoding.accurate and not adapter_for(model).unsupervised:
        message = "%s: --accurate has no effect, since a model of this kind cannot adapt by itself"
        log.warning(message, model.name)
    return Engine(graph, model, decoding)


def _rescoring(graph: Graph) -> Rescoring | None:
    """Return the lattice rescoring for a language model that is larger than its graph, or None."""
    units = graph.facts.weights.language_scale * UNITS_PER_NAT
    unspoken, dictation = [END, NO_TOKEN], graph.dictation
    if dictation is None or dictation.searched is dictation.model.ngrams:
        return None
    models = ngrams_of(dictation.searched), ngrams_of(dictation.model.ngrams)
    tokens = np.r_[unspoken, dictation.tokens]
    return rescoring(tokens, 0 * tokens, [Correction(*models, units)], _HISTORIES)
