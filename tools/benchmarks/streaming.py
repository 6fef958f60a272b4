"""streams against whole files, and a stream of two hours"""

import itertools
import time

import corpora
import numpy as np
from corpora import DIGIT_GRAMMAR, ORDER_GRAMMAR, is_right, references
from measuring import percent, resident_megabytes, table

from fst_asr import Recognizer
from fst_asr.audio.reading import resample

LONG_RATE, LONG_SECONDS = 44100, 7200


def run():
    rows, latencies = [], []
    for name, corpus, grammar, snr in (
        ("orders", "coffee", ORDER_GRAMMAR, None),
        ("orders at 12 dB", "coffee", ORDER_GRAMMAR, 12),
        ("orders at 6 dB", "coffee", ORDER_GRAMMAR, 6),
        ("learners", "learners", corpora.learners_list(), None),
        ("digits", "digits", DIGIT_GRAMMAR, None),
    ):
        recordings = corpora.with_noise(corpora.audio(corpus, corpora.PART), snr)
        truth, shares = references(corpus), []
        for recognizer in Recognizer(grammar, reject=False), Recognizer(grammar):
            whole = {id: [recognizer.decode(*sound)] for id, sound in recordings.items()}
            live = {id: stream_once(recognizer, s, latencies) for id, s in recordings.items()}
            for found in whole, live:
                shares.append(percent(accepted_and_right(r, truth[id]) for id, r in found.items()))
        single = [(results[0], whole[id][0]) for id, results in live.items() if len(results) == 1]
        agreement = percent((a.status, a.text) == (b.status, b.text) for a, b in single)
        rows.append((name, *shares, agreement))
    header = "file, --no-reject", "stream, --no-reject", "file", "stream"
    table(("right", *header, "a stream's one result is the file's"), rows)
    print(
        "\nComputing in the call that returns a result: median {:.1f} ms, 99% {:.1f} ms".format(
            *1000 * np.percentile(latencies, [50, 99])
        )
    )
    long_stream()


def accepted_and_right(results, reference):
    accepted = [result for result in results if result.status == "ok"]
    return len(accepted) == 1 and is_right(accepted[0], reference)


def stream_once(recognizer, sound, latencies):
    stream, results, size = recognizer.stream(sound.sample_rate), [], sound.sample_rate // 50
    for first in [*range(0, len(sound.samples), size), None]:
        start = time.process_time()
        finished = (
            stream.finish() if first is None else stream.feed(sound.samples[first : first + size])
        )
        latencies += [time.process_time() - start] * bool(finished)
        results += finished
    return results


def long_stream():
    """The orders spliced end to end, over and over, with word times checked against each file's."""
    recognizer, orders = Recognizer(ORDER_GRAMMAR), corpora.audio("coffee", corpora.PART)
    sounds = {id: resample(sound, LONG_RATE) for id, sound in orders.items()}
    alone = {id: recognizer.decode(*sound) for id, sound in orders.items()}
    stream, position, placed, results, megabytes = recognizer.stream(LONG_RATE), 0, [], [], []
    for id in itertools.cycle(sounds):
        if position >= LONG_SECONDS * LONG_RATE:
            break
        placed.append(
            (id, position / LONG_RATE, (position := position + len(sounds[id])) / LONG_RATE)
        )
        results += stream.feed(sounds[id])
        megabytes.append(resident_megabytes())
    results += stream.finish()
    rows = []
    for name, first in (("first", 0), ("last", len(placed) - len(sounds))):
        right, errors = [], []
        for id, start, end in placed[first : first + len(sounds)]:
            own = [
                r
                for r in results
                if r.words and start <= (r.words[0].start + r.words[-1].end) / 2 < end
            ]
            right.append(accepted_and_right(own, references("coffee")[id]))
            errors += [
                r.words[-1].start - start - alone[id].words[-1].start
                for r in own
                if r.text == alone[id].text
            ]
        rows.append(
            (
                name,
                percent(right),
                f"{1000 * np.median(errors):.0f}",
                f"{megabytes[first + len(sounds) - 1]:.0f}",
            )
        )
    table(
        ("pass over the orders", "accepted and right", "median error of word times, ms", "MB"), rows
    )
