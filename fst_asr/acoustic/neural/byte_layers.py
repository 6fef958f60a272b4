"""Affine layers with 8-bit weights, and the kernel that applies one to 7-bit activations.

A row of weights has one scale, and so has a row of activations. Rows never mix, so a result does
not depend on how many are computed together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.runtime.byte_products import (
    GROUP,
    MAX_ACTIVATION,
    add_products,
    store_bytes,
    sums_as_floats,
)
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import (
    LANES,
    aligned,
    lane_maximum,
    lane_sum,
    load,
    maximum,
    multiply_add,
    prefetch,
    splat,
    store,
)

MULTIPLE = 32  # that a layer's sizes are padded to: two of the widest vectors
NORM_EPSILON = 1e-5  # is added to the variance in layer normalisation
_TILE_ROWS = 4
_ZERO = 64  # the activation that stands for 0, where they have a sign


class Layer(NamedTuple):
    """Output n is `scales[n] * (weights[n] @ input) + biases[n]`."""

    weights: np.ndarray  # int8 (outputs, inputs)
    scales: np.ndarray
    biases: np.ndarray

    @classmethod
    def rounded(cls, matrix: np.ndarray, biases: np.ndarray) -> "Layer":
        scales = (np.abs(matrix).max(axis=1).clip(1e-12) / 127).astype(np.float32)
        weights = np.rint(matrix / scales[:, None]).astype(np.int8)
        return cls(weights, scales, biases.astype(np.float32))

    @property
    def matrix(self) -> np.ndarray:
        return self.weights * self.scales[:, None]


class PackedLayers(NamedTuple):
    """Layers end to end, in the order in which `multiply` reads them."""

    sizes: np.ndarray  # per layer: inputs, outputs, its first weight, its first output
    weights: np.ndarray  # per layer (outputs / 2 LANES, inputs / GROUP, 2 LANES, GROUP)
    scales: np.ndarray
    biases: np.ndarray
    weight_sums: np.ndarray  # of each output


class Activations(NamedTuple):
    """Rows of bytes. For each row: what one unit is worth, and the byte that stands for 0."""

    bytes: np.ndarray
    units: np.ndarray
    zeros: np.ndarray

    @classmethod
    def room_for(cls, rows: int, width: int) -> "Activations":
        return cls(np.empty((rows, width), np.uint8), *np.empty((2, rows), np.float32))


def padded(size: int) -> int:
    return size + -size % MULTIPLE


def pack(layers: Sequence[Layer]) -> PackedLayers:
    shapes = np.array([[*map(padded, layer.weights.shape[::-1])] for layer in layers])
    starts = np.cumsum(np.r_[[[0, 0]], np.c_[shapes.prod(axis=1), shapes[:, 1]]], axis=0)
    groups = aligned(starts[-1, 0] // GROUP).view(np.int32)
    scales, biases, weight_sums = np.zeros((3, starts[-1, 1]), np.float32)
    for layer, (inputs, outputs), (weight, output) in zip(layers, shapes, starts[:-1], strict=True):
        whole = np.zeros((outputs, inputs), np.int8)
        whole[: len(layer.weights), : layer.weights.shape[1]] = layer.weights
        tiles = whole.view(np.int32).reshape(-1, 2 * LANES, inputs // GROUP).swapaxes(1, 2)
        groups[weight // GROUP :][: tiles.size].reshape(tiles.shape)[:] = tiles
        own = slice(output, output + len(layer.weights))
        scales[own], biases[own] = layer.scales, layer.biases
        weight_sums[own] = layer.weights.sum(axis=1, dtype=np.int32)
    sizes = np.c_[shapes, starts[:-1]].astype(np.int64)
    return PackedLayers(sizes, groups.view(np.int8), scales, biases, weight_sums)


@step
def round_signed(values: np.ndarray, size: int, gain: float, to: Activations, row: int) -> None:
    """Make `gain` times the first values a row of activations."""
    largest = splat(1e-20)
    for i in range(0, size, LANES):
        vector = load(values, i)
        largest = maximum(maximum(vector, splat(0) - vector), largest)
    unit = lane_maximum(largest) / np.float32(MAX_ACTIVATION - _ZERO)
    to.units[row], to.zeros[row], inverse = unit * gain, _ZERO, splat(1 / unit)
    for i in range(0, size, LANES):
        rounding = multiply_add(load(values, i), inverse, splat(_ZERO + 0.5))
        store_bytes(to.bytes, row * to.bytes.shape[1] + i, rounding)


@step
def round_positive(values: np.ndarray, size: int, to: Activations, row: int) -> None:
    """The same with negative values as 0, which leaves one more bit for the others."""
    largest = splat(1e-20)
    for i in range(0, size, LANES):
        largest = maximum(load(values, i), largest)
    to.units[row] = unit = lane_maximum(largest) / np.float32(MAX_ACTIVATION)
    to.zeros[row], inverse = 0, splat(1 / unit)
    for i in range(0, size, LANES):
        rounding = multiply_add(maximum(load(values, i), splat(0)), inverse, splat(0.5))
        store_bytes(to.bytes, row * to.bytes.shape[1] + i, rounding)


@step
def round_lopsided(values: np.ndarray, size: int, to: Activations, row: int) -> None:
    """Make a row of activations from values that reach much further above 0 than below it.

    0 keeps a byte of its own, since otherwise the many values near it would all err the same way.
    """
    above = below = splat(1e-20)
    for i in range(0, size, LANES):
        vector = load(values, i)
        above, below = maximum(vector, above), maximum(splat(0) - vector, below)
    depth = lane_maximum(below)
    to.units[row] = unit = (lane_maximum(above) + depth) / np.float32(MAX_ACTIVATION - 1)
    to.zeros[row] = zero = np.ceil(depth / unit)
    inverse, offset = splat(1 / unit), splat(zero + np.float32(0.5))
    for i in range(0, size, LANES):
        rounding = multiply_add(load(values, i), inverse, offset)
        store_bytes(to.bytes, row * to.bytes.shape[1] + i, rounding)


@step
def round_normalised(values: np.ndarray, size: int, to: Activations, row: int) -> None:
    """Layer-normalise values into a row of activations. The values themselves lose their mean."""
    total = squares = splat(0)
    for i in range(0, size, LANES):
        total = total + load(values, i)
    mean = splat(lane_sum(total) / np.float32(size))
    for i in range(0, size, LANES):
        centred = load(values, i) - mean
        squares = multiply_add(centred, centred, squares)
        store(values, i, centred)
    round_signed(values, size, 1 / np.sqrt(lane_sum(squares) / size + NORM_EPSILON), to, row)


@kernel
def multiply(
    layers: PackedLayers, number: int, rows: Activations, count: int, out: np.ndarray
) -> None:
    """Apply a layer to so many rows. After those, `out` needs room for `MULTIPLE` values.

    Its rows may be shorter than the padded outputs: the last columns are written first, so that
    what they spill into the next row is overwritten.
    """
    sizes, data, weights = layers.sizes[number], rows.bytes, layers.weights
    inputs, stride, vector = sizes[0], data.shape[1], GROUP * LANES
    for column in range(sizes[1] - 2 * LANES, -1, -2 * LANES):
        row = 0
        while row < count:
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
            left, first = sizes[2] + column * inputs, row * stride
            height = _TILE_ROWS if row + _TILE_ROWS <= count else 1
            for at in range(first, first + inputs, GROUP):
                right = left + vector
                prefetch(weights, left - 2 * LANES * inputs)  # for the next columns
                a0 = add_products(a0, data, at, weights, left)
                a1 = add_products(a1, data, at, weights, right)
                if height == _TILE_ROWS:
                    b0 = add_products(b0, data, at + stride, weights, left)
                    b1 = add_products(b1, data, at + stride, weights, right)
                    c0 = add_products(c0, data, at + 2 * stride, weights, left)
                    c1 = add_products(c1, data, at + 2 * stride, weights, right)
                    d0 = add_products(d0, data, at + 3 * stride, weights, left)
                    d1 = add_products(d1, data, at + 3 * stride, weights, right)
                left += 2 * vector
            sums = a0, b0, c0, d0, a1, b1, c1, d1
            for half in range(1, -1, -1):
                output = sizes[3] + column + half * LANES
                scale, bias = load(layers.scales, output), load(layers.biases, output)
                weight_sum = load(layers.weight_sums, output)
                for i in range(_TILE_ROWS):
                    if i < height:
                        zero = weight_sum * splat(rows.zeros[row + i])
                        total = sums_as_floats(sums[half * _TILE_ROWS + i]) - zero
                        result = multiply_add(total, scale * splat(rows.units[row + i]), bias)
                        store(out, (row + i) * out.shape[1] + column + half * LANES, result)
            row += height
