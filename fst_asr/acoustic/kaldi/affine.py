"""An affine layer for a few rows at a time, where BLAS spends most of its time packing the weights."""

import numpy as np

from fst_asr.io.storage import require
from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, aligned, load, multiply_add, prefetch, splat, store

_ROWS, _COLUMNS = 4, 2 * LANES  # of a tile


class Affine:
    def __init__(self, weights: np.ndarray, biases: np.ndarray) -> None:
        self._outputs, self._inputs = weights.shape
        require(biases.shape == (self._outputs,), "a layer's biases do not fit it")
        rows = np.pad(np.c_[biases, weights], [(0, -self._outputs % _COLUMNS), (0, 0)])
        self._tiles = aligned(len(rows) // _COLUMNS, self._inputs + 1, _COLUMNS)
        self._tiles[:] = rows.reshape(-1, _COLUMNS, self._inputs + 1).transpose(0, 2, 1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        require(x.shape[1] == self._inputs, "a layer does not fit the one before it")
        y = np.empty((len(x) + _ROWS, len(self._tiles) * _COLUMNS), np.float32)
        _apply(self._tiles, np.ascontiguousarray(x, np.float32), y)
        return y[: len(x), : self._outputs]


@kernel
def _apply(tiles: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """A tile's first row is its biases."""
    last = len(x) - 1
    for number in range(len(tiles)):
        tile, at = tiles[number], number * _COLUMNS
        for row in range(0, len(x), _ROWS):
            a, b, c, d = x[row], x[min(row + 1, last)], x[min(row + 2, last)], x[min(row + 3, last)]
            a0 = b0 = c0 = d0 = load(tile, 0)
            a1 = b1 = c1 = d1 = load(tile, LANES)
            for i in range(x.shape[1]):
                # A chunk has about two tiles of rows, and each asks for half of the next weights.
                prefetch(tile, tile.size + i * _COLUMNS + (row // _ROWS & 1) * LANES)
                low, high = load(tile, (i + 1) * _COLUMNS), load(tile, (i + 1) * _COLUMNS + LANES)
                a0, a1 = multiply_add(splat(a[i]), low, a0), multiply_add(splat(a[i]), high, a1)
                b0, b1 = multiply_add(splat(b[i]), low, b0), multiply_add(splat(b[i]), high, b1)
                c0, c1 = multiply_add(splat(c[i]), low, c0), multiply_add(splat(c[i]), high, c1)
                d0, d1 = multiply_add(splat(d[i]), low, d0), multiply_add(splat(d[i]), high, d1)
            store(y[row], at, a0), store(y[row], at + LANES, a1)
            store(y[row + 1], at, b0), store(y[row + 1], at + LANES, b1)
            store(y[row + 2], at, c0), store(y[row + 2], at + LANES, c1)
            store(y[row + 3], at, d0), store(y[row + 3], at + LANES, d1)
