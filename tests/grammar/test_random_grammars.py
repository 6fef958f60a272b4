"""G, the matcher and the sentence lister against a naive fixpoint over the grammar's text."""

import itertools
import random

import pytest

from fst_asr.errors import FstAsrError
from fst_asr.grammar.building import build_network
from fst_asr.grammar.expansion import EPSILON
from fst_asr.grammar.linking import link
from fst_asr.grammar.matching import Matcher
from fst_asr.grammar.readers.detection import parse_document
from fst_asr.grammar.sampling import Language
from fst_asr.graph.grammar_fst import grammar_fst

WORDS, RULES, LONGEST = "xyz", "abc", 4


def joined(left, right):
    return {a + b for a in left for b in right if len(a + b) <= LONGEST}


def repeated(strings):
    found = set(strings)
    for _ in range(LONGEST):
        found |= joined(found, strings)
    return found


def expansion(chooser, depth):
    """JSGF text, and a function from the rules' sentences to this expansion's."""
    kind = chooser.choice(
        ["word", "word", "rule", "special"]
        if depth == 0
        else ["seq", "seq", "alt", "alt", "[", "*", "+", "{", "word", "rule"]
    )
    if kind == "word":
        return (word := chooser.choice(WORDS)), lambda rules: {word}
    if kind == "rule":
        return f"<{(name := chooser.choice(RULES))}>", lambda rules: rules[name]
    if kind == "special":
        return chooser.choice([("<NULL>", lambda rules: {""}), ("<VOID>", lambda rules: set())])
    (a, f), (b, g) = expansion(chooser, depth - 1), expansion(chooser, depth - 1)
    return {
        "seq": (f"({a} {b})", lambda rules: joined(f(rules), g(rules))),
        "alt": (f"(/{chooser.randint(1, 5)}/ {a} | /2/ {b})", lambda rules: f(rules) | g(rules)),
        "[": (f"[{a}]", lambda rules: f(rules) | {""}),
        "*": (f"{a}*", lambda rules: repeated(f(rules)) | {""}),
        "+": (f"{a}+", lambda rules: repeated(f(rules))),
        "{": (f"{a} {{t}}", f),
    }[kind]


def accepts(grammar, network, sentence):
    words = [*network.words, None]
    labels = [0, *(0 if word == EPSILON else ord(words[word]) for word in grammar.words)]
    relabelled = [labels[label] for label in grammar.table.arcs["input"]]
    states, table = {grammar.table.start}, grammar.table
    arcs = list(zip(table.sources.tolist(), relabelled, table.arcs["target"].tolist(), strict=True))
    for letter in (*map(ord, sentence), None):
        while more := {b for a, label, b in arcs if a in states and not label} - states:
            states |= more
        if letter:
            states = {b for a, label, b in arcs if a in states and label == letter}
    return any(table.finals[state] < float("inf") for state in states)


@pytest.mark.parametrize("seed", range(12))
def test_all_three_accept_exactly_the_naive_language(seed):
    chooser, compiled = random.Random(seed), 0
    sentences = ["".join(s) for n in range(LONGEST + 1) for s in itertools.product(WORDS, repeat=n)]
    while compiled < 15:
        bodies = {name: expansion(chooser, 3) for name in RULES}
        text = "#JSGF V1.0; public " + "".join(
            f"<{name}> = {body};" for name, (body, _) in bodies.items()
        )
        rules, before = {name: set() for name in RULES}, None
        while rules != before:
            rules, before = {name: f(rules) for name, (_, f) in bodies.items()}, rules
        try:
            network = build_network(link(parse_document(text, "g"))).network
        except FstAsrError as error:
            assert "centre-embedding" in str(error)
            continue
        if not network.words:
            assert rules["a"] <= {""}, text
            continue
        compiled += 1
        grammar, matcher, numbers = (
            grammar_fst(network),
            Matcher(network),
            network.word_numbers,
        )
        assert {s for s in sentences if accepts(grammar, network, s)} == rules["a"], text
        assert {
            s for s in sentences if matcher.match_labels([numbers.get(w, -1) for w in s]).trace
        } == rules["a"], text
        listed = itertools.takewhile(
            lambda s: len(s) <= LONGEST, (s.replace(" ", "") for s in Language(network))
        )
        assert sorted(listed) == sorted(rules["a"]), text


@pytest.mark.parametrize(
    ("rules", "good", "bad"),
    [
        ("<a> = x <b> | z; <b> = y <a>;", "xyxyz", "xyx"),
        ("<a> = <b> x | z; <b> = <a> y;", "zyxyx", "zy"),
        ("<a> = <a> y <a> | x <a> | z;", "xzyxxz", "zxz"),
    ],
)
def test_left_and_right_recursion_are_never_refused(rules, good, bad):
    network = build_network(link(parse_document(f"#JSGF V1.0; public {rules}", "g"))).network
    grammar = grammar_fst(network)
    assert accepts(grammar, network, good) and not accepts(grammar, network, bad)
