"""Giving a running recogniser an adapted language model."""

import dataclasses
from collections.abc import Iterable

from fst_asr.decoding.engine import Engine
from fst_asr.errors import FstAsrError
from fst_asr.graph.dictation_task import dictation_task
from fst_asr.graph.options import CompileOptions
from fst_asr.lm.estimation import SuccessiveLearner
from fst_asr.lm.text import split_sentences, unit_of


class TaskLearner:
    """Adapts the language model of the engine `base`, and keeps in `part` the latest outcome."""

    def __init__(
        self, base: Engine, options: CompileOptions, similar: Iterable[str], period: int
    ) -> None:
        dictation = base.graph.dictation
        if dictation is None:
            raise FstAsrError("only a language model can learn a task, and this is a grammar")
        self.base, self.part = base, base.graph.part
        self._options = dataclasses.replace(options, model=base.model.name)
        self._unit = unit_of(dictation.model.words)
        lines = similar.splitlines() if isinstance(similar, str) else similar
        self._learner = SuccessiveLearner(
            dictation.model, split_sentences(lines, self._unit), period
        )
        if self._learner.model is not dictation.model:
            self._update()

    def add(self, text: str) -> bool:
        """Learn from what an utterance really was, and tell whether `part` has changed."""
        changed = self._learner.add(split_sentences([text], self._unit))
        if changed:
            self._update()
        return changed

    def _update(self) -> None:
        """Make the part for the latest model. A rescored graph is kept if it has all the words."""
        part, model = self.part, self._learner.model
        old = part.dictation
        if old and old.searched is not old.model.ngrams and model.words == old.model.words:
            self.part = dataclasses.replace(part, dictation=dataclasses.replace(old, model=model))
            return
        from fst_asr.graph.compiler import compile_task

        known = self.base.graph.part.pronunciations
        task = dictation_task(model, part.facts.source, self._options, known)
        task.weights = part.facts.weights  # a compiled graph's are in no option
        self.part = compile_task(task).part
