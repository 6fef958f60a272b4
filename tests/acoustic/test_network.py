"""The network's kernels against torch, and its front end against itself in other chunks."""

import itertools
import re

import numpy as np
import pytest
import torch
from support import TIMER, TURN_ON, TURN_ON_TEXT, python, samples

from fst_asr import align
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.neural import network_input
from fst_asr.acoustic.neural.network import ForwardPass, NeuralNetwork, StateScorer
from fst_asr.acoustic.neural.network_input import BANDS, INPUTS, MEL_STEP, Normaliser, mel_config
from fst_asr.audio.mfcc import MelAnalyser, MelFrames
from fst_asr.audio.reading import Audio
from fst_asr.runtime.simd import CPU_FEATURES
from fst_asr.training.neural import torch_network
from fst_asr.training.neural.speaking import warped


def inputs_of(sound):
    config = mel_config(load_model().gaussians.feature_config.cepstrum)
    return Normaliser().feed(MelAnalyser(config).feed(sound), last=True).inputs


EXACT_SUMS = """
import numpy as np
from fst_asr.acoustic.neural.byte_layers import Activations, Layer, multiply, pack

random = np.random.default_rng(0)
weights = random.choice([-127, -3, 0, 126, 127], (45, 70)).astype(np.int8)
weights[0], rows, out = 127, Activations.room_for(7, 96), np.empty((8, 64), np.float32)
rows.bytes[:], rows.units[:] = random.choice([0, 1, 126, 127], rows.bytes.shape), 1
rows.bytes[0] = 127  # the largest sums of pairs, which must not saturate
for zeros in [0] * 7, [64] * 7, [0, 64, 1, 9, 126, 64, 3]:
    rows.zeros[:] = zeros
    multiply(pack([Layer(weights, np.ones(45), np.arange(45))]), 0, rows, 7, out)
    expected = (rows.bytes[:7, :70].astype(int) - np.c_[zeros]) @ weights.T.astype(int)
    assert np.array_equal(out[:7, :45], expected + np.arange(45))

# Every way of covering rows with tiles. The outputs of a row spill into the next.
rows = Activations(random.integers(0, 128, (23, 96), np.uint8), *np.ones((2, 23), np.float32))
expected = (rows.bytes[:, :70].astype(int) - 1) @ weights.T.astype(int)
for count in range(1, 24):
    out = np.zeros((25, 45), np.float32)
    multiply(pack([Layer(weights, np.ones(45), np.zeros(45))]), 0, rows, count, out)
    assert np.array_equal(out[:count], expected[:count]) and not out[count + 1 :].any()
"""


@pytest.mark.parametrize("without", ["nothing", "vnni", "avx512|vnni", "avx"])
def test_a_layer_sums_its_integers_exactly_with_any_instructions(without, tmp_path):
    features = ",".join(
        name for name in sorted(CPU_FEATURES) if name[0] == "+" and not re.search(without, name)
    )
    if without == "avx":  # which other features would bring back
        features = ""
    done = python(
        EXACT_SUMS,
        NUMBA_CPU_NAME="generic",
        NUMBA_CPU_FEATURES=features,
        FST_ASR_CACHE=str(tmp_path),
    )
    assert done.returncode == 0, done.stderr


def test_the_shipped_network_gives_torchs_scores():
    """Torch has the same weights, but does not round the activations."""
    network, inputs = load_model().network, inputs_of(samples(TIMER))
    parameters = {k: torch.from_numpy(v) for k, v in torch_network.parameters_of(network).items()}
    embedded = torch_network.embeddings(
        parameters, torch.from_numpy(inputs), np.ones(len(inputs), bool)
    )
    expected = (
        embedded.flatten(0, 1) @ parameters["states"].T + parameters["states.biases"]
    ).numpy()
    pdfs = np.random.default_rng(0).permutation(expected.shape[1])[:777]
    found = -StateScorer(network, pdfs, 1.0)(ForwardPass(network).feed(inputs, last=True))
    differences = np.abs(found - expected[:, pdfs])
    assert differences.mean() < 0.1 and differences.max() < 1.0 and expected.std() > 2


