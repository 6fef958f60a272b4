import numpy as np
import pytest
from fst_asr.acoustic.mixtures import Codebooks, MixtureScorer


@pytest.mark.parametrize(
    ("codebooks", "gaussians", "sizes"), [(1, 16, (2, 3, 1, 4)), (3, 7, (5, 5)), (11, 1, (6,))]
)
def test_costs_equal_the_textbook_formula(codebooks, gaussians, sizes):
    random = np.random.default_rng(codebooks)
    columns = np.split(random.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    streams = [
        Codebooks(
            c,
            random.normal(size=(codebooks, gaussians, len(c))),
            random.uniform(0.2, 3, (codebooks, gaussians, len(c))),
        )
        for c in columns
    ]
    owners = random.integers(codebooks, size=11)
    weights = random.dirichlet(np.ones(gaussians), (11, len(sizes)))
    x = (3 * random.normal(size=(45, sum(sizes)))).astype(np.float32)
    expected = 0
    for s, (own, means, variances) in enumerate(streams):
        squares = (x[:, None, None, own] - means[owners]) ** 2 / variances[owners]
        logs = -0.5 * (squares + np.log(2 * np.pi * variances[owners])).sum(axis=3)
        expected -= np.logaddexp.reduce(logs + np.log(weights[:, s]), axis=2)
    scorer = MixtureScorer(streams, owners, weights)
    assert np.allclose(scorer(x), expected, atol=2e-3)
    assert np.array_equal(scorer(x)[7:9], scorer(x[7:9]))
