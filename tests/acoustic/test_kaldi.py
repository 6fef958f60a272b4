"""Kaldi chain models, on Vosk's real Korean one and against Vosk itself."""

import json
import subprocess

import numpy as np
import pytest
from support import KOREAN, LIGHTS, TIMER, error_line, needs_program, python, run, samples

from fst_asr import Grammar, Recognizer, Spotter, align
from fst_asr.acoustic.kaldi import chain_front_end
from fst_asr.acoustic.kaldi.objects import reading
from fst_asr.acoustic.kaldi.transitions import read_transitions
from fst_asr.acoustic.loading import load_model
from fst_asr.lexicon.dictionary import Dictionary

WORDS = ["안녕하세요", "감사합니다", "컴퓨터", "라디오", "카메라", "아니요", "대한민국", "서울"]
# Its library hangs in a process that has another OpenFst.
VOSK = """
import json, sys, vosk
vosk.SetLogLevel(-1)
model, phrases, found = vosk.Model(sys.argv[1]), json.loads(sys.argv[2]), []
for name in sys.argv[3:]:
    recognizer = vosk.KaldiRecognizer(model, 16000, *[json.dumps(phrases, ensure_ascii=False)] * bool(phrases))
    recognizer.SetMaxAlternatives(1)
    recognizer.SetWords(True)
    recognizer.AcceptWaveform(open(name, "rb").read())
    found.append(json.loads(recognizer.FinalResult())["alternatives"][0])
print(json.dumps(found))
"""


