"""Models of other languages: their numbers, their guesses, and sounds-like spellings."""

import shutil
import subprocess

import pytest
from support import FRENCH, LIGHTS, TURN_ON, error_line, needs_program, records, run

from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.options import CompileOptions
from fst_asr.lexicon.spoken import spoken_parts


def shown(*arguments):
    done = run("lexicon", "show", *arguments)
    assert done.exit_code == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize(
    ("language", "token", "said"),
    [
        ("fr", "10", "dix"),
        ("fr", "71", "soixante et onze"),
        ("fr_CH", "70", "septante"),
        ("fr", "-3", "moins trois"),
        ("fr", "2,5", "deux virgule cinq"),
        ("fr", "1.000", "mille"),
        ("fr", "06", "zéro six"),
        ("fr", "2e", "deuxième"),
        ("fr", "10h30", "dix heures trente"),
        ("fr", "€5", "cinq euros"),
        ("fr", "50%", "cinquante pour cent"),
        ("de", "21", "einundzwanzig"),
        ("es", "16", "dieciséis"),
        ("ru", "200", "двести"),
        ("ko", "25", "이십오"),
        ("zh", "2,000", "二千"),
        ("ko", "5%", "오 %"),
    ],
)
def test_written_forms(language, token, said):
    assert " ".join(" ".join(part[0]) for part in spoken_parts(token, (), language)) == said


def test_a_number_has_each_gender_and_is_cut_as_the_dictionary_has_it():
    assert spoken_parts("21", {"vingt", "et", "un", "une"}, "fr") == [
        [("vingt", "et", "un"), ("vingt", "et", "une")]
    ]
    assert spoken_parts("17", {"dix-sept"}, "fr") == [[("dix-sept",)]]
    assert spoken_parts("22", {"zwei", "und", "zwanzig"}, "de") == [[("zwei", "und", "zwanzig")]]
    assert spoken_parts("l'appel", {"l'", "appel"}, "fr") == [[("l'", "appel")]]


def test_the_language_is_told_by_the_dictionary_unless_it_is_stated(tmp_path):
    shutil.copytree(FRENCH, folder := tmp_path / "my-model-de")
    assert shown("70", "--model", folder)[0].startswith("soixante")
    (folder / "language.txt").write_text("fr-CH\n")
    assert shown("70", "--model", folder)[0].startswith("septante")
    (folder / "language.txt").write_text("Elvish")
    assert "'Elvish'" in error_line("lexicon", "show", "70", "--model", folder)


@pytest.mark.parametrize(
    ("name", "letters", "language"),
    [
        ("tokens", "", "en"),
        ("wav2vec2/tokens", "", "en"),  # "vec" is Venetian
        ("tokens", "éèç", None),
        ("xlsr-french/tokens", "éèç", "fr"),
        ("stt_de_conformer/tokens", "äöüß", "de"),
        ("tokens", "абвгдежзийклмнопрстуфхцчшщыьэюя", "ru"),
        ("tokens", "一二三四五六七八九十", "zh"),
        ("tokens", "一二三四五六七八九十をです", "ja"),
    ],
)
def test_the_language_of_a_list_of_tokens(write, name, letters, language):
    latin = "abcdefghijklmnopqrstuvwxyz" * (letters < "а")
    tokens = write(name, "\n".join(["<blk>", *latin, *letters]))
    assert open_lexicon(CompileOptions(model=str(tokens))).language == language


def test_an_unknown_language_is_admitted(write):
    tokens = write("t", "\n".join(["<blk>", *"abcdefghijklmnopqrstuvwxyzå"]))
    done = run("compile", write("g", "rum 10"), "--model", tokens, "-o", tokens.with_name("o"))
    assert "g:1: the model's language is unknown" in done.stderr


def test_the_english_library_is_refused(jsgf):
    for source in ("builtin:digits", jsgf("public <a> = page <builtin:numbers>;"), "builtin:en-us"):
        assert "is English, but" in error_line("decode", source, TURN_ON, "--model", FRENCH)


@needs_program("espeak-ng", "espeak-ng")
def test_synthetic_french_with_a_number(write, tmp_path):
    wave, graph = tmp_path / "a.wav", tmp_path / "g.graph"
    subprocess.run(
        ["espeak-ng", "-v", "fr", "-s", "140", "-w", wave, "attendez trente minutes"], check=True
    )
    source = write("g", "attendez 10 minutes\nattendez 30 minutes\nbonjour")
    assert run("compile", source, "--model", FRENCH, "-o", graph).exit_code == 0
    assert records("decode", graph, wave, "--no-reject")[0]["text"] == "attendez 30 minutes"
    assert records("parse", graph, "attendez dix minutes")[0]["text"] == "attendez 10 minutes"


def test_guesses_are_learnt_from_the_models_dictionary(tmp_path):
    shutil.copytree(FRENCH, folder := tmp_path / "m")
    lines = (FRENCH / "dict.txt").read_text("utf-8").splitlines()
    (folder / "dict.txt").write_text("\n".join(lines[::12]), "utf-8")
    held_out = dict(line.split(None, 1) for line in lines[5::1200] if line.split()[0].isalpha())
    guesses = set(shown(*held_out, "--model", folder, "--guessed"))
    right = [
        w
        for w, phones in held_out.items()
        if any(g.startswith((f"{w} ", f"{w}(")) and f" {phones}  #" in g for g in guesses)
    ]
    assert len(right) > 0.6 * len(held_out) > 25


def test_a_sounds_like_spelling(write):
    own = write(
        "a.dict", "Siobhan = shiv awn\nsql = sequel\nsql(2) 0.5 = s q l\nr2 =r 2\nbad = ψ\n"
    )
    assert shown("siobhan", "--lexicon", own)[0] == "siobhan SH IH V AA N"
    assert shown("r2", "--lexicon", own)[0] == "r2 AA R T UW"
    assert shown("sql", "--lexicon", own) == ["sql 1 S IY K W AH L", "sql(2) 0.5 EH S K Y UW EH L"]
    assert "a.dict:5: cannot say 'bad'" in error_line("lexicon", "show", "bad", "--lexicon", own)


def test_a_sounds_like_spelling_for_other_kinds_of_model(write):
    own = write("a.dict", "wifi = oui fi")
    assert "wifi(2) ww ii ff ii" in shown("wifi", "--lexicon", own, "--model", FRENCH)
    tokens = write("t", "\n".join(["<blk>", "|", *"fiou"]))
    assert shown("wifi", "--lexicon", own, "--model", tokens) == [
        "wifi o u i <separator> f i",
        "wifi(2) o u i f i",
    ]


def test_a_sphinx_folder_never_gets_a_guessed_front_end(tmp_path):
    shutil.copytree(FRENCH, folder := tmp_path / "m")
    (folder / "feat_params.json").unlink()
    assert "front end is unknown" in error_line("decode", LIGHTS, TURN_ON, "--model", folder)
