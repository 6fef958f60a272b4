"""The network's weights, and its forward pass as the audio arrives.

    x = first(input)
    x = x + down(relu(up(normalised(filtered(x)))))     for each block
    embeddings = last(normalised(x))                    one for each frame of the step
    cost = -states(embedding)

`filtered` is a filter of five taps on each channel, which sees one step ahead. `normalised` is
layer normalisation without parameters. A cost is the negative log of a state's posterior over its
prior, but for a constant in each frame, which no comparison of paths can see.
"""

import copy
import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fst_asr.acoustic.neural.byte_layers import (
    MULTIPLE,
    Activations,
    Layer,
    PackedLayers,
    multiply,
    pack,
    padded,
    round_normalised,
    round_positive,
    round_signed,
)
from fst_asr.io.storage import require, within
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, aligned, load, multiply_add, splat, store

TAPS = 5
EMBEDDING = 96
EXPANSION = 2  # of the width, inside a block
MAX_WIDTH, MAX_DEPTH = 1024, 12  # twelve blocks look 0.36 s ahead

_BLOCK_STEPS = 64  # few enough for their activations to stay in the cache


class StepShape(NamedTuple):
    """What a network takes and gives in each step."""

    inputs: int
    frames: int  # that it gives an embedding for


def layer_names(depth: int) -> list[str]:
    """Return the name of each layer but `states`, in their order."""
    blocks = (f"{name}{block}" for block in range(depth) for name in ("up", "down"))
    return ["first", *blocks, "last"]


def layer_shapes(step: StepShape, width: int, depth: int) -> dict[str, tuple[int, int]]:
    """Return the numbers of outputs and inputs of each of those layers."""
    block = [(EXPANSION * width, width), (width, EXPANSION * width)]
    shapes = [(width, step.inputs), *block * depth, (step.frames * EMBEDDING, width)]
    return dict(zip(layer_names(depth), shapes, strict=True))


@dataclass(frozen=True, eq=False)
class NeuralNetwork:
    """The network's weights, as bytes with their scales."""

    layers: dict[str, Layer]  # those of `layer_shapes`
    filters: np.ndarray  # (depth, TAPS, width), the earliest tap first
    states: Layer  # a row for each pdf

    @property
    def step(self) -> StepShape:
        """The sizes of a step's input and output."""
        first, last = self.layers["first"].weights, self.layers["last"].weights
        return StepShape(first.shape[1], len(last) // EMBEDDING)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"filters": self.filters} | {
            f"{name}.{part}": array
            for name, layer in (self.layers | {"states": self.states}).items()
            for part, array in zip(Layer._fields, layer, strict=True)
        }

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], step: StepShape, pdf_count: int
    ) -> "NeuralNetwork":
        """Make a network from stored arrays, after checking all that the kernels rely on."""
        depth, taps, width = arrays["filters"].shape
        fits = 0 < depth <= MAX_DEPTH and 0 < width <= MAX_WIDTH and width % MULTIPLE == 0
        require(fits and taps == TAPS, "a network of an unknown shape")
        layers, floats = {}, [arrays["filters"]]
        for name, shape in (
            layer_shapes(step, width, depth) | {"states": (pdf_count, EMBEDDING)}
        ).items():
            layers[name] = layer = Layer(*(arrays[f"{name}.{part}"] for part in Layer._fields))
            shapes = [array.shape for array in layer]
            require(shapes == [shape, shape[:1], shape[:1]], "the layers' sizes disagree")
            require(layer.weights.dtype == np.int8, "the weights are not bytes")
            floats += layer[1:]
        require(
            all(array.dtype == np.float32 and within(array, -1e3, 1e3) for array in floats),
            "a parameter is not a number",
        )
        states = layers.pop("states")
        return cls(layers, np.array(arrays["filters"]), states)

    @functools.cached_property
    def aligned_filters(self) -> np.ndarray:
        """A copy of the filters that starts on a cache line."""
        filters = aligned(*self.filters.shape)
        filters[:] = self.filters
        return filters

    @functools.cached_property
    def packed(self) -> PackedLayers:
        return pack(list(self.layers.values()))


