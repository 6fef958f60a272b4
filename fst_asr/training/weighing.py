"""Finding a model's language weight, on speakers that it has not been trained on."""

from collections import Counter

import numpy as np

from fst_asr.acoustic.trained import TrainedModel
from fst_asr.errors import log
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.graph.grammar_fst import labelled
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.weights import Weights
from fst_asr.lm.edits import count_errors
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.training.corpus import pronunciations_of
from fst_asr.training.session import Session

_FACTORS = 1.4 ** np.arange(-4, 4)  # the weights to try, as multiples of the model's default
_MAX_WORDS = 1000  # in the word loop, besides those that the held-out speakers say
_SMOOTHING_WINDOW = [1, 2, 1]  # over the error counts of neighbouring weights


def weigh(model: TrainedModel, session: Session) -> TrainedModel:
    """Return the model with the language weight that makes the fewest errors on held-out speakers.

    They are decoded under a loop of equally likely words, which like most grammars says little.
    Errors are few and so noisy, and each weight is judged together with its neighbours. If no
    speaker is held out, the model is returned as it is.
    """
    examples = session.corpus.examples
    if not (
        held_out := [example for example in examples if example.speaker in session.view.left_out]
    ):
        return model
    counts = Counter(word for example in examples for word in example.words)
    words = sorted({*dict(counts.most_common(_MAX_WORDS)), *(w for e in held_out for w in e.words)})
    costs, loop = np.full(len(words), np.log(len(words))), np.zeros(len(words), int)
    grammar = labelled(
        WordArcs(
            np.r_[loop, 0],
            np.r_[loop, 1],
            np.r_[np.arange(len(words)), EPSILON],
            np.r_[costs, 0],
            2,
        )
    )
    scales, decoders, pronunciations = (
        model.tuning.language_scale * _FACTORS,
        [],
        pronunciations_of(words, model),
    )
    for tuning in map(model.tuning.at_language_scale, scales):
        weights = Weights(tuning.language_scale, tuning.word_cost, tuning.pause_cost)
        options = SearchOptions(tuning.grammar_beam.width, tuning.grammar_beam.max_active)
        decoders.append(
            (
                TokenDecoder(
                    build_search_graph(grammar, words, pronunciations, model.units, weights),
                    options,
                ),
                options,
            )
        )
    scorer, errors = model.scorer(np.arange(model.units.pdf_count)), np.zeros(len(scales))
    for example in held_out:
        scores = scorer(model.encode(example.vectors))
        for n, (decoder, options) in enumerate(decoders):
            decoder.restart(options)
            decoder.advance(scores)
            errors[n] += sum(
                count_errors(example.words, [words[w] for w in decoder.best_path().words])
            )
    smoothed = np.convolve(np.pad(errors, 1, "edge"), _SMOOTHING_WINDOW, "valid")
    best, total = (
        np.lexsort((np.abs(np.log(_FACTORS)), smoothed))[0],
        sum(len(e.words) for e in held_out),
    )
    log.info(
        "language weight %.1f: %d errors in %d words set aside", scales[best], errors[best], total
    )
    return model.updated(language_scale=scales[best : best + 1])
