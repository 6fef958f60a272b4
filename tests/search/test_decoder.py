"""The kernels against OpenFst and against brute force, on random graphs and scores."""

import functools
import itertools
import math

import numpy as np
import pytest

from fst_asr.graph.flattening import LabelMeanings, flatten, unflatten
from fst_asr.graph.tables import final_states, make_table
from fst_asr.search import bundle_decoder, token_decoder, trellis_decoder
from fst_asr.search.arrays import BOUNDARY, FIRST_WORD, check_graph
from fst_asr.search.blocks import in_blocks
from fst_asr.search.bundle_decoder import BundleDecoder
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.places import TrueNetwork
from fst_asr.search.token_decoder import TokenDecoder
from fst_asr.search.trellis_decoder import TrellisDecoder, decoder_maker

PDFS, WORDS = 4, 3
EXACT = SearchOptions(math.inf, 10**9)


def random_task(seed, frames, states=7):
    """An acceptor whose labels are: epsilon, the pdfs, the words. Null arcs only lead forward."""
    random = np.random.default_rng(seed)
    rows = []
    for _ in range(4 * states):
        source, target = random.integers(states, size=2)
        label = (
            random.integers(0, 1 + PDFS + WORDS)
            if source < target
            else random.integers(1, 1 + PDFS)
        )
        rows.append((source, target, label, label, random.integers(-200, 20000) / 1024))
    finals = np.where(
        random.random(states) < 0.4, random.integers(0, 900, states) / 1024, np.inf
    ).astype(np.float32)
    loops = np.r_[np.inf, 0.25, 1.0, np.inf, 0.5, [np.inf] * WORDS]
    emits = np.isin(np.arange(len(loops)), 1 + np.arange(PDFS))
    meanings = LabelMeanings(emits, np.r_[0, np.arange(PDFS), FIRST_WORD + np.arange(WORDS)], loops)
    return (
        make_table(rows, finals),
        meanings,
        (random.integers(-30000, 90000, (frames, PDFS)) / 1024).astype(np.float32),
    )


def brute_force(table, meanings, costs):
    """The least cost of every word sequence, by following the acceptor itself."""
    layer, sentences = {(table.start, 0, ()): 0.0}, {}
    arcs = list(zip(table.sources.tolist(), table.arcs.tolist(), strict=True))
    for frame in [*costs.tolist(), None]:
        following, queue = {}, list(layer.items())
        for (state, last, words), cost in queue:  # grows
            steps = [
                (label, weight, target)
                for source, (label, _, weight, target) in arcs
                if source == state
            ]
            for label, weight, target in steps + [(last, meanings.loop_costs[last], state)] * bool(
                last
            ):
                if not meanings.emits[label]:
                    queue.append(
                        ((target, 0, words + (label - 1 - PDFS,) * bool(label)), cost + weight)
                    )
                elif frame:
                    key = target, label, words
                    following[key] = min(
                        following.get(key, math.inf), cost + weight + frame[label - 1]
                    )
            if not frame:
                sentences[words] = min(
                    sentences.get(words, math.inf), cost + float(table.finals[state])
                )
        layer = following
    return {words: cost for words, cost in sentences.items() if cost < math.inf}


def trellis_of(graph, options):
    return TrellisDecoder(in_blocks(graph), options)


@pytest.fixture(params=[TokenDecoder, trellis_of], ids=["tokens", "trellis"])
def search(request):
    return functools.partial(search_with, request.param)


def leave_little_room(monkeypatch, size):
    """Make backpointers be collected, and the trellis fill up, every few frames."""
    monkeypatch.setattr(token_decoder, "_INITIAL_BACKPOINTERS", size)
    monkeypatch.setattr(trellis_decoder, "_INITIAL_EDGES", size)
    monkeypatch.setattr(trellis_decoder, "_MAX_ROWS", 5)


def search_with(kind, graph, costs, options=EXACT, cuts=()):
    decoder = kind(graph, options)
    for block in np.split(costs, cuts):
        decoder.advance(block)
        decoder.best_path()
    return decoder


@pytest.mark.parametrize("seed", range(40))
def test_an_infinite_beam_finds_pyninis_shortest_path(search, seed, monkeypatch):
    pynini = pytest.importorskip("pynini")
    from fst_asr.graph.libraries.with_pynini import to_fst, to_table

    leave_little_room(monkeypatch, 4)
    table, meanings, costs = random_task(seed, frames=60, states=15)
    graph = flatten(table, meanings)
    check_graph(graph, PDFS, FIRST_WORD + WORDS)
    rows = [(t, t + 1, pdf + 1, pdf + 1, cost) for (t, pdf), cost in np.ndenumerate(costs)]
    scores = to_fst(make_table(rows, final_states(len(costs) + 1, len(costs))))
    shortest = to_table(
        pynini.shortestpath(pynini.compose(scores, to_fst(unflatten(graph)).arcsort())).topsort()
    )
    path = search(graph, costs, cuts=[1, 1, 20]).best_path()
    assert path.complete == bool(len(shortest.arcs))
    if path.complete:
        assert path.cost == pytest.approx(shortest.arcs["cost"].sum(), abs=1e-3)
        assert path.words == [label - FIRST_WORD for label in shortest.arcs["output"] if label]


