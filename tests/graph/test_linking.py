"""Linked parts against the whole graph of the same sentences, on random grammars and scores."""

import dataclasses
import functools
import math
import random

import numpy as np
import pytest
from support import KOREAN, TURN_ON, error_line, records, run

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.loading import load_model
from fst_asr.errors import Position
from fst_asr.grammar import tree
from fst_asr.grammar.expansion import EPSILON
from fst_asr.grammar.linking import link
from fst_asr.grammar.readers.detection import parse_document
from fst_asr.graph import linker
from fst_asr.graph.compiler import compile_task
from fst_asr.graph.dictation_task import dictation_task
from fst_asr.graph.grammar_fst import grammar_fst
from fst_asr.graph.linker import LinkedGraph
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.orders import compile_order
from fst_asr.graph.refilling import choice_of, with_lists
from fst_asr.graph.sources import with_entries
from fst_asr.graph.stored import FORMAT_VERSION, Graph, load_graph
from fst_asr.graph.task import grammar_task
from fst_asr.graph.weights import FREE_TEXT_COST
from fst_asr.io import storage
from fst_asr.lm.arpa import read_arpa
from fst_asr.search import linked_decoder, token_decoder
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.linked_decoder import LinkedDecoder
from fst_asr.search.token_decoder import TokenDecoder

EXACT = SearchOptions(math.inf, 10**9)
WORDS = ("oh", "cat", "tea", "zoo", "it", "i", "ash", "the")  # of one phone, and of two ways
KOREAN_WORDS = ("네", "아", "사람", "학교", "물", "이", "오늘", "집")
ARPA = """\\data\\
ngram 1=6
ngram 2=4

\\1-grams:
-99 <s> -0.3
-0.6 </s>
-0.7 oh -0.2
-0.8 new -0.1
-0.9 tea -0.4
-0.7 <list:p> -0.1

\\2-grams:
-0.3 <s> new
-0.2 new tea
-0.4 tea <list:p>
-0.3 <list:p> </s>
\\end\\
"""


def random_grammar(chooser, words, calls):
    def expansion(depth):
        if not depth:
            return chooser.choice([chooser.choice(words), chooser.choice(calls)])
        a, b = expansion(depth - 1), expansion(chooser.randrange(depth))
        forms = f"{a} {b}", f"{b} {a}", f"/3/ ({a}) | /1/ ({b})", f"[{a}] {b}", f"({a})+ [{b}]"
        return f"({chooser.choice(forms)})"

    return f"#JSGF V1.0; public <a> = {expansion(3)};"


def random_lists(chooser, words):
    def phrase():
        return " ".join(chooser.choices(words, k=chooser.randint(1, 2)))

    return {name: [phrase() for _ in range(chooser.randint(1, 4))] for name in "pq"}


def best(graph, model, scores, options=EXACT, cuts=(1, 17)):
    """Return the decoder after some scores of all the model's pdfs, and its words, times and cost."""
    linked = LinkedGraph(graph, model.units)
    if linked.search:
        decoder = LinkedDecoder(linked.search, options)
        decoder.start_in(dict.fromkeys(linked.starts.values(), 0.0))
    else:
        decoder = TokenDecoder(graph.searches["task"], options)
    for block in np.split(scores[:, linked.pdfs], cuts):
        decoder.advance(block)
        path = decoder.best_path()
    words = [(linked.word(label), start, end) for label, start, end, _ in path.spoken]
    return decoder, linked, (path.complete, words), path.cost


def scores_of(model, seed, frames=70):
    """Pauses are dear, so that paths have many words."""
    scores = np.random.default_rng(seed).uniform(0, 40, (frames, model.units.pdf_count))
    for phone in model.units.pauses:
        scores[:, model.units.monophone(phone).pdfs] += 8
    return scores.astype(np.float32)


def both_ways(text, options, allows_fillers=True, whole_grammar=None, texts=None):
    """Return a grammar as linked parts and as one, each with the cost that pushing took off."""
    grammar, model = link(parse_document(text, "g")), load_model(options.model)
    options = with_entries(options)
    task = grammar_task(grammar, options, allows_fillers=allows_fillers, calls_lists=True)
    parts = Graph(compile_task(task).part, texts or {})
    parts = with_lists(
        parts, options.lists, model.units, functools.partial(compile_order, model=model)
    )
    whole = grammar_task(whole_grammar or grammar, options, allows_fillers=allows_fillers)
    totals = (grammar_fst(own.network).total_cost for own in (task, whole))
    scaled = (total * task.weights.language_scale for total in totals)
    return model, list(zip((parts, compile_task(whole)), scaled, strict=True))


