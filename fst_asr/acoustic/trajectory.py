"""Stochastic trajectory models (Ma et al., section 2).

A phone scores a whole segment: its frames are resampled to POINTS points, and a mixture component
is one Gaussian for each point. The search needs no kernel of its own, because a segment's length
is unrolled into the topology: a token waits a frame in each of a chain of states, and may leave
after d frames through a state whose cost is that of the segment of d frames that ends there.
Waiting costs an optimistic estimate, which leaving takes back, so tokens inside segments can be
compared and pruned.

With `priors`, a segment costs what the paper has: its posterior among all phones, P(s | X, d).
Without, it costs its likelihood, scaled by its length.
"""

import functools
import hashlib
import math

import numpy as np

from fst_asr.acoustic.gmm.gaussians import coefficients
from fst_asr.acoustic.model import Scorer, Tuning
from fst_asr.acoustic.trained import Arrays, Layout, TiedUnits, TrainedModel
from fst_asr.acoustic.units.hmm import Hmm, Place
from fst_asr.io.storage import require, within
from fst_asr.runtime.jit import kernel

POINTS = 5  # that every segment is resampled to
MIN_FRAMES = 2  # the shortest duration of a phone
MAX_FRAMES = 100  # the limit on a model's longest duration
_IMPOSSIBLE_COST = (
    1e4  # nats, for a segment that is too short or would start before the first frame
)
_COMPONENT_BEAM = 15  # nats above the best component so far, from which one is left out of the sum
_MIN_PRIOR, _MAX_PRIOR = 1e-9, 1.1  # a stored phone prior outside these is taken for damage


class SegmentUnits(TiedUnits):
    """Monophones whose topology has a path for each duration, up to the longest."""

    def __init__(self, layout: Layout, loops: np.ndarray, kind: str, longest: int) -> None:
        super().__init__(layout, loops, kind)
        self.longest = longest
        self.pdf_count, self.context_gain = len(self.phones) * (longest + 1), 0.0
        self.fingerprint = hashlib.sha256(f"{self.fingerprint} {longest}".encode()).hexdigest()[:16]

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        first = self.phones.index(phone) * (self.longest + 1)
        leaving = range(first + MIN_FRAMES, first + self.longest + 1)
        return Hmm((first,) * (self.longest - 1) + tuple(leaving), _topology(self.longest))


