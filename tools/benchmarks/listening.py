"""what --segment costs beside whole files, and what listening to a room costs"""

import logging
import time

import corpora
import numpy as np
from measuring import paired, table

from fst_asr import Recognizer, score
from fst_asr.audio.reading import Audio
from fst_asr.batch.decoding import FileDecoder, Job
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.io.datadir import find_utterances

_CHUNK = 800  # samples, as a microphone gives them


def run():
    logging.getLogger("fst_asr").setLevel("ERROR")
    orders = corpora.first(40, corpora.audio("coffee"))
    books = corpora.audio("books", corpora.PART)
    books = {id: Audio(np.r_[sound.samples, hiss(1.2)], 16000) for id, sound in books.items()}
    rows = [
        segmenting("orders", corpora.ORDER_GRAMMAR, orders),
        segmenting("orders, --no-reject", corpora.ORDER_GRAMMAR, orders, reject=False),
        segmenting("orders at 6 dB", corpora.ORDER_GRAMMAR, corpora.with_noise(orders, 6)),
        segmenting("read sentences, as orders", corpora.ORDER_GRAMMAR, books),
        segmenting("read sentences, dictated", "builtin:en-us", books),
    ]
    header = "real-time factor of files", "of --segment", "times as much"
    table(("spliced", *header, "accepted words that differ"), rows)
    rooms = {
        "steady hiss (synthetic)": hiss(120),
        "the last 2 s of each order's recording, spliced": np.concatenate(
            [sound.samples[-32000:] for sound in orders.values()]
        ),
        "a kitchen": corpora.kitchen_noise(),
        "orders": np.concatenate([sound.samples for sound in orders.values()]),
    }
    table(
        ("listening for orders to", "share of a core", "in real time"),
        [*map(listening, rooms.items())],
    )


def hiss(seconds):
    return np.random.default_rng(0).normal(0, 1e-3, round(16000 * seconds)).astype(np.float32)


def segmenting(name, source, recordings, reject=None):
    """The files one by one, and then all of them as one."""
    whole = {"whole": Audio(np.concatenate([own.samples for own in recordings.values()]), 16000)}

    def contestant(folder, own, segment):
        job = Job(str(source), CompileOptions(), DecodeOptions(reject=reject), segment=segment)
        utterances = find_utterances([corpora.data_directory(folder, own, lambda id: "")])
        decode = FileDecoder(job)
        return lambda _: " ".join(
            r.text for one in utterances for r in decode(one).results if r.status == "ok"
        )

    files = {f"{number:03}": sound for number, sound in enumerate(recordings.values())}
    contestants = {
        "files": contestant("files", files, False),
        "one": contestant("one", whole, True),
    }
    texts, seconds = paired(contestants, [None], rounds=3)
    differences = score({"a": texts["files"][0] or "-"}, {"a": texts["one"][0] or "-"})
    factors = (f"{seconds[who] / corpora.seconds(whole):.4f}" for who in contestants)
    return (
        name,
        *factors,
        f"{seconds['one'] / seconds['files']:.2f}",
        f"{differences.error_percent:.1f}%",
    )


def listening(room):
    """Fed as fast as it is taken; and for 30 s in real time, when caches go cold between chunks."""
    name, sound = room
    recognizer = Recognizer(corpora.ORDER_GRAMMAR)

    def share(samples, wait):
        stream, spent = recognizer.stream(), 0.0
        for first in range(0, len(samples), _CHUNK):
            if wait:
                time.sleep(wait)
            start = time.process_time()
            stream.feed(samples[first : first + _CHUNK])
            spent += time.process_time() - start
        return f"{100 * spent * 16000 / len(samples):.2f}%"

    share(sound[:160000], 0)  # loads the kernels
    return name, share(sound, 0), share(sound[:480000], _CHUNK / 16000)
