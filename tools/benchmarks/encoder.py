"""the large model's encoder in our byte kernels, beside the same blocks in onnxruntime"""

import warnings

import corpora
import numpy as np
import onnxruntime
import torch
from measuring import paired, table
from onnxruntime.quantization import QuantType, quantize_dynamic
from torch.nn.functional import gelu, layer_norm
from transformers import WhisperModel

from fst_asr.acoustic.hub.pinned import WHISPER_WEIGHTS
from fst_asr.acoustic.large.converted import open_encoder
from fst_asr.acoustic.large.encoder_input import log_mel
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import LARGE_MODEL

SECONDS = 4


class LowerBlocks(torch.nn.Module):
    def __init__(self, depth):
        super().__init__()
        whisper = WhisperModel.from_pretrained(
            WHISPER_WEIGHTS.repository, attn_implementation="eager"
        )
        self.encoder, self.depth = whisper.encoder, depth

    def forward(self, spectra):
        x = gelu(self.encoder.conv2(gelu(self.encoder.conv1(spectra.T[None])))).transpose(1, 2)
        x = x + self.encoder.embed_positions.weight[: x.shape[1]]
        for block in self.encoder.layers[: self.depth]:
            x = block(x, None)
        return layer_norm(x[0], [self.encoder.config.d_model])


def run():
    depth = max(load_model(LARGE_MODEL, may_download=True).blocks)
    sounds = [
        s.samples
        for s in corpora.audio("books", "dev").values()
        if len(s.samples) > 16000 * SECONDS
    ]
    spectra = [log_mel(samples[: 16000 * SECONDS]) for samples in sounds]
    floats, integers = (str(corpora.scratch_file(f"encoder-{bits}.onnx")) for bits in (32, 8))
    with warnings.catch_warnings(action="ignore"):
        example = (torch.from_numpy(spectra[0]),)
        torch.onnx.export(
            LowerBlocks(depth).eval(), example, floats, input_names=["mel"], dynamo=False
        )
    quantize_dynamic(floats, integers, ["MatMul"], per_channel=True, weight_type=QuantType.QInt8)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1

    def running(path):
        session = onnxruntime.InferenceSession(path, options)
        return lambda mel: session.run(None, {"mel": mel})[0]

    contestants = {
        "onnxruntime, 32 bits": running(floats),
        "onnxruntime, 8 bits": running(integers),
        "byte kernels": lambda mel: open_encoder().encode(mel, [depth]),
    }
    outputs, seconds = paired(contestants, spectra, rounds=3)
    exact = np.array(outputs["onnxruntime, 32 bits"])
    rows = (
        (
            name,
            f"{seconds[name] / len(spectra) / SECONDS:.4f}",
            f"{np.std(np.array(own) - exact):.3f}",
        )
        for name, own in outputs.items()
    )
    table((f"{depth} blocks", "real-time factor", "error of outputs whose variance is 1"), rows)
