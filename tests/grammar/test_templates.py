"""The formats of voice assistants and older toolkits, and SRGS as it is really written."""

import contextlib
import json
import math
import random

import hassil
import home_assistant_intents
import pytest
from hassil.sample import sample_expression
from hypothesis import given
from hypothesis import strategies as st
from support import TURN_ON, error_line, records, run

from fst_asr import FstAsrError, Grammar
from fst_asr.errors import Position
from fst_asr.grammar.compacting import word_acceptor
from fst_asr.grammar.determinising import determinise_within_bounds
from fst_asr.grammar.expansion import expand
from fst_asr.grammar.sharing import shared_sentences

HASSIL = """language: en
intents:
  Switch:
    data:
      - sentences:
          - "<turn> (on;[the] {name:lamp})"
          - "<light>[s] on"
        slots: {domain: light, dim: false}
        requires_context: {domain: light}
  Dim:
    data:
      - sentences: ["dim to {level}[ ]%"]
expansion_rules:
  turn: (turn|switch)
  light: light|bulb
lists:
  level: {range: {from: 0, to: 100, step: 50}}
  name:
    values:
      - {in: desk lamp, out: 7, context: {domain: light}}
      - {in: fan, out: 8, context: {domain: fan}}
"""
RHASSPY = """[Set]
colour = (red | (sky blue):blue){colour}
set (the:) [lamp] to <colour>
\\[please] dim to (0..20,10){level}
[Count]
(one:1 | two:2){n!int} <Set.colour> and:(and then) more
"""
RHINO = """context:
  expressions:
    order:
      - "@want (a, the) $drink:what"
    dim:
      - dim [it, them] to $pv.Percent:level
  slots:
    drink: [tea, café]
  macros:
    want: [bring, i want]
"""
VOICEXML = """<vxml version="2.1" xmlns="http://www.w3.org/2001/vxml" xml:lang="en">
<form><field name="drink"><prompt>Which?</prompt>
<grammar root="r"><rule id="r"><item repeat="0-1">a</item>
<one-of><item>tea<tag>out="T"</tag></item><item>café<tag>out="C"</tag></item></one-of></rule></grammar>
<option value="W">water</option></field></form>
<menu><choice next="#help">help</choice></menu></vxml>"""
SLF = "VERSION=1.0\nN=4 L=4\nI=0 W=!NULL\nI=1 W=lamp\nI=2 W=fan\nI=3 W=on\nJ=0 S=0 E=1 l=-1\nJ=1 S=0 E=2\nJ=2 S=1 E=3\nJ=3 S=2 E=3\n"
XML = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a"{}</grammar>'
SAMPLES = {
    "h.yaml": (HASSIL, 13, "switch the desk lamp on", {"lamp": 7, "domain": "light", "dim": False}),
    "sentences.ini": (RHASSPY, 14, "two sky blue and more", {"n": 2, "colour": "blue"}),
    "lines.txt": (
        "turn (on|off) the [café] light[s]\nhelp (now)\n",
        9,
        "turn off the café lights",
        {},
    ),
    "vosk.json": ('["lamp on", "play [unk]", "[unk]"]', 2, "play some jazz", {}),
    "p.csv": (
        'Phrase,intent,room\n"stop, now",halt,\ngo,move,"hall"\n',
        2,
        "go",
        {"intent": "move", "room": "hall"},
    ),
    "p.txt": ("phrase;intent\nstop;halt\n", 1, "stop", {"intent": "halt"}),
    "titled.csv": ("Menu,\n,\nphrase,intent\nsay,talk\n", 1, "say", {"intent": "talk"}),
    "p.tsv": ("words\tintent\nstop\thalt\n", 1, "stop", {"intent": "halt"}),
    "htk.gram": (
        "$thing = LAMP | FAN;\n( SENT-START [THE] $thing {ON} SENT-END )",
        None,
        "fan on on",
        {},
    ),
    "net.slf": (SLF, 2, "fan on", {}),
    "j.grammar": (
        "S : NS_B VERB THINGS NS_E\nTHINGS : THING\nTHINGS : THINGS THING\n",
        None,
        "start fan fan",
        {},
    ),
    "r.yml": (RHINO, 2 * 3 * 2 + 2 * 101, "dim it to fifty percent", {"level": "50%"}),
    "dim.intent": (
        "# lamps\n(dim|lower) [the] {lamp} (now|)",
        8 * 91,
        "dim lamp twelve",
        {"lamp": "lamp 12"},
    ),
    "page.vxml": (VOICEXML, 6, "a café", {"drink": "C"}),
    "w.fsg": ("FSG_BEGIN w\nN 2\nS 0\nF 1\nT 0 1 9.9 hello\nT 0 1 1 hi\nFSG_END", 2, "hi", {}),
}
VOCA = "% NS_B\n<s> sil\n% NS_E\n</s> sil\n% VERB\nstart s t aa r t\n% THING\nfan f ae n\n"


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_in_each_encoding(write, name):
    text, count, sentence, slots = SAMPLES[name]
    for encoding, end in (
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("cp1252", "\r"),
    ):
        write("j.voca", VOCA.replace("\n", end).encode(encoding))
        write("lamp.entity", f"# kinds{end}café{end}lamp ##".encode(encoding))
        grammar = Grammar(write(name, f"\n{text}\n".replace("\n", end).encode(encoding)))
        found = grammar.parse(sentence)
        assert (found.status, found.slots) == ("ok", slots)
        assert name == "h.yaml" or grammar.count() == count


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_is_never_an_internal_error(write, name):
    chooser, text, read = random.Random(0), SAMPLES[name][0], 0
    write("j.voca", VOCA)
    for _ in range(150):
        at = chooser.randrange(len(text))
        junk = chooser.choice(
            [*"()[]{}<>|;:$!=\"'\n\\,-.%*&", "", "1e999", "nan", " ", text[: at // 2]]
        )
        with contextlib.suppress(FstAsrError):
            grammar = Grammar(write(name, text[:at] + junk + text[at + chooser.randrange(4) :]))
            read += all(grammar.parse(sentence) for sentence in grammar.sample(2, seed=0))
    assert 0 < read <= 150


def test_hassils_conditions_ranges_and_glued_words():
    grammar = Grammar.from_text(HASSIL)
    assert grammar.parse("turn on the fan").status == "rejected"
    assert (grammar.parse("bulbs on").rule, grammar.parse("dim to fifty percent").slots) == (
        "Switch",
        {"level": 50},
    )


def test_home_assistants_english_agrees_with_hassil(write):
    content = home_assistant_intents.get_intents("en")
    content["lists"] |= {
        "name": {
            "values": [
                {"in": f"my {d}", "out": d, "context": {"domain": d}}
                for d in ("light", "cover", "fan")
            ]
        },
        "area": {"values": ["kitchen"]},
        "floor": {"values": ["upstairs"]},
    }
    wildcards = [name for name, own in content["lists"].items() if own.get("wildcard")]
    content["lists"] |= {name: {"values": ["zebra"]} for name in wildcards}
    content["skip_words"] = []
    ours, theirs = Grammar(write("en.json", json.dumps(content))), hassil.Intents.from_dict(content)
    context, tried = {"area": "kitchen"}, 0
    for sentence in ours.sample(60, seed=0):
        found = ours.parse(sentence)
        readings = [
            (r.intent.name, {name: e.value for name, e in r.entities.items()})
            for r in hassil.recognize_all(sentence, theirs, intent_context=context)
        ]
        assert any(
            name == found.rule
            and found.slots | slots == slots
            and slots.keys() - found.slots.keys() <= {"area"}
            for name, slots in readings
        ), (sentence, found.slots, readings)
    for intent in theirs.intents.values():
        for data in (
            own for own in intent.data if not (own.requires_context or own.excludes_context)
        ):
            rules, lists = (
                theirs.expansion_rules | data.expansion_rules,
                theirs.slot_lists | data.slot_lists,
            )
            text = next(
                iter(
                    sample_expression(
                        data.sentences[0].expression, lists, rules, expand_ranges=True
                    )
                )
            )
            assert ours.parse(text).status == "ok", text
            tried += 1
    assert tried > 30


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("kitchen light /1e-20/", "Sphinx keyword list"),
        ("turn on the {room} light", "'{' looks like the markup"),
        ('// exported\n["lamp on", "lamp off"]', "looks like the markup"),
        ("<a> ::= b | c", "plain BNF"),
        (";GSL2.0\nA [a b]", "GSL"),
        ("; drinks\n.Order [ (a tea) (a coffee) ]", "GSL"),
        ("Drink [\n tea\n coffee\n]", "GSL"),
        ("Order (?please [tea coffee])", "GSL"),
        ('[\n (one 1) {<choice "1">}\n]', "GSL"),
        ('# llama\nitem ::= "tea" | "coffee"\nroot ::= "a " item', "GBNF"),
        ("order ::= drink size", "EBNF"),
        ('{"interactionModel": {}}', "Alexa"),
        ("nlu:\n- intent: a", "Rasa"),
        ('<GRAMMAR LANGID="409"><RULE NAME="a"><P>a</P></RULE></GRAMMAR>', "SAPI 5"),
        ("turn (on|off the light", "never closed"),
    ],
)
def test_other_markup_is_refused_by_name(write, text, said):
    assert said in error_line("check", write("g", text))


