"""Scoring a tile of frames at once, a frame to a vector lane: the parts that scorers share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussians import Codebooks
from fst_asr.runtime.jit import step
from fst_asr.runtime.simd import LANES, load, multiply_add, splat

TILE = 2 * LANES
ROWS = 4  # of a product, computed together; with the tile, eight accumulators


class Terms(NamedTuple):
    """The (x*x, x, 1) of each stream, one after another."""

    starts: np.ndarray  # per stream
    columns: np.ndarray
    powers: np.ndarray

    def check(self, features: np.ndarray) -> np.ndarray:
        if features.shape[1] <= self.columns.max():
            raise ValueError("the features are narrower than the model")
        return np.ascontiguousarray(features, np.float32)


def terms_of(streams: Sequence[Codebooks]) -> Terms:
    sizes = [len(stream.columns) for stream in streams]
    return Terms(
        np.cumsum([0, *(2 * size + 1 for size in sizes)]),
        np.concatenate([[*stream.columns, *stream.columns, 0] for stream in streams]),
        np.concatenate([[2] * size + [1] * size + [0] for size in sizes]),
    )


@step
def expand_terms(features: np.ndarray, terms: Terms, tile: np.ndarray) -> None:
    """Fill a tile (terms, TILE). Lanes beyond the last frame repeat it."""
    for term in range(len(tile)):
        power = terms.powers[term]
        for t in range(TILE):
            x = features[min(t, len(features) - 1), terms.columns[term]]
            tile[term, t] = x * x if power == 2 else x if power == 1 else np.float32(1)


@step
def four_rows(matrix: np.ndarray, row: int, first_column: int, tile: np.ndarray) -> Any:
    """matrix[row : row + 4, first_column : first_column + len(tile)] @ tile, as eight vectors."""
    a, b = matrix[row][first_column:], matrix[row + 1][first_column:]
    c, d = matrix[row + 2][first_column:], matrix[row + 3][first_column:]
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
    for k in range(len(tile)):
        x0, x1 = load(tile, k * TILE), load(tile, k * TILE + LANES)
        a0, a1 = multiply_add(splat(a[k]), x0, a0), multiply_add(splat(a[k]), x1, a1)
        b0, b1 = multiply_add(splat(b[k]), x0, b0), multiply_add(splat(b[k]), x1, b1)
        c0, c1 = multiply_add(splat(c[k]), x0, c0), multiply_add(splat(c[k]), x1, c1)
        d0, d1 = multiply_add(splat(d[k]), x0, d0), multiply_add(splat(d[k]), x1, d1)
    return a0, a1, b0, b1, c0, c1, d0, d1
