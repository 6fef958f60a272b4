"""Training networks: tiny ones on tones, and the shipped one a little further."""

import itertools
import shutil
import sys

import numpy as np
import pytest
import tones
import torch
from support import LIGHTS, SAMPLES, TURN_ON, TURN_ON_TEXT, error_line, records, run

import fst_asr
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units.hmm import Place
from fst_asr.audio.reading import read_audio
from fst_asr.decoding.alignment import Aligner
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import find_utterances
from fst_asr.runtime.workers import Workers
from fst_asr.training.neural import fitting, recordings, torch_network
from fst_asr.training.neural.cutting import Cutter, squeezed
from fst_asr.training.neural.targets import targets_of

TINY = {
    "kind": "neural",
    "units": "monophone",
    "mixtures": 1,
    "width": 32,
    "depth": 2,
    "hours": 0.35,
}


@pytest.fixture(scope="module", autouse=True)
def small_updates():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "SHARD_STEPS", 96)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tones")
    tones.record(folder / "train", count=24)
    (folder / "d").write_text(tones.DICTIONARY)
    (folder / "g").write_text(tones.GRAMMAR)
    learnt = fst_asr.train(folder / "train", folder / "tiny", lexicons=folder / "d", jobs=2, **TINY)
    assert learnt == fst_asr.Learnt(24, 0)
    return folder


def test_a_network_from_nothing_decodes_new_recordings_wherever_its_file_is(folder, tmp_path):
    said = tones.record(tmp_path / "test", count=6, seed=1)
    model = shutil.copy(folder / "tiny", tmp_path / "moved")
    found = records("decode", folder / "g", tmp_path / "test", "--model", model, "--no-reject")

    def chords(text):  # one that is held cannot be told from two that are said quickly
        return [a for a, _ in itertools.groupby(p for w in text.split() for p in tones.PHONES[w])]

    assert [chords(result["text"]) for result in found] == [*map(chords, said)]
    assert sorted(file.name for file in folder.iterdir()) == ["d", "g", "tiny", "train"]


def test_a_stopped_run_resumes_to_the_same_network_on_any_number_of_threads(
    folder, tmp_path, monkeypatch, caplog
):
    rate, output = fitting.Schedule.rate, tmp_path / "again"

    def stopping(schedule, done):
        if done == 5:
            raise KeyboardInterrupt
        return rate(schedule, done)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fitting, "CHECKPOINT_SECONDS", 0)
        patch.setattr(fitting.Schedule, "rate", stopping)
        fst_asr.train(folder / "train", output, lexicons=folder / "d", jobs=2, **TINY)
    assert not output.exists()
    monkeypatch.setattr(recordings, "_recording", None)  # nothing is aligned again
    flags = [part for name, value in TINY.items() for part in (f"--{name}", value)]
    done = run(
        "train", folder / "train", "--lexicon", folder / "d", "-o", output, "--jobs", 1, *flags
    )
    assert done.exit_code == 0 and "resuming after update 5" in done.stderr
    assert output.read_bytes() == (folder / "tiny").read_bytes()


def test_fine_tuning_makes_the_shipped_network_surer_and_keeps_its_graphs(tmp_path):
    (data := tmp_path / "data").mkdir()
    for file in SAMPLES.iterdir():
        shutil.copy(file, data)
    (data / "broken.wav").write_bytes(b"RIFF")
    (data / "broken.txt").write_text("hello")
    output = tmp_path / "tuned"
    done = run(
        "train", data, "--kind", "neural", "--model", "builtin:en-us", "--hours", 0.15, "-o", output
    )
    assert done.exit_code == 1 and "skipped broken" in done.stderr
    fst_asr.Recognizer(LIGHTS).save(tmp_path / "graph")
    assert fst_asr.Recognizer(tmp_path / "graph", model=output).decode(TURN_ON).text == TURN_ON_TEXT

    def fit(model):
        """The mean log posterior of the aligned states, under flat priors."""
        states = fst_asr.align(TURN_ON, TURN_ON_TEXT).states
        pdfs = np.repeat([s.pdf for s in states], [round(100 * (s.end - s.start)) for s in states])
        features = model.extract_features(read_audio(TURN_ON)).features
        scores = -torch.from_numpy(model.scorer(np.arange(model.units.pdf_count))(features))
        return scores.log_softmax(1)[np.arange(len(pdfs)), pdfs].mean()

    assert fit(load_model(output)) > fit(load_model())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--kind", "neural"], "--model builtin:en-us to fine-tune"),
        (["--hours", 1], "are for --kind neural"),
        (["--kind", "neural", "--width", 100], "multiple of 32"),
        (["--kind", "neural", "--depth", 13], "from 1 to 12"),
        (["--kind", "neural", "--hours", "nan"], "hours must be"),
        (["--kind", "neural", "--model", "builtin:en-us", "--depth", 3], "keeps its width"),
    ],
)
def test_flags_that_cannot_work_are_refused_at_once(flags, cause, tmp_path):
    assert cause in error_line("train", SAMPLES, "-o", tmp_path / "m", *flags)
    assert not list(tmp_path.iterdir())


