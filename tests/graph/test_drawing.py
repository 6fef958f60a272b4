import re
import subprocess
from xml.etree import ElementTree

import pytest
from support import LIGHTS, TURN_ON_TEXT, error_line, needs_program, run

needs_dot = needs_program("dot", "graphviz")


def svg_texts(*arguments):
    done = run("draw", *arguments, "--format", "svg")
    elements = ElementTree.fromstring(done.stdout_bytes).iterfind(".//{*}text")
    return [(element.text, element.get("fill") == "#d1242f") for element in elements]


@needs_dot
def test_a_rule_shows_boxes_slots_weights_and_the_sentence():
    texts = svg_texts(LIGHTS, "--rule", "switch", "--text", TURN_ON_TEXT)
    assert {
        ("<room>", True),
        ("{room}", True),
        ("kitchen / 0.5", True),
        ("off / 0.5", False),
    } <= set(texts)


@needs_dot
@pytest.mark.parametrize("stage", ["G", "L", "LG", "CLG", "HCLG"])
def test_each_stage_highlights_just_the_sentence(write, stage):
    texts = svg_texts(
        write("g", "go left\ngo right\nstop"),
        "--stage",
        stage,
        "--text",
        "go left",
        "--max-nodes",
        60,
    )
    stressed = {text.split(" /")[0].lstrip("#") for text, highlighted in texts if highlighted}
    assert stressed & {"go", "left", "right", "stop"} == {"go", "left"}


@needs_dot
@pytest.mark.parametrize("word", ['a"b', "<b>x</b>", "x&amp;y", "x\\N", "x\\", 'x"];y[label="z'])
def test_quotes_and_markup_stay_text(write, word):
    quoted = word.replace("\\", "\\\\").replace('"', '\\"')
    grammar = write("g", f'#JSGF V1.0; public <a> = say "{quoted}";')
    assert any(word in text for text, _ in svg_texts(grammar))


def test_a_large_graph_is_bounded_and_says_so():
    done = run("draw", LIGHTS, "--stage", "HCLG", "--max-nodes", 30)
    assert len(set(re.findall(r"n0_\d+", done.stdout))) == 30
    assert "only the 30 of" in done.stdout and "only the 30 of" in done.stderr


def test_without_graphviz_dot_still_works(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    assert run("draw", LIGHTS, "--rule", "switch").stdout.startswith("digraph")
    assert "install graphviz" in error_line(
        "draw", LIGHTS, "--rule", "switch", "-o", tmp_path / "a.png"
    )


@needs_dot
@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(tmp_path, suffix, magic):
    run("draw", "builtin:yesno", "-o", tmp_path / f"a.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(magic)


@needs_program("fstprint", "libfst-tools")
def test_exports_are_read_by_openfst_and_by_us(write, tmp_path):
    assert run("export", write("g", "go left\nstop"), "-o", tmp_path / "out").exit_code == 0
    for stage in ("G", "L", "LG", "CLG", "HCLG"):
        path = tmp_path / "out" / f"{stage}.fst"
        printed = subprocess.run(["fstprint", path], capture_output=True, check=True).stdout
        assert b"left" in printed
        tables = [f"--{side}symbols={path.with_suffix(f'.{side}syms')}" for side in "io"]
        subprocess.run(["fstcompile", *tables], input=printed, capture_output=True, check=True)
    assert run("sample", tmp_path / "out/G.fst", "--all").stdout == "stop\ngo left\n"