@pytest.mark.parametrize("seed", range(40))
def test_n_best_equals_brute_force(search, seed, monkeypatch):
    leave_little_room(monkeypatch, 64)
    table, meanings, costs = random_task(seed, frames=4, states=5)
    expected = brute_force(table, meanings, costs)
    lattice = search(
        flatten(table, meanings), costs, SearchOptions(math.inf, 10**9, 60.0)
    ).lattice()
    found = lattice.best(8) if lattice else []
    near = sorted(cost for cost in expected.values() if cost <= min(expected.values()) + 60.0)
    assert [path.cost for path in found] == pytest.approx(near[:8])
    assert all(expected[tuple(path.words)] == pytest.approx(path.cost) for path in found)
    assert len({tuple(path.words) for path in found}) == len(found)


def two_words():
    """boundary (word 0 on pdf 0 | word 1 on pdf 1) boundary, over and over."""
    rows = [(0, 1, 1), (1, 2, 2), (1, 3, 3), (2, 4, 4), (3, 4, 5), (4, 1, 1)]
    meanings = LabelMeanings(
        np.array([0, 0, 1, 1, 0, 0], bool),
        np.array([0, BOUNDARY, 0, 1, 2, 3]),
        np.array([np.inf, np.inf, 0, 0, np.inf, np.inf]),
    )
    return flatten(
        make_table(
            [(s, t, label, label, float(label > 3)) for s, t, label in rows], final_states(5, 1)
        ),
        meanings,
    )


def test_word_times_and_the_word_graph(search):
    costs = np.array([[0, 3]] * 3 + [[3, 0]] * 4, np.float32)
    decoder = search(two_words(), costs, SearchOptions(100, 100, 3.0))
    assert decoder.best_path().segments == [(2, 0, 3, 1.0), (3, 3, 7, 1.0)]
    frames, arcs = decoder.lattice().word_graph(3.0)
    spans = {(arc.label, frames[arc.source], frames[arc.target]): arc.cost for arc in arcs}
    assert (
        spans[2, 0, 3] == spans[3, 3, 7] == 1.0 and spans[3, 2, 7] == 4.0 and (3, 0, 7) not in spans
    )


def test_pruning_bounds_the_active_tokens():
    table, meanings, costs = random_task(2, frames=30, states=300)
    counts = [
        search_with(TokenDecoder, flatten(table, meanings), costs, o).active_count
        for o in (EXACT, SearchOptions(30, 10**9), SearchOptions(1e9, 20))
    ]
    assert counts[0] > 200 and 0 < counts[1] < 100 and 0 < counts[2] <= 20


def test_the_trellis_keeps_exactly_the_tokens_within_its_beam_and_nearly_all_that_it_may():
    table, meanings, costs = random_task(2, frames=30, states=300)
    graph = flatten(table, meanings)

    def after_one_pruned_frame(kind, options):
        decoder = search_with(kind, graph, costs[:-1])
        decoder._pruning = kind(graph, options)._pruning
        decoder.advance(costs[-1:])
        return sorted(decoder.active_tokens().tokens >> 32)

    lags = after_one_pruned_frame(TokenDecoder, EXACT)
    near = [lag for lag in lags if lag <= 30 * 1024]
    assert after_one_pruned_frame(trellis_of, SearchOptions(30, 10**9)) == near != lags
    best = after_one_pruned_frame(trellis_of, SearchOptions(1e9, 200))
    assert best == lags[: len(best)] and 190 < len(best) <= 200


def test_scores_that_are_not_numbers_are_merely_bad(search):
    costs = np.array([[np.nan, 0], [np.inf, -np.inf]], np.float32)
    assert search(two_words(), costs).best_path().words == [1]


def test_every_index_that_a_kernel_follows_is_checked():
    graph = two_words()
    for name, column in [
        *itertools.product(["nodes"], range(7)),
        *itertools.product(["arcs"], range(3)),
    ]:
        for value in (-(2**31), 2**31 - 1):
            damaged = getattr(graph, name).copy()
            damaged[0, column] = value
            with pytest.raises(ValueError):
                check_graph(graph._replace(**{name: damaged}), 2, 4)
    looping = graph.arcs.copy()
    looping[:, 0] = graph.emitting_count
    with pytest.raises(ValueError, match="loop"):
        check_graph(graph._replace(arcs=looping), 2, 4)


