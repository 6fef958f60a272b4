"""Forced alignment: the search on a graph of one sentence."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.model import Observation
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.interpreting import Interpretation, Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.result import Alignment, Phone, Result, State
from fst_asr.errors import FstAsrError, Position, log
from fst_asr.grammar import tree
from fst_asr.grammar.linking import link
from fst_asr.graph.compiler import compile_task
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.stored import Graph
from fst_asr.graph.task import grammar_task
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.hypothesis import Hypothesis
from fst_asr.search.token_decoder import TokenDecoder

_BEAM, _MAX_ACTIVE = 400.0, 6000
_MAX_LISTED_GUESSES = 30
_SURE, _GAIN = 0.7, 0.2  # the confidence below which skipping is tried, and what it must add
_MIN_SKIPPED_SECONDS = 0.3
_MIN_FIT = 0.3  # the words' mean confidence, below which the transcript is not what was said


class StateSpan(NamedTuple):
    """The frames that a path spends in one HMM state."""

    label: StateLabel
    start_frame: int
    end_frame: int


class Aligner:
    """Aligns utterances with their transcripts, under one model and lexicon."""

    def __init__(self, options: CompileOptions) -> None:
        self._options = options
        self.model = load_model(options.model)
        self.lexicon = open_lexicon(options)
        self._guessed: dict[str, None] = {}

    def align(self, observation: Observation, text: str, where: Position, id: str) -> Alignment:
        """Align a text, and skip speech that it does not cover if it then fits much better."""
        interpretation, labels = self._read(observation, text, where, id, skips=False)
        path = interpretation.searched.path
        if path is None or not path.complete:
            cause = "holds no speech" if path is None else "is too short for its transcript"
            raise FstAsrError(f"{id or 'the audio'} {cause}", where)
        result = interpretation.result
        if result.confidence < _SURE:
            other, other_labels = self._read(observation, text, where, id, skips=True)
            found, time = other.searched.path, observation.time
            covered = sum(word.end - word.start for word in other.result.words)
            spoken = (
                sum(time(s.end_frame) - time(s.start_frame) for s in found.spoken) if found else 0
            )
            is_better = (
                other.result.confidence > result.confidence + _GAIN
                and _fit(other.result) >= _MIN_FIT
            )
            if found and is_better and spoken - covered >= _MIN_SKIPPED_SECONDS:
                path, labels = found, other_labels
                result = dataclasses.replace(other.result, warnings=["untranscribed_speech"])
        if _fit(result) < _MIN_FIT:
            result = dataclasses.replace(result, status="rejected", reason="mismatch")
        result = dataclasses.replace(result, id=id, rule=None)
        time, spans = observation.time, state_spans(path, labels)
        states = timed_states(spans, observation)
        phones = [Phone(label.phone, time(a), time(b)) for label, a, b in phone_spans(spans)]
        return Alignment(**vars(result), phones=phones, states=states)

    def states(
        self, observation: Observation, text: str, where: Position, id: str
    ) -> tuple[Hypothesis, list[StateSpan]]:
        """Return the best path and its states alone, which is far quicker than a whole result."""
        graph, labels = self._compiled(text, where, id)
        decoder = TokenDecoder(graph.searches["task"], SearchOptions(_BEAM, _MAX_ACTIVE))
        decoder.advance(observation.model.scorer(graph.pdfs)(observation.features))
        if not (path := decoder.best_path()).complete:
            raise FstAsrError(f"{id or 'the audio'} does not fit its transcript", where)
        return path, state_spans(path, labels)

    def _read(
        self, observation: Observation, text: str, where: Position, id: str, skips: bool
    ) -> tuple[Interpretation, list[StateLabel]]:
        graph, labels = self._compiled(text, where, id, skips)
        engine = Engine(graph, self.model, DecodeOptions(beam=_BEAM, reject=False))
        return Interpreter(engine).read(engine.widen(engine.search(observation))), labels

    def _compiled(
        self, text: str, where: Position, id: str, skips: bool = False
    ) -> tuple[Graph, list[StateLabel]]:
        if not any(map(str.isalnum, text)):
            raise FstAsrError(f"the transcript of {id or 'the audio'} has no words", where)
        body = tree.words(text, where, may_call=False)
        if skips:
            pairs = (
                (tree.words(word, where, may_call=False), tree.Garbage()) for word in text.split()
            )
            body = tree.sequence([tree.Garbage(), *itertools.chain(*pairs)])
        document = tree.single_rule(where.file, "transcript", "transcript", body)
        task = grammar_task(link(document), self._options, self.lexicon, allows_fillers=False)
        self._guessed |= dict.fromkeys(task.guessed)
        labels: list[StateLabel] = []
        return compile_task(task, labels), labels

    def report_guesses(self) -> None:
        """Warn once of the guessed pronunciations in all the transcripts so far."""
        if self._guessed:
            more = len(self._guessed) - _MAX_LISTED_GUESSES
            listed = ", ".join(itertools.islice(self._guessed, _MAX_LISTED_GUESSES))
            log.warning(
                "guessed how to say: %s", f"{listed} and {more} more" if more > 0 else listed
            )


def _fit(result: Result) -> float:
    return sum(word.confidence for word in result.words) / max(len(result.words), 1)


def state_spans(path: Hypothesis, labels: Sequence[StateLabel]) -> list[StateSpan]:
    """Return the states along a complete path of a graph that was compiled with these labels."""
    starts = [label.frame for label in path.states] + [path.segments[-1].end_frame]
    pairs = zip(path.states, itertools.pairwise(starts), strict=True)
    return [StateSpan(labels[~label.label], *frames) for label, frames in pairs]


def timed_states(spans: Sequence[StateSpan], observation: Observation) -> list[State]:
    """Return the states of a path with their times in seconds."""
    return [State(*label, observation.time(a), observation.time(b)) for label, a, b in spans]


def phone_spans(states: Sequence[StateSpan]) -> list[StateSpan]:
    """Return each phone's first state, stretched to the phone's end."""
    phones: list[StateSpan] = []
    for span in states:
        if span.label.state == 0:
            phones.append(span)
        phones[-1] = phones[-1]._replace(end_frame=span.end_frame)
    return phones


def frame_pdfs(states: Sequence[StateSpan]) -> np.ndarray:
    """Return the pdf of each frame."""
    return np.repeat(
        [span.label.pdf for span in states], [span.end_frame - span.start_frame for span in states]
    )
