import numpy as np
import pytest
import soundfile
import tones
from support import error_line, records, run

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units import japanese, mandarin
from fst_asr.acoustic.units.hmm import Place
from fst_asr.training import gmm, projection


@pytest.fixture
def train(write, tmp_path):
    tones.record(tmp_path / "data")
    return lambda name, *flags: run(
        "train",
        tmp_path / "data",
        "--lexicon",
        write("d", tones.DICTIONARY),
        "-o",
        tmp_path / name,
        "--mixtures",
        2,
        *flags,
    )


@pytest.mark.parametrize(
    "flags",
    [(), ("--units", "monophone"), ("--kind", "vq", "--bigram", "phone"), ("--kind", "trajectory")],
    ids=str,
)
def test_each_kind_trains_saves_loads_decodes_and_streams(train, write, tmp_path, flags):
    assert train("m", *flags).exit_code == 0
    said, grammar = tones.record(tmp_path / "test", count=4, seed=1), write("g", tones.GRAMMAR)
    for more in (("--nbest", 2), ("--segment",)):
        assert [
            r["text"]
            for r in records(
                "decode",
                grammar,
                tmp_path / "test",
                "--model",
                tmp_path / "m",
                "--no-reject",
                *more,
            )
        ] == said
    adapted = run("adapt", tmp_path / "test", "--model", tmp_path / "m", "-o", tmp_path / "a")
    if "trajectory" in flags:
        assert "cannot be adapted" in adapted.stderr
    else:
        assert [
            r["text"]
            for r in records(
                "decode", grammar, tmp_path / "test", "--model", tmp_path / "a", "--no-reject"
            )
        ] == said


def test_both_scorings_of_trajectories_have_the_same_parameters(train, tmp_path):
    (
        train("scaled", "--kind", "trajectory"),
        train("posteriors", "--kind", "trajectory", "--posteriors"),
    )
    scaled, posteriors = (load_model(tmp_path / name).arrays for name in ("scaled", "posteriors"))
    assert posteriors.keys() - scaled.keys() == {"priors"}
    assert all(np.array_equal(array, posteriors[name]) for name, array in scaled.items())


def test_a_threshold_decides_how_far_states_are_split(train, tmp_path):
    def pdfs(threshold):
        assert train("m", "--split-threshold", threshold).exit_code == 0
        return load_model(tmp_path / "m").units.pdf_count

    assert pdfs(1e9) == 3 * 5 + 3 * 4 < pdfs(0)  # the monophones, and a leaf for each tree
    assert "0 or more" in train("m", "--split-threshold", "nan").stderr
    assert "for triphones" in train("m", "--split-threshold", 5, "--units", "monophone").stderr


def test_training_from_a_reference_keeps_the_units_that_the_new_speech_lacks(write, tmp_path):
    words = {word: japanese.spell(word)[0] for word in ("ヤマ", "サン", "ミズ", "ハナ", "ソラ")}
    few, model = dict(list(words.items())[:3]), tmp_path / "m"
    tones.record(tmp_path / "all", words, 60), tones.record(tmp_path / "few", few, 10, 1)
    said = tones.record(tmp_path / "test", words, 5, 2)
    grammar = write("g", f"#JSGF V1.0; public <a> = ({'|'.join(words)})+;")

    def heard(data, output, *flags):
        assert run("train", tmp_path / data, "-o", output, "--mixtures", 1, *flags).exit_code == 0
        found = records("decode", grammar, tmp_path / "test", "--model", output, "--no-reject")
        return [result["text"] for result in found]

    reference = tmp_path / "reference"
    assert heard("all", reference, "--units", "demisyllable") == said
    assert heard("few", model, "--model", reference) == said
    old, new = (load_model(own).arrays["means"] for own in (reference, model))
    for phone, right, is_said in (("y", "a", True), ("s", "o", False)):
        pdfs = list(load_model(model).units.hmm("SIL", phone, right, Place.BEGIN).pdfs)
        assert np.allclose(old[pdfs], new[pdfs]) != is_said
    again = ("train", tmp_path / "few", "-o", model, "--model")
    assert "its units already" in error_line(*again, reference, "--units", "monophone")
    assert "that `train` made" in error_line(*again, "builtin:en-us-gmm")
    assert "is an input" in error_line(*again, model)


def test_a_reference_must_have_the_dictionarys_phones(train, write, tmp_path):
    train("reference", "--units", "monophone")
    more = "--model", tmp_path / "reference", "--lexicon"
    assert "lacks the dictionary's phones Z" in train("m", *more, write("z", "zig Z A")).stderr
    assert train("m", *more, write("b", "back B A")).exit_code == 0
    assert load_model(tmp_path / "m").units.spell("back") == [("B", "A")]


def test_bad_utterances_are_named_and_skipped(train, write):
    write("data/00.wav", ""), write("data/01.txt", "sideways"), write("data/02.txt", "left " * 99)
    done = train("m", "--units", "monophone")
    assert done.exit_code == 1 and "37 of 40" in done.stderr
    assert all(
        part in done.stderr
        for part in ("00.wav: is empty", "no pronunciation for 'sideways'", "02.wav: is too short")
    )


