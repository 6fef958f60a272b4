"""Opening a stored head, which refers to the pretrained encoder and to the default model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fst_asr.acoustic.hub.pinned import WHISPER_WEIGHTS
from fst_asr.acoustic.large.converted import MAX_DEPTH, WIDTH, open_encoder
from fst_asr.acoustic.large.head_input import head_step
from fst_asr.acoustic.large.large_model import LargeModel
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.neural.network import NeuralNetwork
from fst_asr.acoustic.neural.neural_model import NeuralModel
from fst_asr.io import storage


def large_model_of(
    facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray], small: AcousticModel | None
) -> LargeModel:
    """Return the model of a stored head, with the pretrained encoder and the small network."""
    blocks = tuple(facts["blocks"])
    are_blocks = list(blocks) == sorted(set(blocks) & set(range(1, MAX_DEPTH + 1)))
    storage.require(are_blocks and facts["encoder"] == WHISPER_WEIGHTS.sha256, "an unknown encoder")
    if not isinstance(small, NeuralModel):
        raise ValueError("its base has no network")
    head = NeuralNetwork.from_arrays(arrays, head_step(WIDTH, blocks), small.units.pdf_count)
    return LargeModel(head, open_encoder(), blocks, small)
