"""ways to score Gaussians, for the tied English Gaussians and a continuous one trained on AN4"""

import corpora
import numpy as np
from measuring import paired, table, train_on_an4

from fst_asr.acoustic.gmm import shortlist_scorer
from fst_asr.acoustic.gmm.dense_scorer import DenseScorer
from fst_asr.acoustic.gmm.scorers import fastest_scorer
from fst_asr.acoustic.gmm.tree_scorer import TreeScorer
from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.search.token_decoder import TokenDecoder


def run():
    model = train_on_an4(corpora.CORPORA / "an4" / "train", "continuous", "--mixtures", 32)
    rows = [
        *compare("tied", corpora.ORDER_GRAMMAR, GAUSSIAN_MODEL, corpora.audio("coffee")),
        *compare("continuous", corpora.AN4_MODEL, str(model), corpora.audio("an4", "test")),
    ]
    table(("model", "scorer", "densities computed", "µs a frame", "same words as dense"), rows)


def compare(name, source, model, recordings):
    engine = open_engine(source, CompileOptions(model=model), DecodeOptions())
    mixtures, graph = engine.model.mixtures(engine.graph.pdfs), engine.graph.searches["task"]
    heard = map(engine.model.extract_features, list(recordings.values())[:40])
    features = [o.features for o in heard if o.model is engine.model]  # not the narrow-band ones
    scorers = {
        "dense": DenseScorer(mixtures),
        **{f"tree, {width} best": TreeScorer(mixtures, width) for width in (128, 64, 24, 8)},
    }
    if shortlist_scorer.suits(mixtures):
        scorers["shortlist"] = shortlist_scorer.ShortlistScorer(mixtures)
    costs, seconds = paired(scorers, features)
    decoder, frames = TokenDecoder(graph, engine.search_options), sum(map(len, features))

    def words(scores):
        decoder.restart(engine.search_options)
        decoder.advance(scores)
        return decoder.best_path().words

    gaussians = sum(s.means[..., 0].size for s in mixtures.compacted().streams)
    chosen = type(fastest_scorer(mixtures))
    for kind, scorer in scorers.items():
        same = np.mean(
            [words(a) == words(b) for a, b in zip(costs[kind], costs["dense"], strict=True)]
        )
        yield (
            f"{name}, {gaussians:,} Gaussians",
            kind + " (chosen)" * isinstance(scorer, chosen),
            f"{sum(scorer.counted(x)[1] for x in features) / frames / gaussians if 'tree' in kind else 1:.0%}",
            f"{1e6 * seconds[kind] / frames:.1f}",
            f"{same:.0%}",
        )
