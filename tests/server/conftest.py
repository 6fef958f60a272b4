"""A served folder that the tests of a module share."""

import pytest
from serving import serving
from support import LIGHTS

CALL = "#JSGF V1.0; grammar call; public <call> = turn on the <list:device> {device};"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grammars")
    (folder / "lights.gram").write_bytes(LIGHTS.read_bytes())
    (folder / "weather.txt").write_text("what will the weather be like tomorrow")
    (folder / "devices.gram").write_text(CALL)
    return folder


@pytest.fixture(scope="module")
def served(folder):
    with serving(folder, "--compile-seconds", 3, schemes=("ws", "http", "tcp")) as server:
        yield server
