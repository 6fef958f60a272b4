"""The agent's answers to texts. Jinja renders the replies, as it does in Home Assistant."""

import json
import sys

import home_assistant_intents
import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment
from wyoming.intent import Intent, NotRecognized

from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import open_network
from fst_asr.server import replies
from fst_asr.server.home_names import Area
from fst_asr.server.intents import intent_of

AREAS = {"device": Area("Hall", "hall"), "assist_satellite.a": Area("Den", "den_2"), "old": "Loft"}
HOME_ASSISTANT = {"conversation_id": "1"}
TIMER_REPLY = home_assistant_intents.get_intents("en")["responses"]["intents"]["HassStartTimer"]
REPLIES = {
    "Add": "Added\n{{ slots.item }}\n",
    "Note": "{% if slots.item %}\nNoted {{ slots.item }}\n{% endif %}",
    "Count": "There are {{ slots.count }}",
    "Timer": TIMER_REPLY["default"],
}
BLOCKS = {
    "QuestionAnswer": {"sentences": ["yes", "count them"]},
    "SentenceTrigger": {"sentences": ["party time"]},
    "Here": {"sentences": ["lights on [in {area}]"], "requires_context": {"area": {"slot": True}}},
    "Add": {"sentences": ["add {item}"]},
    "Note": {"sentences": ["note {item}"]},
    "Say": {"sentences": ["say {item:reply}"]},
    "Count": {"sentences": ["count them"]},
    "Timer": {"sentences": ["wait {1..9:hours} hour[s] and {1..20:minutes} minute[s]"]},
}
SENTENCES = {
    "language": "en",
    "intents": {name: {"data": [block]} for name, block in BLOCKS.items()},
    "lists": {"item": {"wildcard": True}, "area": {"values": ["Shed"]}},
    "responses": {"intents": {name: {"default": text} for name, text in REPLIES.items()}},
}


@pytest.fixture(scope="module")
def answer(tmp_path_factory):
    (path := tmp_path_factory.mktemp("intents") / "g.yaml").write_text(json.dumps(SENTENCES))
    network = open_network(path, CompileOptions())
    return lambda text, language="en", **context: intent_of(network, text, context, AREAS, language)


def slots(found):
    return {entity.name: entity.value for entity in found.entities}


def spoken(found, **more):
    template = ImmutableSandboxedEnvironment().from_string(found.text)
    return " ".join(template.render(slots=slots(found) | more).split())


@pytest.mark.parametrize(
    ("context", "area", "preferred"),
    [
        ({"device_id": "device"}, "Hall", "hall"),
        ({"device_id": "device", "satellite_id": "assist_satellite.a"}, "Den", "den_2"),
        ({"device_id": "device", "satellite_id": "assist_satellite.b"}, "Hall", "hall"),
        ({"device_id": "old"}, "Loft", None),
        ({"area": "Porch"}, "Porch", None),
        ({"area": "Porch", "device_id": "device"}, "Porch", "hall"),
    ],
)
def test_here_is_the_satellites_area(answer, context, area, preferred):
    found = answer("lights on", **context)
    assert (slots(found)["area"], slots(found).get("preferred_area_id")) == (area, preferred)
    assert found.context == context


def test_an_area_that_is_said_prevails_and_none_is_not_guessed(answer):
    assert slots(answer("lights on in shed", device_id="device"))["area"] == "Shed"
    for context in ({}, {"device_id": "unknown"}, {"device_id": ["device"]}):
        assert isinstance(answer("lights on", **context), NotRecognized)


def test_triggers_and_answers_are_no_intents_but_an_answer_hides_no_command(answer):
    assert isinstance(answer("party time"), NotRecognized)
    assert isinstance(answer("yes"), NotRecognized)
    assert answer("count them").name == "Count"


def test_a_reply_of_slots_alone_is_filled_in_and_any_other_is_passed_on(answer):
    assert answer("add lemons").text == "Added lemons"
    assert answer("note lemons").text == REPLIES["Note"]
    assert answer("say hello").text == "hello" and not answer("say hello").entities
    assert answer("count them").text == "There are "
    assert spoken(answer("count them", **HOME_ASSISTANT), count=3) == "There are 3"


@pytest.mark.parametrize("text", ["a{{7*7}}b", "a{%if%}b", "a{#b", "a{b"])
def test_free_text_is_never_rendered(answer, text):
    assert spoken(answer(f"add {text}")) == f"Added {text}"
    assert spoken(answer(f"note {text}")) == f"Noted {text}"
    assert spoken(answer(f"say {text}")) == text


def test_numbers_reach_the_intent_as_numbers_and_its_reply_as_texts(answer):
    found = answer("wait one hour and ten minutes")
    assert slots(found) == {"hours": 1, "minutes": 10}
    assert spoken(found) == "Timer set for 1 hour and 10 minutes"


def test_other_grammars_keep_their_replies_and_may_disallow_a_sentence(write):
    grammar = write(
        "g.abnf",
        "#ABNF 1.0;\nlanguage en; tag-format <swi-semantics/1.0>; root $a;\n"
        "$a = go {reply='Done'; n=1} | stop {SWI_disallow=1};",
    )
    network = open_network(grammar, CompileOptions())
    found = intent_of(network, "go", None, {}, "en")
    assert isinstance(found, Intent) and (found.text, slots(found)) == ("Done", {"n": 1})
    assert isinstance(intent_of(network, "stop", None, {}, "en"), NotRecognized)


@pytest.mark.parametrize(
    ("language", "code"),
    [("en-us", "en"), ("de", "de"), ("pt_BR", "pt-BR"), ("zh", "zh-CN"), ("xx", "en")],
)
def test_what_is_not_understood_gets_home_assistants_own_words(answer, language, code):
    errors = home_assistant_intents.get_intents(code)["responses"]["errors"]
    assert answer("purple monkey", language).text == errors["no_intent"]


def test_without_its_sentences_the_words_are_english(monkeypatch):
    monkeypatch.setitem(sys.modules, "home_assistant_intents", None)
    assert replies.not_understood.__wrapped__("de") == "Sorry, I couldn't understand that"
