"""The network of `acoustic.neural.network` in torch, on examples that are laid end to end."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from fst_asr.acoustic.neural.byte_layers import NORM_EPSILON, Layer
from fst_asr.acoustic.neural.network import (
    EMBEDDING,
    TAPS,
    NeuralNetwork,
    StepShape,
    layer_names,
    layer_shapes,
)
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, load, multiply_add, store
from fst_asr.training.neural.targets import Targets

PAST_TAPS = TAPS - 2  # and so many empty steps keep two examples apart
_RESIDUAL_GAIN = 0.5  # over sqrt(depth), it scales the initial weights of each block's last layer

# A layer has `NAME` and `NAME.biases`, and a block has `filters.N`.
Parameters = Mapping[str, torch.Tensor]


def new_parameters(
    step: StepShape, width: int, depth: int, pdf_count: int
) -> dict[str, np.ndarray]:
    """Return the initial parameters of a new network, drawn from a fixed seed."""
    random, arrays = np.random.default_rng(0), {}
    for name, (outputs, inputs) in layer_shapes(step, width, depth).items():
        gain = _RESIDUAL_GAIN / np.sqrt(depth) if name.startswith("down") else 1
        arrays[name] = random.normal(size=(outputs, inputs)) * gain / np.sqrt(inputs)
        arrays[f"{name}.biases"] = np.zeros(outputs)
    for block in range(depth):
        arrays[f"filters.{block}"] = random.normal(size=(TAPS, width)) / np.sqrt(TAPS)
    arrays |= {"states": np.zeros((pdf_count, EMBEDDING)), "states.biases": np.zeros(pdf_count)}
    return {name: array.astype(np.float32) for name, array in arrays.items()}


def parameters_of(network: NeuralNetwork) -> dict[str, np.ndarray]:
    """Return a trained network's parameters as floats, to train them further."""
    arrays = {f"filters.{block}": np.array(taps) for block, taps in enumerate(network.filters)}
    for name, layer in (network.layers | {"states": network.states}).items():
        arrays |= {name: layer.matrix, f"{name}.biases": np.array(layer.biases)}
    return arrays


def network_of(arrays: Mapping[str, np.ndarray], targets: Targets) -> NeuralNetwork:
    """Return the network for decoding that has these parameters, its weights quantised to bytes."""
    filters = np.stack([arrays[f"filters.{block}"] for block in range(_depth(arrays))])
    names = layer_names(len(filters))
    return NeuralNetwork(
        {name: Layer.rounded(arrays[name], arrays[f"{name}.biases"]) for name in names},
        filters,
        Layer.rounded(arrays["states"][targets.classes], arrays["states.biases"][targets.classes]),
    )


def embeddings(parameters: Parameters, inputs: torch.Tensor, is_used: np.ndarray) -> torch.Tensor:
    """Run the network up to its output layer, and return (steps, frames of a step, EMBEDDING).

    Steps that are not used count as zeros in the convolutions.
    """

    def layer(name: str, rows: torch.Tensor) -> torch.Tensor:
        weights = parameters[name]
        return functional.linear(rows.to(weights.dtype), weights, parameters[f"{name}.biases"])

    def normalised(rows: torch.Tensor) -> torch.Tensor:
        return functional.layer_norm(rows, rows.shape[1:], eps=NORM_EPSILON)

    x = layer("first", inputs).float()
    for block in range(_depth(parameters)):
        filtered = _Filtered.apply(x, parameters[f"filters.{block}"].float(), is_used)
        x = x + layer(f"down{block}", layer(f"up{block}", normalised(filtered)).relu_()).float()
    return layer("last", normalised(x)).view(len(x), -1, EMBEDDING)


def _depth(parameters: Mapping[str, object]) -> int:
    """Return the number of blocks in a network with these parameters."""
    return sum(name.startswith("filters.") for name in parameters)


class _Filtered(torch.autograd.Function):
    """A depthwise convolution over time, with kernels of its own for both directions.

    On a CPU, torch's own depthwise convolution costs half as much as the layers.
    """

    @staticmethod
    def forward(context: Any, x: torch.Tensor, taps: torch.Tensor, is_used: np.ndarray) -> Any:
        """Return each channel of `x` convolved with its taps."""
        context.arrays = x.detach().numpy(), taps.detach().numpy(), is_used
        filtered = torch.zeros_like(x)
        _filter(context.arrays[0], context.arrays[1], is_used, filtered.numpy())
        return filtered

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> Any:
        """Return the gradients with respect to `x` and to the taps."""
        x, taps, is_used = context.arrays
        of_x, of_taps = torch.zeros(x.shape), torch.zeros(taps.shape)
        _filter_back(x, taps, is_used, gradient.contiguous().numpy(), of_x.numpy(), of_taps.numpy())
        return of_x, of_taps, None


@kernel
def _filter(x: np.ndarray, taps: np.ndarray, is_used: np.ndarray, filtered: np.ndarray) -> None:
    """Add the depthwise convolution of `x` with the taps to `filtered`, skipping unused steps."""
    for t in range(len(x)):
        for tap in range(TAPS):
            source = t + tap - PAST_TAPS
            if 0 <= source < len(x) and is_used[source]:
                _add_product(filtered[t], taps[tap], x[source])


@kernel
def _filter_back(
    x: np.ndarray,
    taps: np.ndarray,
    is_used: np.ndarray,
    gradient: np.ndarray,
    of_x: np.ndarray,
    of_taps: np.ndarray,
) -> None:
    """Add the convolution's gradients to `of_x` and `of_taps`, given that of its output."""
    for t in range(len(x)):
        for tap in range(TAPS):
            source = t + tap - PAST_TAPS
            if 0 <= source < len(x) and is_used[source]:
                _add_product(of_x[source], taps[tap], gradient[t])
                _add_product(of_taps[tap], x[source], gradient[t])


@step
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """Add the elementwise product of `a` and `b` to `total`."""
    for i in range(0, len(total), LANES):
        store(total, i, multiply_add(load(a, i), load(b, i), load(total, i)))
