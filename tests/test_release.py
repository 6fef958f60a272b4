"""What a release promises: stored files still open, and the interface only grows."""

import dataclasses
import inspect
from pathlib import Path

import click
import numpy as np
import pytest
import tones
from support import DATA, LIGHTS, TURN_ON, TURN_ON_TEXT, WEATHER, commands, records, run

import fst_asr
from fst_asr.acoustic.loading import load_model
from fst_asr.compat import vosk
from fst_asr.io import storage

STORED = DATA / "version-1"


@pytest.mark.parametrize("name", ["grammar", "bundled", "dictation", "../version-2/bundled"])
def test_graphs(name):
    result = fst_asr.Recognizer(STORED / f"{name}.graph").decode(TURN_ON)
    assert (result.status, result.text) == ("ok", TURN_ON_TEXT)
    assert result.slots == ({} if name == "dictation" else {"state": "on", "room": "kitchen"})


def test_a_graph_with_lists():
    recognizer = fst_asr.Recognizer(DATA / "version-2" / "lists.graph")
    assert recognizer.decode(TURN_ON).slots == {"state": "on", "device": 7}
    recognizer.set_list("device", ["door", "qq"])
    assert recognizer.decode(TURN_ON).text == "turn on the qq"


@pytest.mark.parametrize("lists", [{}, {"who": ["Nora", "Peter"]}])
def test_a_graph_with_the_librarys_earlier_scripts(lists):
    grammar = fst_asr.Grammar(DATA / "version-2" / "times.graph", lists=lists)
    assert grammar.parse("wake nora at six fifteen p.m.").slots == {"hour": 18, "minute": 15}
    assert grammar.parse("wake nora at nine tonight").slots == {"hour": 21, "minute": 0}


@pytest.mark.parametrize(
    "name",
    [
        "version-1/gmm",
        "version-1/vq",
        "version-1/trajectory",
        "version-2/neural",
        "version-2/projected",
        "version-3/durations",
    ],
)
def test_trained_models(name, write, tmp_path):
    said = tones.record(tmp_path / "test", count=3, seed=1)
    found = records(
        "decode",
        write("g", tones.GRAMMAR),
        tmp_path / "test",
        "--model",
        DATA / f"{name}.model",
        "--no-reject",
    )
    assert [result["text"] for result in found] == said


def test_adapted_models():
    shifted, transformed = STORED / "amcc.model", STORED / "fmllr.model"
    for model in (shifted, transformed):
        assert fst_asr.Recognizer(LIGHTS, model=model).decode(TURN_ON).text == TURN_ON_TEXT
    base, shifted, transformed = (load_model(m).gaussians for m in (None, shifted, transformed))
    assert not np.allclose(shifted.streams[0].means, base.streams[0].means)
    assert not np.allclose(transformed.transform, np.eye(39, 40))


def test_a_head_on_the_encoder(large_model, monkeypatch):
    monkeypatch.setattr("fst_asr.acoustic.large.large_model.SMALL_WEIGHT", 0)  # the head alone
    head = DATA / "version-3" / "head.model"
    assert fst_asr.Recognizer(LIGHTS, model=head, reject=False).decode(TURN_ON).text == TURN_ON_TEXT


def test_a_learnt_dictionary():
    (aligned,) = records(
        "align", TURN_ON, "--text", "turn on the kitten light", "--lexicon", STORED / "learnt.dict"
    )
    assert "T:1149,1158,1184" in [phone["phone"] for phone in aligned["phones"]]


def test_a_g2p_model():
    shown = run(
        "lexicon", "show", "baba", "--g2p", STORED / "letters.g2p", "--model", STORED / "gmm.model"
    )
    assert shown.stdout.startswith("baba B A B A")


def test_a_neural_model_description(write, tmp_path):
    np.save(tmp_path / "a.npy", np.eye(5)[[0, 3, 4, 0]])
    (result,) = records(
        "decode", write("g", "go\nno"), tmp_path / "a.npy", "--model", STORED / "ctc.toml"
    )
    assert [(word["word"], word["start"], word["end"]) for word in result["words"]] == [
        ("no", 0.04, 0.12)
    ]


