"""Lists that are given apart from a grammar, and replaced while it runs."""

import json
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from support import TIMER, TURN_ON, TURN_ON_TEXT, error_line, records, run, samples

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.grammar.lists import ListEntry
from fst_asr.graph.child_process import ChildCompiler
from fst_asr.graph.orders import Order
from fst_asr.runtime.paths import WEIGHTS

RULE = "#JSGF V1.0; grammar g; public <a> = turn (on | off) the {} {{device}} | stop;"
LISTED = RULE.format("<list:device>")
DEVICES = ["hall lamp", "Kitchen Light", "kitten light", "TV", "zorblax fan"]


def listed(**options):
    return Recognizer(Grammar.from_text(LISTED), **options)


def order_of_a_fan(engine):
    return Order.for_callee(engine.graph, "<list:device>", {"device": (ListEntry("fan", None),)})


def test_a_list_gives_what_the_same_names_in_the_grammar_give():
    written = Grammar.from_text(RULE.format("<d>") + f"<d> = {' | '.join(DEVICES)};")
    expected = Recognizer(written, nbest=3).decode(TURN_ON)
    assert expected.slots == {"device": "Kitchen Light"} and expected.alternatives
    found = listed(lists={"device": DEVICES}, nbest=3).decode(TURN_ON)
    # In one graph, look-ahead charges a part of a name's cost to the word before it.
    assert found.slot_confidences == pytest.approx(expected.slot_confidences, abs=0.0015)
    assert [child["rule"] for child in found.tree["children"]] == ["list:device"]
    assert (
        replace(found, slot_confidences=expected.slot_confidences, tree=expected.tree) == expected
    )
    recognizer = listed(lists={"device": ["door"]}, nbest=3)
    assert recognizer.decode(TURN_ON).status == "rejected"
    recognizer.set_list("device", iter(DEVICES))
    assert recognizer.decode(TURN_ON) == found


@pytest.mark.parametrize(
    "text",
    [
        "#JSGF V1.0; public <a> = call <list:who> {name};",
        "#ABNF 1.0;\nlanguage en; root $a; $a = call $<list:who> {name};",
        "#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0>; root $a; $a = call $<list:who> {out.name = rules.who};",
        '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a">'
        '<rule id="a">call <ruleref uri="list:who"/><tag>name</tag></rule></grammar>',
    ],
)
def test_each_format_refers_to_a_list(text):
    grammar = Grammar.from_text(text, lists={"who": {"Ada Byron": 0, "Mom": None}})
    assert [grammar.parse(f"call {who}").slots for who in ("ada byron", "mom")] == [
        {"name": 0},
        {"name": "Mom"},
    ]


def test_a_value_that_no_tag_takes_fills_the_slot_of_its_lists_name():
    lists = {"song": {"Help": {"id": [1]}}, "room": {"hall": False, "den": None}}
    grammar = Grammar.from_text(
        "#JSGF V1.0; public <a> = play <list:song> in <list:room>;", lists=lists
    )
    assert grammar.parse("play help in hall").slots == {"song": {"id": [1]}, "room": False}
    assert grammar.parse("play help in den").tags == []


@pytest.mark.parametrize(
    "entry",
    ["TV;2", "a | b", "<GARBAGE>", "[x] (y)* {z}", "#1 hits", '"Bo" $<c>', "Mom ❤️", "/3/ <stop>"],
)
def test_entries_are_never_syntax(entry):
    grammar = Grammar.from_text(LISTED, lists={"device": [entry]})
    assert sorted(grammar.sentences()) == ["stop", f"turn off the {entry}", f"turn on the {entry}"]
    assert grammar.parse(f"turn on the {entry}").slots == {"device": entry}
    assert grammar.parse("turn on the anything else").status == "rejected"
    assert Recognizer(grammar).decode(TIMER).status == "rejected"


def test_a_list_may_be_empty_even_if_nothing_else_can_be_said(tmp_path):
    Recognizer(Grammar.from_text("#JSGF V1.0; public <a> = <list:all>;")).save(tmp_path / "g")
    recognizer = Recognizer(tmp_path / "g")
    for entries, status in (((), "rejected"), ([TURN_ON_TEXT], "ok"), ([" "], "rejected")):
        recognizer.set_list("all", entries)
        assert recognizer.decode(TURN_ON).status == status
        stream = recognizer.stream()
        assert ("ok" in [r.status for r in stream.feed(samples(TURN_ON)) + stream.finish()]) == (
            status == "ok"
        )
    assert Grammar.from_text(LISTED).check() == []


def test_entries_that_cannot_be_said_are_named_and_left_out(caplog):
    odd = ["Борис", "???", "x" * 300, "kitchen light"]
    assert listed(lists={"device": odd}).decode(TURN_ON).text == TURN_ON_TEXT
    assert "'???'" in caplog.text and "'Борис'" in caplog.text and "left out" in caplog.text
    with pytest.raises(FstAsrError, match="Борис"):
        listed(lists={"device": odd}, strict=True)


