"""The network's front end, alone and beside that of the Gaussians."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation
from fst_asr.acoustic.neural.network import EMBEDDING, ForwardPass, NeuralNetwork
from fst_asr.acoustic.neural.network_input import Normaliser
from fst_asr.audio.mfcc import MelAnalyser, MfccConfig


class NeuralFrontEnd(FrontEnd):
    """Runs the network on from one utterance to the next. A frame's features are its embedding.

    An embedding is never revised. `speech_leads` tells from embeddings by how much speech beats
    silence.
    """

    revises = False

    def __init__(
        self,
        model: AcousticModel,
        network: NeuralNetwork,
        config: MfccConfig,
        speech_leads: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(model)
        self._analyser, self._speech_leads = MelAnalyser(config), speech_leads
        self._normaliser, self._pass = Normaliser(), ForwardPass(network)
        self._embeddings = np.zeros((0, EMBEDDING), np.float32)
        self._forgotten = 0  # frames that were dropped before they were ready

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        frames = self._analyser.feed(samples)
        self.levels = np.concatenate([self.levels, frames.levels])
        steps = self._normaliser.feed(frames, last)
        self._add(self._pass.feed_lazily(steps, self._speech_leads, last))

    def provisional(self) -> Self:
        """Return a copy whose latest frames were computed as if the present sound went on."""
        ahead = self._copy()
        ahead._add(self._pass.extrapolated())  # noqa: SLF001
        return ahead

    def _add(self, embeddings: np.ndarray) -> None:
        ready = np.concatenate([self._embeddings, embeddings[self._forgotten :]])
        self._embeddings = ready[: len(self.levels)]
        self._forgotten = max(self._forgotten - len(embeddings), 0)

    def _update(self, settle: bool) -> bool:
        return False

    def observation(self, first: int = 0) -> Observation:
        return Observation(self.model, self._embeddings[first:], self.levels, self.start_seconds)

    def forget(self, count: int) -> None:
        super().forget(count)
        self._forgotten += max(count - len(self._embeddings), 0)
        self._embeddings = self._embeddings[count:]


class CombinedFrontEnd(FrontEnd):
    """The network's features and the Gaussians' side by side. A frame is ready when it is in both.

    `model_for` gives the combined model for the form of the Gaussians that suits the audio's band.
    """

    def __init__(
        self, neural: NeuralFrontEnd, cepstral: FrontEnd, model_for: Callable[[Any], AcousticModel]
    ) -> None:
        super().__init__(neural.model)
        self._parts, self._model_for = (neural, cepstral), model_for

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        for part in self._parts:
            part.feed(samples, last)
        self.levels = self._parts[0].levels

    def _update(self, settle: bool) -> bool:
        revised = [part.update(settle) for part in self._parts]
        return any(revised)

    def observation(self, first: int = 0) -> Observation:
        neural, cepstral = (part.observation(first) for part in self._parts)
        count = min(len(neural.features), len(cepstral.features))
        features = np.hstack([neural.features[:count], cepstral.features[:count]])
        return Observation(
            self._model_for(cepstral.model), features, self.levels, self.start_seconds
        )

    def forget(self, count: int) -> None:
        super().forget(count)
        for part in self._parts:
            part.forget(count)

    def provisional(self) -> Self:
        ended, (neural, cepstral) = self._copy(), self._parts
        ended._parts = neural.provisional(), cepstral.provisional()  # noqa: SLF001
        return ended
