"""Learning from a speaker's transcribed recordings, without being misled by bad ones."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation
from fst_asr.adaptation.statistics import Aligned
from fst_asr.api.grammar import Grammar
from fst_asr.api.recognizer import Recognizer, task_of
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.inputs import observe, read_input
from fst_asr.decoding.result import Alignment
from fst_asr.errors import FstAsrError, log
from fst_asr.graph.options import OF_LEXICON, CompileOptions, FileName
from fst_asr.io.datadir import Utterance, transcript_of

_MIN_CONFIDENCE = 0.05  # that an utterance says what its transcript does
_MIN_MEDIAN_CONFIDENCE = 0.25

# Is told how many of how many recordings have been read.
Progress = Callable[[int, int], object]


class Enrolled(NamedTuple):
    observation: Observation
    alignment: Alignment

    @property
    def aligned(self) -> Aligned:
        states, step = self.alignment.states, self.observation.model.frame_seconds
        lengths = [round((state.end - state.start) / step) for state in states]
        pdfs = np.repeat([state.pdf for state in states], lengths)
        is_speech = np.repeat(
            [state.phone not in self.observation.model.units.pauses for state in states], lengths
        )
        return Aligned.of(self.observation, pdfs, is_speech)


def enrol(
    aligner: Aligner,
    model: AcousticModel,
    utterances: Sequence[Utterance],
    tick: Callable[[], object] = lambda: None,
) -> list[Enrolled]:
    """Align utterances with this form of the aligner's model, and return those that fit their text.

    If most do not fit, the rest do so by chance, and none is returned.
    """
    found = []
    for utterance in utterances:
        try:
            observation = observe(model, read_input(utterance))
            found.append(
                Enrolled(
                    observation, aligner.align(observation, *transcript_of(utterance), utterance.id)
                )
            )
        except FstAsrError as error:
            log.warning("skipped %s: %s", utterance.id, error)
        tick()
    if found and np.median([e.alignment.confidence for e in found]) < _MIN_MEDIAN_CONFIDENCE:
        log.warning("most recordings do not sound like their transcripts, so none is used")
        return []
    for _, alignment in found:
        if alignment.confidence < _MIN_CONFIDENCE:
            log.warning("skipped %s: it does not sound like its transcript", alignment.id)
    return [enrolled for enrolled in found if enrolled.alignment.confidence >= _MIN_CONFIDENCE]


def source_engine(
    source: FileName | Grammar | Recognizer | None, options: CompileOptions
) -> Engine | None:
    """Return the engine of a `source` argument, if any. A recognizer keeps its own options."""
    if source is None:
        return None
    if not isinstance(source, Recognizer):
        source = Recognizer(source, **{name: getattr(options, name) for name in OF_LEXICON})
    return task_of(source).interpreter.engine


def ticker(progress: Progress | None, total: int) -> Callable[[], object]:
    """Return the function to call after each of so many recordings, which reports to `progress`."""
    done = itertools.count(1)
    return lambda: progress and progress(next(done), total)
