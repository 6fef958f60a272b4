"""Templates in which a list touches its neighbour, or whose script has no spaces."""

import json

import pytest

from fst_asr import Grammar

LISTS = {
    "a": {"values": [{"in": "eau", "out": 1}]},
    "b": {"values": ["Desk Lamp"]},
    "n": {"range": {"from": 12, "to": 12}},
    "any": {"wildcard": True},
}


def grammar_of(template):
    intents = {"I": {"data": [{"sentences": [template]}]}}
    rules = {"the": "(l'|la )", "maybe": "[ x ]"}
    return Grammar.from_text(
        json.dumps({"intents": intents, "lists": LISTS, "expansion_rules": rules})
    )


@pytest.mark.parametrize(
    ("template", "sentences"),
    [
        ("coupe <the>{a}", {"coupe l'eau", "coupe la eau"}),
        ("{n}( |-)hour[s]", {"12 hour", "12 hours", "12-hour", "12-hours"}),
        ("{n}[[ ]%]", {"12", "12%", "12 %"}),
        ("{a}<maybe>{n}", {"eau12", "eau x 12"}),
        (
            "(打开|开)[一下]{b}",
            {"打开Desk Lamp", "开Desk Lamp", "打开一下Desk Lamp", "开一下Desk Lamp"},
        ),
        ("{a}を つけて", {"eauを つけて"}),
    ],
)
def test_sentences_are_spaced_as_their_template_is_and_parse_again(template, sentences):
    grammar = grammar_of(template)
    assert set(grammar.sentences()) == sentences
    assert {grammar.parse(text).status for text in sentences} == {"ok"}


def test_a_word_is_cut_only_where_the_template_has_no_space():
    assert grammar_of("play{any}").parse("playback").slots == {"any": "back"}
    assert grammar_of("(play {any}|{n}%)").parse("playback").status == "rejected"


def test_free_text_in_a_script_without_spaces():
    found = grammar_of("把{any}加到清单[里]").parse("把牛奶加到清单里。")
    assert (found.text, found.slots) == ("把牛奶加到清单里", {"any": "牛奶"})


def test_a_sentence_of_many_choices_without_spaces_is_not_spelled_out():
    assert grammar_of("(一|二|三|四)" * 15).count() == 4**15
