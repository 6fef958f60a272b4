import numpy as np
import pytest
from support import LIGHTS, TURN_ON, TURN_ON_TEXT, error_line, records

from fst_asr.acoustic.gmm.dense_scorer import DenseScorer
from fst_asr.acoustic.gmm.gaussian_tree import build_tree
from fst_asr.acoustic.gmm.gaussians import Codebooks, Mixtures
from fst_asr.acoustic.gmm.shortlist_scorer import ShortlistScorer
from fst_asr.acoustic.gmm.tree_scorer import TreeScorer


def case(codebooks, gaussians, sizes, spread=1):
    """Mixtures, frames near their Gaussians, and the costs by the textbook's formula."""
    random = np.random.default_rng(codebooks)
    columns = np.split(random.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    shapes = [(codebooks, gaussians, len(own)) for own in columns]
    streams = [
        Codebooks(c, spread * random.normal(size=s), random.uniform(0.5, 2, s))
        for c, s in zip(columns, shapes, strict=True)
    ]
    owners, weights = (
        random.integers(codebooks, size=37),
        random.dirichlet(3 * np.ones(gaussians), (37, len(sizes))),
    )
    x, expected = (spread * random.normal(size=(150, sum(sizes)))).astype(np.float32), 0
    for s, (own, means, variances) in enumerate(streams):
        squares = (x[:, None, None, own] - means[owners]) ** 2 / variances[owners]
        logs = -0.5 * (squares + np.log(2 * np.pi * variances[owners])).sum(axis=3)
        expected -= np.logaddexp.reduce(logs + np.log(weights[:, s]), axis=2)
    return Mixtures(streams, owners, weights), x, expected


@pytest.mark.parametrize("shape", [(1, 16, (2, 3, 1, 4)), (3, 7, (5, 5)), (11, 1, (6,))])
@pytest.mark.parametrize("make", [DenseScorer, lambda mixtures: TreeScorer(mixtures, 1000)])
def test_dense_scoring_and_a_whole_descent_are_exact(shape, make):
    mixtures, x, expected = case(*shape)
    scorer = make(mixtures)
    assert np.allclose(scorer(x), expected, atol=2e-3)
    assert np.array_equal(scorer(x)[7:9], scorer(x[7:9]))


def test_the_shortlist_leaves_out_little():
    mixtures, x, expected = case(3, 64, (6, 6), spread=3)
    scorer = ShortlistScorer(mixtures)
    excess = scorer(x) - expected
    assert excess.min() > -0.01 and excess.mean() < 0.1
    assert np.array_equal(scorer(x)[130:133], scorer(x[130:133]))


def test_a_narrow_descent_is_exact_only_near_the_frame():
    mixtures, x, expected = case(400, 1, (3,), spread=5)
    exact = np.abs(TreeScorer(mixtures, 1)(x) - expected) < 1e-2
    assert exact[np.arange(len(x)), expected.argmin(axis=1)].mean() > 0.8 and exact.mean() < 0.5


def test_a_cluster_has_the_moments_of_its_gaussians():
    tree = build_tree(
        Codebooks(np.arange(1), np.array([[[0.0], [4.0]]]), np.array([[[1.0], [3.0]]]))
    )
    assert (tree.means[0, 0], tree.variances[0, 0]) == (2, 2 + 4)


def test_a_descent_counts_its_densities_and_gives_the_rest_their_clusters():
    mixtures, x, _ = case(400, 2, (3,), spread=2)
    compact = mixtures.compacted()
    tree, scorer = build_tree(compact.streams[0]), TreeScorer(mixtures, 2)
    frame = x[0, compact.streams[0].columns]
    logs = -0.5 * (
        (frame - tree.means) ** 2 / tree.variances + np.log(2 * np.pi * tree.variances)
    ).sum(axis=1)
    reached, level = set(), [0]
    while level:
        reached.update(children := [n for n in range(1, len(logs)) if tree.parents[n] in level])
        level = sorted((n for n in children if n in tree.parents), key=lambda n: -logs[n])[:2]

    def score(node):
        return logs[node] if node in reached else score(tree.parents[node])

    leaves = np.vectorize(score)(tree.leaves.reshape(-1, 2)[compact.owners])
    costs, count = scorer.counted(x[:1])
    assert count == len(reached) < len(logs) - 1
    assert np.allclose(
        costs[0], -np.logaddexp.reduce(leaves + np.log(compact.weights[:, 0]), axis=1), atol=2e-3
    )


def test_the_tree_can_be_asked_for_with_gaussians_alone():
    arguments = "decode", LIGHTS, TURN_ON, "--gaussian-tree", 64
    assert records(*arguments, "--model", "builtin:en-us-gmm")[0]["text"] == TURN_ON_TEXT
    assert "for a model of Gaussian mixtures" in error_line(*arguments)
