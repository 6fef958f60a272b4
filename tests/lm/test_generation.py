import itertools
import random

import pytest
from support import meaning, run

from fst_asr.lm.generation import dividing_points, generate
from fst_asr.lm.syntax import tuples, write_syntax


def test_the_papers_example():
    sentences = [s.split() for s in ("this is a pen", "this is a pencil", "that is a pen")]
    assert list(generate(sentences, -99, -99)) == [("that", "is", "a", "pencil")]
    assert list(generate(sentences, 0, -99)) == list(generate(sentences, -99, 0)) == []


@pytest.mark.parametrize("seed", range(5))
def test_the_index_gives_what_the_quadratic_algorithm_does(seed):
    chooser = random.Random(seed)
    sentences = [chooser.choices("abcd", k=chooser.randint(2, 4)) for _ in range(30)]
    points = dividing_points(sentences)
    first, second = points[len(points) // 3].gamma, points[2 * len(points) // 3].gamma
    expected = set()
    for point in (p for p in points if p.gamma >= first):
        table_b = [p.second for p in points if p.gamma >= second and p.first == point.first]
        table_a = [p.first for p in points if p.gamma >= second and p.second == point.second]
        expected |= {a + b for a in table_a for b in table_b}
    assert (
        sorted(generate(sentences, first, second))
        == sorted(expected - set(map(tuple, sentences)))
        != []
    )


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_syntax_allows_exactly_the_sentences_whose_tuples_were_seen(write, order):
    training, generated = ["x y z", "y z x y", "z z", "x x y z"], ["z z x y"]
    done = run(
        "lm",
        "syntax",
        write("t", "\n".join(training)),
        "--generated",
        write("g", generated[0]),
        "--order",
        order,
        "--test",
        write("h", "x y\nw"),
    )
    syntax, seen = (
        write("s", done.stdout),
        {run for s in training + generated for run in tuples(s.split(), order)},
    )
    for sentence in (s for n in range(1, 5) for s in itertools.product("xyz", repeat=n)):
        assert bool(meaning(syntax, " ".join(sentence))) == (set(tuples(sentence, order)) <= seen)
    assert "coverage, with the generated" in done.stderr


@pytest.mark.parametrize("order", [1, 2])
def test_what_the_trigram_has_not_seen_costs_the_floor_at_every_word(order):
    arcs = [
        line.split()
        for line in write_syntax([["x", "y"]], [["y", "x", "x"]], order)
        if " word " in line
    ]
    chances = sorted(float(arc[4]) for arc in arcs)
    assert chances == [1e-5] * (len(arcs) - 2) + [1, 1] and len(arcs) > 4
