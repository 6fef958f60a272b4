"""Gaussian mixture scoring for continuous, tied and semi-continuous models alike.

Each pdf mixes the Gaussians of one codebook, separately in each feature stream. Both halves of
the work are matrix products over a tile of frames: log densities are linear in (x*x, x, 1), and
mixtures are linear in the densities. Every Gaussian counts; there is no top-N approximation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.jit import kernel, step
from fst_asr.simd import LANES, exp2, load, log2, maximum, multiply_add, splat, store

_TILE = 2 * LANES  # frames scored together
_ROWS = 4  # rows of a product computed together; with the tile, eight accumulators
_MIN_WEIGHT = 1e-7  # so that a product over four streams stays a normal float32
_MIN_LOG2_DENSITY = -60.0  # relative to the codebook's best: keeps denormals out
_LN2 = math.log(2)
MAX_STREAMS = 4


class Codebooks(NamedTuple):
    """The Gaussians of one stream."""

    columns: np.ndarray  # of the feature vector
    means: np.ndarray  # (codebooks, gaussians, columns)
    variances: np.ndarray


class _Tables(NamedTuple):
    term_starts: np.ndarray  # per stream, its first term
    term_columns: np.ndarray  # per term, the feature column
    term_powers: np.ndarray  # per term: 2, 1 or 0
    densities: np.ndarray  # (codebooks, gaussians, terms): coefficients of the log2 density
    row_starts: np.ndarray  # per codebook, its first row of weights
    weights: np.ndarray  # (streams, rows, gaussians)
    outputs: np.ndarray  # per row, the column of the result, or -1 for padding


class _Scratch(NamedTuple):
    terms: np.ndarray
    densities: np.ndarray
    mixtures: np.ndarray
    products: np.ndarray


class MixtureScorer:
    """Scores the pdfs whose codebooks are `owners` and weights are (pdfs, streams, gaussians)."""

    def __init__(self, streams: Sequence[Codebooks], owners: np.ndarray, weights: np.ndarray):
        used, owners, counts = np.unique(owners, return_inverse=True, return_counts=True)
        row_starts = np.concatenate([[0], np.cumsum(_padded(counts))])
        order = np.argsort(owners, kind="stable")
        rows = np.arange(len(order)) + (row_starts[:-1] - np.cumsum(counts) + counts)[owners[order]]
        gaussians = weights.shape[2]
        table = np.zeros((len(streams), row_starts[-1], _padded(gaussians)), np.float32)
        table[:, :, :gaussians] = _MIN_WEIGHT
        table[:, rows, :gaussians] = np.maximum(weights[order], _MIN_WEIGHT).swapaxes(0, 1)
        outputs = np.full(row_starts[-1], -1)
        outputs[rows] = order
        densities = np.concatenate([_coefficients(stream, used) for stream in streams], axis=2)
        sizes = [len(stream.columns) for stream in streams]
        self._tables = _Tables(
            term_starts=np.cumsum([0, *(2 * size + 1 for size in sizes)]),
            term_columns=np.concatenate([[*s.columns, *s.columns, 0] for s in streams]),
            term_powers=np.concatenate([[2] * size + [1] * size + [0] for size in sizes]),
            densities=np.ascontiguousarray(densities[:, np.arange(table.shape[2]) % gaussians]),
            row_starts=row_starts,
            weights=table,
            outputs=outputs,
        )
        self._pdf_count = len(order)
        most_rows = int(_padded(counts.max()))
        self._scratch_rows = (densities.shape[2], table.shape[2], most_rows, most_rows)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        if features.shape[1] <= self._tables.term_columns.max():
            raise ValueError("the features are narrower than the model")
        costs = np.empty((len(features), self._pdf_count), np.float32)
        scratch = _Scratch(*map(_aligned_tile, self._scratch_rows))
        _score(np.ascontiguousarray(features, np.float32), self._tables, scratch, costs)
        return costs


def _padded(count: np.ndarray | int) -> np.ndarray:
    return np.asarray(count + -count % _ROWS)


def _aligned_tile(rows: int) -> np.ndarray:
    memory = np.empty(rows * _TILE + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: rows * _TILE].reshape(rows, _TILE)


def _coefficients(stream: Codebooks, used: np.ndarray) -> np.ndarray:
    means, variances = stream.means[used], stream.variances[used]
    constant = (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=2, keepdims=True)
    terms = np.concatenate([-0.5 / variances, means / variances, -0.5 * constant], axis=2)
    return (terms / _LN2).astype(np.float32)


@kernel
def _score(features: np.ndarray, tables: _Tables, scratch: _Scratch, costs: np.ndarray) -> None:
    for first in range(0, len(features), _TILE):
        count = min(_TILE, len(features) - first)
        _expand_terms(features[first : first + count], tables, scratch.terms)
        for codebook in range(len(tables.densities)):
            _score_codebook(codebook, tables, scratch)
            outputs = tables.outputs[tables.row_starts[codebook] : tables.row_starts[codebook + 1]]
            for t in range(count):
                for row in range(len(outputs)):
                    if outputs[row] >= 0:
                        costs[first + t, outputs[row]] = scratch.products[row, t]


@step
def _expand_terms(features: np.ndarray, tables: _Tables, terms: np.ndarray) -> None:
    for term in range(len(terms)):
        power = tables.term_powers[term]
        for t in range(_TILE):
            x = features[min(t, len(features) - 1), tables.term_columns[term]]
            terms[term, t] = x * x if power == 2 else x if power == 1 else np.float32(1)


@step
def _score_codebook(codebook: int, tables: _Tables, scratch: _Scratch) -> None:
    """Leave the costs of a codebook's pdfs in `scratch.products`."""
    first, end = tables.row_starts[codebook], tables.row_starts[codebook + 1]
    size, products = (end - first) * _TILE, scratch.products
    for i in range(0, size, LANES):
        store(products, i, splat(1))
    left_scale = right_scale = splat(0)
    for stream in range(len(tables.weights)):
        start, stop = tables.term_starts[stream], tables.term_starts[stream + 1]
        _multiply(tables.densities[codebook], start, scratch.terms[start:stop], scratch.densities)
        left_scale = left_scale + _exponentiate(scratch.densities, 0)
        right_scale = right_scale + _exponentiate(scratch.densities, LANES)
        _multiply(tables.weights[stream][first:end], 0, scratch.densities, scratch.mixtures)
        for i in range(0, size, LANES):
            store(products, i, load(products, i) * load(scratch.mixtures, i))
    for i in range(0, size, _TILE):
        store(products, i, (log2(load(products, i)) + left_scale) * splat(-_LN2))
        store(products, i + LANES, (log2(load(products, i + LANES)) + right_scale) * splat(-_LN2))


