"""Fixtures of the workbench's tests, which run the command and use its page in Chromium."""

import contextlib
import shutil

import numpy as np
import pytest
import soundfile
from browsing import CHROMIUM, chromium, ready, workbench
from support import LIGHTS, TURN_ON, pause, samples


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Its microphone says "turn on the kitchen light" in a synthetic voice."""
    if not CHROMIUM:
        pytest.skip("needs chromium")
    said = tmp_path_factory.mktemp("microphone") / "said.wav"
    soundfile.write(said, np.r_[pause(0.5), samples(TURN_ON), pause(3)], 16000)
    with chromium(said) as own:
        yield own


@pytest.fixture
def folder(tmp_path):
    """A folder with the example lights.gram, which has another folder beside it."""
    (own := tmp_path / "project").mkdir()
    shutil.copy(LIGHTS, own)
    return own


@pytest.fixture
def context(browser):
    """A browser's profile. No page of it may have a script's error, or ask anything of another host."""
    own, problems = browser.new_context(viewport={"width": 1300, "height": 850}), []
    own.on("weberror", lambda error: problems.append(error.error))
    allowed = "http://127.0.0.1:", "blob:", "data:", "file:"
    own.on("request", lambda sent: sent.url.startswith(allowed) or problems.append(sent.url))
    yield own
    own.close()
    assert problems == []


@pytest.fixture
def start(context, folder):
    """A function that starts a workbench in the folder, and returns its page, with its `process`."""
    with contextlib.ExitStack() as stack:

        def started(*arguments, waits=True, **options):
            process = stack.enter_context(workbench(folder, *arguments, **options))
            (page := context.new_page()).goto(process.address)
            page.process = process
            if waits:
                ready(page)
            return page

        yield started


@pytest.fixture
def page(start):
    return start("lights.gram")
