"""What turns the evidence about a result into the chance that it is right.

Evidence has names, so a stored calibration keeps working when later releases gather more.
`tools/calibrate.py` fits the English networks', and the defaults for all other models.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fst_asr.io.storage import require, within

# By name: one value, or one for each word. What was not gathered counts as 0.
Evidence = Mapping[str, Any]
_SEVERAL = frozenset([tuple, list, np.ndarray])


class Judge(NamedTuple):
    """A logistic model of the named evidence, a constant, and a layer of tanh units over those."""

    inputs: tuple[str, ...]
    hidden: np.ndarray  # (inputs + 1, units)
    output: np.ndarray  # inputs + 1 + units

    @classmethod
    def linear(cls, constant: float, **weights: float) -> "Judge":
        return cls(
            tuple(weights), np.zeros((len(weights) + 1, 0)), np.array([*weights.values(), constant])
        )

    def log_odds(self, evidence: Evidence, count: int = 1) -> np.ndarray:
        values: list[Any] = [*map(evidence.get, self.inputs, itertools.repeat(0.0)), 1.0]
        each = [own if type(own) in _SEVERAL else (own,) * count for own in values]
        rows = np.fromiter(itertools.chain(*each), np.float64, count * len(values)).reshape(
            -1, count
        )
        return self.output @ np.concatenate([rows, np.tanh(self.hidden.T @ rows)])


class Calibration(NamedTuple):
    word: Judge
    sentence: Judge
    spotted: Judge

    @property
    def uses_background(self) -> bool:
        return "has_background" in self.sentence.inputs

    def to_facts(self) -> dict[str, Any]:
        return {
            name: [judge.inputs, judge.hidden.tolist(), judge.output.tolist()]
            for name, judge in zip(self._fields, self, strict=True)
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Calibration":
        judges = []
        for inputs, *weights in (facts[name] for name in cls._fields):
            hidden, output = (np.array(part, float) for part in weights)
            fits = len(hidden) == len(inputs) + 1 and output.shape == (sum(hidden.shape),)
            require(fits and hidden.ndim == 2, "the calibration's sizes disagree")
            require(within(np.r_[hidden.ravel(), output], -1e6, 1e6), "a weight is not a number")
            judges.append(Judge(tuple(map(str, inputs)), hidden, output))
        return cls(*judges)


def logistic(x: float) -> float:
    return 0.5 + 0.5 * math.tanh(x / 2)


# Fitted on models of three kinds at once, from evidence that is scaled by each one's own weights.
DEFAULT_CALIBRATION = Calibration(
    Judge.linear(2.58, rate=-0.78, mean_rate=-0.71, excess=0.32, unexplained=-0.55, tie=-3.06),
    Judge.linear(
        0.2,
        overall=-0.22,
        worst=-0.13,
        worst_run=-0.36,
        unexplained=-2.11,
        clarity=1.42,
        faintness=-0.28,
        tie=-4.07,
    ),
    Judge.linear(-3.08, rate=-0.91, phone_rate=0.12, worst=-0.14, squeezed=-4.58, phones=2.0),
)