class TrajectoryModel(TrainedModel):
    """A segment model, which scores each phone as a mixture of trajectories.

    `means` and `variances` are (phones, components, POINTS, dimensions), `point_weights`
    (phones, POINTS), and `durations` (phones, longest) has P(d | s). `weights` has P(k | d, s) as
    (phones, longest, components); without its middle axis, it is the same for every duration.

    A phone's pdfs are that of waiting, then those of leaving after 1, 2, ... frames.
    """

    kind = "trajectory"
    tuning = Tuning().at_language_scale(10.0)

    def __init__(self, layout: Layout, arrays: Arrays, name: str = "") -> None:
        self._priors = arrays.get("priors")
        if self._priors is not None:
            require(
                self._priors.shape == (len(layout.tying.phones),)
                and within(self._priors, _MIN_PRIOR, _MAX_PRIOR),
                "bad priors",
            )
            self.tuning = Tuning(language_scale=2.0, word_cost=0.0, pause_cost=0.0)
        super().__init__(layout, arrays, name)
        weights = self.arrays["weights"]
        phones, components = len(weights), weights.shape[-1]
        self.longest = self.arrays["durations"].shape[1]
        shapes = [
            self.arrays[key].shape for key in ("means", "variances", "point_weights", "durations")
        ]
        means_shape = (
            len(self.units.phones),
            components,
            POINTS,
            3 * layout.feature_config.cepstrum.cepstra,
        )
        require(
            shapes == [means_shape, means_shape, (phones, POINTS), (phones, self.longest)]
            and phones == means_shape[0]
            and weights.shape[1:-1] in ((), (self.longest,)),
            "sizes disagree",
        )
        require(MIN_FRAMES < self.longest <= MAX_FRAMES, "a bad longest duration")
        if weights.ndim == 2:
            weights = weights[:, None].repeat(self.longest, axis=1)
        self._weight_costs = -np.log(weights)
        self.history_frames = TrainedModel.history_frames + self.longest

    def _units(self) -> SegmentUnits:
        longest = self.arrays["durations"].shape[1]
        return SegmentUnits(self.layout, self.arrays["loops"], self.kind, longest)

    def encode(self, vectors: np.ndarray) -> np.ndarray:
        """Return the cost of every pdf in every frame, as the model's features.

        The scorer cannot compute them, since a segment reaches back beyond any block of frames.
        """
        segments, waiting = self.segment_costs(vectors)
        waiting_sums = np.cumsum(np.r_[np.zeros((1, len(self.units.phones))), waiting], axis=0)
        starts = (np.arange(len(waiting))[:, None] - np.arange(self.longest)).clip(0)
        segments -= (waiting_sums[:-1, None] - waiting_sums[starts]).swapaxes(1, 2)
        return (
            np.dstack([waiting, segments])
            .reshape(len(waiting), self.units.pdf_count)
            .astype(np.float32)
        )

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        return lambda costs: costs[:, pdfs]

    def segment_costs(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs of all segments, and the costs of waiting inside one.

        The first array is (t, phones, d): the cost of each phone for the d + 1 frames that end at
        t. The second has the least that each phone can cost at each frame. Both are relative to the
        frame's best.
        """
        arrays = self.arrays
        terms = np.c_[vectors**2, vectors, np.ones(len(vectors))].astype(np.float32)
        table = coefficients(arrays["means"], arrays["variances"]) * np.float32(-math.log(2))
        points = (terms @ table.reshape(-1, table.shape[-1]).T).reshape(
            len(terms), *table.shape[:3]
        )
        points -= points.min(axis=(1, 2, 3), keepdims=True)
        waiting = points.min(axis=(2, 3))
        points *= arrays["point_weights"][:, None]
        costs = np.empty((len(terms), *arrays["durations"].shape), np.float32)
        _fill_segment_costs(
            points,
            sample_offsets(self.longest),
            self._weight_costs,
            -np.log(arrays["durations"]),
            self._priors is None,
            costs,
        )
        if self._priors is None:
            return costs, waiting
        joint = costs - np.log(self._priors)[:, None].astype(np.float32)
        joint -= joint.min(axis=1, keepdims=True)
        joint += np.log(np.exp(-joint).sum(axis=1, keepdims=True))
        return np.where(costs == _IMPOSSIBLE_COST, costs, joint), 0 * waiting


def sample_offsets(longest: int) -> np.ndarray:
    """Return the frames that a segment's points are taken from, in a row for each length from 1."""
    return ((np.arange(POINTS) + 0.5) * np.arange(1, longest + 1)[:, None] / POINTS).astype(
        np.int64
    )


@functools.cache
def _topology(longest: int) -> tuple[tuple[float, ...], ...]:
    """Return a phone's transition costs: a chain of waiting states, and an exit for each length."""
    waiting, lengths = longest - 1, np.arange(MIN_FRAMES, longest + 1)
    costs = np.full((waiting + len(lengths), waiting + len(lengths) + 1), np.inf)
    costs[np.arange(waiting - 1), np.arange(1, waiting)] = 0
    costs[lengths - 2, waiting + lengths - MIN_FRAMES] = costs[waiting:, -1] = 0
    return tuple(map(tuple, costs.tolist()))


@kernel
def _fill_segment_costs(
    points: np.ndarray,
    offsets: np.ndarray,
    weight_costs: np.ndarray,
    duration_costs: np.ndarray,
    by_length: bool,
    costs: np.ndarray,
) -> None:
    """Fill `costs[t, phone, d]` with the mixture and duration cost of the d + 1 frames up to t.

    `by_length` counts each point for its share of the segment's frames, so that long segments are
    not too cheap.
    """
    for t in range(len(points)):
        for phone in range(points.shape[1]):
            for d in range(len(offsets)):
                costs[t, phone, d] = _IMPOSSIBLE_COST
                if MIN_FRAMES - 1 <= d <= t:
                    least, total = np.inf, 0.0
                    for component in range(points.shape[2]):
                        cost = float(weight_costs[phone, d, component])
                        for point in range(POINTS):
                            cost += points[t - d + offsets[d, point], phone, component, point]
                        if cost < least + _COMPONENT_BEAM:
                            total = total * math.exp(min(cost - least, 0.0)) + math.exp(
                                min(least - cost, 0.0)
                            )
                            least = min(least, cost)
                    scale = (d + 1) / POINTS if by_length else 1.0
                    costs[t, phone, d] = (least - math.log(total)) * scale + duration_costs[
                        phone, d
                    ]
