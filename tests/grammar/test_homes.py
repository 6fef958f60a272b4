"""Home Assistant's sentences, and users' own, with the names of a home."""

import json

import hassil
import home_assistant_intents
import pytest
from support import FRENCH, LIGHTS, TURN_ON, error_line, records

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.api.recognizer import task_of

SOURCE = "builtin:home-assistant"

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
        # There is no fan, which Home Assistant will say. Nothing else may be heard in its place.
        ("turn on the fans in the hall", "HassTurnOn", {"area": "Hall", "domain": "fan"}),
        (
            "set a timer for three hours and ten minutes",
            "HassStartTimer",
            {"hours": 3, "minutes": 10},
        ),
        ("cancel all timers", "HassCancelAllTimers", {}),
        (
            "set hall lights to green",
            "HassLightSet",
            {"area": "Hall", "color": "green", "domain": "light"},
        ),
        (
            "turn on the desk lamp in the study",
            "HassTurnOn",
            {"area": "Study", "name": "Desk Lamp"},
        ),
        ("add olive oil to my shopping list", "HassShoppingListAddItem", {"item": "olive oil"}),
        ("announce that dinner is ready", "HassBroadcast", {"message": "dinner is ready"}),
        (
            "play the album blue train",
            "HassMediaSearchAndPlay",
            {"media_class": "album", "search_query": "blue train"},
        ),
        ("is anyone at home", "HassGetState", {"domain": "person", "state": "home"}),
    ],
)
def test_all_sentences_take_the_names_of_the_home(write, tmp_path, text, intent, slots):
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


def meaning(grammar, text):
    found = grammar.parse(text)
    return (found.rule, found.slots) if found.status == "ok" else found.reason


def test_a_name_alone_is_a_command_only_in_a_users_own_sentence(write):
    home = write("h", HOME.replace("entities: [", "entities: [{name: Party, domain: scene},"))
    grammar = Grammar(SOURCE, home=home)
    for text in ("desk lamp", "the desk lamp", "please my reading light", "party", "hall party"):
        assert meaning(grammar, text) == "disallowed", text
    for text in ("desk lamp on", "activate party", "party scene"):
        assert grammar.parse(text).status == "ok", text
    own = write("s.yaml", "intents: {HassTurnOn: {data: [{sentences: ['[the] {name}']}]}}")
    asked = Grammar(SOURCE, home=home, sentences=own)
    assert meaning(asked, "the desk lamp") == ("HassTurnOn", {"name": "Desk Lamp"})


@pytest.mark.parametrize(
    ("language", "bare", "whole"),
    [
        ("es", "la lux", "enciende la lux"),
        ("it", "la lux", "accendi la lux"),
        ("hu", "a lux", "lux be"),
    ],
)
def test_a_name_alone_is_no_command_in_other_languages(write, language, bare, whole):
    home = write("h", f"language: {language}\nentities: [{{name: lux, domain: light}}]")
    grammar = Grammar(SOURCE, home=home)
    assert meaning(grammar, bare) == "disallowed"
    assert meaning(grammar, whole) == ("HassTurnOn", {"name": "lux"})


def test_custom_sentences_extend_lists_and_skip_words(write):
    own = "skip_words: [kindly]\nlists:\n  color: {values: [{in: teal, out: cyan}]}\nexpansion_rules:\n"
    grammar = Grammar(SOURCE, home=write("h", HOME), sentences=write("s.yaml", own))
    for text, color in (
        ("kindly set the hall to teal", "cyan"),
        ("please set the hall to red", "red"),
    ):
        assert grammar.parse(text).slots["color"] == color


