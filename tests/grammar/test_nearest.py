"""The nearest sentences, against an exhaustive search with a plain edit distance."""

import itertools
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import LIGHTS, run

from fst_asr import FstAsrError, Grammar

WORDS = ["on", "one", "off", "light", "lights"]


def distance(first, second, replacing, edit):
    row = [edit * n for n in range(len(second) + 1)]
    for a in first:
        before, row = row, [row[0] + edit]
        for n, b in enumerate(second):
            row.append(min(before[n] + replacing(a, b), before[n + 1] + edit, row[n] + edit))
    return row[-1]


def sentence_distance(text, sentence):
    def replacing(a, b):
        letters = distance(a, b, lambda x, y: int(x != y), 1)
        return math.ceil(100 * (1 + letters / max(len(a), len(b))) / 2) if letters else 0

    return distance(text.split(), sentence.split(), replacing, 100)


def expansions(leaves):
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.builds("{} {}".format, inner, inner)
            | st.builds("({} | {})".format, inner, inner)
            | st.builds("[{}]".format, inner)
            | st.builds("({} {})+".format, inner, st.sampled_from(WORDS))
        ),
        max_leaves=4,
    )


@settings(max_examples=150)
@given(
    expansions([*WORDS, "<b>"]),
    expansions(WORDS),
    st.lists(st.sampled_from([*WORDS, "of", "kitchen"]), max_size=3).map(" ".join),
)
def test_the_first_is_as_near_as_any_sentence_and_the_others_follow_in_order(outer, inner, text):
    grammar = Grammar.from_text(f"#JSGF V1.0; public <a> = {outer} on; <b> = {inner};")
    found = grammar.nearest(text)
    distances = [sentence_distance(text, sentence) for sentence in found]
    longest = len(text.split()) + distances[0] // 100  # a longer one needs more words added
    sentences = itertools.takewhile(lambda own: len(own.split()) <= longest, grammar.sentences())
    assert distances[0] == min(sentence_distance(text, own) for own in sentences)
    assert distances == sorted(distances) and len(set(found)) == len(found)
    assert all(grammar.parse(sentence).status == "ok" for sentence in found)


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ("turn on the kitchin light", "turn on the kitchen light"),
        ("turn of the tv room light now", "turn off the TV room light"),
        ("set timer for 25 minutes", "set a timer for twenty five minutes"),
    ],
)
def test_slips_are_mended(text, nearest):
    assert Grammar(LIGHTS).nearest(text)[0] == nearest


def test_free_text_keeps_the_typed_words_and_does_not_crowd_out_a_command():
    grammar = Grammar.from_text(
        "#JSGF V1.0; public <a> = note <builtin:dictation> | open the <list:door> door;",
        lists={"door": [f"gate {n}" for n in range(100)] + ["garden"]},
    )
    assert grammar.nearest("nott buy milk")[0] == "note buy milk"
    assert grammar.nearest("open the gardn door")[0] == "open the garden door"


def test_a_disallowed_sentence_is_not_offered():
    grammar = Grammar.from_text(
        "#ABNF 1.0; tag-format <semantics/1.0>; root $a; $a = go (left {out.SWI_disallow = 1} | right);"
    )
    assert grammar.nearest("go lefd") == ["go right"]


@pytest.mark.parametrize("body", ["<a> up | go", "<a> [up] | go", "go | go <b>; <b> = up [<b>]"])
def test_rules_may_call_themselves(body):
    grammar = Grammar.from_text(f"#JSGF V1.0; public <a> = {body};")
    assert grammar.nearest("go up op up")[0] == "go up up up"


def test_a_long_text_has_none_and_a_bad_count_is_refused():
    assert Grammar(LIGHTS).nearest("turn " * 41) == []
    with pytest.raises(FstAsrError, match="count must be from 0 to 100"):
        Grammar(LIGHTS).nearest("turn", -1)


def test_the_command_gives_them_as_json():
    done = run("parse", LIGHTS, "turn on the kitchin light", "--format", "jsonl")
    assert json.loads(done.stdout)["nearest"][0] == "turn on the kitchen light"
