"""No command destroys one of its inputs, or a file of another kind than it writes."""

import os
import shlex
import shutil
from pathlib import Path

import pytest
from support import DATA, TURN_ON, TURN_ON_TEXT, commands, records, run

import fst_asr

GRAMMAR = "main.gram --list who=who.txt --lexicon words.txt"
OF_GRAMMAR = "main.gram phrases.gram who.txt"
OF_DATA = "data/wav.scp data/text data/take"
# Each command that writes: its arguments up to the output, and the inputs that these make it read.
# The inputs are mostly plain text or have no suffix, so that their kind cannot be what saves them.
WRITERS = {
    "decode": (f"{GRAMMAR} data a.flac", f"{OF_GRAMMAR} words.txt {OF_DATA} a.flac"),
    "align": ("a.flac data --lexicon words.txt", f"a.flac a.txt words.txt {OF_DATA}"),
    "spot": ("--phrases who.txt data", f"who.txt {OF_DATA}"),
    "sample": ("main.gram --list who=who.txt", OF_GRAMMAR),
    "compile": (GRAMMAR, f"{OF_GRAMMAR} words.txt"),
    "draw": (f"{GRAMMAR} --stage g --format dot", f"{OF_GRAMMAR} words.txt"),
    "export": (GRAMMAR, f"{OF_GRAMMAR} words.txt"),
    "evaluate": (f"{GRAMMAR} a.flac data", f"{OF_GRAMMAR} words.txt a.flac a.txt {OF_DATA}"),
    "lexicon show": ("--source main.gram --list who=who.txt", OF_GRAMMAR),
    "lexicon train-g2p": ("words.txt", "words.txt"),
    "lexicon learn": ("a.flac data --source who.txt", f"who.txt a.flac a.txt {OF_DATA}"),
    "lexicon balance": ("a.txt --lexicon words.txt", "a.txt words.txt"),
    "lm train": ("a.txt", "a.txt"),
    "lm prune": ("task.arpa", ""),
    "lm adapt": ("task.arpa a.txt --corrections who.txt", "a.txt who.txt"),
    "lm generate": ("a.txt", "a.txt"),
    "lm syntax": ("a.txt --test who.txt", "a.txt who.txt"),
    "train": ("a.flac data --lexicon words.txt", f"a.flac a.txt words.txt {OF_DATA}"),
    "adapt": ("a.flac data --lexicon words.txt", f"a.flac a.txt words.txt {OF_DATA}"),
}
READERS = {"listen", "parse", "check", "inspect", "score", "serve", "lm perplexity"}
READERS |= {"models list", "models get", "models remove"}  # these write to the caches alone
READERS |= {"workbench"}  # it has no output flag, and tests/workbench tries what it writes
# Files that are no input, with the commands that write their kind.
BYSTANDERS = {
    "other.flac": (),
    "nameless": (),
    "other.gram": (),
    "other.xml": (),
    "other.yaml": (),
    "other.graph": ("compile",),
    "other.model": ("train", "adapt"),
    "other.g2p": ("lexicon train-g2p",),
    "other.dict": ("lexicon show", "lexicon learn"),
    "other.arpa.gz": ("lm train", "lm prune", "lm adapt"),
}


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in {
        "main.gram": "#JSGF V1.0; public <a> = <phrases.phrase> | call <list:who>;",
        "phrases.gram": TURN_ON_TEXT,
        "who.txt": "nora\n",
        "words.txt": "# mine\nnora N AO R AH  # as she says it\n",
        "a.txt": TURN_ON_TEXT,
        "data/wav.scp": "u take",
        "data/text": f"u {TURN_ON_TEXT}",
        "other.gram": "#JSGF V1.0; public <a> = b;".encode("utf-16"),
        "other.xml": '<?xml version="1.0"?>\n<grammar><rule id="a">b</rule></grammar>',
        "other.yaml": "intents:\n  A:\n    data: [{sentences: [b]}]",
        "other.dict": "b B IY",
        **dict.fromkeys(("a.flac", "data/take", "other.flac", "nameless"), TURN_ON.read_bytes()),
    }.items():
        write(name, content)
    for name in ("grammar.graph", "gmm.model", "letters.g2p"):
        shutil.copy(DATA / "version-1" / name, f"other{Path(name).suffix}")
    for name in ("task.arpa", "other.arpa.gz"):
        assert fst("lm train a.txt -o", name).exit_code == 0


def fst(line, *more):
    return run(*shlex.split(line), *more)


def snapshot():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


def refusal(line, *more):
    before, done = snapshot(), fst(line, *more)
    assert done.exit_code == 2 and snapshot() == before, (line, more, done.output)
    return done.stderr.splitlines()[-1]