def test_a_stopped_run_resumes_to_the_same_model_on_any_number_of_threads(
    train, tmp_path, monkeypatch
):
    def interrupt(*_):
        raise KeyboardInterrupt

    train("whole", "--jobs", 1)
    with monkeypatch.context() as patch:
        patch.setattr(gmm, "split", interrupt)
        assert train("resumed").exit_code == 130
    assert "resuming after step 18" in train("resumed").stderr
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()
    assert not (tmp_path / "resumed.checkpoint").exists()


def test_mandarin_needs_no_dictionary(write, tmp_path):
    words = {word: mandarin.spell(word)[0] for word in ("shang", "xia", "左", "ㄅㄟ")}
    tones.record(tmp_path / "data", words)
    assert (
        run(
            "train", tmp_path / "data", "--units", "mandarin", "--mixtures", 1, "-o", tmp_path / "m"
        ).exit_code
        == 0
    )
    said = tones.record(tmp_path / "test", words, 3, 1)
    grammar = write("g", f"#JSGF V1.0; public <a> = ({'|'.join(words)})+;")
    assert [
        r["text"] for r in records("decode", grammar, tmp_path / "test", "--model", tmp_path / "m")
    ] == said


def test_demi_syllables_junctures_and_kanji_with_the_dictionary_check(write, tmp_path):
    tones.record(
        tmp_path / "data",
        {word: japanese.spell(word)[0] for word in ("ヤマ", "サン", "ミズ", "ガ", "ハナ")},
        60,
    )
    assert (
        run(
            "train",
            tmp_path / "data",
            "--units",
            "demisyllable",
            "--mixtures",
            1,
            "-o",
            tmp_path / "m",
        ).exit_code
        == 0
    )
    model = ("--model", tmp_path / "m")
    assert (
        "a-nasal (juncture)"
        in run("draw", write("g", "やま みず"), "--stage", "CLG", *model).stdout
    )
    run(
        "lm",
        "train",
        write("text", "山が\n花が\n水が\n水山"),
        "--unit",
        "syllable",
        "-o",
        tmp_path / "lm",
    )
    readings = ("--readings", write("r", "山 ヤマ\n花 ハナ\n水 ミズ\n水山 ミズサン\nが ガ"))

    def dictate(kana, *flags):
        soundfile.write(tmp_path / "a.wav", tones.sound(japanese.spell(kana)[0], 0), 16000)
        return records("decode", tmp_path / "lm", tmp_path / "a.wav", *model, *readings, *flags)[0][
            "text"
        ]

    assert (dictate("ヤマガ"), dictate("ミズサン")) == ("山が", "水山")
    # 山 is read サン only in 水山.
    assert dictate("サンガ", "--no-reading-check") == "山が" != dictate("サンガ")
    assert "Japanese" in error_line("inspect", tmp_path / "lm", *readings)
    run(
        "lm", "syntax", tmp_path / "text", "--unit", "syllable", "--order", 2, "-o", tmp_path / "lm"
    )
    assert (dictate("ヤマガ"), dictate("ミズサン")) == ("山が", "水山")
    assert "Japanese" in error_line("inspect", tmp_path / "lm", *readings)


@pytest.mark.parametrize("unit", ["character", "syllable"])
def test_a_word_with_a_small_kana_is_dictated_and_an_unreadable_one_is_named(write, tmp_path, unit):
    words = {word: japanese.spell(word)[0] for word in ("キャベツ", "ガ", "ヤマ", "キタ")}
    tones.record(tmp_path / "data", words, 60)
    run(
        "train", tmp_path / "data", "--units", "demisyllable", "--mixtures", 1, "-o", tmp_path / "m"
    )
    soundfile.write(tmp_path / "a.wav", tones.sound(japanese.spell("キャベツガ")[0], 0), 16000)
    text = write("text", "キャベツが\nキャベツ山\n山が\nキヤベツ\n北山")
    readings = write("r", "キャベツ キャベツ\n山 ヤマ\n北 キタ\n北山 キ\nが ガ")
    for command in ("train", "syntax"):
        run("lm", command, text, "--unit", unit, "--order", 2, "-o", source := tmp_path / command)
        done = run(
            "decode", source, tmp_path / "a.wav", "--model", tmp_path / "m", "--readings", readings
        )
        assert done.stdout == "a キャベツが\n" and "characters: '北山'\n" in done.stderr


def test_a_model_with_lda_gives_the_same_words_in_a_stream_and_after_adapting(
    train, write, tmp_path, monkeypatch
):
    monkeypatch.setattr(projection, "_MIN_FRAMES", 0)
    train("m")
    assert load_model(tmp_path / "m").arrays["projection"].shape == (39, 9 * 13)
    said, grammar = tones.record(tmp_path / "test", count=4, seed=1), write("g", tones.GRAMMAR)
    run("adapt", tmp_path / "test", "--model", tmp_path / "m", "-o", tmp_path / "a")
    for name, *more in (("m",), ("m", "--segment"), ("m", "--accurate"), ("a",)):
        found = records(
            "decode", grammar, tmp_path / "test", "--model", tmp_path / name, "--no-reject", *more
        )
        assert [result["text"] for result in found] == said
