"""builtin:en-us over wav2vec2-base-960h, beside its best tokens and pyctcdecode

FST_ASR_PYCTCDECODE names the python of an environment that has `pip install pyctcdecode kenlm`.
"""

import functools
import os
import time

import corpora
import numpy as np
from measuring import table
from pyctcdecode_peer import Pyctcdecode

from fst_asr import score
from fst_asr.acoustic.loading import download_typed_model
from fst_asr.audio.reading import resample
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.lm.files import save_language_model

MODEL = "facebook/wav2vec2-base-960h"
ROUNDS = 5
# The settings that gave pyctcdecode the fewest errors on the speech that ours were chosen on.
PEER_WEIGHTS = {"alpha": 0.35, "beta": 0.0, "unk_score_offset": -4.0}
PEER_BEAMS = {
    "pyctcdecode, tuned beams": {"beam_width": 16, "token_min_logp": -7},
    "pyctcdecode, default beams": {},
}


def run():
    if not (python := os.environ.get("FST_ASR_PYCTCDECODE")):
        print("\nSet FST_ASR_PYCTCDECODE to the python of an environment with pyctcdecode.")
        return
    download_typed_model(MODEL)
    engine = open_engine("builtin:en-us", CompileOptions(MODEL), DecodeOptions())
    tokens = [token.lower() for token in engine.model._alphabet.tokens]  # noqa: SLF001
    # This has our <unk>. Without one, KenLM would give every unknown word a probability of 1e-100.
    save_language_model(engine.graph.dictation.model, arpa := corpora.scratch_file("en-us.arpa"))
    with Pyctcdecode(python, tokens, arpa, PEER_WEIGHTS) as peer:
        contestants = {
            "best token of each frame": functools.partial(best_tokens, tokens),
            "fst-asr": functools.partial(ours, Interpreter(engine)),
        } | {name: functools.partial(theirs, peer, beams) for name, beams in PEER_BEAMS.items()}
        for corpus in ("books", "prompts"):
            if recordings := corpora.audio(corpus, corpora.PART):
                scores = {id: log_probabilities(engine.model, a) for id, a in recordings.items()}
                texts = corpora.references(corpus)
                compare(corpus, contestants, scores, {id: texts[id].text for id in scores})


def log_probabilities(model, sound):
    logits = model._network(resample(sound, model.sample_rate))  # noqa: SLF001
    logits = logits.reshape(-1, logits.shape[-1])
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def best_tokens(tokens, utterances):
    def text(best):
        written = (tokens[number] for number in best[np.diff(best, prepend=-1) != 0])
        return "".join(token for token in written if len(token) == 1).replace("|", " ")

    return [text(scores.argmax(axis=1)) for scores in utterances], 0.0


def ours(interpreter, utterances):
    """Return the texts, and the CPU seconds of the search with its phone loop and rescoring."""
    engine = interpreter.engine
    observations = [engine.model.take(scores, MODEL) for scores in utterances]
    start = time.process_time()
    searches = [engine.widen(engine.search(observation)) for observation in observations]
    seconds = time.process_time() - start
    return [interpreter.result(searched).text for searched in searches], seconds


def theirs(peer, beams, utterances):
    texts, seconds = zip(*(peer.decode(scores, **beams) for scores in utterances), strict=True)
    return texts, sum(seconds)


def compare(corpus, contestants, scores, references):
    """Each decodes the corpus in turn. The time is the median of the rounds'."""
    texts, seconds = {}, {name: [] for name in contestants}
    for _ in range(ROUNDS):
        for name, decode in contestants.items():
            found, taken = decode(scores.values())
            texts[name] = dict(zip(scores, found, strict=True))
            seconds[name].append(taken)
    rows = []
    for name in contestants:
        errors, taken = score(references, texts[name]), np.median(seconds[name])
        times = f"{1000 * taken:.0f}", f"{taken / np.median(seconds['fst-asr']):.1f}"
        rows.append(
            (name, f"{errors.error_percent:.2f}%", errors.errors, *(times if taken else ("", "")))
        )
    table((corpus, "word errors", "count", "search, ms", "times ours"), rows)
