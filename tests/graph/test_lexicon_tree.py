"""The lexicon's trees against OpenFst's composition, determinisation and minimisation."""

import numpy as np
import pytest

from fst_asr.acoustic.loading import load_model
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.graph.grammar_fst import labelled
from fst_asr.graph.lexicon_fst import lexicon_fst, spell_words
from fst_asr.graph.lexicon_tree import lexicon_trees
from fst_asr.graph.stages import composed_and_optimised
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation

WORDS, STATES = [f"w{n}" for n in range(8)], 6
WEIGHTS = Weights(language_scale=6.5)


def random_task(seed):
    """Return a G with loops and back-off arcs, and words of two phones that share much."""
    random = np.random.default_rng(seed)
    pronunciations = {
        word: [
            Pronunciation(tuple(random.choice(["AA", "B"], random.integers(1, 5))), random.random())
            for _ in range(random.integers(1, 4))
        ]
        for word in WORDS
    }
    chain = np.r_[0, 2:STATES, 1]  # which puts every state on a path
    sources = np.r_[chain[:-1], random.choice(chain[:-1], 30)]
    targets = np.r_[chain[1:], random.choice(chain[1:], 30)]
    words = random.integers(EPSILON, len(WORDS), len(sources))
    grammar = labelled(WordArcs(sources, targets, words, 3 * random.random(len(words)), STATES))
    return grammar, spell_words(WORDS, pronunciations, load_model().units, WEIGHTS)


def leaving(table, state):
    arcs = table.arcs[table.sources == state]
    return {label: (cost, target) for label, _, cost, target in arcs.tolist()}


@pytest.mark.parametrize("seed", range(20))
def test_they_have_openfsts_arcs_and_weights_and_about_as_few_states(seed):
    grammar, spellings = random_task(seed)
    lexicon = lexicon_fst(spellings, grammar.words, WEIGHTS)
    expected = composed_and_optimised(lexicon, grammar.table)
    found = lexicon_trees(grammar.table, spellings, grammar.words, WEIGHTS)
    pairs = [(found.start, expected.start)]
    for own, other in pairs:  # grows
        assert found.finals[own] == pytest.approx(expected.finals[other], abs=2e-3)
        ours, theirs = leaving(found, own), leaving(expected, other)
        assert ours.keys() == theirs.keys() and len(ours) == (found.sources == own).sum()
        for label, (cost, target) in ours.items():
            assert cost == pytest.approx(theirs[label][0], abs=2e-3)
            pairs += {(target, theirs[label][1])}.difference(pairs)
    assert len({own for own, _ in pairs}) == len(found.finals) <= 1.05 * len(expected.finals)
