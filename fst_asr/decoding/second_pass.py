"""The step that runs once on each finished utterance: a second search if any, and the result."""

import copy
import dataclasses

import numpy as np

from fst_asr.adaptation.adapters import adapter_for
from fst_asr.adaptation.refining import Refiner, in_own_environment
from fst_asr.decoding.cautions import cautions, holds_several
from fst_asr.decoding.engine import SearchResult
from fst_asr.decoding.interpreting import Accept, Interpretation
from fst_asr.decoding.reranking import reranked
from fst_asr.decoding.utterances import FinishedUtterance
from fst_asr.decoding.written_results import as_written


class SecondPass:
    """Concludes the utterances of one pipeline, with the sentences that `accept` allows."""

    def __init__(self, accept: Accept | None = None) -> None:
        self._accept = accept
        self._refiners: dict[str, Refiner] = {}  # what accepted utterances taught, by model
        self._trial: dict[str, Refiner] = {}  # the same, after the utterance at hand
        self._prepared: tuple[Interpretation | None, tuple[SearchResult, Interpretation]] | None = (
            None
        )

    def prepare(self, utterance: FinishedUtterance, samples: np.ndarray) -> None:
        """Work out ahead of time what `conclude` will give, where that can have no other effect.

        That is done only once for an utterance. If the speaker went on after one long pause, more
        are likely to follow, and the work at each would be lost.
        """
        learns = utterance.interpreter.engine.options.accurate
        if not (self._accept or learns or self._prepared):
            self._prepared = utterance.first, self._interpret(utterance, samples)

    def begin_utterance(self) -> None:
        """Drop what was prepared for the last utterance."""
        self._prepared = None

    def conclude(
        self, utterance: FinishedUtterance, samples: np.ndarray, is_file: bool
    ) -> Interpretation:
        """Return the final result of an utterance, and learn from it if it is accepted."""
        if self._prepared and self._prepared[0] is utterance.first:
            searched, final = self._prepared[1]
        else:
            searched, final = self._interpret(utterance, samples)
        interpreter, engine = utterance.interpreter, utterance.interpreter.engine
        if final.result.status == "ok":  # other speech teaches nothing about the speaker's room
            self._refiners |= self._trial
        warnings = cautions(samples)
        is_doubtful = final.result.confidence < engine.options.threshold
        if is_file and interpreter.is_selective and holds_several(searched, is_doubtful):
            warnings.append("several_utterances")
        result = as_written(final)
        return final._replace(
            result=dataclasses.replace(result, warnings=warnings) if warnings else result
        )

    def _interpret(
        self, utterance: FinishedUtterance, samples: np.ndarray
    ) -> tuple[SearchResult, Interpretation]:
        """Search an utterance for the last time, with wider beams if need be, and judge it."""
        interpreter, _, first = utterance
        engine, self._trial = interpreter.engine, {}
        searched = reranked(engine, engine.widen(self._search(utterance, samples)), samples)
        if first and searched is first.searched and not self._accept:
            return searched, first
        return searched, interpreter.read(searched, self._accept, samples=samples)

    def _search(self, utterance: FinishedUtterance, samples: np.ndarray) -> SearchResult:
        """Return the first pass's search, unless the model hears a whole utterance better.

        For `--accurate` and `--realise`, the model is fitted to the utterance first. The samples are
        its audio at the model's rate, and are empty where stored frames were given.
        """
        interpreter, streamed, first = utterance
        engine, name = interpreter.engine, interpreter.engine.model.name
        observation = engine.model.hear_whole(streamed, samples)
        if engine.options.realise:
            observation = in_own_environment(engine, observation, samples)
            return engine.search(observation, observation.model.scorer(engine.pdfs))
        if not engine.options.accurate:
            return (
                first.searched if first and observation is streamed else engine.search(observation)
            )
        refiner = copy.copy(self._refiners.get(name) or adapter_for(engine.model).refiner())
        self._trial = {name: refiner}
        return engine.search(observation, refiner.fit(engine, observation))
