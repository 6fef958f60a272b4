"""Trains a hybrid DNN-HMM model, from recordings and a model that can align them."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fst_asr.acoustic.calibration import Calibration
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.neural.byte_layers import MULTIPLE
from fst_asr.acoustic.neural.network import MAX_DEPTH, MAX_WIDTH, NeuralNetwork
from fst_asr.acoustic.neural.network_input import NetworkInput
from fst_asr.acoustic.stored import save_neural_model
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.training.neural.augmentation import Augmenter
from fst_asr.training.neural.cutting import Cutter
from fst_asr.training.neural.recordings import AlignedCorpus
from fst_asr.training.neural.surroundings import recorded_noises
from fst_asr.training.neural.targets import targets_of

DEFAULT_WIDTH, DEFAULT_DEPTH = 256, 10
_PASSES, _TUNING_PASSES = 30, 10  # over the data, unless the hours are given
_FULL_RATE_HOURS = 200.0  # fine-tuning on fewer hours than this has a lower learning rate
# The lowest learning rate of fine-tuning is this share of the full one. Smaller updates are lost
# when the weights are quantised to 8 bits.
_MIN_RATE = 0.15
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


class NetworkStart(NamedTuple):
    """What a network's training starts from."""

    network: NeuralNetwork | None  # to fine-tune, or None for a new one
    gaussians: GaussianModel  # whose states it scores
    source: NetworkInput
    calibration: Calibration  # that the new model keeps

    @classmethod
    def of(cls, model: AcousticModel, recipe: NetworkRecipe) -> "NetworkStart":
        """Return the start that a model gives: its network, or else a new one over its states."""
        start = cls(*model.network_start(), model.calibration)
        if start.network and (recipe.width or recipe.depth):
            message = "keeps its width and depth; for a new network, give a Gaussian model"
            raise FstAsrError(message, model.name)
        return start


def train_hybrid(
    start: NetworkStart,
    corpus: AlignedCorpus,
    recipe: NetworkRecipe,
    output: Path,
    checkpoint: Path,
    jobs: int,
) -> None:
    """Train a network on forced alignments, and write its model to `output`."""
    from fst_asr.training.neural import fitting, torch_network
    from fst_asr.training.neural.examples import Examples

    network, gaussians, source, calibration = start
    recordings, rate = corpus.recordings, gaussians.sample_rate
    noises = recorded_noises(recipe.noises, rate)
    available = sum(len(recording.samples) for recording in recordings) / rate / 3600
    hours = recipe.hours or available * (_TUNING_PASSES if network else _PASSES)
    log.info("%.2f hours of speech; the network will hear %.1f", available, hours)

    frames = fitting.SHARDS * fitting.SHARD_STEPS * source.step.frames
    schedule = fitting.Schedule(
        math.ceil(hours * 3600 / gaussians.frame_seconds / frames),
        min(max(math.sqrt(hours / _FULL_RATE_HOURS), _MIN_RATE), 1) if network else 1,
    )
    shape = recipe.width or DEFAULT_WIDTH, recipe.depth or DEFAULT_DEPTH
    parameters = (
        torch_network.parameters_of(network)
        if network
        else torch_network.new_parameters(source.step, *shape, gaussians.units.pdf_count)
    )
    synthetic = min(
        max(round(hours * _SYNTHETIC_CLIPS_AN_HOUR), _SYNTHETIC_CLIPS[0]), _SYNTHETIC_CLIPS[1]
    )
    examples = Examples(Augmenter(Cutter(recordings, gaussians), rate, noises, synthetic), source)
    identity = corpus.digest, recipe, [*map(len, noises)], source.blocks
    key = hashlib.sha256(ascii(identity).encode()).hexdigest()
    trained = fitting.fit(
        parameters, examples, targets_of(gaussians), schedule, jobs, checkpoint, key
    )
    save_neural_model(trained, gaussians, calibration, output, source.blocks)
