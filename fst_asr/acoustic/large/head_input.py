"""What the head hears: outputs of some of the encoder's blocks, for audio of any length."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fst_asr.acoustic.large.encoder import STRIDE, Encoder
from fst_asr.acoustic.large.encoder_input import LEAD_FRAMES, log_mel
from fst_asr.acoustic.neural.network import StepShape
from fst_asr.acoustic.neural.network_input import NetworkInput

STEP_SAMPLES = 160 * STRIDE
# Attention costs the square of a window's length, so longer audio is cut into windows that overlap.
_MAX_KEPT_STEPS = 400
_CONTEXT_STEPS = 40  # that a window has on each side, beyond those whose outputs are kept


def head_step(width: int, blocks: tuple[int, ...]) -> StepShape:
    """Return what a head on these blocks takes and gives in each step, for an encoder's width."""
    return StepShape(len(blocks) * width, STRIDE)


def head_input(encoder: Encoder, blocks: tuple[int, ...]) -> NetworkInput:
    """Return the input of a head on these blocks of an encoder."""

    def compute(samples: np.ndarray) -> np.ndarray:
        return np.concatenate(list(encoded_windows(encoder, blocks, samples)))

    return NetworkInput(head_step(encoder.width, blocks), compute, blocks=blocks)


def encoded_windows(
    encoder: Encoder, blocks: tuple[int, ...], samples: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield a row for each 20 ms of 16 kHz samples, a window at a time."""
    steps = math.ceil(len(samples) / STEP_SAMPLES)
    windows = max(math.ceil((steps - 2 * _CONTEXT_STEPS) / _MAX_KEPT_STEPS), 1)
    for first, end in itertools.pairwise(steps * n // windows for n in range(windows + 1)):
        start = max(first - _CONTEXT_STEPS, 0)
        heard = samples[start * STEP_SAMPLES : (end + _CONTEXT_STEPS) * STEP_SAMPLES]
        rows = encoder.encode(log_mel(heard), blocks)[LEAD_FRAMES // STRIDE :]
        yield rows[first - start : end - start]
