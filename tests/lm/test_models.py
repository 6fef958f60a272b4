import gzip
import math
import random
import struct
import subprocess
import sys

import numpy as np
import pocketsphinx
import pytest
from support import (
    CORPORA,
    SPHINX_DATA,
    TURN_ON,
    TURN_ON_TEXT,
    error_line,
    needs_corpora,
    needs_sphinx_data,
    records,
    run,
)

from fst_asr.acoustic.loading import english_trigram
from fst_asr.lm import estimation
from fst_asr.lm.counting import count_ngrams, laid_end_to_end
from fst_asr.lm.files import load_language_model, save_language_model
from fst_asr.lm.interpolation import interpolated
from fst_asr.lm.language_model import LanguageModel
from fst_asr.lm.pruning import prune_to_size
from fst_asr.lm.text import split_units

ARPA = """A preamble that mentions
\\data\\
as CMU's toolkit does.
\\data\\
ngram 1=5
ngram  2 = 2
ngram 3=1

\\1-grams:
-99 <S> -0.5
-1\t</S>
-0.5 CAT\t-0.25
-0.7 DOG
-2 <UNK>

\\2-grams:
-0.2 <S> CAT
-0.3 CAT </S>

\\3-grams:
-0.1 CAT DOG CAT
\\end\\
"""


def text(seed, count=20):
    chooser = random.Random(seed)
    return [
        chooser.choices("abcdefg", [9, 5, 3, 2, 1, 1, 1], k=chooser.randint(1, 7))
        for _ in range(count)
    ]


def assert_normalised(model):
    ngrams = model.ngrams
    states, tokens = (
        grid.ravel() for grid in np.meshgrid(np.arange(len(ngrams.keys)), np.arange(1, ngrams.size))
    )
    assert np.allclose(np.bincount(states, np.exp(-ngrams.step(states, tokens)[0])), 1, atol=1e-4)


def sphinx_log10(peer, sentence):
    words = ["<s>", *sentence, "</s>"]
    return sum(
        peer.prob(words[max(i - peer.size() + 1, 0) : i + 1][::-1]) for i in range(1, len(words))
    ) * math.log10(1.0001)


