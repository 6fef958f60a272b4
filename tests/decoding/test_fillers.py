"""Polite words and hesitations, which are paths of every grammar's graph. The speech is synthetic."""

import pytest
from support import FRENCH, TURN_ON_TEXT, needs_program

from fst_asr import Recognizer
from fst_asr.acoustic.loading import load_model
from fst_asr.graph.lexicons import lexicon_of
from fst_asr.graph.opening import open_graph
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.stored import load_graph
from fst_asr.lexicon.fillers import Fillers, fillers_of

needs_flite = needs_program("flite", "flite")


def test_each_language_has_its_own_in_its_models_phones():
    english, french = (
        fillers_of(lexicon_of(load_model(m), [], None), lambda words: False) for m in (None, FRENCH)
    )
    assert english.hesitations == ("AH", "M") and ("P", "L", "IY", "Z") in english.polite
    assert len(french.hesitations) == 1 and len(french.polite) == 3
    assert ("mm", "ai", "rr", "ss", "ii") in french.polite


def test_a_stored_graph_keeps_them_and_dictation_has_none(write, tmp_path):
    graph = open_graph(write("g", "go"), CompileOptions())
    graph.save(tmp_path / "graph")
    assert load_graph(tmp_path / "graph").facts.weights == graph.facts.weights
    assert graph.facts.weights.fillers.polite
    arpa = write(
        "lm", "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 go\n\n\\end\\\n"
    )
    assert open_graph(arpa, CompileOptions()).facts.weights.fillers == Fillers()


@needs_flite
@pytest.mark.parametrize("bundle", [False, True])
@pytest.mark.parametrize(
    "said",
    [
        "okay, please turn on the kitchen light",
        "turn on the kitchen light, thank you",
        "um, turn on the kitchen light",
        "turn on the, uh, kitchen light",
    ],
)
def test_they_pass_and_leave_no_word(write, say, said, bundle):
    grammar = write("g", f"{TURN_ON_TEXT}\nturn off the hall light")
    result = Recognizer(grammar, bundle=bundle).decode(say(said))
    assert (result.status, [word.word for word in result.words]) == ("ok", TURN_ON_TEXT.split())


@needs_flite
def test_a_grammars_own_word_wins_over_the_same_filler(jsgf, say):
    recognizer = Recognizer(jsgf("public <a> = [please {polite=yes}] sit down;"))
    assert recognizer.decode(say("please sit down")).slots == {"polite": "yes"}


def test_a_sentence_of_the_grammar_is_no_filler(write):
    polite = open_graph(
        write("g", "thank you\nplease go"), CompileOptions()
    ).facts.weights.fillers.polite
    spelled = {" ".join(phones) for phones in polite}
    assert "P L IY Z" in spelled and "TH AE NG K S" in spelled and "TH AE NG K Y UW" not in spelled