def test_a_keyword_list_is_for_spotting(write):
    hits = records(
        "spot", "--phrases", write("k", "kitchen light /1e-20/\nset a timer /1e-30/"), TURN_ON
    )
    assert [hit["phrase"] for hit in hits] == ["kitchen light"]


@pytest.mark.parametrize(
    "text",
    [
        '<grammar xml:lang="en" root="a"><rule id="a">go</rule></grammar>',
        '<!-- mine -->\n<?xml version="1.0"?>' + XML.format('><rule id="a">go</rule>'),
        XML.format(
            '><rule id="a"><one-of><tag>x</tag><ruleref uri="b"/>stop</one-of></rule><rule id="b">go</rule>'
        ),
        XML.format('><rule id="A">go<item repeat="0-1"><one-of/></item></rule>'),
        "/* mine */\n#ABNF 1.0;\nlanguage en; root $a; $a = go;",
        '#ABNF 1.0;\nlanguage en; tag-format "semantics/1.0"; root $a; $a = go;',
        "#JSGF V 1.0;\npublic <a> = go;",
        "#JSGF V1.0;\nimport <gone.*>; public <a> = go;",
        "#JSGF V1.0;\n<a> = < b>; <b> = go;",
    ],
)
def test_slips_get_a_warning_and_are_refused_when_strict(write, text):
    done = run("parse", source := write("g", text), "go")
    assert done.exit_code == 0 and "warning: " in done.stderr
    assert "--strict refuses" in error_line("parse", source, "go", "--strict")


