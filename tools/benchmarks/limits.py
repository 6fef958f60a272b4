"""where the time goes, and how far each stage is from this processor's limit for its work"""

import math
import time

import corpora
import numba
import numpy as np
from llvmlite import ir
from measuring import paired, table
from numba.core import cgutils
from numba.extending import intrinsic

from fst_asr.acoustic.neural.network import EMBEDDING, ForwardPass
from fst_asr.acoustic.neural.network_input import Normaliser
from fst_asr.audio.mfcc import MelAnalyser
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.engine import open_engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.graph.options import CompileOptions
from fst_asr.runtime.byte_products import GROUP, add_products
from fst_asr.runtime.simd import INTEGERS, LANES, lane_sum, load, multiply_add, pointer, splat
from fst_asr.search.arrays import END_ARC, SYMBOL
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.search.trellis_decoder import decoder_maker


def run():
    orders = list(corpora.first(30, corpora.audio("coffee")).values())
    books = list(corpora.first(8, corpora.audio("books")).values())
    engine, large = (
        open_engine(source, CompileOptions(), DecodeOptions())
        for source in (corpora.ORDER_GRAMMAR, "builtin:en-us")
    )
    stages = {
        "spectra and mel filters": spectra(engine, orders),
        "the network": network(engine, orders),
        "the network's scores, of all states": scores(large, books),
        "the Gaussians' scores, of all states": gaussians(large, books),
        "the search of orders": search(engine, orders),
        "the search of dictation": search(large, books),
    }
    rows = []
    for name, (work, limit, frames) in stages.items():
        seconds = paired({"work": work, "limit": limit}, [None], rounds=7)[1]
        each = (f"{1e6 * own / frames:.2f}" for own in seconds.values())
        rows.append((name, *each, f"{seconds['work'] / seconds['limit']:.1f}"))
    table(("stage", "µs a frame", "at the limit", "times the limit"), rows)
    shares(engine, orders)


