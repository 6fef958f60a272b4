"""Home Assistant's sentences, and users' own, with the names of a home."""

import pytest
from support import FRENCH, LIGHTS, error_line, records

from fst_asr import Grammar

HOME = """{language: en, areas: [Hall], floors: [Upstairs], entities: [
  {name: Desk Lamp, domain: light, area: Study, aliases: [reading light]},
  {name: "TV (big)", domain: media_player}, {name: 灯, domain: light}]}"""
OWN = "intents:\n  Party:\n    data:\n      - sentences: ['party in [the] {area}']\n"


@pytest.mark.parametrize(
    ("text", "intent", "slots"),
    [
        ("turn the reading light off", "HassTurnOff", {"name": "Desk Lamp"}),
        ("please pause the TV big", "HassMediaPause", {"name": "TV (big)"}),
        ("turn on the lights in the study", "HassTurnOn", {"area": "Study", "domain": "light"}),
        (
            "set desk lamp brightness to 40%",
            "HassLightSet",
            {"name": "Desk Lamp", "brightness": 40},
        ),
        ("party in the hall", "Party", {"area": "Hall"}),
        ("pause the desk lamp", None, {}),
        ("turn on the fans in the hall", None, {}),
    ],
)
def test_sentences_are_narrowed_to_the_home(write, tmp_path, text, intent, slots):
    write("custom/en/a.yaml", OWN)
    found = Grammar(
        "builtin:home-assistant", home=write("h", HOME), sentences=tmp_path / "custom"
    ).parse(text)
    assert (found.rule, found.slots) == (intent, slots)


def test_a_users_own_sentences_take_a_home_too(write):
    assert records("parse", write("s.yaml", OWN), "party in hall", "--home", write("h", HOME))[0][
        "slots"
    ] == {"area": "Hall"}


def test_the_language_is_the_models(write):
    home = write("h", "entities: [{name: lampe, domain: light}]")
    grammar = Grammar(
        "builtin:home-assistant", home=write("f", "language: fr\n" + home.read_text())
    )
    assert grammar.parse("allume la lampe").rule == "HassTurnOn"
    assert "has the language en" in error_line(
        "inspect", "builtin:home-assistant", "--home", write("e", HOME), "--model", FRENCH
    )


def test_what_is_wrong_with_a_home(write):
    assert "--home" in error_line("parse", "builtin:home-assistant", "x")
    assert "hassil" in error_line("parse", LIGHTS, "x", "--home", write("h", HOME))
    home = write("h", "entities:\n  - {name: a, domain: light}\n  - {name: b}")
    assert "h:3: each needs" in error_line("parse", "builtin:home-assistant", "x", "--home", home)
