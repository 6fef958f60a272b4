"""Language models, generated text and syntaxes from Python."""

import pytest
from support import TURN_ON, TURN_ON_TEXT, run

from fst_asr import (
    FstAsrError,
    Grammar,
    Recognizer,
    generate_text,
    make_syntax,
    train_language_model,
)

PENS = ["This is a pen.", "This is a pencil.", "That is a pen."]


def test_a_model_from_sentences_is_that_of_the_command_and_decodes(write, tmp_path):
    lines = [TURN_ON_TEXT, "turn off the hall light"]
    train_language_model(iter(lines), ours := tmp_path / "a.arpa", order=2)
    run("lm", "train", write("text", "\n".join(lines)), "--order", 2, "-o", tmp_path / "b.arpa")
    assert ours.read_text() == (tmp_path / "b.arpa").read_text()
    assert Recognizer(ours).decode(TURN_ON).text == TURN_ON_TEXT


def test_the_papers_example_is_generated_and_allowed(tmp_path):
    more = generate_text(PENS, seed_threshold=-99, table_threshold=-99)
    assert more == ["that is a pencil"] and generate_text(PENS, count=0) == []
    narrow = Grammar.from_text(make_syntax(PENS, order=4, generated=[]))
    assert make_syntax(PENS, path := tmp_path / "n", order=4, generated=more) == path.read_text()
    assert [own.parse(more[0]).status for own in (narrow, Grammar(path))] == ["rejected", "ok"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"text": []}, "text holds no sentences"),
        ({"text": [["a", "b"]]}, "list of sentences, not list"),
        ({"text": 5}, "list of sentences, not int"),
        ({"text": "no such file"}, "cannot be read"),
        ({"order": 0}, "order must be from 1"),
        ({"order": 2.5}, "whole number"),
        ({"unit": "mora"}, "unit must be one of"),
    ],
)
@pytest.mark.parametrize("function", [train_language_model, make_syntax])
def test_bad_arguments_are_named(function, arguments, message, tmp_path):
    with pytest.raises(FstAsrError, match=message):
        function(**{"text": PENS, "output": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("function", [train_language_model, make_syntax])
def test_the_text_is_not_written_over(function, write):
    with pytest.raises(FstAsrError, match="is an input"):
        function(path := write("text", "a b"), path)
    assert path.read_text() == "a b"
