import itertools
import math
import shutil

import numpy as np
import pytest
from support import (
    DATA,
    LIGHTS,
    SPHINX_DATA,
    TURN_ON,
    TURN_ON_TEXT,
    error_line,
    needs_sphinx_data,
    python,
    records,
    run,
)

from fst_asr.acoustic.loading import load_model
from fst_asr.acoustic.units.hmm import Place
from fst_asr.graph import cache
from fst_asr.graph.lexicon_fst import placed
from fst_asr.graph.opening import open_graph
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.stored import FORMAT_VERSION
from fst_asr.io import storage
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder


def walk(graph, words):
    """Decode scores that allow only the cross-word triphones of these words, a frame a state."""
    model, phones = (
        load_model(),
        [p for word in words for p in placed(graph.pronunciations[word][0].phones)],
    )
    names = ["SIL", *(phone.name for phone in phones), "SIL"]
    hmms = [
        model.units.hmm(names[i], phone.name, names[i + 2], phone.place)
        for i, phone in enumerate(phones)
    ]
    hmms.append(model.units.hmm("", "SIL", "", Place.ALONE))
    pdfs = np.array([pdf for hmm in hmms for pdf in hmm.pdfs])
    decoder = TokenDecoder(graph.searches["task"], SearchOptions(math.inf, 10**9))
    decoder.advance(np.where(graph.pdfs == pdfs[:, None], 0, 5000).astype(np.float32))
    path = decoder.best_path()
    return path, path.cost - sum(hmm.costs[i][i + 1] for hmm in hmms for i in range(3))


def test_paths_have_cross_word_triphones_true_times_and_the_grammars_weights(jsgf):
    graph = open_graph(jsgf("public <a> = (/3/ cat | /1/ cats) (owe | dog);"), CompileOptions())
    path, cost = walk(graph, ["cats", "owe"])
    assert [graph.network.words[word] for word in path.words] == ["cats", "owe"]
    assert [segment[1:3] for segment in path.segments] == [(0, 12), (12, 15), (15, 18)]
    weights = graph.facts.weights
    assert cost == pytest.approx(
        weights.language_scale * math.log(8) + 2 * weights.word_cost + weights.pause_cost, abs=0.05
    )


@pytest.mark.parametrize(
    ("rule", "sentence"),
    [
        ("(/1/ right | /2/ write | /1/ rite) now", "write now"),
        ("(/9/ cat | /1/ dog)* left | (/1/ cat | /9/ dog)* right", "cat dog cat right"),
        ("([cat] | dog)* cat" + " (cat | dog)" * 25, "cat" + " dog" * 25),
        ("[cat] " * 1500 + "dog", "cat cat dog"),
    ],
    ids=["homophones", "weighted loops", "exponential subsets", "quadratic epsilons"],
)
def test_hard_grammars_compile_small_and_decode(jsgf, rule, sentence):
    graph = open_graph(jsgf(f"public <a> = {rule};"), CompileOptions())
    path, cost = walk(graph, sentence.split())
    assert " ".join(graph.network.words[word] for word in path.words) == sentence
    assert math.isfinite(cost) and graph.searches["task"].arc_count < 300_000


def test_the_juncture_does_not_grow_with_incoming_times_outgoing_words(jsgf, write):
    def arcs(count):
        middles = itertools.islice(
            itertools.product(["AA", "IY", "UW", "M", "S", "L", "K"], repeat=3), count
        )
        words = {"w" + "".join(middle).lower(): " ".join(middle) for middle in middles}
        lexicon = write(
            "d", "".join(f"{word} B AH {phones} AH T\n" for word, phones in words.items())
        )
        grammar = jsgf(f"public <a> = <w> <w>; <w> = {'|'.join(words)};")
        return open_graph(grammar, CompileOptions(lexicons=(lexicon,))).searches["task"].arc_count

    assert arcs(300) < 10 * arcs(30)


