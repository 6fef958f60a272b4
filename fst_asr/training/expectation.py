"""The E step over a corpus, in shards that run on threads or on a cluster with the same result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.accumulators import Occupation
from fst_asr.acoustic.trained import TrainedModel
from fst_asr.decoding.alignment import StateSpan, state_spans
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.training.corpus import Example, SentenceGraph, sentence_graph
from fst_asr.training.forward_backward import Trellis, forward_backward, trellis_of

_EXACT = SearchOptions(np.inf, 10**9)  # no pruning
_MIN_LOOP_OCCUPANCY = 5  # frames; a pdf needs more for its self-loop to be re-estimated
_LOOP_PROBABILITY_RANGE = 0.05, 0.98  # a re-estimated self-loop is clipped to it
_NEUTRAL_LOOP_PROBABILITY = 0.5  # in training graphs, where looping and leaving then cost alike

# Given a model, makes its empty accumulators and the function that adds an utterance to them.
Counter = Callable[[Any], tuple[list[np.ndarray], Callable[[np.ndarray, Occupation], object]]]


class Prepared(NamedTuple):
    """An utterance with its training graph, and that graph's trellis for forward-backward."""

    example: Example
    sentence: SentenceGraph
    trellis: Trellis


class View(NamedTuple):
    """The settings of a pass over the corpus: the held-out speakers, and the fMLLR transforms."""

    left_out: frozenset[str]  # speakers
    transforms: Mapping[str, np.ndarray]  # of each speaker's features

    def features(self, example: Example, model: TrainedModel) -> np.ndarray:
        """Return an utterance's features for the model, through its speaker's transform if any."""
        features = model.encode(example.vectors)
        if (transform := self.transforms.get(example.speaker)) is None:
            return features
        return features @ transform[:, :-1].T + transform[:, -1]


class Expectation(NamedTuple):
    """The statistics that an E step accumulates, and the ids of utterances that did not align."""

    log_likelihood: float
    frames: int
    failed: list[str]
    sums: list[np.ndarray]  # each pdf's occupancy and self-loop count, then the model's statistics

    def plus(self, other: "Expectation") -> "Expectation":
        """Return the statistics of both passes together."""
        sums = [a + b for a, b in zip(self.sums, other.sums, strict=True)]
        return Expectation(
            self.log_likelihood + other.log_likelihood,
            self.frames + other.frames,
            self.failed + other.failed,
            sums,
        )

    def loop_chances(self, old: np.ndarray) -> np.ndarray:
        """Re-estimate each pdf's self-loop probability. A pdf with few frames keeps its old one."""
        occupancy, loops = self.sums[:2]
        return np.where(
            occupancy > _MIN_LOOP_OCCUPANCY,
            (loops / occupancy.clip(_MIN_LOOP_OCCUPANCY)).clip(*_LOOP_PROBABILITY_RANGE),
            old,
        )


def prepare(examples: Sequence[Example], model: TrainedModel) -> list[Prepared]:
    """Compile each utterance's training graph, which stays valid for as long as the tying does."""
    neutral = model.updated(loops=np.full(model.units.pdf_count, _NEUTRAL_LOOP_PROBABILITY))
    graphs: dict[tuple[str, ...], tuple[SentenceGraph, Trellis]] = {}
    for words in dict.fromkeys(tuple(example.words) for example in examples):
        sentence = sentence_graph(words, neutral)
        graphs[words] = sentence, trellis_of(sentence.graph)
    return [Prepared(e, *graphs[tuple(e.words)]) for e in examples]


def expect(
    shard: Sequence[Prepared], model: TrainedModel, view: View, counter: Counter
) -> Expectation:
    """Run forward-backward over a shard, and return the accumulated statistics."""
    scorer, (sums, add) = model.scorer(np.arange(model.units.pdf_count)), counter(model)
    occupancy, loops = np.zeros((2, model.units.pdf_count))
    total, frames, failed = 0.0, 0, []
    for example, _, trellis in shard:
        if example.speaker in view.left_out:
            continue
        features = view.features(example, model)
        posterior = forward_backward(trellis, scorer(features), model.arrays["loops"])
        if posterior is None:
            failed.append(example.id)
            continue
        total, frames = total + posterior.log_likelihood, frames + len(features)
        np.add.at(occupancy, posterior.occupation.pdfs, posterior.occupation.shares)
        np.add.at(loops, trellis.pdfs, posterior.loops)
        add(features, posterior.occupation)
    return Expectation(total, frames, failed, [occupancy, loops, *sums])


def viterbi_alignments(
    shard: Sequence[Prepared], model: TrainedModel, view: View
) -> list[list[StateSpan]]:
    """Return the states of each utterance's best path; none if it is held out or has no path."""
    scorer, found = model.scorer(np.arange(model.units.pdf_count)), list[list[StateSpan]]()
    for example, (graph, labels), _ in shard:
        if example.speaker in view.left_out:
            found.append([])
            continue
        decoder = TokenDecoder(graph, _EXACT)
        decoder.advance(scorer(view.features(example, model)))
        path = decoder.best_path()
        found.append(state_spans(path, labels) if path.complete else [])
    return found
