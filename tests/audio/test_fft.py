"""The transform in vectors against NumPy's."""

import numba
import numpy as np
import pytest

from fst_asr.audio.fft import plan_for, power_spectra
from fst_asr.runtime.simd import LANES


@numba.njit
def transform(plan, work):
    power_spectra(plan, work)


@pytest.mark.parametrize("size", [4, 8, 64, 512, 4096])
def test_each_lane_gets_the_power_spectrum_of_its_own_signal(size):
    signals = np.random.default_rng(size).normal(0.5, 1, (size, LANES)).astype(np.float32)
    plan, work = plan_for(size), np.empty_like(signals)
    work[plan.rows] = signals
    transform(plan, work)
    expected = np.abs(np.fft.rfft(signals.astype(float), axis=0)[:-1]) ** 2
    assert work[::2] == pytest.approx(expected, rel=1e-4, abs=1e-5 * size)
