"""Whisper's decoder, run with 8-bit weights to score sentences that are given. It writes none.

    x = embedding(token) + position
    x = x + merge(attention to the earlier tokens)          for each block
    x = x + merge(attention to the encoder's frames)
    x = x + down(gelu(up(normalised(x))))
    the next token's logits = output(normalised(x))

All tokens are known beforehand, so they go through a layer together. Sentences that begin alike
share the nodes of a prefix tree.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.large.attention import AttentionScratch, attend, attend_to_ancestors
from fst_asr.acoustic.large.blocks import BlockScratch, add_feed_forward, add_merged, project
from fst_asr.acoustic.neural.byte_layers import PackedLayers, padded
from fst_asr.runtime.simd import aligned

SLICE_TOKENS = 2048  # of the output layer, whose logits are in memory at one time
# The numbers of the layers within a block, and their count.
PROJECT, MERGE, QUERY, KEY_VALUE, MERGE_FRAMES, UP, DOWN, BLOCK_LAYERS = range(8)


class TextDecoder(NamedTuple):
    """The decoder's weights."""

    layers: PackedLayers
    outputs: PackedLayers  # a layer for each slice of the tokens
    embeddings: np.ndarray  # float16 (tokens, width)
    positions: np.ndarray  # (tokens of the longest text, width)

    def token_costs(self, frames: np.ndarray, texts: Sequence[Sequence[int]]) -> list[np.ndarray]:
        """Return for each text the negative log probability of each of its tokens but the first.

        `frames` are the layer-normalised outputs of the encoder's last block.
        """
        numbers: dict[tuple[int, int], int] = {}  # of the nodes, by parent and token

        def child(parent: int, token: int) -> int:
            return numbers.setdefault((parent, token), len(numbers))

        branches = [[*itertools.accumulate(text[:-1], child, initial=-1)][1:] for text in texts]
        parents, tokens = np.array(list(numbers)).T.copy()
        nodes, depths = np.concatenate(branches), np.empty(len(numbers), np.int64)
        depths[nodes] = np.concatenate([np.arange(len(branch)) for branch in branches])
        x = self.embeddings[tokens] + self.positions[depths]
        scratch = BlockScratch.room_for(max(len(x), len(frames)), self.layers, UP)
        self._add_blocks(x, parents, frames, scratch)
        costs = self._costs(x, nodes, np.concatenate([text[1:] for text in texts]), scratch)
        return np.split(costs, np.cumsum([*map(len, branches)])[:-1])

    def _add_blocks(
        self, x: np.ndarray, parents: np.ndarray, frames: np.ndarray, scratch: BlockScratch
    ) -> None:
        """Add to the rows of the nodes what each block makes of them."""
        (count, width), layers = x.shape, self.layers
        projections, mixed = aligned(count, 3 * width), aligned(count, width)
        heard, weights = aligned(len(frames), 2 * width), aligned(padded(len(self.positions)))
        attention = AttentionScratch.room_for(len(frames))
        for first in range(0, len(layers.sizes), BLOCK_LAYERS):
            project(layers, first + PROJECT, x, scratch, projections)
            attend_to_ancestors(projections, parents, weights, mixed)
            add_merged(layers, first + MERGE, mixed, scratch, x)
            project(layers, first + QUERY, x, scratch, projections)
            project(layers, first + KEY_VALUE, frames, scratch, heard)
            attend(projections, count, heard, attention, mixed)
            add_merged(layers, first + MERGE_FRAMES, mixed, scratch, x)
            add_feed_forward(layers, first + UP, scratch, x)

    def _costs(
        self, x: np.ndarray, nodes: np.ndarray, tokens: np.ndarray, scratch: BlockScratch
    ) -> np.ndarray:
        """Return the negative log probability of each of these tokens after its node."""
        room, totals = aligned(len(x), SLICE_TOKENS), np.full(len(x), -np.inf)
        chosen = np.empty(len(tokens))
        for number, first in enumerate(range(0, len(self.embeddings), SLICE_TOKENS)):
            project(self.outputs, number, x, scratch, room)
            logits, is_here = (
                room[:, : len(self.embeddings) - first],
                tokens // SLICE_TOKENS == number,
            )
            chosen[is_here] = logits[nodes[is_here], tokens[is_here] - first]
            highest = logits.max(axis=1)
            logits -= highest[:, None]
            totals = np.logaddexp(totals, highest + np.log(np.exp(logits, out=logits).sum(axis=1)))
        return np.asarray(totals[nodes] - chosen)
