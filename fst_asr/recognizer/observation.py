"""From audio to what a model scores."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.narrowband import lacks_high_band
from fst_asr.audio.cepstra import MelAnalyser, MelFrames, cosine_transform, read_mfc, to_cepstra
from fst_asr.audio.features import add_differences
from fst_asr.audio.normalising import normalise
from fst_asr.audio.reading import Audio, read_audio, resample
from fst_asr.datadir import Utterance

_MIN_SPEECH_FRAMES = 6
_MIN_SPEECH_RANGE = 1.1  # nats of power, or 5 dB


class Observation(NamedTuple):
    """An utterance's features, the form of the model that they are for, and each frame's level."""

    model: AcousticModel
    features: np.ndarray
    levels: np.ndarray
    start_seconds: float = 0.0


def observe_utterance(
    model: AcousticModel, utterance: Utterance, raw_rate: int | None = None
) -> Observation:
    """Read a sound or feature file. Times count from the start of the utterance's own segment."""
    if utterance.problem:
        raise utterance.problem
    if utterance.path.suffix.lower() == ".mfc":
        return _observe_cepstra(model, utterance.path)
    return observe(model, read_utterance(utterance, raw_rate))


def read_utterance(utterance: Utterance, raw_rate: int | None) -> Audio:
    if utterance.problem:
        raise utterance.problem
    return read_audio(utterance.path, raw_rate, utterance.start_seconds, utterance.end_seconds)


def observe(model: AcousticModel, audio: Audio) -> Observation:
    config = model.front_end.cepstrum
    return observe_frames(model, MelAnalyser(config).feed(resample(audio, config.sample_rate)))


def observe_frames(model: AcousticModel, frames: MelFrames) -> Observation:
    model = model_for_band(model, frames.log_mel)
    front_end = model.front_end
    cepstra = normalise(to_cepstra(frames.log_mel, front_end.cepstrum), front_end)
    return Observation(model, add_differences(cepstra, front_end.layout), frames.levels)


def model_for_band(model: AcousticModel, log_mel: np.ndarray) -> AcousticModel:
    """The model, or its narrow-band form if the audio has been through a telephone."""
    return (lacks_high_band(log_mel, model.front_end.cepstrum) and model.narrowband) or model


def is_steady(levels: np.ndarray) -> bool:
    """Whether the sound is too short or too even to be speech: silence, hum or hiss.

    Once its mean is removed, such sound looks to a model like an average vowel.
    """
    if len(levels) < _MIN_SPEECH_FRAMES:
        return True
    smooth = np.convolve(levels, np.ones(4) / 4, "valid")
    return bool(np.ptp(smooth) < _MIN_SPEECH_RANGE)


def _observe_cepstra(model: AcousticModel, path: Path) -> Observation:
    front_end = model.front_end
    cepstra = read_mfc(path, front_end.cepstrum)
    levels = cepstra[:, 0] / cosine_transform(front_end.cepstrum)[0].sum()
    return Observation(
        model, add_differences(normalise(cepstra, front_end), front_end.layout), levels
    )