def interface():
    """One line for each thing that a program may depend on."""
    for name, command in commands():
        for place, parameter in enumerate(
            p for p in command.params if isinstance(p, click.Argument)
        ):
            yield f"{name} argument {place} takes {parameter.nargs}"
        for option in (p for p in command.params if isinstance(p, click.Option)):
            for flag in option.opts + option.secondary_opts:
                yield from (
                    f"{name} {flag} {choice}".strip()
                    for choice in getattr(option.type, "choices", [""])
                )
    public = {name: getattr(fst_asr, name) for name in fst_asr.__all__}
    public |= {f"compat.vosk.{name}": getattr(vosk, name) for name in vosk.__all__}
    for name, kind in public.items():
        yield name
        if inspect.isfunction(kind):
            yield from parameters(name, kind, 0)
            continue
        if dataclasses.is_dataclass(kind):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
        made_by_users = name in ("Grammar", "Recognizer", "Spotter") or name.startswith("compat")
        for member, value in vars(kind).items():
            if (
                not member.startswith("_")
                or member in ("__enter__", "__exit__")
                or (made_by_users and member == "__init__")
            ):
                yield f"{name}.{member}"
                if inspect.isfunction(function := getattr(value, "__func__", value)):
                    yield from parameters(f"{name}.{member}", function, 1)


def parameters(name, function, first):
    for place, p in enumerate(list(inspect.signature(function).parameters.values())[first:]):
        yield f"{name} {'*' if p.kind is p.KEYWORD_ONLY else place} {p.name}{'=' * (p.default is not p.empty)}"


def test_the_interface_is_the_snapshot():
    """Add lines to the snapshot when the interface grows. Never remove one."""
    assert set(interface()) == set((DATA / "interface.txt").read_text().splitlines())


def test_each_command_has_an_example_of_itself():
    assert [
        name for name, command in commands() if name not in command.help.partition("Example:")[2]
    ] == []


def test_a_graph_with_an_ending_a_null_and_entries_of_the_same_words():
    recognizer = fst_asr.Recognizer(graph := DATA / "version-3" / "owners.graph")
    result = recognizer.decode(TURN_ON)
    assert [own.slots["device"] for own in (result, *result.alternatives)] == [7, 8]
    found = fst_asr.Grammar(graph).parse("turn off the fan's light")
    assert (found.text, found.slots) == ("turn off the fan's light", {"device": "fan", "am": None})


def test_a_calibrated_model(write):
    model = DATA / "version-3" / "calibrated.model"
    result = fst_asr.Recognizer(write("g", TURN_ON_TEXT), model=model).decode(TURN_ON)
    assert result.confidence == pytest.approx((1 + np.exp(-2)) ** -5, abs=1e-3)


def test_a_tuned_network_with_the_earlier_form_of_calibration(tmp_path):
    """Release 0.2 gave such a network a judge each for words, sentences and spotted phrases."""
    facts, arrays = storage.load_container(Path(load_model().files[0]), "model", 3)
    judge = [["rate"], [[], []], [-1.5, 2.0]]
    facts["calibration"] = {"word": judge, "sentence": judge, "spotted": judge}
    storage.save_container(path := tmp_path / "tuned.model", "model", 2, facts, arrays)
    found, expected = (fst_asr.Recognizer(LIGHTS, model=m).decode(TURN_ON) for m in (path, None))
    assert found == expected and load_model(path).calibration.spotted.log_odds({"rate": 2}) == -1


def test_a_graph_of_parts():
    recognizer = fst_asr.Recognizer(DATA / "version-4" / "parts.graph")
    found = recognizer.decode(TURN_ON)
    assert (found.grammar, found.slots) == ("lights", {"state": "on", "device": 7})
    found = recognizer.decode(TURN_ON, active=["note"])
    assert found.slots == {"room": "kitchen", "text": "on the kitchen light"}
    recognizer.set_list("room", ["hall"])
    found = recognizer.decode(TURN_ON, active=["note"], boost={"kitchin": 3})
    assert found.slots == {"text": "on the kitchin light"}


def test_phrases_are_boosted_in_a_language_model_of_the_first_version():
    recognizer = fst_asr.Recognizer(STORED / "dictation.graph", boost=["weather"])
    assert "weather" in recognizer.decode(WEATHER).text.split()


def test_graphs_of_earlier_versions_stand_beside_each_other():
    names = {"a": "version-1/bundled", "b": "version-1/dictation", "c": "version-2/lists"}
    recognizer = fst_asr.Recognizer({name: DATA / f"{own}.graph" for name, own in names.items()})
    found = [recognizer.decode(TURN_ON, active=name) for name in names]
    assert [(own.grammar, own.status, own.slots.get("state")) for own in found] == [
        ("a", "ok", "on"),
        ("b", "ok", None),
        ("c", "ok", "on"),
    ]
    recognizer.set_list("device", ["door", "qq"])
    assert recognizer.decode(TURN_ON, active="c").text == "turn on the qq"
