"""Nuance's `SWI_disallow`, with which a script rules a sentence out."""

import json

import pytest
from support import meaning, run

from fst_asr import FstAsrError, Grammar
from fst_asr.grammar import sampling

HEAD = "#ABNF 1.0;\nlanguage en; tag-format <{}semantics/1.0>; root $a;\n"
NUANCE, STANDARD = HEAD.format("swi-"), HEAD.format("")
DAYS = NUANCE + "$a = March (third {SWI_disallow=1; day=3} | thirty {SWI_disallow=0; day=30});"


def test_a_disallowed_meaning_has_its_words_and_no_error(write):
    found = meaning(write("g", DAYS), "march third")
    assert (found.is_allowed, found.error, found.slots) == (False, None, {})
    assert found.text == "March third"


@pytest.mark.parametrize(
    ("text", "slots"),
    [
        (NUANCE + "$a = x {SWI_disallow=FLAG; n=1};", {"n": 1}),
        (NUANCE + "$a = x {SWI_disallow=FLAG};", {}),
        (NUANCE + "$a = $b {n=b.n}; $b = x {SWI_disallow=FLAG; n=1};", {"n": 1}),
        (STANDARD + "$a = x {out.n = 1; out.SWI_disallow = FLAG};", {"n": 1}),
        (STANDARD + "$a = x {out.SWI_disallow = 1} {out.SWI_disallow = FLAG};", {}),
        (STANDARD + "$a = $b {out = rules.b}; $b = x {out.n=1; out.SWI_disallow=FLAG};", {"n": 1}),
        (STANDARD + "$a = x {out = '7'; out.SWI_disallow = FLAG};", {"a": "7"}),
        (STANDARD + "$a = x {out = 7; out.SWI_disallow = FLAG > 0};", {"a": 7}),
        (STANDARD + "$a = x {!{out = Object.freeze({n: 1, SWI_disallow: FLAG})}!};", {"n": 1}),
        ("#JSGF V1.0; grammar g; public <a> = x {n} {SWI_disallow=FLAG};", {"n": "x"}),
    ],
)
def test_only_a_true_flag_rejects_and_neither_is_a_slot(text, slots):
    allowed, disallowed = (Grammar.from_text(text.replace("FLAG", f)).parse("x") for f in "01")
    assert (allowed.status, allowed.slots) == ("ok", slots)
    assert (disallowed.status, disallowed.reason) == ("rejected", "disallowed")
    assert (disallowed.text, disallowed.slots, disallowed.error) == ("x", {}, None)


def test_the_command_says_why(write):
    done = run("parse", write("g", DAYS), "march third")
    assert (done.exit_code, done.stdout) == (1, "disallowed: March third\nrule: a\n")
    done = run("parse", write("g", DAYS), "march third", "--format", "jsonl")
    assert json.loads(done.stdout)["reason"] == "disallowed"


def test_an_allowed_entry_wins_over_a_disallowed_one_of_the_same_words(write):
    text = STANDARD + "$a = $<list:who> {out.id = rules.who; out.SWI_disallow = out.id == 'old'};"
    entries = write("who.txt", "Ann\told\nAnn\tnew\n")
    found = Grammar.from_text(text, lists={"who": entries}).parse("ann")
    assert (found.status, found.slots) == ("ok", {"id": "new"})


def test_check_finds_no_fault(write):
    assert run("check", write("g", DAYS)).exit_code == 0
    alike = NUANCE + "$a = right {SWI_disallow=1} | write {n=1};"
    assert Grammar.from_text(alike).check() == []


def test_samples_are_allowed():
    grammar = Grammar.from_text(DAYS)
    assert list(grammar.sentences()) == ["March thirty"]
    assert grammar.sample(20, seed=0) == ["March thirty"] * 20


def test_sampling_ends_if_nothing_is_allowed(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_DISALLOWED", 20)
    with pytest.raises(FstAsrError, match="20 sentences in a row"):
        Grammar.from_text(NUANCE + "$a = x {SWI_disallow=1};").sample(1)
