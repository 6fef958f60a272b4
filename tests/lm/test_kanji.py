import math

import pytest

from fst_asr.lm.kanji import character_readings


def test_the_dictionary_check_changes_the_arcs_and_leaves_the_costs(write):
    path, units = (
        write("r", "山 ヤマ\n山道 ヤマミチ\n火山 カザン\n道 ミチ\n火 カ"),
        ["山", "道", "火"],
    )
    free, checked = (character_readings(path, units, check) for check in (False, True))
    assert free.costs == checked.costs
    assert checked.costs["山", "ザン"] == pytest.approx(math.log(3))
    number = list(checked.costs).index(("山", "ザン"))
    assert [0, 0, number] in free.arcs.tolist() and [0, 0, number] not in checked.arcs.tolist()


def test_a_kana_and_its_small_kana_share_a_mora_where_the_model_has_them_apart(write):
    path = write("r", "キャベツ キャベツ")
    apart = character_readings(path, list("キャベツ"), check=True)
    together = character_readings(path, ["キャ", "ベ", "ツ"], check=True)
    assert {("キ", "ky"), ("ャ", "a")} <= apart.costs.keys() and ("キャ", "キャ") in together.costs
    assert apart.warnings == together.warnings == []