def test_the_cache_notices_every_file_and_heals(write, jsgf, tmp_path, monkeypatch):
    monkeypatch.setenv("FST_ASR_CACHE", str(tmp_path / "cache"))
    grammar, options = (
        jsgf("import <o.*>; public <a> = <b>;"),
        CompileOptions(lexicons=(write("d", ""),)),
    )
    for word, phones in (("cat", "K"), ("dog", "K"), ("dog", "D")):
        (
            write("o.gram", f"#JSGF V1.0; grammar o; public <b> = {word};"),
            write("d", f"cat {phones}\ndog {phones}"),
        )
        assert open_graph(grammar, options).pronunciations == {word: [((phones,), 0)]}
    (entry,) = (tmp_path / "cache/graphs").iterdir()
    whole = entry.stat().st_ino
    assert open_graph(grammar, options) and entry.stat().st_ino == whole
    write(f"cache/graphs/{entry.name}", entry.read_bytes()[:999])
    assert open_graph(grammar, options).network.words == ["dog"] and entry.stat().st_size > 999


def test_the_cache_notices_a_retrained_dictionary_and_a_models_other_files(write, tmp_path):
    model, grammar = tmp_path / "m", write("g", "up")
    facts, arrays = storage.load_container(DATA / "version-1" / "gmm.model", "model", 1)
    for phones in (["A", "B"], ["C"]):
        facts["layout"]["words"]["up"] = [phones]
        storage.save_container(model, "model", 1, facts, arrays)
        graph = open_graph(grammar, CompileOptions(model=str(model)))
        assert graph.pronunciations == {"up": [(tuple(phones), 0)]}
    options = CompileOptions(model=str(write("m.toml", 'tokens = "t"')))
    for tokens, pieces in (("<blk>\nu\np", ("u", "p")), ("<blk>\nup", ("up",))):
        write("t", tokens)
        assert open_graph(grammar, options).pronunciations["up"][0].phones == pieces


def test_the_cache_notices_code_at_any_depth(write, tmp_path, monkeypatch):
    monkeypatch.setenv("FST_ASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "PACKAGE", tmp_path / "package")
    for code in ("a", "bb"):
        write("package/acoustic/units/japanese.py", code)
        open_graph("builtin:yesno", CompileOptions())
    assert len(list((tmp_path / "cache/graphs").iterdir())) == 2


@pytest.fixture
def compiled(tmp_path):
    assert run("compile", LIGHTS, "-o", tmp_path / "g.graph").exit_code == 0
    return tmp_path / "g.graph"


def test_a_compiled_graph_decodes_and_parses_without_pynini(compiled, monkeypatch):
    monkeypatch.delenv("FST_ASR_LIBRARY", raising=False)
    code = "import sys; sys.modules['pynini'] = sys.modules['kaldifst'] = None; import fst_asr.__main__"
    assert TURN_ON_TEXT in python(code, "decode", compiled, TURN_ON).stdout
    assert (
        "pip install kaldifst"
        in python(code, "inspect", shutil.copy(LIGHTS, compiled.parent)).stderr
    )
    assert records("parse", compiled, TURN_ON_TEXT)[0]["slots"] == {
        "state": "on",
        "room": "kitchen",
    }


def test_a_corrupt_graph_is_refused_even_with_a_good_checksum(compiled, write):
    assert "damaged" in error_line("decode", write("cut", compiled.read_bytes()[:-70]), TURN_ON)
    facts, arrays = storage.load_container(compiled, "graph", FORMAT_VERSION)
    for name in ("task_nodes", "task_arcs", "phone_loop_arcs", "syntax_arcs", "pdfs"):
        damaged = arrays[name].copy()
        damaged.flat[0] = 10**8
        storage.save_container(
            compiled.with_name("bad"), "graph", FORMAT_VERSION, facts, arrays | {name: damaged}
        )
        assert "damaged" in error_line("decode", compiled.with_name("bad"), TURN_ON)


@needs_sphinx_data
def test_the_wrong_model_is_refused_by_name(compiled):
    error = error_line("decode", compiled, TURN_ON, "--model", SPHINX_DATA / "an4_ci_cont")
    assert "builtin:en-us" in error and "an4_ci_cont" in error
