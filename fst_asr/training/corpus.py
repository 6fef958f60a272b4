"""Transcribed recordings, ready to train on."""

import dataclasses
import functools
import hashlib
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.cepstral import CepstralModel
from fst_asr.acoustic.trained import TrainedModel
from fst_asr.audio.cmn import apply_cmn
from fst_asr.audio.features import add_differences
from fst_asr.audio.levels import is_steady
from fst_asr.audio.mfcc import MelAnalyser, to_mfcc
from fst_asr.audio.reading import read_utterance, resample
from fst_asr.errors import FstAsrError, log, shorten
from fst_asr.grammar.expansion import WordArcs
from fst_asr.graph.grammar_fst import labelled
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.weights import Weights
from fst_asr.io.batching import run_batch
from fst_asr.io.datadir import Utterance, transcript_of
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.languages import ENGLISH
from fst_asr.lexicon.spoken import spoken_parts
from fst_asr.runtime.workers import Workers
from fst_asr.search.arrays import SearchGraph

MAX_UTTERANCE_SECONDS = 60
_WEIGHTS = Weights(language_scale=1.0, word_cost=0.0, pause_cost=0.7)
_MIN_FRAMES_PER_PHONE = 3
_HELD_OUT_WORDS = 300, 1000  # the fewest worth holding out, and how many are enough
_SPEAKERS_PER_HELD_OUT = 6  # at most one speaker in this many is held out


class Example(NamedTuple):
    """One training utterance: its features, the words of its transcript, and its speaker."""

    id: str
    vectors: np.ndarray  # normalised cepstra with their differences
    words: list[str]
    speaker: str = ""


class SentenceGraph(NamedTuple):
    """The training graph of a transcript, with all its pronunciations and optional pauses."""

    graph: SearchGraph
    labels: list[StateLabel]


@dataclasses.dataclass
class Corpus:
    """The utterances to train on, and the number that had to be skipped."""

    examples: list[Example]
    skipped: int

    @functools.cached_property
    def digest(self) -> str:
        """A hash of all ids, transcripts, speakers and features, for a checkpoint's key."""
        digest = hashlib.sha256()
        for example in self.examples:
            digest.update(
                ascii((example.id, example.words, example.speaker)).encode()
                + example.vectors.tobytes()
            )
        return digest.hexdigest()

    @functools.cached_property
    def aside(self) -> frozenset[str]:
        """The speakers held out to tune the language weight on.

        They are up to a sixth of all speakers, or none if those say too few words to tell.
        """
        counts: Counter[str] = Counter()
        for example in self.examples:
            counts[example.speaker] += len(example.words)
        chosen = sorted(counts, key=lambda name: zlib.crc32(name.encode()))[
            : len(counts) // _SPEAKERS_PER_HELD_OUT
        ]
        totals = np.cumsum([0, *(counts[name] for name in chosen)])
        fewest, enough = _HELD_OUT_WORDS
        return frozenset(chosen[: totals.searchsorted(enough)] if totals[-1] >= fewest else ())


def load_corpus(
    utterances: Sequence[Utterance], model: CepstralModel, jobs: int, tick: Callable[[], object]
) -> Corpus:
    """Compute the features of all utterances. Those that cannot be used are logged and skipped."""

    def load(utterance: Utterance) -> Example:
        words = _words(utterance, model)
        frames = MelAnalyser(model.feature_config.cepstrum).feed(
            resample(read_utterance(utterance), model.sample_rate)
        )
        needed = _MIN_FRAMES_PER_PHONE * sum(
            min(map(len, model.units.spell(word))) for word in words
        )
        for wrong, problem in (
            (is_steady(frames.levels, model.frame_seconds), "holds no speech"),
            (len(frames.levels) < needed, "is too short for its transcript"),
            (
                len(frames.levels) * model.frame_seconds > MAX_UTTERANCE_SECONDS,
                f"is over {MAX_UTTERANCE_SECONDS} s long; cut it up",
            ),
        ):
            if wrong:
                raise FstAsrError(problem, utterance.path)
        cepstra = apply_cmn(
            to_mfcc(frames.log_mel, model.feature_config.cepstrum), model.feature_config
        )
        vectors = add_differences(cepstra, model.feature_config.layout)
        return Example(utterance.id, vectors, words, utterance.speaker or utterance.id)

    examples = []
    for utterance, example in run_batch(load, utterances, Workers(jobs)):
        if isinstance(example, FstAsrError):
            log.warning("skipped %s: %s", utterance.id, example)
        else:
            examples.append(example)
        tick()
    if not examples:
        raise FstAsrError(
            "no utterance can be trained on", Path(utterances[0].folder or utterances[0].path)
        )
    return Corpus(examples, len(utterances) - len(examples))


def _words(utterance: Utterance, model: CepstralModel) -> list[str]:
    """Return the spoken words of a transcript, or raise `FstAsrError` if the model cannot say one."""
    text, where = transcript_of(utterance)
    known = _Spellable(model)
    words = [
        word
        for token in text.split()
        for part in spoken_parts(token, known, model.units.language or ENGLISH)
        for word in part[0]
    ]
    if unknown := [word for word in words if word not in known]:
        raise FstAsrError(
            f"no pronunciation for {', '.join(map(shorten, unknown))}; add it to the dictionary",
            where,
        )
    if not words:
        raise FstAsrError("the transcript has no words", where)
    return words


@dataclasses.dataclass
class _Spellable:
    """The words that a model can pronounce, as a container."""

    model: CepstralModel

    def __contains__(self, word: object) -> bool:
        return bool(self.model.units.spell(str(word)))


def sentence_graph(words: Sequence[str], model: TrainedModel) -> SentenceGraph:
    """Compile the training graph of one transcript, with a label before each HMM state."""
    distinct = list(dict.fromkeys(words))
    states = np.r_[0, 2 : len(words) + 1, 1]
    numbers = np.array([distinct.index(word) for word in words])
    grammar = labelled(
        WordArcs(states[:-1], states[1:], numbers, np.zeros(len(words)), len(states))
    )
    labels: list[StateLabel] = []
    pronunciations = pronunciations_of(distinct, model)
    return SentenceGraph(
        build_search_graph(
            grammar, distinct, pronunciations, model.units, _WEIGHTS, state_labels=labels
        ),
        labels,
    )


def pronunciations_of(words: Sequence[str], model: TrainedModel) -> dict[str, list[Pronunciation]]:
    """Return each word's pronunciations according to the model, all equally likely."""
    return {word: [Pronunciation(way) for way in model.units.spell(word)] for word in words}