def vosk_results(folder, phrases, sounds, write):
    files = [
        write(f"{n}.pcm", np.rint(32767 * x).astype("<i2").tobytes()) for n, x in enumerate(sounds)
    ]
    done = python(VOSK, folder, json.dumps(phrases), *files)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def linked(tmp_path):
    """A copy of the model whose files can be replaced one by one."""
    for file in filter(lambda own: own.is_file(), KOREAN.rglob("*")):
        (copy := tmp_path / "m" / file.relative_to(KOREAN)).parent.mkdir(
            parents=True, exist_ok=True
        )
        copy.symlink_to(file)

    def replace(name, content):
        (tmp_path / "m" / name).unlink(missing_ok=True)
        if content is not None:
            (tmp_path / "m" / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return tmp_path / "m"

    return replace


def transitions():
    with reading(KOREAN / "am/final.mdl", "model") as reader:
        return read_transitions(reader, KOREAN)


@needs_program("fstcompile", "libfst-tools")
def test_scores_are_vosks(linked, write, monkeypatch):
    """In a graph where any pdf may follow any, Vosk's score is the sum of each frame's best."""
    units = transitions()
    arcs = "".join(
        f"1 1 {n} 0\n" for n in range(1, len(units.entered)) if units.phones[(n - 1) // 2] != 5
    )
    graph = subprocess.check_output(["fstcompile"], input=f"0 1 0 1\n{arcs}1\n".encode())
    linked("conf/mfcc.conf", (KOREAN / "conf/mfcc.conf").read_text() + "\n--dither=0\n")
    linked(
        "conf/model.conf",
        "--beam=0.5\n--lattice-beam=0.01\n--min-active=1\n--acoustic-scale=1.0\n--frame-subsampling-factor=3\n--endpoint.silence-phones=5\n",
    )
    linked("graph/phones/word_boundary.int", None)
    linked("graph/words.txt", "<eps> 0\na 1\n")
    sounds = [np.rint(32767 * samples(TIMER)[:count]) / 32767 for count in (1600, 8000, 30000)]
    expected = vosk_results(linked("graph/HCLG.fst", graph), [], sounds, write)

    model, add = load_model(KOREAN), chain_front_end.PauseDetector.add
    monkeypatch.setattr(
        chain_front_end.PauseDetector, "add", lambda self, costs: add(self, costs + 1e3)
    )
    chain = model._chain._replace(
        bank=type(model._chain.bank)(**vars(model._chain.bank) | {"dither": 0})
    )
    for sound, theirs in zip(sounds, expected, strict=True):
        best = []
        front_end = chain_front_end.ChainFrontEnd(
            model, chain, lambda s, best=best: best.append(s.max(1).sum()) or model._costs(s)
        )
        for number, chunk in enumerate(
            np.array_split((sound * 32767 / 32768).astype(np.float32), 7)
        ):
            front_end.feed(chunk, last=number == 6)
            front_end.update(settle=False)
        assert sum(best) == pytest.approx(theirs["confidence"], abs=0.05)


@needs_program("espeak-ng", "espeak-ng")
def test_words_and_times_are_vosks_on_synthetic_speech(spoken, write):
    sounds = [spoken(word) for word in WORDS]
    recognizer = Recognizer(Grammar.from_phrases(WORDS), model=KOREAN, reject=False)
    ours = [recognizer.decode(sound, 16000) for sound in sounds]
    assert sum(result.text == word for result, word in zip(ours, WORDS, strict=True)) >= 7
    theirs = vosk_results(KOREAN, WORDS, sounds, write)
    same = [
        (a.words[0], b["result"][0])
        for a, b in zip(ours, theirs, strict=True)
        if a.text == b["text"].strip()
    ]
    assert len(same) >= 6
    assert np.median([abs(a.start - b["start"]) + abs(a.end - b["end"]) for a, b in same]) < 0.035


@needs_program("espeak-ng", "espeak-ng")
def test_streams_spotting_alignment_and_new_words(spoken, write):
    sound = spoken("대한민국")
    own = write("a.dict", "korea = 대한 민국")
    recognizer = Recognizer(
        Grammar.from_phrases(["korea", "컴퓨터"]), model=KOREAN, lexicons=own, threshold=0.1
    )
    with recognizer.stream(16000) as stream:
        chunks = np.array_split(np.tile(np.r_[sound, sound[-8000:], sound[-8000:]], 2), 50)
        results = [result for chunk in chunks for result in stream.feed(chunk)] + stream.finish()
    assert [(result.status, result.text) for result in results] == [("ok", "korea")] * 2
    assert recognizer.decode(TIMER).status == "rejected"
    assert align(sound, "대한민국", sample_rate=16000, model=KOREAN).words[
        0
    ].start == pytest.approx(0.25, abs=0.1)
    hits = Spotter(["라디오", "컴퓨터"], model=KOREAN).spot(np.r_[sound, spoken("라디오")], 16000)
    assert [hit.phrase for hit in hits] == ["라디오"]


def test_the_recovered_lexicon_and_its_numbers():
    """Korean spelling is regular enough to check by: 커 is two sounds, and so is 피."""
    known = Dictionary(load_model(KOREAN).units.dictionary)
    (coffee,), (computer,) = (known.pronunciations(word) for word in ("커피", "컴퓨터"))
    assert len(known) > 500_000 and (len(coffee.phones), len(computer.phones)) == (4, 7)
    assert coffee.phones[:2] == computer.phones[:2] and coffee.phones[2] == computer.phones[3]
    # By following each of them through HCLr.fst.
    costs = sorted(way.cost for way in known.pronunciations("이"))
    assert costs == pytest.approx([0, 2.29, 3.36, 4.55, 6.13, 6.57], abs=0.02)
    assert run("lexicon", "show", "10", "--model", KOREAN).stdout.startswith("십 ")


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("am/final.mdl", lambda data: data[: len(data) // 2], "final.mdl: "),
        ("am/final.mdl", lambda data: data[:500], "final.mdl: "),
        (
            "am/final.mdl",
            lambda data: data.replace(b"<TdnnComponent>", b"<LstmNonlinearityComponent>", 1),
            "LstmNonlinearityComponent",
        ),
        ("ivector/final.ie", lambda data: data[:100_000], "final.ie: "),
        ("ivector/final.ie", lambda data: None, "has no final.ie"),
        ("ivector/splice.conf", lambda data: "--left-context=9", "the splice options give"),
        ("conf/mfcc.conf", lambda data: "--num-ceps=13", "gives the 40 features"),
        (
            "conf/mfcc.conf",
            lambda data: data + b"\n--htk-compat=true",
            "--htk-compat is not supported",
        ),
        ("graph/HCLr.fst", lambda data: data[:100_000], "HCLr.fst: "),
        ("graph/HCLr.fst", lambda data: None, "no `tree` and no HCLr.fst"),
        ("graph/phones/word_boundary.int", lambda data: data[:900], "word_boundary.int: "),
    ],
)
def test_a_model_that_is_cut_short_or_inconsistent(linked, name, change, said):
    folder = linked(name, change((KOREAN / name).read_bytes()))
    assert said in error_line("decode", LIGHTS, TIMER, "--model", folder)