@pytest.mark.parametrize("model", ["network", "with its Gaussians"])
def test_frames_do_not_depend_on_chunks_and_come_within_the_look_ahead(model):
    model = load_model() if model == "network" else load_model().for_adaptation
    sound, random = samples(TIMER), np.random.default_rng(0)
    whole, front_end = model.extract_features(Audio(sound, 16000)), model.front_end(16000)
    cuts = [0, *np.sort(random.integers(len(sound), size=150)), len(sound)]
    for first, end in itertools.pairwise(cuts):
        front_end.feed(sound[first:end], last=end == len(sound))
        front_end.update(settle=False)
        ready = front_end.observation().features[:, :96]
        assert np.array_equal(ready, whole.features[: len(ready), :96])
        assert end / 16000 - len(ready) * model.frame_seconds <= 0.4
    assert len(ready) == len(whole.levels)


@pytest.mark.parametrize("steps", [0, 1, 2, 9, 10, 11, 64, 65])
def test_an_utterance_may_be_shorter_than_the_look_ahead(steps):
    network = load_model().network
    inputs = np.random.default_rng(0).normal(size=(steps, INPUTS)).astype(np.float32)
    stepwise = ForwardPass(network)
    parts = [stepwise.feed(row[None]) for row in inputs] + [stepwise.feed(inputs[:0], last=True)]
    whole = ForwardPass(network).feed(inputs, last=True)
    assert len(whole) == 3 * steps and np.array_equal(np.concatenate(parts), whole)


def test_forgetting_frames_that_are_not_ready_keeps_the_times_of_the_rest():
    model, sound = load_model(), samples(TIMER)
    front_end = model.front_end(16000)
    front_end.feed(sound[:16000])
    front_end.forget(90)
    front_end.feed(sound[16000:], last=True)
    front_end.update(settle=True)
    rest, whole = front_end.observation(), model.extract_features(Audio(sound, 16000))
    assert np.array_equal(rest.features, whole.features[90:])
    assert rest.time(0) == 0.9


def test_the_input_is_relative_to_the_last_second_and_a_half():
    log_mel = np.random.default_rng(0).uniform(0, 12, (300, BANDS)).astype(np.float32)
    found = Normaliser().feed(MelFrames(log_mel, log_mel[:, 0])).inputs[80]
    steps = log_mel.reshape(100, 3, BANDS)
    recent = steps[31:81].mean(axis=1)
    expected = np.r_[steps[80].ravel(), recent.max(axis=0), recent.min(axis=0)] - recent[:, 0].max()
    assert np.allclose(found, expected / 4 + 1.25, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("up3.weights", lambda array: array[:-1]),
        ("first.weights", lambda array: array.astype(np.float32)),
        ("states.scales", lambda array: array * np.nan),
        ("filters", lambda array: array[:, :, :100]),
    ],
)
def test_an_inconsistent_network_never_reaches_a_kernel(name, damage):
    model = load_model()
    arrays = model.network.to_arrays()
    with pytest.raises(ValueError):
        NeuralNetwork.from_arrays(
            arrays | {name: damage(arrays[name])}, MEL_STEP, model.units.pdf_count
        )


def test_a_bang_does_not_make_quieter_speech_a_pause(lights):
    bang = np.random.default_rng(0).normal(size=4000) * np.geomspace(0.5, 1e-3, 4000)
    found = lights.decode(np.r_[np.zeros(4000), bang, np.zeros(24000), samples(TIMER) / 30], 16000)
    assert (found.status, found.slots) == ("ok", {"seconds": 1500})


