import itertools
import math

import numpy as np
import pytest

from fst_asr.acoustic.gmm.gaussian_tree import build_tree
from fst_asr.acoustic.gmm.gaussians import Codebooks
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.stored import save_model
from fst_asr.acoustic.trained import Layout
from fst_asr.acoustic.trajectory import POINTS, TrajectoryModel
from fst_asr.acoustic.units.tying import Monophones
from fst_asr.acoustic.vq import CODEBOOKS, VqModel
from fst_asr.adaptation import realise
from fst_asr.adaptation.fmllr import estimate_transform, regression_sums
from fst_asr.adaptation.mean_shifts import estimate_shifts
from fst_asr.audio.features import FeatureConfig
from fst_asr.audio.mfcc import MfccConfig, cosine_transform
from fst_asr.runtime.workers import Workers
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.training import gmm, projection, speaker_adaptive, trajectory, tying, weighing
from fst_asr.training.corpus import Corpus, Example, sentence_graph
from fst_asr.training.expectation import View
from fst_asr.training.forward_backward import forward_backward, trellis_of
from fst_asr.training.session import Session

WORDS = {"x": [["A"], ["B"]], "ab": [["A", "B"]], "ba": [["B", "A"]]}
LAYOUT = Layout(FeatureConfig(MfccConfig(cepstra=2)), Monophones(["A", "B", "SIL"]), None, WORDS)
PAUSE = 0.7


def sentences_of_x():
    """Each phone sequence that the word `x` allows within three phones, with its cost."""
    for before, after, phone in itertools.product(range(3), range(3), (0, 1)):
        yield [2] * before + [phone] + [2] * after, PAUSE * (before + after)


def splits(total, parts):
    return (
        np.diff([0, *cuts, total]) for cuts in itertools.combinations(range(1, total), parts - 1)
    )


@pytest.mark.parametrize("seed", range(3))
def test_forward_backward_equals_the_sum_over_all_paths(seed):
    random = np.random.default_rng(seed)
    costs, loops = random.uniform(0, 3, (10, 9)), random.uniform(0.2, 0.8, 9)
    total, shares, looped = 0.0, np.zeros((10, 9)), np.zeros(9)
    for phones, cost in sentences_of_x():
        pdfs = [3 * phone + state for phone in phones for state in range(3)]
        for lengths in splits(10, len(pdfs)):
            path = np.repeat(pdfs, lengths)
            chance = math.exp(-cost - costs[np.arange(10), path].sum()) * np.prod(
                loops[pdfs] ** (lengths - 1) * (1 - loops[pdfs])
            )
            total += chance
            shares[np.arange(10), path] += chance
            np.add.at(looped, pdfs, chance * (lengths - 1))
    trellis = trellis_of(
        sentence_graph(["x"], gmm.blank_model(LAYOUT).updated(loops=np.full(9, 0.5))).graph
    )
    found, ours = forward_backward(trellis, costs, loops), np.zeros((10, 9))
    np.add.at(ours, found.occupation[:2], found.occupation.shares)
    assert found.log_likelihood == pytest.approx(math.log(total), abs=0.01)
    assert np.allclose(ours, shares / total, atol=2e-3) and np.allclose(
        np.bincount(trellis.pdfs, found.loops), looped / total, atol=0.01
    )
    assert forward_backward(trellis, costs[:2], loops) is None


def test_likelihood_never_falls_and_known_parameters_are_recovered():
    random, examples = np.random.default_rng(0), []
    means = random.normal(scale=3, size=(9, 6))
    means[6:] = -9
    for number in range(200):
        words = list(random.choice(["ab", "ba"], 2))
        pdfs = [
            3 * "ABS".index(phone) + state
            for phone in f"S{''.join(words).upper()}S"
            for state in range(3)
        ]
        path = np.repeat(pdfs, random.geometric(0.3, len(pdfs)))
        examples.append(
            Example(
                str(number),
                (means[path] + 1.5 * random.normal(size=(len(path), 6))).astype(np.float32),
                words,
            )
        )
    session = Session(Corpus(examples, 0), Workers(2))
    model = session.run(
        gmm.flat_start(gmm.blank_model(LAYOUT), session.corpus), gmm.iterations(15), None, None
    )
    assert np.diff(session.log_likelihoods).min() > -1e-4
    assert np.allclose(model.arrays["means"][:6, 0], means[:6], atol=0.25)
    assert np.allclose(model.arrays["variances"][:6], 2.25, rtol=0.2) and np.allclose(
        model.arrays["loops"][:6], 0.7, atol=0.05
    )


