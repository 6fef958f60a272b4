"""One graph and its model, ready to search whole utterances."""

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, NoReturn, Self

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.adaptation.adapters import adapter_for
from fst_asr.adaptation.statistics import Aligned
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.searches import BLOCK_FRAMES, LOOP_OPTIONS, Searches
from fst_asr.errors import FstAsrError, UnpicklableError, log
from fst_asr.graph.boosting import boost_of, with_boost
from fst_asr.graph.dictation import word_loop
from fst_asr.graph.linker import LinkedGraph
from fst_asr.graph.opening import cached_order, open_grammars, open_graph, report_new_warnings
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.part import Part
from fst_asr.graph.sources import Source
from fst_asr.graph.stored import Graph
from fst_asr.graph.weights import FREE_TEXT_RATE
from fst_asr.lexicon.spoken import GARBAGE, word_key
from fst_asr.search.arrays import NO_LABEL, SYMBOL
from fst_asr.search.bundle_decoder import BundleDecoder
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.lattice import Lattice
from fst_asr.search.linked_decoder import LinkedDecoder
from fst_asr.search.trellis_decoder import DecoderMaker, decoder_maker

RIVAL_BEAM = 30.0  # a sentence that costs this much more is no rival
_RESCORING_BEAM = 50.0
_BUNDLE_BEAM_SHARE = 0.375  # a word's one token need only be near the best in its best place
_SHORT_SECONDS = 0.5  # a word that is cut so tightly has no silence to tell its level by
_RETRACE_MARGIN, _RETRACE_FACTOR = 40.0, 2  # over the beam that a path was seen to need
_RETRY_FACTORS, _COSTLY_RETRY_FACTORS = (4, 1000), (2,)  # of the beam, if no path is complete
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

    @property
    def normalised_likelihood(self) -> float:
        """The path's log likelihood less the phone loop's, per frame (Watanabe et al., equation 1.2)."""
        assert self.path is not None
        loop_cost = self.loop_path.cost if self.loop_path else self.loop_costs[-1]
        return float(loop_cost - self.path.cost) / max(len(self.loop_costs) - 1, 1)


