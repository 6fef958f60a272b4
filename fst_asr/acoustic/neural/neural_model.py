"""A network over the states of a Gaussian model, whose graphs it therefore shares."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel, Beam, FrontEnd, Observation, Scorer, Tuning
from fst_asr.acoustic.neural.faintness import faintness, favour_pauses
from fst_asr.acoustic.neural.network import EMBEDDING, ForwardPass, NeuralNetwork, StateScorer
from fst_asr.acoustic.neural.network_input import Normaliser, mel_config
from fst_asr.audio.mfcc import MelAnalyser
from fst_asr.runtime.jit import kernel

# Of the network's costs. With it, the language weights of Sphinx's English model suit them too.
NETWORK_WEIGHT = 0.7
COLUMNS = EMBEDDING + 1  # of the features; the last is the faintness
# Of the network's weighted costs, and of the Gaussians', where both are used.
COMBINED_WEIGHTS = 0.95, 0.2
_DICTATION_STRIDE = 2
ENROLLED_WEIGHTS = 0.4, 0.7  # adapted without transcripts, they do not earn so much


class NeuralModel(ModelWithGaussians):
    """Its features are the network's embeddings. Everything but the scores is `gaussians`' own."""

    tuning = Tuning(grammar_beam=Beam(240.0, 6000), dictation_beam=Beam(110.0, 2000))

    def __init__(
        self,
        network: NeuralNetwork,
        gaussians: GaussianModel,
        name: str = "",
        calibration: Calibration = DEFAULT_CALIBRATION,
    ) -> None:
        self.calibration = calibration
        self.network, self._gaussians, self.name = network, gaussians, name
        self.units = gaussians.units
        self.sample_rate, self.frame_seconds = gaussians.sample_rate, gaussians.frame_seconds
        self.mel_config = mel_config(gaussians.feature_config.cepstrum)

    @property
    def gaussians(self) -> GaussianModel:
        return self._gaussians

    def with_gaussians(self, gaussians: GaussianModel, are_adapted: bool) -> AcousticModel:
        """Gaussians are scored beside the network only once they have been adapted."""
        if are_adapted:
            return CombinedModel(self, gaussians)
        return NeuralModel(self.network, self.gaussians, self.name, self.calibration)

    def network_start(self) -> tuple[NeuralNetwork, GaussianModel]:
        return self.network, self.gaussians

    @functools.cached_property
    def for_adaptation(self) -> "CombinedModel":
        return CombinedModel(self, self.gaussians)

    @functools.cached_property
    def for_dictation(self) -> "CombinedModel":
        """There a second kind of score is worth its time even if it is not adapted."""
        return CombinedModel(self, self.gaussians, _DICTATION_STRIDE)

    @functools.cached_property
    def _bare_pdfs(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the pauses, and of the other phones."""
        bare = {name: self.units.monophone(name).pdfs for name in self.units.phones}
        pauses = [pdf for name in self.units.pauses for pdf in bare.pop(name)]
        return np.array(pauses), np.unique([pdf for own in bare.values() for pdf in own])

    @functools.cached_property
    def _bare_scorer(self) -> StateScorer:
        return StateScorer(self.network, np.r_[self.units.silence_pdfs, self._bare_pdfs[1]], 1.0)

    def speech_leads(self, embeddings: np.ndarray) -> np.ndarray:
        """By how much the best state of any phone beats silence in each frame."""
        costs, count = self._bare_scorer(embeddings), len(self.units.silence_pdfs)
        return np.asarray(costs[:, :count].min(axis=1) - costs[:, count:].min(axis=1))

    def front_end(self, source_rate: int) -> FrontEnd:
        return NeuralFrontEnd(self)

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """The network cannot hear cepstra, so they are for the Gaussians."""
        return self.gaussians.take(matrix, where)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """The network knows one kind of pause, so a noise is that, or else any phone at a price."""
        pauses, spoken = self._bare_pdfs
        noises = np.flatnonzero(np.isin(pdfs, np.setdiff1d(pauses, self.units.silence_pdfs)))
        scored = np.r_[pdfs, np.setdiff1d(spoken, pdfs)] if len(noises) else pdfs
        scorer = StateScorer(self.network, scored, NETWORK_WEIGHT)
        quiet, voices = (np.flatnonzero(np.isin(scored, own)) for own in (pauses, spoken))

        def score(features: np.ndarray) -> np.ndarray:
            features = np.ascontiguousarray(features, np.float32)
            costs = scorer(features)
            favour_pauses(features, EMBEDDING, NETWORK_WEIGHT, costs, quiet, noises, voices)
            return np.ascontiguousarray(costs[:, : len(pdfs)])

        return score


