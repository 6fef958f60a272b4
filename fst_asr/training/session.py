"""The training loop that every kind of model shares: passes over the data, and checkpoints."""

import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import read_notes, save_model
from fst_asr.acoustic.trained import TrainedModel
from fst_asr.decoding.alignment import StateSpan
from fst_asr.errors import FstAsrError, log
from fst_asr.runtime.workers import Workers
from fst_asr.training import expectation
from fst_asr.training.corpus import Corpus, Example
from fst_asr.training.expectation import Counter, Expectation, View

_SHARDS = 8  # fixed, so that sums are added in the same order however many workers there are
WEIGHING = "finding the language weight"

# A training step: its name in the log, and the function that returns the next model.
Step = tuple[str, Callable[[Any, "Session"], TrainedModel]]


class Session:
    """One training run: a corpus in shards, and the workers that make passes over it."""

    def __init__(self, corpus: Corpus, workers: Workers) -> None:
        self.corpus, self._workers = corpus, workers
        self._shards = [shard for i in range(_SHARDS) if (shard := corpus.examples[i::_SHARDS])]
        self._prepared: tuple[object, Any] = None, None
        self.view = View(frozenset(), {})
        self._reported: set[str] = set()
        self.log_likelihoods: list[float] = []  # per frame, of the model that went into each E step

    def expect(self, model: TrainedModel, counter: Counter) -> Expectation:
        """Run the E step over the corpus, and return the statistics summed over all shards."""
        total = functools.reduce(Expectation.plus, self._map(expectation.expect, model, counter))
        for id in sorted(set(total.failed) - self._reported):
            log.warning("skipped %s: its sound does not fit its transcript", id)
        self._reported.update(total.failed)
        if not total.frames:
            raise FstAsrError("no utterance fits its transcript")
        self.log_likelihoods.append(total.log_likelihood / total.frames)
        return total

    def alignments(self, model: TrainedModel) -> Iterator[tuple[Example, list[StateSpan]]]:
        """Yield each utterance with its Viterbi alignment, skipping those held out or with no path."""
        for shard, found in zip(
            self._shards, self._map(expectation.viterbi_alignments, model), strict=True
        ):
            yield from (pair for pair in zip(shard, found, strict=True) if pair[1])

    def run(
        self, model: TrainedModel, steps: Sequence[Step], checkpoint: Path | None, recipe: object
    ) -> TrainedModel:
        """Apply the steps to the model in turn, with a checkpoint after each, and return it.

        An existing checkpoint is resumed if it is from the same data and recipe. Up to the step
        that finds the language weight, some speakers are held out for it.
        """
        last_held_out_step = max(
            (n for n, step in enumerate(steps, 1) if step[0] == WEIGHING), default=0
        )
        key = hashlib.sha256(ascii((self.corpus.digest, model.layout, recipe)).encode()).hexdigest()
        done = 0
        if checkpoint and checkpoint.exists():
            try:
                if (notes := read_notes(checkpoint)).get("key") == key:  # so this run wrote it
                    model, done = cast(TrainedModel, load_model(checkpoint)), notes["done"]
                    log.info("resuming after step %d", done)
            except FstAsrError as error:
                log.warning("starting afresh: %s", error)
        for number, (name, apply) in enumerate(steps[done:], done + 1):
            self.view = View(self.corpus.aside if number <= last_held_out_step else frozenset(), {})
            count = len(self.log_likelihoods)
            model = apply(model, self)
            if checkpoint:
                save_model(model, checkpoint, key=key, done=number)
            fit = "".join(
                f", log likelihood {value:.2f} a frame"
                for value in self.log_likelihoods[count:][-1:]
            )
            log.info(
                "step %d of %d: %s, %d pdfs%s", number, len(steps), name, model.units.pdf_count, fit
            )
        return model

    def each(
        self, function: Callable[..., Any], items: Sequence[Any], *arguments: Any
    ) -> list[Any]:
        """Return `function(item, *arguments)` for each item, in order, computed by the workers."""
        return list(self._workers.map(function, items, *arguments))

    def _map(self, function: Callable[..., Any], model: TrainedModel, *arguments: Any) -> list[Any]:
        """Apply a function to each shard, compiling its graphs anew if the kind or tying changed."""
        if self._prepared[0] != (key := (model.kind, model.layout.tying)):
            self._prepared = key, self._workers.keep(expectation.prepare, self._shards, model)
        return self.each(function, self._prepared[1], model, self.view, *arguments)
