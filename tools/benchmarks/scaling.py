"""beams, vocabulary and jobs against time; draws docs/images/speed.png"""

import shutil
from concurrent.futures import ThreadPoolExecutor

import corpora
import numpy as np
import peers
from measuring import FST_ASR, figure, medians, paired, run_command, table

from benchmarks.startup import phrase_list
from fst_asr import Grammar, Recognizer


def run():
    orders = corpora.audio("coffee", corpora.PART)
    (left, right), save = figure(2, "speed.png")
    beams(orders, left)
    vocabularies(right)
    save()
    batches()


def beams(orders, axes):
    orders, truth = dict(list(orders.items())[::2]), corpora.references("coffee")
    contestants = {}
    for beam in (20, 30, 50, 80, 120, 240):
        recognizer = Recognizer(corpora.ORDER_GRAMMAR, beam=beam, reject=False)
        contestants["fst-asr", beam] = lambda item, r=recognizer: r.decode(*item[0]).text
    for power in (25, 48, 80):
        sphinx = peers.PocketSphinx(
            jsgf=corpora.ORDER_GRAMMAR,
            beam=10.0**-power,
            pbeam=10.0**-power,
            wbeam=10.0 ** -(power * 0.6),
        )
        contestants["PocketSphinx", power] = lambda item, s=sphinx: s.decode(item[1])
    texts, seconds = paired(contestants, [(sound, peers.pcm(sound)) for sound in orders.values()])
    grammar = Grammar(corpora.ORDER_GRAMMAR)
    for who in ("fst-asr", "PocketSphinx"):
        keys = [key for key in contestants if key[0] == who]
        right = [
            np.mean(
                [
                    grammar.parse(t).slots == truth[id].slots
                    for id, t in zip(orders, texts[k], strict=True)
                ]
            )
            for k in keys
        ]
        axes.semilogx(
            [seconds[key] / corpora.seconds(orders) for key in keys],
            100 * np.array(right),
            "o-",
            label=who,
        )
    axes.set(xlabel="real-time factor", ylabel="orders right, %", title="As the beam widens")
    axes.set_xticks(ticks := (0.001, 0.002, 0.005, 0.01, 0.02, 0.05), map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.legend()


def vocabularies(axes):
    keywords, sizes, factors = (
        corpora.first(40, corpora.audio("keywords")),
        (10, 100, 1000, 10_000, 100_000),
        [],
    )
    for size in sizes:
        recognizer = Recognizer(phrase_list(size, (1,)))
        _, seconds = paired(
            {"ours": lambda sound, r=recognizer: r.decode(*sound)}, list(keywords.values())
        )
        factors.append(seconds["ours"] / corpora.seconds(keywords))
    table(
        ("words in a list", *(f"{size:,}" for size in sizes)),
        [("real-time factor", *(f"{f:.4f}" for f in factors))],
    )
    axes.loglog(sizes, factors, "o-")
    axes.set(xlabel="words in a list", ylabel="real-time factor", title="As the vocabulary grows")


def batches():
    """Two commands at once, each with half the orders, show what the machine's second core is worth."""
    orders = sorted((corpora.CORPORA / "coffee" / "audio").iterdir())[:200]
    files = [corpora.scratch_file(f"{n}-{own.name}") for n in range(5) for own in orders]
    for copy, own in zip(files, 5 * orders, strict=True):
        shutil.copy(own, copy)

    def command(own, jobs=1):
        return run_command(FST_ASR, "decode", corpora.ORDER_GRAMMAR, *own, "--jobs", jobs)

    def halves():
        with ThreadPoolExecutor() as pool:
            seconds, megabytes = zip(*pool.map(command, (files[::2], files[1::2])), strict=True)
        return max(seconds), sum(megabytes)

    runs = medians(
        {
            "1 order": lambda: command(files[:1]),
            "1,000": lambda: command(files),
            "1,000 with --jobs 2": lambda: command(files, 2),
            "1,000 in two commands": halves,
        },
        rounds=7,
    )
    start, alone = runs.pop("1 order")[0], runs["1,000"][0]
    table(
        ("orders", "seconds", "MB", "speed-up", f"without the {start:.2f} s of one order"),
        [
            (
                name,
                f"{s:.1f}",
                f"{mb:.0f}",
                f"{alone / s:.2f}",
                f"{(alone - start) / (s - start):.2f}",
            )
            for name, (s, mb) in runs.items()
        ],
    )