class Engine:
    """A graph with its model and beams. Several threads may use one, each with searches of its own."""

    def __init__(self, graph: Graph, model: AcousticModel, options: DecodeOptions) -> None:
        handicap = FREE_TEXT_RATE * model.frame_seconds * model.tuning.unit
        self.linked = linked = LinkedGraph(graph, model.units, handicap)
        self._rescoring = linked.rescoring()  # only a large language model has any
        texts = [member.part.dictation for member in linked.members if member.part.dictation]
        self.has_open_vocabulary = any(own.unknown_word is not None for own in texts)
        spoken = [own for own in linked.grammars.values() if not own.part.network.dtmf]
        self._has_commands = not (spoken and all(own.dictation for own in spoken))
        self.graph, self.options, self.pdfs = graph, options, linked.pdfs
        self.plain_model, self.model = model, self._form_of(model)
        self.garbage_label, self.boost = linked.garbage_label, boost_of(options.boost)
        self.boosted_keys = [(word_key(phrase), weight) for phrase, weight in self.boost]
        self.rejects = self._has_commands if options.reject is None else options.reject
        self.sentence_scorer = self.model.sentence_scorer() if texts or self.rejects else None
        self.search_options, self._text_shares = self._beams()
        self._activate(dict.fromkeys(linked.starts, 1.0))
        # Engines that differ only in their active grammars share these three.
        self._scorers: dict[AcousticModel, Scorer] = {}
        self._idle: list[Searches] = []
        self._phone_loop: list[Engine] = []
        self._new_task_decoder = self._task_decoder_maker()
        self._new_loop_decoder = decoder_maker(linked.phone_loop)
        if options.gaussian_tree:  # which most models refuse
            self.scorer(self.model)

    def _form_of(self, model: AcousticModel) -> AcousticModel:
        """Return the form of a model that suits the graph.

        The form for dictation recognises commands worse, so it is used only where there are none.
        """
        if self.has_open_vocabulary:
            return model.for_open_vocabulary
        if self.options.accurate:
            return model.for_adaptation
        return model.for_dictation if self._rescoring and not self._has_commands else model

    def _beams(self) -> tuple[SearchOptions, tuple[float, float]]:
        """Return the search's options, and the shares of its beam and tokens that free text gets."""
        options, has_commands = self.options, self._has_commands
        tuning = self.model.tuning.at_language_scale(self.graph.facts.weights.language_scale)
        of_text = tuning.dictation_beam if self._rescoring else tuning.grammar_beam
        beam, max_active, word_end_share = tuning.grammar_beam if has_commands else of_text
        # Within a grammar, free text falls behind the grammar's own words by its handicap alone.
        text_shares = (
            1.0 if options.beam or self.linked.has_text_in_grammar else of_text.width / beam,
            1.0 if options.max_active else of_text.max_active / max_active,
        )
        beam = options.beam or beam * (_BUNDLE_BEAM_SHARE if self.graph.bundle else 1)
        lattice_beam = None
        if self._rescoring or (self.sentence_scorer and self.linked.has_free_text):
            lattice_beam = _RESCORING_BEAM
        elif options.nbest > 1 or options.lattices:
            lattice_beam = beam
        elif has_commands and (self.rejects or self.boost):
            lattice_beam = RIVAL_BEAM * self.model.tuning.unit
        max_active = options.max_active or max_active
        word_end_share = 1.0 if options.beam else word_end_share  # a given beam holds everywhere
        searching = SearchOptions(beam, max_active, lattice_beam, word_end_share=word_end_share)
        return searching, text_shares

    def with_active(self, weights: Mapping[str, float]) -> "Engine":
        """Return an engine in which only these grammars are active. It compiles and links nothing."""
        engine = copy.copy(self)
        engine._activate(weights)  # noqa: SLF001
        return engine

    def _activate(self, weights: Mapping[str, float]) -> None:
        """Give each spoken grammar its share of their weights as the probability to start in it.

        Those are `active`. DTMF grammars are never searched, and are the `key_grammars`.
        """
        networks = {name: self.linked.grammars[name].part.network for name in weights}
        heaviest_first = sorted(filter(weights.get, weights), key=lambda name: -weights[name])
        self.key_grammars = {n: networks[n] for n in heaviest_first if networks[n].dtmf}
        self.active = {n: own for n, own in weights.items() if own and not networks[n].dtmf}
        total, scale = sum(self.active.values()), self.graph.facts.weights.language_scale
        # In dictation, any speech is a sentence.
        self.is_selective = not any(self.linked.grammars[name].dictation for name in self.active)
        self._start_costs = {
            self.linked.starts[name]: scale * (math.log(total) - math.log(weight))
            for name, weight in self.active.items()
        }

    @property
    def has_sentences(self) -> bool:
        """Whether any active grammar has one, which it may not for an empty list."""
        graphs = (self.linked.grammars[name] for name in self.active)
        return any(graph.dictation or len(graph.network.arcs) for graph in graphs)

    def is_dictation(self, path: Hypothesis | None) -> bool:
        """Tell whether a path has no word but free text, so that it is no command."""
        if not (self.linked.search and self.linked.has_free_text):
            return self.linked.has_free_text
        spoken = path.spoken if path else []
        return (
            all(self.linked.is_free(word.label) for word in spoken)
            if spoken
            else not self.is_selective
        )

    def __copy__(self) -> Self:
        """Return a shallow copy, which `copy` would otherwise make by pickling."""
        engine = object.__new__(type(self))
        vars(engine).update(vars(self))
        return engine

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

    @property
    def phone_loop(self) -> "Engine":
        """An engine for the phone loop alone, which tells speech from pauses at little cost."""
        if not self._phone_loop:
            loop, own = self.linked.phone_loop, self.graph.part
            used = np.unique(loop.nodes[: loop.emitting_count, SYMBOL])
            searches = {
                "phone_loop": loop.with_columns(used.searchsorted(np.arange(len(self.pdfs))))
            }
            network = word_loop([GARBAGE], [GARBAGE])
            part = Part(
                own.facts, searches, self.pdfs[used], network, None, None, None, np.zeros(0)
            )
            options = DecodeOptions(reject=False)
            self._phone_loop.append(Engine(Graph(part), self.model.primary[0], options))
        return self._phone_loop[0]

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
            task = self._new_task_decoder and self._new_task_decoder(self.search_options)
            searches = Searches(task, self._new_loop_decoder(LOOP_OPTIONS), silence)
        if isinstance(searches.task, LinkedDecoder):
            searches.task.start_in(self._start_costs)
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
        is_costly = self.graph.bundle or (self.linked.search and self.linked.has_free_text)
        for factor in _COSTLY_RETRY_FACTORS if is_costly else _RETRY_FACTORS:
            if (
                not (searched.path and searched.scorer)
                or searched.path.complete
                or not self.has_sentences
            ):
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

    def trace(
        self, features: np.ndarray, scorer: Scorer, options: SearchOptions, complete: bool = True
    ) -> Hypothesis:
        """Search the task alone, for each frame's state on the best `complete` path or the leading one."""
        with self.searches() as searches:
            task = searches.task
            task.restart(SearchOptions(options.beam, options.max_active, traces_states=True))
            for first in range(0, len(features), BLOCK_FRAMES):
                task.advance(scorer(features[first : first + BLOCK_FRAMES]))
            return task.best_path() if complete else task.leading_path()

    def columns_along(self, searched: SearchResult, frames: np.ndarray) -> np.ndarray | None:
        """Return the score column that a result's path has in each of these frames.

        The frames must include all of its words, and may leave out parts of its pauses. Unless the
        search has kept the columns, they are found by a second, narrow search of those frames.
        """
        path, widest = searched.path, self.search_options
        if path is None or searched.scorer is None:
            return None
        if len(path.columns):
            return np.asarray(path.columns[frames])
        _, _, ends, costs = zip(*path.segments, strict=True)
        lag = (np.cumsum(costs) - searched.task_costs.take(ends)).max()  # behind the best token
        features = searched.observation.features[frames]
        narrow = min(lag + _RETRACE_MARGIN, widest.beam)
        trace = functools.partial(self.trace, features, searched.scorer, complete=path.complete)
        found = trace(SearchOptions(narrow, widest.max_active))
        # Free text may differ, since it is not rescored here.
        is_alike = self.linked.own_words(found) == self.linked.own_words(path)
        if not (is_alike and found.complete == path.complete):
            found = trace(SearchOptions(max(widest.beam, _RETRACE_FACTOR * lag), widest.max_active))
        return found.columns if found.complete == path.complete and len(found.columns) else None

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

    def _task_decoder_maker(self) -> DecoderMaker | None:
        """Return what makes the kind of decoder that the task's graph needs, if there is a task."""
        if self.linked.search:
            return functools.partial(
                LinkedDecoder, self.linked.search, text_shares=self._text_shares
            )
        graph, bundle = self.graph.searches.get("task"), self.graph.bundle
        if graph and bundle:
            network = bundle.network(self.graph.facts.weights.language_scale)
            return functools.partial(BundleDecoder, graph, network=network)
        return graph and decoder_maker(graph)


