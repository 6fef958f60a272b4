"""Augmented examples: their labels must follow whatever is done to their sound."""

from types import SimpleNamespace

import numpy as np
import pytest

from fst_asr.training.neural import augmentation
from fst_asr.training.neural.cutting import Cut
from fst_asr.training.neural.recordings import Recording
from fst_asr.training.neural.speaking import respoken, warped

HOP, PAUSE = 160, 0


def tone(hz, frames):
    return np.sin(2 * np.pi * hz * np.arange(frames * HOP) / 16000).astype(np.float32)


def strongest_hz(samples):
    return np.abs(np.fft.rfft(samples * np.hanning(len(samples)), 16000)).argmax()


@pytest.mark.parametrize("stretch", [0.8, 1.3, 2, 5])
@pytest.mark.parametrize("hz", [110, 233])
def test_a_stretched_tone_keeps_its_pitch_and_its_level(hz, stretch):
    places = (np.arange(round(100 * stretch)) + 0.5) * HOP / stretch
    found = warped(tone(hz, 100), places, HOP)
    middle = found[len(found) // 5 : -len(found) // 5]
    assert len(found) == round(100 * stretch) * HOP
    assert strongest_hz(middle) == pytest.approx(hz, abs=1)
    peaks = np.abs(middle[: len(middle) // HOP * HOP]).reshape(-1, HOP).max(axis=1)
    assert peaks.min() > 0.97 and peaks.max() < 1.01


def test_an_even_pace_gives_the_sound_back():
    sound = np.random.default_rng(0).normal(size=50 * HOP).astype(np.float32)
    assert np.allclose(
        warped(sound, (np.arange(50) + 0.5) * HOP, HOP)[HOP:-HOP], sound[HOP:-HOP], atol=1e-5
    )


def test_labels_follow_the_sound_at_any_pace_and_some_words_get_softer():
    """The words are a low and a high tone, which no change of pitch brings near each other."""
    silence = np.zeros(30 * HOP, np.float32)
    sound = np.r_[silence, tone(300, 60), tone(2000, 60), silence]
    cut = Cut(sound, np.repeat([PAUSE, 1, 2, PAUSE], [30, 60, 60, 30]), False, False)
    lengths, ranges_db = [], []
    for seed in range(150):
        samples, pdfs, *_ = respoken(cut, PAUSE, np.random.default_rng(seed))
        frames = samples.reshape(len(pdfs), HOP)
        peaks, is_high = np.abs(frames).max(axis=1), np.array([*map(strongest_hz, frames)]) > 1000
        heard = np.where(peaks < 0.005, PAUSE, 1 + is_high)
        assert np.mean(heard != pdfs) < 0.05
        inner = peaks[np.flatnonzero(pdfs)[15:-15]]
        lengths.append(len(pdfs))
        ranges_db.append(20 * np.log10(inner.max() / inner.min()))
    assert min(lengths) < 160 and max(lengths) > 330
    assert min(ranges_db) < 2 and np.mean(np.array(ranges_db) > 15) > 0.05


def test_talk_outlasts_the_speaker_and_is_labelled_as_a_pause(monkeypatch):
    """The speaker is a low tone, and the talk a high hiss. Nothing else happens to the sound."""
    hiss = np.fft.irfft(np.random.default_rng(0).normal(size=8001) * (np.arange(8001) > 2000))
    for share in ("_NO_SPEECH", "_ROOM", "_NOISE", "_CLIPPING", "_TELEPHONE", "_DIGITAL_SILENCE"):
        monkeypatch.setattr(augmentation, share, 0)
    for share in ("_TALK", "_LASTING_TALK"):
        monkeypatch.setattr(augmentation, share, 1)
    monkeypatch.setattr(augmentation, "respoken", lambda cut, pause, random: cut)
    monkeypatch.setattr(augmentation.Augmenter, "_transmitted", lambda self, sound, random: sound)
    cutter = SimpleNamespace(
        hop=HOP,
        pause_pdf=PAUSE,
        cut=lambda random: Cut(tone(300, 60), np.ones(60, int), False, False),
        any_recording=lambda random: Recording(hiss, None, "other"),
    )
    augmenter, pause_lengths = augmentation.Augmenter(cutter, 16000, [], 0), []
    for seed in range(20):
        samples, pdfs = augmenter.example(np.random.default_rng(seed))
        is_speaker = [strongest_hz(frame) < 1000 for frame in samples.reshape(len(pdfs), HOP)]
        assert np.array_equal(pdfs != PAUSE, is_speaker)
        pause_lengths.append(len(pdfs) - 60)
    assert np.mean(pause_lengths) > 100


@pytest.mark.parametrize("has_talk", [False, True])
def test_only_a_lone_speaker_may_be_far_away(monkeypatch, has_talk):
    """The speaker is a click, and the room has one echo that is as loud as the direct sound."""
    for share, value in ("_ROOM", 1), ("_NOISE", 0), ("_LASTING_TALK", 0), ("_TALK", has_talk):
        monkeypatch.setattr(augmentation, share, value)
    monkeypatch.setattr(augmentation, "rooms", lambda rate: [np.float32([1, 0, 1])])
    monkeypatch.setattr(augmentation.Augmenter, "_with_talk", lambda self, sound, *_: sound)
    augmenter = augmentation.Augmenter(SimpleNamespace(), 16000, [], 0)
    click = Cut(np.eye(1, HOP, dtype=np.float32)[0], np.ones(1, int), False, False)
    heard = [augmenter._heard(click, np.random.default_rng(seed))[0] for seed in range(30)]
    lowest = min(samples[0] / samples[2] for samples in heard)
    assert lowest == pytest.approx(1 if has_talk else 0.55, abs=0.05)
