import numpy as np
import pytest

from fst_asr.runtime.indexing import ranked


@pytest.mark.parametrize("size", [1, 2, 50, 5000])
def test_ranks_are_numpys(size):
    values = np.random.default_rng(size).integers(size // 3 + 1, size=size) << 40
    _, firsts, ranks = np.unique(values, return_index=True, return_inverse=True)
    assert [own.tolist() for own in ranked(values)] == [firsts.tolist(), ranks.tolist()]