def test_the_root_is_the_active_rule():
    text = XML.format(
        '><rule id="a" scope="public">go</rule><rule id="b" scope="public">paris</rule>'
    )
    assert Grammar.from_text(text).parse("paris").status == "rejected"
    assert Grammar.from_text(text, rules="b").parse("paris").status == "ok"


def test_a_grammars_own_pronunciations(write):
    write(
        "a.pls",
        '<lexicon alphabet="ipa"><lexeme><grapheme>Zq</grapheme><phoneme>ˈtʃoʊzən</phoneme></lexeme>'
        "<lexeme><grapheme>w3</grapheme><alias>web</alias></lexeme></lexicon>",
    )
    body = ' sapi:alphabet="x-microsoft-ups"><lexicon uri="a.pls"/><rule id="a">Zq w3 <token sapi:pron="S1 S I AX M">Xq</token></rule>'
    source = write("g", XML.format(body))
    assert (
        run("lexicon", "show", "--source", source).stdout
        == "zq CH OW Z AH N\nw3 W EH B\nxq S IY AH M\n"
    )
    assert (
        "xq S AE M"
        in run("lexicon", "show", "--source", source, "--lexicon", write("d", "xq S AE M")).stdout
    )


def groupings(most):
    rules = [
        f"<n{n}> = <n1> <n{n - 1}> | <n2> <n{n - 2}> | <n{n - 2}> <n2>;" for n in range(3, most + 1)
    ]
    small = "<n1> = one | two | three; <n2> = <n1> <n1> | ten | twenty [<n1>];"
    return Grammar.from_text(f"#JSGF V1.0; {small} {' '.join(rules)} public <a> = <n{most}>;")


