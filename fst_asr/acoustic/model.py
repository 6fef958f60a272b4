"""What the search knows about an acoustic model: its front end, its scorer and its tuning."""

import abc
import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from fst_asr.acoustic.units.units import Units
from fst_asr.audio.levels import is_steady
from fst_asr.audio.reading import Audio, resample
from fst_asr.errors import FstAsrError

# From a block of features to costs: negative log likelihoods as float32 (frames, pdfs), in the
# order that was asked for. Several threads may call one scorer.
Scorer = Callable[[np.ndarray], np.ndarray]
# From samples and some sentences' words, a cost for each sentence, or None if it cannot tell.
SentenceScorer = Callable[[np.ndarray, Sequence[Sequence[str]]], np.ndarray | None]

_CENTISECOND = 0.01
Adapter = TypeVar("Adapter")
_Adapter = TypeVar("_Adapter", covariant=True)


class Observation(NamedTuple):
    """An utterance as the frames that a model scores, with their times."""

    model: "AcousticModel"  # the form of the model that the features are for
    features: np.ndarray
    levels: np.ndarray  # per frame, the natural log of its power
    start_seconds: float = 0.0
    edges: np.ndarray | None = None  # if frames were merged: where each starts, and the last ends

    def time(self, frame: int) -> float:
        """Return the seconds at which a frame starts."""
        original = frame if self.edges is None else int(self.edges[frame])
        return round(self.start_seconds + original * self.model.frame_seconds, 3)

    @property
    def seconds(self) -> float:
        """The time at which the last frame ends."""
        return self.time(len(self.levels))

    @property
    def frame_centiseconds(self) -> float:
        """A frame's length in the 10 ms frames that limits and rates are stated in."""
        return self.model.frame_seconds / _CENTISECOND

    @property
    def is_silent(self) -> bool:
        """Whether it plainly holds no speech, and need not be searched.

        Merged frames are not evenly spaced in time, so there the search is left to find silence.
        """
        if self.edges is not None:
            return not len(self.levels)
        return is_steady(self.levels, self.model.frame_seconds)

    def between(self, start: float, end: float) -> "Observation":
        """Return the frames from one time to another. They keep their times."""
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
    word_end_share: float = 1.0  # of the width, within which a token may end a word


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
        """Return the tuning for another language weight. Heavier words need wider beams."""
        factor = max(scale / self.language_scale, 1)
        beams: dict[str, Any] = {
            name: own._replace(width=own.width * factor)
            for name, own in vars(self).items()
            if isinstance(own, Beam)
        }
        return replace(self, language_scale=scale, **beams)


class FrontEnd(abc.ABC):
    """Feature extraction as the audio arrives. It holds the frames of one utterance at a time."""

    # Whether the end of the audio nearly always revises the frames, so searching early is wasted.
    revises = True

    def __init__(self, model: "AcousticModel") -> None:
        self.model = model
        self.levels = np.zeros(0, np.float32)  # of every frame held, ready or not
        self.start_seconds = 0.0
        self.revision = object()  # is replaced whenever frames that were given out change or go

    @property
    def seconds(self) -> float:
        """The length of the audio that is held."""
        return len(self.levels) * self.model.frame_seconds

    @abc.abstractmethod
    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        """Add samples at the model's rate. The work that is costly waits for `update`."""

    def update(self, settle: bool) -> bool:
        """Make frames ready, and tell whether some that were ready before have been revised.

        With `settle` the utterance may be over, so its frames are to be as good as they can be.
        Once the audio has ended, settled frames are exactly those of the same audio as a file.
        """
        if is_revised := self._update(settle):
            self.revision = object()
        return is_revised

    @abc.abstractmethod
    def _update(self, settle: bool) -> bool:
        """Do the work of `update`."""

    def provisional(self) -> Self:
        """Return a copy in which no frame waits for its right context, as if the audio ended here."""
        ended = self._copy()
        ended.feed(np.zeros(0, np.float32), last=True)
        ended.update(settle=False)
        return ended

    def _copy(self) -> Self:
        """Return a copy that shares nothing which the end of the audio would change in place."""
        return copy.copy(self)

    @abc.abstractmethod
    def observation(self, first: int = 0) -> Observation:
        """Return the utterance, with the features of the frames that are ready, from `first` on."""

    def excerpt(self, start: float, end: float) -> Observation:
        """Return the frames between two times, as good as they can be for an utterance of their own."""
        if self.revises:
            self.update(settle=True)
        return self.observation().between(start, end)

    def forget(self, count: int) -> None:
        """Drop so many frames, so that the next utterance begins after them."""
        self.levels, self.revision = self.levels[count:], object()
        self.start_seconds += count * self.model.frame_seconds


