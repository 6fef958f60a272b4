"""What the compiler and the search know about an acoustic model."""

import abc
import enum
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from fst_asr.audio.levels import is_steady
from fst_asr.audio.reading import Audio, resample
from fst_asr.errors import FstAsrError

# From a block of features to costs: negative log likelihoods as float32 (frames, pdfs), in the
# order that was asked for. Several threads may call one scorer.
Scorer = Callable[[np.ndarray], np.ndarray]


class Place(enum.IntEnum):
    """Where a phone stands in its word."""

    INTERNAL = 0
    BEGIN = 1
    END = 2
    SINGLE = 3
    ALONE = 4  # outside any word and without context: silence, noise, garbage


class Hmm(NamedTuple):
    """A left-to-right model that is entered at state 0.

    `costs[i][j]` is the cost of going from state i to state j, infinite where there is no such
    transition. The last column leaves the model.
    """

    pdfs: tuple[int, ...]
    costs: tuple[tuple[float, ...], ...]


class Observation(NamedTuple):
    """An utterance as the frames that a model scores, with their times."""

    model: "AcousticModel"  # the form of the model that the features are for
    features: np.ndarray
    levels: np.ndarray  # per frame, the natural log of its power
    start_seconds: float = 0.0
    edges: np.ndarray | None = None  # if frames were merged: where each starts, and the last ends

    def time(self, frame: int) -> float:
        """The seconds at which a frame starts."""
        original = frame if self.edges is None else int(self.edges[frame])
        return round(self.start_seconds + original * self.model.frame_seconds, 3)

    @property
    def seconds(self) -> float:
        return self.time(len(self.levels))

    def between(self, start: float, end: float) -> "Observation":
        """The frames from one time to another, which keep their times."""
        edges = np.arange(len(self.features) + 1) if self.edges is None else self.edges
        wanted = (np.array([start, end]) - self.start_seconds) / self.model.frame_seconds
        first = max(int(edges.searchsorted(wanted[0] + 0.5, "right")) - 1, 0)
        last = min(int(edges.searchsorted(wanted[1] - 0.5)), len(self.features))
        return Observation(
            self.model,
            self.features[first:last],
            self.levels[first:last],
            self.start_seconds + int(edges[first]) * self.model.frame_seconds,
            None if self.edges is None else edges[first : max(last, first) + 1] - edges[first],
        )


class Beam(NamedTuple):
    """How much a search keeps in each frame."""

    width: float  # in nats
    max_active: int


_GRAMMAR_BEAM, _DICTATION_BEAM = Beam(180.0, 6000), Beam(100.0, 5000)


@dataclass(frozen=True)
class Tuning:
    """The weights and beams that suit a model's scores. Costs are in nats."""

    language_scale: float = 6.5  # the weight of a grammar's costs against the model's
    word_cost: float = 5.0
    pause_cost: float = 1.0
    grammar_beam: Beam = _GRAMMAR_BEAM
    dictation_beam: Beam = _DICTATION_BEAM  # for a language model so large that it is rescored
    garbage_cost: float = 20.0  # for each phone

    @property
    def unit(self) -> float:
        """One nat of the English models, which limits are stated in, in this model's costs."""
        return self.language_scale / Tuning.language_scale

    def at_language_scale(self, scale: float) -> "Tuning":
        """Where words weigh more, a beam must be wider to get past them."""
        factor = max(scale / self.language_scale, 1)
        grammar, dictation = (
            Beam(beam.width * factor, beam.max_active)
            for beam in (self.grammar_beam, self.dictation_beam)
        )
        return replace(self, language_scale=scale, grammar_beam=grammar, dictation_beam=dictation)


class FrontEnd(abc.ABC):
    """Feature extraction as the audio arrives. It holds the frames of one utterance at a time."""

    revises = True  # whether `update` ever does

    def __init__(self, model: "AcousticModel") -> None:
        self.model = model
        self.levels = np.zeros(0, np.float32)  # of every frame held, ready or not
        self.start_seconds = 0.0

    @property
    def seconds(self) -> float:
        """How much is held."""
        return len(self.levels) * self.model.frame_seconds

    @abc.abstractmethod
    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        """Add samples at the model's rate. The work that is costly waits for `update`."""

    @abc.abstractmethod
    def update(self, settle: bool) -> bool:
        """Make frames ready. Returns whether some that were ready before have been revised.

        With `settle` the utterance may be over, so its frames are to be as good as they can be.
        """

    @abc.abstractmethod
    def observation(self, first: int = 0) -> Observation:
        """The utterance, with the features of the frames that are ready, from `first` on."""

    def forget(self, count: int) -> None:
        """Begin the next utterance so many levels further on."""
        self.levels = self.levels[count:]
        self.start_seconds += count * self.model.frame_seconds


