"""Multi-head attention in single precision: to all the frames of a window, or along a tree."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.neural.byte_layers import padded
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import (
    LANES,
    aligned,
    exp2,
    item,
    lane_maximum,
    lane_sum,
    load,
    maximum,
    multiply_add,
    splat,
    store,
)

HEAD_WIDTH = 64
TILE_ROWS = 4  # queries that are worked on together
_LOWEST_EXPONENT = -60.0  # of 2. It keeps weights, and their products, from becoming denormal.
_TILE_COLUMNS = 2 * LANES


class AttentionScratch(NamedTuple):
    """One head's keys and values in the order in which they are read, and a tile of weights."""

    keys: np.ndarray  # (frames / _TILE_COLUMNS, HEAD_WIDTH, _TILE_COLUMNS)
    values: np.ndarray  # (HEAD_WIDTH / _TILE_COLUMNS, frames, _TILE_COLUMNS)
    weights: np.ndarray  # (TILE_ROWS, frames)

    @classmethod
    def room_for(cls, frames: int) -> "AttentionScratch":
        """Return scratch space for a window of so many frames."""
        size = padded(frames)
        return cls(aligned(HEAD_WIDTH * size), aligned(HEAD_WIDTH * size), aligned(TILE_ROWS, size))


@kernel
def attend(
    queries: np.ndarray,
    query_count: int,
    frames: np.ndarray,
    scratch: AttentionScratch,
    out: np.ndarray,
) -> None:
    """Write to `out` the values of all the frames, mixed for each of so many queries by attention.

    A row of `queries` begins with a query, and a row of `frames` ends with a key and a value. The
    queries are already scaled, so that their products with the keys are binary logarithms. Both
    `queries` and `out` have whole tiles of rows.
    """
    keys, values, weights = scratch
    count, width, size = len(frames), out.shape[1], weights.shape[1]
    for head in range(0, width, HEAD_WIDTH):
        for t in range(count):
            first = t // _TILE_COLUMNS * _TILE_COLUMNS * HEAD_WIDTH + t % _TILE_COLUMNS
            key = (t + 1) * frames.shape[1] - 2 * width + head
            for i in range(HEAD_WIDTH):
                keys[first + i * _TILE_COLUMNS] = item(frames, key + i)
            for i in range(0, HEAD_WIDTH, LANES):
                place = (i // _TILE_COLUMNS * count + t) * _TILE_COLUMNS + i % _TILE_COLUMNS
                store(values, place, load(frames, key + width + i))
        for t in range(0, query_count, TILE_ROWS):
            _multiply_tile(queries, t * queries.shape[1] + head, keys, HEAD_WIDTH, size, weights, 0)
            for row in range(TILE_ROWS):
                _softmax(weights[row], count)
            _multiply_tile(weights, 0, values, count, HEAD_WIDTH, out, t * width + head)


@kernel
def attend_to_ancestors(
    projections: np.ndarray, parents: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Write to `out` the values of each node of a tree and of its ancestors, mixed by attention.

    A row of `projections` holds a node's query, key and value, and the root's parent is -1.
    `weights` is room for the longest branch, padded to whole vectors.
    """
    width = out.shape[1]
    for node in range(len(parents)):
        for head in range(0, width, HEAD_WIDTH):
            query, count, other = 3 * node * width + head, 0, node
            while other >= 0:
                products, key = splat(0), (3 * other + 1) * width + head
                for i in range(0, HEAD_WIDTH, LANES):
                    products = multiply_add(
                        load(projections, query + i), load(projections, key + i), products
                    )
                weights[count], count, other = lane_sum(products), count + 1, parents[other]
            _softmax(weights[: count + -count % LANES], count)
            for i in range(head, head + HEAD_WIDTH, LANES):
                total, other = splat(0), node
                for place in range(count):
                    value = load(projections, (3 * other + 2) * width + i)
                    total, other = multiply_add(splat(weights[place]), value, total), parents[other]
                store(out, node * width + i, total)


@step
def _multiply_tile(
    left: np.ndarray,
    first: int,
    panels: np.ndarray,
    inner: int,
    columns: int,
    out: np.ndarray,
    target: int,
) -> None:
    """Multiply `TILE_ROWS` rows of `left` by a matrix that is stored as panels of columns.

    `first` and `target` are the flat offsets at which the rows begin in `left` and in `out`.
    """
    stride, out_stride, place = left.shape[1], out.shape[1], 0
    for column in range(target, target + columns, _TILE_COLUMNS):
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
        for at in range(first, first + inner):
            low, high = load(panels, place), load(panels, place + LANES)
            a, b = splat(item(left, at)), splat(item(left, at + stride))
            c, d = splat(item(left, at + 2 * stride)), splat(item(left, at + 3 * stride))
            a0, a1 = multiply_add(a, low, a0), multiply_add(a, high, a1)
            b0, b1 = multiply_add(b, low, b0), multiply_add(b, high, b1)
            c0, c1 = multiply_add(c, low, c0), multiply_add(c, high, c1)
            d0, d1 = multiply_add(d, low, d0), multiply_add(d, high, d1)
            place += _TILE_COLUMNS
        sums = a0, a1, b0, b1, c0, c1, d0, d1
        for i in range(2 * TILE_ROWS):
            store(out, column + i // 2 * out_stride + i % 2 * LANES, sums[i])


@step
def _softmax(row: np.ndarray, count: int) -> None:
    """Turn the first `count` binary logarithms of a row into weights that sum to 1."""
    for i in range(count, len(row)):
        row[i] = -np.inf
    highest, total = splat(-np.inf), splat(0)
    for i in range(0, len(row), LANES):
        highest = maximum(load(row, i), highest)
    highest = splat(lane_maximum(highest))
    for i in range(0, len(row), LANES):
        weight = exp2(maximum(load(row, i) - highest, splat(_LOWEST_EXPONENT)))
        total = total + weight
        store(row, i, weight)
    inverse = splat(1 / lane_sum(total))
    for i in range(0, len(row), LANES):
        store(row, i, load(row, i) * inverse)
