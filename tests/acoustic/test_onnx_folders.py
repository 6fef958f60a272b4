"""Exported CTC models, on stand-ins that sherpa-onnx also runs."""

import functools
import io

import kaldi_native_fbank as knf
import numpy as np
import pytest
import sentencepiece
import sherpa_onnx
import soundfile
import stand_ins
import torch
from support import LIGHTS, TIMER, error_line, python, records, samples

from fst_asr import Grammar, Recognizer, Spotter, align
from fst_asr.acoustic.ctc import onnx_folder
from fst_asr.acoustic.loading import load_model
from fst_asr.audio.filter_banks import BankAnalyser

PHRASES = Grammar.from_phrases(["lamp on", "lamp off", "fan on", "fan off"])
LAMP_OFF = stand_ins.sound(["▁lamp"], ["▁o", "ff"], pause=0)
Offline, Online = sherpa_onnx.OfflineRecognizer, sherpa_onnx.OnlineRecognizer
FAMILIES = {
    "icefall": (stand_ins.whole, Offline.from_zipformer_ctc),
    "wenet": (functools.partial(stand_ins.whole, kind="wenet_ctc"), Offline.from_wenet_ctc),
    "nemo": (stand_ins.nemo, Offline.from_nemo_ctc),
    "streaming icefall": (stand_ins.streaming_zipformer, Online.from_zipformer2_ctc),
    "streaming wenet": (
        stand_ins.streaming_wenet,
        functools.partial(Online.from_wenet_ctc, chunk_size=8, num_left_chunks=16),
    ),
    "streaming nemo": (stand_ins.streaming_nemo, Online.from_nemo_ctc),
}


def sherpas_words(opener, folder, sound):
    peer = opener(model=str(next(folder.glob("*.onnx"))), tokens=str(folder / "tokens.txt"))
    stream = peer.create_stream()
    stream.accept_waveform(16000, sound)
    if isinstance(peer, Online):
        stream.input_finished()
        while peer.is_ready(stream):
            peer.decode_stream(stream)
        found = peer.get_result_all(stream)
    else:
        peer.decode_stream(stream)
        found = stream.result
    starts = [t for token, t in zip(found.tokens, found.timestamps, strict=True) if token[0] == " "]
    return list(zip(found.text.split(), starts, strict=True))


@pytest.mark.parametrize("family", FAMILIES)
def test_words_and_times_are_sherpas_in_files_and_streams(family, tmp_path):
    make, opener = FAMILIES[family]
    make(tmp_path)
    expected = sherpas_words(opener, tmp_path, LAMP_OFF)
    assert [word for word, _ in expected] == ["lamp", "off"]
    recognizer = Recognizer(PHRASES, model=tmp_path)
    result = recognizer.decode(LAMP_OFF, 16000)
    assert result.status == "ok"
    assert [(w.word, w.start) for w in result.words] == [(w, round(t, 2)) for w, t in expected]

    twice = np.r_[LAMP_OFF, LAMP_OFF[:8000], stand_ins.sound(["▁fan"], ["▁o", "n"], pause=0)]
    with recognizer.stream(16000) as stream:
        results = [r for chunk in np.array_split(twice, 40) for r in stream.feed(chunk)]
        results += stream.finish()
    assert [r.text for r in results if r.status == "ok"] == ["lamp off", "fan on"]


def test_wenets_own_export(tmp_path):
    stand_ins.streaming_wenet(tmp_path, own=True)
    result = Recognizer(PHRASES, model=tmp_path).decode(LAMP_OFF, 16000)
    assert result.text == "lamp off"
    assert [word.start for word in result.words] == pytest.approx([0.53, 0.85], abs=0.04)


