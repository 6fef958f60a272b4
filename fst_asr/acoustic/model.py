"""What the compiler and the search know about an acoustic model."""

import enum
import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

if TYPE_CHECKING:
    from fst_asr.audio.features import FrontEnd


def usual_context_gain(pdf_count: int, bare_pdf_count: int) -> float:
    """`context_gain` grows with the pdfs per context-independent state: it is 1.5 at forty."""
    return 1.5 * min(math.log(pdf_count / bare_pdf_count, 40), 1.0)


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


class Scorer(Protocol):
    """Scores blocks of frames. Several threads may call one scorer."""

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Negative log likelihoods as float32 (frames, pdfs), in the order that was asked for."""
        ...


class AcousticModel(Protocol):
    """A front end, units with their context rule and topology, and a scorer."""

    name: str  # what `load_model` takes to open this model again
    fingerprint: str  # equal for models that can share a graph
    phones: list[str]
    silence: str
    noises: list[str]
    dictionary: Path | None
    context_gain: float  # nats a frame by which the right words usually beat the bare phones

    @property
    def front_end(self) -> "FrontEnd": ...

    @property
    def pdf_count(self) -> int: ...

    @property
    def narrowband(self) -> "AcousticModel | None":
        """The same model for audio with nothing above 4 kHz, if it needs and can have one."""
        ...

    def __hash__(self) -> int: ...

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        """The model of a phone between two others."""
        ...

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """A scorer that computes these output distributions and no others."""
        ...