class AcousticModel(abc.ABC):
    """A front end, units with their context rule and topology, and a scorer."""

    name: str  # what `load_model` takes to open this model again
    fingerprint: str  # equal for models that can share a graph
    sample_rate: int
    frame_seconds: float
    phones: list[str]
    silence: str
    pauses: dict[str, float]  # the phones that may stand between words, each with its cost
    pdf_count: int
    dictionary: Path | None = None
    language: str | None = None  # its code, if the model states it
    description: str = ""  # words of its metadata that may hint at the language
    word_joint: tuple[str, ...] = ()  # units that it may put between two words
    files: Sequence[Path] = ()  # all that it was read from
    tuning: Tuning = Tuning()
    adaptable: str | None = None  # what of it can be fitted to a speaker
    adaptable_columns = slice(None)  # the features that that part scores
    narrow: bool = False  # this is the form that a wide-band model takes for telephone audio
    calibration: Calibration = DEFAULT_CALIBRATION
    context_gain: float = 0.0  # nats in 10 ms by which the right words usually beat bare phones

    @property
    def usual_frames(self) -> float:
        """How many of the 10 ms frames that limits are stated in one of its own lasts."""
        return self.frame_seconds / 0.01

    @property
    def free_phones(self) -> list[str]:
        """Those that stand for any speech, one after another."""
        return [phone for phone in self.phones if phone not in self.pauses]

    @property
    def for_adaptation(self) -> "AcousticModel":
        """The form to decode with, if the model is to be fitted to what it hears."""
        return self

    @property
    def for_dictation(self) -> "AcousticModel":
        """The form to decode with among very many words."""
        return self

    @property
    def for_judging(self) -> tuple["AcousticModel", slice]:
        """The part of it that its calibration's background was heard with, and that one's features."""
        return self, slice(None)

    @abc.abstractmethod
    def front_end(self, source_rate: int) -> FrontEnd:
        """A new one, for audio that was recorded at this rate."""

    def extract_features(self, audio: Audio) -> Observation:
        """The frames of a whole utterance: a stream that ends."""
        front_end = self.front_end(audio.sample_rate)
        front_end.feed(resample(audio, self.sample_rate), last=True)
        front_end.update(settle=True)
        return front_end.observation()

    def on_its_own(self, part: Observation) -> Observation:
        """A part of an observation, with as little as can be left of what was heard around it."""
        return part

    def is_silent(self, observation: Observation) -> bool:
        """Whether it plainly holds no speech, and need not be searched."""
        return is_steady(observation.levels, self.frame_seconds)

    @abc.abstractmethod
    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """Use stored frames in place of audio: this model's cepstra, or its scores."""

    @abc.abstractmethod
    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        """The model of a phone between two others."""

    def context_classes(
        self, phones: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What phones in those places are to the next phone, and to the one before.

        A class is a phone's number, plus any multiple of the number of phones.
        """
        own = np.where(places == Place.ALONE, self.phones.index(self.silence), phones)
        return own, own

    def hmms(self, contexts: np.ndarray) -> tuple[list[Hmm], np.ndarray]:
        """`hmm` for rows (left class, phone, right class, place): the distinct HMMs, and each row's."""
        numbers: dict[Hmm, int] = {}
        names = self.phones
        found = (
            self.hmm(names[a], names[p], names[b], Place(at)) for a, p, b, at in contexts.tolist()
        )
        rows = [numbers.setdefault(hmm, len(numbers)) for hmm in found]
        return list(numbers), np.array(rows, int)

    @abc.abstractmethod
    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """A scorer that computes these output distributions and no others."""

    def tree_scorer(self, pdfs: np.ndarray, width: int) -> Scorer:
        """A rougher one, which descends a tree of its Gaussians along so many branches."""
        raise FstAsrError("--gaussian-tree is for a model of Gaussian mixtures alone", self.name)

    def scoring_order(self, pdfs: np.ndarray) -> np.ndarray:
        """The pdfs in the order in which they are cheapest to score."""
        return pdfs

    def silence_pdfs(self) -> tuple[int, ...]:
        """Those whose likelihood tells speech from noise frame by frame, if there are any."""
        return ()

    def unit_name(self, left: str, phone: str, right: str, place: Place) -> str | None:
        """What to call a unit in a drawing, if not the phone with its context."""
        return None

    def spell(self, word: str) -> list[tuple[str, ...]]:
        """A word's units, where the model knows them without a dictionary."""
        return self.spell_reading(word)

    def spell_reading(self, reading: str) -> list[tuple[str, ...]]:
        """The units of a reading in the language's own script, which a dictionary may give."""
        return []


def base_phone(name: str) -> str:
    """A learned pronunciation may write `AH:12,40`: an AH to its neighbours, made of those pdfs."""
    return name.partition(":")[0] if spelled_pdfs(name) else name


def spelled_pdfs(name: str) -> tuple[int, ...]:
    """The pdfs that a phone's name lists, if it does."""
    listed = re.fullmatch(r"[^:]+:([0-9]{1,9}(?:,[0-9]{1,9}){0,49})", name) if ":" in name else None
    return tuple(map(int, listed[1].split(","))) if listed else ()


def phone_hmm(model: AcousticModel, left: str, name: str, right: str, place: Place) -> Hmm:
    """The HMM of a dictionary's phone."""
    if pdfs := spelled_pdfs(name):
        return chain(pdfs, [0.5] * len(pdfs))
    return model.hmm(left, name, right, place)


def chain(pdfs: Sequence[int], loop_probabilities: Sequence[float]) -> Hmm:
    """States that each loop or go on to the next."""
    costs = [[math.inf] * (len(pdfs) + 1) for _ in pdfs]
    for state, loop in enumerate(loop_probabilities):
        costs[state][state : state + 2] = -math.log(loop), -math.log1p(-loop)
    return Hmm(tuple(pdfs), tuple(map(tuple, costs)))
