import random
import socket
import subprocess

import pytest
from support import ROOT, error_line, meaning, needs_program, python, run

from fst_asr.errors import FstAsrError
from fst_asr.grammar.building import build_network
from fst_asr.grammar.linking import load_grammar
from fst_asr.grammar.parsing import parse_sentence

XML = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a"><rule id="a">{}</rule></grammar>'
ABNF = "#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = {};"
SAME = {
    "JSGF": "#JSGF V1.0;\ngrammar g;\npublic <a> = go (left | café) [now];",
    "ABNF": ABNF.format("go (/2/ left | café) now<0-1 /0.3/>"),
    "XML": XML.format(
        'go <one-of><item>left</item>\n<item>café</item></one-of><item repeat="0-1">now</item>'
    ),
    "list": "go left\ngo café\n# comment\ngo left now\ngo café now",
    "FSG": "FSG_BEGIN g\nNUM_STATES 4\nS 0\nF 3\nT 0 1 1.0 go\nT 1 2 .5 left\nT 1 2 .5 café\nT 2 3 .5\nT 2 3 .5 now\nFSG_END",
    "acceptor": "0 1 go\n1 2 left 0.5\n1 2 café -0.5\n2 3 <eps>\n2 3 now\n3",
    "transducer": "0 1 go go\n1 2 left left 0.5\n1 2 café café\n2 3 now now\n2 1.5\n3",
    "network": "network a\nstart 0\nfinal 2 3\n0 1 word go\n1 2 sub b\n2 3 word now\nnetwork b\nstart s\nfinal f\ns f word left\ns f word café",
}
SENTENCES = ["go café", "go café now", "go left", "go left now"]


def sentences(path):
    return sorted(run("sample", path, "--all").stdout.lower().splitlines())


@pytest.mark.parametrize("format", SAME)
def test_formats_are_told_by_content_however_they_are_saved(write, format):
    untidy = "\n" + SAME[format].replace("\n", " \r\n\r\n").replace(" ", "\t") + "\r\n"
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        assert sentences(write("é g.gram", untidy.encode(encoding))) == SENTENCES
    if format != "XML":
        assert sentences(write("g.gram", SAME[format].upper())) == SENTENCES


@needs_program("fstcompile", "libfst-tools")
@pytest.mark.parametrize(
    "flags",
    [
        ["--keep_isymbols"],
        [],
        ["--keep_isymbols", "--fst_type=const", "--fst_align"],
        ["--arc_type=log"],
    ],
)
def test_binary_acceptors_from_fstcompile(write, tmp_path, flags):
    symbols = write("g.syms", "<eps> 0\ngo 1\nleft 2\ncafé 3\nnow 7\n")
    subprocess.run(
        [
            "fstcompile",
            "--acceptor",
            f"--isymbols={symbols}",
            *flags,
            write("t", SAME["acceptor"]),
            tmp_path / "g.fst",
        ],
        check=True,
    )
    assert sentences(tmp_path / "g.fst") == SENTENCES
    assert "cut short" in error_line(
        "sample", write("g.fst", (tmp_path / "g.fst").read_bytes()[:-9])
    )


@pytest.mark.parametrize(
    "text",
    [
        "#JSGF V1.0; public <a> = <GARBAGE> tea;",
        ABNF.format("$GARBAGE tea"),
        XML.format('<ruleref special="GARBAGE"/>tea'),
        "<GARBAGE> tea",
        "0 1 <garbage>\n1 2 tea\n2",
        "network a\nstart 0\nfinal 2\n0 1 garbage\n1 2 word tea",
    ],
)
def test_garbage_in_every_format(write, text):
    assert [meaning(write("g", text), said).text for said in ("tea", "um well tea")] == [
        "tea",
        "tea",
    ]


def test_a_recursive_subnetwork_is_an_error(write):
    text = (
        "network a\nstart 0\nfinal 1\n0 1 sub b\nnetwork b\nstart 0\nfinal 1\n0 1 word x\n0 1 sub a"
    )
    assert "may not be recursive" in error_line("sample", write("g", text))


def test_a_dtmf_grammar_parses_keys_and_has_no_stages(write):
    grammar = write("g", '#ABNF 1.0;\nmode dtmf; root $a; $a = (1 | 2)<2> {pin} "#";')
    assert meaning(grammar, "12#").slots == {"pin": "1 2"} and not meaning(grammar, "one two pound")
    assert "DTMF" in error_line("inspect", grammar)


def test_nothing_is_fetched(write, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    assert meaning(
        write("g", '<!DOCTYPE grammar SYSTEM "http://localhost/g.dtd">' + XML.format("x")), "x"
    )
    assert "nothing is fetched" in error_line(
        "sample", write("g", ABNF.format("$<http://localhost/g.gram>"))
    )


BOMBS = {
    "entity": '<!DOCTYPE g [<!ENTITY a "x"><!ENTITY b "&a;&a;&a;">]>' + XML.format("&b;"),
    "nested more than 100": XML.format("<item>" * 9999 + "x" + "</item>" * 9999),
    "more than 100 deep": "#JSGF V1.0; public <a> = " + "[" * 9999 + "x" + "]" * 9999 + ";",
    "above the limit of 1000": XML.format('<item repeat="0-1000000">x</item>'),
    "limit of 2,000,000 arcs": ABNF.format("((x<1000>)<1000>)<1000>"),
    "expands to more": "#JSGF V1.0; public "
    + "".join(f"<r{i}> = <r{i + 1}> <r{i + 1}>;" for i in range(60))
    + "<r60> = x;",
}


@pytest.mark.parametrize("message", BOMBS)
def test_bombs_are_refused_under_a_memory_cap(write, tmp_path, message):
    code = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2); import fst_asr.__main__"
    done = python(code, "compile", write("g", BOMBS[message]), "-o", tmp_path / "out")
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.parametrize(
    "text",
    [*SAME.values(), *(f.read_text() for f in sorted((ROOT / "grammars/examples").iterdir()))],
    ids=lambda t: t[:9],
)
def test_mutated_files_raise_only_our_own_errors(write, text):
    chooser, outcomes = random.Random(0), set()
    pieces = [
        *"<>(){}[]|;=*+/\"'$#&!~-.\\\n\0 09é²",
        "1e999",
        "nan",
        "/*",
        "<NULL>",
        "builtin:",
        "out.",
        "%00",
    ]
    for _ in range(250):
        mutant = text
        for _ in range(chooser.randint(1, 3)):
            at, other = chooser.randrange(len(mutant) + 1), chooser.randrange(len(text))
            mutant = (
                mutant[:at]
                + chooser.choice([chooser.choice(pieces), "", text[other : other + 9]])
                + mutant[at + chooser.randint(0, 3) :]
            )
        try:
            parse_sentence(build_network(load_grammar(write("g", mutant))).network, "go left")
            outcomes.add("read")
        except FstAsrError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
