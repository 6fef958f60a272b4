"""C and H against a plain Viterbi over each sentence, with random tying and HMMs that skip."""

import itertools
import math
import random

import numpy as np
import pytest

from fst_asr.acoustic.units.hmm import Hmm
from fst_asr.acoustic.units.units import Units
from fst_asr.grammar.building import build_network
from fst_asr.grammar.linking import link
from fst_asr.grammar.readers.detection import parse_document
from fst_asr.graph.grammar_fst import grammar_fst
from fst_asr.graph.lexicon_fst import placed
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder

PDFS = 5  # and one for silence, which the scores rule out


def random_units(seed):
    def hmm(left, phone, right, place):
        if phone == "SIL":
            return Hmm((PDFS,), ((1.0, 1.0),))
        own = random.Random(f"{seed} {phone} {random.Random(f'{left}{right}{place}').randrange(3)}")
        size = own.randint(1, 3)
        costs = [
            [
                math.inf if j < i or (j > i + 1 and own.random() < 0.5) else own.randint(1, 3) / 2
                for j in range(size + 1)
            ]
            for i in range(size)
        ]
        return Hmm(tuple(own.choices(range(PDFS), k=size)), tuple(map(tuple, costs)))

    class RandomUnits(Units):
        phones, silence, pauses = ["SIL", *"abc"], "SIL", {"SIL": 0.0}

        def hmm(self, *context):
            return hmm(*context)

    return RandomUnits()


def viterbi(hmms, costs):
    """The least cost of passing through the HMMs in turn."""
    entering = {(0, 0): 0.0}
    for frame in costs:
        here, entering = entering, {}
        for (n, i), cost in here.items():
            for j, step in enumerate(hmms[n].costs[i] if n < len(hmms) else ()):
                key = (n, j) if j < len(hmms[n].pdfs) else (n + 1, 0)
                total = cost + frame[hmms[n].pdfs[i]] + step
                entering[key] = min(entering.get(key, math.inf), total)
    return entering.get((len(hmms), 0), math.inf)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_the_best_path_costs_what_the_best_sentence_does(seed, labelled):
    chooser, units = random.Random(seed), random_units(seed)
    ways = {
        word: [
            Pronunciation(tuple(chooser.choices("abc", k=length)), cost)
            for length, cost in zip(chooser.sample([1, 2, 3], 2), (0, 0.5), strict=True)
        ]
        for word in "wxyz"
    }
    sentences = sorted({tuple(chooser.choices("wxyz", k=chooser.randint(1, 3))) for _ in range(8)})
    network = build_network(link(parse_document("\n".join(map(" ".join, sentences)), "g"))).network
    graph = build_search_graph(
        grammar_fst(network),
        network.words,
        ways,
        units,
        Weights(2.0, word_cost=1.0),
        state_labels=[] if labelled else None,
    )
    for trial in range(4):
        costs = np.c_[
            np.random.default_rng([seed, trial]).uniform(0, 12, (14, PDFS)), np.full(14, 999)
        ]
        totals = []
        for chosen in (c for s in sentences for c in itertools.product(*map(ways.get, s))):
            phones = [phone for way in chosen for phone in placed(way.phones)]
            names = ["SIL", *(phone.name for phone in phones), "SIL"]
            hmms = [units.hmm(*names[i : i + 3], int(p.place)) for i, p in enumerate(phones)]
            language = math.log(len(sentences)) + sum(way.cost for way in chosen)
            totals.append(viterbi(hmms, costs) + 2.0 * language + len(chosen))
        decoder = TokenDecoder(graph, SearchOptions(math.inf, 10**9))
        decoder.advance(costs)
        assert decoder.best_path().cost == pytest.approx(min(totals), abs=0.04)
