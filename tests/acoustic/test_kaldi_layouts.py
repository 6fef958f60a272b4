"""Vosk's real Korean model, laid out as other projects ship theirs. It must hear the same in each."""

import contextlib
import functools
import hashlib
import sqlite3
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import KOREAN, LIGHTS, TIMER, error_line, needs_program

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.kaldi.lexicon_database import read_entries
from fst_asr.acoustic.kaldi.objects import reading
from fst_asr.acoustic.kaldi.transitions import read_transitions
from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units.hmm import Place
from fst_asr.graph.lexicons import lexicon_of
from fst_asr.lexicon.dictionary import Dictionary

WORDS = ["안녕하세요", "감사합니다", "컴퓨터", "라디오", "카메라", "아니요", "대한민국", "서울"]
# As prepare_lang.sh numbers them. The model has two silence phones, and 46 others.
SILENCES, SPOKEN = ["sil", "p2"], [f"p{n}" for n in range(3, 49)]
SIZE = 1 + 5 * len(SILENCES) + 4 * len(SPOKEN)
AS_IT_IS = tuple(range(SIZE))
NOISE_FIRST = (0, 6, 7, 8, 9, 10, 1, 2, 3, 4, 5, *range(11, SIZE))  # as in Rhasspy's models


def number(value):
    return b"\x04" + struct.pack("<i", value)


@functools.cache
def tree(order):
    """A tree of the contexts that the graph shows. `order` has each phone's original number."""

    def table(key, children):
        return b"TE " + number(key) + number(len(children)) + b"( " + b"".join(children) + b") "

    def by_left(pdfs, answers):
        if len(answers) == 1:
            return b"CE " + number(answers[0])
        lefts = np.flatnonzero(pdfs == answers[0]).astype("<i4")
        asked = b"SE " + number(0) + number(len(lefts)) + lefts.tobytes()
        return asked + b"{ " + by_left(pdfs, answers[:1]) + by_left(pdfs, answers[1:]) + b"} "

    def by_class(phone):
        pdfs = load_model(KOREAN).units._contexts.pdfs(np.c_[order, [phone] * SIZE, [0] * SIZE])
        return table(-1, [by_left(own, np.unique(own).tolist()) for own in pdfs.T])

    body = b"ToPdf " + table(1, [b"NULL ", *map(by_class, order[1:])])
    return b"\0BContextDependency " + number(2) + number(1) + body + b"EndContextDependency "


def network(order):
    """final.mdl, with the phones of its transition model renumbered."""
    data = bytearray((KOREAN / "am/final.mdl").read_bytes())
    for at in range(data.index(b"<Tuples> ") + 15, data.index(b"</Tuples>"), 20):
        struct.pack_into("<i", data, at, order.index(*struct.unpack_from("<i", data, at)))
    return bytes(data)


def phone_table(silences=SILENCES, spoken=SPOKEN, more=("#0",)):
    places = "_B", "_E", "_I", "_S"
    names = [name + place for name in silences for place in ("", *places)]
    names += [name + place for name in spoken for place in places]
    return "".join(f"{name} {n}\n" for n, name in enumerate(["<eps>", *names, *more]))


@functools.cache
def entries():
    known = Dictionary(load_model(KOREAN).units.dictionary)
    return {word: known.pronunciations(word)[0].phones for word in WORDS}


def lexicon():
    return "".join(f"{word} {' '.join(phones)}\n" for word, phones in entries().items())


@pytest.fixture
def lay_out(tmp_path, write):
    """Writes the network, the tree and the front end's files, and then any others."""

    def write_model(order, model, extractor, conf, others):
        write(f"m/{model}/final.mdl", network(order))
        write(f"m/{model}/tree", tree(order))
        write(f"m/{conf}/mfcc.conf", "--use-energy=false")
        write(f"m/{conf}/mfcc_hires.conf", (KOREAN / "conf/mfcc.conf").read_text())
        (tmp_path / "m" / extractor).symlink_to(KOREAN / "ivector")
        for name, content in others.items():
            write(f"m/{name}", content)
        return tmp_path / "m"

    return write_model


@pytest.fixture
def rhasspy(lay_out):
    def write_model(silence, others):
        files = {"base_dictionary.txt": lexicon()}
        files["acoustic_model/base_graph/phones.txt"] = phone_table(["p2", silence])
        parts = (f"acoustic_model/{name}" for name in ("model", "extractor", "conf"))
        return lay_out(NOISE_FIRST, *parts, files | others)

    return write_model


