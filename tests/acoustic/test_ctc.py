import kaldiio
import numpy as np
import onnx
import pytest
from support import (
    CORPORA,
    LIGHTS,
    TIMER,
    TIMER_TEXT,
    TURN_ON,
    error_line,
    needs_corpora,
    records,
    run,
)

from fst_asr.acoustic.loading import load_model

CHARACTERS = ["<blk>", "|", *"abcdefghijklmnopqrstuvwxyz"]


def scores(frames, tokens=CHARACTERS):
    """Log probabilities that are sure of each frame's token; `_` is the blank."""
    columns = [0 if frame == "_" else tokens.index(frame) for frame in frames]
    return np.log(np.eye(len(tokens))[columns] + 1e-6).astype(np.float32)


@pytest.fixture
def decode(write, tmp_path):
    def decode_scores(grammar, matrix, *flags, tokens=CHARACTERS):
        np.save(tmp_path / "a.npy", matrix)
        arguments = (
            "decode",
            write("g", grammar),
            tmp_path / "a.npy",
            "--tokens",
            write("t", "\n".join(tokens)),
        )
        return error_line(*arguments) if flags == ("error",) else records(*arguments, *flags)[0]

    return decode_scores


def test_a_repeated_letter_needs_a_blank(decode):
    assert [decode("to\ntoo", scores(frames))["text"] for frames in ("_ttooo__", "_to_o___")] == [
        "to",
        "too",
    ]


def test_slots_times_alternatives_and_rejection(decode):
    grammar = "#JSGF V1.0; public <a> = go (left | lift) {way};"
    found = decode(
        grammar,
        scores("_" * 100 + "go|" + "_" * 47 + "le_ft" + "_" * 9),
        "--nbest",
        2,
        "--beam",
        999,
    )
    assert [(w["start"], w["end"]) for w in found["words"]] == [(2.0, 2.04), (3.0, 3.1)]
    assert (found["slots"], found["alternatives"][0]["text"]) == ({"way": "left"}, "go lift")
    assert decode(grammar, scores("_g_o_|_n_o_r_t_h__"))["status"] == "rejected"
    assert decode(grammar, scores("_" * 50))["status"] == "no_speech"


def test_sure_blanks_are_skipped(write):
    assert (
        len(
            load_model(write("t", "\n".join(CHARACTERS))).take(scores("____a______b_"), "").features
        )
        == 5
    )


def test_word_pieces_and_phones(decode):
    pieces = ["<blk>", "▁play", "▁p", "lay", "ing", "▁it", "ed"]
    for frames in (["▁play", "_", "ing"], ["▁p", "lay", "ing"]):
        assert (
            decode(
                "playing it\nplayed it",
                scores(["_", *frames, "▁it", "_", "_"], pieces),
                tokens=pieces,
            )["text"]
            == "playing it"
        )
    phones = ["<blk>", "AA", "AH0", "AH1", "IY", "HH", "K", "P", "ER", "TH"]
    assert (
        decode("cup\nkey", scores(["_", "K", "AH1", "P", "_", "_"], phones), tokens=phones)["text"]
        == "cup"
    )


def test_logits_and_probabilities_are_handled_and_the_rest_is_named(decode):
    matrix = scores("_go___")
    assert all(
        decode("go\nno", form)["text"] == "go"
        for form in (matrix + 17, np.exp(matrix), matrix[None])
    )
    assert "has 28 tokens" in decode("go", matrix[:, 1:], "error")
    assert "transposed" in decode("go", matrix.T, "error")
    matrix[3, 5] = np.nan
    assert "frame 3 has NaN" in decode("go", matrix, "error")
    assert "damaged" in decode("go", np.array([{}]), "error")


@pytest.mark.parametrize("how", [{}, {"text": True}, {"compression_method": 2}])
def test_kaldi_archives(write, tmp_path, how):
    matrices = {"u1": scores("_go______"), "u2": scores("_no______")}
    kaldiio.save_ark(str(tmp_path / "a.ark"), matrices, str(tmp_path / "a.scp"), **how)
    for name in ("a.ark", "a.scp"):
        found = records(
            "decode",
            write("g", "go\nno"),
            tmp_path / name,
            "--tokens",
            write("t", "\n".join(CHARACTERS)),
        )
        assert [(r["id"], r["text"]) for r in found] == [("u1", "go"), ("u2", "no")]