@pytest.mark.parametrize(("offset", "leaves"), [(0.0, 1), (2.0, 2)])
def test_mdl_splits_a_state_only_where_the_context_matters(offset, leaves):
    random, sums = np.random.default_rng(0), {}
    for phone, state, left, right in itertools.product(
        "AB", range(3), ["A", "B", "SIL"], ["A", "B", "SIL"]
    ):
        x = random.normal(size=(100, 6)) + offset * (left == "B")
        sums.setdefault((phone, state), {})[left, right] = np.r_[
            (x * x).sum(axis=0), x.sum(axis=0), 100
        ]
    tied = tying.grow_trees(gmm.blank_model(LAYOUT).updated(floor=np.full(6, 0.01)), sums)
    assert len(tied.sources) == 9 + 6 * leaves
    assert (tied.pdfs("A", "A", "A", 0) != tied.pdfs("B", "A", "A", 0)) == bool(offset)


@pytest.mark.parametrize("by_duration", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_segment_search_equals_brute_force(seed, by_duration):
    random, longest, count = np.random.default_rng(seed), 5, 7
    arrays = {
        "means": random.normal(size=(3, 2, POINTS, 6)),
        "variances": random.uniform(0.5, 2, (3, 2, POINTS, 6)),
        "weights": random.dirichlet([1, 1], (3, longest) if by_duration else 3),
        "point_weights": random.uniform(0.5, 1.5, (3, POINTS)),
        "durations": random.dirichlet(np.ones(longest), 3),
    }
    model, x = (
        TrajectoryModel(LAYOUT, arrays | {"loops": np.full(9, 0.5)}),
        random.normal(size=(count, 6)),
    )
    logs = -0.5 * (
        (x[:, None, None, None] - arrays["means"]) ** 2 / arrays["variances"]
        + np.log(arrays["variances"])
    ).sum(axis=4)
    logs -= logs.max(axis=(1, 2, 3), keepdims=True)

    def segment(phone, first, length):
        points = [
            arrays["point_weights"][phone, q]
            * logs[first + int((q + 0.5) * length / POINTS), phone, :, q]
            for q in range(POINTS)
        ]
        return -np.logaddexp.reduce(
            sum(points) + np.log(arrays["weights"][(phone, length - 1) if by_duration else phone])
        ) * length / POINTS - math.log(arrays["durations"][phone, length - 1])

    expected = min(
        cost + sum(map(segment, phones, np.cumsum(lengths) - lengths, lengths))
        for phones, cost in sentences_of_x()
        for lengths in splits(count, len(phones))
        if lengths.min() >= 2 and lengths.max() <= longest
    )
    decoder = TokenDecoder(sentence_graph(["x"], model).graph, SearchOptions(math.inf, 10**9))
    decoder.advance(model.encode(x))
    assert decoder.best_path().cost == pytest.approx(expected, abs=0.02)


def test_mixture_weights_follow_the_duration():
    """Short segments lie at -3 and long ones at 3."""
    lengths = np.repeat([3, 12], 100)
    x = np.random.default_rng(0).normal(size=(200, 2)) + np.where(lengths > 5, 3, -3)[:, None]
    weights, means, _ = trajectory.fit_mixture(x, lengths, 2, 40, np.full(2, 0.01))
    # 100 segments of its own, and half of the prior's 5. An unseen duration has the prior alone.
    assert weights[[2, 11, 39], means[:, 0].argmax()] == pytest.approx(
        [2.5 / 105, 102.5 / 105, 0.5], abs=0.005
    )


def test_merging_keeps_each_mixtures_moments():
    means, ones = np.tile([[0.0], [4.0]], (9, 1, 6)), np.ones((9, 2, 6))
    mixed = gmm.blank_model(LAYOUT).updated(
        means=means, variances=ones, weights=np.tile([0.75, 0.25], (9, 1))
    )
    merged = gmm.merged(mixed).arrays
    assert np.allclose(merged["means"], 1) and np.allclose(merged["variances"], 1 + 3)


def test_the_bigram_constraint_is_equation_2():
    random, arrays = np.random.default_rng(0), {"loops": np.full(9, 0.5)}
    for n, (size, columns) in enumerate(CODEBOOKS):
        arrays[f"codes{n}"] = (
            10 * random.normal(size=(size, columns.stop - columns.start))
            if n < 2
            else 9.0 * np.arange(size)[:, None]
        )
        arrays |= {
            f"outputs{n}": random.dirichlet(np.ones(size), 9),
            f"bigrams{n}": random.dirichlet(np.ones(size), (3, size)),
        }
    model, x, expected = VqModel(LAYOUT, arrays), np.zeros((2, 39)), 1.0
    for n, (_, columns) in enumerate(CODEBOOKS):
        x[:, columns] = model.arrays[f"codes{n}"][[4, 7]]  # right on two codes, so not fuzzy
        joint = arrays[f"bigrams{n}"][1, 4] * arrays[f"outputs{n}"][5]
        expected *= joint[7] / joint.sum()
    assert model.scorer(np.array([5]))(model.encode(x))[1, 0] == pytest.approx(
        -math.log(expected), abs=0.01
    )


@pytest.mark.parametrize("method", ["amcc", "mdl", "smap"])
def test_shifts_grow_finer_with_the_data(method):
    means = np.random.default_rng(0).normal(size=(1, 64, 3)) + np.repeat([-20, 20], 32)[:, None]
    stream, true = (
        Codebooks(np.arange(3), means, np.ones_like(means)),
        np.repeat([1.0, 3.0], 32)[:, None],
    )

    def shifts(frames):
        counts = np.where(np.arange(64) % 2, frames, 0.0)[
            :, None
        ]  # half of the Gaussians are never seen
        sums = np.c_[0 * means[0], counts * (means[0] + true), counts]
        return estimate_shifts(stream, build_tree(stream), sums, method)[0]

    # From next to nothing, AMCC moves all by the top node's shift, and structural MAP hardly at all.
    assert np.allclose(shifts(0.01), 0 if method == "smap" else 2, atol=0.3)
    right = np.isclose(shifts(1000), true, atol=0.1).all(axis=1)
    assert (
        right[1::2].all() and right[::2].mean() > 0.8
    )  # an unseen one with no seen neighbour gets the root's shift


@pytest.mark.parametrize("seed", range(5))
def test_mdl_takes_the_cut_with_the_shortest_description(seed):
    random = np.random.default_rng(seed)
    means = random.normal(scale=5, size=(40, 2))
    stream = Codebooks(np.arange(2), means[None], np.ones((1, 40, 2)))
    tree, counts = build_tree(stream), random.integers(2, 12, (40, 1))
    offsets = 0.1 * means + random.normal(scale=0.3, size=(40, 2))
    under = tree.summed(np.eye(40)) > 0

    def cuts(node):
        yield [node]
        if children := range(*tree.first_children[node : node + 2]):
            yield from map(np.concatenate, itertools.product(*map(cuts, children)))

    def described(cut):
        shifts, length = np.zeros((40, 2)), 0.0
        for own in under[cut]:
            shifts[own] = np.average(offsets[own], axis=0, weights=counts[own, 0])
            length += 2 / 2 * math.log(counts[own].sum())
        return length + 0.5 * (counts * (offsets - shifts) ** 2).sum(), shifts

    _, expected = min(map(described, cuts(0)), key=lambda pair: pair[0])
    sums = np.c_[0 * means, counts * (means + offsets), counts]
    assert 1 < len(np.unique(expected, axis=0)) < 40
    assert np.allclose(estimate_shifts(stream, tree, sums, "mdl")[0], expected, atol=1e-4)


def test_fmllr_undoes_a_known_distortion():
    random = np.random.default_rng(0)
    means = random.normal(scale=3, size=(20000, 3))
    distortion = np.eye(3) + random.normal(scale=0.2, size=(3, 3))
    x = (means + random.normal(size=means.shape)) @ distortion.T + 2
    found = estimate_transform(regression_sums(x, np.ones_like(x), means), 1.0)
    assert np.allclose(found[:, :3] @ distortion, np.eye(3), atol=0.03) and np.allclose(
        found @ [2, 2, 2, 1], 0, atol=0.05
    )


def test_realise_is_equation_1_7():
    layout = Layout(
        FeatureConfig(MfccConfig(cepstra=2, filters=2, transform="dct")), LAYOUT.tying, None, {}
    )
    to_mfcc, means = cosine_transform(layout.feature_config.cepstrum), np.zeros((9, 1, 6))
    means[:, 0, :2] = to_mfcc @ np.log([5.0, 9.0])
    # Input: noise 4, speech 20. Reference: noise 1, speech 9. So the gain is 2.
    environment = realise.Environment(
        100 * np.log([[[4.0] * 2, [20.0] * 2], [[1.0] * 2, [9.0] * 2]]), np.array([100, 100])
    )
    moved = realise.moved_streams(gmm.blank_model(layout).updated(means=means), environment)[
        0
    ].means[0, 0, :2]
    assert np.allclose(
        np.exp(np.linalg.solve(to_mfcc, moved)), [2 * (5 - 1) + 4, 2 * (9 - 1) + 4], rtol=1e-3
    )


def test_lda_finds_fishers_direction():
    within, difference = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([1.0, 0.0])
    (row,) = projection.linear_discriminants(within, np.outer(difference, difference), 1)
    assert row[1] / row[0] == pytest.approx(-1 / 3, abs=1e-4)  # the inverse of within, times it
    assert row @ within @ row == pytest.approx(1, abs=1e-4)


def test_mllt_makes_covariances_diagonal_where_one_matrix_can():
    random = np.random.default_rng(0)
    mixing = np.eye(4) + random.normal(scale=0.3, size=(4, 4))
    covariances = (mixing * random.uniform(0.2, 5, (30, 1, 4))) @ mixing.T
    rows = projection.semi_tied_transform(covariances, np.ones(30))
    turned = rows @ covariances @ rows.T
    assert np.allclose(turned * (1 - np.eye(4)), 0, atol=0.01 * turned.max())


def known_speakers(spread):
    """A model with unit variances, and speech from it in which each speaker has a shift of their own."""
    random, examples = np.random.default_rng(0), []
    means = np.r_[random.normal(scale=2, size=(6, 6)), np.full((3, 6), -9)]
    shifts = random.normal(scale=spread, size=(12, 6))
    for number in range(360):
        words = list(random.choice(["ab", "ba"], 5))
        pdfs = [
            3 * "ABS".index(p) + state for p in f"S{''.join(words).upper()}S" for state in range(3)
        ]
        path = np.repeat(pdfs, random.geometric(0.4, len(pdfs)))
        vectors = means[path] + random.normal(size=(len(path), 6)) + shifts[number % 12]
        examples.append(Example(str(number), vectors.astype(np.float32), words, f"s{number % 12}"))
    model = gmm.blank_model(LAYOUT).updated(means=means[:, None], floor=np.full(6, 0.01))
    return model, Session(Corpus(examples, 0), Workers(2))


def test_speaker_adaptive_training_leaves_out_the_spread_of_speakers(tmp_path):
    model, session = known_speakers(1.0)
    model = gmm.reestimate(gmm.reestimate(model, session), session)
    save_model(speaker_adaptive.normalise_speakers(model, session), tmp_path / "m")
    both = load_model(tmp_path / "m")
    assert np.array_equal(both.streams[0].means, model.streams[0].means)
    assert both.normalised.units.fingerprint == model.units.fingerprint
    # A transform may scale, so it is the variance within states against that between them.
    before, after = (
        (own.streams[0].variances[:6].mean(axis=0) / own.streams[0].means[:6].var(axis=0)).mean()
        for own in (both, both.normalised)
    )
    assert after < 0.7 * before


def test_speaker_adaptive_training_forgets_mixtures_that_told_speakers_apart():
    def spread(arrays):
        """Between the two Gaussians of each state of speech, against that between states."""
        means = arrays["means"][:6]
        return means.var(axis=1).mean() / means.mean(axis=1).var(axis=0).mean()

    model, session = known_speakers(1.0)
    for _, step in [*gmm.iterations(1), *gmm.growing(1, each=12)]:
        model = step(model, session)
    grown = speaker_adaptive.normalise_speakers(model, session).normalised.arrays
    assert grown["weights"].shape == (9, 2) and grown["weights"].min() > 0
    assert spread(grown) < spread(model.arrays) / 3


def test_a_model_that_is_too_sure_finds_a_higher_language_weight_on_speakers_set_aside():
    model, session = known_speakers(2.0)
    assert len(session.corpus.aside) == 2
    assert weighing.weigh(model, session) is model
    session.view = View(session.corpus.aside, {})
    heard = {example.speaker for example, _ in session.alignments(model)}
    assert len(heard) == 10 and heard.isdisjoint(session.corpus.aside)
    usual, sure = (
        weighing.weigh(
            model.updated(variances=model.arrays["variances"] / factor), session
        ).tuning.language_scale
        for factor in (1, 3)
    )
    assert sure > usual


def test_a_segments_cost_is_its_posterior_among_phones():
    """Points that fit all phones alike leave the priors and the durations."""
    ones, durations = (
        np.ones((3, 1, POINTS, 6)),
        np.array([[0.1, 0.6, 0.3], [0.1, 0.3, 0.6], [0.8, 0.1, 0.1]]),
    )
    arrays = {
        "means": ones,
        "variances": ones,
        "weights": ones[:, :, 0, 0],
        "point_weights": ones[:, 0, :, 0],
    }
    arrays |= {
        "durations": durations,
        "loops": np.full(9, 0.5),
        "priors": np.array([0.5, 0.25, 0.25]),
    }
    costs, _ = TrajectoryModel(LAYOUT, arrays).segment_costs(np.zeros((4, 6)))
    assert np.exp(-costs[3, :, 1]) == pytest.approx(np.array([0.3, 0.075, 0.025]) / 0.4, abs=1e-4)
