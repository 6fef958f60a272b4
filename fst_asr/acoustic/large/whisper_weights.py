"""Reading the encoder from a Whisper model in Hugging Face's layout, and rounding it to bytes."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fst_asr.acoustic.large.attention import HEAD_WIDTH
from fst_asr.acoustic.large.encoder import Encoder
from fst_asr.acoustic.neural.byte_layers import Layer, pack

_PREFIX = "model.encoder."
_Reader = Callable[[str], np.ndarray]


def read_encoder(path: Path, depth: int) -> Encoder:
    """Return the convolutions and the first `depth` blocks of the encoder in a safetensors file."""
    from safetensors import safe_open

    def read(name: str) -> np.ndarray:
        # The file is mapped, and opening it for each tensor keeps the rest of it out of memory.
        with safe_open(path, "numpy") as file:
            return np.asarray(file.get_tensor(_PREFIX + name), np.float32)

    layers = [_convolution(read, name) for name in ("conv1", "conv2")]
    for block in range(depth):
        layers += _block_layers(read, f"layers.{block}")
    return Encoder(pack(layers), read("embed_positions.weight"))


def _convolution(read: _Reader, name: str) -> Layer:
    """Return a convolution as a layer whose input is the frames under its taps, end to end."""
    weights = read(f"{name}.weight").swapaxes(1, 2)
    return Layer.rounded(weights.reshape(len(weights), -1), read(f"{name}.bias"))


def _block_layers(read: _Reader, block: str) -> Iterator[Layer]:
    """Yield a block's four layers, in the order in which they are applied."""

    def affine(name: str) -> tuple[np.ndarray, np.ndarray]:
        return read(f"{block}.{name}.weight"), read(f"{block}.{name}.bias")

    def after_norm(norm: str, weights: np.ndarray, biases: np.ndarray) -> Layer:
        gains, offsets = affine(norm)
        return Layer.rounded(weights * gains, biases + weights @ offsets)

    scale = np.float32(1 / math.sqrt(HEAD_WIDTH) / math.log(2))
    queries = [part * scale for part in affine("self_attn.q_proj")]
    keys = read(f"{block}.self_attn.k_proj.weight"), np.zeros_like(queries[1])
    parts = zip(queries, keys, affine("self_attn.v_proj"), strict=True)
    yield after_norm("self_attn_layer_norm", *map(np.concatenate, parts))
    yield Layer.rounded(*affine("self_attn.out_proj"))
    yield after_norm("final_layer_norm", *affine("fc1"))
    yield Layer.rounded(*affine("fc2"))