def test_without_torch_training_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "fst-asr[train]" in error_line(
        "train", SAMPLES, "-o", tmp_path / "m", "--kind", "neural"
    )


def test_the_filter_and_its_gradients_are_those_of_torchs_convolution():
    torch.manual_seed(0)
    x, taps = torch.randn(20, 32, requires_grad=True), torch.randn(5, 32, requires_grad=True)
    is_used, gradient = np.arange(20) % 7 > 0, torch.randn(20, 32)
    found = torch_network._Filtered.apply(x, taps, is_used)
    padded = torch.nn.functional.pad((x * torch.from_numpy(is_used)[:, None]).T, (3, 1))
    expected = torch.nn.functional.conv1d(padded, taps.T[:, None], groups=32).T
    for a, b in zip(
        *((y, *torch.autograd.grad(y, (x, taps), gradient)) for y in (found, expected)), strict=True
    ):
        assert torch.allclose(a, b, atol=1e-5)


def test_a_word_that_is_cut_out_gets_the_states_of_that_word_said_alone(tmp_path):
    aligner = Aligner(CompileOptions.of(model="builtin:en-us-gmm"))
    found, _ = recordings.aligned_recordings(
        find_utterances([TURN_ON]), aligner, tmp_path, Workers(), int
    )
    model, random = aligner.model, np.random.default_rng(0)
    cutter = Cutter(found, model)
    light = [
        *model.units.hmm("SIL", "L", "AY", Place.BEGIN).pdfs,
        *model.units.hmm("L", "AY", "T", Place.INTERNAL).pdfs,
        *model.units.hmm("AY", "T", "SIL", Place.END).pdfs,
    ]
    cuts = [cutter.cut(random) for _ in range(200)]
    assert light in [list(dict.fromkeys(cut.pdfs[cut.pdfs != cutter.pause_pdf])) for cut in cuts]
    assert model.units.hmm("N", "L", "AY", Place.BEGIN).pdfs[0] != light[0]
    assert all(len(cut.samples) == 160 * len(cut.pdfs) for cut in cuts)


def test_states_that_are_trimmed_away_keep_a_frame_each_but_pauses_do_not():
    pdfs = np.array([0, 0, 1, 1, 2, 2, 3, 3, 3, 3, 3, 4, 4, 5, 0])
    assert squeezed(pdfs, 5, 12, 0).tolist() == [1, 2, 3, 3, 3, 4, 5]
    assert squeezed(pdfs, 0, 15, 0).tolist() == pdfs.tolist()
    assert squeezed(pdfs, 6, 10, 0) is None


def test_a_states_parent_is_its_bare_phones_and_all_pauses_are_one_class():
    model = load_model("builtin:en-us-gmm")
    classes, parents = targets_of(model)
    in_context, bare = (
        model.units.hmm("K", "AE", "T", at).pdfs for at in (Place.INTERNAL, Place.ALONE)
    )
    assert tuple(parents[list(in_context)]) == bare != in_context
    pauses = [
        pdf
        for name in model.units.pauses
        for pdf in model.units.hmm("", name, "", Place.ALONE).pdfs
    ]
    assert len(pauses) == 9 and len(set(classes[pauses])) == 1
