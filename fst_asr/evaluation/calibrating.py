"""Fitting the weights of confidence to results that are known to be right or wrong.

It maximises the likelihood of those outcomes under the posterior of `decoding/confidence`, with a
Gaussian prior around the weights that it starts from, by Fisher scoring.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.calibration import Weighing
from fst_asr.decoding.confidence.judging import Confidence
from fst_asr.decoding.confidence.measurements import Measurements

_MARGIN_NATS = 10.0  # the unit of a margin, in which its weight is near 1 like the others
_MIN_MARGIN_WEIGHT = 0.1  # so that the temperature stays positive
_MAX_LOG_POSTERIOR = -1e-6  # keeps the log of the probability of an error finite
_MAX_STEPS, _MAX_HALVINGS = 200, 30
_CONVERGED_NATS = 1e-3  # the gain of a step at which fitting stops


class Example(NamedTuple):
    """What a result was judged by, and whether it was right."""

    measurements: Measurements
    is_word: np.ndarray  # for each span
    margins: Sequence[float]  # of the rivals, above the result's cost
    is_right: bool
    weight: float = 1.0

    @classmethod
    def of(cls, judged: Confidence, is_right: bool) -> "Example":
        """Return the example of a judged result."""
        own, *others = judged.margins
        rivals = zip(judged.candidates[1:], others, strict=True)
        margins = [
            margin - own for rival, margin in rivals if rival.is_allowed and margin < math.inf
        ]
        return cls(judged.measurements, judged.is_word, margins, is_right)


class _Stacked:
    """The spans and the rivals of many examples, as arrays that a vector of weights is applied to."""

    def __init__(self, weighing: Weighing, examples: Sequence[Example]) -> None:
        is_word = np.concatenate([example.is_word for example in examples])
        self._spans = np.column_stack(
            [
                np.concatenate([example.measurements[name] for example in examples]) * is_own
                for names, is_own in ((weighing.word, is_word), (weighing.pause, ~is_word))
                for name in names
            ]
        )
        self._count, numbers = len(examples), np.arange(len(examples))
        self._span_owners = numbers.repeat([len(example.is_word) for example in examples])
        self._rival_owners = numbers.repeat([len(example.margins) for example in examples])
        self._margins = np.array([m for own in examples for m in own.margins]) / _MARGIN_NATS

    def log_posteriors(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each example's log posterior, and its derivative by each weight."""

        def total(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(owners, values, self._count)

        log_odds, odds = self._spans @ weights[:-1], np.exp(-self._margins * weights[-1])
        losses, all_odds = np.logaddexp(0, log_odds), 1 + total(self._rival_owners, odds)
        doubts = -np.expm1(-losses)
        slopes = [-total(self._span_owners, doubts * column) for column in self._spans.T]
        slopes.append(total(self._rival_owners, odds * self._margins) / all_odds)
        found = -total(self._span_owners, losses) - np.log(all_odds)
        return np.minimum(found, _MAX_LOG_POSTERIOR), np.column_stack(slopes)


def measured_for(weighing: Weighing, examples: Iterable[Example]) -> list[Example]:
    """Return the examples that have all of a weighing's measurements. A few have no alignment."""
    return [one for one in examples if set(weighing.names) <= set(one.measurements)]


def posteriors(weighing: Weighing, examples: Sequence[Example]) -> np.ndarray:
    """Return the confidence that a weighing gives to each example."""
    return np.exp(_Stacked(weighing, examples).log_posteriors(_vector(weighing))[0])


def refitted(start: Weighing, examples: Sequence[Example], stiffness: float) -> Weighing:
    """Return the weighing of the same measurements that suits some examples best.

    `stiffness` is the precision of the prior: the higher, the more examples it takes to move it.
    """
    stacked, prior = _Stacked(start, examples), _vector(start)
    is_right = np.array([example.is_right for example in examples])
    counts = np.array([example.weight for example in examples])

    def objective(weights: np.ndarray) -> float:
        if weights[-1] < _MIN_MARGIN_WEIGHT:
            return -math.inf
        logs = stacked.log_posteriors(weights)[0]
        likelihood = counts @ np.where(is_right, logs, np.log(-np.expm1(logs)))
        return float(likelihood - stiffness / 2 * np.square(weights - prior).sum())

    weights, reached = prior, objective(prior)
    for _ in range(_MAX_STEPS):
        logs, slopes = stacked.log_posteriors(weights)
        odds = np.exp(logs) / -np.expm1(logs)
        gradient = (counts * np.where(is_right, 1, -odds)) @ slopes - stiffness * (weights - prior)
        fisher = slopes.T @ (slopes * (counts * odds)[:, None]) + stiffness * np.eye(len(prior))
        step = np.linalg.solve(fisher, gradient)
        trials = (weights + step / 2**halvings for halvings in range(_MAX_HALVINGS))
        weights = next((trial for trial in trials if objective(trial) > reached), weights)
        before, reached = reached, objective(weights)
        if reached - before < _CONVERGED_NATS:
            break
    values = iter(weights.round(3).tolist())
    word, pause = ({name: next(values) for name in names} for names in (start.word, start.pause))
    return Weighing(word, pause, round(_MARGIN_NATS / next(values), 2))


def _vector(weighing: Weighing) -> np.ndarray:
    """Return the weights of the words, of the pauses and of a rival's margin, in that order."""
    margin_weight = _MARGIN_NATS / weighing.temperature
    return np.array([*weighing.word.values(), *weighing.pause.values(), margin_weight])
