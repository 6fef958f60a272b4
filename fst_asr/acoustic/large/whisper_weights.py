"""Reading a Whisper model in Hugging Face's layout, and rounding its weights to bytes."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.large.attention import HEAD_WIDTH
from fst_asr.acoustic.large.encoder import Encoder
from fst_asr.acoustic.large.text_decoder import SLICE_TOKENS, TextDecoder
from fst_asr.acoustic.neural.byte_layers import Layer, pack

_Affine = tuple[np.ndarray, np.ndarray]  # weights or gains, and biases
_QUERY_SCALE = np.float32(1 / math.sqrt(HEAD_WIDTH) / math.log(2))


class _Part(NamedTuple):
    """The tensors of a safetensors file whose names begin alike."""

    path: Path
    prefix: str

    def within(self, name: str) -> "_Part":
        """Return a part of this part."""
        return self._replace(prefix=f"{self.prefix}.{name}")

    def blocks(self) -> list["_Part"]:
        """Return the blocks of an encoder or a decoder, in their order."""
        from safetensors import safe_open

        with safe_open(self.path, "numpy") as file:
            names = [name for name in list(file.keys()) if name.startswith(self.prefix)]
        return [self.within(f"layers.{n}") for n in range(sum("fc1.bias" in own for own in names))]

    def read(self, name: str) -> np.ndarray:
        """Return one tensor in single precision."""
        from safetensors import safe_open

        # The file is mapped, and opening it for each tensor keeps the rest of it out of memory.
        with safe_open(self.path, "numpy") as file:
            return np.asarray(file.get_tensor(f"{self.prefix}.{name}"), np.float32)

    def affine(self, name: str) -> _Affine:
        """Return a layer's weights and biases. The keys of attention have no biases."""
        weights = self.read(f"{name}.weight")
        if name.endswith("k_proj"):
            return weights, np.zeros(len(weights), np.float32)
        scale = _QUERY_SCALE if name.endswith("q_proj") else np.float32(1)
        return weights * scale, self.read(f"{name}.bias") * scale

    def layer(self, name: str) -> Layer:
        """Return a layer whose input is not normalised."""
        return Layer.rounded(*self.affine(name))

    def after_norm(self, norm: _Affine, *names: str) -> Layer:
        """Return some layers side by side as one, with a layer normalisation folded into them."""
        weights, biases = map(np.concatenate, zip(*map(self.affine, names), strict=True))
        return _folded(norm, weights, biases)


def read_encoder(path: Path) -> Encoder:
    """Return the encoder in a safetensors file."""
    encoder = _Part(path, "model.encoder")
    layers = [_convolution(*encoder.affine(name)) for name in ("conv1", "conv2")]
    for block in encoder.blocks():
        layers += [*_self_attention(block), *_feed_forward(block)]
    return Encoder(pack(layers), encoder.read("embed_positions.weight"))


def read_decoder(path: Path) -> TextDecoder:
    """Return the decoder in a safetensors file. It takes over the encoder's last normalisation."""
    decoder, layers = _Part(path, "model.decoder"), []
    of_frames, of_tokens = (
        _Part(path, "model.encoder").affine("layer_norm"),
        decoder.affine("layer_norm"),
    )
    for block in decoder.blocks():
        layers += [
            *_self_attention(block),
            block.after_norm(block.affine("encoder_attn_layer_norm"), "encoder_attn.q_proj"),
            block.after_norm(of_frames, "encoder_attn.k_proj", "encoder_attn.v_proj"),
            block.layer("encoder_attn.out_proj"),
            *_feed_forward(block),
        ]
    tokens = decoder.read("embed_tokens.weight")
    slices = np.split(tokens, range(SLICE_TOKENS, len(tokens), SLICE_TOKENS))
    zeros = [np.zeros(len(own), np.float32) for own in slices]
    outputs = pack([_folded(of_tokens, *pair) for pair in zip(slices, zeros, strict=True)])
    embeddings = np.concatenate(slices, dtype=np.float16)
    return TextDecoder(pack(layers), outputs, embeddings, decoder.read("embed_positions.weight"))


def _convolution(weights: np.ndarray, biases: np.ndarray) -> Layer:
    """Return a convolution as a layer whose input is the frames under its taps, end to end."""
    return Layer.rounded(weights.swapaxes(1, 2).reshape(len(weights), -1), biases)


def _self_attention(block: _Part) -> list[Layer]:
    """Return the layer that makes a block's queries, keys and values, and the one that merges heads."""
    names = (f"self_attn.{kind}_proj" for kind in "qkv")
    norm = block.affine("self_attn_layer_norm")
    return [block.after_norm(norm, *names), block.layer("self_attn.out_proj")]


def _feed_forward(block: _Part) -> list[Layer]:
    """Return the two layers of a block's feed-forward part."""
    return [block.after_norm(block.affine("final_layer_norm"), "fc1"), block.layer("fc2")]


def _folded(norm: _Affine, weights: np.ndarray, biases: np.ndarray) -> Layer:
    """Return a layer together with the gains and biases of the layer normalisation before it."""
    gains, offsets = norm
    return Layer.rounded(weights * gains, biases + weights @ offsets)