def assert_alike(model, graphs, seed):
    scores = scores_of(model, seed)
    (*_, path, cost), (*_, wanted, wanted_cost) = (best(g, model, scores) for g, _ in graphs)
    assert path == wanted and path[0] and path[1]
    assert cost + graphs[0][1] == pytest.approx(wanted_cost + graphs[1][1], abs=0.1)


@pytest.mark.parametrize("seed", range(30))
def test_lists_give_the_whole_graphs_path_and_cost(seed, monkeypatch):
    monkeypatch.setattr(token_decoder, "_INITIAL_BACKPOINTERS", 4)  # so that they are collected
    monkeypatch.setattr(linked_decoder, "_SPARE_TOKENS", 2)  # and frames are begun again
    chooser = random.Random(seed)
    text = random_grammar(chooser, [*WORDS, "<GARBAGE> zoo"], ["<list:p>", "<list:q>"])
    options = CompileOptions(lists=random_lists(chooser, WORDS), bundle=False)
    assert_alike(*both_ways(text, options), seed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["kaldi", "letters", "pieces"])
def test_so_do_they_in_other_units(kind, seed, write):
    letters = [*"abcdefghijklmnopqrstuvwxyz"]
    tokens = {"letters": ["|", *letters], "pieces": [*letters, *(f"▁{a}" for a in letters)]}
    words, model = KOREAN_WORDS, KOREAN
    if kind != "kaldi":
        write("t", "\n".join(["<blk>", *tokens[kind]]))
        words, model = WORDS, write("m.toml", 'tokens = "t"')
    chooser = random.Random(seed)
    text = random_grammar(chooser, words, ["<list:p>", "<list:q>"])
    options = CompileOptions(str(model), lists=random_lists(chooser, words), bundle=False)
    assert_alike(*both_ways(text, options), seed)


def as_automaton(task, listed):
    """Write a language model out as a part of a grammar. Odd states are those after a word."""
    where, edges = Position("lm"), []
    for source, target, label, cost in zip(*task.dictation.acceptor()[:4], strict=True):
        word = None if label == EPSILON else task.network.words[label]
        item = listed if word == "<list:p>" else tree.words(word or "", where)
        for spoken in (0, 1):
            ends = 2 * int(source) + spoken, 2 * int(target) + (spoken or bool(word))
            edges.append(tree.Edge(*ends, item, float(cost)))
    return tree.Automaton(0, {3: FREE_TEXT_COST}, tuple(edges))


@pytest.mark.parametrize("seed", range(15))
def test_free_text_with_a_class_gives_the_whole_graphs_path_and_cost(seed):
    chooser = random.Random(seed)
    text = random_grammar(chooser, WORDS, ["<lm:t>", "<lm:t>", "<list:q>"])
    text = text[:-1] + " [<list:p> | <lm:t> | <list:q>];"
    options = CompileOptions(lists=random_lists(chooser, WORDS), bundle=False)
    task = dictation_task(read_arpa(ARPA, "t"), "t", CompileOptions())
    task.is_called = True
    whole = link(parse_document(text, "g"))
    references = {own.name: own for own in tree.references(whole.active[0])}
    references["lm:t"].target.body = as_automaton(task, references["list:p"])
    assert_alike(*both_ways(text, options, False, whole, {"<lm:t>": compile_task(task)}), seed)


@pytest.mark.parametrize("seed", range(6))
def test_the_n_best_list_and_the_states_are_the_whole_graphs(seed):
    chooser = random.Random(seed)
    text = random_grammar(chooser, WORDS, ["<list:p>", "<list:q>"])
    model, graphs = both_ways(text, CompileOptions(lists=random_lists(chooser, WORDS)), False)
    found, scores = [], scores_of(model, seed, frames=40)
    for graph, total in graphs:
        decoder, linked, *_ = best(
            graph, model, scores, dataclasses.replace(EXACT, lattice_beam=25)
        )
        sentences = {}
        for path in decoder.lattice().best(100):
            sentences.setdefault(
                tuple(linked.word(s.label) for s in path.spoken), path.cost + total
            )
        decoder = best(graph, model, scores, dataclasses.replace(EXACT, traces_states=True))[0]
        found.append((dict([*sentences.items()][:5]), linked.pdfs[decoder.best_path().columns]))
    assert found[0][0] == pytest.approx(found[1][0], abs=0.1)
    assert found[0][1].tolist() == found[1][1].tolist() and len(found[0][1]) == 40


