"""`evaluate --check`, and labels that name a rule."""

import json
import shutil

import pytest
from support import TURN_ON, TURN_ON_TEXT, run

import fst_asr


@pytest.fixture
def labelled(tmp_path):
    def folder(**label):
        (own := tmp_path / "tests").mkdir()
        shutil.copy(TURN_ON, own / "on.flac")
        (own / "slots.jsonl").write_text(json.dumps({"id": "on", "text": TURN_ON_TEXT} | label))
        return own

    return folder


@pytest.mark.parametrize(
    ("rules", "outcome"),
    [
        (f"public <on> = {TURN_ON_TEXT};", "right"),
        (f"public <off> = {TURN_ON_TEXT};", "wrong"),
        (f"public <on> = {TURN_ON_TEXT} {{room=hall}};", "wrong"),
        ("public <on> = what is the weather;", "missed"),
    ],
)
def test_a_label_with_a_rule_holds_whatever_becomes_of_the_grammar(jsgf, labelled, rules, outcome):
    found = fst_asr.evaluate(jsgf(rules), labelled(rule="on", slots={}))
    assert getattr(found, outcome) == 1 and found.failures == ["on"] * (outcome != "right")


def test_the_rule_of_a_decoded_result_is_no_label(jsgf, labelled):
    folder = labelled(status="ok", rule="earlier", slots={})
    assert fst_asr.evaluate(jsgf(f"public <on> = {TURN_ON_TEXT};"), folder).right == 1


def test_only_check_makes_a_failure_the_exit_status(jsgf, labelled):
    arguments = "evaluate", jsgf(f"public <off> = {TURN_ON_TEXT};"), labelled(rule="on")
    assert run(*arguments).exit_code == 0
    done = run(*arguments, "--check")
    assert done.exit_code == 1 and done.stdout.endswith("failed: on\n")
