import random

import pytest
from support import error_line, run

from fst_asr.training.balancing import covers


@pytest.mark.parametrize("seed", range(5))
def test_each_cover_takes_the_set_that_adds_most_until_nothing_is_left(seed):
    chooser = random.Random(seed)
    sets = [frozenset(chooser.sample(range(30), chooser.randint(1, 8))) for _ in range(40)]
    left = set(range(40))
    for cover in covers(sets):
        covered, wanted = set(), set().union(*(sets[n] for n in left))
        for number in cover:
            assert len(sets[number] - covered) == max(len(sets[n] - covered) for n in left) > 0
            covered |= sets[number]
            left.remove(number)
        assert covered == wanted
    assert not left


def test_words_whose_demi_syllables_others_have_are_not_chosen(write):
    """ヤマ is y-a a-nasal m-a a-#, which ヤマナ has too."""
    words = write("words", "ヤマ\nヤマナ\n\nキタ\nabc\nヤマナ")
    done = run("lexicon", "balance", words, "--units", "demisyllable")
    assert sorted(done.stdout.split()) == ["キタ", "ヤマナ"]
    assert "words:5: no dictionary has 'abc'" in done.stderr
    more = run("lexicon", "balance", words, "--units", "demisyllable", "-n", 9).stdout
    assert more == done.stdout + "ヤマ\n"


def test_sentences_for_the_english_model(write):
    text = write("text", "Turn on the light.\nturn on the light\ngood 21\ntwenty one")
    assert run("lexicon", "balance", text).stdout == "good 21\nTurn on the light.\n"
    assert "no line" in error_line("lexicon", "balance", write("empty", "\n"))
