"""Whisper's encoder, run with 8-bit weights on a window of any length.

    x = gelu(second(gelu(first(log mel)))) + positions      two convolutions; 20 ms frames
    x = x + merge(attention(project(normalised(x))))        for each block
    x = x + down(gelu(up(normalised(x))))

Whisper itself always pads its input to 30 s. A window here has its own length, which changes the
outputs a little, and the head is trained on them as they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.large.attention import AttentionScratch, attend
from fst_asr.acoustic.large.blocks import BlockScratch, add_feed_forward, add_merged, gelu, project
from fst_asr.acoustic.neural.byte_layers import (
    Activations,
    PackedLayers,
    centre,
    multiply,
    round_lopsided,
)
from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, aligned, load, splat, store

STRIDE = 2  # mel frames in each of the encoder's frames
# The numbers of the layers before the blocks, and their count.
FIRST, SECOND, CONVOLUTIONS = range(3)
PROJECT, MERGE, UP, DOWN, BLOCK_LAYERS = range(5)  # the same within a block


class Encoder(NamedTuple):
    """The encoder's weights. The gains and biases of layer normalisation are folded into them."""

    layers: PackedLayers
    positions: np.ndarray  # (frames, width)

    @property
    def width(self) -> int:
        """The number of values in a frame."""
        return int(self.positions.shape[1])

    @property
    def depth(self) -> int:
        """The number of blocks."""
        return (len(self.layers.sizes) - CONVOLUTIONS) // BLOCK_LAYERS

    def encode(self, log_mel: np.ndarray, blocks: Sequence[int]) -> np.ndarray:
        """Return the layer-normalised outputs of these blocks side by side. The first block is 1."""
        x = self._convolved(SECOND, self._convolved(FIRST, log_mel, 1), STRIDE)
        count, width = x.shape
        x += self.positions[:count]
        projections, mixed = aligned(count, 3 * width), aligned(count, width)
        scratch = BlockScratch.room_for(count, self.layers, CONVOLUTIONS + UP)
        attention = AttentionScratch.room_for(count)
        outputs = np.empty((count, len(blocks), width), np.float32)
        for block in range(max(blocks)):
            first_layer = CONVOLUTIONS + block * BLOCK_LAYERS
            project(self.layers, first_layer + PROJECT, x, scratch, projections)
            attend(projections, count, projections, attention, mixed)
            add_merged(self.layers, first_layer + MERGE, mixed, scratch, x)
            add_feed_forward(self.layers, first_layer + UP, scratch, x)
            if block + 1 in blocks:
                _normalise(x, outputs, blocks.index(block + 1))
        return outputs.reshape(count, -1)

    def _convolved(self, layer: int, frames: np.ndarray, stride: int) -> np.ndarray:
        """Apply a convolution of three taps, which sees zeros beyond either end, and then GELU."""
        inputs, count = self.layers.sizes[layer, 0], -(-len(frames) // stride)
        size = frames.shape[1]
        # The layer's inputs are padded, so the last ones reach further than its taps.
        flat = aligned(frames.size + size + inputs)
        flat[size:][: frames.size] = frames.ravel()
        out, activations = aligned(count, self.width), Activations.room_for(count, inputs)
        _convolve(self.layers, layer, flat, stride * size, activations, out)
        return out


@kernel
def _convolve(
    layers: PackedLayers,
    layer: int,
    values: np.ndarray,
    hop: int,
    activations: Activations,
    out: np.ndarray,
) -> None:
    """Apply a layer and GELU to overlapping runs of values, one of which begins at each hop."""
    for t in range(len(out)):
        round_lopsided(values[t * hop :], activations.bytes.shape[1], activations, t)
    multiply(layers, layer, activations, len(out), out)
    for t in range(len(out)):
        gelu(out[t])


@kernel
def _normalise(x: np.ndarray, outputs: np.ndarray, place: int) -> None:
    """Write the layer-normalised rows of `x` to `outputs[:, place]`."""
    for t in range(len(x)):
        gain = splat(centre(x[t], x.shape[1]))
        for i in range(0, x.shape[1], LANES):
            store(outputs[t, place], i, load(x[t], i) * gain)
