"""Dictation with letters and pieces spells the words that its language model lacks."""

import itertools
import json
import math
import re

import numpy as np
import pytest
import stand_ins
from hypothesis import given, settings
from hypothesis import strategies as st
from support import records, run
from tokenizers import ByteLevelBPETokenizer

from fst_asr import Grammar, Recognizer
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph import dictation, dictation_task
from fst_asr.graph.options import CompileOptions
from fst_asr.lm.estimation import train_ngrams

LETTERS = ["<blk>", "|", *"abcdefghijklmnopqrstuvwxyz,"]
TEXT = "turn on the lamp\nturn off the fan\nthe lamp is on\nthe fan is off\n"


def scores(frames, tokens=LETTERS):
    """Log probabilities. A frame is a token, `_` for the blank, or probabilities by token."""
    matrix = np.full((len(frames), len(tokens)), 1e-9, np.float32)
    for row, frame in zip(matrix, frames, strict=True):
        for token, probability in (frame if isinstance(frame, dict) else {frame: 1}).items():
            row[0 if token == "_" else tokens.index(token)] = probability
    return np.log(matrix)


@pytest.fixture
def arpa(write, tmp_path):
    run("lm", "train", write("text", TEXT), "-o", tmp_path / "a.arpa")
    return tmp_path / "a.arpa"


@pytest.fixture
def closed(arpa, write):
    return write("closed.arpa", re.sub(r"\S+(\s+<unk>)", r"-99\1", arpa.read_text()))


@pytest.fixture
def decode(write, tmp_path):
    def decode_scores(source, frames, *flags, tokens=LETTERS):
        np.save(tmp_path / "a.npy", scores(frames, tokens))
        model = write("tokens.json", json.dumps(tokens))
        return records("decode", source, tmp_path / "a.npy", "--model", model, *flags)[0]

    return decode_scores


@pytest.fixture
def interpreter(write):
    def open_interpreter(source, tokens=LETTERS):
        options = CompileOptions(str(write("tokens.json", json.dumps(tokens))))
        return Interpreter(open_engine(source, options, DecodeOptions()))

    return open_interpreter


@pytest.fixture(params=["whole", "rescored"])
def in_both_ways(request, monkeypatch, tmp_path):
    """The cache knows nothing of the limit, so the two ways must not share one."""
    monkeypatch.setattr("fst_asr.graph.cache.cache_folder", lambda: tmp_path)
    if request.param == "rescored":
        monkeypatch.setattr(dictation_task, "MAX_STATIC_NGRAMS", 0)


@pytest.mark.usefixtures("in_both_ways")
def test_an_unknown_word_has_its_spelling_times_and_confidence(arpa, decode):
    found = decode(arpa, "_____the|__zz_zebb_ra__|_is|on|___")
    assert found["text"] == "the zzebra is on"
    word = found["words"][1]
    assert (word["word"], word["start"], word["end"]) == ("zzebra", 0.22, 0.42)
    assert 0 < word["confidence"] <= 1


@pytest.mark.usefixtures("in_both_ways")
def test_sure_scores_give_the_best_token_of_each_frame(arpa, interpreter):
    reader = interpreter(arpa)
    parts = st.sampled_from(["the", "fan", "on", "of_f", "x", "aa", "q_q", "_", "|", "||", ","])

    @settings(max_examples=150)
    @given(st.lists(parts, max_size=12))
    def check(chosen):
        frames = f"___{''.join(chosen)}___"
        best = "".join(token for token, _ in itertools.groupby(frames)).replace("_", "")
        searched = reader.engine.search(reader.engine.model.take(scores(frames), ""))
        assert reader.result(searched).text.split() == re.findall("[a-z]+", best)

    check()


@pytest.mark.usefixtures("in_both_ways")
def test_a_doubtful_spelling_gives_way_to_a_known_word_and_is_its_alternative(arpa, decode):
    frames = [*"___the|l", {"u": 0.7, "a": 0.3}, *"mp|is|on___"]
    found = decode(arpa, frames, "--nbest", 5, "--beam", 300)
    assert found["text"] == "the lamp is on"
    assert "<unk>" not in json.dumps(found)
    frames[8] = {"u": 0.998, "a": 0.002}
    found = decode(arpa, frames, "--nbest", 5, "--beam", 300)
    assert (found["text"], found["alternatives"][0]["text"]) == ("the lump is on", "the lamp is on")


def test_the_phone_loop_is_that_of_a_closed_vocabulary(arpa, closed, interpreter):
    """Confidence and the detection of speech are measured against it."""
    first, second = (interpreter(source).engine.phone_loop for source in (arpa, closed))
    observation = first.model.take(scores("__the|yak__"), "")
    assert first.search(observation).loop_path.cost == second.search(observation).loop_path.cost


def test_the_cost_of_an_unknown_word_is_that_of_unk(arpa, write):
    def cost(scale):
        options = CompileOptions(str(write("t", "\n".join(LETTERS))), lm_weight=scale)
        engine = open_engine(arpa, options, DecodeOptions())
        return engine.search(engine.model.take(scores("_the|yak|is|on_"), "")).path.cost

    model = train_ngrams([line.split() for line in TEXT.splitlines()])
    expected = model.token_costs([["the", "<unk>", "is", "on"]])[0].sum()
    assert (cost(7) - cost(5)) / 2 == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("pieces", "text"),
    [
        ("▁the ▁fan on ▁ z ed ▁is ▁on", "the fanon zed is on"),
        ("the fan ##on z ##ed is on", "the fanon zed is on"),
        ("the fan@@ on z@@ ed is on", "the fanon zed is on"),
        ("the</w> fan on</w> z ed</w> is</w> on</w>", "the fanon zed is on"),
        ("▁the ▁na <0xC3> <0xAF> ve ▁fan", "the naïve fan"),
        ("▁THE ▁FAN ON ▁, ▁IS", "the fanon is"),
        ("▁the 灯 光 ▁is", "the 灯 光 is"),
    ],
)
def test_pieces_however_they_are_marked(arpa, decode, pieces, text):
    frames = ["_", "_", *(own for piece in pieces.split() for own in (piece, "_")), "_"]
    tokens = ["<blk>", *sorted(set(pieces.split()))]
    assert decode(arpa, frames, tokens=tokens)["text"] == text


