"""Exact scoring: every Gaussian of every pdf.

Both halves of the work are matrix products over a tile of frames: log densities are linear in
(x*x, x, 1), and mixtures are linear in the densities.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussians import MIN_WEIGHT, Mixtures, coefficients
from fst_asr.acoustic.gmm.tiles import ROWS, TILE, Terms, expand_terms, four_rows, terms_of
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, aligned, exp2, load, log2, maximum, splat, store

_MIN_LOG2_DENSITY = -60.0  # relative to the codebook's best: keeps denormals out
_LN2 = math.log(2)


class _Tables(NamedTuple):
    densities: np.ndarray  # (codebooks, gaussians, terms): coefficients of the log2 density
    row_starts: np.ndarray  # per codebook, its first row of weights
    weights: np.ndarray  # (streams, rows, gaussians)
    outputs: np.ndarray  # per row, the column of the result, or -1 for padding


class _Scratch(NamedTuple):
    terms: np.ndarray
    densities: np.ndarray
    mixtures: np.ndarray
    products: np.ndarray


class DenseScorer:
    def __init__(self, mixtures: Mixtures) -> None:
        streams, owners, weights = mixtures.compacted()
        counts, gaussians = np.bincount(owners), weights.shape[2]
        row_starts = np.r_[0, np.cumsum(counts + -counts % ROWS)]
        order = np.argsort(owners, kind="stable")
        rows = np.arange(len(order)) + (row_starts[:-1] - np.cumsum(counts) + counts)[owners[order]]
        table = np.zeros((len(streams), row_starts[-1], gaussians + -gaussians % ROWS), np.float32)
        table[:, :, :gaussians] = MIN_WEIGHT
        table[:, rows, :gaussians] = weights[order].swapaxes(0, 1)
        outputs = np.full(row_starts[-1], -1)
        outputs[rows] = order
        densities = np.concatenate([coefficients(s.means, s.variances) for s in streams], axis=2)
        densities = np.ascontiguousarray(densities[:, np.arange(table.shape[2]) % gaussians])
        self._terms, self._tables = (
            terms_of(streams),
            _Tables(densities, row_starts, table, outputs),
        )
        self._pdf_count = len(order)
        self._scratch_rows = (densities.shape[2], table.shape[2], *[np.diff(row_starts).max()] * 2)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        costs = np.empty((len(features), self._pdf_count), np.float32)
        scratch = _Scratch(*(aligned(rows, TILE) for rows in self._scratch_rows))
        _score(self._terms.check(features), self._terms, self._tables, scratch, costs)
        return costs


@kernel
def _score(
    features: np.ndarray, terms: Terms, tables: _Tables, scratch: _Scratch, costs: np.ndarray
) -> None:
    for first in range(0, len(features), TILE):
        count = min(TILE, len(features) - first)
        expand_terms(features[first : first + count], terms, scratch.terms)
        for codebook in range(len(tables.densities)):
            _score_codebook(codebook, terms, tables, scratch)
            outputs = tables.outputs[tables.row_starts[codebook] : tables.row_starts[codebook + 1]]
            for row in range(len(outputs)):
                for t in range(count if outputs[row] >= 0 else 0):
                    costs[first + t, outputs[row]] = scratch.products[row, t]


@step
def _score_codebook(codebook: int, terms: Terms, tables: _Tables, scratch: _Scratch) -> None:
    """Leave the costs of a codebook's pdfs in `scratch.products`."""
    first, end = tables.row_starts[codebook], tables.row_starts[codebook + 1]
    size, products = (end - first) * TILE, scratch.products
    for i in range(0, size, LANES):
        store(products, i, splat(1))
    left_scale = right_scale = splat(0)
    for stream in range(len(tables.weights)):
        start, stop = terms.starts[stream], terms.starts[stream + 1]
        _multiply(tables.densities[codebook], start, scratch.terms[start:stop], scratch.densities)
        left_scale = left_scale + _exponentiate(scratch.densities, 0)
        right_scale = right_scale + _exponentiate(scratch.densities, LANES)
        _multiply(tables.weights[stream][first:end], 0, scratch.densities, scratch.mixtures)
        for i in range(0, size, LANES):
            store(products, i, load(products, i) * load(scratch.mixtures, i))
    for i in range(0, size, TILE):
        store(products, i, (log2(load(products, i)) + left_scale) * splat(-_LN2))
        store(products, i + LANES, (log2(load(products, i + LANES)) + right_scale) * splat(-_LN2))


@step
def _exponentiate(densities: np.ndarray, lane: int) -> Any:
    """Turn log2 densities into densities relative to each frame's best, and return the best."""
    best = splat(-3e38)
    for i in range(lane, densities.size, ROWS * TILE):
        upper = maximum(load(densities, i), load(densities, i + TILE))
        lower = maximum(load(densities, i + 2 * TILE), load(densities, i + 3 * TILE))
        best = maximum(maximum(upper, lower), best)
    for i in range(lane, densities.size, TILE):
        store(densities, i, exp2(maximum(load(densities, i) - best, splat(_MIN_LOG2_DENSITY))))
    return best


@step
def _multiply(matrix: np.ndarray, first_column: int, tile: np.ndarray, out: np.ndarray) -> None:
    for row in range(0, len(matrix), ROWS):
        for i, total in enumerate(four_rows(matrix, row, first_column, tile)):
            store(out, row * TILE + i * LANES, total)
