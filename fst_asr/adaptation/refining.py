"""`--accurate` for one utterance: decode, fit the model to what was heard, and decode again."""

import functools
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.adaptation import realise
from fst_asr.adaptation.statistics import AdaptationStatistics, Aligned, gaussian_part

_NOISY_RANGE = 6.0  # nats from the quiet to the loud frames, below which there is noise to treat
_MEMORY = 0.7  # the share of the environment that a stream keeps from one utterance to the next
_PRIOR_FRAMES = 400.0  # one utterance, with its errors, must not move the features far


class Searcher(Protocol):
    """What a refiner needs of a graph and its search."""

    pdfs: np.ndarray

    def scorer(self, model: AcousticModel) -> Scorer: ...

    def align(self, observation: Observation, scorer: Scorer) -> Aligned | None: ...


class Refiner:
    """Leaves the model as it is. A stream keeps one refiner, and so what that has learnt."""

    def fit(self, engine: Searcher, observation: Observation) -> Scorer:
        """How to score the observation."""
        return engine.scorer(observation.model)


@dataclass
class GaussianRefiner(Refiner):
    """The flags are for measuring each method."""

    move_means: bool = True
    fmllr: bool = True
    environment: realise.Environment | None = None

    def fit(self, engine: Searcher, observation: Observation) -> Scorer:
        if not len(observation.levels):
            return super().fit(engine, observation)
        heard_with = cast(ModelWithGaussians, observation.model)
        model = heard_with.gaussians
        whole = functools.partial(heard_with.whole_scorer, scorer_of=engine.scorer)
        quiet, loud = np.quantile(observation.levels, [0.2, 0.95])
        moves = self.move_means and loud - quiet < _NOISY_RANGE and realise.has_plain_cepstra(model)
        moved = moves and self.environment
        scorer = self._moved(model).scorer(engine.pdfs) if moved else engine.scorer(model)
        if (aligned := engine.align(observation, whole(scorer))) is None:
            return whole(scorer)
        form, aligned = gaussian_part(aligned)
        if moves:
            reference = AdaptationStatistics(model).add(aligned, aligned.trusted)
            heard = model.transformed(aligned.features)
            found = realise.measure(model, heard, reference, aligned.is_speech)
            self.environment = found.after(self.environment, _MEMORY)
            form = self._moved(model)
            scorer = form.scorer(engine.pdfs)
        if self.fmllr and model.transform is None:  # a speaker's own transform is better
            statistics = AdaptationStatistics(form)
            statistics.add(aligned, aligned.trusted)
            scorer = _after(statistics.transform(_PRIOR_FRAMES), scorer)
        return whole(scorer)

    def _moved(self, model: GaussianModel) -> GaussianModel:
        assert self.environment is not None
        return model.variant(realise.moved_streams(model, self.environment), model.transform)


def _after(transform: np.ndarray, scorer: Scorer) -> Scorer:
    return lambda features: scorer(features @ transform[:, :-1].T + transform[:, -1])
