"""Pronunciations from HMM-state confusions, against hand-worked tables."""

import json
import math
import shutil

import pytest
from support import LIGHTS, TURN_ON, error_line, records, run

from fst_asr import FstAsrError, Recognizer, State, Word, align, learn_pronunciations
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.training.confusions import Comparison, Confusion, extract
from fst_asr.training.variants import add_pronunciations


def states(text):
    """Each field is a second of a phone's state with its pdf, or a dash that prolongs the last."""
    found = []
    for time, name in enumerate(text.split()):
        start = time
        if name == "-":
            *label, start, _ = vars(found.pop()).values()
        else:
            label = name[0], int(name[1]), int(name[2:])
        found.append(State(*label, start, time + 1))
    return found


def comparison(words, correct, heard):
    return Comparison([Word(*word, 1.0) for word in words], states(correct), states(heard))


def test_confusions_of_any_length_with_counts_and_parts_of_speech():
    def said(word, heard):
        return comparison([(word, 0, 5)], "a01 a12 b03 b14 c05", heard)

    short, rare = "a01 x07 - - c05", "a12 - b03 b14 c05"
    comparisons = [said("noun", short)] * 2 + [said("verb", short)] + [said("noun", rare)] * 2
    assert extract(comparisons, "state", str) == [
        Confusion(((2, 3, 4),), ((7,),), 3, 5, frozenset({"noun", "verb"}))
    ]
    assert extract([*comparisons, said("adverb", short)], "state", str)[0].parts_of_speech is None
    assert extract(comparisons, "phone", None) == [Confusion((("b",),), (("x",),), 3, 5, None)]


def test_a_confusion_crosses_from_word_to_word_but_not_a_pause():
    joined = comparison([("p", 0, 2), ("q", 2, 4)], "a01 b02 c03 d04", "a01 x07 y08 d04")
    (found,) = extract([joined] * 3, "state", None)
    assert found[:2] == (((2,), (3,)), ((7,), (8,))) and found.reliability == 1
    apart = comparison([("p", 0, 2), ("q", 3, 5)], "a01 b02 s09 c03 d04", "a01 x07 z06 y08 d04")
    assert [own[:2] for own in extract([apart] * 3, "state", None)] == [
        (((2,),), ((7,),)),
        (((3,),), ((8,),)),
    ]


@pytest.mark.parametrize(
    ("heard", "expected"),
    [("a01 x07 b02 -", (((1,),), ((1, 7),))), ("x07 a01 b02 -", (((1,),), ((7, 1),)))],
)
def test_an_inserted_state_hangs_on_its_neighbour(heard, expected):
    (found,) = extract([comparison([("p", 0, 4)], "a01 - b02 -", heard)] * 3, "state", None)
    assert found[:2] == expected


def learnt(confusions, part_of_speech=None, **words):
    given = {word: [Pronunciation(tuple(phones.split()))] for word, phones in words.items()}
    found = add_pronunciations(given, confusions, load_model().units, part_of_speech)
    assert all(ways[:1] == given[word] for word, ways in found.items())
    return {
        word: {" ".join(way.phones): round(math.exp(-way.cost), 3) for way in ways[1:]}
        for word, ways in found.items()
    }


def test_at_most_three_pronunciations_by_reliability_and_only_for_the_part_of_speech():
    confusions = [
        Confusion((("T",),), ((phone,),), times, 20, frozenset({"cat"}))
        for phone, times in (("D", 10), ("P", 5), ("S", 4), ("N", 3))
    ]
    assert learnt(confusions, str, cat="K AE T", bat="B AE T") == {
        "cat": {"K AE D": 0.5, "K AE P": 0.25, "K AE S": 0.2}
    }


def test_each_piece_of_a_crossing_confusion_goes_to_its_own_end_of_a_word():
    crossing = Confusion((("T",), ("Y",)), (("CH",), ()), 3, 3, None)
    assert learnt([crossing], that="DH AE T", you="Y UW", top="T AA P", few="F Y UW") == {
        "that": {"DH AE CH": 1},
        "you": {"UW": 1},
    }


def test_states_that_were_said_beside_another_word_are_found_in_the_word():
    def last_phone(text):
        aligned = align(TURN_ON, text)
        end = next(word.end for word in aligned.words if word.word == "kitchen")
        return [state.pdf for state in aligned.states if state.end <= end][-3:]

    joined, alone = last_phone("turn on the kitchen light"), last_phone("turn on the kitchen")
    assert joined[2] != alone[2]
    confusion = Confusion(((joined[2],),), ((7, 8),), 3, 6, None)
    ((new, probability),) = learnt([confusion], kitchen="K IH CH AH N")["kitchen"].items()
    assert new.startswith("K IH CH AH N:") and new.endswith(",7,8") and probability == 0.5


@pytest.fixture
def kittens(write, tmp_path):
    for number in range(3):
        text = write(f"data/{number}.txt", "turn on the kitten light")
        shutil.copy(TURN_ON, text.with_suffix(".flac"))
    return tmp_path / "data"


def test_from_python_with_the_sources_model_and_again_on_what_was_learnt(kittens, tmp_path):
    source = Recognizer(LIGHTS, model=GAUSSIAN_MODEL)
    text = learn_pronunciations(kittens, path := tmp_path / "own.dict", source=source)
    assert text == path.read_text() and "kitten(2)" in text
    assert (
        text
        == run("lexicon", "learn", kittens, "--source", LIGHTS, "--model", GAUSSIAN_MODEL).stdout
    )
    assert text != learn_pronunciations(kittens, source=LIGHTS)
    assert learn_pronunciations(kittens, path, lexicons=path).startswith(text)
    with pytest.raises(FstAsrError, match="level must be one of"):
        learn_pronunciations(kittens, level="word")


def test_a_learnt_dictionary_compiles_and_fits_what_was_said(kittens, write, tmp_path):
    given = write("given", "kitten pos=NOUN K IH T AH N")
    assert (
        run(
            "lexicon", "learn", tmp_path / "data", "--lexicon", given, "-o", tmp_path / "learnt"
        ).exit_code
        == 0
    )
    assert " in NOUN" in (text := (tmp_path / "learnt").read_text()) and "kitten(2)" in text
    align = ("align", tmp_path / "data/0.flac", "--lexicon")
    before, after = (records(*align, file)[0] for file in (given, tmp_path / "learnt"))
    assert (
        ":" in json.dumps([p["phone"] for p in after["phones"]])
        and after["words"][3]["confidence"] > before["words"][3]["confidence"]
    )
    assert "another model" in error_line(
        *align, write("other", text.replace("the model ", "the model x", 1))
    )
