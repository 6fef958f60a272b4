"""whole commands: start-up, and compiling as a list of phrases grows"""

import functools
import itertools
import random
import sys
import tempfile

import corpora
from measuring import FST_ASR, medians, run_command, run_uncached, table

from fst_asr.acoustic.loading import english_dictionary
from fst_asr.acoustic.names import GAUSSIAN_MODEL
from fst_asr.lexicon.dictionary import Dictionary
from fst_asr.runtime.simd import CPU_FEATURES


def run():
    recording = min((corpora.CORPORA / "coffee" / "audio").iterdir())
    graph = corpora.scratch_file("order.graph")
    commands = {
        "import numba": lambda: run_command(sys.executable, "-c", "import numba"),
        "decode one order": lambda: run_command(
            FST_ASR, "decode", corpora.ORDER_GRAMMAR, recording
        ),
        "decode one order with the Gaussians": lambda: run_command(
            FST_ASR, "decode", corpora.ORDER_GRAMMAR, recording, "--model", GAUSSIAN_MODEL
        ),
        "compile the order grammar": lambda: run_uncached(
            FST_ASR, "compile", corpora.ORDER_GRAMMAR, "-o", graph
        ),
    }
    commands["decode one order"]()  # which fills the cache
    figures = medians(commands, rounds=9)
    for count, rounds in ((10_000, 7), (100_000, 1)):
        command = functools.partial(
            run_uncached, FST_ASR, "compile", phrase_list(count), "-o", graph
        )
        figures |= medians({f"compile {count:,} phrases": command}, rounds)
    # Numba takes built kernels only for the features that they were built for, in that order.
    others = {"NUMBA_CPU_FEATURES": ",".join(sorted(CPU_FEATURES, reverse=True))}
    first_runs = {
        "decode one order, with an empty cache": lambda: first_run(recording),
        "that, if the kernels were built for another processor": lambda: first_run(
            recording, **others
        ),
    }
    figures |= medians(first_runs, rounds=3)
    table(
        ("command", "seconds", "MB"),
        [(name, f"{s:.2f}", f"{mb:.0f}") for name, (s, mb) in figures.items()],
    )


def first_run(recording, **environment):
    with tempfile.TemporaryDirectory() as cache:
        command = FST_ASR, "decode", corpora.ORDER_GRAMMAR, recording
        return run_command(*command, FST_ASR_CACHE=cache, **environment)


def phrase_list(count, lengths=(2, 3)):
    """Random dictionary words, which share less than real phrases do."""
    words = [word for word in Dictionary(english_dictionary()) if word.isalpha()]
    chooser = random.Random(0)
    shuffled = itertools.chain.from_iterable(chooser.sample(words, len(words)) for _ in range(3))
    phrases = (
        " ".join(next(shuffled) for _ in range(chooser.choice(lengths))) for _ in range(count)
    )
    return corpora.scratch_file(f"phrases-{count}.txt", "\n".join(phrases))
