"""Word pieces that stand for bytes or are listed in NeMo's way, against the libraries that make and read them."""

import hashlib
import io
import json
from itertools import chain

import numpy as np
import pytest
import sentencepiece
import sherpa_onnx
import stand_ins
from hypothesis import given
from hypothesis import strategies as st
from support import records, run
from tokenizers import ByteLevelBPETokenizer

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.ctc import byte_pieces
from fst_asr.acoustic.ctc.tokens import read_tokens
from fst_asr.acoustic.loading import load_model
from fst_asr.graph.lexicons import lexicon_of

ENGLISH = [
    "turn the lamp on",
    "turn the fan off",
    "two three four five six seven eight nine ten twenty one",
] * 9


def trained(text, **options):
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(text),
        model_writer=(data := io.BytesIO()),
        hard_vocab_limit=False,
        character_coverage=1.0,
        minloglevel=2,
        **{"model_type": "bpe", "bos_id": -1, "eos_id": -1} | options,
    )
    peer = sentencepiece.SentencePieceProcessor(model_proto=data.getvalue())
    return peer, peer.id_to_piece(list(range(len(peer))))


def sure_scores(numbers, count):
    """Each token for a frame, between frames of a blank that comes after the `count` tokens."""
    frames = [count] * 5 + [own for number in numbers for own in (number, count)] + [count] * 5
    return np.log(np.eye(count + 1, dtype=np.float32)[frames] + 1e-9)


def heard_units(model, numbers, count):
    """The units that the tokens give all their probability to, each as a set."""
    costs = model.take(sure_scores(numbers, count), "").features[1:-1:2]
    return [{model.units.phones[n] for n in np.flatnonzero(row < 0.1)} for row in costs]


def is_spelled(model, word, numbers, count, most=None):
    """Whether one of the word's spellings is this sequence of tokens."""
    heard = heard_units(model, numbers, count)
    heard = heard[1:] if "<separator>" in heard[0] else heard
    return any(
        len(way) == len(heard) and all(map(set.__contains__, heard, way))
        for way in model.units.spell(word)[:most]
    )


@pytest.fixture
def decoded(write, tmp_path):
    def decode(phrases, numbers, count, model):
        np.save(tmp_path / "a.npy", sure_scores(numbers, count))
        (found,) = records("decode", write("g", phrases), tmp_path / "a.npy", "--model", model)
        return found["status"], found["text"]

    return decode


@pytest.fixture(scope="module")
def gpt2(tmp_path_factory):
    peer, folder = ByteLevelBPETokenizer(add_prefix_space=True), tmp_path_factory.mktemp("gpt2")
    text = [*ENGLISH, *["über die Tür", "Élan écran", "你好 世界"] * 9]
    peer.train_from_iterator(text, vocab_size=330, show_progress=False)
    peer.save(str(folder / "tokenizer.json"))
    peer.save_model(str(folder))
    return peer, folder


@pytest.mark.parametrize("file", ["tokenizer.json", "vocab.json"])
@pytest.mark.parametrize("said", ["turn the lamp on", "über die Tür", "Élan", "你好", "жук"])
def test_gpt2s_pieces(gpt2, decoded, file, said):
    peer, folder = gpt2
    phrases = "turn the lamp on\nturn the fan on\nüber die Tür\nÉlan\nalan\n你好\n你们\nжук\nлук"
    numbers = peer.encode(said).ids
    assert decoded(phrases, numbers, peer.get_vocab_size(), folder / file) == ("ok", said)


def test_any_word_is_spelled_as_tokenizers_reads_it_back(gpt2):
    peer, folder = gpt2
    model, count = load_model(folder / "vocab.json"), peer.get_vocab_size()
    tokens_of = {unit: n for n in range(count) for unit in chain(*heard_units(model, [n], count))}

    @given(st.text("alnmpoéüñжук你好हि", min_size=1, max_size=6))
    def check(word):
        assert is_spelled(model, word, peer.encode(word).ids, count)
        numbers = [tokens_of[unit] for unit in model.units.spell(word)[0]]
        assert peer.decode(numbers).strip().lower() == word

    check()


