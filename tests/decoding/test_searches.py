import numpy as np
import pytest
from support import TIMER, samples

from fst_asr.audio.reading import Audio
from fst_asr.decoding import searches as module


@pytest.mark.parametrize("block", [1, 16, 50, 10_000])
def test_frames_that_only_repeat_a_pause_are_not_scored_and_change_no_path(
    lights, block, monkeypatch
):
    engine = lights._task.interpreter.engine
    features = engine.model.extract_features(Audio(np.pad(samples(TIMER), 4000), 16000)).features
    features = np.r_[features[:1].repeat(200, 0), features, features[-1:].repeat(300, 0)]

    def search():
        scored = []

        def scorer(part):
            scored.append(len(part))
            return engine.scorer(engine.model)(part)

        with engine.searches() as searches:
            for first in range(0, len(features), block):
                searches.advance(scorer, features[first : first + block])
            paths = searches.task.best_path(), searches.loop.best_path()
            return sum(scored), [path.segments for path in paths], searches.silence_costs()

    count, paths, silence = search()
    monkeypatch.setattr(module, "_SETTLING_FRAMES", 10_000)
    all_frames, expected, all_silence = search()
    assert all_frames == len(features) and count == all_frames - (200 - 30) - (300 - 30)
    assert silence == pytest.approx(all_silence)
    for found, wanted in zip(paths, expected, strict=True):
        assert np.array(found) == pytest.approx(np.array(wanted), abs=0.01)


@pytest.mark.parametrize("cut", [0, 1, 90, 200])
def test_a_search_that_continues_another_equals_one_search_and_leaves_the_other_alone(lights, cut):
    engine = lights._task.interpreter.engine
    features = engine.model.extract_features(Audio(samples(TIMER), 16000)).features
    scorer = engine.scorer(engine.model)

    def paths(searches):
        found = searches.task.best_path(), searches.loop.best_path()
        return [path.segments for path in found], searches.silence_costs().tolist()

    with engine.searches() as whole, engine.searches() as main, engine.searches() as trial:
        whole.advance(scorer, features)
        main.advance(scorer, features[:cut])
        for ahead in features[::-1], features[cut:]:
            trial.continue_from(main)
            trial.advance(scorer, ahead)
        main.advance(scorer, features[cut:])
        assert paths(trial) == paths(main) == paths(whole)