def assert_is_the_korean_model(model):
    """Its HMMs are the same in any context, and so are its scores, with those of a pause."""
    original, random = load_model(KOREAN), np.random.default_rng(0)
    assert model.units.phones[1:] == original.units.phones[1:] and list(model.units.pauses) == [
        model.units.phones[0]
    ]
    for left, phone in [(0, 9), (0, 0), *random.integers(len(model.units.phones), size=(200, 2))]:
        place = Place(random.integers(4))
        ours, theirs = (
            u.hmm(u.phones[left], u.phones[phone], "", place) for u in (model.units, original.units)
        )
        assert ours == theirs
    scores = random.normal(size=(9, original.units.pdf_count - 2 * len(original.units.phones)))
    assert np.array_equal(model.take(scores, "").features, original.take(scores, "").features)


def test_a_recipes_folder_with_a_tree_and_a_lexicon(lay_out):
    files = {"data/lang/phones.txt": phone_table(), "data/local/dict/lexicon.txt": lexicon()}
    folder = lay_out(AS_IT_IS, "exp/chain/tdnn", "exp/extractor", "conf", files)
    assert_is_the_korean_model(load_model(folder))
    assert (
        Recognizer(Grammar.from_phrases(WORDS), model=folder, reject=False).decode(TIMER).text
        in WORDS
    )


@pytest.mark.parametrize(
    ("silence", "stated"),
    [
        ("hush", {"acoustic_model/phones/optional_silence.txt": "hush\n"}),
        ("hush", {"acoustic_model/phones/optional_silence.txt": "hush \r\n".encode("utf-16")}),
        ("hush", {"acoustic_model/base_graph/phones/optional_silence.int": "6\n"}),
        ("hush", {"acoustic_model/base_graph/phones/optional_silence.csl": "6\n"}),
        ("SIL", {}),
    ],
)
def test_the_silence_need_not_be_the_first_phone(rhasspy, silence, stated):
    model = load_model(rhasspy(silence, stated))
    assert model.units.silence == silence
    assert_is_the_korean_model(model)


def test_numbered_phones_have_their_silence_too(lay_out):
    boundaries = (KOREAN / "graph/phones/word_boundary.int").read_text()
    files = {"word_boundary.int": boundaries, "optional_silence.int": "6"}
    files["optional_silence.txt"] = "SIL"  # which is of no use without the names
    assert_is_the_korean_model(load_model(lay_out(NOISE_FIRST, "am", "ivector", "conf", files)))


@pytest.mark.parametrize(("form", "text"), [("txt", "\nquiet"), ("int", "\n11"), ("csl", "\n1:6")])
def test_a_silence_that_the_model_lacks(rhasspy, form, text):
    folder = rhasspy("SIL", {f"optional_silence.{form}": text})
    assert f"optional_silence.{form}:2: must give one of the model's silence phones" in error_line(
        "decode", LIGHTS, TIMER, "--model", folder
    )


@needs_program("espeak-ng", "espeak-ng")
def test_a_graph_built_on_the_wrong_silence_opens_and_gets_the_right_one(rhasspy, write, spoken):
    """Release 0.2.0 took phone 1, as is still done for a model that gives no sign of its silence."""
    folder = rhasspy("hush", {})
    assert load_model(folder).units.silence == "p2"
    Recognizer(Grammar.from_phrases(WORDS), model=folder).save(graph := write("old.graph", ""))
    write("m/optional_silence.txt", "hush")
    assert load_model(folder).units.silence == "hush"
    result = Recognizer(graph, reject=False).decode(spoken("대한민국"), 16000)
    assert result.text == "대한민국"
    assert result.words[0].start == pytest.approx(0.25, abs=0.1)


def test_fingerprints_are_those_of_the_release(rhasspy):
    assert load_model(KOREAN).units.fingerprint == "c4cc410568b1317f"
    with reading(KOREAN / "am/final.mdl", "model") as reader:
        pdfs = read_transitions(reader, KOREAN).pdfs
    described = ascii((["p2", "SIL", *SPOKEN], int(pdfs.max()) + 1)).encode() + pdfs.tobytes()
    assert (
        load_model(rhasspy("SIL", {})).units.fingerprint
        == hashlib.sha256(described).hexdigest()[:16]
    )


