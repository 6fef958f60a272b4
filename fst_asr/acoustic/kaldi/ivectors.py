"""Online i-vectors: a summary of the speaker and the channel so far (Dehak et al., 2011)."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.kaldi.objects import configured, finite, read_matrix, reading
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import require
from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, item, load, multiply_add, prefetch, splat, store


@dataclass(frozen=True)
class IvectorConfig:
    """The options of Kaldi's splice, online CMVN and extractor files. `max_count` is Vosk's."""

    left_context: int = 4
    right_context: int = 4
    cmn_window: int = 600
    global_frames: int = 200
    norm_vars: bool = False
    num_gselect: int = 5
    min_post: float = 0.025
    posterior_scale: float = 0.1
    max_count: float = 100.0
    online_cmvn_iextractor: bool = False


class RunningMean:
    """Kaldi's online CMN: over a sliding window, which is first filled up from the global mean."""

    def __init__(self, global_mean: np.ndarray, config: IvectorConfig) -> None:
        self._global, self._config = global_mean, config
        self._sums = np.zeros((1, len(global_mean)))

    def removed(self, frames: np.ndarray) -> np.ndarray:
        """From the next frames."""
        window, sums = self._config.cmn_window, self._sums
        sums = np.concatenate([sums, sums[-1] + frames.cumsum(axis=0, dtype=float)])
        ends = np.arange(len(sums) - len(frames), len(sums))
        counts = ends.clip(max=window)
        borrowed = (window - counts).clip(max=self._config.global_frames)[:, None]
        self._sums = sums[-window - 1 :]
        means = (sums[ends] - sums[ends - counts] + borrowed * self._global) / (
            counts[:, None] + borrowed
        )
        return frames - means.astype(np.float32)


def read_global_mean(path: Path, size: int) -> np.ndarray:
    statistics = read_matrix(path)
    if statistics.shape != (2, size + 1) or not statistics[0, -1] > 0:
        raise FstAsrError(f"is not the CMVN statistics of {size} features", path)
    return np.asarray(statistics[0, :-1] / statistics[0, -1])


class Extractor(NamedTuple):
    config: IvectorConfig
    global_mean: np.ndarray
    lda: np.ndarray  # (spliced features + 1, outputs)
    ubm: np.ndarray  # from the outputs, their squares and a one, to each Gaussian's log likelihood
    linear: np.ndarray  # per Gaussian, Σ⁻¹ M
    quadratic: np.ndarray  # per Gaussian, the upper triangle of Mᵀ Σ⁻¹ M, which is symmetric
    prior_offset: float

    @property
    def size(self) -> int:
        return self.linear.shape[2]


def read_extractor(folder: Path, option_files: list[Path], feature_size: int) -> Extractor:
    config = IvectorConfig()
    for file in option_files:
        config = configured(config, file)
    in_range = (
        min(config.left_context, config.right_context, config.global_frames, config.max_count) >= 0
    )
    if config.norm_vars or not (
        in_range and config.cmn_window > 0 and config.num_gselect > 0 and 0 <= config.min_post < 1
    ):
        raise FstAsrError("the i-vectors' options are out of range, or normalise variances", folder)
    mean, lda = (
        read_global_mean(folder / "global_cmvn.stats", feature_size),
        read_matrix(folder / "final.mat"),
    )
    spliced = (config.left_context + config.right_context + 1) * feature_size
    if lda.shape[1] - spliced not in (0, 1):
        message = f"takes {lda.shape[1]} values, but the splice options give {spliced}"
        raise FstAsrError(message, folder / "final.mat")
    lda = np.pad(lda, [(0, 0), (0, spliced + 1 - lda.shape[1])]).T
    with reading(folder / "final.dubm", "mixture") as reader:
        fields = reader.fields("</DiagGMM>")
        parts = [fields["MEANS_INVVARS"].T, -0.5 * fields["INV_VARS"].T, fields["GCONSTS"][None]]
        ubm = finite(np.concatenate(parts))
        require(len(ubm) == 2 * lda.shape[1] + 1, "its size is not that of final.mat")
    with reading(folder / "final.ie", "i-vector extractor") as reader:
        reader.expect("<IvectorExtractor>", "<w>")
        require(not reader.floats().size, "its weights depend on the i-vector")
        reader.fields("<M>")
        projections = np.array([reader.floats() for _ in range(reader.count())], np.float32)
        reader.expect("<SigmaInv>")
        precisions = np.array([reader.floats() for _ in projections], np.float32)
        reader.expect("<IvectorOffset>")
        offset, linear = float(reader.number()), finite(precisions @ projections)
        require(
            linear.shape[:2] == (ubm.shape[1], lda.shape[1]), "its size is not that of final.dubm"
        )
    rows, columns = np.triu_indices(linear.shape[2])
    quadratic = np.ascontiguousarray((projections.transpose(0, 2, 1) @ linear)[:, rows, columns])
    return Extractor(
        config, mean, lda.astype(np.float32), ubm.astype(np.float32), linear, quadratic, offset
    )


