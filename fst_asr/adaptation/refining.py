"""`--accurate` and `--realise`: decode an utterance, fit the model to what was heard, and decode again."""

import functools
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from fst_asr.acoustic.gmm.gaussian_model import GaussianModel, ModelWithGaussians
from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.adaptation import realise
from fst_asr.adaptation.statistics import AdaptationStatistics, Aligned, gaussian_part
from fst_asr.audio.reading import Audio

_NOISY_RANGE = 6.0  # nats from the quiet to the loud frames, below which there is noise to treat
_QUIET_QUANTILE, _LOUD_QUANTILE = 0.2, 0.95  # of the frames' levels, between which that range lies
_MEMORY = 0.7  # the share of the environment that a stream keeps from one utterance to the next
# The weight of fMLLR's identity prior: one utterance, with its errors, must not move features far.
_PRIOR_FRAMES = 400.0


class Searcher(Protocol):
    """The part of a decoder that a refiner needs: a graph's pdfs, and a search of the graph."""

    pdfs: np.ndarray

    def scorer(self, model: AcousticModel) -> Scorer:
        """Return the model's scorer of the graph's pdfs."""

    def align(self, observation: Observation, scorer: Scorer) -> Aligned | None:
        """Decode, and return the best complete path's alignment; None if it has no words."""


class Refiner:
    """Fits a model to each utterance. This base class leaves the model as it is.

    A stream keeps one refiner, so what that has learnt carries over to the next utterance.
    """

    def fit(self, engine: Searcher, observation: Observation) -> Scorer:
        """Return the scorer to decode this observation with."""
        return engine.scorer(observation.model)


@dataclass
class GaussianRefiner(Refiner):
    """Fits Gaussians to each utterance: it compensates their means for noise, then does fMLLR.

    The flags turn either method off, so that each can be measured alone.
    """

    move_means: bool = True
    fmllr: bool = True
    environment: realise.Environment | None = None

    def fit(self, engine: Searcher, observation: Observation) -> Scorer:
        """Decode the observation once, and return a scorer that is adapted to that alignment."""
        if not len(observation.levels):
            return super().fit(engine, observation)
        full_model = cast(ModelWithGaussians, observation.model)
        model = full_model.gaussians
        full_scorer = functools.partial(full_model.whole_scorer, scorer_of=engine.scorer)
        quiet, loud = np.quantile(observation.levels, [_QUIET_QUANTILE, _LOUD_QUANTILE])
        compensates = (
            self.move_means and loud - quiet < _NOISY_RANGE and realise.has_plain_cepstra(model)
        )
        starts_compensated = compensates and self.environment
        scorer = (
            self._compensated(model).scorer(engine.pdfs)
            if starts_compensated
            else engine.scorer(model)
        )
        if (aligned := engine.align(observation, full_scorer(scorer))) is None:
            return full_scorer(scorer)
        form, aligned = gaussian_part(aligned)
        if compensates:
            reference = AdaptationStatistics(model).add(aligned, aligned.trusted)
            features = model.transformed(aligned.features)
            measured = realise.measure(model, features, reference, aligned.is_speech)
            self.environment = measured.after(self.environment, _MEMORY)
            form = self._compensated(model)
            scorer = form.scorer(engine.pdfs)
        if self.fmllr and model.transform is None:  # a speaker's own transform is better
            statistics = AdaptationStatistics(form)
            statistics.add(aligned, aligned.trusted)
            scorer = _with_transform(statistics.transform(_PRIOR_FRAMES), scorer)
        return full_scorer(scorer)

    def _compensated(self, model: GaussianModel) -> GaussianModel:
        """Return the model with its means moved to suit the measured environment."""
        assert self.environment is not None
        return model.variant(realise.moved_streams(model, self.environment), model.transform)


def in_own_environment(
    engine: Searcher, preliminary: Observation, samples: np.ndarray
) -> Observation:
    """Return features without CMN or noise removal, and a model that REALISE has fitted to them.

    The preliminary observation is decoded for the alignment. It is returned as it is if that has
    too little speech or too little noise to measure, or if stored frames came without samples.
    """
    model = cast(ModelWithGaussians, preliminary.model).gaussians
    if model.transform is not None:  # which was learnt on normalised features
        return preliminary
    raw = realise.unnormalised(model)
    heard = raw.extract_features(Audio(samples, raw.sample_rate))
    count = min(len(heard.features), len(preliminary.features))
    aligned = engine.align(preliminary, engine.scorer(model)) if count else None
    if aligned is None:
        return preliminary
    is_speech = aligned.is_speech[:count]
    if np.bincount(is_speech, minlength=2).min() < realise.MIN_FRAMES:
        return preliminary
    reference = AdaptationStatistics(model).add(aligned, aligned.trusted)[:count]
    measured = realise.measure(raw, heard.features[:count], reference, is_speech, as_powers=True)
    moved = raw.variant(realise.moved_streams(raw, measured), None)
    return heard._replace(model=moved, start_seconds=preliminary.start_seconds)


def _with_transform(transform: np.ndarray, scorer: Scorer) -> Scorer:
    """Return a scorer that applies an affine transform to the features first."""
    return lambda features: scorer(features @ transform[:, :-1].T + transform[:, -1])
