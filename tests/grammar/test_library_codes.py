"""Letters mixed with digits."""

import random
import string

import pytest
from library_answers import library, value


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("b as in boy x forty two oh seven", "BX4207"),
        ("one z double nine double a twenty one", "1Z99AA21"),
        ("alpha bravo dash one hundred space charlie", "AB100C"),
        ("z as in zero o oh zero", "ZO00"),
        ("k as in kumquat four", "K4"),
        ("capital q", "Q"),
        ("seven", "7"),
    ],
)
def test_letters_among_digits(text, code):
    assert value("alphanumeric", text) == value("alphanum", text) == code


def test_random_codes_come_back():
    chooser = random.Random(0)
    for _ in range(50):
        code = "".join(chooser.choices(string.ascii_uppercase + string.digits * 2, k=7))
        assert value("alphanumeric", " ".join(code)) == code


def test_codes_have_no_faults_but_the_sounds_that_letters_share_with_numbers():
    """Its sentences cannot all be told apart, as those of the other library grammars can."""
    assert {fault.kind for fault in library("alphanumeric").check()} == {"ambiguous"}
    assert [value("alphanumeric", text) for text in ("a t", "eighty", "o", "oh")] == [
        "AT",
        "80",
        "O",
        "0",
    ]