def test_nemos_own_export_with_its_configuration(tmp_path, write):
    stand_ins.nemo(tmp_path, metadata=False)
    (tmp_path / "tokens.txt").unlink()
    write("vocab.txt", "\n".join(stand_ins.PIECES))
    write("model_config.yaml", "preprocessor:\n  normalize: per_feature\n  window_size: 0.025\n")
    assert Recognizer(PHRASES, model=tmp_path).decode(LAMP_OFF, 16000).text == "lamp off"
    write("model_config.yaml", "preprocessor:\n  normalize: all_features\n")
    assert "'all_features'" in error_line("decode", LIGHTS, TIMER, "--model", tmp_path)


def test_a_hugging_face_export(tmp_path):
    stand_ins.hugging_face(tmp_path)
    sound = stand_ins.sound(["▁o", "ff", "ff"], pause=0) / 20  # O F F, and too quiet as it is
    result = Recognizer(Grammar.from_phrases(["on", "of", "off"]), model=tmp_path).decode(
        sound, 16000
    )
    assert (result.status, result.text) == ("ok", "off")
    assert (result.words[0].start, result.words[0].end) == pytest.approx((0.49, 1.29), abs=0.03)


def test_alignment_spotting_lists_and_rejection(tmp_path):
    stand_ins.whole(tmp_path)
    soundfile.write(wave := tmp_path / "a.wav", LAMP_OFF, 16000)
    assert align(wave, "lamp off", model=tmp_path).words[1].start == pytest.approx(0.81, abs=0.04)
    assert [hit.phrase for hit in Spotter(["lamp off", "fan on"], model=tmp_path).spot(wave)] == [
        "lamp off"
    ]
    grammar = Grammar.from_text("#JSGF V1.0; public <a> = <list:thing> off;")
    recognizer = Recognizer(grammar, model=tmp_path, lists={"thing": ["fan"]})
    assert recognizer.decode(wave).status == "rejected"
    recognizer.set_list("thing", ["fan", "lamp"])
    assert (recognizer.decode(wave).status, recognizer.decode(wave).text) == ("ok", "lamp off")


def test_thousands_of_pieces_make_a_small_graph(tmp_path):
    stand_ins.whole(tmp_path, count=5000)
    recognizer = Recognizer(PHRASES, model=tmp_path)
    recognizer.save(tmp_path / "g.graph")
    assert (tmp_path / "g.graph").stat().st_size < 50_000
    assert recognizer.decode(LAMP_OFF, 16000).status == "ok"
    assert recognizer.decode(stand_ins.sound(["▁fan"], ["▁fan", "ff"]), 16000).status == "rejected"


def test_icefalls_features_are_kaldis():
    options = knf.FbankOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges = 0, False
    options.mel_opts.num_bins, options.mel_opts.high_freq = 80, -400
    bank, x = knf.OnlineFbank(options), samples(TIMER)
    bank.accept_waveform(16000, x.tolist())
    bank.input_finished()
    expected = [bank.get_frame(n) for n in range(bank.num_frames_ready)]
    assert np.allclose(BankAnalyser(onnx_folder.ICEFALL).feed(x, True)[0], expected, atol=0.02)


def test_nemos_features_are_those_of_its_recipe():
    """Pre-emphasis, torch's STFT and librosa's filters. Its frames are centred 5 ms earlier."""
    x = samples(TIMER)
    emphasised = torch.tensor(np.r_[x[0], x[1:] - 0.97 * x[:-1]][80:])
    window = torch.hann_window(400, periodic=False)
    spectra = torch.stft(emphasised, 512, 160, 400, window, return_complex=True).abs().numpy().T
    options, frames = knf.MelBanksOptions(), knf.FrameExtractionOptions()
    options.num_bins, options.low_freq, options.is_librosa = 80, 0, True
    filters = knf.MelBanks(options, frames, 1.0)
    expected = np.log([filters.compute(row**2) + 2**-24 for row in spectra])[2:-3]
    found = BankAnalyser(onnx_folder.NEMO).feed(x, True)[0][2 : 2 + len(expected)]
    assert np.abs(found - expected)[expected > -12].mean() < 0.02