def test_rules_that_repeat_each_other_are_compacted_to_the_same_sentences():
    def counts(acceptor):
        """Of the sentences of each length."""
        own, found = (
            determinise_within_bounds(acceptor._replace(costs=0 * acceptor.costs), 10**7),
            [],
        )
        at = {0: 1}
        while at:
            at, before = {}, at
            for source, target in zip(own.sources.tolist(), own.targets.tolist(), strict=True):
                if source in before:
                    at[target] = at.get(target, 0) + before[source]
            found.append(at.get(1, 0))
        return found

    network = groupings(11)._network
    small, whole = word_acceptor(network), expand(network)
    assert 20 * len(small.labels) < len(whole.labels) and counts(small) == counts(whole)
    assert len(word_acceptor(groupings(24)._network).labels) < 5000


def test_a_julius_entry_is_a_pause_by_its_phones_and_not_by_its_name(write):
    write("j.voca", "% EDGE\nstart silB\nend silE\n% GAP\n, sp\n% WORD\nsilence s ay l ah n s\n")
    assert list(Grammar(write("j.grammar", "S : EDGE WORD GAP EDGE")).sentences()) == ["silence"]


def test_of_a_repeated_rhasspy_rule_the_last_counts(write, caplog):
    text = "[Go]\nway = (up | down)\nway = {}\ngo <way>"
    assert Grammar(write("s.ini", text.format("(up  | down)")), strict=True).count() == 2
    assert list(Grammar(write("s.ini", text.format("home"))).sentences()) == ["go home"]
    assert "s.ini:3: <Go.way> replaces another definition on line 2" in caplog.text


def test_rhinos_optional_choices_types_and_empty_slots(write):
    text = (
        "context:\n  expressions:\n    call:\n      - ring $who:name (on the $pv.TwoDigitOrdinal:day)\n"
        "      - [stop, halt]\n      - gate $pv.Alphanumeric:gate\n  slots:\n    who: []"
    )
    grammar = Grammar(write("r.yml", text), lists={"who": ["Nora"]})
    assert [
        grammar.parse(said).slots
        for said in ("ring nora", "ring nora on the twenty second", "gate b", "gate four")
    ] == [
        {"name": "Nora"},
        {"name": "Nora", "day": "22nd"},
        {"gate": "b"},
        {"gate": "4"},
    ]
    assert (grammar.parse("halt").rule, grammar.parse("stop halt").status) == ("call", "rejected")
    assert "r.yml:6: $pv.Letter is not known" in error_line(
        "check", write("r.yml", text.replace("Alphanumeric", "Letter"))
    )


def test_an_ovos_slot_with_no_entity_file_is_free_text(write, caplog):
    grammar = Grammar(write("note.intent", "note {what} down\nwrite {what}"))
    found = grammar.parse("note buy milk down")
    assert (found.rule, found.slots) == ("note", {"what": "buy milk"})
    assert [grammar.parse(text).status for text in ("buy milk", "write")] == ["rejected"] * 2
    assert not caplog.text


@given(
    st.sets(
        st.lists(st.sampled_from(["go", "up", "now"]), min_size=1, max_size=4).map(" ".join),
        min_size=1,
    )
)
def test_shared_sentences_are_the_same_sentences_and_equally_likely(sentences):
    automaton = shared_sentences(
        ((Position("a"), own.split()) for own in sentences), lambda word, _: word
    )
    found, paths = {}, [(automaton.start, (), 0.0)]
    for state, words, cost in paths:  # grows
        if state in automaton.finals:
            found[" ".join(words)] = math.exp(-cost - automaton.finals[state])
        paths += [
            (e.target, (*words, e.item), cost + e.cost)
            for e in automaton.edges
            if e.source == state
        ]
    assert found == pytest.approx(dict.fromkeys(sentences, 1 / len(sentences)))


def test_an_intent_that_lists_every_wording_has_one_copy_of_its_entity(write):
    write("n.entity", "###")
    words = ["add", "put", "set", "give", "make", "take", "bring", "leave"]
    lines = (f"{a} {b} {{n}} {c}" for a in words for b in words for c in words)
    assert len(expand(Grammar(write("a.intent", "\n".join(lines)))._network).labels) < 30_000