def bundled(seed):
    """A loop of one-state words, and a random true network over them that may have loops."""
    random = np.random.default_rng(seed)
    rows = [(0, 1 + w, 1 + w, 1 + w, 0) for w in range(WORDS)]
    rows += [(1 + w, 0, 1 + PDFS + w, 1 + PDFS + w, 0) for w in range(WORDS)]
    _, meanings, costs = random_task(seed, 7)
    arcs = sorted(
        (
            random.choice([1, 3, 4, 5]),
            word,
            2 if word < 0 else random.choice([1, 3, 4, 5]),
            random.integers(9000),
        )
        for word in random.integers(-1, WORDS, 14)
    )
    sources, words, targets, prices = np.array(arcs, np.int32).T.copy()
    network = TrueNetwork(
        sources.searchsorted(np.arange(7)).astype(np.int32), words, prices, targets
    )
    return make_table(rows, final_states(1 + WORDS, 0)), meanings, costs, arcs, network


def true_cost(arcs, words):
    reached = {1: 0}
    for word in (*words, -1):
        steps = [(reached[s] + cost, t) for s, own, t, cost in arcs if own == word and s in reached]
        reached = {target: cost for cost, target in sorted(steps, reverse=True)}
    return reached.get(2, math.inf) / 1024


@pytest.mark.parametrize("seed", range(30))
def test_bundle_search_is_exact_where_lists_meet_everywhere_and_else_gives_a_true_path(
    seed, monkeypatch
):
    monkeypatch.setattr(bundle_decoder, "_ROOM", 4096)
    table, meanings, costs, arcs, network = bundled(seed)
    sentences = {w: c + true_cost(arcs, w) for w, c in brute_force(table, meanings, costs).items()}
    ranked = sorted(cost for cost in sentences.values() if cost < math.inf)
    decoder = BundleDecoder(flatten(table, meanings), EXACT, network)
    decoder.advance(costs)
    if (path := decoder.best_path()).complete:
        assert path.cost >= sentences[tuple(path.words)] - 1e-3
    decoder._places.junctures[:] = True
    decoder.restart(SearchOptions(math.inf, 10**9, lattice_beam=1000))
    for frame in costs:
        decoder.advance(frame[None])
        decoder._collect_backpointers()
    found = decoder.lattice().best(5) if ranked else []
    assert decoder.best_path().complete == bool(ranked)
    assert [path.cost for path in found] == pytest.approx(ranked[:5], abs=1e-3)
    assert [sentences[tuple(path.words)] for path in found] == pytest.approx(ranked[:5], abs=1e-3)


def test_a_place_gets_the_one_match_plus_its_own_difference():
    """The paper's figure 4: word 2 stands after word 0 and after word 1, and only the dearer may end."""
    table, meanings, *_ = bundled(0)
    columns = [0, 0, 2, 2, 3, 4, 4, 5], [0, 1, 2, 2, -1], [0] * 5, [3, 4, 5, 6, 2]
    network = TrueNetwork(*(np.array(column, np.int32) for column in columns))
    decoder = BundleDecoder(flatten(table, meanings), EXACT, network)
    decoder.advance(np.array([[1, 4, 99, 99], [99, 99, 2, 99]], np.float32))
    assert decoder.active_count == WORDS  # one token a word
    assert (decoder.best_path().words, decoder.best_path().cost) == ([1, 2], (1 + 2) + (4 - 1))


@pytest.mark.parametrize("seed", range(10))
def test_no_arc_stays_within_a_level_of_null_nodes(seed):
    graph = flatten(*random_task(seed, 1, states=60)[:2])
    levels, starts = graph.null_levels()
    table, first = unflatten(graph), graph.emitting_count
    pairs = np.c_[table.sources, table.arcs["target"]] - first
    sources, targets = levels[pairs[(pairs >= 0).all(axis=1)]].T
    assert len(sources) > 20 and (sources < targets).all()
    assert levels[starts].tolist() == list(range(len(starts))) and len(starts) < len(levels) / 2


def test_nodes_that_share_more_arcs_than_there_is_room_for_take_them_all(search):
    """Four nodes stand at a state that 40 arcs leave, and the graph has not 50 nodes."""
    count = 40
    rows = [(0, 1, 1 + n, 1 + n, 0) for n in range(4)]
    rows += [(1, 2, 1 + n, 1 + n, n) for n in range(count)]
    meanings = LabelMeanings(np.arange(count + 1) > 0, np.r_[0, :count], np.full(count + 1, np.inf))
    graph = flatten(make_table(rows, final_states(3, 2)), meanings)
    for first, second in itertools.product(range(4), range(0, count, 3)):
        costs = np.full((2, count), 100, np.float32)
        costs[0, first] = costs[1, second] = 0
        assert search(graph, costs).best_path().cost == second