def test_sentencepiece_says_how_a_word_is_cut(tmp_path, write):
    stand_ins.whole(tmp_path, count=40)
    text = ["THE LAMPS ARE LAMPLIT", "STAMP THE CAMP", "RAMPS AND LANES", "PLAIN LAMENT"] * 9
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(text),
        model_writer=(data := io.BytesIO()),
        vocab_size=40,
        model_type="bpe",
        minloglevel=2,
    )
    write("bpe.model", data.getvalue())
    peer = sentencepiece.SentencePieceProcessor(model_proto=data.getvalue())
    write("tokens.txt", "\n".join(["<blk>", *map(peer.id_to_piece, range(1, 40))]))
    for word in ("lamplit", "stampers", "mental", "planes", "clamps"):
        expected = [p.lower() for p in peer.encode(word.upper(), out_type=str) if p != "▁"]
        ways = load_model(tmp_path).units.spell(word)
        assert list(ways[0]) == expected and len(ways) <= 3


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("tokens.txt", "<blk>\na\nb", "has 3 tokens, but model.onnx gives 6"),
        ("tokens.txt", None, "has no list of the network's tokens"),
        ("model.onnx", slice(300), "not a usable ONNX network"),
        ("bpe.model", "\x01\x02", "not a SentencePiece model"),
        ("config.json", '{\n"a": }', "config.json:2:6: is not valid JSON"),
        ("other.onnx", "", "holds several models"),
    ],
)
def test_a_folder_that_does_not_fit_together(tmp_path, write, name, content, said):
    stand_ins.whole(tmp_path)
    if content is None:
        (tmp_path / name).unlink()
    else:
        write(
            name, content if isinstance(content, str) else (tmp_path / name).read_bytes()[content]
        )
    assert said in error_line("decode", LIGHTS, TIMER, "--model", tmp_path)


def test_other_kinds_of_network_are_refused_by_name(tmp_path, write):
    stand_ins.whole(tmp_path / "a", kind="sense_voice_ctc")
    assert "'sense_voice_ctc'" in error_line("decode", LIGHTS, TIMER, "--model", tmp_path / "a")
    for name in ("encoder", "decoder", "joiner"):
        write(f"b/{name}-epoch-99.onnx", "")
    assert "transducer" in error_line("decode", LIGHTS, TIMER, "--model", tmp_path / "b")


def test_a_network_file_picks_one_of_several(tmp_path, write):
    stand_ins.whole(tmp_path)
    write("other.onnx", "")
    soundfile.write(wave := tmp_path / "a.wav", LAMP_OFF, 16000)
    found = records(
        "decode", write("g", "lamp on\nlamp off"), wave, "--model", tmp_path / "model.onnx"
    )
    assert found[0]["text"] == "lamp off"


def test_a_network_outlives_the_overwriting_of_its_external_weights(tmp_path):
    """In a process of its own, because the fault that this guards against is SIGBUS."""
    code = """
import sys, numpy as np, onnx, onnx.parser, pathlib
from fst_asr.acoustic.ctc.onnx_session import Session
model = onnx.parser.parse_model(
    '<ir_version: 8, opset_import: ["" : 17]> g (float[9999] x) => (float[9999] y) { y = Add(x, w) }'
)
model.graph.initializer.append(onnx.numpy_helper.from_array(np.ones(9999, np.float32), "w"))
folder = pathlib.Path(sys.argv[1])
onnx.save(model, folder / "m.onnx", save_as_external_data=True, location="m.data")
session = Session(folder / "m.onnx")
for _ in range(2):
    print(session.run({"x": np.ones(9999)})[0].sum())
    (folder / "m.data").write_bytes(b"")
"""
    done = python(code, tmp_path)
    assert (done.returncode, done.stdout) == (0, "19998.0\n" * 2), done.stderr
