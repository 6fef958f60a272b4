"""The benchmarks' paired test, against values worked by hand."""

import runpy

import pytest
from support import ROOT

p_value = runpy.run_path(str(ROOT / "tools" / "significance.py"))["p_value"]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([True] * 9 + [False] * 21, [False] * 9 + [True] + [False] * 20, 2 * 11 / 1024),  # McNemar
        ([3, 2, 1], [0, 0, 0], 2 / 8),
        ([3, 2, 0], [0, 0, 1], 4 / 8),
        ([1, 2], [1, 2], 1),
    ],
)
def test_p_is_the_share_of_sign_patterns_with_as_large_a_sum(first, second, expected):
    assert p_value(first, second) == p_value(second, first) == pytest.approx(expected, abs=0.005)
