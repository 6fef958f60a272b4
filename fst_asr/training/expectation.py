"""The E step over a corpus, in shards that run on threads or on a cluster with the same result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.accumulators import Occupation
from fst_asr.acoustic.trained import TrainedModel
from fst_asr.decoding.alignment import StateSpan, state_spans
from fst_asr.search.decoder import Decoder, SearchOptions
from fst_asr.training.corpus import Example, SentenceGraph, sentence_graph
from fst_asr.training.forward_backward import Trellis, forward_backward, trellis_of

_EXACT = SearchOptions(np.inf, 10**9)

# Given a model, makes its empty sums and the function that adds an utterance to them.
Counter = Callable[[Any], tuple[list[np.ndarray], Callable[[np.ndarray, Occupation], object]]]


class Prepared(NamedTuple):
    example: Example
    sentence: SentenceGraph
    trellis: Trellis


class View(NamedTuple):
    """How a pass sees the corpus."""

    left_out: frozenset[str]  # speakers
    transforms: Mapping[str, np.ndarray]  # of each speaker's features

    def features(self, example: Example, model: TrainedModel) -> np.ndarray:
        features = model.encode(example.vectors)
        if (transform := self.transforms.get(example.speaker)) is None:
            return features
        return features @ transform[:, :-1].T + transform[:, -1]


class Expectation(NamedTuple):
    log_likelihood: float
    frames: int
    failed: list[str]
    sums: list[np.ndarray]  # each pdf's occupancy and loops, then the model's own sums

    def plus(self, other: "Expectation") -> "Expectation":
        sums = [a + b for a, b in zip(self.sums, other.sums, strict=True)]
        return Expectation(
            self.log_likelihood + other.log_likelihood,
            self.frames + other.frames,
            self.failed + other.failed,
            sums,
        )

    def loop_chances(self, old: np.ndarray) -> np.ndarray:
        occupancy, loops = self.sums[:2]
        return np.where(occupancy > 5, (loops / occupancy.clip(5)).clip(0.05, 0.98), old)


def prepare(examples: Sequence[Example], model: TrainedModel) -> list[Prepared]:
    """What stays the same for as long as the tying does."""
    neutral = model.updated(loops=np.full(model.units.pdf_count, 0.5))
    graphs: dict[tuple[str, ...], tuple[SentenceGraph, Trellis]] = {}
    for words in dict.fromkeys(tuple(example.words) for example in examples):
        sentence = sentence_graph(words, neutral)
        graphs[words] = sentence, trellis_of(sentence.graph)
    return [Prepared(e, *graphs[tuple(e.words)]) for e in examples]


def expect(
    shard: Sequence[Prepared], model: TrainedModel, view: View, counter: Counter
) -> Expectation:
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
    """The states of each utterance's best path; none if there is no path."""
    scorer, found = model.scorer(np.arange(model.units.pdf_count)), list[list[StateSpan]]()
    for example, (graph, labels), _ in shard:
        if example.speaker in view.left_out:
            found.append([])
            continue
        decoder = Decoder(graph, _EXACT)
        decoder.advance(scorer(view.features(example, model)))
        path = decoder.best_path()
        found.append(state_spans(path, labels) if path.complete else [])
    return found
