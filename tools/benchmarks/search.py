"""the search alone, beside Kaldi's FasterDecoder on the same graph, scores and beam

Kaldi's decoder has no word-end pruning, so ours is also timed without it.
"""

import dataclasses

import corpora
import peers
from measuring import paired, percent, table

from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.options import DecodeOptions
from fst_asr.graph.options import CompileOptions
from fst_asr.search.trellis_decoder import decoder_maker


def run():
    rows = [compare("orders", corpora.ORDER_GRAMMAR, corpora.first(70, corpora.audio("coffee")))]
    rows.append(
        compare("builtin:en-us", "builtin:en-us", corpora.first(8, corpora.audio("an4", "dev")))
    )
    table(
        (
            "graph",
            "arcs",
            "ours, µs a frame",
            "Kaldi's",
            "speed-up",
            "same words",
            "speed-up without word-end pruning",
            "time with lattices",
        ),
        rows,
    )


def compare(name, source, recordings):
    engine = open_engine(source, CompileOptions(), DecodeOptions())
    graph, options = (
        engine.graph.searches["task"],
        dataclasses.replace(engine.search_options, lattice_beam=None),
    )
    decoder, kaldi = (
        decoder_maker(graph)(options),
        peers.FasterDecoder(graph, options, corpora.scratch_file("graph.fst")),
    )
    scores = [
        engine.scorer(engine.model)(engine.model.extract_features(sound).features)
        for sound in recordings.values()
    ]

    def best_path(item, word_end_share=options.word_end_share):
        decoder.restart(dataclasses.replace(options, word_end_share=word_end_share))
        decoder.advance(item[0])
        return decoder.best_path().words

    def lattice(item):
        decoder.restart(
            dataclasses.replace(
                options, lattice_beam=engine.search_options.lattice_beam or options.beam
            )
        )
        decoder.advance(item[0])
        decoder.lattice()

    contestants = {
        "ours": best_path,
        "kaldi": lambda item: kaldi.decode(item[1]),
        "lattice": lattice,
        "every word end": lambda item: best_path(item, 1.0),
    }
    words, seconds = paired(
        contestants, [(costs, kaldi.prepare(costs)) for costs in scores], rounds=3
    )
    per_frame = (f"{1e6 * seconds[who] / sum(map(len, scores)):.1f}" for who in ("ours", "kaldi"))
    same = percent(a == b for a, b in zip(words["ours"], words["kaldi"], strict=True))
    ratios = (
        f"{seconds[slower] / seconds[faster]:.1f}"
        for slower, faster in (("kaldi", "ours"), ("kaldi", "every word end"), ("lattice", "ours"))
    )
    return name, f"{graph.arc_count:,}", *per_frame, next(ratios), same, *ratios