X_SAMPA = ["d", "D", "i", "I", "s", "S", "2", "3", "{", "@", "'I", *SPOKEN[11:]]


def pronunciations(folder, word):
    found = lexicon_of(load_model(folder), [], None).look_up(word)
    return {" ".join(way.phones): round(float(np.exp(-way.cost)), 2) for way in found}


def test_phones_that_differ_in_case_alone_keep_it_under_a_suffix(lay_out):
    files = {"phones.txt": phone_table(spoken=X_SAMPA)}
    files["align_lexicon.txt"] = "dish dish d_B I_I S_E\nthese these D_B i_I s_E\neux eux 2_S\n"
    folder = lay_out(AS_IT_IS, "am", "ivector", "conf", files)
    found = [pronunciations(folder, word) for word in ("dish", "these", "eux")]
    assert found == [{"d I S": 1}, {"D i s": 1}, {"2": 1}]


TABLE = "CREATE TABLE word_phonemes (word TEXT, phonemes TEXT, pron_order INTEGER);"


def database(rows=(), schema=TABLE):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(schema)
        for row in rows:
            connection.execute("INSERT INTO word_phonemes VALUES (?, ?, ?)", row)
        connection.commit()
        return connection.serialize()


@pytest.fixture
def speech_to_phrase(lay_out):
    """Its models are Rhasspy's without their graph, and so without phones.txt."""
    files = {
        "lexicon.db": database((word, " ".join(own), 0) for word, own in entries().items()),
        "model/phones/silence_phones.txt": "p2\nSIL\n",
        "model/phones/optional_silence.txt": "SIL\n",
        "model/phones/nonsilence_phones.txt": " ".join(SPOKEN[:3]) + " \n" + "\n".join(SPOKEN[3:]),
    }
    return lay_out(NOISE_FIRST, "model/model", "model/extractor", "model/conf", files)


@needs_program("espeak-ng", "espeak-ng")
def test_a_speech_to_phrase_model(speech_to_phrase, spoken):
    assert_is_the_korean_model(model := load_model(speech_to_phrase))
    assert speech_to_phrase / "lexicon.db" in model.files
    recognizer = Recognizer(Grammar.from_phrases(WORDS), model=speech_to_phrase, reject=False)
    assert recognizer.decode(spoken("대한민국"), 16000).text == "대한민국"


def test_the_copy_that_kaldi_makes_for_online_decoding(speech_to_phrase, write):
    copy = write("m/model/online/final.mdl", network(NOISE_FIRST))
    write("m/model/online/phones.txt", phone_table(["p2", "SIL"]))
    assert_is_the_korean_model(load_model(speech_to_phrase))
    copy.write_bytes(network(AS_IT_IS))
    assert "several models" in error_line(
        "decode", LIGHTS, TIMER, "--model", speech_to_phrase / "model"
    )


def test_lists_of_phones_that_are_another_models(speech_to_phrase, write):
    write("m/model/phones/nonsilence_phones.txt", "a b c")
    said = error_line("decode", LIGHTS, TIMER, "--model", speech_to_phrase)
    assert "nonsilence_phones.txt for its 194 phones" in said


@given(st.lists(st.tuples(*[st.text("aéɔ̃'#한", min_size=1)] * 2, st.integers(0, 3)), min_size=1))
def test_a_databases_entries_are_those_that_sqlite_gives_in_order(tmp_path_factory, rows):
    (file := tmp_path_factory.getbasetemp() / "lexicon.db").write_bytes(database(rows))
    with contextlib.closing(sqlite3.connect(file)) as peer:
        query = "SELECT word || ' ' || phonemes FROM word_phonemes ORDER BY pron_order, rowid"
        assert read_entries(file) == [line for (line,) in peer.execute(query)]


def test_a_database_with_a_write_ahead_log_is_left_untouched(tmp_path):
    with contextlib.closing(sqlite3.connect(file := tmp_path / "lexicon.db")) as connection:
        insert = "INSERT INTO word_phonemes VALUES ('eau', 'o', 0), ('à la', 'a l a', 0);"
        connection.executescript(f"PRAGMA journal_mode = WAL; {TABLE} {insert}")
    before = file.read_bytes()
    assert read_entries(file) == ["eau o"]
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == before


