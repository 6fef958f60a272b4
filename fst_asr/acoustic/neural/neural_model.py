"""A hybrid model: a network that scores the same units as a Gaussian model, and so shares its graphs."""

import functools
from collections.abc import Callable
from typing import Self

import numpy as np

from fst_asr.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel, Beam, FrontEnd, Observation, Scorer, Tuning
from fst_asr.acoustic.neural.front_ends import CombinedFrontEnd, NeuralFrontEnd
from fst_asr.acoustic.neural.network import EMBEDDING, NeuralNetwork, StateScorer
from fst_asr.acoustic.neural.network_input import NetworkInput, mel_config
from fst_asr.runtime.jit import kernel

# Of the network's costs. With it, the language weights of Sphinx's English model suit them too.
NETWORK_WEIGHT = 0.7
# Nats a frame that are added to a pause's log likelihood, like Kaldi's `boost-silence`. In noise,
# the best of thousands of rare states would otherwise beat the one state of a pause.
PAUSE_BOOST = 1.0
# Of the network's weighted costs, and of the Gaussians', where both are used.
COMBINED_WEIGHTS = 1.15, 0.2
ENROLLED_WEIGHTS = 0.4, 0.7  # the same, for Gaussians that were adapted with transcripts
_DICTATION_STRIDE = 2  # in dictation, the Gaussians score one frame in so many


class NeuralModel(ModelWithGaussians):
    """A network whose features are its embeddings. The Gaussians serve adaptation and dictation."""

    tuning = Tuning(
        grammar_beam=Beam(240.0, 6000), dictation_beam=Beam(110.0, 2000, word_end_share=0.7)
    )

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
        """Combine the network with the Gaussians if those are adapted, and else copy this model."""
        if are_adapted:
            return CombinedModel(self, gaussians)
        return NeuralModel(self.network, self.gaussians, self.name, self.calibration)

    def network_start(self) -> tuple[NeuralNetwork, GaussianModel, NetworkInput]:
        return self.network, *self.gaussians.network_start()[1:]

    @functools.cached_property
    def for_adaptation(self) -> "CombinedModel":
        return CombinedModel(self, self.gaussians)

    @functools.cached_property
    def for_dictation(self) -> "CombinedModel":
        """The network with its Gaussians, which among so many words help even unadapted."""
        return CombinedModel(self, self.gaussians, _DICTATION_STRIDE)

    @functools.cached_property
    def _monophone_pdfs(self) -> tuple[np.ndarray, np.ndarray]:
        """The monophone pdfs of the pauses, and those of the other phones."""
        monophones = {name: self.units.monophone(name).pdfs for name in self.units.phones}
        pauses = [pdf for name in self.units.pauses for pdf in monophones.pop(name)]
        return np.array(pauses), np.unique([pdf for own in monophones.values() for pdf in own])

    @functools.cached_property
    def _monophone_scorer(self) -> StateScorer:
        return StateScorer(
            self.network, np.r_[self.units.silence_pdfs, self._monophone_pdfs[1]], 1.0
        )

    def speech_leads(self, embeddings: np.ndarray) -> np.ndarray:
        """Return by how much the best state of any phone beats silence in each frame."""
        costs, count = self._monophone_scorer(embeddings), len(self.units.silence_pdfs)
        return np.asarray(costs[:, :count].min(axis=1) - costs[:, count:].min(axis=1))

    def front_end(self, source_rate: int) -> FrontEnd:
        return NeuralFrontEnd(self, self.network, self.mel_config, self.speech_leads)

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        """Leave stored cepstra to the Gaussians, since the network needs audio."""
        return self.gaussians.take(matrix, where)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        """Return a scorer of the network's weighted costs, in which pauses are boosted."""
        boosts = PAUSE_BOOST * np.isin(pdfs, self._monophone_pdfs[0])
        return StateScorer(self.network, pdfs, NETWORK_WEIGHT, boosts)


class CombinedModel(NeuralModel):
    """A network together with Gaussians, which unlike it can be adapted from a few words.

    Its features are the embeddings and then the Gaussians' own. Those score one frame in `stride`.
    """

    gaussian_columns = slice(EMBEDDING, None)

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
        return self.neural, slice(EMBEDDING)

    def with_gaussians(self, gaussians: GaussianModel, are_adapted: bool) -> AcousticModel:
        return CombinedModel(self, gaussians)

    def with_calibration(self, calibration: Calibration) -> Self:
        model = super().with_calibration(calibration)
        model._forms = {self.gaussians: model}  # noqa: SLF001
        return model

    def whole_scorer(
        self, of_gaussians: Scorer, scorer_of: Callable[[AcousticModel], Scorer]
    ) -> Scorer:
        return self.joined(scorer_of(self.neural), of_gaussians)

    def with_form(self, gaussians: GaussianModel) -> "CombinedModel":
        """Return this model with the Gaussians' form for another bandwidth."""
        if gaussians not in self._forms:
            self._forms[gaussians] = CombinedModel(self, gaussians, self._stride)
        return self._forms[gaussians]

    def front_end(self, source_rate: int) -> FrontEnd:
        neural = NeuralFrontEnd(self, self.network, self.mel_config, self.speech_leads)
        return CombinedFrontEnd(neural, self.gaussians.front_end(source_rate), self.with_form)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        return self.joined(super().scorer(pdfs), self.gaussians.scorer(pdfs))

    def joined(self, of_network: Scorer, of_gaussians: Scorer) -> Scorer:
        """Return a scorer of the weighted sum of the two kinds of cost."""
        weights = ENROLLED_WEIGHTS if self.gaussians.is_enrolled else COMBINED_WEIGHTS

        def score(features: np.ndarray) -> np.ndarray:
            costs, frames = of_network(features), np.arange(0, len(features), self._stride)
            middles = np.minimum(frames + (self._stride - 1) // 2, len(features) - 1)
            others = of_gaussians(features[middles, EMBEDDING:])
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