class AdaptationMethods(Protocol[_Adapter]):
    """The ways of fitting a model to a speaker, of which each model picks its own."""

    def none(self, model: Any) -> _Adapter:
        """Return an adapter that leaves the model as it is."""

    def gaussian_transforms(self, model: Any) -> _Adapter:
        """Return an adapter that transforms the features and means of the model's Gaussians."""

    def code_bigrams(self, model: Any) -> _Adapter:
        """Return an adapter that counts the speaker's bigrams of the model's VQ codes."""


class AcousticModel(abc.ABC):
    """Units, a front end, a scorer of the units' pdfs, and the tuning that suits its scores.

    A new kind of model sets the attributes, and implements the three abstract methods.
    """

    name: str  # what `load_model` takes to open this model again
    files: Sequence[Path] = ()  # all that it was read from
    units: Units
    sample_rate: int
    frame_seconds: float
    tuning: Tuning = Tuning()
    calibration: Calibration = DEFAULT_CALIBRATION

    @abc.abstractmethod
    def front_end(self, source_rate: int) -> FrontEnd:
        """Return a new front end, for audio that was recorded at this rate."""

    @abc.abstractmethod
    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """Use stored frames in place of audio: this model's cepstra, or its scores."""

    @abc.abstractmethod
    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """Return a scorer that computes these pdfs and no others."""

    def tree_scorer(self, pdfs: np.ndarray, width: int) -> Scorer:
        """Return a rougher scorer, which descends a tree of Gaussians along so many branches."""
        raise FstAsrError("--gaussian-tree is for a model of Gaussian mixtures alone", self.name)

    def extract_features(self, audio: Audio) -> Observation:
        """Return the frames of a whole utterance."""
        front_end = self.front_end(audio.sample_rate)
        front_end.feed(samples := resample(audio, self.sample_rate), last=True)
        front_end.update(settle=True)
        return self.hear_whole(front_end.observation(), samples)

    def hear_whole(self, observation: Observation, samples: np.ndarray) -> Observation:
        """Return the best frames of a finished utterance, given the front end's and its samples.

        They are the front end's own, unless the model has a part that only takes whole utterances.
        """
        return observation

    def sentence_scorer(self) -> SentenceScorer | None:
        """Return the scorer of whole sentences that reranks n-best lists, if the model has one."""
        return None

    def with_calibration(self, calibration: Calibration) -> Self:
        """Return a copy of this model, and of all its forms, whose confidence is calibrated so."""
        model = copy.copy(self)
        model.calibration = calibration
        for form in ("for_adaptation", "for_dictation", "for_open_vocabulary"):
            vars(model).pop(form, None)  # so that it is made again, from the copy
        return model

    @property
    def for_adaptation(self) -> "AcousticModel":
        """The form to decode with, if the model is to be fitted to what it hears."""
        return self

    @property
    def for_dictation(self) -> "AcousticModel":
        """The form to decode with among very many words."""
        return self

    @property
    def for_open_vocabulary(self) -> "AcousticModel":
        """The form to decode with where the graph lets its units spell any word."""
        return self

    @property
    def primary(self) -> tuple["AcousticModel", slice]:
        """The model that this is such a form of, and the columns of the features that it scores."""
        return self, slice(None)

    def adapter(self, methods: AdaptationMethods[Adapter]) -> Adapter:
        """Pick the method by which this model is fitted to a speaker."""
        return methods.none(self)

    def as_reference(self) -> Any:
        """Return the Gaussian mixtures from which the training of new ones can start."""
        message = "a reference model must be one of --kind gmm that `train` made, and not adapted"
        raise FstAsrError(message, self.name)

    def network_start(self) -> tuple[Any, Any, Any]:
        """Return what training starts from: a network or None, the Gaussians, and its input."""
        message = "this needs a model of Gaussian mixtures or a network over one, and it is neither"
        raise FstAsrError(message, self.name)
