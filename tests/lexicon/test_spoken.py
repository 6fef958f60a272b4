import itertools

import pytest

from fst_asr.lexicon.spoken import spoken_parts

KNOWN = {"wifi", "a.m.", "stop", "i'd", "'em"}


@pytest.mark.parametrize(
    ("token", "reading"),
    [
        ("50", "fifty"),
        ("105", "a hundred and five"),
        ("105", "one oh five"),
        ("1984", "nineteen eighty four"),
        ("007", "oh oh seven"),
        ("1,200,000", "one million two hundred thousand"),
        ("3rd", "third"),
        ("40th", "fortieth"),
        ("1980s", "nineteen eighties"),
        ("50%", "fifty percent"),
        ("-2.5", "minus two point five"),
        ("$1.50", "one dollar and fifty cents"),
        ("7:05pm", "seven oh five pm"),
        ("20°C", "twenty degrees celsius"),
        ("½", "a half"),
        ("R&B", "r and b"),
        ("mp3", "mp three"),
        ("example.com", "example dot com"),
        ("Wi-Fi", "wifi"),
        ("left-hand", "left hand"),
        ("A.M.", "a.m."),
        ("“Stop.”", "stop"),
        ("I’d", "i'd"),
        ("'em", "'em"),
        ("—", ""),
    ],
)
def test_readings(token, reading):
    assert reading in {
        " ".join(itertools.chain(*parts))
        for parts in itertools.product(*spoken_parts(token, KNOWN))
    }