@step
def _exponentiate(densities: np.ndarray, lane: int) -> object:
    """Turn log2 densities into densities relative to each frame's best, and return the best."""
    best = splat(-3e38)
    for i in range(lane, densities.size, _ROWS * _TILE):
        upper = maximum(load(densities, i), load(densities, i + _TILE))
        lower = maximum(load(densities, i + 2 * _TILE), load(densities, i + 3 * _TILE))
        best = maximum(maximum(upper, lower), best)
    for i in range(lane, densities.size, _TILE):
        store(densities, i, exp2(maximum(load(densities, i) - best, splat(_MIN_LOG2_DENSITY))))
    return best


@step
def _multiply(matrix: np.ndarray, first_column: int, tile: np.ndarray, out: np.ndarray) -> None:
    """out = matrix[:, first_column : first_column + len(tile)] @ tile."""
    for row in range(0, len(matrix), _ROWS):
        a, b = matrix[row][first_column:], matrix[row + 1][first_column:]
        c, d = matrix[row + 2][first_column:], matrix[row + 3][first_column:]
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
        for k in range(len(tile)):
            x0, x1 = load(tile, k * _TILE), load(tile, k * _TILE + LANES)
            a0, a1 = multiply_add(splat(a[k]), x0, a0), multiply_add(splat(a[k]), x1, a1)
            b0, b1 = multiply_add(splat(b[k]), x0, b0), multiply_add(splat(b[k]), x1, b1)
            c0, c1 = multiply_add(splat(c[k]), x0, c0), multiply_add(splat(c[k]), x1, c1)
            d0, d1 = multiply_add(splat(d[k]), x0, d0), multiply_add(splat(d[k]), x1, d1)
        for i, total in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
            store(out, row * _TILE + i * LANES, total)
