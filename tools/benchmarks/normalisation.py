"""rejection by a plain threshold on normalised likelihood, beside the calibrated confidence

Both thresholds are set on `dev`, to accept 95% of the right results.
"""

import math

import corpora
import numpy as np
from measuring import table
from significance import against

from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions

KEPT = 0.95
COMMANDS = ("yes", "no", "up", "down")


def run():
    header = "task", "decided by", "threshold", "right", "rejected", "wrong or other", "accepted"
    table(header, (row for task in tasks() for row in rows(*task)))


def tasks():
    """Yield a name, a grammar and its corpus. What the corpus has beyond the grammar is other speech."""
    yield "four commands, among four others", corpora.phrase_list("four", COMMANDS), "commands"
    texts = sorted({entry.text for entry in corpora.references("learners").values()})
    yield "half of the learners' sentences", corpora.phrase_list("half", texts[::2]), "learners"


def rows(name, grammar, corpus):
    engine = open_engine(grammar, CompileOptions(), DecodeOptions())
    interpreter, truth = Interpreter(engine), corpora.references(corpus)

    def measured(part):
        """Return for each utterance whether it is right, its confidence and its likelihood."""
        found = []
        for id, sound in corpora.audio(corpus, part).items():
            searched = engine.widen(engine.search(engine.model.extract_features(sound)))
            result = interpreter.result(searched)
            is_whole = searched.path and searched.path.complete
            likelihood = searched.normalised_likelihood if is_whole else -math.inf
            found.append((corpora.is_right(result, truth[id]), result.confidence, likelihood))
        is_right, *scores = np.array(found).T
        return is_right.astype(bool), scores

    (right_on_dev, on_dev), (right, on_test), controls = (
        measured("dev"),
        measured(corpora.PART),
        None,
    )
    for method, chosen, tested in zip(("confidence", "equation 1.2"), on_dev, on_test, strict=True):
        threshold = np.quantile(chosen[right_on_dev], 1 - KEPT)
        errors = (tested[right] < threshold).tolist(), (tested[~right] >= threshold).tolist()
        rejected, accepted = map(against, errors, controls := controls or errors)
        yield name, method, f"{threshold:.2f}", right.sum(), rejected, (~right).sum(), accepted