@pytest.mark.parametrize("seed", range(6))
def test_several_grammars_give_the_best_of_their_own_searches(seed):
    chooser, model, graphs = random.Random(seed), load_model(), {}
    for name in "abcd":
        text = random_grammar(chooser, WORDS, ["<list:p>", "cat"])
        options = CompileOptions(lists=random_lists(chooser, WORDS))
        graphs[name] = both_ways(text, options)[1][0][0]
    scores, priors = scores_of(model, seed), {name: chooser.uniform(0, 30) for name in "abc"}
    alone = {name: best(graphs[name], model, scores)[2:] for name in priors}
    winner = min(priors, key=lambda name: alone[name][1] + priors[name])
    linked = LinkedGraph(choice_of(graphs, model), model.units)
    first, second = (LinkedDecoder(linked.search, EXACT) for _ in range(2))
    first.start_in({linked.starts[name]: cost for name, cost in priors.items()})
    first.advance(scores[:30, linked.pdfs])
    second.continue_from(first)
    second.advance(scores[30:, linked.pdfs])
    path = second.best_path()
    assert linked.names[~path.states[-1].label] == winner
    assert [linked.word(s.label) for s in path.spoken] == [w for w, *_ in alone[winner][0][1]]
    assert path.cost == pytest.approx(alone[winner][1] + priors[winner], abs=0.01)


MANY_PLACES = "#JSGF V1.0; public <a> = turn on the <list:p> | cat <list:p> tea | oh <list:p> zoo;"


def test_a_part_that_many_places_call_is_in_memory_and_in_the_file_once(tmp_path):
    lists = {"p": ["kitchen light", "door"]}
    recognizer = Recognizer({name: Grammar.from_text(MANY_PLACES) for name in "xy"}, lists=lists)
    recognizer.save(path := tmp_path / "g")
    linked = LinkedGraph(load_graph(path), load_model().units)
    assert (len(linked.instances), len(linked.search.parts)) == (8, 2)
    assert [part["name"] for part in records("inspect", path)[0]["parts"]] == [
        "<list:p>",
        "<grammar:y>",
    ]


def test_too_many_places_are_refused(monkeypatch):
    monkeypatch.setattr(linker, "MAX_INSTANCES", 3)
    with pytest.raises(FstAsrError, match="at over 3 places"):
        Recognizer(Grammar.from_text(MANY_PLACES), lists={"p": ["door"]})


@pytest.mark.parametrize(
    "damage",
    [
        lambda facts, arrays: {"ports": arrays["ports"] + 10**6},
        lambda facts, arrays: {"ports": arrays["ports"][:, :-1]},
        lambda facts, arrays: {"ports:1": arrays["ports:1"][:0]},
        lambda facts, arrays: {"ports:1": np.tile(arrays["ports:1"], 2)},
        lambda facts, arrays: {"pdfs:1": arrays["pdfs:1"] + 10**6},
        lambda facts, arrays: facts["calls"][0][1].update({"<list:p>": 1}) or {},
        lambda facts, arrays: facts["calls"][1][1].update({"<grammar:x>": 0}) or {},
    ],
)
def test_damaged_links_are_refused(damage, tmp_path):
    path = tmp_path / "g"
    Recognizer(Grammar.from_text(MANY_PLACES), lists={"p": ["kitchen light"]}).save(path)
    facts, arrays = storage.load_container(path, "graph", FORMAT_VERSION)
    storage.save_container(path, "graph", FORMAT_VERSION, facts, arrays | damage(facts, arrays))
    assert "damaged" in error_line("decode", path, TURN_ON)


def test_the_stages_of_parts_are_exported_as_one_graph(write, tmp_path):
    pynini = pytest.importorskip("pynini")
    flag = "--list", f"p={write('p', 'kitchen light')}"
    inline = write("whole", MANY_PLACES.replace("<list:p>", "kitchen light"))
    sizes = []
    for source, flags in ((write("parts", MANY_PLACES), flag), (inline, ())):
        assert (
            run("export", source, "-o", tmp_path / "h.fst", "--stage", "HCLG", *flags).exit_code
            == 0
        )
        sizes.append(pynini.Fst.read(str(tmp_path / "h.fst")).num_states())
    assert sizes[0] == sizes[1] > 100


def test_free_text_is_exported_as_one_symbol_unless_it_loops(jsgf, write, tmp_path):
    flags = "-o", tmp_path / "out", "--lm", f"t={write('t', ARPA)}"
    assert run("export", jsgf("public <a> = cat <lm:t> zoo;"), *flags).exit_code == 0
    assert "<lm:t>" in (tmp_path / "out" / "HCLG.osyms").read_text()
    assert run("export", jsgf("public <a> = cat <lm:t>+;"), *flags).stderr.count("no one FST") == 1
