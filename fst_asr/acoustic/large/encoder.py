"""The lower blocks of Whisper's encoder, run with 8-bit weights on a window of any length.

    x = gelu(second(gelu(first(log mel)))) + positions      two convolutions; 20 ms frames
    x = x + merge(attention(project(normalised(x))))        for each block
    x = x + down(gelu(up(normalised(x))))

Whisper itself always pads its input to 30 s. A window here has its own length, which changes the
outputs a little, and the head is trained on them as they are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fst_asr.acoustic.gmm.tiles import aligned
from fst_asr.acoustic.large.attention import AttentionScratch, attend
from fst_asr.acoustic.neural.byte_layers import (
    MULTIPLE,
    NORM_EPSILON,
    Activations,
    PackedLayers,
    multiply,
    padded,
    round_lopsided,
    round_normalised,
    round_signed,
)
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, exp2, load, maximum, multiply_add, splat, store

STRIDE = 2  # mel frames in each of the encoder's frames
CONVOLUTION_TAPS = 3
FIRST, SECOND, CONVOLUTIONS = range(
    3
)  # the numbers of the layers before the blocks, and their count
PROJECT, MERGE, UP, DOWN, BLOCK_LAYERS = range(5)  # the same within a block

_CHUNK_FRAMES = 256  # enough to pay for fetching the weights from memory
# The usual approximation of GELU by tanh, as x / (1 + 2 ** (x * (linear + cubic * x * x))).
_GELU_LINEAR = -2 * math.sqrt(2 / math.pi) / math.log(2)
_GELU_CUBIC = 0.044715 * _GELU_LINEAR
_GELU_REACH = 8.0  # beyond it the gate is 0 or 1, and its exponent would overflow


class _Scratch(NamedTuple):
    projections: np.ndarray  # each frame's query, key and value
    mixed: np.ndarray  # each frame's output of attention
    wide: np.ndarray  # a chunk's outputs of `up`
    narrow: np.ndarray  # a chunk's outputs of `merge` or `down`
    activations: Activations  # a chunk's


class Encoder(NamedTuple):
    """The encoder's weights. The gains and biases of layer normalisation are folded into them."""

    layers: PackedLayers
    positions: np.ndarray  # (frames, width)

    @property
    def width(self) -> int:
        """The number of values in a frame."""
        return int(self.positions.shape[1])

    def encode(self, log_mel: np.ndarray, blocks: Sequence[int]) -> np.ndarray:
        """Return the layer-normalised outputs of these blocks side by side. The first block is 1."""
        x = self._convolved(SECOND, self._convolved(FIRST, log_mel, 1), STRIDE)
        count, width = x.shape
        x += self.positions[:count]
        wide = int(self.layers.sizes[CONVOLUTIONS + UP, 1])
        chunk = min(count, _CHUNK_FRAMES)
        scratch = _Scratch(
            aligned(padded(count), 3 * width),
            aligned(padded(count), width),
            aligned(chunk, wide),
            aligned(chunk, width),
            Activations.room_for(chunk, wide),
        )
        attention = AttentionScratch.room_for(count)
        outputs = np.empty((count, len(blocks), width), np.float32)
        for block in range(max(blocks)):
            first_layer = CONVOLUTIONS + block * BLOCK_LAYERS
            _project(self.layers, first_layer, x, scratch)
            attend(scratch.projections, count, attention, scratch.mixed)
            _merge_and_feed_forward(self.layers, first_layer, x, scratch)
            if block + 1 in blocks:
                centred = x - x.mean(axis=1, keepdims=True)
                variances = np.einsum("ti,ti->t", centred, centred) / width + NORM_EPSILON
                outputs[:, blocks.index(block + 1)] = centred / np.sqrt(variances)[:, None]
        return outputs.reshape(count, -1)

    def _convolved(self, layer: int, frames: np.ndarray, stride: int) -> np.ndarray:
        """Apply a convolution, which sees zeros beyond either end, and then GELU."""
        spans = sliding_window_view(np.pad(frames, ((1, 1), (0, 0))), CONVOLUTION_TAPS, axis=0)
        spans = spans[::stride].swapaxes(1, 2).reshape(-1, CONVOLUTION_TAPS * frames.shape[1])
        spans = np.pad(spans, ((0, 0), (0, -spans.shape[1] % MULTIPLE)))
        out = aligned(len(spans), self.width)
        _convolve(self.layers, layer, spans, Activations.room_for(*spans.shape), out)
        return out


@kernel
def _convolve(
    layers: PackedLayers, layer: int, spans: np.ndarray, activations: Activations, out: np.ndarray
) -> None:
    """Apply a layer and GELU to rows that each hold the frames under the convolution's taps."""
    for t in range(len(spans)):
        round_lopsided(spans[t], spans.shape[1], activations, t)
    multiply(layers, layer, activations, len(spans), out)
    for t in range(len(spans)):
        _gelu(out[t])


@kernel
def _project(layers: PackedLayers, first_layer: int, x: np.ndarray, scratch: _Scratch) -> None:
    """Compute the queries, keys and values of all frames."""
    for first in range(0, len(x), _CHUNK_FRAMES):
        count = min(len(x) - first, _CHUNK_FRAMES)
        for t in range(count):
            round_normalised(x[first + t], x.shape[1], scratch.activations, t)
        multiply(
            layers, first_layer + PROJECT, scratch.activations, count, scratch.projections[first:]
        )


@kernel
def _merge_and_feed_forward(
    layers: PackedLayers, first_layer: int, x: np.ndarray, scratch: _Scratch
) -> None:
    """Add to `x` the merged heads of attention, and then the block's feed-forward part."""
    _, mixed, wide, narrow, activations = scratch
    width = x.shape[1]
    for first in range(0, len(x), _CHUNK_FRAMES):
        count = min(len(x) - first, _CHUNK_FRAMES)
        for t in range(count):
            round_signed(mixed[first + t], width, 1.0, activations, t)
        multiply(layers, first_layer + MERGE, activations, count, narrow)
        for t in range(count):
            _add(x[first + t], narrow[t])
            round_normalised(x[first + t], width, activations, t)
        multiply(layers, first_layer + UP, activations, count, wide)
        for t in range(count):
            _gelu(wide[t])
            round_lopsided(wide[t], wide.shape[1], activations, t)
        multiply(layers, first_layer + DOWN, activations, count, narrow)
        for t in range(count):
            _add(x[first + t], narrow[t])


@step
def _add(total: np.ndarray, row: np.ndarray) -> None:
    """Add a row to another."""
    for i in range(0, len(total), LANES):
        store(total, i, load(total, i) + load(row, i))


@step
def _gelu(row: np.ndarray) -> None:
    """Replace each value of a row by its GELU."""
    lowest = splat(-_GELU_REACH)
    for i in range(0, len(row), LANES):
        x = load(row, i)
        near = splat(0) - maximum(splat(0) - maximum(x, lowest), lowest)
        exponent = near * multiply_add(near * near, splat(_GELU_CUBIC), splat(_GELU_LINEAR))
        store(row, i, x / (splat(1) + exp2(exponent)))
