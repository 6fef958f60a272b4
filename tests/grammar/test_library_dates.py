"""Dates of birth, against hand-worked values and the calendar."""

import calendar
import datetime
import random

import pytest
from library_answers import in_twos, library, singly

from fst_asr.lexicon.numbers import cardinal, in_pairs, ordinals


def date(text):
    """Return the year, month and day of a text, or None if it is rejected."""
    found = library("dates").parse(text)
    assert found.status in ("ok", "rejected"), found.error
    return tuple(map(found.slots.get, ("year", "month", "day"))) if found.slots else None


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("eleven twenty seven fifty seven", (1957, 11, 27)),
        ("November ninth sixty five", (1965, 11, 9)),
        ("oh three oh five oh one", (2001, 3, 5)),
        ("ten twenty twenty one", (2021, 10, 20)),
        ("one one twenty nine", (2029, 1, 1)),
        ("one one thirty", (1930, 1, 1)),
        ("twelve twenty five", (None, 12, 25)),
        ("March twenty one", (None, 3, 21)),
        ("two twenty nine oh oh", (2000, 2, 29)),
        ("February twenty ninth eighty four", (1984, 2, 29)),
        ("eleven six of sixty", (1960, 11, 6)),
        ("the ninth of the eleventh sixty five", (1965, 11, 9)),
        ("I was born on June first nineteen hundred and five", (1905, 6, 1)),
        ("six slash four slash two thousand ten", (2010, 6, 4)),
        ("February twenty ninth eighty five", None),
        ("two twenty nine nineteen hundred", None),
        ("four thirty one sixty", None),
        ("thirteen one sixty", None),
        ("thirty February", None),
    ],
)
def test_dates_of_birth(text, meant):
    assert date(text) == meant


def test_dates_in_every_form_are_the_calendars():
    chooser = random.Random(0)
    for _ in range(60):
        year, month = chooser.randint(1930, 2029), chooser.choice([2, chooser.randint(1, 12)])
        day = chooser.choice([chooser.randint(1, 28), chooser.randint(29, 31)])
        try:
            meant = datetime.date(year, month, day).timetuple()[:3]
        except ValueError:
            meant = None
        name, short = calendar.month_name[month], in_twos(str(year)[2:])
        full = " ".join(cardinal(year) if year == 2000 else in_pairs(str(year)))
        nth = " ".join(ordinals(day)[0])
        for text in (
            f"{month} {day} {short}",
            f"{month} {day} {full}",
            f"{month}/{day}/{year}",
            f"{month:02}/{day:02}/{year % 100:02}",
            f"{name} {nth} {short}",
            f"{nth} {name} {full}",
            f"{day} {name} {short}",
            singly(f"{month:02}{day:02}{year}"),
            singly(f"{month:02}{day:02}{year % 100:02}", -1),
        ):
            assert date(text) == meant, text
