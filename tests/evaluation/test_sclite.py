"""References with alternatives, optional words and segments, against sclite."""

import random
import re
import subprocess

import pytest
from support import needs_program

from fst_asr import score


def counts(*arguments):
    report = subprocess.check_output(
        ["sctk", "sclite", *map(str, arguments), "-o", "rsum", "stdout"], text=True
    )
    sentences, words, _, *errors = map(
        int, re.findall(r"\d+", re.search(r"\| *Sum .*", report)[0])[:6]
    )
    return sentences, words, sum(errors)


@needs_program("sctk", "sctk")
def test_alternatives_and_optional_words(write):
    chooser = random.Random(0)
    forms = [*"abcd", "(a)", "{ a / b }", "{ c d / e }", "{ b / @ }"]
    reference, found = (
        write(
            name,
            "".join(
                f"x {' '.join(chooser.choices(own, k=chooser.randint(2, 6)))} (s_{n})\n"
                for n in range(60)
            ),
        )
        for name, own in (("r.trn", forms), ("h.trn", "abcde"))
    )
    ours = score(reference, found)
    # Alternatives that cost the same may differ in length.
    assert (ours.sentences, ours.units, ours.errors) == pytest.approx(
        counts("-r", reference, "-h", found, "-i", "spu_id"), rel=0.02
    )


@needs_program("sctk", "sctk")
def test_stm_against_ctm(write):
    reference = write(
        "r.stm",
        ";; a call\nf A s 0 2 <o,f0,male> a b\nf A s 2 3 IGNORE_TIME_SEGMENT_IN_SCORING\n"
        "f A s 4 6 c { d / e }\nf B t 0 5 a c\ng A u 0 1 b\n",
    )
    rows = "A 0.1 a", "A 2.2 b", "A 3.3 x", "A 4.1 c", "A 5.0 e", "B 1.0 a", "B 6.0 c"
    found = write("h.ctm", "".join(f"f {row[:5]} 0.2 {row[6:]}\n" for row in rows))
    ours = score(reference, found)
    assert (ours.sentences, ours.units, ours.errors) == counts(
        "-r", reference, "stm", "-h", found, "ctm"
    )
