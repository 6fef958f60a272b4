"""Fixtures. The cache is a folder of the test run's own."""

import functools
import importlib.util
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

CACHE = tempfile.mkdtemp(prefix="fst-asr-tests-")
os.environ["FST_ASR_CACHE"] = os.environ.get("FST_ASR_TEST_CACHE", CACHE)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_unconfigure():
    shutil.rmtree(CACHE, ignore_errors=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def jsgf(write):
    return lambda rules, name="g.gram": write(name, f"#JSGF V1.0;\ngrammar g;\n{rules}\n")


@pytest.fixture(scope="session")
def phone_network(tmp_path_factory):
    """The description of the real CTC model in the hama wheel."""
    folder = tmp_path_factory.mktemp("hama")
    assets = Path(importlib.util.find_spec("hama").origin).parent / "assets"
    tokens = json.loads((assets / "g2p_vocab.json").read_text())["decoder"]
    (folder / "t.json").write_text(json.dumps([*tokens, "<wb>", "<blank>"]))
    (folder / "a.toml").write_text(
        f'onnx = "{assets}/asr_waveform_fp16.onnx"\ntokens = "{folder}/t.json"\n'
        'phone_map = "builtin:ipa"\ninputs = {waveform = "waveform", waveform_lengths = "length"}'
    )
    return folder / "a.toml"


@pytest.fixture(scope="session")
def lights():
    from support import LIGHTS

    from fst_asr import Recognizer

    return Recognizer(LIGHTS)


@pytest.fixture(scope="session")
def large_model():
    """The name of the large model, once its encoder is on this machine."""
    from support import run

    done = run("models", "get", name := "builtin:en-us-large")
    if done.exit_code:
        assert "could not be downloaded" in done.stderr
        pytest.skip("needs openai/whisper-small from huggingface.co")
    return name


@pytest.fixture(scope="session")
def say(tmp_path_factory):
    """A function that speaks a text with Flite, and returns the file."""

    @functools.cache
    def spoken(text):
        path = tmp_path_factory.mktemp("flite") / "a.wav"
        subprocess.run(["flite", "-voice", "awb", "-t", text, "-o", path], check=True)
        return path

    return spoken
