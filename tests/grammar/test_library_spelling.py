"""How people spell. Flite's speech is synthetic."""

import math
import random
import runpy
import string

import pytest
from library_answers import value
from support import ROOT, needs_program

from fst_asr import Grammar, Recognizer

BIGRAM_TOOL = runpy.run_path(str(ROOT / "tools" / "build_letter_bigram.py"))


@pytest.mark.parametrize(
    ("text", "letters"),
    [
        ("S as in Sam m i t as in Tom h", "SMITH"),
        ("m as in mike i a for apple", "MIA"),
        ("b like boy o b as in bobsleigh", "BOB"),
        ("b as in bobsleigh double e", "BEE"),
        ("c as in kilo o", "CO"),
        ("zed for zebra o e", "ZOE"),
        ("double u as in William u", "WU"),
        ("double a r o n", "AARON"),
        ("b e double l as in lima", "BELL"),
        ("capital o apostrophe capital d a y", "O'DAY"),
        ("m c upper case k a y", "MCKAY"),
        ("a n n hyphen m a y space l i", "ANN-MAY LI"),
        ("Smith, s m i t h", "SMITH"),
        ("my last name is Przybyl, that's p r z y b y l", "PRZYBYL"),
        ("Mary Lee, spelled l double e", "LEE"),
        ("it's spelled j o", "JO"),
        ("mike oscar echo", "MOE"),
        ("x-ray zed", "XZ"),
        ("Smith", None),
        ("good morning u", None),
    ],
)
def test_spelling(text, letters):
    assert value("spelling", text) == letters


def test_the_letters_alone_take_no_name():
    grammar = Grammar.from_text(
        "#JSGF V1.0; grammar g; public <a> = <builtin:spelling#spelled> {w};"
    )
    assert grammar.parse("l double e").slots == {"w": "LEE"}
    assert grammar.parse("Lee l double e").status == "rejected"


def test_any_letters_are_kept_whether_or_not_a_name_comes_first():
    chooser = random.Random(0)
    for _ in range(50):
        letters = "".join(chooser.choices(string.ascii_uppercase, k=chooser.randint(2, 9)))
        for name in ("", "Johnson ", "Xiomara "):
            assert value("spelling", name + " ".join(letters)) == letters


@needs_program("flite", "flite")
def test_a_spoken_name_gives_no_letters_and_takes_none(say):
    recognizer = Recognizer("builtin:spelling", reject=False)
    for text in ("Johnson. J., O., H., N., S., O., N.", "J., O., H., N., S., O., N."):
        assert recognizer.decode(say(text)).slots == {"spelling": "JOHNSON"}


def test_the_letter_bigram_is_smoothed():
    found = BIGRAM_TOOL["bigram"](["ab", "ab", "ac", "b"], uniform_share=0.26)
    assert found["a", "b"] == pytest.approx(0.74 * 2 / 3 + 0.01)
    assert found["start", "b"] == pytest.approx(0.74 / 4 + 0.01)
    assert (found["a", "z"], found["z", "a"]) == pytest.approx((0.01, 1 / 26))
    assert math.fsum(found.values()) == pytest.approx(27)


def test_the_letter_bigram_is_what_its_tool_writes():
    stored = (ROOT / "grammars" / "shared" / "letter_bigram.net").read_text().splitlines()
    assert stored == list(BIGRAM_TOOL["network_lines"]())
