"""Training trajectory models by bootstrapping: fit to a segmentation, segment again, and repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussian_tree import k_means
from fst_asr.acoustic.trained import GmmModel, TrainedModel
from fst_asr.acoustic.trajectory import (
    MAX_FRAMES,
    MIN_FRAMES,
    POINTS,
    TrajectoryModel,
    sample_offsets,
)
from fst_asr.decoding.alignment import phone_spans
from fst_asr.training.session import Session

_EM_ITERATIONS = 6
_SEGMENTS_PER_COMPONENT = 15
_VARIANCE_PRIOR = 10.0  # segments' worth of the phone's own variance
_WEIGHT_PRIOR = 5.0  # segments' worth of a component's weight over all durations
_MIN_LONGEST = 20  # frames; the limit on a segment's length is at least this
_LONGEST_QUANTILE = 0.995  # of the lengths of phones, which sets that limit
_COUNT_EPSILON = 1e-6  # segments; avoids dividing by zero for an empty component
_VARIANCE_EPSILON = 1e-9  # keeps ratios of variances, and their logs, finite
_BACKGROUND_SEGMENTS = 5000  # the most that are sampled to describe speech at large
_BACKGROUND_VARIANCE_WEIGHT = 0.1  # with which its variance smooths a phone's, whose weight is 1
_POINT_WEIGHT_EXPONENT = 0.25  # flattens the divergences into weights
_EXTRA_LOG_DURATION_VARIANCE = 0.03  # widens the log-normal of durations
_DURATION_FLOOR = 1e-5  # added to the probability of every duration


class Segmentation(NamedTuple):
    """An utterance's features cut into phones: each segment's phone number and end frame."""

    vectors: np.ndarray
    phones: list[int]
    ends: list[int]


def bootstrap(
    model: GmmModel, session: Session, components: int, rounds: int, posteriors: bool
) -> TrajectoryModel:
    """Train a trajectory model, then segment again and refit it `rounds` times.

    The first segmentation, and the choice of pronunciations and pauses, come from the HMMs. With
    `posteriors` the finished model gets phone priors, and is otherwise the same.
    """
    aligned = [
        (example.vectors, phone_spans(spans)) for example, spans in session.alignments(model)
    ]
    lengths = [
        s.end_frame - s.start_frame
        for _, spans in aligned
        for s in spans
        if s.label.phone != model.units.silence
    ]
    longest = int(np.clip(np.quantile(lengths, _LONGEST_QUANTILE), _MIN_LONGEST, MAX_FRAMES))
    segmentations = []
    for vectors, spans in aligned:
        phones, ends = [], []
        for label, first, end in spans:  # what is too long, as pauses often are, becomes several
            count = -((first - end) // longest)
            phones += [model.units.phones.index(label.phone)] * count
            ends += np.linspace(first, end, count + 1)[1:].round().astype(int).tolist()
        segmentations.append(Segmentation(vectors, phones, ends))
    trajectories = fit(model, segmentations, components, longest)
    for _ in range(rounds):
        segmentations = session.each(_segmented_again, segmentations, trajectories)
        trajectories = fit(model, segmentations, components, longest)
    if not posteriors:
        return trajectories
    said = np.concatenate([segmentation.phones for segmentation in segmentations])
    counts = np.bincount(said, minlength=len(model.units.phones)) + 1
    return trajectories.updated(priors=counts / counts.sum())


def fit(
    template: TrainedModel, segmentations: Sequence[Segmentation], components: int, longest: int
) -> TrajectoryModel:
    """Estimate each phone's mixture of trajectories and its durations from the segmentations.

    `longest` is the longest segment, in frames.
    """
    offsets = sample_offsets(longest)
    lengths = [np.diff(np.r_[0, s.ends]) for s in segmentations]
    points = np.concatenate(
        [
            s.vectors[(s.ends - d)[:, None] + offsets[d - 1]]
            for s, d in zip(segmentations, lengths, strict=True)
        ]
    )
    phones, durations = np.concatenate([s.phones for s in segmentations]), np.concatenate(lengths)
    floor, fitted = np.tile(template.arrays["floor"], POINTS), []
    for phone in range(len(template.units.phones)):
        chosen = phones == phone if (phones == phone).sum() > 1 else phones >= 0  # unseen: like any
        weights, means, variances = fit_mixture(
            points[chosen].reshape(chosen.sum(), -1), durations[chosen], components, longest, floor
        )
        shape = (components, POINTS, -1)
        fitted.append(
            (
                weights,
                means.reshape(shape),
                variances.reshape(shape),
                _point_weights(points[chosen], points),
                _durations(durations[chosen], longest),
            )
        )
    names = ("weights", "means", "variances", "point_weights", "durations")
    arrays = dict(zip(names, map(np.array, zip(*fitted, strict=True)), strict=True))
    return TrajectoryModel(template.layout, arrays | {"loops": template.arrays["loops"]})


def fit_mixture(
    x: np.ndarray, lengths: np.ndarray, components: int, longest: int, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a diagonal GMM to segments by EM, and return its weights, means and variances.

    The weights have a row for each length from 1 to `longest`. A segment counts towards the rows
    of lengths near its own, and each row is drawn towards the weights of all lengths together.
    Components that there is too little data for get next to no weight.
    """
    global_variance, used = (
        np.maximum(x.var(axis=0), floor),
        int(np.clip(len(x) // _SEGMENTS_PER_COMPONENT, 1, components)),
    )
    posteriors = np.eye(components)[k_means(x / np.sqrt(global_variance), used)[1]]
    log_ratios = np.log(np.arange(1, longest + 1)[:, None] / lengths)
    nearness = np.exp(-0.5 * log_ratios**2 / _EXTRA_LOG_DURATION_VARIANCE)
    for _ in range(_EM_ITERATIONS):
        counts = posteriors.sum(axis=0)[:, None] + _COUNT_EPSILON
        means = posteriors.T @ x / counts
        scatter = posteriors.T @ x**2 - counts * means**2
        variances = np.maximum(
            (scatter + _VARIANCE_PRIOR * global_variance) / (counts + _VARIANCE_PRIOR), floor
        )
        logs = x @ (means / variances).T - 0.5 * (
            x**2 @ (1 / variances).T + (means**2 / variances + np.log(variances)).sum(axis=1)
        )
        weights = nearness @ posteriors + _WEIGHT_PRIOR * counts.T / counts.sum()
        weights /= weights.sum(axis=1, keepdims=True)
        logs += np.log(weights[lengths - 1])
        posteriors = np.exp(logs - logs.max(axis=1, keepdims=True))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
    return weights, means, variances


def _point_weights(phone_points: np.ndarray, all_points: np.ndarray) -> np.ndarray:
    """Return a weight for each point of a phone's trajectory. The weights average 1.

    A point weighs more where the phone differs more from speech at large, by KL divergence.
    """
    sample = all_points[:: len(all_points) // _BACKGROUND_SEGMENTS + 1]
    ratio = (phone_points.var(axis=0) + _BACKGROUND_VARIANCE_WEIGHT * sample.var(axis=0)) / (
        (1 + _BACKGROUND_VARIANCE_WEIGHT) * sample.var(axis=0) + _VARIANCE_EPSILON
    )
    divergence = (
        ratio
        - 1
        - np.log(ratio + _VARIANCE_EPSILON)
        + (phone_points.mean(axis=0) - sample.mean(axis=0)) ** 2
        / (sample.var(axis=0) + _VARIANCE_EPSILON)
    ).sum(axis=1)
    weights = (divergence + 1) ** _POINT_WEIGHT_EXPONENT
    return weights / weights.mean()


def _durations(lengths: np.ndarray, longest: int) -> np.ndarray:
    """Return the probability of each duration: a log-normal, widened a little and with a floor."""
    logs, log_durations = np.log(lengths), np.log(np.arange(1, longest + 1))
    probabilities = np.exp(
        -0.5 * (log_durations - logs.mean()) ** 2 / (logs.var() + _EXTRA_LOG_DURATION_VARIANCE)
        - log_durations
    )
    probabilities = probabilities / probabilities.sum() + _DURATION_FLOOR
    return probabilities / probabilities.sum()


def _segmented_again(old: Segmentation, model: TrajectoryModel) -> Segmentation:
    """Return the best boundaries for the same phones, or the old ones if no path fits."""
    costs, count = model.segment_costs(old.vectors)[0], len(old.vectors)
    starts = np.arange(count)[:, None] - np.arange(model.longest)
    possible = (starts >= 0) & (np.arange(model.longest) >= MIN_FRAMES - 1)
    best, choices = np.r_[0, np.full(count, np.inf)], []
    for phone in old.phones:
        totals = np.where(possible, best[starts.clip(0)] + costs[:, phone], np.inf)
        best = np.r_[np.inf, totals.min(axis=1)]
        choices.append(totals.argmin(axis=1))
    ends = [count]
    for choice in choices[:0:-1]:
        ends.append(ends[-1] - 1 - int(choice[ends[-1] - 1]))
    return old._replace(ends=ends[::-1]) if np.isfinite(best[-1]) else old
