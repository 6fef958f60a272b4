import calendar
import itertools
import random

import pytest
from support import ROOT, error_line, meaning, records, run

from fst_asr.grammar.parsing import parse_sentence
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import open_network


@pytest.fixture
def script(write):
    head = "#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0{}>; root $a;"
    others = "$n = two {out = 2}; $w = big cup; $o = x {out.k = 'v'}; $through = the $n;"
    return lambda body, kind="": write(
        "g", head.format(kind) + f"$a = {body};" + ("" if kind else others)
    )


@pytest.mark.parametrize(
    ("body", "text", "slots"),
    [
        ('x {out = "y"}', "x", {"a": "y"}),
        (
            "$n $w {out.n = rules.n; out.w = rules.latest();}",
            "two big cup",
            {"n": 2, "w": "big cup"},
        ),
        ("$n {out = 1 + rules.n * -10 / 4}", "two", {"a": -4}),
        ('$n {out = "#" + rules.n + 1}', "two", {"a": "#21"}),
        ("{out = 0} ($n {out += rules.n})<1->", "two two two", {"a": 6}),
        (
            "$o {!{out = {inner: rules.o.k, 'list': [1.5, true]} }!}",
            "x",
            {"inner": "v", "list": [1.5, True]},
        ),
        ("[$n] x {out.n = rules.n; out.deep.er = meta.current().text}", "x", {"deep": {"er": "x"}}),
        (
            "$through {out.v = rules.through; out.t = meta.through.text}",
            "the two",
            {"v": 2, "t": "the two"},
        ),
        ("$o", "x", {"k": "v"}),
        ("$w", "big cup", {}),
    ],
)
def test_script(script, body, text, slots):
    assert meaning(script(body), text).slots == slots


def test_literals(script):
    assert meaning(script("yeah {yes} | nope {no}", "-literals"), "nope").slots == {"a": "no"}


def test_a_bare_word_among_scripts_is_kept_as_text_with_a_warning(script):
    done = run("parse", script("x {yes}"), "x")
    assert 'tags: ["yes"]\nslots: {}' in done.stdout and "gives no value" in done.stderr


def test_a_value_cannot_grow_without_bound(script):
    assert meaning(script('{out = "x"} (x {out = out + out})<40>'), "x " * 40).error


@pytest.mark.parametrize(
    ("name", "text", "slots"),
    [
        ("digits", "four oh double seven", {"digits": "4077"}),
        ("numbers", "twenty five", {"number": 25}),
        ("numbers", "a thousand and one", {"number": 1001}),
        ("numbers", "twelve hundred five", {"number": 1205}),
        ("ordinals", "the two hundred and twenty third", {"ordinal": 223}),
        ("yesno", "no thanks", {"yesno": False}),
        ("dates", "March 3rd 2021", {"month": 3, "day": 3, "year": 2021}),
        (
            "dates",
            "the thirty first of may nineteen oh five",
            {"month": 5, "day": 31, "year": 1905},
        ),
        ("times", "quarter to six p.m.", {"hour": 17, "minute": 45}),
        ("times", "twelve oh five am", {"hour": 0, "minute": 5}),
        ("times", "half past twelve in the afternoon", {"hour": 12, "minute": 30}),
        ("times", "22:30", {"hour": 22, "minute": 30}),
        ("durations", "an hour and a half", {"duration": 5400}),
        ("durations", "two minutes and ten seconds", {"duration": 130}),
        ("digits", "triple seven", {"digits": "777"}),
        ("digits?length=4", "one double two four", {"digits": "1224"}),
        ("grammar/digits?minlength=2;maxlength=3", "triple two", {"digits": "222"}),
        ("digits?minlength=2", "one two three four", {"digits": "1234"}),
        ("number", "minus three point one four", {"number": -3.14}),
        ("numbers", "two thousand oh five", {"number": 2005}),
        ("boolean", "that's correct", {"yesno": True}),
        ("currency", "twelve dollars and five cents", {"currency": "USD12.05"}),
        ("currency", "$3.50", {"currency": "USD3.50"}),
        ("phone", "eight hundred five five five extension nine", {"phone": "800555x9"}),
        ("date", "tomorrow", {"days_ahead": 1}),
        ("date", "Friday May first", {"weekday": 5, "month": 5, "day": 1}),
        ("time", "twelve noon", {"hour": 12, "minute": 0}),
        ("time", "nine tonight", {"hour": 21, "minute": 0}),
        ("durations", "a half hour", {"duration": 1800}),
        ("spelling", "a double n echo", {"spelling": "ANNE"}),
    ],
)
def test_the_library_returns_values(name, text, slots):
    assert records("parse", f"builtin:{name}", text)[0]["slots"] == slots


def test_the_dates_are_the_calendars():
    network = open_network("builtin:dates", CompileOptions())
    for year, month, day in itertools.product(
        (1900, 1996, 2000, 2023), range(1, 13), range(27, 32)
    ):
        found = parse_sentence(network, f"{calendar.month_name[month]} {day}th {year}")
        exists = day <= calendar.monthrange(year, month)[1]
        assert getattr(found, "slots", None) == (
            {"year": year, "month": month, "day": day} if exists else None
        )


def test_digits_of_a_length():
    assert [meaning("builtin:digits?length=3", "one " * n) is not None for n in (2, 3, 4)] == [
        False,
        True,
        False,
    ]
    assert "no parameter" in error_line("parse", "builtin:digits?size=3", "one")


def test_abbreviations_are_spoken_in_full(write):
    source = write("g", "5th Ave.\nadd 2kg\nDr. Who\nHR")
    assert [
        meaning(source, text).text for text in ("fifth avenue", "add two kilos", "doctor who")
    ] == ["5th Ave.", "add 2kg", "Dr. Who"]
    assert meaning(source, "hours") is None


def test_written_numbers_come_back_as_their_value():
    network, chooser = open_network("builtin:numbers", CompileOptions()), random.Random(0)
    for number in [
        *range(130),
        *(chooser.randrange(10 ** chooser.randint(4, 9)) for _ in range(100)),
    ]:
        if number < 100 or number > 9999:  # between them, digits can also be read in pairs
            assert parse_sentence(network, f"{number:,}").slots == {"number": number}


def test_a_tag_on_a_library_rule_takes_its_value(jsgf):
    assert meaning(jsgf("public <a> = add <builtin:numbers> {n};"), "add ten").slots == {"n": 10}
    assert meaning(
        jsgf("import <builtin.yesno.*>; public <a> = <yesno> {v} sir;"), "no sir"
    ).slots == {"v": False}


@pytest.mark.parametrize(
    "path",
    [
        # In a code "oh" does sound like "o"; test_library_codes.py checks that grammar.
        *(path for path in sorted(ROOT.glob("grammars/*.gram")) if path.stem != "alphanumeric"),
        *sorted(ROOT.glob("grammars/examples/*")),
    ],
    ids=lambda p: p.name,
)
def test_the_library_and_the_examples_have_no_faults(path):
    assert run("check", path).exit_code == 0
