"""Augmented examples as a network takes them: steps of inputs, laid end to end in shards."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.neural.network_input import NetworkInput
from fst_asr.training.neural.augmentation import Augmenter
from fst_asr.training.neural.surroundings import Random
from fst_asr.training.neural.torch_network import PAST_TAPS

_MAX_UNFILLED_STEPS = 10  # no example is begun within so many steps of a shard's end
_MIN_FRAMES = 6  # a shorter example is padded, so that it fills a step
_MASKED_SHARE = 0.5  # of the examples, if they are spectra
_BAND_MASKS, _MAX_MASKED_BANDS = 2, 6
_STEPS_PER_TIME_MASK, _MAX_MASKED_STEPS = 40, 3


class Examples(NamedTuple):
    """An endless supply of examples for one kind of network."""

    augmenter: Augmenter
    source: NetworkInput

    def shard(self, steps: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs and pdfs of so many steps, with the pdf -1 between two examples.

        The last example is cut short.
        """
        size, frames = self.source.step
        inputs, pdfs, at = np.zeros((steps, size), np.float32), np.full((steps, frames), -1), 0
        while at < steps - _MAX_UNFILLED_STEPS:
            samples, labels = self.augmenter.example(random)
            hop, room = self.augmenter.cutter.hop, (steps - at) * frames
            samples = np.pad(samples[: room * hop], (0, max(_MIN_FRAMES * hop - len(samples), 0)))
            rows = self.source.compute(samples)[: steps - at]
            if self.source.bands and random.random() < _MASKED_SHARE:
                _mask(rows.reshape(len(rows), -1, self.source.bands), frames, random)
            labels = labels.take(np.arange(len(rows) * frames), mode="clip")
            inputs[at : at + len(rows)], pdfs[at : at + len(rows)] = (
                rows,
                labels.reshape(-1, frames),
            )
            at += len(rows) + PAST_TAPS
        return inputs, pdfs


def _mask(spectra: np.ndarray, frames: int, random: Random) -> None:
    """Hide some bands, and some moments (Park et al., SpecAugment).

    The spectra are (steps, spectra of a step, bands), and a step's first are its own frames.
    """
    for first in random.integers(spectra.shape[2], size=_BAND_MASKS):
        spectra[:, :, first : first + random.integers(_MAX_MASKED_BANDS + 1)] = 0
    for first in random.integers(len(spectra), size=len(spectra) // _STEPS_PER_TIME_MASK):
        spectra[first : first + random.integers(_MAX_MASKED_STEPS) + 1, :frames] = 0