def test_values_take_the_place_of_a_wildcard_as_in_hassil(write):
    own = write("s.yaml", "lists: {shopping_list_item: {values: [lemons]}}")
    grammar = Grammar(SOURCE, home=write("h", HOME), sentences=own)
    assert grammar.parse("add lemons to my shopping list").slots == {"item": "lemons"}
    assert grammar.parse("add rice to my shopping list").status == "rejected"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "intents:\n  A:\n    data:\n      - sentences: ['a <nosuch>']",
            "s.yaml:4: the rule <nosuch>",
        ),
        ("\nexpansion_rules:\n  the: (the|my", "s.yaml:3: the '\\(' in"),
        ("lists:\n  color:\n    values: red", "s.yaml:3: `values` must be a list"),
        ("intents:\n  HassTurnOn:\n    data: [on]", "s.yaml:2: each item of `data`"),
        ("lists:\n  color:\n    values:\n      - {out: x}", "s.yaml:4: the value"),
        ("\nlists:\n  volume: {range: {from: low}}", "s.yaml:3: a range needs"),
        ('{"intents": {"A": {"data": [{"sentences": ["(a"]}]}}}', "s.yaml: the '\\(' in"),
    ],
)
def test_an_error_in_custom_sentences_names_their_file(write, text, said):
    with pytest.raises(FstAsrError, match=said):
        Grammar(SOURCE, home=write("h", HOME), sentences=write("s.yaml", text))


def test_the_sentences_of_automations(write, caplog):
    more = "triggers: ['[it is] party time', 'remind {who} now', 'cancel all timers', '(oops'], answers: [yes please, cancel timer],"
    grammar = Grammar(SOURCE, home=write("h", HOME.replace("en,", f"en, {more}", 1)))
    assert meaning(grammar, "it is party time") == ("SentenceTrigger", {})
    assert meaning(grammar, "remind aunt may now") == ("SentenceTrigger", {"who": "aunt may"})
    assert meaning(grammar, "yes please") == ("QuestionAnswer", {})
    # Home Assistant tries triggers first, and answers only while it asks.
    assert meaning(grammar, "cancel all timers") == ("SentenceTrigger", {})
    assert meaning(grammar, "cancel timer") == ("HassCancelTimer", {})
    assert "'(oops' is left out" in caplog.text


def test_an_alias_of_two_entities_gives_itself(write):
    home = "entities: [{name: A, domain: light, aliases: [lamp, own]}, {name: B, domain: fan, aliases: [lamp]}]"
    grammar = Grammar(SOURCE, home=write("h", home))
    assert grammar.parse("turn on the lamp").slots == {"name": "lamp"}
    assert grammar.parse("turn on the own").slots == {"name": "A"}


def test_a_new_name_compiles_only_its_list(write):
    def parts(name):
        entities = [{"name": name, "domain": "light"}, {"name": "fan", "domain": "fan"}]
        recognizer = Recognizer(SOURCE, home=write(name, json.dumps({"entities": entities})))
        graph = task_of(recognizer).interpreter.engine.graph
        return recognizer, {"": graph.part} | {
            word: own.part for word, own in graph.callees.items()
        }

    (old, before), (new, after) = parts("lamp"), parts("kitchen light")
    assert [word for word in after if after[word] is not before[word]] == ["<list:name.light>"]
    assert new.decode(TURN_ON).slots == {"name": "kitchen light"}
    assert old.decode(TURN_ON).slots.get("name") is None


def test_without_dictation_free_text_is_left_out(write, caplog):
    home = write("h", "entities: [{name: lampe, domain: light}]")
    graph = task_of(Recognizer(SOURCE, home=home, model=FRENCH)).interpreter.engine.graph
    assert "lampe" in graph.network.words and not graph.network.bracketed_words
    assert "free text is left out" in caplog.text


# Names that begin with an area or end like a sentence, and so have several parses.
NAMES = {
    "en": ("hall", "hall lights", "hall lamp", "lamp"),
    "zh-CN": ("客厅", "客厅灯", "台灯", "Desk Lamp"),
    "ja": ("居間", "居間の照明", "ランプ", "テレビ"),
    "th": ("ห้องครัว", "โคมไฟ", "พัดลมใหญ่", "ทีวี"),
    "ar": ("مطبخ", "مصباح", "مروحة", "تلفاز"),
    "fr": ("entrée", "applique", "lampe entrée", "store"),
    "hu": ("konyha", "lámpa", "nagy lámpa", "rádió"),
}


