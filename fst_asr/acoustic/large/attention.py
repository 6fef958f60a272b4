"""Multi-head attention: to all the frames of a window, or along a tree.

Attention to frames costs the square of their number, so it uses the 8-bit products of
`byte_layers.py`. A head's keys become the weights of one layer, which turns queries into logits.
Its values become those of another, which mixes them. Both lose their mean over the frames before
they are rounded: that of the keys cancels in the softmax, and that of the values is the bias.
"""

import math
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.neural.byte_layers import (
    Activations,
    Layer,
    PackedLayers,
    multiply,
    pack,
    padded,
    round_signed,
)
from fst_asr.runtime.byte_products import GROUP, MAX_ACTIVATION, store_bytes, store_groups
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
    nearest_integers,
    put,
    splat,
    store,
)

HEAD_WIDTH = 64
_KEYS, _VALUES = range(2)  # the numbers of a head's two layers
_CHUNK_QUERIES = 24  # so few that their logits stay in the fastest cache
_PANEL = 2 * LANES  # outputs whose packed weights lie together
_MAX_WEIGHT = 127
_LOWEST_EXPONENT = -60.0  # of 2. It keeps weights, and their products, from becoming denormal.
_LOG2_MAX_ACTIVATION = math.log2(MAX_ACTIVATION)


class AttentionScratch(NamedTuple):
    """One head's keys and values as layers, and room for a chunk of queries on its way through them."""

    layers: PackedLayers
    groups: np.ndarray  # the layers' weights as int32, each of which holds a group
    key: np.ndarray  # one key as bytes
    key_groups: np.ndarray  # the same memory as int32
    mean_key: np.ndarray
    queries: Activations
    logits: np.ndarray
    weights: Activations
    mixed: np.ndarray

    @classmethod
    def room_for(cls, frames: int) -> "AttentionScratch":
        """Return scratch space for a window of exactly so many frames."""
        size, key = padded(frames), np.zeros(HEAD_WIDTH, np.int8)
        shapes = (frames, HEAD_WIDTH), (HEAD_WIDTH, frames)
        layers = pack([Layer(np.zeros(own, np.int8), *aligned(2, own[0])) for own in shapes])
        layers.biases[frames:size] = -np.inf  # so that the padding gets no weight
        return cls(
            layers,
            layers.weights.view(np.int32),
            key,
            key.view(np.int32),
            aligned(HEAD_WIDTH),
            Activations.room_for(_CHUNK_QUERIES, HEAD_WIDTH),
            aligned(_CHUNK_QUERIES, size),
            Activations.room_for(_CHUNK_QUERIES, size),
            aligned(_CHUNK_QUERIES, HEAD_WIDTH),
        )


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
    queries are already scaled, so that their products with the keys are binary logarithms.
    """
    width = out.shape[1]
    for head in range(0, width, HEAD_WIDTH):
        _pack_keys(frames, frames.shape[1] - 2 * width + head, scratch)
        _pack_values(frames, frames.shape[1] - width + head, scratch.layers)
        for first in range(0, query_count, _CHUNK_QUERIES):
            count = min(query_count - first, _CHUNK_QUERIES)
            for t in range(count):
                round_signed(queries[first + t][head:], HEAD_WIDTH, 1.0, scratch.queries, t)
            multiply(scratch.layers, _KEYS, scratch.queries, count, scratch.logits)
            for t in range(count):
                _round_softmax(scratch.logits[t], scratch.weights, t)
            multiply(scratch.layers, _VALUES, scratch.weights, count, scratch.mixed)
            for t in range(count):
                for i in range(0, HEAD_WIDTH, LANES):
                    store(out[first + t], head + i, load(scratch.mixed[t], i))


@step
def _column_means(frames: np.ndarray, column: int, means: np.ndarray) -> None:
    """Write to `means` the mean over the frames of a head's columns."""
    for i in range(0, HEAD_WIDTH, LANES):
        total = splat(0)
        for t in range(len(frames)):
            total = total + load(frames[t], column + i)
        store(means, i, total / splat(len(frames)))


@step
def _pack_keys(frames: np.ndarray, column: int, scratch: AttentionScratch) -> None:
    """Round the keys that begin at a column into a layer, which has an output for each frame."""
    layers, mean = scratch.layers, scratch.mean_key
    _column_means(frames, column, mean)
    for t in range(len(frames)):
        largest, total = splat(1e-20), splat(0)
        for i in range(0, HEAD_WIDTH, LANES):
            centred = load(frames[t], column + i) - load(mean, i)
            largest = maximum(maximum(centred, splat(0) - centred), largest)
        layers.scales[t] = scale = lane_maximum(largest) / np.float32(_MAX_WEIGHT)
        for i in range(0, HEAD_WIDTH, LANES):
            centred = load(frames[t], column + i) - load(mean, i)
            rounded = nearest_integers(centred * splat(np.float32(1) / scale))
            store_bytes(scratch.key, i, rounded)
            total = total + rounded
        layers.weight_sums[t] = lane_sum(total)
        first = t // _PANEL * _PANEL * (HEAD_WIDTH // GROUP) + t % _PANEL
        for group in range(HEAD_WIDTH // GROUP):
            put(scratch.groups, first + group * _PANEL, item(scratch.key_groups, group))


@step
def _pack_values(frames: np.ndarray, column: int, layers: PackedLayers) -> None:
    """Round the values that begin at a column into a layer, which has an input for each frame."""
    inputs, _, first_weight, first_output = layers.sizes[_VALUES]
    _column_means(frames, column, layers.biases[first_output:])
    last = len(frames) - 1
    for i in range(0, HEAD_WIDTH, LANES):
        mean, largest = load(layers.biases, first_output + i), splat(1e-20)
        for t in range(len(frames)):
            centred = load(frames[t], column + i) - mean
            largest = maximum(maximum(centred, splat(0) - centred), largest)
        store(layers.scales, first_output + i, largest / splat(_MAX_WEIGHT))
        inverse = splat(_MAX_WEIGHT) / largest
        first = first_weight + i // _PANEL * _PANEL * inputs + i % _PANEL * GROUP
        for t in range(0, len(frames), GROUP):  # the last frame is repeated in the padding
            a = nearest_integers((load(frames[t], column + i) - mean) * inverse)
            b = nearest_integers((load(frames[min(t + 1, last)], column + i) - mean) * inverse)
            c = nearest_integers((load(frames[min(t + 2, last)], column + i) - mean) * inverse)
            d = nearest_integers((load(frames[min(t + 3, last)], column + i) - mean) * inverse)
            store_groups(layers.weights, first + t * _PANEL, (a, b, c, d))


@step
def _round_softmax(logits: np.ndarray, to: Activations, row: int) -> None:
    """Make a row of activations from the softmax of binary logarithms.

    The weights are summed before they are rounded, so those that become 0 go to the mean value.
    """
    highest, total = splat(-np.inf), splat(0)
    for i in range(0, len(logits), LANES):
        highest = maximum(load(logits, i), highest)
    offset = splat(lane_maximum(highest) - np.float32(_LOG2_MAX_ACTIVATION))
    for i in range(0, len(logits), LANES):
        weight = exp2(maximum(load(logits, i) - offset, splat(_LOWEST_EXPONENT)))
        total = total + weight
        store_bytes(to.bytes, row * to.bytes.shape[1] + i, weight + splat(0.5))
    to.units[row], to.zeros[row] = np.float32(1) / lane_sum(total), 0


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
