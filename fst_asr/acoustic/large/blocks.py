"""The parts of a transformer's block that its encoder and its decoder share, with 8-bit weights.

The gains and biases of layer normalisation are folded into the layer that follows it.
"""

import math
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.neural.byte_layers import (
    Activations,
    PackedLayers,
    multiply,
    round_lopsided,
    round_normalised,
    round_signed,
)
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, aligned, exp2, load, maximum, multiply_add, splat, store

_CHUNK_ROWS = 256  # enough to pay for fetching the weights from memory
# The usual approximation of GELU by tanh, as x / (1 + 2 ** (x * (linear + cubic * x * x))).
_GELU_LINEAR = -2 * math.sqrt(2 / math.pi) / math.log(2)
_GELU_CUBIC = 0.044715 * _GELU_LINEAR
_GELU_REACH = 8.0  # beyond it the gate is 0 or 1, and its exponent would overflow


class BlockScratch(NamedTuple):
    """Room for what is computed from one chunk of rows."""

    wide: np.ndarray  # the hidden values of the feed-forward part
    narrow: np.ndarray  # what is about to be added to the rows
    activations: Activations

    @classmethod
    def room_for(cls, rows: int, layers: PackedLayers, up: int) -> "BlockScratch":
        """Return scratch space for so many rows. `up` is the number of a feed-forward part's first layer."""
        chunk, (width, wide) = min(rows, _CHUNK_ROWS), layers.sizes[up, :2].tolist()
        return cls(aligned(chunk, wide), aligned(chunk, width), Activations.room_for(chunk, wide))


@kernel
def project(
    layers: PackedLayers, layer: int, x: np.ndarray, scratch: BlockScratch, out: np.ndarray
) -> None:
    """Apply a layer to the layer-normalised rows of `x`."""
    for first in range(0, len(x), _CHUNK_ROWS):
        count = min(len(x) - first, _CHUNK_ROWS)
        for t in range(count):
            round_normalised(x[first + t], x.shape[1], scratch.activations, t)
        multiply(layers, layer, scratch.activations, count, out[first:])


@kernel
def add_merged(
    layers: PackedLayers, layer: int, mixed: np.ndarray, scratch: BlockScratch, x: np.ndarray
) -> None:
    """Add to `x` the heads of attention, merged by a layer."""
    for first in range(0, len(x), _CHUNK_ROWS):
        count = min(len(x) - first, _CHUNK_ROWS)
        for t in range(count):
            round_signed(mixed[first + t], x.shape[1], 1.0, scratch.activations, t)
        multiply(layers, layer, scratch.activations, count, scratch.narrow)
        for t in range(count):
            _add(x[first + t], scratch.narrow[t])


@kernel
def add_feed_forward(layers: PackedLayers, up: int, scratch: BlockScratch, x: np.ndarray) -> None:
    """Add to `x` a block's feed-forward part, which is the layer `up` and the one after it."""
    wide, narrow, activations = scratch
    for first in range(0, len(x), _CHUNK_ROWS):
        count = min(len(x) - first, _CHUNK_ROWS)
        for t in range(count):
            round_normalised(x[first + t], x.shape[1], activations, t)
        multiply(layers, up, activations, count, wide)
        for t in range(count):
            gelu(wide[t])
            round_lopsided(wide[t], wide.shape[1], activations, t)
        multiply(layers, up + 1, activations, count, narrow)
        for t in range(count):
            _add(x[first + t], narrow[t])


@step
def gelu(row: np.ndarray) -> None:
    """Replace each value of a row by its GELU."""
    lowest = splat(-_GELU_REACH)
    for i in range(0, len(row), LANES):
        x = load(row, i)
        near = splat(0) - maximum(splat(0) - maximum(x, lowest), lowest)
        exponent = near * multiply_add(near * near, splat(_GELU_CUBIC), splat(_GELU_LINEAR))
        store(row, i, x / (splat(1) + exp2(exponent)))


@step
def _add(total: np.ndarray, row: np.ndarray) -> None:
    """Add a row to another."""
    for i in range(0, len(total), LANES):
        store(total, i, load(total, i) + load(row, i))