def spectra(engine, sounds):
    """The limit is the arithmetic of a real FFT, the power and two filters a bin."""
    config = engine.model.mel_config
    frames, size = sum(len(sound.samples) // 160 for sound in sounds), config.fft_samples
    operations = frames * (1.25 * size * math.log2(size) + 2 * size + 2 * config.window_samples)
    return (
        each(lambda sound: MelAnalyser(config).feed(sound.samples), sounds),
        floats(operations),
        frames,
    )


def network(engine, sounds):
    model = engine.model
    heard = (MelAnalyser(model.mel_config).feed(sound.samples) for sound in sounds)
    inputs = [Normaliser().feed(frames, last=True).inputs for frames in heard]
    steps, weights = (
        sum(map(len, inputs)),
        sum(own.weights.size for own in model.network.layers.values()),
    )
    return (
        each(lambda own: ForwardPass(model.network).feed(own, True), inputs),
        products(steps * weights),
        3 * steps,
    )


def scores(engine, sounds):
    blocks, scorer = blocks_of(engine, sounds), engine.scorer(engine.model.neural)
    frames = sum(map(len, blocks))
    return each(scorer, blocks), products(frames * EMBEDDING * len(engine.pdfs)), frames


def gaussians(engine, sounds):
    """Each density takes two operations a dimension, and each state mixes sixteen a stream."""
    model, columns = engine.model.gaussians, engine.model.gaussian_columns
    blocks = [np.ascontiguousarray(block[:, columns]) for block in blocks_of(engine, sounds)]
    streams, frames = model.streams, sum(map(len, blocks))
    operations = sum(2 * stream.means.size + 16 * len(engine.pdfs) for stream in streams)
    return each(model.scorer(engine.pdfs), blocks), floats(frames * operations), frames


def search(engine, sounds):
    """The limit is memory: fetching each frame's active nodes, and writing a token for each."""
    graph, options, active = engine.graph.searches["task"], engine.search_options, []
    lister, scorer = TokenDecoder(graph, options), engine.scorer(engine.model)
    costs = [scorer(engine.model.extract_features(sound).features) for sound in sounds]
    for own in costs:
        lister.restart(options)
        for frame in own:
            lister.advance(frame[None])
            active.append(lister.active_tokens().nodes.astype(np.uint32))
    decoder = decoder_maker(graph)(options)
    nodes, tokens = np.concatenate(active), np.zeros(len(graph.nodes), np.int64)

    def work(own):
        decoder.restart(options)
        decoder.advance(own)
        decoder.lattice()

    return each(work, costs), lambda _: _touch(graph.nodes, nodes, tokens), len(active)


def shares(engine, sounds):
    interpreter, spent = Interpreter(engine), {}

    def timed(name, function, *arguments):
        start = time.process_time()
        product = function(*arguments)
        spent[name] = spent.get(name, 0) + time.process_time() - start
        return product

    Pipeline.decode(CurrentTask(engine), sounds[0])  # loads the kernels
    for sound in sounds * 3:
        observation = timed("the front end and the network", engine.model.extract_features, sound)
        outcome = timed("scores, search and phone loop", engine.search, observation)
        timed("meaning and confidence", interpreter.result, outcome)
    total = sum(spent.values())
    table(
        ("an order's time", "share"), [(name, f"{own / total:.0%}") for name, own in spent.items()]
    )


def blocks_of(engine, sounds):
    features = np.concatenate([engine.model.extract_features(sound).features for sound in sounds])
    return np.split(features, range(128, len(features), 128))


def each(function, items):
    return lambda _: [function(item) is None for item in items]


def floats(count):
    """So many multiply-adds, and nothing else."""
    return lambda _: _float_loop(np.ones(12 * LANES, np.float32), int(count) // (12 * LANES))


def products(count):
    """So many products of bytes, and nothing else."""
    return lambda _: _run_product_loop(
        np.arange(12 * LANES, dtype=np.int32), count // (12 * GROUP * LANES)
    )


@numba.njit
def _float_loop(values, count):
    one, start = load(values, 0), load(values, LANES)
    a, b, c, d = start, start + one, start - one, start * splat(3)
    e, f, g, h, i, j, k, m = (
        a * splat(5),
        b * splat(5),
        c - a,
        d + b,
        d - a,
        d + d,
        d * d,
        b * d + a,
    )
    for _ in range(count):
        a, b, c = multiply_add(a, one, one), multiply_add(b, one, one), multiply_add(c, one, one)
        d, e, f = multiply_add(d, one, one), multiply_add(e, one, one), multiply_add(f, one, one)
        g, h, i = multiply_add(g, one, one), multiply_add(h, one, one), multiply_add(i, one, one)
        j, k, m = multiply_add(j, one, one), multiply_add(k, one, one), multiply_add(m, one, one)
    return lane_sum(a + b + c + d + e + f + g + h + i + j + k + m)


@intrinsic
def _product_loop(_, data, count):
    """Twelve chains of the processor's instruction for products of bytes, all in registers."""

    def emit(context, builder, signature, arguments):
        address = pointer(context, builder, data, arguments[0], arguments[1].type(0), INTEGERS)
        own = [builder.gep(address, [ir.IntType(32)(n)]) for n in range(12)]
        sums = [cgutils.alloca_once_value(builder, builder.load(a, align=4)) for a in own]
        factor = builder.load(address, align=4)
        with cgutils.for_range(builder, arguments[1]):
            for total in sums:
                so_far = builder.load(total)
                builder.store(add_products(builder, so_far, so_far, factor), total)
        for total, target in zip(sums, own, strict=True):
            builder.store(builder.load(total), target, align=4)

    return numba.types.void(data, numba.types.int64), emit


@numba.njit
def _run_product_loop(data, count):
    _product_loop(data, count)


@numba.njit
def _touch(graph, nodes, tokens):
    for node in nodes:
        tokens[node] = graph[node, SYMBOL] + graph[node, END_ARC]
