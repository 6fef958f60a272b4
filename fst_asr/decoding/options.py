"""How to decode."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from fst_asr.errors import FstAsrError, expect

MAX_NBEST = 100
ERROR_COST = 3  # of acting on a wrong result, where having to ask again costs 1
DEFAULT_THRESHOLD = ERROR_COST / (ERROR_COST + 1)  # the posterior at which the two break even
DEFAULT_SPOT_THRESHOLD = 0.2
_MAX_NATS = 1000  # the largest magnitude of a threshold on the normalised log likelihood


@dataclass(frozen=True)
class DecodeOptions:
    """The settings of a search and of rejection. None stands for the model's own value."""

    beam: float | None = None  # in natural-log units of the acoustic likelihood
    max_active: int | None = None
    nbest: int = 1  # sentences wanted, the best included
    reject: bool | None = None  # None: for grammars, and not for language models
    threshold: float = DEFAULT_THRESHOLD  # the confidence below which a result is rejected
    accurate: bool = False  # fit the model to each utterance, and decode it again
    lattices: bool = False  # keep the lattice even for a single best
    gaussian_tree: int | None = None  # score by a tree of the Gaussians, along so many branches
    boost: Any = None  # phrases to favour, as `boost_of` takes them
    written: bool = False  # give numbers, dates and punctuation as people write them
    realise: bool = False  # move the Gaussians to each utterance's raw spectra, and decode it again
    likelihood_threshold: float | None = None  # reject by normalised likelihood, not by confidence

    def __post_init__(self) -> None:
        for name, low, high in (
            ("beam", 1e-3, math.inf),
            ("max_active", 1, math.inf),
            ("gaussian_tree", 1, math.inf),
            ("nbest", 1, MAX_NBEST),
            ("threshold", 0, 1),
            ("likelihood_threshold", -_MAX_NATS, _MAX_NATS),
        ):
            if name in ("nbest", "max_active", "gaussian_tree"):
                expect(name, getattr(self, name) or 0, numbers.Integral, "a whole number")
            if name == "threshold" or getattr(self, name) is not None:
                expect(name, getattr(self, name), numbers.Real, "a number")
            if getattr(self, name) is not None and not low <= getattr(self, name) <= high:
                bounds = "above 0" if high == math.inf else f"from {low} to {high}"
                raise FstAsrError(f"{name} must be {bounds}, not {getattr(self, name)}")
        if self.accurate and self.realise:
            raise FstAsrError("give either --accurate or --realise")