class CombinedModel(NeuralModel):
    """A network together with Gaussians, which unlike it can be adapted from a few words.

    Its features are the embeddings and then the Gaussians' own. Those score one frame in `stride`.
    """

    gaussian_columns = slice(COLUMNS, None)

    def __init__(self, neural: NeuralModel, gaussians: GaussianModel, stride: int = 1) -> None:
        super().__init__(neural.network, gaussians, neural.name, neural.calibration)
        self.neural: NeuralModel = neural.neural if isinstance(neural, CombinedModel) else neural
        self.files = neural.files
        self._forms, self._stride = {gaussians: self}, stride

    @property
    def for_adaptation(self) -> "CombinedModel":
        return self

    @property
    def for_dictation(self) -> "CombinedModel":
        return self

    @property
    def primary(self) -> tuple[AcousticModel, slice]:
        return self.neural, slice(COLUMNS)

    def with_gaussians(self, gaussians: GaussianModel, are_adapted: bool) -> AcousticModel:
        return CombinedModel(self, gaussians)

    def whole_scorer(
        self, of_gaussians: Scorer, scorer_of: Callable[[AcousticModel], Scorer]
    ) -> Scorer:
        return self.joined(scorer_of(self.neural), of_gaussians)

    def with_form(self, gaussians: GaussianModel) -> "CombinedModel":
        """For another band of the same Gaussians."""
        if gaussians not in self._forms:
            self._forms[gaussians] = CombinedModel(self, gaussians, self._stride)
        return self._forms[gaussians]

    def front_end(self, source_rate: int) -> FrontEnd:
        return CombinedFrontEnd(self, source_rate)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        return self.joined(super().scorer(pdfs), self.gaussians.scorer(pdfs))

    def joined(self, of_network: Scorer, of_gaussians: Scorer) -> Scorer:
        weights = ENROLLED_WEIGHTS if self.gaussians.is_enrolled else COMBINED_WEIGHTS

        def score(features: np.ndarray) -> np.ndarray:
            costs, frames = of_network(features), np.arange(0, len(features), self._stride)
            middles = np.minimum(frames + (self._stride - 1) // 2, len(features) - 1)
            others = of_gaussians(features[middles, COLUMNS:])
            _add_weighted(costs, np.ascontiguousarray(others), self._stride, *weights)
            return costs

        return score


@kernel
def _add_weighted(
    costs: np.ndarray, others: np.ndarray, stride: int, own_weight: float, weight: float
) -> None:
    for t in range(len(costs)):
        row, other = costs[t], others[t // stride]
        for i in range(len(row)):
            row[i] = np.float32(own_weight) * row[i] + np.float32(weight) * other[i]


class NeuralFrontEnd(FrontEnd):
    """The network runs on from one utterance to the next, and never revises a frame. Only the
    faintness is, in a pause, if something louder has come since."""

    revises = False

    def __init__(self, model: NeuralModel) -> None:
        super().__init__(model)
        self._analyser = MelAnalyser(model.mel_config)
        self._normaliser, self._pass = Normaliser(), ForwardPass(model.network)
        self._embeddings = np.zeros((0, EMBEDDING), np.float32)
        self._faintness = self._leads = np.zeros(0, np.float32)
        self._speech_leads = model.speech_leads
        self._forgotten = 0  # frames that were dropped before they were ready

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        frames = self._analyser.feed(samples)
        self.levels = np.concatenate([self.levels, frames.levels])
        new = self._pass.feed_lazily(self._normaliser.feed(frames, last), last)
        ready = np.concatenate([self._embeddings, new[self._forgotten :]])
        self._embeddings = ready[: len(self.levels)]
        self._forgotten = max(self._forgotten - len(new), 0)

    def update(self, settle: bool) -> bool:
        leads = self._speech_leads(self._embeddings[len(self._leads) :])
        self._leads = np.concatenate([self._leads, leads])
        given, new = self._faintness, faintness(self.levels, self._leads)
        revises = (
            settle and len(given) > 0 and bool((np.abs(new[: len(given)] - given) > 1e-3).any())
        )
        self._faintness = new if revises else np.concatenate([given, new[len(given) :]])
        return revises

    def observation(self, first: int = 0) -> Observation:
        faint = self._faintness[first:, None]
        features = np.concatenate([self._embeddings[first:][: len(faint)], faint], axis=1)
        return Observation(self.model, features, self.levels, self.start_seconds)

    def excerpt(self, start: float, end: float) -> Observation:
        return self.on_its_own(super().excerpt(start, end))

    def on_its_own(self, part: Observation) -> Observation:
        """Return a part of an utterance with the faintness that it would have alone."""
        features = part.features.copy()
        features[:, EMBEDDING] = faintness(part.levels, self._speech_leads(features))
        return part._replace(features=features)

    def forget(self, count: int) -> None:
        super().forget(count)
        self._forgotten += max(count - len(self._embeddings), 0)
        self._embeddings, self._faintness = self._embeddings[count:], self._faintness[count:]
        self._leads = self._leads[count:]


class CombinedFrontEnd(FrontEnd):
    """Two front ends on the same frames. A frame is ready when it is in both."""

    def __init__(self, model: CombinedModel, source_rate: int) -> None:
        super().__init__(model)
        self._combined = model
        self._parts = NeuralFrontEnd(model), model.gaussians.front_end(source_rate)

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        for part in self._parts:
            part.feed(samples, last)
        self.levels = self._parts[0].levels

    def update(self, settle: bool) -> bool:
        return any([part.update(settle) for part in self._parts])  # noqa: C419

    def observation(self, first: int = 0) -> Observation:
        neural, cepstral = (part.observation(first) for part in self._parts)
        count = min(len(neural.features), len(cepstral.features))
        return Observation(
            self._combined.with_form(cast(GaussianModel, cepstral.model)),
            np.hstack([neural.features[:count], cepstral.features[:count]]),
            self.levels,
            self.start_seconds,
        )

    def excerpt(self, start: float, end: float) -> Observation:
        return self._parts[0].on_its_own(super().excerpt(start, end))

    def forget(self, count: int) -> None:
        super().forget(count)
        for part in self._parts:
            part.forget(count)