@pytest.mark.parametrize(
    "pack",
    [
        str.encode,
        lambda t: gzip.compress(t.encode()),
        lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_arpa_as_it_is_found_gives_the_hand_worked_score(write, pack):
    model = load_language_model(write("lm", pack(ARPA)))
    # cat | <s>, dog | cat by back-off, cat | cat dog whose history is not listed, </s> | cat
    assert model.perplexity([["cat", "dog", "cat"]]).log10_prob == pytest.approx(
        -0.2 - 0.95 - 0.1 - 0.3
    )
    assert model.perplexity([["cow", "cat"]])[1:3] == (2, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1=5", "1=6", "lm:9: has 5 1-grams, but the header says 6"),
        ("\\end\\", "", "cut short"),
        ("-0.3 CAT", "x CAT", "lm:18: expected a log10 probability"),
        ("DOG CAT", "COW CAT", "lm:21: 'COW' is not among the 1-grams"),
    ],
)
def test_damage_is_named(write, old, new, message):
    assert message in error_line("inspect", write("lm", ARPA.replace(old, new)))


@pytest.mark.parametrize("smoothing", estimation.SMOOTHINGS)
@pytest.mark.parametrize(("order", "count"), [(1, 20), (2, 1), (3, 20), (5, 20), (3, 800)])
def test_every_history_sums_to_one_when_trained_pruned_and_adapted(smoothing, order, count):
    model = estimation.train_ngrams(text(order, count), order, smoothing)
    assert_normalised(model)
    assert_normalised(LanguageModel(model.words, prune_to_size(model.ngrams, 25)))
    assert_normalised(estimation.adapt_ngrams(model, [["z", "a"], *text(9, 5)]))


def test_kneser_ney_by_hand():
    model = estimation.train_ngrams([["a", "b"], ["b", "b"]], 2)
    # Continuations: a 1, b 3, </s> 1, discounted by 0.5, 1.5 and 0.5 over four tokens.
    b = 1.5 / 5 + 2.5 / 5 / 4
    assert math.exp(-model.token_costs([["a", "b"]])[0][1]) == pytest.approx(0.5 + 0.5 * b)


def test_interpolation_is_the_papers_equation():
    counted = count_ngrams(laid_end_to_end([[2, 3], [3, 3]]), 4, 2)
    cost = interpolated(counted, np.array([0.8, 0.5])).step(np.array([3 + 1]), np.array([3]))[0][0]
    assert math.exp(-cost) == pytest.approx(0.5 * 1 / 3 + 0.4 * 3 / 6 + 0.1 * 1 / 3)


@pytest.mark.parametrize("smoothing", estimation.SMOOTHINGS)
def test_pocketsphinx_and_kaldilm_read_what_we_write(tmp_path, smoothing):
    model, path = estimation.train_ngrams(text(0), 3, smoothing), tmp_path / "a.arpa"
    save_language_model(model, path)
    peer = pocketsphinx.NGramModel.readfile(str(path))
    for sentence in text(1):
        assert model.perplexity([sentence]).log10_prob == pytest.approx(
            sphinx_log10(peer, sentence), abs=2e-3
        )
    done = subprocess.run(
        [sys.executable, "-m", "kaldilm", path], capture_output=True, text=True, check=True
    )
    assert len(done.stdout.splitlines()) > len(model.ngrams.keys) // 2


@needs_sphinx_data
@pytest.mark.parametrize(
    ("path", "sentence"),
    [
        (english_trigram(), "we will meet at the old zebra station"),
        (SPHINX_DATA / "turtle.lm.bin", "go forward ten meters left"),
    ],
)
def test_the_binary_trie_scores_as_pocketsphinx_does(path, sentence):
    expected = sphinx_log10(pocketsphinx.NGramModel.readfile(str(path)), sentence.split())
    assert load_language_model(path).perplexity([sentence.split()]).log10_prob == pytest.approx(
        expected, abs=2e-3
    )


@needs_corpora
def test_an4s_own_model():
    assert records("inspect", CORPORA / "an4/an4.lm")[0]["ngrams"] == [107, 1]


def test_successive_learning_uses_the_latest_hundred_padded_with_similar_text():
    base, similar, inputs = estimation.train_ngrams(text(0)), text(1, 100), text(2, 150)
    learner = estimation.SuccessiveLearner(base, similar, 10)
    assert not learner.add(inputs[:9]) and learner.add(inputs[9:12])
    assert np.array_equal(
        learner.model.ngrams.costs,
        estimation.adapt_ngrams(base, similar[10:] + inputs[:10]).ngrams.costs,
    )
    learner.add(inputs[12:])
    assert np.array_equal(
        learner.model.ngrams.costs, estimation.adapt_ngrams(base, inputs[50:]).ngrams.costs
    )


def test_the_commands_train_adapt_and_prune(write, tmp_path):
    def perplexity(name):
        return records("lm", "perplexity", tmp_path / name, task)[0]["perplexity"]

    general, task = (
        write("g", "\n".join(map(" ".join, text(0, 200)))),
        write("t", "G f e, d.\n" * 5),
    )
    run("lm", "train", general, "-o", tmp_path / "a.gz")
    run("lm", "adapt", tmp_path / "a.gz", task, "-o", tmp_path / "b")
    run("lm", "prune", tmp_path / "b", "--max-ngrams", 1, "-o", tmp_path / "c")
    assert perplexity("b") < 2 < perplexity("c") < perplexity("a.gz")


def test_units():
    assert split_units("“Hello,” Mr. O’Neil at 5 p.m.") == [
        "hello",
        "mr",
        "o'neil",
        "at",
        "5",
        "p.m.",
    ]
    assert split_units("東京キャット", "syllable") == ["東", "京", "キャ", "ッ", "ト"]
    assert split_units("banana split", "syllable") == ["ba", "na", "na", "split"]


def test_a_phone_trigram_with_huge_back_offs_is_read():
    path, sentence = english_trigram().with_name("en-us-phone.lm.bin"), ["HH", "AH", "L", "OW"]
    expected = sphinx_log10(pocketsphinx.NGramModel.readfile(str(path)), sentence)
    found = load_language_model(path).perplexity([sentence]).log10_prob
    assert found == pytest.approx(expected, abs=2e-3)


def dmp_file(order):
    """A trigram over two words, laid out by hand."""

    def packed(form, *values):
        return struct.pack(order + form, *values)

    def table(kind, *values):
        return packed(f"i{len(values)}{kind}", len(values), *values)

    unigrams = [(-0.7, 0, 0), (-99, -0.3, 0), (-0.4, -0.2, 1), (-0.5, -0.1, 3), (0, 0, 4)]
    bigrams = [(2, 0, 1, 0), (0, 1, 0, 1), (3, 2, 1, 1), (0, 1, 0, 2), (0, 0, 0, 2)]
    return b"".join(
        [
            *(table("B", *text) for text in (b"Darpa Trigram LM\0", b"a.arpa\0")),
            packed("2i", -1, 0) + table("B", *b"notes\0") + packed("4i", 0, 4, 4, 2),
            *(packed("i2fi", n, *row) for n, row in enumerate(unigrams)),
            *(packed("4H", *row) for row in bigrams),
            packed("4H", 3, 0, 0, 1),
            table("f", -0.2, -0.6, -0.35) + table("f", 0, -0.15) + table("f", -0.05, -0.25),
            table("i", 0) + table("B", *b"</s>\0<s>\0go\0left\0"),
        ]
    )


@pytest.mark.parametrize("order", "<>")
def test_a_dmp_file_scores_as_pocketsphinx_does(write, order):
    path = write("a.DMP", data := dmp_file(order))
    model, peer = load_language_model(path), pocketsphinx.NGramModel.readfile(str(path))
    assert model.perplexity([["go", "left"]]).log10_prob == pytest.approx(-0.5, abs=1e-5)
    for sentence in (["go"], ["left", "go", "go"], ["go", "left", "left"]):
        found = model.perplexity([sentence]).log10_prob
        assert found == pytest.approx(sphinx_log10(peer, sentence), abs=2e-3)
    for size in range(30, len(data), 17):
        assert "damaged" in error_line("inspect", write("b.DMP", data[:size]))


@pytest.mark.parametrize("end", ["", "-99.999 </s>\n"])
def test_a_model_with_no_usable_end_and_a_no_break_space(write, end):
    words = [*TURN_ON_TEXT.split(), "new\u00a0york"]
    lines = "".join(f"-0.8\t{word}\n" for word in words) + end
    source = write(
        "a", f"\\data\\\nngram 1={len(lines.splitlines())}\n\\1-grams:\n{lines}\\end\\\n"
    )
    assert words[-1] in load_language_model(source).words
    assert records("decode", source, TURN_ON)[0]["text"] == TURN_ON_TEXT
