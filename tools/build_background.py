"""Build the loop of common English words that results are checked against."""

import dataclasses
import math

import corpora

from fst_asr.acoustic.loading import english_dictionary
from fst_asr.decoding.confidence.background import FILE
from fst_asr.decoding.confidence.extras import HARMLESS
from fst_asr.graph.dictation import spoken_tokens
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.sources import open_graph
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.lm.files import load_language_model

WORDS = 3000
OPTIONS = CompileOptions(model="builtin:en-us-gmm", lm_weight=3.0, word_penalty=0.0)


def weights():
    """The square roots of their probabilities. Harmless words are as likely as the likeliest."""
    model, dictionary = load_language_model("builtin:en-us"), Dictionary(english_dictionary())
    found = {
        word: math.exp(-model.ngrams.costs[token + 1] / 2)
        for word, token in spoken_tokens(model).items()
        if word.replace("'", "").isalpha() and word in dictionary
    }
    common = dict(sorted(found.items(), key=lambda item: -item[1])[:WORDS])
    return common | dict.fromkeys(" ".join(HARMLESS).split(), max(common.values()))


if __name__ == "__main__":
    choices = " | ".join(f"/{1000 * weight:.3f}/ {word}" for word, weight in weights().items())
    grammar = corpora.scratch_file("common.gram", f"#JSGF V1.0; public <common> = ({choices})*;")
    graph = open_graph(grammar, OPTIONS)
    facts = dataclasses.replace(graph.facts, source="common words", files={}, stages=[])
    dataclasses.replace(graph, facts=facts).save(FILE)
