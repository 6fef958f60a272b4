"""A model's front end, and the differences over time that it adds to the cepstra."""

from dataclasses import dataclass, field

import numpy as np

from fst_asr.audio.mfcc import MfccConfig

# Frames on either side that the widest difference reaches.
CONTEXT_FRAMES = 4
LAYOUTS = ("1s_c_d_dd", "1s_c_d_ld_dd", "s3_1x39", "s2_4x")


@dataclass(frozen=True)
class FeatureConfig:
    """All that is needed to compute a model's features."""

    cepstrum: MfccConfig = field(default_factory=MfccConfig)
    layout: str = "1s_c_d_dd"
    subtract_mean: bool = True
    unit_variance: bool = False

    @property
    def frame_seconds(self) -> float:
        return self.cepstrum.shift_samples / self.cepstrum.sample_rate


def add_differences(cepstra: np.ndarray, layout: str) -> np.ndarray:
    """Feature vectors with the streams side by side. The first and last frame are repeated."""
    count = len(cepstra)
    padded = np.concatenate(
        [cepstra[:1]] * CONTEXT_FRAMES + [cepstra] + [cepstra[-1:]] * CONTEXT_FRAMES
    )

    def at(offset: int) -> np.ndarray:
        return padded[CONTEXT_FRAMES + offset :][:count]

    delta, long_delta = at(2) - at(-2), at(4) - at(-4)
    second = (at(3) - at(-1)) - (at(1) - at(-3))
    energy = [cepstra[:, :1], delta[:, :1], second[:, :1]]
    parts = {
        "1s_c_d_dd": [cepstra, delta, second],
        "1s_c_d_ld_dd": [cepstra, delta, long_delta, second],
        "s3_1x39": [cepstra[:, 1:], delta[:, 1:], *energy, second[:, 1:]],
        "s2_4x": [cepstra[:, 1:], delta[:, 1:], long_delta[:, 1:], *energy, second[:, 1:]],
    }
    return np.hstack(parts[layout], dtype=np.float32)


def spliced(cepstra: np.ndarray) -> np.ndarray:
    """Each frame with `CONTEXT_FRAMES` on either side."""
    around = np.arange(len(cepstra))[:, None] + np.arange(-CONTEXT_FRAMES, CONTEXT_FRAMES + 1)
    width = around.shape[1] * cepstra.shape[1]
    return cepstra[around.clip(0, len(cepstra) - 1)].reshape(len(cepstra), width)
