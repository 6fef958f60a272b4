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
    store_bytes,
    tile_multiplier,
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
    splat,
    store,
)

MULTIPLE = 32  # that a layer's sizes are padded to: two of the widest vectors
NORM_EPSILON = 1e-5  # is added to the variance in layer normalisation
_one_row, _four_rows, _six_rows, _eight_rows = map(tile_multiplier, (1, 4, 6, 8))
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
        units, zeros = np.empty(rows, np.float32), np.empty(rows, np.float32)
        return cls(np.empty((rows, width), np.uint8), units, zeros)


def padded(size: int) -> int:
    return size + -size % MULTIPLE


def pack(layers: Sequence[Layer]) -> PackedLayers:
    shapes = np.array([[*map(padded, layer.weights.shape[::-1])] for layer in layers])
    starts = np.cumsum(np.r_[[[0, 0]], np.c_[shapes.prod(axis=1), shapes[:, 1]]], axis=0)
    groups = aligned(starts[-1, 0] // GROUP).view(np.int32)
    scales, biases, weight_sums = aligned(3, starts[-1, 1])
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
    """Make a row of activations with negative values as 0, which leaves the others one more bit."""
    largest = other = splat(1e-20)
    for i in range(0, size, 2 * LANES):
        largest, other = maximum(load(values, i), largest), maximum(load(values, i + LANES), other)
    to.units[row] = unit = lane_maximum(maximum(largest, other)) / np.float32(MAX_ACTIVATION)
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
def centre(values: np.ndarray, size: int) -> float:
    """Subtract their mean from the first values, and return the gain that layer-normalises them."""
    total = squares = splat(0)
    for i in range(0, size, LANES):
        total = total + load(values, i)
    mean = splat(lane_sum(total) / np.float32(size))
    for i in range(0, size, LANES):
        centred = load(values, i) - mean
        squares = multiply_add(centred, centred, squares)
        store(values, i, centred)
    gain: float = 1 / np.sqrt(lane_sum(squares) / size + NORM_EPSILON)
    return gain


@step
def round_normalised(values: np.ndarray, size: int, to: Activations, row: int) -> None:
    """Layer-normalise values into a row of activations. The values themselves lose their mean."""
    round_signed(values, size, centre(values, size), to, row)


@kernel
def multiply(
    layers: PackedLayers, number: int, rows: Activations, count: int, out: np.ndarray
) -> None:
    """Apply a layer to so many rows. After those, `out` needs room for `MULTIPLE` values.

    Its rows may be shorter than the padded outputs: the last columns are written first, so that
    what they spill into the next row is overwritten.
    """
    inputs, outputs, first_weight, first_output = layers.sizes[number]
    for column in range(outputs - 2 * LANES, -1, -2 * LANES):
        weights = layers.weights, first_weight + column * inputs, inputs
        layer = *weights, layers.scales, layers.biases, layers.weight_sums, first_output + column
        done = 0
        while done < count:
            height = _tile_height(count, count - done)
            done = min(done + height, count)  # so the last tile may overlap the one before it
            tile = rows.bytes, rows.units, rows.zeros, done - height
            if height == 8:
                _eight_rows(tile, layer, (out, column))
            elif height == 6:
                _six_rows(tile, layer, (out, column))
            elif height == 4:
                _four_rows(tile, layer, (out, column))
            else:
                _one_row(tile, layer, (out, column))


@step
def _tile_height(count: int, left: int) -> int:
    """Return how many of a layer's rows to multiply together, when so many are left.

    Fewer than four take as long as four, since each sum waits for the one before it. More than four
    need the 32 registers that come with the widest vectors. A tile is never taller than `count`.
    """
    if count < 4:
        return 1
    if LANES < 16 or count < 6 or left <= 4:
        return 4
    if 8 < left <= 12:  # a tile of eight would leave too few for the last one
        return 6
    return 8 if left > 6 and count >= 8 else 6