@pytest.mark.parametrize(
    ("name", "entries", "message"),
    [
        ("devices", ["a"], "did you mean device"),
        ("device", "lamp", "not one str"),
        ("device", [7], "must be a string"),
        ("device", {"lamp": object()}, "JSON"),
    ],
)
def test_a_change_that_fails_leaves_the_list(name, entries, message):
    recognizer = listed(lists={"device": ["kitchen light"]})
    with pytest.raises(FstAsrError, match=message):
        recognizer.set_list(name, entries)
    assert recognizer.decode(TURN_ON).text == TURN_ON_TEXT


def test_a_saved_graph_keeps_its_lists_dictionary_and_weights_without_their_files(write, tmp_path):
    files = write("g.gram", LISTED), write("d", "qq K IH CH AH N L AY T")
    options = {"lexicons": files[1], "lm_weight": 9, "word_penalty": 2}
    expected = Recognizer(files[0], lists={"device": {"qq": 7, "door": 8}}, **options).decode(
        TURN_ON
    )
    first = Recognizer(files[0], **options)
    first.set_list("device", ["kitchen light"])
    first.save(graph := tmp_path / "a.graph")
    for file in files:
        file.unlink()
    second = Recognizer(graph)
    assert second.decode(TURN_ON).text == TURN_ON_TEXT
    second.set_list("device", {"qq": 7, "door": 8})
    assert second.decode(TURN_ON) == expected and expected.slots == {"device": 7}
    flag = "--list", f"device={write('l.json', json.dumps({'qq': 7, 'door': 8}))}"
    assert records("decode", graph, TURN_ON, *flag)[0]["slots"] == {"device": 7}
    assert records("parse", graph, "turn on the door", *flag)[0]["slots"] == {"device": 8}
    assert records("inspect", graph)[0]["lists"] == {"device": 1}


def test_list_files_are_read_as_people_save_them_and_never_stale(write):
    grammar = write("g", LISTED)
    for text, slots in (
        ("door\r\n\r\n kitchen light\t k1\r\n", "k1"),
        ("Kitchen light", "Kitchen light"),
    ):
        flag = "--list", f"device={write('l', text.encode('utf-16'))}"
        assert records("decode", grammar, TURN_ON, *flag)[0]["slots"] == {"device": slots}
    assert "l.json:2:1" in error_line(
        "sample", grammar, "--list", f"device={write('l.json', '[1,' + chr(10) + ']')}"
    )
    assert "NAME=FILE" in run("sample", grammar, "--list", "device").stderr


def test_a_stream_takes_a_change_up_between_utterances():
    recognizer = listed(lists={"device": {"kitchen light": "old"}})
    x = np.r_[samples(TURN_ON), np.tile(samples(TURN_ON)[:3000], 4)]
    stream = recognizer.stream()
    results = stream.feed(x[:20000])
    recognizer.set_list("device", {"kitchen light": "new"})
    results += stream.feed(np.r_[x[20000:], x])
    assert [result.slots["device"] for result in results] == ["old", "new"]


def test_while_a_stream_is_open_on_another_thread_this_process_compiles_nothing(monkeypatch):
    from fst_asr.graph import compiler

    recognizer, alone = listed(strict=True), listed(lists={"device": DEVICES[:4]})
    stream, failures = recognizer.stream(), []
    monkeypatch.setattr(compiler, "compile_task", None)

    def change():
        try:
            recognizer.set_list("device", ["zorblax"])
        except FstAsrError as error:
            failures.append(str(error))
        recognizer._task._child._child.kill(), recognizer._task._child._child.wait()
        recognizer.set_list("device", DEVICES[:4])

    (thread := threading.Thread(target=change)).start()
    thread.join()
    assert len(failures) == 1 and "no pronunciation for 'zorblax'" in failures[0]
    assert recognizer.decode(TURN_ON) == alone.decode(TURN_ON)
    assert [r.slots for r in stream.feed(samples(TURN_ON)) + stream.finish()] == [
        {"device": "Kitchen Light"}
    ]


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (None, "cannot be started: .*No such file"),
        ("echo 'ImportError: no pynini' >&2; exit 1", "status 1: ImportError: no pynini$"),
        ("kill -SEGV $$", r"signal 11 \(Segmentation fault\)$"),
        ("kill -KILL $$", "signal 9 .*memory is short$"),
    ],
)
def test_a_child_that_fails_is_reported_as_it_failed(program, cause, write, tmp_path, monkeypatch):
    recognizer = listed(lists={"device": ["kitchen light"]})
    engine = recognizer._task.interpreter.engine
    child, order = ChildCompiler(engine.model), order_of_a_fan(engine)
    if program:
        write("python", f"#!/bin/sh\n{program}").chmod(0o755)
    with monkeypatch.context() as patch, pytest.raises(FstAsrError, match=cause):
        patch.setattr(sys, "executable", str(tmp_path / "python"))
        child.compile(order)
    assert child.compile(order).network.words == ["fan"]
    graph = engine.graph
    of_the_grammar = Order(graph.facts.source, graph.facts.weights, graph.part.template)
    assert "stop" in child.compile(of_the_grammar).network.words


def test_a_list_is_still_replaced_after_the_models_file_was_overwritten(write):
    model = write("live.model", (WEIGHTS / "en-us.model").read_bytes())
    engine = listed(model=model)._task.interpreter.engine
    model.write_bytes(b"")
    assert ChildCompiler(engine.model).compile(order_of_a_fan(engine)).network.words == ["fan"]
