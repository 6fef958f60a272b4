"""Digits in groups, counted or not, and telephone numbers."""

import random
import re

import pytest
from library_answers import in_twos, library, random_digits, singly, value

from fst_asr import Grammar
from fst_asr.lexicon.numbers import cardinal


@pytest.mark.parametrize(
    ("text", "digits"),
    [
        ("twenty one", "21"),
        ("twenty oh one", "2001"),
        ("twenty twenty", "2020"),
        ("forty two hundred", "4200"),
        ("fifteen two thirty two", "15232"),
        ("one hundred five", "105"),
        ("two hundred and twelve", "212"),
        ("twelve hundred thirty four", "1234"),
        ("eight hundred five five five", "800555"),
        ("forty two hundred forty two hundred", "42004200"),
        ("two hundred three hundred", "200300"),
        ("four thousand", "4000"),
        ("two thousand oh five", "2005"),
        ("five thousand six hundred and seventy eight", "5678"),
        ("forty two thousand and ten", "42010"),
        ("four thousand one thirty five", "4135"),
        ("sixty double five", "6055"),
        ("treble one ten", "11110"),
        ("one two dash thirty", "1230"),
        ("twenty dash one", "201"),
    ],
)
def test_digits_in_groups_have_one_value_and_one_length(text, digits):
    assert value("digits", text) == digits
    assert value("digits?minlength=2", text) == digits
    found = {length: value(f"digits?length={length}", text) for length in range(1, 10)}
    assert {length: own for length, own in found.items() if own} == {len(digits): digits}


@pytest.mark.parametrize("name", ["length=3", "length=7", "minlength=4;maxlength=6"])
def test_every_counted_sentence_has_the_length(name):
    """The count is kept by the network and the digits are read by a script, so they must agree."""
    least, *_, most = map(int, re.findall(r"\d", name) * 2)
    network, chooser = library(f"digits?{name}"), random.Random(0)
    words = ["oh", "two", "two", "twelve", "forty", "hundred", "thousand", "and", "double", "dash"]
    for _ in range(150):
        said = []
        while choices := [w for w in network.parse(" ".join([*said, "x"])).expected if w in words]:
            said.append(chooser.choice(choices))
            if (digits := value(f"digits?{name}", " ".join(said))) is not None:
                assert least <= len(digits) <= most, said


def test_counted_digits_divide_a_sentence_by_their_lengths():
    rule = "$a = $<builtin:digits?length=4> {a} $<builtin:digits?length=2> {b};"
    text = f"#ABNF 1.0;\nlanguage en; root $a; {rule}"
    found = Grammar.from_text(text).parse("twelve thirty four fifty six")
    assert found.slots == {"a": "1234", "b": "56"}


def test_random_digits_come_back_however_they_are_said_or_typed():
    chooser = random.Random(0)
    for _ in range(40):
        digits = random_digits(chooser, 10)
        typed = (
            f"{digits[:3]} {digits[3:6]} {digits[6:]}",
            f"({digits[:3]}) {digits[3:6]}-{digits[6:]}",
        )
        for text in (singly(digits), singly(digits, -1), in_twos(digits), digits, *typed):
            for name in ("digits", "digits?length=10", "phone"):
                assert value(name, text) == digits, (name, text)


@pytest.mark.parametrize("text", ["4000 1234", "120 500", "105 555", "800-555", "120000", "2005"])
def test_typed_numerals_keep_their_digits(text):
    assert value("digits", text) == value("phone", text) == re.sub(r"\D", "", text)


def test_any_number_below_a_hundred_thousand_is_its_digits():
    chooser = random.Random(0)
    for number in (chooser.randrange(10 ** chooser.randint(2, 5)) for _ in range(100)):
        text = " ".join(cardinal(number, with_and=chooser.random() < 0.5))
        assert (
            value("digits", text) == value(f"digits?length={len(str(number))}", text) == str(number)
        )


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("five five five twelve twelve", "5551212"),
        ("area code four one two two six eight forty two hundred", "4122684200"),
        ("my number is one eight hundred five five five oh one ninety nine", "18005550199"),
        ("two hundred twelve five fifty five ten ten", "2125551010"),
        ("eight hundred twenty two thirty three four four four", "8002233444"),
        ("eight hundred five five five one two", "80055512"),
        ("four thousand two hundred one", "40002001"),
        ("plus four four double seven extension twenty one", "+4477x21"),
        ("nine eleven", "911"),
        ("twenty one", None),
    ],
)
def test_telephone_numbers(text, number):
    assert value("phone", text) == number