ENDLESS = """CREATE VIEW word_phonemes AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n)
    SELECT 'a' word, 'a' phonemes, i pron_order FROM n"""
MULTIPLIED = """CREATE TABLE t (i); INSERT INTO t VALUES (1), (2), (3), (4), (5), (6), (7), (8), (9);
    CREATE VIEW word_phonemes AS SELECT 'a' word, 'a' phonemes, 0 pron_order
    FROM t a, t b, t c, t d, t e, t f, t g, t h, t j, t k, t l"""


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is not an SQLite database"),
        (b"version https://git-lfs.github.com/spec/v1", "is not an SQLite database"),
        (database([("a", "p3", n) for n in range(999)])[:9000], "malformed"),
        (database(schema="CREATE TABLE words (word)"), "no such table: word_phonemes"),
        (database([("a", "p3", 0), ("b", None, 0)]), "row 2 of word_phonemes"),
        (database([("a\0", "p3", 0)]), "row 1 of word_phonemes"),
        (database([("a", "p3 " * 99_999, 0)]), "too big"),
        (database(), "has no pronunciations"),
        (database(schema=ENDLESS), "must be a plain table"),
        (database(schema=MULTIPLIED), "must be a plain table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_database(write, content, said):
    with pytest.raises(FstAsrError, match=f"lexicon.db: .*{said}"):
        read_entries(write("lexicon.db", content))


@given(st.dictionaries(st.integers(0, 8191), st.integers(0, 255), min_size=1, max_size=40))
def test_a_database_with_any_bytes_changed_is_read_or_refused(tmp_path_factory, changes):
    data = bytearray(database((f"w{n}", "a b c", n % 2) for n in range(150)))
    for at, byte in changes.items():
        data[at] = byte
    (file := tmp_path_factory.getbasetemp() / "lexicon.db").write_bytes(data)
    try:
        assert all(len(line.split()) > 1 and "\n" not in line for line in read_entries(file))
    except FstAsrError as error:
        assert str(error).startswith(f"{file}: ") and "\n" not in str(error)


@pytest.fixture
def active_grammar(lay_out):
    nonterminals = "#nonterm_bos", "#nonterm_begin", "#nonterm_end", "#nonterm:rule0"
    base = "!SIL\t1.0 sil_S\ndish\t1.0 d_B I_I S_E #1\ndish\t0.5 d_B 'I_I S_E\nerr\t1 3_S #2\n"
    files = {
        "phones.txt": phone_table(spoken=X_SAMPA, more=("#0", "#1", "#2", *nonterminals)),
        "left_context_phones.txt": "sil\nd_E\n",
        "lexiconp_disambig.base.txt": base,
        "lexiconp_disambig.txt": base + "removed\t1.0 d_B @_E\n",
        "user_lexicon.txt": "",
    }
    return lay_out(AS_IT_IS, ".", "ivector_extractor", "conf", files)


def test_a_kaldi_active_grammar_model(active_grammar):
    assert load_model(active_grammar).units.phones == [*SILENCES, *X_SAMPA]
    assert pronunciations(active_grammar, "dish") == {"d I S": 1, "d 'I S": 0.5}
    assert pronunciations(active_grammar, "err") == {"3": 1}
    assert pronunciations(active_grammar, "removed") == {}


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")]
)
def test_its_users_words_are_added_as_soon_as_they_are_saved(active_grammar, write, encoding, end):
    assert pronunciations(active_grammar, "thé") == {}
    write("m/user_lexicon.txt", end.join(["Thé D @", "", "bare", "err  @ 3"]).encode(encoding))
    assert pronunciations(active_grammar, "thé") == {"D @": 1}
    assert pronunciations(active_grammar, "err") == {"3": 1, "@ 3": 1}
    assert pronunciations(active_grammar, "dish") == {"d I S": 1, "d 'I S": 0.5}


def test_a_users_word_with_a_phone_that_the_model_lacks(active_grammar, write):
    write("m/user_lexicon.txt", "the D @\nthis DH IH S\n")
    said = error_line("decode", LIGHTS, TIMER, "--model", active_grammar)
    assert "user_lexicon.txt:2: the model has no phone 'DH' (in 'this')" in said