def test_a_pickled_entry_is_refused(write, tmp_path):
    kaldiio.save_ark(str(tmp_path / "a.ark"), {"u": scores("_go___")}, write_function="pickle")
    assert "damaged" in error_line(
        "decode",
        write("g", "go"),
        tmp_path / "a.ark",
        "--tokens",
        write("t", "\n".join(CHARACTERS)),
    )


@needs_corpora
def test_real_scores_under_the_default_trigram():
    done = run(
        "decode", "builtin:en-us", CORPORA / "ctc/libri.npy", "--tokens", CORPORA / "ctc/tokens.txt"
    )
    assert done.stdout.replace("someday", "some day") == (CORPORA / "ctc/text").read_text()


def test_a_real_onnx_phone_model(write, phone_network):
    settings = phone_network.read_text().partition("inputs")[0]
    assert records("decode", LIGHTS, TIMER, "--model", phone_network)[0]["text"] == TIMER_TEXT
    assert "waveform_lengths" in error_line(
        "decode", LIGHTS, TIMER, "--model", write("b.toml", settings + 'inputs = {x = "waveform"}')
    )
    assert "c.toml:4: there is no setting" in error_line(
        "decode", LIGHTS, TIMER, "--model", write("c.toml", settings + "rate = 1")
    )


def test_a_network_of_filterbanks_gets_a_hundred_frames_a_second(write):
    from fst_asr.audio.reading import read_audio

    x, y = (
        onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, None, 28])
        for name in "xy"
    )
    graph = onnx.helper.make_graph([onnx.helper.make_node("Identity", ["x"], ["y"])], "g", [x], [y])
    write(
        "n.onnx",
        onnx.helper.make_model(
            graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 13)]
        ).SerializeToString(),
    )
    write("t", "\n".join(CHARACTERS))
    model = load_model(
        write(
            "m.toml",
            'onnx = "n.onnx"\ntokens = "t"\ninputs = {x = "fbank"}\nmel_bins = 28',
        )
    )
    audio = read_audio(TURN_ON)
    assert model.extract_features(audio).seconds == pytest.approx(
        len(audio.samples) / 16000, abs=0.01
    )


@pytest.mark.parametrize(
    "pieces",
    [
        ["la", "mp_", "on_", "of", "f_"],
        ["la", "mp</w>", "on</w>", "of", "f</w>"],
        ["la@@", "mp", "on", "of@@", "f"],
        ["la", "##mp", "on", "of", "##f"],
        ["_la", "mp", "_on", "_of", "f"],
    ],
)
def test_pieces_however_they_are_marked(decode, pieces):
    tokens = ["<blk>", *pieces]
    frames = ["_", pieces[0], "_", pieces[1], "_", pieces[3], pieces[4], "_", "_"]
    assert decode("lamp on\nlamp off", scores(frames, tokens), tokens=tokens)["text"] == "lamp off"


def test_the_blank_is_checked_against_the_scores(decode):
    matrix, letters = scores("_" * 20 + "g_o" + "_" * 20), CHARACTERS[1:]
    unused = np.full((len(matrix), 1), -14.0)
    for tokens, own in (
        (letters, np.roll(matrix, -1, axis=1)),  # not listed, and last
        (letters, matrix),  # not listed, and first
        (["-", *letters], matrix),
        (["<s>", *letters, "<pad>"], np.c_[matrix, unused]),
        (["<unk>", *letters, "<pad>"], np.c_[matrix, unused]),
    ):
        found = decode("go\ngo go\ngo a", own, tokens=tokens)
        assert (found["status"], found["text"], found["words"][0]["start"]) == ("ok", "go", 0.4)
    assert "most frames are 'z'" in decode("go", matrix, "error", tokens=CHARACTERS[::-1])
