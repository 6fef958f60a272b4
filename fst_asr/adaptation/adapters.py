"""The ways in which a kind of model is fitted to a speaker or an utterance, behind one interface."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.adapted import Adaptation
from fst_asr.acoustic.gmm.gaussian_model import ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.stored import save_adaptation, save_model
from fst_asr.acoustic.vq import VqModel
from fst_asr.adaptation.code_bigrams import with_bigrams
from fst_asr.adaptation.mean_shifts import estimate_shifts
from fst_asr.adaptation.realise import has_plain_cepstra
from fst_asr.adaptation.refining import GaussianRefiner, Refiner
from fst_asr.adaptation.statistics import Aligned, gaussian_part, speaker_transform, statistics_of
from fst_asr.errors import FstAsrError

METHODS = ("auto", "smap", "amcc", "mdl", "fmllr")
# A model's own errors pull single Gaussians much further than a transform, so they count less.
_UNSUPERVISED_WEIGHT = 0.04  # the weight of an untranscribed frame in the mean shifts, against 1


class Adapted(NamedTuple):
    """An adapted model, which shares graphs with its base, and the function that stores it."""

    model: AcousticModel
    save: Callable[[Path], None]


class Adapter:
    """The interface for adapting a model. This base class serves models that cannot be adapted.

    In a subclass, `supervised` and `unsupervised` tell whether it can adapt with transcripts and
    without them.
    """

    supervised = unsupervised = False

    def __init__(self, model: Any) -> None:
        self._model = model

    def check(self, supervised: bool) -> None:
        """Raise an error if `to_speaker` cannot do this kind of adaptation, before any work."""
        if not (self.supervised if supervised else self.unsupervised):
            how = " without transcripts" if self.supervised else ""
            raise FstAsrError(f"a model of this kind cannot be adapted{how}", self._model.name)

    def to_speaker(self, utterances: Sequence[Aligned], method: str, supervised: bool) -> Adapted:
        """Adapt the model to one speaker's aligned utterances, by one of `METHODS`.

        `supervised` tells whether the alignments are of transcripts, or of the recogniser's own
        results.
        """
        raise NotImplementedError

    def refiner(self) -> Refiner:
        """Return a new refiner, which fits the model to single utterances for a second pass."""
        return Refiner()

    @property
    def can_realise(self) -> bool:
        """Whether REALISE applies: the model is Gaussian mixtures alone, over untransformed cepstra."""
        return False


class GaussianAdapter(Adapter):
    """Adapts Gaussian mixtures by an fMLLR transform, shifts of the means, or both."""

    supervised = unsupervised = True
    _model: ModelWithGaussians

    def to_speaker(self, utterances: Sequence[Aligned], method: str, supervised: bool) -> Adapted:
        """Adapt the wide-band or the narrow-band Gaussians, whichever scored more utterances."""
        base, gaussian_parts = (
            self._model.gaussians,
            [gaussian_part(utterance) for utterance in utterances],
        )
        bands = Counter(gaussians.narrow for gaussians, _ in gaussian_parts)
        form = (bands[True] > bands[False] and base.narrowband) or base
        aligned = [
            utterance for gaussians, utterance in gaussian_parts if gaussians.narrow == form.narrow
        ]
        speech_frames = sum(int((u.trusted & u.is_speech).sum()) for u in aligned)
        model, transform = form, None
        if speech_frames and method in ("auto", "fmllr"):
            transform = speaker_transform(form.normalised, aligned)
            model = form.normalised.variant(form.normalised.streams, transform)
        shifts = [np.zeros_like(stream.means) for stream in form.streams]
        if speech_frames and method != "fmllr":
            weight = 1.0 if supervised else _UNSUPERVISED_WEIGHT
            trees = (form if transform is None else form.normalised).trees
            parts = zip(model.streams, trees, statistics_of(model, aligned).gaussians, strict=True)
            shifts = [
                estimate_shifts(
                    codebooks, tree, weight * sums, "smap" if method == "auto" else method
                )
                for codebooks, tree, sums in parts
            ]
        adaptation = Adaptation(form.narrow, shifts, transform, supervised)
        save = functools.partial(save_adaptation, adaptation, self._model)
        return Adapted(adaptation.applied_to(self._model), save)

    def refiner(self) -> Refiner:
        return GaussianRefiner()

    @property
    def can_realise(self) -> bool:
        gaussians = self._model.gaussians
        return (
            gaussians is self._model
            and gaussians.transform is None
            and has_plain_cepstra(gaussians)
        )


class BigramAdapter(Adapter):
    """Adapts a discrete HMM by estimating the speaker's own bigrams of VQ codes."""

    supervised = True
    _model: VqModel

    def to_speaker(self, utterances: Sequence[Aligned], method: str, supervised: bool) -> Adapted:
        model = self._model
        if utterances:
            by_phone = len(model.arrays.get("bigrams0", ())) > 1
            model = with_bigrams(model, ((u.features, u.pdfs) for u in utterances), by_phone)
        return Adapted(model, functools.partial(save_model, model))


class _Methods:
    """The adapter for each of the `AdaptationMethods` that a model may pick."""

    none, gaussian_transforms, code_bigrams = Adapter, GaussianAdapter, BigramAdapter


def adapter_for(model: AcousticModel) -> Adapter:
    """Return the adapter of the method that a model picks."""
    return model.adapter(_Methods())