@pytest.mark.parametrize("said", ["灯 on", "жук off", "naïve lamp", "naive lamp", "twenty one"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("pieces", ["", 'pieces = "bpe.model"'])
def test_byte_fallback(write, decoded, said, case, pieces):
    peer, tokens = trained(map(case, ENGLISH), vocab_size=340, byte_fallback=True)
    write("bpe.model", peer.serialized_model_proto())
    write("t.json", json.dumps(tokens))
    model = write("m.toml", f'tokens = "t.json"\n{pieces}')
    phrases = "灯 on\n门 on\nжук off\nлук off\nnaïve lamp\n21"
    expected = {"naive lamp": "naïve lamp", "twenty one": "21"}.get(said, said)
    assert decoded(phrases, peer.encode(case(said)), len(tokens), model) == ("ok", expected)


def test_bytes_change_neither_a_models_language_nor_how_numbers_are_said(write):
    _, tokens = trained(ENGLISH, vocab_size=340, byte_fallback=True)
    model = load_model(file := write("t.json", json.dumps(tokens)))
    assert lexicon_of(model, [], None).language == "en"
    assert model.units.spell("21") == model.units.spell("€") == []
    assert run("lexicon", "show", "21", "--model", file).stdout.startswith("twenty ")


@pytest.mark.parametrize("count", [5, 300])
def test_byte_tokens_leave_the_numbers_in_stored_graphs_alone(write, count):
    """Release 0.2.0 gave them no units."""
    pieces = [f"▁{chr(0x4E00 + n)}" for n in range(count)]
    tokens = ["<blk>", *(f"<0x{byte:02X}>" for byte in range(256)), *pieces]
    model, released = load_model(write("t", "\n".join(tokens))), ["<blank>", *pieces]
    assert model.units.fingerprint == hashlib.sha256(ascii(released).encode()).hexdigest()[:16]
    assert model.units.phones[: count + 25] == released + [f"<any {n}>" for n in range(24)]


def sherpas_text(folder, sound):
    peer = sherpa_onnx.OfflineRecognizer.from_zipformer_ctc(
        model=str(folder / "model.onnx"), tokens=str(folder / "tokens.txt")
    )
    (stream := peer.create_stream()).accept_waveform(16000, sound)
    peer.decode_stream(stream)
    return stream.result.text


@pytest.mark.parametrize(
    ("tokens", "tones", "said"),
    [
        # 你 is E4 BD A0, and 好 is E5 A5 BD.
        (["▁ƋţŅ", "▁ƌ", "ŋţ", "▁", "ƌŋţ"], [0, 1, 2], "你好"),
        (["▁ƋţŅ", "▁ƌ", "ŋţ", "▁", "ƌŋţ"], [0, 3, 4], "你好"),
        (["▁ƋţŅ", "▁ƌ", "ŋţ", "▁", "ƌŋţ"], [3, 4, 0], "好你"),
    ],
)
def test_icefalls_pieces_are_read_as_sherpa_reads_them(tmp_path, write, tokens, tones, said):
    stand_ins.whole(tmp_path)
    write("tokens.txt", "".join(f"{t} {n}\n" for n, t in enumerate(["<blk>", *tokens])))
    sound = stand_ins.sound([stand_ins.PIECES[n] for n in tones])
    assert sherpas_text(tmp_path, sound) == said
    recognizer = Recognizer(Grammar.from_phrases(["你好", "好你", "你", "好"]), model=tmp_path)
    assert recognizer.decode(sound, 16000).text == said


def test_icefalls_alphabet_is_sherpas(tmp_path, write):
    """One token holds every byte that the characters beyond ASCII use."""
    codes = [*range(0x80, 0x800, 31), *range(0x800, 0xD000, 0x7FF), 0xE000, 0xF900, 0x20000]
    text = "".join(map(chr, codes))
    token = "".join(byte_pieces.ICEFALL.characters[byte] for byte in text.encode())
    stand_ins.whole(tmp_path)
    write("tokens.txt", f"<blk> 0\n{token} 1\na 2\nb 3\nc 4\nd 5\n")
    assert sherpas_text(tmp_path, stand_ins.sound(["▁lamp"])) == text


def test_icefalls_tokenizer_says_how_a_word_is_cut(write):
    """Its recipes put the text into capitals, and spaces around each Chinese character."""

    def encoded(text):
        return "".join(byte_pieces.ICEFALL.characters[byte] for byte in text.encode())

    text = ["打 开 灯", "关 灯 LAMP", "你 好 CAFÉ", "打 开 LAMPS"] * 9
    peer, tokens = trained(map(encoded, text), vocab_size=40)
    write("bbpe.model", peer.serialized_model_proto())
    write("t.json", json.dumps(tokens))
    model = load_model(write("m.toml", 'tokens = "t.json"\npieces = "bbpe.model"'))
    for word, spaced in {"打开": "打 开", "café": "CAFÉ", "lamp灯": "LAMP 灯"}.items():
        assert is_spelled(model, word, peer.encode(encoded(spaced)), len(tokens), most=1)


@pytest.mark.parametrize(
    ("letters", "word"), [("ĠġĦħabċeżn", "ġbejna"), ("čćđšžae", "čaša"), ("ƙɓɗaiy", "ɗaƙi")]
)
def test_real_letters_are_not_taken_for_bytes(write, letters, word):
    model = load_model(write("t", "\n".join(["<blk>", "|", "j", *letters])))
    assert model.units.spell(word) == [tuple(word)]


def nemos_vocabulary(pieces):
    """The text of vocab.txt, which has no special tokens and marks pieces as WordPiece does."""
    kept = (piece for piece in pieces if not piece.startswith("<"))
    return "".join(f"{(p[1:] or p) if p[0] == '▁' else '##' + p}\n" for p in kept)


def test_nemos_vocabulary_has_sentencepieces_numbers(write, decoded):
    peer, tokens = trained(ENGLISH, vocab_size=40, model_type="unigram")
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        for end in ("\n", "\r\n", "\r"):
            file = write("vocab.txt", nemos_vocabulary(tokens).replace("\n", end).encode(encoding))
            assert read_tokens(file) == tokens
    for said in ("turn the lamp on", "amp off"):  # no piece begins a word with "a"
        found = decoded("turn the lamp on\namp off\namp on", peer.encode(said), len(tokens), file)
        assert found == ("ok", said)


@given(st.lists(st.from_regex(r"▁?[a-zé'#]{1,3}", fullmatch=True), unique=True))
def test_nemos_vocabulary_is_read_back(tmp_path_factory, pieces):
    tokens = ["<unk>", "s", "▁", *(piece for piece in pieces if not piece.startswith("▁##"))]
    file = tmp_path_factory.getbasetemp() / "vocab.txt"
    file.write_text(nemos_vocabulary(tokens), "utf-8")
    assert read_tokens(file) == tokens


def test_a_true_wordpiece_list_keeps_its_numbers(write):
    for tokens in (["[UNK]", "la", "##mp", "▁"], ["la", "##mp"]):
        assert read_tokens(write("vocab.txt", "\n".join(tokens)), len(tokens) + 1) == tokens


def test_a_nemo_archives_files_beside_its_export(tmp_path, write):
    stand_ins.nemo(tmp_path, metadata=False, unheard=1)
    (tmp_path / "tokens.txt").unlink()
    write("0f3a_vocab.txt", nemos_vocabulary(stand_ins.PIECES))
    recognizer = Recognizer(Grammar.from_phrases(["lamp on", "lamp off"]), model=tmp_path)
    result = recognizer.decode(stand_ins.sound(["▁lamp"], ["▁o", "ff"], pause=0), 16000)
    assert (result.status, result.text) == ("ok", "lamp off")


def test_nemos_control_symbols_come_from_its_tokenizer(tmp_path, write):
    peer, tokens = trained(ENGLISH, vocab_size=40, bos_id=1, eos_id=2)
    stand_ins.nemo(tmp_path, metadata=False, unheard=len(tokens) - 5)
    (tmp_path / "tokens.txt").unlink()
    write("vocab.txt", nemos_vocabulary(tokens))
    with pytest.raises(FstAsrError, match=r"has 38 tokens, but model\.onnx gives 41"):
        load_model(tmp_path)
    write("77c1_tokenizer.model", peer.serialized_model_proto())
    assert is_spelled(load_model(tmp_path), "lamp", peer.encode("lamp"), len(tokens), most=1)


def test_a_large_byte_level_vocabulary_has_everything_by_chance(gpt2, write, decoded):
    """Its digits do not mean that the model writes any, nor its capitals that they are phones."""
    peer, _ = gpt2
    tokens = [*map(peer.id_to_token, range(peer.get_vocab_size())), "AA", "AH", "IY", "HH"]
    file = write("t.json", json.dumps(tokens))
    found = decoded("21\n22", peer.encode("twenty one").ids, len(tokens), file)
    assert found == ("ok", "21")