def open_engine(
    source: Source | Mapping[str, tuple[Source, CompileOptions]],
    compiling: CompileOptions,
    decoding: DecodeOptions,
) -> Engine:
    """Compile a source or load its graph, and open the model that scores it.

    Several sources are given by name, each with its own options.
    """
    decoding = dataclasses.replace(decoding, boost=boost_of(decoding.boost))
    graph = (
        open_grammars(source, compiling)
        if isinstance(source, Mapping)
        else open_graph(source, compiling)
    )
    return engine_of(graph, compiling, decoding)


def engine_of(graph: Graph, compiling: CompileOptions, decoding: DecodeOptions) -> Engine:
    """Open the model that scores a graph, and favour the phrases that the options name."""
    decoding = dataclasses.replace(decoding, boost=boost_of(decoding.boost))
    model = graph.open_model(compiling.model)
    if decoding.accurate and not adapter_for(model).unsupervised:
        message = "%s: --accurate has no effect, since a model of this kind cannot adapt by itself"
        log.warning(message, model.name)
    if decoding.realise and not adapter_for(model).can_realise:
        message = f"--realise is for Gaussian mixtures of plain cepstra, such as {GAUSSIAN_MODEL}"
        raise FstAsrError(message, model.name)
    compiler = functools.partial(cached_order, CompileOptions(model.name))
    boosted = with_boost(graph, decoding.boost, model, compiler, decoding.written)
    report_new_warnings(graph, boosted)
    return Engine(boosted, model, decoding)
