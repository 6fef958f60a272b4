"""Favoured phrases: their weights, their file, and their part in a graph.

Every language model has a call to them at its state of no history. They are compiled as a list,
so they may be new words, and the model itself stays as it is.
"""

import dataclasses
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, log, shorten
from fst_asr.grammar.calls import BOOST, call_word
from fst_asr.grammar.lists import ListEntry
from fst_asr.grammar.readers.keywords import DEFAULT_WEIGHT, MAX_WEIGHT, read_keywords
from fst_asr.grammar.tree import LIST
from fst_asr.grammar.written import spoken_marks
from fst_asr.graph.dictation import Dictation
from fst_asr.graph.orders import Order
from fst_asr.graph.refilling import Compiler
from fst_asr.graph.stored import Graph
from fst_asr.io.textfile import read_text
from fst_asr.lexicon.spoken import word_key
from fst_asr.lm.language_model import LanguageModel

MAX_PHRASES = 100_000
# On the scale of G: what a phrase costs at most before its weight is taken off, and at least after.
_MAX_PHRASE_COST, _MIN_PHRASE_COST = 9.0, 1.0
_MARK_WEIGHT = 3.0

# What a caller gives: phrases, phrases with their weights, or a file of them.
BoostSource = Iterable[str] | Mapping[str, float] | os.PathLike[str]


class Boost(tuple[tuple[str, float], ...]):
    """Phrases with their weights, which have been checked."""


def boost_of(given: BoostSource | Boost | None) -> Boost:
    """Check a caller's phrases and weights, or read their file."""
    pairs: Iterable[tuple[object, object]]
    if isinstance(given, Boost):
        return given
    if isinstance(given, os.PathLike):
        pairs = read_keywords(read_text(Path(given)), os.fspath(given)).items()
    elif isinstance(given, Mapping):
        pairs = given.items()
    elif given is None or (isinstance(given, Iterable) and not isinstance(given, str | bytes)):
        pairs = ((own, DEFAULT_WEIGHT) for own in given or ())
    else:
        message = "boost is made of strings, a dict from strings to weights, or a pathlib.Path"
        raise FstAsrError(f"{message}, not one {type(given).__name__}")
    found = {}
    for text, weight in pairs:
        if not isinstance(text, str):
            raise FstAsrError(f"a phrase to boost must be a string, not {shorten(repr(text))}")
        if not (isinstance(weight, numbers.Real) and 0 <= float(weight) <= MAX_WEIGHT):
            message = f"the weight of {shorten(text)} must be a number from 0 to {MAX_WEIGHT}"
            raise FstAsrError(f"{message}, not {shorten(repr(weight))}")
        found[" ".join(text.split())] = float(weight)
        if len(found) > MAX_PHRASES:
            raise FstAsrError(f"at most {MAX_PHRASES:,} phrases can be boosted")
    return Boost((text, weight) for text, weight in found.items() if text)


def with_boost(
    graph: Graph, boost: Boost, model: AcousticModel, compiler: Compiler, has_marks: bool = False
) -> Graph:
    """Return a graph in whose language models these phrases are favoured, and no others.

    If it `has_marks`, so is the spoken punctuation that a model has the words for, since models
    are made from text in which nobody says "comma".
    """

    def phrases_for(dictation: Dictation) -> Boost:
        marks = spoken_marks() if has_marks else ()
        known = (own for own in marks if all(map(dictation.model.token, own.split())))
        return Boost((dict.fromkeys(known, _MARK_WEIGHT) | dict(boost)).items())

    def boosted(old: Graph) -> Graph:
        dictation = old.dictation
        if not (dictation and dictation.constraint is None and (own := phrases_for(dictation))):
            return old
        if not old.part.ports:
            from fst_asr.graph.compiler import recompiled

            log.info("%s: is of an earlier format, so it is compiled again", old.facts.source)
            old = recompiled(old, model)
        return old.with_callees({**old.callees, BOOST: _phrases_part(old, own, compiler)})

    return without_boost(graph).changed(boosted)


def without_boost(graph: Graph) -> Graph:
    """Return a graph as it was before any phrases were favoured."""
    return graph.changed(
        lambda own: own.with_callees({w: to for w, to in own.callees.items() if w != BOOST})
    )


def _phrases_part(caller: Graph, boost: Boost, compiler: Compiler) -> Graph:
    """Compile the phrases for one language model."""
    assert caller.dictation is not None
    texts, weights = zip(*boost, strict=True)
    costs = np.maximum(_costs(caller.dictation.model, texts) - weights, _MIN_PHRASE_COST)
    written = (_as_written(caller.dictation.model, text) for text in texts)
    entries = tuple(map(ListEntry, written, [None] * len(texts), np.exp(-costs).tolist()))
    order = Order.for_callee(caller, call_word(LIST, BOOST), {BOOST: entries})
    part = compiler(order).part
    assert part.ports is not None
    # Compiled, the phrases' probabilities add up to 1. Their true sum goes on the way in.
    total = -math.log(np.exp(-costs).sum()) * part.facts.weights.language_scale
    ports = dataclasses.replace(part.ports, entry_cost=part.ports.entry_cost + total)
    return Graph(dataclasses.replace(part, ports=ports, template=None))


def _costs(model: LanguageModel, phrases: Iterable[str]) -> np.ndarray:
    """Return what each phrase costs without a history, but no more than a rare word does."""
    found = []
    for phrase in phrases:
        state, cost = np.zeros(1, int), 0.0
        for word in phrase.split():
            if cost >= _MAX_PHRASE_COST or (token := model.token(word)) is None:
                cost = _MAX_PHRASE_COST
                break
            costs, state = model.ngrams.step(state, np.array([token]))
            cost += costs.item()
        found.append(min(cost, _MAX_PHRASE_COST))
    return np.array(found)


def _as_written(model: LanguageModel, phrase: str) -> str:
    """Return a phrase in the letter case for results.

    Hot-word files are in capitals throughout, so there the words that the model has are its own.
    """
    if not phrase.isupper() or " " not in phrase:
        return phrase
    tokens = ((word, model.token(word_key(word))) for word in phrase.split())
    return " ".join(word if token is None else model.words[token] for word, token in tokens)