class IvectorEstimator:
    """Frames are described first, and then given weights, which may be revised for a while."""

    def __init__(self, extractor: Extractor, revisable: int) -> None:
        self._extractor, self._revisable, size = extractor, revisable, extractor.size
        self._mean = RunningMean(extractor.global_mean, extractor.config)
        self._unspliced: np.ndarray | None = None  # (raw and normalised, frames, features)
        self._features = np.zeros((0, extractor.lda.shape[1]), np.float32)
        self._posteriors = np.zeros((0, len(extractor.linear)), np.float32)
        self._weights = np.zeros(0, np.float32)
        self._linear, self._quadratic, self._total = (
            np.zeros(size),
            np.zeros(extractor.quadratic.shape[1]),
            0.0,
        )
        self.frame_count = 0  # that have been described

    def add(self, frames: np.ndarray, last: bool) -> None:
        extractor, config = self._extractor, self._extractor.config
        both = np.stack([frames, self._mean.removed(frames)])
        if self._unspliced is None:
            self._unspliced = np.repeat(both[:, :1], config.left_context, axis=1)
        both = np.concatenate([self._unspliced, both], axis=1)
        both = np.concatenate([both, *[both[:, -1:]] * (config.right_context * last)], axis=1)
        width = config.left_context + config.right_context + 1
        count = max(both.shape[1] - width + 1, 0)
        self._unspliced, self.frame_count = both[:, count:], self.frame_count + count
        spliced = np.concatenate([both[:, n : n + count] for n in range(width)], axis=2)
        raw, normalised = spliced @ extractor.lda[:-1] + extractor.lda[-1]
        scores = np.c_[normalised, normalised**2] @ extractor.ubm[:-1] + extractor.ubm[-1]
        kept = slice(max(len(self._weights) - self._revisable, 0), None)
        features = normalised if config.online_cmvn_iextractor else raw
        self._features = np.concatenate([self._features[kept], features])
        self._posteriors = np.concatenate(
            [self._posteriors[kept], _pruned_posteriors(scores, config)]
        )
        self._weights = np.r_[self._weights[kept], np.zeros(count, np.float32)]

    def estimate(self, weights: np.ndarray) -> np.ndarray:
        """From all frames so far, of which the latest get these weights."""
        extractor, config = self._extractor, self._extractor.config
        weights, changes = weights[-len(self._weights) :], np.zeros_like(self._weights)
        if count := min(len(weights), len(changes)):
            changes[-count:] = weights[-count:] - self._weights[-count:]
        self._weights += changes
        if len(frames := np.flatnonzero(changes)):
            shares = self._posteriors[frames] * (config.posterior_scale * changes[frames, None])
            gaussians = np.flatnonzero(shares.any(axis=0))
            shares = shares[:, gaussians]
            sums = shares.T @ self._features[frames]
            self._linear += _summed_products(sums, extractor.linear, gaussians)
            counts = shares.sum(axis=0)[:, None]
            self._quadratic += _summed_products(counts, extractor.quadratic[:, None], gaussians)
            self._total += shares.sum()
        # Past the largest count the prior grows, as if the frames were scaled down.
        prior = max(self._total / config.max_count, 1) if config.max_count else 1
        quadratic = self._quadratic.take(_places_in_triangle(extractor.size))
        linear = self._linear - extractor.prior_offset * quadratic[0]
        return np.linalg.solve(quadratic + prior * np.eye(extractor.size), linear).astype(
            np.float32
        )


@functools.cache
def _places_in_triangle(size: int) -> np.ndarray:
    """Return where each entry of a symmetric matrix stands in its upper triangle."""
    places, (rows, columns) = np.empty((size, size), np.intp), np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _summed_products(rows: np.ndarray, matrices: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the sum of each row times the matrix of its number, without first gathering those."""
    total = np.zeros(matrices.shape[2], np.float32)
    _add_products(np.ascontiguousarray(rows), matrices, numbers, total)
    return total


@kernel
def _add_products(
    rows: np.ndarray, matrices: np.ndarray, numbers: np.ndarray, total: np.ndarray
) -> None:
    """Add to `total` the product of each row with the matrix that `numbers` names for it."""
    _, height, width = matrices.shape
    whole = width - width % LANES
    for n in range(len(numbers)):
        own = numbers[n] * height * width
        following = numbers[min(n + 1, len(numbers) - 1)] * height * width
        for j in range(0, whole, LANES):
            sums = load(total, j)
            for i in range(height):
                prefetch(matrices, following + j * height + i * LANES)
                sums = multiply_add(splat(rows[n, i]), load(matrices, own + i * width + j), sums)
            store(total, j, sums)
        for j in range(whole, width):
            rest = total[j]
            for i in range(height):
                rest += rows[n, i] * item(matrices, own + i * width + j)
            total[j] = rest


def _pruned_posteriors(scores: np.ndarray, config: IvectorConfig) -> np.ndarray:
    shares = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
    rank = min(config.num_gselect, scores.shape[1])
    shares *= (shares >= np.partition(shares, -rank)[:, -rank, None]) & (shares > config.min_post)
    shares *= shares >= (config.min_post * shares.sum(axis=1, keepdims=True)).clip(max=1)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
