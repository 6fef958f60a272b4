"""Training Gaussian mixtures: flat start, re-estimation, splitting, and a change of units."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from fst_asr.acoustic.gmm.accumulators import GaussianCounter, Occupation, moments
from fst_asr.acoustic.trained import GmmModel, Layout
from fst_asr.acoustic.units.tying import Tying
from fst_asr.training.corpus import Corpus
from fst_asr.training.session import Session, Step

VARIANCE_FLOOR = 0.05  # of the variance of all frames
_MIN_OCCUPANCY = 3.0  # frames; below it, a Gaussian keeps its mean and variance
_FRAMES_TO_SPLIT = 80.0  # the occupancy that a Gaussian needs to be split
_SPLIT_OFFSET = 0.2  # standard deviations by which each half's mean moves
_INITIAL_LOOP_PROBABILITY = 0.6  # of every state's self-loop
_SILENCE_QUANTILE = 0.1  # the share of frames, lowest in c0, that silence starts from
_VARIANCE_EPSILON = 1e-6  # keeps the variance of a constant feature above zero
_OCCUPANCY_EPSILON = 1e-9  # frames; avoids dividing by zero for an unseen pdf


def blank_model(layout: Layout) -> GmmModel:
    """Return an untrained model, with one standard normal Gaussian for each pdf."""
    count, size = len(layout.tying.sources), 3 * layout.feature_config.cepstrum.cepstra
    ones = np.ones((count, 1, size))
    arrays = {"means": 0 * ones, "variances": ones, "weights": ones[:, :, 0], "floor": ones[0, 0]}
    return GmmModel(
        layout,
        arrays | {"loops": np.full(count, _INITIAL_LOOP_PROBABILITY), "occupancy": np.zeros(count)},
    )


def flat_start(model: GmmModel, corpus: Corpus) -> GmmModel:
    """Give every state the global mean and variance; silence gets the quietest frames' mean."""
    vectors = np.concatenate([example.vectors for example in corpus.examples])
    variance, means = (
        vectors.var(axis=0) + _VARIANCE_EPSILON,
        np.tile(vectors.mean(axis=0), (model.units.pdf_count, 1, 1)),
    )
    silent = [phone == model.units.silence for phone, _ in model.layout.tying.sources]
    means[silent] = vectors[vectors[:, 0] <= np.quantile(vectors[:, 0], _SILENCE_QUANTILE)].mean(
        axis=0
    )
    return model.updated(
        means=means, variances=0 * means + variance, floor=VARIANCE_FLOOR * variance
    )


def accumulators(
    model: GmmModel,
) -> tuple[list[np.ndarray], Callable[[np.ndarray, Occupation], object]]:
    """Return empty Gaussian statistics, and the function that adds an utterance to them."""
    counter = GaussianCounter(model)
    sums = counter.zeros()
    return sums, functools.partial(counter.add, sums)


def reestimate(model: GmmModel, session: Session) -> GmmModel:
    """Return the model after one iteration of Baum-Welch."""
    expected, old = session.expect(model, accumulators), model.arrays
    counts, sums, squares = moments(expected.sums[2])
    enough, floored_counts = (
        counts[..., None] >= _MIN_OCCUPANCY,
        counts[..., None].clip(_MIN_OCCUPANCY),
    )
    means, occupancy = sums / floored_counts, counts.sum(axis=1)
    return model.updated(
        means=np.where(enough, means, old["means"]),
        variances=np.where(
            enough, np.maximum(squares / floored_counts - means**2, old["floor"]), old["variances"]
        ),
        weights=np.where(
            enough.any(axis=1), counts / occupancy.clip(_OCCUPANCY_EPSILON)[:, None], old["weights"]
        ),
        loops=expected.loop_chances(old["loops"]),
        occupancy=occupancy,
    )


def split(model: GmmModel, session: Session) -> GmmModel:
    """Split each Gaussian that has enough frames in two. The others get a copy of zero weight."""
    old = model.arrays
    splits = old["weights"] * old["occupancy"][:, None] >= _FRAMES_TO_SPLIT
    if not splits.any():
        return model
    offsets = _SPLIT_OFFSET * np.sqrt(old["variances"]) * splits[..., None]
    offsets *= np.random.default_rng(offsets.shape[1]).choice([-1, 1], offsets.shape)
    return model.updated(
        means=np.hstack([old["means"] + offsets, old["means"] - offsets]),
        variances=np.hstack([old["variances"]] * 2),
        weights=np.hstack([old["weights"] * (1 - splits / 2), old["weights"] * splits / 2]),
    )


def merged(model: GmmModel) -> GmmModel:
    """Return the model with one Gaussian for each mixture, which has that mixture's moments."""
    old = model.arrays
    weights = old["weights"][..., None]
    means = (weights * old["means"]).sum(axis=1, keepdims=True)
    spreads = old["variances"] + (old["means"] - means) ** 2
    variances = (weights * spreads).sum(axis=1, keepdims=True)
    return model.updated(means=means, variances=variances, weights=np.ones((len(means), 1)))


def retied(model: GmmModel, tying: Tying) -> GmmModel:
    """Return the model under a new tying, each pdf starting as a copy of its monophone state."""
    numbers = {source: pdf for pdf, source in reversed(list(enumerate(model.layout.tying.sources)))}
    origins = [numbers[source] for source in tying.sources]
    arrays = {
        key: array if key == "floor" else array[origins] for key, array in model.arrays.items()
    }
    return GmmModel(dataclasses.replace(model.layout, tying=tying), arrays)


def iterations(count: int) -> list[Step]:
    """Return the training steps for this many iterations of Baum-Welch."""
    return [("forward-backward", reestimate)] * count


def growing(doublings: int, each: int = 3) -> list[Step]:
    """Return the steps that double the mixtures so many times, with `each` iterations after each."""
    steps: list[Step] = [("splitting mixtures", split), *iterations(each)]
    return steps * doublings
