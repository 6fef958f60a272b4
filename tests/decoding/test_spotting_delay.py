"""How soon a live stream reports a phrase that it is unsure of."""

import math

import numpy as np
import pytest
from support import TIMER, WEATHER, pause, tight

from fst_asr import Spotter


@pytest.mark.parametrize("lead", [1.0, 1.1, 1.2])
def test_a_doubtful_phrase_does_not_wait_for_the_models_look_ahead(lead, monkeypatch):
    x = np.r_[pause(lead), tight(WEATHER), tight(TIMER)]
    (sure,) = Spotter("tomorrow").spot(x, 16000)
    # A weight so far below the usual takes the log odds to -0.7, or the confidence to a third.
    usual = math.log(sure.confidence / (1 - sure.confidence)) + 0.7
    monkeypatch.setattr("fst_asr.api.spotter.DEFAULT_WEIGHT", 1 + usual)
    stream = Spotter({"tomorrow": 1}).stream()
    ((fed, hit),) = [
        (end / 16000, hit)
        for end in range(160, len(x), 160)
        for hit in stream.feed(x[end - 160 : end])
    ]
    assert hit.confidence < 0.5 and fed - sure.end <= 0.35