@pytest.mark.parametrize("seed", range(5))
def test_still_sound_is_not_computed_and_changes_no_word_or_time(seed, lights, monkeypatch):
    random, speech = np.random.default_rng(seed), samples(TIMER)
    sound = np.r_[np.zeros(random.integers(20000, 60000)), speech, np.zeros(50000)]
    sound = (sound + random.normal(0, 0.002, len(sound))).astype(np.float32)
    whole, front_end = (
        load_model().extract_features(Audio(sound, 16000)),
        load_model().front_end(16000),
    )
    for part in np.split(sound, np.sort(random.integers(len(sound), size=90))):
        front_end.feed(part)
    front_end.feed(sound[:0], last=True)
    front_end.update(settle=True)
    assert np.array_equal(front_end.observation().features, whole.features)
    computed = len(np.unique(whole.features, axis=0))
    assert len(speech) / 160 - 50 < computed < len(speech) / 160 + 150
    lazily = lights.decode(sound, 16000)
    monkeypatch.setattr(
        network_input, "_find_still", lambda means, quarters, still: still.fill(False)
    )
    fully = lights.decode(sound, 16000)
    assert lazily.status == "ok" and lazily.text == fully.text
    assert [w.end for w in lazily.words] == pytest.approx([w.end for w in fully.words], abs=0.021)


@pytest.mark.parametrize("seconds", [1.0, 1.5, 4.0])
def test_speech_after_a_skipped_pause_is_heard_exactly_as_if_nothing_were_skipped(seconds):
    model, speech = load_model(), samples(TIMER)
    sound = np.r_[speech, np.zeros(int(seconds * 16000)), speech]
    sound = (sound + np.random.default_rng(0).normal(0, 0.002, len(sound))).astype(np.float32)
    steps = Normaliser().feed(MelAnalyser(model.mel_config).feed(sound), last=True)
    found = model.extract_features(Audio(sound, 16000)).features
    computed = ForwardPass(model.network).feed(steps.inputs, True)[: len(found)]
    second = (len(sound) - len(speech)) // 160
    assert not np.array_equal(found[:second], computed[:second])
    assert np.array_equal(found[second + 10 : second + 150], computed[second + 10 : second + 150])


def test_steady_noise_that_could_hide_a_word_is_computed():
    model, noise = load_model(), np.random.default_rng(0).normal(0, 0.01, 48000).astype(np.float32)
    steps = Normaliser().feed(MelAnalyser(model.mel_config).feed(noise), last=True)
    found = model.extract_features(Audio(noise, 16000)).features
    assert np.array_equal(found, ForwardPass(model.network).feed(steps.inputs, True)[: len(found)])


def test_a_held_vowel_is_computed_although_it_is_still():
    speech, model = samples(TURN_ON), load_model()
    (vowel,) = [phone for phone in align(TURN_ON, TURN_ON_TEXT).phones if phone.phone == "AY"]
    middle = round(100 * (vowel.start + vowel.end) / 2)
    frames = np.r_[0:middle, np.full(90, middle), middle : len(speech) // 160]
    held = warped(speech / 100, (frames + 0.5) * 160, 160)  # quiet, or it would not be still
    config = mel_config(model.gaussians.feature_config.cepstrum)
    steps = Normaliser().feed(MelAnalyser(config).feed(held), last=True)
    assert steps.still[middle // 3 :][:30].any()
    found = model.extract_features(Audio(held, 16000)).features[: middle + 60]
    assert np.array_equal(found, ForwardPass(model.network).feed(steps.inputs)[: middle + 60])


@pytest.mark.parametrize("pdfs", [1, 5, 17, 33, 100])
@pytest.mark.parametrize("frames", [1, 4, 7])
def test_a_score_does_not_depend_on_which_others_are_computed(pdfs, frames):
    network = load_model().network
    embeddings = np.random.default_rng(0).normal(size=(8, 96)).astype(np.float32)
    whole = StateScorer(network, np.arange(128), 1.0)(embeddings)
    part = StateScorer(network, np.arange(pdfs), 1.0)(embeddings[:frames])
    assert np.array_equal(part, whole[:frames, :pdfs])
