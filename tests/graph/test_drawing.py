import re
import subprocess
from xml.etree import ElementTree

import pytest
from support import LIGHTS, TURN_ON_TEXT, error_line, needs_program, run

from fst_asr.graph.view import layout


def svg_texts(*arguments):
    done = run("draw", *arguments, "--format", "svg")
    elements = ElementTree.fromstring(done.stdout_bytes).iterfind(".//{*}text")
    return [(element.text, element.get("fill") == "#d1242f") for element in elements]


def test_a_rule_shows_boxes_slots_weights_and_the_sentence():
    texts = svg_texts(LIGHTS, "--rule", "switch", "--text", TURN_ON_TEXT)
    assert {
        ("<room>", True),
        ("{room}", True),
        ("kitchen / 0.5", True),
        ("off / 0.5", False),
    } <= set(texts)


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
    monkeypatch.setattr(layout, "_has_wheel", lambda: False)
    assert run("draw", LIGHTS, "--rule", "switch").stdout.startswith("digraph")
    assert "install graphviz" in error_line(
        "draw", LIGHTS, "--rule", "switch", "-o", tmp_path / "a.png"
    )


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(tmp_path, suffix, magic):
    run("draw", "builtin:yesno", "-o", tmp_path / f"a.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(magic)


def titles(*arguments):
    """The rules that have frames, from the top of the picture down."""
    dot = run("draw", *arguments).stdout
    return re.findall(r'subgraph cluster_\d+ \{\n[^\n]*label="<([^"]*)>"', dot)[::-1]


def stressed(*arguments):
    return {text.split(" /")[0] for text, is_red in svg_texts(*arguments) if is_red}


def test_the_librarys_rules_are_boxes_unless_they_are_unfolded():
    assert titles(LIGHTS) == ["switch", "timer", "state", "room"]
    assert "<builtin:durations>" in run("draw", LIGHTS).stdout
    assert "builtin:durations" in titles(LIGHTS, "--unfold")
    assert len(titles("builtin:yesno")) > 1  # its own rules, though it is in the library


def test_forty_commands_are_drawn_whole_and_the_sentences_rules_first(jsgf):
    rules = [
        f"public <c{n}> = [please] set light {n} to <builtin:numbers> {{n}};" for n in range(39)
    ]
    grammar = jsgf("\n".join([*rules, "public <go> = go <way>;", "<way> = up | down;"]))
    assert len(titles(grammar)) == 41
    assert titles(grammar, "--text", "go up", "--max-nodes", 12)[:3] == ["go", "way", "c0"]


@pytest.mark.parametrize(
    ("stage", "expected"),
    [("rule", {"go to", "<room>", "the", "×"}), ("G", {"go", "to", "the", "×"})],
)
def test_a_failed_sentence_is_drawn_as_far_as_it_got(jsgf, stage, expected):
    grammar = jsgf("public <a> = go to <room> | stop;\n<room> = the (hall | attic) | bed;")
    arguments = grammar, "--stage", stage, "--text", "go to the garden"
    assert stressed(*arguments) == expected
    assert '"garden" cannot come after "go to the"' in run("draw", *arguments).stderr


def test_the_states_of_hclg_are_named_by_their_phones(write):
    found = stressed(write("g", "go\nstop"), "--stage", "HCLG", "--text", "go")
    assert found == {"<boundary>", "#go", *(f"{p}.{n}" for p in ("G", "OW") for n in range(3))}


def test_a_long_list_is_drawn_a_page_at_a_time(write):
    phrases = (f"{a}o{b} please" for a in "bcdfghjklm" for b in "bcdfghjklm")
    dot = run("draw", write("g", "\n".join(phrases))).stdout
    assert dot.count(" please") == 40 and "60 more" in dot


@needs_program("dot", "graphviz")
def test_the_program_dot_draws_what_the_wheel_does(monkeypatch):
    of_wheel = svg_texts(LIGHTS)
    monkeypatch.setattr(layout, "_has_wheel", lambda: False)
    assert sorted(svg_texts(LIGHTS)) == sorted(of_wheel)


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