class _Scratch(NamedTuple):
    rows: np.ndarray  # the taps' history, and then a row for each step
    products: np.ndarray
    filtered: np.ndarray  # one row
    activations: Activations


class ForwardPass:
    """The network run over a stream. It gives each embedding as soon as its right context is there."""

    def __init__(self, network: NeuralNetwork) -> None:
        self._network, self._step = network, network.step
        depth, _, width = network.filters.shape
        self._history = np.zeros((depth, TAPS - 1, width), np.float32)
        self._steps, self._last_input = 0, np.zeros((0, self._step.inputs), np.float32)
        self._latest = np.zeros((1, EMBEDDING), np.float32)
        self._skipped = self._last_input  # the latest inputs that were not computed

    def extrapolated(self) -> np.ndarray:
        """Return the embeddings that wait for right context, as if the last input were repeated.

        One step more is given, for the frames that do not yet fill a step. The pass is unchanged.
        """
        trial = copy.copy(self)
        trial._history = self._history.copy()  # noqa: SLF001
        return trial.feed(self._last_input.repeat(len(self._history) + 1, axis=0))

    def feed_lazily(
        self,
        steps: tuple[np.ndarray, np.ndarray],
        speech_leads: Callable[[np.ndarray], np.ndarray],
        last: bool = False,
    ) -> np.ndarray:
        """Return embeddings as `feed` does, but repeat the last one through stationary silence.

        `steps` has the inputs, and whether the spectrum is stationary (still) at each. Stationary
        speech, such as a held vowel, is computed: `speech_leads` is positive for its embeddings.
        Every embedding after a silence is exactly what `feed` would give.
        """
        inputs, still = steps
        if not np.count_nonzero(still):
            return self._resume(inputs, last)
        parts, changes = [], (np.flatnonzero(still[1:] != still[:-1]) + 1).tolist()
        for first, end in itertools.pairwise([0, *changes, len(still)]):
            if not still[first]:
                parts.append(self._resume(inputs[first:end]))
                continue
            while first < end and speech_leads(self._latest)[0] > 0:
                parts.append(self.feed(inputs[first : first + 1]))
                first += 1
            parts.append(self._latest.repeat(self._step.frames * (end - first), axis=0))
            context = len(self._history) * (TAPS - 1)
            self._skipped = np.concatenate([self._skipped, inputs[first:end]])[-context:]
        return np.concatenate([*parts, self.feed(inputs[:0], last)])

    def _resume(self, inputs: np.ndarray, last: bool = False) -> np.ndarray:
        """Feed inputs, after restoring their left context from the steps that were skipped."""
        if len(inputs) and len(self._skipped):
            self.feed(self._skipped)
            self._skipped = inputs[:0]
        return self.feed(inputs, last)

    def feed(self, inputs: np.ndarray, last: bool = False) -> np.ndarray:
        """Return the embeddings of the frames that are now ready; with `last`, of all that are left."""
        if not (len(inputs) or last):
            return np.zeros((0, EMBEDDING), np.float32)
        depth, _, width = self._history.shape
        self._last_input = inputs[-1:]
        most = min(len(inputs), _BLOCK_STEPS) + depth + 1
        outputs = self._step.frames * EMBEDDING
        products = max(EXPANSION * width, outputs)
        widest = max(products, padded(self._step.inputs))
        rows, end = (most + TAPS) * width, (most + TAPS) * width + most * products
        # One aligned block holds all three arrays. Unaligned vectors would load twice as slowly.
        memory = aligned(end + widest)
        scratch = _Scratch(
            memory[:rows].reshape(-1, width),
            memory[rows:end].reshape(-1, products),
            memory[end:],
            Activations.room_for(most, widest),
        )
        embeddings = np.empty((len(inputs) + depth, outputs), np.float32)
        done, layers, filters = 0, self._network.packed, self._network.aligned_filters
        for first in range(0, max(len(inputs), 1), _BLOCK_STEPS):
            block, ends = inputs[first : first + _BLOCK_STEPS], first + _BLOCK_STEPS >= len(inputs)
            count = _forward(
                layers, filters, self._history, self._steps, block, last and ends, scratch
            )
            embeddings[done : done + count] = scratch.products[:count, : embeddings.shape[1]]
            done, self._steps = done + count, self._steps + len(block)
        self._latest = embeddings[done - 1 : done, -EMBEDDING:].copy() if done else self._latest
        return embeddings[:done].reshape(-1, EMBEDDING)


