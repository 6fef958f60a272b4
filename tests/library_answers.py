"""Trying texts on the library's grammars, and saying digits as people do."""

import functools
import re

from fst_asr import Grammar
from fst_asr.lexicon.numbers import cardinal, one_by_one


@functools.cache
def library(name):
    return Grammar(f"builtin:{name}")


def value(name, text):
    """Return the value of a text, or None if it is rejected."""
    found = library(name).parse(text)
    assert found.status in ("ok", "rejected"), found.error
    return next(iter(found.slots.values())) if found.status == "ok" else None


def singly(digits, way=0):
    return " ".join(one_by_one(digits)[way])


def random_digits(chooser, count):
    return "".join(chooser.choices("00123456789", k=count))


def in_twos(digits):
    """Return digits as pairs are said. A pair never begins with a unit, so it is unambiguous."""
    pairs = re.findall("..", digits)
    return " ".join(singly(p, -1) if p[0] == "0" else " ".join(cardinal(int(p))) for p in pairs)
