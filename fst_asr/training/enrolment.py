"""Learning from a speaker's transcribed recordings, without being misled by bad ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import Observation
from fst_asr.adaptation.statistics import Aligned
from fst_asr.decoding.alignment import Aligner
from fst_asr.decoding.inputs import observe, read_input
from fst_asr.decoding.result import Alignment
from fst_asr.errors import FstAsrError, log
from fst_asr.io.datadir import Utterance, transcript_of

_MIN_CONFIDENCE = 0.05  # that an utterance says what its transcript does
_MIN_MEDIAN_CONFIDENCE = 0.25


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
    aligner: Aligner, utterances: Sequence[Utterance], tick: Callable[[], object] = lambda: None
) -> list[Enrolled]:
    """The utterances that fit their transcripts. If most do not, the rest fit by chance: none."""
    found, model = [], aligner.model.for_adaptation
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
