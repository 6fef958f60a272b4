import dataclasses
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SPHINX_DATA, TURN_ON, needs_program, needs_sphinx_data, samples

from fst_asr.acoustic.loading import english_dictionary, load_model
from fst_asr.acoustic.sphinx.feat_params import read_parameters
from fst_asr.audio.features import add_differences
from fst_asr.audio.mfcc import MelAnalyser, to_mfcc
from fst_asr.audio.raw import RawFormat
from fst_asr.audio.reading import read_audio
from fst_asr.errors import FstAsrError
from fst_asr.io.matrices import read_matrix


@needs_sphinx_data
@needs_program("sphinx_fe", "sphinxbase-utils")
@pytest.mark.parametrize(
    "folder",
    [
        english_dictionary().parent / "en-us",
        SPHINX_DATA / "tidigits/hmm",
        SPHINX_DATA / "an4_ci_cont",
    ],
)
def test_cepstra_equal_sphinx_fe_to_a_hundredth(tmp_path, folder):
    config = dataclasses.replace(load_model(folder).feature_config.cepstrum, dither=False)
    raw, noise = SPHINX_DATA / "goforward.raw", "yes" if config.remove_noise else "no"
    fields = (folder / "feat.params").read_text().split()
    settings = dict(zip(fields[::2], fields[1::2], strict=True))
    for name in ("-feat", "-svspec", "-agc", "-cmn", "-cmninit", "-varnorm", "-model"):
        settings.pop(name, None)
    settings |= {
        "-dither": "no",
        "-remove_noise": noise,
        "-remove_silence": "no",
        "-raw": "yes",
        "-i": raw,
        "-o": tmp_path / "a.mfc",
    }
    subprocess.run(
        ["sphinx_fe", *(x for pair in settings.items() for x in pair)],
        check=True,
        capture_output=True,
    )
    theirs = read_matrix(tmp_path / "a.mfc").reshape(-1, 13)
    ours = to_mfcc(
        MelAnalyser(config).feed(read_audio(raw, RawFormat(16000)).samples).log_mel, config
    )
    assert len(theirs) - len(ours) == 1  # Sphinx pads one last frame with zeros
    assert np.abs(ours - theirs[:-1]).max() < 0.01


@given(st.lists(st.integers(0, 20000), max_size=8))
def test_frames_do_not_depend_on_how_the_audio_is_cut(cuts):
    config, x = load_model("builtin:en-us-gmm").feature_config.cepstrum, samples(TURN_ON)[:20000]
    analyser = MelAnalyser(config)
    pieces = [analyser.feed(piece).log_mel for piece in np.split(x, sorted(cuts))]
    assert np.array_equal(np.concatenate(pieces), MelAnalyser(config).feed(x).log_mel)


def test_differences_of_a_parabola():
    t = np.arange(20.0)[:, None]
    assert add_differences(t**2, "1s_c_d_dd")[10].tolist() == [
        100,
        144 - 64,
        (169 - 81) - (121 - 49),
    ]


def test_a_transform_size_that_is_no_power_of_two_is_refused_as_sphinx_refuses_it(tmp_path):
    (tmp_path / "feat.params").write_text("-nfft 500\n")
    with pytest.raises(FstAsrError, match=r"feat\.params.*a power of two"):
        read_parameters(tmp_path)
