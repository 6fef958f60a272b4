import json

from support import error_line, records, run


def faults(path):
    done = run("check", path, "--format", "jsonl")
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.exit_code == bool(found)
    return [(fault["line"], fault["kind"]) for fault in found]


def test_unused_unreachable_and_guessed(jsgf):
    grammar = jsgf("public <a> = zorblat | <d>;\n<b> = <c>;\n<c> = x;\n<d> = x <d>;")
    assert faults(grammar) == [
        (4, "unused"),
        (5, "unreachable"),
        (6, "unreachable"),
        (3, "guessed"),
    ]


def test_an_empty_language(jsgf):
    assert (0, "empty") in faults(jsgf("public <a> = x <VOID>;"))
    assert "no sentence" in error_line("inspect", jsgf("public <a> = x <VOID>;"))


def test_sound_alikes_count_only_if_their_slots_differ(jsgf):
    assert faults(jsgf("public <a> = go (right | write) {v=1} | stop {v=2};")) == []
    assert faults(jsgf("public <a> = go (right | write) {v};")) == [(3, "ambiguous")]
    assert faults(jsgf("public <a> = night rate {v=1} | nitrate {v=2};")) == [(3, "ambiguous")]
    assert faults(jsgf("public <a> = x {v=1} | x {v=2};")) == [(3, "ambiguous")]


def test_samples_follow_the_weights_and_the_seed(jsgf):
    grammar = jsgf("public <a> = /9/ x | /1/ y;")
    first, again, other = (
        run("sample", grammar, "-n", 1000, "--seed", seed).stdout for seed in (1, 1, 2)
    )
    assert first == again != other and 860 < first.count("x") < 940


def test_endless_grammars(jsgf):
    grammar = jsgf("public <a> = /99/ <a> x | /1/ y;")
    assert "-n" in error_line("sample", grammar, "--all")
    assert run("sample", grammar, "--all", "-n", 2).stdout == "y\ny x\n"
    assert all(record["text"].startswith("y") for record in records("sample", grammar, "-n", 50))


def test_inspect_counts_distinct_sentences(jsgf):
    (report,) = records("inspect", jsgf("public <a> = (x | y | 101) [z] | x z;"))
    assert (report["sentences"], report["branching"]["max"]) == (6, 3)
    assert [stage["name"] for stage in report["stages"]] == [
        "network",
        "G",
        "L",
        "LG",
        "CLG",
        "HCLG",
        "search",
    ]
    assert records("inspect", "builtin:digits")[0]["sentences"] == "infinite"
