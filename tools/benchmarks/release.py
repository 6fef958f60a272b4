"""this checkout beside an earlier commit, each in its own process: decoding and compiling

FST_ASR_RELEASE names the commit, by default 78e9458. It must run with the installed dependencies.
"""

import compileall
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile

import corpora
import numpy as np
from measuring import medians, paired, run_command, run_uncached, table

from benchmarks.startup import phrase_list

RELEASE = os.environ.get("FST_ASR_RELEASE", "78e9458")
_WORKER = """
import json, sys, time, numpy, fst_asr
recognizer, stored = fst_asr.Recognizer(sys.argv[1]), numpy.load(sys.argv[2])
sounds = [(stored[f"arr_{n}"], int(rate)) for n, rate in enumerate(stored["rates"])]
for line in sys.stdin:
    sound, start = sounds[int(line)], time.process_time()
    text = recognizer.decode(*sound).text
    print(json.dumps([text, time.process_time() - start]), flush=True)
"""


def run():
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=corpora.ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(earlier := corpora.scratch_file("release"), filter="data")
    trees = {"this checkout": corpora.ROOT, RELEASE: earlier}
    for tree in trees.values():  # as pip does
        compileall.compile_dir(tree / "fst_asr", quiet=1)
    seconds = {
        "orders": decoding(trees, corpora.ORDER_GRAMMAR, "coffee"),
        "single digits": decoding(trees, corpora.DIGIT_GRAMMAR, "digits"),
        "compiling 10,000 phrases": compiling(trees),
    }
    table(
        ("task", *(f"{name}, seconds" for name in trees), "times as fast"),
        [
            (task, f"{ours:.2f}", f"{old:.2f}", f"{old / ours:.2f}")
            for task, (ours, old) in seconds.items()
        ],
    )


class Worker(contextlib.ExitStack):
    """A recognizer of some tree's package, which decodes stored recordings by their numbers."""

    def __init__(self, tree, source, stored):
        super().__init__()
        command, self._seconds = [sys.executable, "-c", _WORKER, source, stored], 0.0
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = self.enter_context(subprocess.Popen(command, cwd=tree, text=True, **pipes))

    def __call__(self, number):
        print(number, file=self._process.stdin, flush=True)
        text, seconds = json.loads(self._process.stdout.readline())
        self._seconds += seconds
        return text

    def cpu_seconds(self):
        return self._seconds


def decoding(trees, source, corpus):
    """Return each tree's CPU seconds for a corpus, with default settings."""
    samples, rates = zip(*corpora.audio(corpus, corpora.PART).values(), strict=True)
    np.savez(stored := corpora.scratch_file("sounds.npz"), *samples, rates=rates)
    with contextlib.ExitStack() as stack:
        workers = {
            name: stack.enter_context(Worker(own, source, stored)) for name, own in trees.items()
        }
        return list(paired(workers, range(len(rates)), rounds=5)[1].values())


def compiling(trees):
    """Return each tree's wall seconds for the whole command, with no graph in the cache."""
    phrases, graph = phrase_list(10_000), corpora.scratch_file("phrases.graph")
    command = sys.executable, "-P", "-m", "fst_asr", "compile", phrases, "-o", graph
    for tree in trees.values():  # which leaves any kernels that it needs in the cache
        run_command(*command, PYTHONPATH=str(tree))
    commands = {
        name: lambda tree=tree: run_uncached(*command, PYTHONPATH=str(tree))
        for name, tree in trees.items()
    }
    return [seconds for seconds, _ in medians(commands, rounds=5).values()]
