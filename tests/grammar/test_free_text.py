"""Free text in each format, and the tree of a sentence's rules, on typed text."""

import pytest
from support import error_line, records

from fst_asr import Grammar
from fst_asr.grammar.semantics.meaning import MAX_TREE_DEPTH

XML = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a"><rule id="a">{}</rule></grammar>'
VOICEXML = f'<vxml version="2.1"><form><field name="f">{XML}</field></form></vxml>'.format(
    'add <ruleref uri="lm:food"/> now'
)
HASSIL = 'language: en\nintents: {{A: {{data: [{{sentences: ["{}"]}}]}}}}\nlists: {{item: {{wildcard: true}}}}'
ABNF = "#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0>; root $a; $a = add {} now;"


def jsgf(rules):
    return Grammar.from_text(f"#JSGF V1.0; public <a> = {rules};")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g", "#JSGF V1.0; public <a> = add <builtin:dictation> {item} now;"),
        ("g", "#JSGF V1.0; public <a> = add <builtin.dictation> {item} now;"),
        ("g", "#JSGF V1.0; public <a> = add <lm:food> {item} now;"),
        ("g", "#JSGF V1.0; public <a> = add <GARBAGE> {item} now;"),
        ("g", "#JSGF V1.0; public <a> = add <any> {item} now; <any> = <GARBAGE>;"),
        ("g", ABNF.format("$<builtin:dictation> {out.item = rules.dictation}")),
        ("g", ABNF.format("$<lm:food> {out.item = meta.food.text}")),
        ("g", XML.format('add <ruleref uri="builtin:dictation"/><tag>item</tag> now')),
        ("g", XML.format('add <ruleref uri="grammar:dictation"/><tag>item</tag> now')),
        ("g", XML.format('add <ruleref special="GARBAGE"/><tag>item</tag> now')),
        ("g.yaml", HASSIL.format("add {item} now")),
        ("g.intent", "add {item} now"),
        (
            "g.net",
            "network a\nstart 0\nfinal 3\n0 1 word add\n1 2 sub builtin:dictation {item}\n2 3 word now",
        ),
        ("g.ini", "[A]\nadd <builtin:dictation>{item} now"),
    ],
)
def test_each_format_fills_a_slot_with_free_text(name, text, write):
    grammar = Grammar(write(name, text))
    found = grammar.parse("Add 2 jars of peanut butter, now!")
    assert (found.text, found.slots) == (
        "add 2 jars of peanut butter now",
        {"item": "2 jars of peanut butter"},
    )
    assert grammar.parse("add peanut butter").status == "rejected"
    assert grammar.check() == []


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.txt", "add <builtin:dictation> now\nstop"),
        ("g.csv", "phrase,action\nadd <builtin:dictation> now,add"),
        ("g.vxml", VOICEXML),
        ("g.txt", "(add | put) <lm:food> now"),
        ("g.yaml", HASSIL.format("add <lm:food> now")),
        ("g.intent", "add <builtin:dictation> now"),
    ],
)
def test_formats_without_tags_have_it_in_the_tree(name, text, write):
    child = Grammar(write(name, text)).parse("add peanut butter now").tree
    while child["children"]:
        (child,) = child["children"]
    assert (child["rule"][:3], child["text"]) == ("lm:", "peanut butter")


def test_garbage_that_no_slot_takes_still_gives_no_words():
    found = jsgf("add <GARBAGE> {seen=yes} now <GARBAGE>").parse("add some tea now then")
    assert (found.text, found.slots) == ("add now", {"seen": "yes"})
    assert jsgf("add <GARBAGE> {item} now").parse("add now").status == "ok"


def test_the_grammars_own_words_win_and_free_text_may_come_twice():
    grammar = jsgf("play ((the news) {news} | <lm:x> {song} [by <lm:x> {artist}])")
    assert [
        grammar.parse(f"play {text}").slots for text in ("the news", "the new one by abba")
    ] == [
        {"news": "the news"},
        {"song": "the new one", "artist": "abba"},
    ]


def test_free_text_is_sampled_and_counted_as_its_name():
    grammar = jsgf("note <builtin:dictation> | find <lm:songs>")
    assert sorted(grammar.sentences()) == ["find <lm:songs>", "note <builtin:dictation>"]
    assert {*grammar.sample(30, seed=0)} == {*grammar.sentences()} and grammar.count() == 2


def test_a_language_model_needs_a_name(jsgf):
    assert "needs a name" in error_line("parse", jsgf("public <a> = go <lm:>;"), "go")


def outline(tree):
    return tree["rule"], tree["text"], tree["slots"], [outline(own) for own in tree["children"]]


def test_chained_commands_come_out_in_order_with_their_own_slots(jsgf):
    rules = "public <all> = <c>+; <c> = go (up | down) {dir} <builtin:numbers> {n} | copy that {cmd=copy};"
    (found,) = records("parse", jsgf(rules), "go up twenty copy that go down 3")
    assert outline(found["tree"])[1:] == (
        found["text"],
        found["slots"],
        [
            (
                "c",
                "go up twenty",
                {"dir": "up", "n": 20},
                [("number", "twenty", {"number": 20}, [])],
            ),
            ("c", "copy that", {"cmd": "copy"}, []),
            (
                "c",
                "go down three",
                {"dir": "down", "n": 3},
                [("number", "three", {"number": 3}, [])],
            ),
        ],
    )


def test_rules_have_the_values_of_their_scripts_and_lists():
    text = """#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0>; root $all;
        $all = {out.count = 0} ($c {out.count += 1})<1->;
        $c = up {out.dy = 1} | down {out.dy = -1} | call $<list:who>;"""
    found = Grammar.from_text(text, lists={"who": {"Ada": 7}}).parse("up down call ada")
    assert found.slots == {"count": 3}
    assert [own["slots"] for own in found.tree["children"]][:2] == [{"dy": 1}, {"dy": -1}]
    assert outline(found.tree["children"][2])[3] == [("list:who", "Ada", {"who": 7}, [])]


def test_a_deep_tree_is_cut_to_a_depth_and_loses_no_rule():
    level, depth, count = [jsgf("<c> [<a>]; <c> = go {word}").parse("go " * 400).tree], 0, 0
    while level:
        depth, count = depth + 1, count + sum(own["rule"] == "c" for own in level)
        level = [child for own in level for child in own["children"]]
    assert (depth, count) == (MAX_TREE_DEPTH + 1, 400)
