"""REALISE (Watanabe et al., section 5): moving a model's means into the input's environment.

Everything is in the mel spectrum that the cepstra stand for. From one alignment come the mean
spectra of the speech and of the noise, for the input (v) and for the reference (w), and each mean
then moves by equation 1.7:  w' = (s_v - n_v) / (s_w - n_w) * (w - n_w) + n_v.

As the paper has it, the input is neither normalised nor cleaned, and its powers are averaged. After
the usual front end, averaging their logs is better.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussian_model import GaussianModel
from fst_asr.acoustic.gmm.gaussians import Codebooks
from fst_asr.audio.mfcc import cosine_transform

MIN_FRAMES = 15  # of speech and of noise
_MIN_ABOVE_NOISE = 0.05  # what is left of a spectrum, at least, when its noise is taken away


class Environment(NamedTuple):
    """Sums of log mel spectra as (input or reference, noise or speech, filter), and their frames."""

    sums: np.ndarray
    frames: np.ndarray

    def after(self, earlier: "Environment | None", memory: float) -> "Environment":
        """With a share of what earlier utterances showed."""
        return (
            Environment(self.sums + memory * earlier.sums, self.frames + memory * earlier.frames)
            if earlier
            else self
        )


def has_plain_cepstra(model: GaussianModel) -> bool:
    """Whether the first features are the cepstra themselves, all in the first stream."""
    size, columns = model.feature_config.cepstrum.cepstra, model.streams[0].columns
    return (
        model.scores_cepstra
        and model.feature_config.layout.startswith("1s_c")
        and np.array_equal(columns[:size], np.arange(size))
    )


def unnormalised(model: GaussianModel) -> GaussianModel:
    """Return the model with a front end that removes neither the cepstral mean nor noise."""
    raw, config = model.variant(model.streams, None), model.feature_config
    cepstrum = dataclasses.replace(config.cepstrum, remove_noise=False)
    raw.feature_config = dataclasses.replace(config, cepstrum=cepstrum, subtract_mean=False)
    return raw


def measure(
    model: GaussianModel,
    features: np.ndarray,
    reference: np.ndarray,
    is_speech: np.ndarray,
    as_powers: bool = False,
) -> Environment:
    """Return the spectra of an aligned utterance. `reference` has the mean of each frame's state.

    With `as_powers`, the means are taken of the powers. There must then be both speech and noise.
    """
    to_spectra = np.linalg.pinv(cosine_transform(model.feature_config.cepstrum)).T
    cepstra = np.stack([features, reference])[:, :, : len(to_spectra)]
    parts = np.stack([~is_speech, is_speech]).astype(float)
    spectra, frames = cepstra @ to_spectra, parts.sum(axis=1, keepdims=True)
    sums = np.log(parts @ np.exp(spectra) / frames) * frames if as_powers else parts @ spectra
    return Environment(sums, frames[:, 0])


def moved_streams(model: GaussianModel, environment: Environment) -> list[Codebooks]:
    """Return the Gaussians with their cepstra moved. Their differences over time stay as they are."""
    if environment.frames.min() < MIN_FRAMES:
        return list(model.streams)
    (noise_v, speech_v), (noise_w, speech_w) = np.exp(
        environment.sums / environment.frames[:, None]
    ).astype(np.float32)
    to_cepstra = cosine_transform(model.feature_config.cepstrum)
    to_spectra, size = np.linalg.pinv(to_cepstra).T, len(to_cepstra)
    first, *others = model.streams
    spectra = np.exp(first.means[..., :size] @ to_spectra)
    gain = _without(speech_v, noise_v) / _without(speech_w, noise_w)
    moved = gain * _without(spectra, noise_w) + noise_v
    means = first.means.copy()
    means[..., :size] += np.log(moved / spectra) @ to_cepstra.T
    return [first._replace(means=means), *others]


def _without(spectrum: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.maximum(spectrum - noise, _MIN_ABOVE_NOISE * spectrum)