class StateScorer:
    """The output layer for some pdfs, which turns embeddings into their costs times a weight.

    `boosts` are added to the log likelihoods of those pdfs.
    """

    def __init__(
        self, network: NeuralNetwork, pdfs: np.ndarray, weight: float, boosts: ArrayLike = 0.0
    ) -> None:
        weights, scales, biases = (array[pdfs] for array in network.states)
        self._layers = pack([Layer(weights, -weight * scales, -weight * (biases + boosts))])
        self._count = len(pdfs)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return the costs of features, each row of which begins with an embedding."""
        count = len(features)
        if features.ndim != 2 or features.shape[1] < EMBEDDING:
            raise ValueError(f"an embedding has {EMBEDDING} values, not {features.shape[1:]}")
        costs = np.empty((count + MULTIPLE // self._count + 1, self._count), np.float32)
        rows = np.ascontiguousarray(features, np.float32)
        _state_costs(self._layers, rows, Activations.room_for(count, EMBEDDING), costs)
        return costs[:count]


@kernel
def _state_costs(
    layers: PackedLayers, features: np.ndarray, activations: Activations, costs: np.ndarray
) -> None:
    for t in range(len(features)):
        round_signed(features[t], EMBEDDING, 1.0, activations, t)
    multiply(layers, 0, activations, len(features), costs)


@kernel
def _forward(
    layers: PackedLayers,
    filters: np.ndarray,
    history: np.ndarray,
    earlier_steps: int,
    inputs: np.ndarray,
    last: bool,
    scratch: _Scratch,
) -> int:
    """Run all the layers, and return how many steps' embeddings are in `scratch.products`."""
    rows, products, filtered, activations = scratch
    count, width, past = len(inputs), rows.shape[1], TAPS - 1
    for t in range(count):
        for i in range(layers.sizes[0, 0]):
            filtered[i] = inputs[t, i] if i < inputs.shape[1] else 0
        round_signed(filtered, layers.sizes[0, 0], 1.0, activations, t)
    multiply(layers, 0, activations, count, rows[past:])
    for block in range(len(filters)):
        if last:  # beyond either end there are zeros
            for i in range(width):
                rows[past + count, i] = 0
            count += 1
        _copy(history[block], rows, past * width)
        _copy(rows[count:], history[block], past * width)
        # A block's very first row is only what the one before it looks ahead to.
        first = 1 if count and earlier_steps <= block else 0
        count -= first
        for t in range(count):
            for i in range(0, width, LANES):
                total = splat(0)
                for tap in range(TAPS):
                    weight = load(filters, (block * TAPS + tap) * width + i)
                    total = multiply_add(weight, load(rows, (first + t + tap) * width + i), total)
                store(filtered, i, total)
            round_normalised(filtered, width, activations, t)
        multiply(layers, 1 + 2 * block, activations, count, products)
        for t in range(count):
            round_positive(products[t], EXPANSION * width, activations, t)
        multiply(layers, 2 + 2 * block, activations, count, products)
        for t in range(count - 1, -1, -1):  # backwards, since rows may move on by one
            for i in range(0, width, LANES):
                residual = load(rows, (past + first + t - 1) * width + i)
                store(
                    rows,
                    (past + t) * width + i,
                    residual + load(products, t * products.shape[1] + i),
                )
    for t in range(count):
        round_normalised(rows[past + t], width, activations, t)
    multiply(layers, len(layers.sizes) - 1, activations, count, products)
    return count


@step
def _copy(source: np.ndarray, target: np.ndarray, size: int) -> None:
    for i in range(0, size, LANES):
        store(target, i, load(source, i))