@pytest.mark.parametrize("seed", range(3, 13))
def test_a_traced_path_has_each_frames_column(search, seed):
    table, meanings, costs = random_task(seed, frames=40, states=15)
    graph = flatten(table, meanings)
    plain = search(graph, costs).best_path()
    path = search(graph, costs, SearchOptions(math.inf, 10**9, traces_states=True)).best_path()
    assert (path.cost, len(path.columns)) == (plain.cost, 40)
    forced = np.full_like(costs, 1000)
    forced[np.arange(40), path.columns] = costs[np.arange(40), path.columns]
    assert search(graph, forced).best_path().cost == plain.cost


@pytest.mark.parametrize("seed", range(20))
def test_the_trellis_gives_the_n_best_of_token_passing_however_often_it_fills(seed, monkeypatch):
    table, meanings, costs = random_task(seed, frames=50, states=40)
    graph, options = flatten(table, meanings), SearchOptions(math.inf, 10**9, 15.0)

    def n_best(kind):
        decoder = search_with(kind, graph, costs, options, cuts=[7, 8])
        paths = [decoder.leading_path(), *decoder.lattice().best(6)]
        return [(pytest.approx(path.cost), path.words) for path in paths]

    expected = n_best(TokenDecoder)
    assert n_best(trellis_of) == expected
    leave_little_room(monkeypatch, 4)
    assert n_best(trellis_of) == expected


@pytest.mark.parametrize("fills", [False, True])
def test_a_search_that_takes_over_from_another_ends_as_that_would(search, fills, monkeypatch):
    if fills:
        leave_little_room(monkeypatch, 4)
    table, meanings, costs = random_task(5, frames=40, states=15)
    graph, options = flatten(table, meanings), SearchOptions(100, 10**9, 15.0)
    whole, first = search(graph, costs, options), search(graph, costs[:25], options)
    second = search(graph, costs[::-1][:3])
    second.continue_from(first)
    for decoder in (second, first):
        decoder.advance(costs[25:])
        found, expected = ([p.segments for p in d.lattice().best(4)] for d in (decoder, whole))
        assert found == expected and len(found) > 1


@pytest.mark.parametrize("seed", range(3, 13))
def test_the_trellis_knows_the_best_paths_columns_without_being_asked_to_trace_them(seed):
    table, meanings, costs = random_task(seed, frames=40, states=15)
    graph, tracing = flatten(table, meanings), SearchOptions(math.inf, 10**9, traces_states=True)
    expected = search_with(TokenDecoder, graph, costs, tracing).best_path().columns.tolist()
    decoder = search_with(trellis_of, graph, costs[:20])
    decoder.repeat_frame(3)
    decoder.advance(costs[20:])
    assert (
        decoder.best_path().columns.tolist() == expected[:20] + [expected[19]] * 3 + expected[20:]
    )


def test_only_a_small_graph_gets_the_trellis():
    small, large = (flatten(*random_task(0, 1, states)[:2]) for states in (100, 20_000))
    kinds = [type(decoder_maker(graph)(EXACT)) for graph in (small, large)]
    assert kinds == [TrellisDecoder, TokenDecoder]


@pytest.mark.parametrize(("share", "word", "cost"), [(1.0, 1, 8), (0.85, 1, 8), (0.75, 0, 50)])
def test_word_end_pruning_drops_a_word_that_ends_too_far_behind_the_best(share, word, cost):
    """The second word ends 8 behind the first, in a beam of 10. Only the next frame favours it."""
    rows = [(0, 1, 1), (1, 2, 5), (2, 5, 3), (0, 3, 2), (3, 4, 6), (4, 5, 4)]
    table = make_table([(*row, row[2], 0) for row in rows], final_states(6, 5))
    emits = np.isin(np.arange(7), [1, 2, 3, 4])
    symbols = np.r_[0, np.arange(4), FIRST_WORD + np.arange(2)]
    graph = flatten(table, LabelMeanings(emits, symbols, np.full(7, np.inf)))
    decoder = TokenDecoder(graph, SearchOptions(10, 100, word_end_share=share))
    decoder.advance(np.array([[0, 8, 99, 99], [99, 99, 50, 0]], np.float32))
    path = decoder.best_path()
    assert (list(path.words), path.cost) == ([word], cost)
