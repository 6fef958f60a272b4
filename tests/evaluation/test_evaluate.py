"""Tuning a grammar on recordings: the counts, the advice and the page."""

import base64
import io
import itertools
import json
import re
import shutil
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import pytest
import soundfile
from support import LIGHTS, TIMER, TIMER_TEXT, TURN_ON, TURN_ON_TEXT, WEATHER, error_line, run

import fst_asr
from fst_asr.evaluation.transcripts import Entry
from fst_asr.evaluation.tuning import Trial, summary

MARKUP = '<img src=x onerror="alert(1)"> & co'


@pytest.fixture
def data(write):
    """One of each fate. The transcripts of the failures are wrong on purpose."""
    for name, sound, text in (
        ("right", TIMER, TIMER_TEXT),
        ("wrong", TURN_ON, "turn off the kitchen light"),
        ("missed", WEATHER, TURN_ON_TEXT),
        ("<b>accepted", TURN_ON, MARKUP),
        ("rejected", WEATHER, "what will the weather be like tomorrow"),
    ):
        shutil.copy(sound, (path := write(f"data/{name}.txt", text)).with_suffix(".flac"))
    return path.parent


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.urls, self.text = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.urls += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f"{data}|"


def test_each_fate_is_counted_and_a_bad_file_is_skipped(data, write):
    write("data/bad.txt", "hello"), write("data/bad.wav", b"RIFF")
    done = run("evaluate", LIGHTS, data, "--format", "json", "--jobs", 2)
    counts = json.loads(done.stdout)
    assert done.exit_code == 1 and "bad.wav" in done.stderr
    fates = "right", "wrong", "missed", "falsely_accepted", "rightly_rejected", "skipped"
    assert [counts[fate] for fate in fates] == [1] * 6


def test_the_page_holds_everything_and_users_text_stays_text(data, tmp_path):
    fst_asr.evaluate(LIGHTS, data, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not {"img", "b", "script", "link"} & set(page.tags)
    assert MARKUP in page.text and "<b>accepted" in page.text and "|off|on|1|" in page.text
    assert re.search(r"rival\|turn off the kitchen light .*?, confidence 0\.0", page.text)
    kinds = [url.partition(";")[0] for url in page.urls]
    assert kinds == ["data:image/png", "data:audio/flac"] * 3
    picture, sound = (io.BytesIO(base64.b64decode(url.partition(",")[2])) for url in page.urls[:2])
    said = soundfile.read(TURN_ON)[0]
    assert np.allclose(soundfile.read(sound)[0], said, atol=1e-4)
    assert matplotlib.image.imread(picture).shape == (64, len(said) // 160 + 1)


def test_slots_may_be_the_reference_and_a_folder_without_transcripts_is_outside(write, tmp_path):
    shutil.copy(
        TIMER, write("a/slots.jsonl", '{"id": "t", "slots": {"seconds": 1500}}').with_name("t.flac")
    )
    shutil.copy(TURN_ON, write("b/notes.md", "").with_name("talk.flac"))
    found = fst_asr.evaluate(LIGHTS, [tmp_path / "a", tmp_path / "b"])
    assert (found.right, found.falsely_accepted) == (1, 1)


def trials(is_right, *confidences):
    results = (fst_asr.Result(status="ok", text="a", confidence=c) for c in confidences)
    return [Trial(None, Entry("a"), is_right, result, is_right) for result in results]


def advice(some, threshold=0.75):
    return summary(some, 0, threshold).recommended_threshold


def test_the_recommended_threshold_parts_the_right_from_the_false():
    assert 0.85 < advice(20 * (trials(True, 0.99, 0.999) + trials(False, 0.1, 0.85))) < 0.99
    assert 0.05 < advice(20 * (trials(True, 0.5, 0.999) + trials(False, 0.01, 0.05))) < 0.5
    assert advice(20 * (trials(True, 0.999) + trials(False, 0.001))) == 0.75
    assert advice(20 * trials(True, 0.3, 0.8), 0.5) == 0.5  # nothing is known of other speech
    assert advice(trials(True, 0.8, 0.95, 0.99, 0.3), 0.5) == 0.5


@pytest.mark.parametrize("seed", range(5))
def test_one_recording_does_not_swing_the_advice(seed):
    random = np.random.default_rng(seed)
    some = trials(True, *random.beta(9, 1, 30)) + trials(False, *random.beta(1, 9, 10))
    for is_right, confidence in itertools.product([True, False], np.linspace(0.01, 0.99, 15)):
        assert abs(advice(some + trials(is_right, confidence)) - advice(some)) < 0.11


def test_what_cannot_be_evaluated_is_refused(data, tmp_path):
    assert "folder that exists" in error_line("evaluate", LIGHTS, data, "-o", tmp_path / "a/b.html")
    graph = LIGHTS.parents[2] / "tests/data/version-1/dictation.graph"
    assert "this is for grammars" in error_line("evaluate", graph, data)


def test_data_with_nothing_to_evaluate_is_named(write):
    folder = write("calls/broken.wav", "not audio").parent
    with pytest.raises(fst_asr.FstAsrError, match=r"calls: no recording can be evaluated"):
        fst_asr.evaluate(LIGHTS, folder)