def test_byte_level_pieces_are_read_as_their_tokenizer_reads_them(arpa, interpreter):
    peer = ByteLevelBPETokenizer(add_prefix_space=True)
    peer.train_from_iterator([TEXT, "über die tür"] * 9, vocab_size=300, show_progress=False)
    tokens = ["<blk>", *map(peer.id_to_token, range(peer.get_vocab_size()))]
    reader = interpreter(arpa, tokens)

    @settings(max_examples=40)
    @given(st.text("onthfaüñжук", min_size=1, max_size=8))
    def check(word):
        pieces = peer.encode(said := f"the {word} is on").tokens
        matrix = scores(["_", *(own for piece in pieces for own in (piece, "_"))], tokens)
        assert (
            reader.result(reader.engine.search(reader.engine.model.take(matrix, ""))).text == said
        )

    check()


def test_a_spelled_word_is_in_capitals_if_the_vocabulary_is(arpa, write, decode):
    capitals = re.sub(r"(?<=\s)[a-z]+(?=\s)", lambda m: m[0].upper(), arpa.read_text())
    source = write("capitals.arpa", capitals.replace("NGRAM", "ngram"))
    assert decode(source, "_the|yak|is|on_")["text"] == "THE YAK IS ON"


def test_grammars_and_small_models_without_unk_stay_closed(closed, write, decode):
    for source in (closed, write("g", TEXT)):
        assert decode(source, "_the|lump|is|on_", "--no-reject")["text"] == "the lamp is on"


@pytest.mark.usefixtures("in_both_ways")
@pytest.mark.parametrize("name", ["<unk>", "[noise]"])
def test_a_large_vocabulary_is_open_without_unk(closed, write, decode, monkeypatch, name):
    monkeypatch.setattr(dictation, "_GENERAL_VOCABULARY", 5)
    source = write("large.arpa", closed.read_text().replace("<unk>", name))
    assert decode(source, "_the|zebra|is|on_")["text"] == "the zebra is on"


@pytest.mark.parametrize("is_new", [False, True])
def test_setting_a_unigram_changes_no_other_words_cost(is_new):
    model = train_ngrams([line.split() for line in TEXT.splitlines()])
    old = model.ngrams
    token = old.size if is_new else model.token("<unk>")
    new = old.with_unigram(token, 16.0)
    others = [own for own in range(2, old.size) if own != token]
    tokens = np.array([n for words in itertools.product(others, repeat=3) for n in (0, *words, 1)])
    assert np.array_equal(new.sequence_costs(tokens), old.sequence_costs(tokens))
    assert math.isclose(new.step(np.array([0]), np.array([token]))[0][0], 16)


def test_a_stored_graph_spells_and_can_be_drawn(arpa, write, decode, tmp_path):
    model = write("tokens.json", json.dumps(LETTERS))
    assert run("compile", arpa, "--model", model, "-o", tmp_path / "g").exit_code == 0
    for command in (["inspect"], ["check"], ["draw", "--stage", "CLG"]):
        assert run(*command, tmp_path / "g").exit_code == 0
    assert decode(tmp_path / "g", "_the|yak|is|on_")["text"] == "the yak is on"


@pytest.mark.parametrize("format", ["slf", "fst", "svg"])
def test_lattices_have_the_spelled_words(arpa, decode, tmp_path, format):
    decode(arpa, "_the|yak|gnu|is|on_", "--lattices", tmp_path / "l", "--lattice-format", format)
    content = (tmp_path / "l" / f"a.{format}").read_bytes()
    assert b"yak" in content and b"gnu" in content and b"unk" not in content


@pytest.mark.parametrize("family", [stand_ins.whole, stand_ins.streaming_zipformer])
def test_streams_spell_in_partial_and_final_results(arpa, tmp_path, family):
    (folder := tmp_path / "model").mkdir()
    family(folder)
    sound = stand_ins.sound(["▁lamp", "ff", "n"], ["▁fan"], ["▁o", "n"], pause=0)
    recognizer, partials, results = Recognizer(arpa, model=folder), set(), []
    assert recognizer.decode(sound, 16000).text == "lampffn fan on"
    with recognizer.stream(16000) as stream:
        for start in range(0, len(sound), 2560):
            results += stream.feed(sound[start : start + 2560])
            partials.add(stream.partial.text)
        results += stream.finish()
    assert [result.text for result in results] == ["lampffn fan on"]
    assert "lampffn fan" in partials and "unk" not in "".join(partials)
    grammar = Recognizer(Grammar.from_phrases(["lamp fan on"]), model=folder, reject=False)
    assert grammar.decode(sound, 16000).text == "lamp fan on"


def test_a_correction_teaches_a_word_and_leaves_the_vocabulary_open(arpa, tmp_path):
    (folder := tmp_path / "model").mkdir()
    stand_ins.whole(folder)
    recognizer = Recognizer(arpa, model=folder)
    recognizer.learn_task(period=1)
    recognizer.correct("fann on")
    sound = stand_ins.sound(["▁fan", "n"], ["▁lamp", "ff", "n"], pause=0)
    assert recognizer.decode(sound, 16000).text == "fann lampffn"
