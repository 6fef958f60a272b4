"""Doubling the rate gives what soxr gives, sooner."""

import numpy as np
import soxr
from hypothesis import given
from hypothesis import strategies as st

from fst_asr.audio.reading import Audio, resample
from fst_asr.audio.upsampling import Upsampler


@given(st.integers(0, 3000), st.lists(st.integers(0, 3000), max_size=8))
def test_any_pieces_give_soxrs_samples_at_most_12_ms_late(size, cuts):
    x = np.random.default_rng(size).uniform(-1, 1, (size, 2)).astype(np.float32)
    upsampler, parts, heard = Upsampler(2), [], 0
    for piece in np.split(x, sorted(cuts)):
        parts.append(upsampler.resample_chunk(piece))
        heard += len(piece)
        assert heard / 8000 - sum(map(len, parts)) / 16000 < 0.0121
    found = np.concatenate([*parts, upsampler.resample_chunk(x[:0], last=True)])
    assert np.array_equal(found[:, 1], resample(Audio(x[:, 1], 8000), 16000))
    assert np.allclose(found, soxr.resample(x, 8000, 16000), atol=5e-6, rtol=0)