@pytest.mark.parametrize("language", NAMES)
def test_hassil_takes_our_sentences_as_we_do(write, language):
    area, *names = NAMES[language]
    entities = [{"name": name, "domain": "light"} for name in names]
    home = {"language": language, "areas": [area], "entities": entities}
    ours = Grammar(SOURCE, home=write("h", json.dumps(home)))
    theirs = hassil.Intents.from_dict(home_assistant_intents.get_intents(language))
    theirs.slot_lists |= {
        "name": hassil.TextSlotList.from_tuples((n, n, {"domain": "light"}) for n in names),
        "area": hassil.TextSlotList.from_strings([area]),
        "floor": hassil.TextSlotList.from_strings([]),
    }
    texts = [text.replace("<builtin:dictation>", "zebra") for text in ours.sample(25, seed=0)]
    texts += ["turn on the hall lights", "turn off hall lamp", "announce tea please"] * (
        language == "en"
    )
    for text in texts:
        found = hassil.recognize_best(
            text, theirs, intent_context={"area": 0}, best_slot_name="name"
        )
        slots = {
            name: own.value for name, own in found.entities.items() if own.value != 0 or own.text
        }
        slots = {name: own.strip() if isinstance(own, str) else own for name, own in slots.items()}
        assert meaning(ours, text) == (found.intent.name, slots), text


def test_an_empty_file_among_custom_sentences_is_passed_over(write, tmp_path, caplog):
    write("custom/en/a.yaml", "# intents:\n")
    write("custom/en/b.yaml", OWN)
    grammar = Grammar(SOURCE, home=write("h", HOME), sentences=tmp_path / "custom")
    assert grammar.parse("party in the hall").rule == "Party"
    assert "a.yaml: has no sentences" in caplog.text


def test_a_mismatch_shows_where_the_command_went_wrong(write):
    found = Grammar(SOURCE, home=write("h", HOME)).parse("turn on the desk lump")
    assert (found.matched, found.rest, found.expected) == ("turn on the desk", "lump", ["lamp"])


def test_a_domain_that_no_sentence_names_does_no_harm(write):
    home = "entities: [{name: kitchen light, domain: light}, {name: mister, domain: humidifier}]"
    assert Recognizer(SOURCE, home=write("h", home)).decode(TURN_ON).slots == {
        "name": "kitchen light"
    }


def test_every_word_with_a_sign_that_cannot_be_said_is_left_out(write):
    own = write("s.yaml", "intents: {A: {data: [{sentences: ['lamp (on|灯|灯灯-灯|灯-on)']}]}}")
    graph = task_of(Recognizer(own)).interpreter.engine.graph
    assert sorted(graph.network.words) == ["lamp", "on"]


def test_a_delayed_command_is_heard_with_the_homes_names_and_is_only_text(write, say):
    home = write("h", "entities: [{name: Zorblat lamp, domain: light}]")
    result = Recognizer(SOURCE, home=home).decode(say("turn off the zorblat lamp in five minutes"))
    assert (result.status, result.rule) == ("ok", "HassStartTimer")
    assert result.slots == {"conversation_command": "turn off the Zorblat lamp", "minutes": 5}
    assert len([tag for tag in result.tags if tag.startswith("reply=")]) == 1


@pytest.mark.parametrize("text", ["never mind", "put eggs on my shopping list"])
def test_right_sentences_keep_their_confidence(write, say, text):
    """The first has two spellings. In the second, the grammar's own words get ahead of the free text."""
    home = write("h", "entities: [{name: shopping list, domain: todo}]")
    assert Recognizer(SOURCE, home=home).decode(say(text)).confidence > 0.85
