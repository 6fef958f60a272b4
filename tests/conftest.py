"""Fixtures. The cache is a folder of the test run's own."""

import os
import shutil
import tempfile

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
def lights():
    from support import LIGHTS

    from fst_asr import Recognizer

    return Recognizer(LIGHTS)
