import pytest

from fst_asr.acoustic.units import japanese, mandarin
from fst_asr.acoustic.units.hmm import Place
from fst_asr.acoustic.units.tying import DemiSyllables
from fst_asr.lm.kanji import align_readings


@pytest.mark.parametrize(
    ("kana", "ways"),
    [
        ("きっぷ", ["k i Q p u", "k i Q p U", "k I Q p u", "k I Q p U"]),
        ("センセイ", ["s e N s e i", "s e N s e e"]),
        ("ﾁｮｰ", ["ch o o"]),
        ("がくど", ["g a k u d o"]),
        ("漢", []),
    ],
)
def test_kana_with_allophones(kana, ways):
    assert [" ".join(way) for way in japanese.spell(kana)] == ways


def test_junctures_are_shared_by_final_vowel_and_consonant_class():
    def count(junctures, rights):
        tying = DemiSyllables(sorted({"SIL", *japanese.phones()}), junctures)
        return len(
            {tying.pdfs(left, "a", right, Place.END) for left in ("k", "s") for right in rights}
        )

    assert count(True, ["k", "t", "p"]) == 1 and count(True, ["k", "m", "i", "SIL"]) == 4
    assert count(False, ["k", "m", "i", "SIL"]) == 1


@pytest.mark.parametrize(
    ("forms", "units"),
    [
        (["中国", "zhong1guo2", "zhōngguó", "ㄓㄨㄥㄍㄨㄛˊ"], "zh o_ng ng g u_e o"),
        (["学习", "xuexi", "ㄒㄩㄝㄒㄧ"], "x v_e eh x i"),
        (["是", "shi4", "ㄕ"], "sh i_zh"),
        (["西安", "xi'an"], "x i a_n n_end"),
        (["有", "you", "ㄧㄡ3"], "i_e o_u u_end"),
        (["绿", "lü", "lv4"], "l v"),
    ],
)
def test_mandarin_from_any_script(forms, units):
    assert {" ".join(mandarin.spell(form)[0]) for form in forms} == {units}
    assert 45 <= len(mandarin.phones()) <= 55


def test_readings_are_shared_out_among_characters():
    entries = [
        (list(word), list(kana))
        for word, kana in (("学生", "ガクセー"), ("大学", "ダイガク"), ("生きる", "イキル"))
    ]
    assert align_readings(entries)[0] == [("学", "ガク"), ("生", "セー")] and align_readings(
        entries
    )[2][0] == (
        "生",
        "イ",
    )
