"""Trains a hybrid DNN-HMM model, from recordings and a model that can align them."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fst_asr.acoustic.neural.byte_layers import MULTIPLE
from fst_asr.acoustic.neural.network import MAX_DEPTH, MAX_WIDTH
from fst_asr.acoustic.neural.network_input import MEL_STEP, STEP_FRAMES, mel_config
from fst_asr.acoustic.neural.neural_model import NeuralModel
from fst_asr.decoding.alignment import Aligner
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.io.datadir import Utterance
from fst_asr.runtime.workers import Workers
from fst_asr.training.neural.augmentation import Augmenter
from fst_asr.training.neural.cutting import Cutter
from fst_asr.training.neural.recordings import aligned_recordings
from fst_asr.training.neural.surroundings import recorded_noises
from fst_asr.training.neural.targets import targets_of

DEFAULT_WIDTH, DEFAULT_DEPTH = 256, 10
_PASSES, _TUNING_PASSES = 30, 10  # over the data, unless the hours are given
_FULL_RATE_HOURS = 200.0  # fine-tuning on fewer hours than this has a lower learning rate
# The augmenter's synthetic clips: how many per hour of training, and the fewest and most in all.
_SYNTHETIC_CLIPS_AN_HOUR, _SYNTHETIC_CLIPS = 12, (6, 480)


@dataclass(frozen=True)
class NetworkRecipe:
    """The options of a network's training: its length, the network's size, and recorded noises."""

    hours: float | None = None  # of augmented speech that the network hears
    width: int | None = None
    depth: int | None = None
    noises: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        for name, kind, low, high in (
            ("hours", int | float, 0.001, 100_000),
            ("width", int, MULTIPLE, MAX_WIDTH),
            ("depth", int, 1, MAX_DEPTH),
        ):
            value = getattr(self, name)
            if value is not None and not low <= expect(name, value, kind, "a number") <= high:
                raise FstAsrError(f"{name} must be from {low} to {high}, not {value}")
        if self.width and self.width % MULTIPLE:
            raise FstAsrError(f"width must be a multiple of {MULTIPLE}, not {self.width}")


def train_hybrid(
    utterances: Sequence[Utterance],
    aligner: Aligner,
    recipe: NetworkRecipe,
    folder: Path,
    jobs: int,
    tick: Callable[[], object],
) -> tuple[NeuralModel, int]:
    """Train a network on forced alignments. Return the model, and how many utterances were used.

    If the aligner's model has a network, that is fine-tuned. `folder` keeps the alignments and the
    checkpoint.
    """
    from fst_asr.training.neural import fitting, torch_network

    network, gaussians = aligner.model.network_start()
    if network and (recipe.width or recipe.depth):
        message = "keeps its width and depth; for a new network, give a Gaussian model"
        raise FstAsrError(message, aligner.model.name)
    noises = recorded_noises(recipe.noises, gaussians.sample_rate)
    recordings, digest = aligned_recordings(utterances, aligner, folder, Workers(jobs), tick)
    available = (
        sum(len(recording.samples) for recording in recordings) / gaussians.sample_rate / 3600
    )
    hours = recipe.hours or available * (_TUNING_PASSES if network else _PASSES)
    log.info("%.2f hours of speech; the network will hear %.1f", available, hours)

    frames = fitting.SHARDS * fitting.SHARD_STEPS * STEP_FRAMES
    schedule = fitting.Schedule(
        math.ceil(hours * 3600 / gaussians.frame_seconds / frames),
        min(math.sqrt(hours / _FULL_RATE_HOURS), 1) if network else 1,
    )
    shape = recipe.width or DEFAULT_WIDTH, recipe.depth or DEFAULT_DEPTH
    parameters = (
        torch_network.parameters_of(network)
        if network
        else torch_network.new_parameters(MEL_STEP, *shape, gaussians.units.pdf_count)
    )
    synthetic = min(
        max(round(hours * _SYNTHETIC_CLIPS_AN_HOUR), _SYNTHETIC_CLIPS[0]), _SYNTHETIC_CLIPS[1]
    )
    config = mel_config(gaussians.feature_config.cepstrum)
    augmenter = Augmenter(Cutter(recordings, gaussians), config, noises, synthetic)
    key = hashlib.sha256(ascii((digest, recipe, [*map(len, noises)])).encode()).hexdigest()
    trained = fitting.fit(
        parameters, augmenter, targets_of(gaussians), schedule, jobs, folder / "checkpoint", key
    )
    return NeuralModel(trained, gaussians, calibration=aligner.model.calibration), len(recordings)
