"""The files that fill a list, as programs export them; and entries that have the same words."""

import contextlib
import quopri
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TURN_ON, error_line, records, run, samples, saved_in_every_way

from fst_asr import FstAsrError, Grammar, Recognizer, evaluate
from fst_asr.grammar.readers.list_files import read_list_file

PEOPLE = {
    "Zoé Test": "Zoé Test",
    "Al B Sample": "Al B Sample",
    "Al Sample": "Al B Sample",
    "Pizza, Inc": "Pizza, Inc",
}
TRACKS = {"Café Song": "Café Song", "99 Steps": "99 Steps", "The Band - 99 Steps": "99 Steps"}
FILES = {
    "google.csv": (
        "First Name,Middle Name,Last Name,Phonetic First Name,Nickname,Organization Name,Notes,Phone 1 - Label,Phone 1 - Value\n"
        'Zoé,,Test,,,,"met in May,\nat work",Mobile,555 0101\nAl,B,Sample,,,Acme,,,\n,,,,,"Pizza, Inc",,Work,555 0102\n',
        PEOPLE,
    ),
    "old-google.txt": (
        "Name,Given Name,Additional Name,Family Name,Group Membership\n"
        'Zoé Test,Zoé,,Test,* myContacts\nAl B Sample,Al,B,Sample,\n"Pizza, Inc",,,,\n',
        PEOPLE,
    ),
    "outlook.CSV": (
        '"Title";"First Name";"Middle Name";"Last Name";"Company";"Birthday"\n'
        '"Dr";"Zoé";"";"Test";"";"0/0/00"\n"";"Al";"B";"Sample";;"0/0/00"\n;;;;"Pizza, Inc";"0/0/00"\n',
        PEOPLE,
    ),
    "phone.vcf": (
        "BEGIN:VCARD\nVERSION:2.1\nN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:Test;=5A=6F=\n=C3=A9;;;\n"
        "PHOTO;ENCODING=BASE64;JPEG:AAAA\nBBBB\n\nEND:VCARD\n\n"
        "begin:vcard\nversion:3.0\nitem1.fn:Al B Sa\n mple\nn:Sample;Al;B;;\nNOTE:é\\nFN:No One\nend:vcard\n"
        'BEGIN:VCARD\nVERSION:4.0\nN:;;;;\nORG;LABEL="a:b":Pizza\\, Inc;Ovens\nEND:VCARD\n',
        PEOPLE,
    ),
    "plain.m3u": ("C:\\Music\\01 Café_Song.mp3\n# next\n../The Band - 99 Steps.flac\n", TRACKS),
    "extended": (
        '#EXTM3U\n#EXTINF:-1 group="a,b",The Band - 99 Steps\nx/1.mp3\nfile:///m/03.%20Caf%C3%A9%20Song.ogg\n',
        TRACKS,
    ),
    "bare.csv": ('"Test, Zoé",7\nAl,8\n', {"Test, Zoé": "7", "Al": "8"}),
    "ids.csv": ("id;note;Name\n7;x;Zoé\n8;;Al\n", {"Zoé": "7", "Al": "8"}),
    "wide.tsv": ("title\tartist\tyear\nZoé\tAl\t\n", {"Zoé": {"title": "Zoé", "artist": "Al"}}),
    "quoted.txt": ('"Zoé"\t"7"\n"Weird Al" Sample\t8\n', {"Zoé": "7", "Weird Al Sample": "8"}),
    "lines.txt": (
        "Name\n1984\tbook one\nZoé\troom\n",
        {"Name": "Name", "1984": "book one", "Zoé": "room"},
    ),
}
RULE = "#JSGF V1.0; public <a> = turn on the <list:x> {x};"


def values(entries):
    grammar = Grammar.from_text(RULE, lists={"x": entries})
    return {
        s.removeprefix("turn on the "): grammar.parse(s).slots["x"] for s in grammar.sentences()
    }


@pytest.mark.parametrize("name", FILES)
def test_a_list_reads_alike_however_it_is_saved(write, caplog, name):
    text, expected = FILES[name]
    for content in saved_in_every_way(text):
        assert values(write(name, content)) == expected
    assert all("not UTF-8" in message for message in caplog.messages)


@pytest.mark.parametrize("name", ["google.csv", "phone.vcf", "extended"])
def test_an_export_is_a_source_too(write, name):
    text, expected = FILES[name]
    assert set(Grammar(write(name, text)).sentences()) <= expected.keys()
    assert Grammar(write(name, text)).parse(next(iter(expected))).status == "ok"


def test_what_a_list_loses_or_might_misread_is_said_with_its_line(write, caplog):
    values(write("a.txt", "Al\nBo  # my brother\nCy\t1\tx"))
    values(write("a.vcf", "BEGIN:VCARD\nFN:Al\nEND:VCARD\nBEGIN:VCARD\nTEL:1\nEND:VCARD"))
    for said in (
        "a.txt:2: a list has no comments",
        "a.txt:3: what follows",
        "a.vcf:4: this has no name",
    ):
        assert said in caplog.text
    flag = "--list", f"x={write('cut.vcf', 'BEGIN:VCARD' + chr(10) + 'FN:Al')}"
    assert "cut.vcf:1: this card has no END" in error_line("sample", write("g", RULE), *flag)


