"""The network's front end, alone and beside that of the Gaussians."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation
from fst_asr.acoustic.neural.faintness import faintness
from fst_asr.acoustic.neural.network import EMBEDDING, ForwardPass, NeuralNetwork
from fst_asr.acoustic.neural.network_input import Normaliser
from fst_asr.audio.mfcc import MelAnalyser, MfccConfig

_FAINTNESS_TOLERANCE = 1e-3  # nats of change that are not worth a revision before the audio ends


class NeuralFrontEnd(FrontEnd):
    """Runs the network on from one utterance to the next. A frame is its embedding and its faintness.

    An embedding is never revised. The faintness is, in a pause, if something louder has come since.
    `speech_leads` tells from embeddings by how much speech beats silence.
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
        self._faintness = self._leads = np.zeros(0, np.float32)
        self._forgotten = 0  # frames that were dropped before they were ready
        self._has_ended = False

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        frames, self._has_ended = self._analyser.feed(samples), last
        self.levels = np.concatenate([self.levels, frames.levels])
        self._add(self._pass.feed_lazily(self._normaliser.feed(frames, last), last))

    def provisional(self) -> Self:
        """Return a copy whose latest frames were computed as if the present sound went on."""
        ahead = self._copy()
        ahead._add(self._pass.extrapolated())  # noqa: SLF001
        ahead.update(settle=False)
        return ahead

    def _add(self, embeddings: np.ndarray) -> None:
        ready = np.concatenate([self._embeddings, embeddings[self._forgotten :]])
        self._embeddings = ready[: len(self.levels)]
        self._forgotten = max(self._forgotten - len(embeddings), 0)

    def _update(self, settle: bool) -> bool:
        leads = self._speech_leads(self._embeddings[len(self._leads) :])
        self._leads = np.concatenate([self._leads, leads])
        given, new = self._faintness, faintness(self.levels, self._leads)
        tolerance = 0 if self._has_ended else _FAINTNESS_TOLERANCE
        revises = settle and bool((np.abs(new[: len(given)] - given) > tolerance).any())
        self._faintness = new if revises else np.concatenate([given, new[len(given) :]])
        return revises

    def observation(self, first: int = 0) -> Observation:
        faint = self._faintness[first:, None]
        features = np.concatenate([self._embeddings[first:][: len(faint)], faint], axis=1)
        return Observation(self.model, features, self.levels, self.start_seconds)

    def excerpt(self, start: float, end: float) -> Observation:
        return self.with_own_faintness(super().excerpt(start, end))

    def with_own_faintness(self, part: Observation) -> Observation:
        """Return a part of the utterance, with the faintness that it would have alone."""
        first = round((part.start_seconds - self.start_seconds) / self.model.frame_seconds)
        features = part.features.copy()
        features[:, EMBEDDING] = faintness(part.levels, self._leads[first:][: len(features)])
        return part._replace(features=features)

    def forget(self, count: int) -> None:
        super().forget(count)
        self._forgotten += max(count - len(self._embeddings), 0)
        self._embeddings, self._faintness = self._embeddings[count:], self._faintness[count:]
        self._leads = self._leads[count:]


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

    def excerpt(self, start: float, end: float) -> Observation:
        return self._parts[0].with_own_faintness(super().excerpt(start, end))

    def forget(self, count: int) -> None:
        super().forget(count)
        for part in self._parts:
            part.forget(count)

    def provisional(self) -> Self:
        ended, (neural, cepstral) = self._copy(), self._parts
        ended._parts = neural.provisional(), cepstral.provisional()  # noqa: SLF001
        return ended