def test_every_command_that_writes_is_tried_here():
    """A new command belongs in WRITERS, or if it has no output in READERS."""
    found = {name.removeprefix("fst-asr "): command for name, command in commands()}
    assert found.keys() == WRITERS.keys() | READERS
    writing = {n for n, command in found.items() if "output" in [p.name for p in command.params]}
    assert writing == WRITERS.keys()


@pytest.mark.parametrize("command", WRITERS)
def test_no_command_replaces_an_input_or_a_file_of_another_kind(command):
    arguments, inputs = WRITERS[command]
    for name in inputs.split():
        assert refusal(f"{command} {arguments} -o", name).startswith(f"{name}: is an input")
    for name in (name for name, writers in BYSTANDERS.items() if command not in writers):
        assert refusal(f"{command} {arguments} -o", name).startswith(f"{name}: is a")


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"decode {GRAMMAR} a.flac --format {format} -o out"
            for format in ("text", "jsonl", "ctm", "trn", "srt", "textgrid")
        ),
        f"decode {GRAMMAR} a.flac data --format srt -o out",
        *(
            f"decode {GRAMMAR} a.flac --lattices out --lattice-format {f}"
            for f in ("slf", "fst", "dot")
        ),
        f"decode {GRAMMAR} a.flac -o a.txt",
        f"evaluate {GRAMMAR} a.flac -o out",
        f"compile {GRAMMAR} -o other.graph",
        f"export {GRAMMAR} -o out",
        "draw main.gram -o out.dot",
        "sample main.gram --format jsonl -o out.json",
        "lexicon show nora -o other.dict",
        "lexicon train-g2p words.txt -o other.g2p",
        "lm train a.txt -o other.arpa.gz",
        "lm syntax a.txt -o out",
        "adapt a.flac -o other.model",
    ],
)
def test_a_command_replaces_its_own_earlier_output(line):
    assert [fst(line).exit_code for _ in range(2)] == [0, 0]


def test_a_shell_pattern_after_the_flag_costs_no_recording():
    assert "is a recording" in refusal("decode main.gram -o a.flac other.flac")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(link):
    link("who.txt", "alias")
    assert "is an input" in refusal("sample who.txt -o alias")
    assert "is an input" in refusal("sample alias -o data/../who.txt")


def test_files_that_go_into_a_folder_are_checked_too(write):
    write("out/a.srt", TURN_ON.read_bytes()), write("out/a.slf", "#JSGF V1.0;")
    assert "is a recording" in refusal("decode main.gram a.flac data --format srt -o out")
    assert "is a grammar" in refusal("decode main.gram a.flac --lattices out")
    assert "needs a folder" in refusal("decode main.gram a.flac data --format srt -o a.txt")
    assert fst("export who.txt -o out").exit_code == 0
    assert "is an input" in refusal("export out/G.fst -o out")


def test_a_graph_and_a_language_model_are_updated_in_place(write):
    fst(f"compile {GRAMMAR} -o my.graph")
    write("new.txt", "peter")
    assert fst("compile my.graph --list who=new.txt -o my.graph").exit_code == 0
    assert records("parse", "my.graph", "call peter")[0]["status"] == "ok"
    assert fst("lm adapt task.arpa new.txt -o task.arpa").exit_code == 0
    assert "peter" in Path("task.arpa").read_text()


def test_a_dictionary_that_is_updated_keeps_all_its_lines():
    before = Path("words.txt").read_text()
    for _ in range(2):
        assert fst("lexicon show nora tea --lexicon words.txt -o words.txt").exit_code == 0
        assert Path("words.txt").read_text() == f"{before}tea T IY\n"
    assert fst("lexicon learn a.flac --lexicon words.txt -o words.txt").exit_code == 0
    header, rest = Path("words.txt").read_text().split("\n", 1)
    assert header.startswith("# fst-asr dictionary") and rest.startswith(f"{before}tea T IY\n")


def test_the_library_has_the_same_guard():
    before = snapshot()
    grammar = fst_asr.Grammar("main.gram", lists={"who": Path("who.txt")})
    recognizer = fst_asr.Recognizer(grammar)
    for call in (
        lambda: grammar.draw("who.txt", format="dot"),
        lambda: recognizer.save("phrases.gram"),
        lambda: recognizer.save("other.model"),
        lambda: fst_asr.evaluate(recognizer, "data", "who.txt"),
        lambda: fst_asr.evaluate(recognizer, "a.flac", "a.txt"),
        lambda: fst_asr.train("a.flac", "words.txt", lexicons="words.txt"),
        lambda: fst_asr.adapt("data", "who.txt", source=recognizer),
    ):
        with pytest.raises(fst_asr.FstAsrError, match="would be lost"):
            call()
    assert snapshot() == before
