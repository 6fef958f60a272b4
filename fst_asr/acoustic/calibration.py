"""What turns the measurements of a result into the probability that it is right.

`tools/calibrate.py` fits the English networks' calibrations, and the default for all other models.
`evaluate` refits any model's on a user's recordings.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fst_asr.io.storage import require, within

MEASUREMENTS = "constant", "gap", "total_gap", "others_gap", "lead", "duration"
STATE_MEASUREMENTS = "misfit", "others_misfit", "near_run", "strong_run", "pace"
_MAX_LOG_ODDS = 700.0  # beyond which their exponential overflows
_MAX_WEIGHT = 1e6  # a stored value of greater magnitude is taken for damage


class Weighing(NamedTuple):
    """The weights of named measurements in the log odds that a word, or a pause, is something else.

    `decoding/confidence/measurements.py` says what the names mean.
    """

    word: Mapping[str, float]
    pause: Mapping[str, float]
    temperature: float  # the margin in nats at which a rival is e times less likely

    @property
    def names(self) -> list[str]:
        """The measurements that it needs."""
        return [*self.word, *self.pause]

    def fits(self, measurements: Mapping[str, np.ndarray], is_word: np.ndarray) -> np.ndarray:
        """Return for each word or pause the probability that nothing else stands in its place."""
        weights, found = (self.pause, self.word), []
        # There are few spans as a rule, and for so few plain floats are quicker than arrays.
        columns = {name: measurements[name].tolist() for name in self.word.keys() | self.pause}
        for n, own in enumerate(is_word.tolist()):
            odds = sum([weight * columns[name][n] for name, weight in weights[own].items()])
            found.append(1 / (1 + math.exp(min(odds, _MAX_LOG_ODDS))))
        return np.array(found)


class Judge(NamedTuple):
    """For spotting: a logistic model of named evidence, a constant, and a layer of tanh units."""

    inputs: tuple[str, ...]
    hidden: np.ndarray  # (inputs + 1, units)
    output: np.ndarray  # inputs + 1 + units

    @classmethod
    def linear(cls, constant: float, **weights: float) -> "Judge":
        """Return a judge with no hidden units."""
        return cls(
            tuple(weights), np.zeros((len(weights) + 1, 0)), np.array([*weights.values(), constant])
        )

    def log_odds(self, evidence: Mapping[str, float]) -> float:
        """Return the log odds that a phrase was said. Evidence that is missing counts as 0."""
        values = np.array([*(evidence.get(name, 0.0) for name in self.inputs), 1.0])
        return float(self.output @ np.concatenate([values, np.tanh(values @ self.hidden)]))


class Calibration(NamedTuple):
    """A model's weighings, for each way of decoding."""

    thorough: Weighing  # a grammar's sentences, when they may be rejected
    quick: Weighing  # those that may not, partial results and alignments
    dictation: Weighing
    spotted: Judge

    def to_facts(self) -> dict[str, Any]:
        """Return the plain data that a model's file holds."""
        *weighings, (inputs, hidden, output) = self
        facts = {name: own._asdict() for name, own in zip(self._fields, weighings, strict=False)}
        return facts | {"spotted": [inputs, hidden.tolist(), output.tolist()]}

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Calibration":
        """Rebuild a calibration from `to_facts`, and raise `ValueError` if it is damaged."""
        thorough, quick, dictation = (Weighing(**facts[name]) for name in cls._fields[:3])
        inputs, hidden, output = facts["spotted"]
        hidden, output = np.array(hidden, float), np.array(output, float)
        fits = len(hidden) == len(inputs) + 1 and output.shape == (sum(hidden.shape),)
        require(fits and hidden.ndim == 2, "the calibration's sizes disagree")
        numbers = [*hidden.ravel(), *output]
        for own in (thorough, quick, dictation):
            known = MEASUREMENTS + (STATE_MEASUREMENTS if own is thorough else ())
            require(set(own.names) <= set(known), "the calibration has an unknown measurement")
            require(own.word and own.pause and own.temperature > 0, "the calibration lacks a part")
            numbers += [*own.word.values(), *own.pause.values(), own.temperature]
        require(
            within(np.array(numbers, float), -_MAX_WEIGHT, _MAX_WEIGHT), "a weight is not a number"
        )
        return cls(thorough, quick, dictation, Judge(tuple(map(str, inputs)), hidden, output))


def logistic(x: float) -> float:
    return 0.5 + 0.5 * math.tanh(x / 2)


# Fitted on models of three kinds at once, from measurements that are scaled by each one's own weights.
DEFAULT_CALIBRATION = Calibration(
    Weighing(
        word={
            "constant": -3.718,
            "gap": 0.76,
            "others_gap": 0.914,
            "lead": -0.137,
            "duration": -2.005,
        },
        pause={"constant": -6.426, "total_gap": 2.358, "duration": -1.366},
        temperature=11.55,
    ),
    Weighing(
        word={
            "constant": -2.191,
            "gap": 0.527,
            "others_gap": 0.84,
            "lead": -0.091,
            "duration": -0.835,
        },
        pause={"constant": -5.602, "total_gap": 2.03, "duration": -2.551},
        temperature=11.55,
    ),
    Weighing(
        word={"constant": -0.323, "gap": 0.782, "others_gap": 0.853, "lead": -0.087},
        pause={"constant": -10.0},
        temperature=11.55,
    ),
    Judge.linear(-3.08, rate=-0.91, phone_rate=0.12, worst=-0.14, squeezed=-4.58, phones=2.0),
)
