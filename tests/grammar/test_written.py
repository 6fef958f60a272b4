"""Spoken words as people write them, against hand-worked texts and the lexicon's own readings."""

import random

import pytest

from fst_asr.grammar.written import written_text, written_words
from fst_asr.lexicon.numbers import cardinal, ordinals


@pytest.mark.parametrize(
    ("spoken", "written"),
    [
        ("no one knows the two of them", "No one knows the two of them"),
        ("twenty five dollars and fifty cents or five dollars", "$25.50 or $5"),
        ("a dollar or ninety nine cents or twenty pounds", "A dollar or 99 cents or 20 pounds"),
        ("two pounds fifty or a hundred euros", "£2.50 or €100"),
        ("two million or a million or twelve hundred", "2 million or a million or 1200"),
        ("one point five million dollars", "$1.5 million"),
        ("three point one four percent of negative two point five zero", "3.14% of -2.50"),
        (
            "at this point five people may march in may",
            "At this point five people may march in may",
        ),
        ("on march third twenty twenty one", "On March 3, 2021"),
        ("monday the twenty first of june", "Monday the 21st of June"),
        ("since july the fourth or may twenty twenty", "Since July 4 or May 2020"),
        ("born in nineteen eighty four or twenty oh one", "Born in 1984 or 2001"),
        (
            "room two thirty on the second floor at two thirty",
            "Room 230 on the second floor at 2:30",
        ),
        (
            "three oh five p m or ten o'clock or seven a. m. period",
            "3:05 p.m. or 10 o'clock or 7 a.m.",
        ),
        ("call eight zero zero five five five one two one two", "Call 800-555-1212"),
        ("i know comma i'm sure period are you question mark", "I know, I'm sure. Are you?"),
        ("open quote well hyphen known close quote new paragraph yes", "“Well-known”\n\nYes"),
        ("a period of time ended full stop the colon", "A period of time ended. The colon"),
        ("WE HAVE TWENTY ONE CATS", "We have 21 cats"),
        ("ask NASA and Ada", "Ask NASA and Ada"),
        ("comma", ","),
        ("", ""),
    ],
)
def test_hand_worked_texts(spoken, written):
    assert written_text(spoken, has_marks=True) == written


@pytest.mark.parametrize("seed", range(5))
def test_numbers_come_back_from_how_the_lexicon_says_them(seed):
    chooser = random.Random(seed)
    for digits in (2, 3, 4, 5, 6, 8, 9):
        number = chooser.randrange(10 ** (digits - 1), 10**digits)
        text = written_text(f"buy {' '.join(cardinal(number))} cats", True)
        assert text == (f"Buy {number:,} cats" if digits > 4 else f"Buy {number} cats")
    for number in (chooser.randrange(10, 1000) for _ in range(8)):
        ending = (
            "th" if 10 < number % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
        )
        assert (
            written_text(f"my {' '.join(ordinals(number)[0])} try", True)
            == f"My {number}{ending} try"
        )


def test_each_written_word_knows_its_spoken_ones():
    text = "pay twenty five dollars on the third of march comma at two thirty p m"
    words = text.split()
    assert [(text, " ".join(words[a:b])) for text, a, b in written_words(words, [True] * 15)] == [
        ("Pay", "pay"),
        ("$25", "twenty five dollars"),
        ("on", "on"),
        ("the", "the"),
        ("3rd", "third"),
        ("of", "of"),
        ("March,", "march"),
        ("at", "at"),
        ("2:30", "two thirty"),
        ("p.m.", "p m"),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_any_words_keep_their_order_and_the_unknown_ones_are_all_there(seed):
    known = "a the of at one two twenty hundred million point first may dollars cents oh p m comma period new line open quote hyphen and"
    chooser = random.Random(seed)
    for _ in range(10):
        words = chooser.choices([*known.split(), "zebra", "zebra"], k=chooser.randint(1, 14))
        found = written_words(words, [True] * len(words))
        bounds = [place for _, first, end in found for place in (first, end)]
        assert bounds == sorted(bounds) and all(a < b <= len(words) for _, a, b in found), words
        assert "".join(text for text, *_ in found).lower().count("zebra") == words.count("zebra")


def test_a_grammars_own_words_are_never_punctuation():
    words = ["insert", "comma", "after", "twenty", "one", "comma"]
    found = written_words(words, [False] * 3 + [True] * 3)
    assert [text for text, *_ in found] == ["Insert", "comma", "after", "21,"]
