"""Timing, memory and tables for the benchmarks."""

import contextlib
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import corpora
import psutil
from click.testing import CliRunner
from significance import against, word_errors_of

from fst_asr.cli.main import program
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.evaluation.transcripts import read_transcripts

FST_ASR = str(Path(sys.executable).with_name("fst-asr"))
DOCS = Path(__file__).resolve().parent.parent / "docs"


def paired(contestants, items, rounds=1):
    """Run each contestant on each item in turn, so that all meet the same machine.

    A contestant that works in another process has a `cpu_seconds` method, which is its clock.
    Returns, by name, the products and the median of the rounds' CPU seconds.
    """
    products, totals = {}, {name: [] for name in contestants}
    for function in contestants.values():
        function(items[0])  # loads the kernels
    for _ in range(rounds):
        products, seconds = {name: [] for name in contestants}, dict.fromkeys(contestants, 0.0)
        for item in items:
            for name, function in contestants.items():
                clock = getattr(function, "cpu_seconds", time.process_time)
                start = clock()
                products[name].append(function(item))
                seconds[name] += clock() - start
        for name in contestants:
            totals[name].append(seconds[name])
    return products, {name: statistics.median(totals[name]) for name in contestants}


def searched(engine, sounds, widens=True):
    """The results, the CPU seconds of the search alone, and the frames."""
    interpreter, results, seconds, frames = Interpreter(engine), [], 0.0, 0
    engine.search(engine.model.extract_features(sounds[0]))  # loads the kernels
    for observation in map(engine.model.extract_features, sounds):
        costs, start = engine.scorer(observation.model)(observation.features), time.process_time()
        found = engine.search(observation._replace(features=costs), lambda block: block)
        found = engine.widen(found) if widens else found
        seconds, frames = seconds + time.process_time() - start, frames + len(costs)
        results.append(interpreter.result(found))
    return results, seconds, frames


def refined(engine, sound, refiner):
    """Search a sound with the engine's model as a refiner fits it to that sound."""
    observation = engine.model.extract_features(sound)
    return engine.search(observation, refiner.fit(engine, observation))


def run_command(*command, **environment):
    """Wall seconds and peak megabytes. A small parent starts it, since children inherit a peak."""
    wrapper = (
        "import os, subprocess, sys, time; start = time.perf_counter();"
        "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL);"
        "_, status, usage = os.wait4(child.pid, 0);"
        "print(time.perf_counter() - start, usage.ru_maxrss / 1024); sys.exit(bool(status))"
    )
    done = subprocess.run(
        [sys.executable, "-c", wrapper, *map(str, command)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return tuple(map(float, done.stdout.split()))


def resident_megabytes(pid=None):
    """Return the resident memory of a process, by default this one, in MB."""
    return psutil.Process(pid).memory_info().rss / 2**20


def medians(commands, rounds):
    """Of the seconds and megabytes of commands that are run in turn."""
    runs = [{name: command() for name, command in commands.items()} for _ in range(rounds)]
    return {
        name: [statistics.median(r[name][i] for r in runs) for i in (0, 1)] for name in commands
    }


@contextlib.contextmanager
def without_cached_graphs():
    """Use a new cache that has the compiled kernels but no graph, so that compiling can be timed."""
    from fst_asr.runtime.paths import cache_folder

    with tempfile.TemporaryDirectory() as folder:
        for kernels in cache_folder().glob("kernels-*"):
            (Path(folder) / kernels.name).symlink_to(kernels)
        with mock.patch.dict(os.environ, FST_ASR_CACHE=folder):
            yield


@without_cached_graphs()
def run_uncached(*command, **environment):
    """Run a command like `run_command`, with no compiled graph in the cache."""
    return run_command(*command, **environment)


def table(header, rows):
    """Print Markdown, as the docs have it."""
    print()
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def percent(flags):
    flags = list(flags)
    return f"{100 * sum(flags) / max(len(flags), 1):.1f}%"


def figure(columns, name):
    """Axes, and a function that saves them into the docs."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    canvas, axes = pyplot.subplots(1, columns, figsize=(4.6 * columns, 3.8), layout="constrained")
    return axes, lambda: canvas.savefig(DOCS / "images" / name, dpi=90, metadata={"Software": None})


def fst_asr(*arguments):
    """Run a command in this process, and return what it printed."""
    done = CliRunner().invoke(program, list(map(str, arguments)), catch_exceptions=False)
    if done.exit_code == 2:
        sys.exit(done.stderr)
    return done.stdout


def train_on_an4(training, name, *flags):
    """Returns the path of the new model."""
    model = corpora.scratch_file(f"{name}.model")
    fst_asr("train", training, "--lexicon", corpora.AN4_DICTIONARY, "-o", model, *flags)
    return model


def decoded(source, data, *flags):
    return [
        json.loads(line)
        for line in fst_asr(
            "decode", source, data, "--format", "jsonl", "--no-reject", *flags
        ).splitlines()
    ]


def errors_by_utterance(source, data, *flags):
    """Return the number of word errors in each utterance of a data directory."""
    said = {id: entry.text for id, entry in read_transcripts(data).items()}
    return word_errors_of(said, {r["id"]: r["text"] for r in decoded(source, data, *flags)})


def compared_cells(errors, control, data):
    """Return errors by utterance as their share of a directory's words, and as a count with its p."""
    return f"{100 * sum(errors) / corpora.word_count(data):.1f}%", against(errors, control)