@given(
    st.text("ab ,;:=\\é漢", min_size=1, max_size=30).map(str.strip).filter(bool), st.integers(1, 20)
)
def test_a_name_survives_vcards_escapes_folding_and_quoted_printable(name, width):
    escaped = name.replace("\\", "\\\\").replace(",", "\\,").replace(";", "\\;")
    line = f"FN:{escaped}"
    folded = "\n ".join(line[at : at + width] for at in range(0, len(line), width))
    quoted = "FN;ENCODING=QUOTED-PRINTABLE:" + quopri.encodestring(escaped.encode()).decode()
    for written in (folded, quoted):
        found = read_list_file(f"BEGIN:VCARD\n{written}\nEND:VCARD", "a.vcf", [])
        assert [text for _, text, _ in found] == [name]


@pytest.mark.parametrize(
    ("name", "text", "both"),
    [
        ("a.txt", "kitchen light\t1\nfan\t2\nKitchen Light\t3\nfan\t2", ["1", "3"]),
        ("a.txt", "kitchen light\nfan\nKitchen light!\t3", ["kitchen light", "3"]),
        ("a.json", '{"kitchen light": 1, "fan": {"a": 1}, "kitchen light": 3}', [1, 3]),
        (
            "a.csv",
            "First Name,Last Name,Mobile Phone\nkitchen,light,11\nfan,,\nkitchen,light,12",
            ["kitchen light (11)", "kitchen light (12)"],
        ),
        (
            "a.m3u",
            "A - kitchen light.mp3\nfan.mp3\nB - kitchen light.mp3",
            ["kitchen light (A)", "kitchen light (B)"],
        ),
    ],
)
def test_entries_with_the_same_words_give_an_ambiguous_result_with_both(write, name, text, both):
    grammar = Grammar.from_text(RULE, lists={"x": write(name, text)})
    heard = [Recognizer(grammar, reject=reject).decode(TURN_ON) for reject in (True, False)]
    for result in (*heard, grammar.parse("turn on the kitchen light")):
        assert (result.status, result.reason) == ("rejected", "ambiguous")
        assert [own.slots["x"] for own in (result, *result.alternatives)] == both
        # An entry may have other sentences too, such as "A kitchen light", which add to its half.
        shares = result.confidence, result.alternatives[0].confidence
        assert min(shares) > 0.4 and sum(shares) <= 1
        assert name == "a.m3u" or 0.4 < result.confidence <= 0.5
    assert grammar.parse("turn on the fan").status == "ok"


def test_rows_with_the_same_words_stay_ambiguous_in_a_stored_graph(write, tmp_path):
    table = write(
        "t.csv",
        "phrase,n\nturn on the [kitchen] light,1\nstop,2\nturn on the kitchen light,3\nStop,4",
    )
    said = run("compile", table, "-o", graph := tmp_path / "t.graph").stderr
    assert "t.csv:5: 'Stop' is on line 3 with another value" in said
    (result,) = records("decode", graph, TURN_ON)
    found = {own["slots"]["n"] for own in (result, *result["alternatives"])}
    assert (result["reason"], found) == ("ambiguous", {"1", "3"})
    assert run("parse", graph, "stop").stdout.count("slots:") == 2
    assert records("parse", graph, "turn on the light")[0]["slots"] == {"n": "1"}


def test_a_stream_gives_an_ambiguous_result_as_soon_as_a_clear_one():
    audio = np.r_[samples(TURN_ON), np.tile(samples(TURN_ON)[:3000], 4)]
    pairs = [("kitchen light", number) for number in range(6)]
    for entries, reason in ((pairs[:1], None), (pairs, "ambiguous")):
        recognizer = Recognizer(Grammar.from_text(RULE), lists={"x": entries})
        (result,) = recognizer.stream().feed(audio)
        assert (result.reason, len(result.alternatives)) == (reason, len(entries) - 1)


def test_evaluate_counts_an_ambiguous_result_as_missed(write, tmp_path):
    write("data/a.flac", TURN_ON.read_bytes()), write("data/a.txt", "turn on the kitchen light")
    grammar = Grammar.from_text(RULE, lists={"x": [("kitchen light", 1), ("kitchen light", 2)]})
    found = evaluate(grammar, tmp_path / "data")
    assert (found.right, found.missed) == (0, 1)


@pytest.mark.parametrize("name", FILES)
def test_damage_to_a_list_is_never_an_internal_error(name):
    chooser, text, read = random.Random(0), FILES[name][0], 0
    for _ in range(300):
        at = chooser.randrange(len(text))
        junk = chooser.choice([*',;:|=\\"\n\t #-', "", "sep=", "=FF", text[: at // 2]])
        with contextlib.suppress(FstAsrError):
            read += bool(
                read_list_file(text[:at] + junk + text[at + chooser.randrange(9) :], name, [])
            )
    assert read > 100
