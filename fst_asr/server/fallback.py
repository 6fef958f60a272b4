"""Dictating what the grammars reject, for an agent that takes any text."""

import dataclasses
import functools
from typing import Any

from fst_asr import Grammar, Recognizer, Result
from fst_asr.acoustic.names import DEFAULT_MODEL
from fst_asr.api.recognizer import task_of
from fst_asr.audio.reading import Audio
from fst_asr.errors import FstAsrError
from fst_asr.grammar.calls import call_word
from fst_asr.grammar.network import Network
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.grammar.tree import DICTATION, LM
from fst_asr.graph.lexicons import open_lexicon
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.stored import Graph
from fst_asr.lexicon.languages import ENGLISH
from fst_asr.server.reloading import WatchedSource

# As a grammar's call, the language model is the very part that served grammars call for free text.
_GRAMMAR = "#JSGF V1.0; grammar fallback; public <dictation> = <builtin:dictation>;"
_SHARED_ARGUMENTS = "model", "lexicons", "g2p", "lm_weight", "word_penalty", "boost", "written"
_FINAL_REASONS = "silence", "noise", "disallowed", "script_failed"


def open_fallback(served: Graph, **arguments: Any) -> WatchedSource:
    """Open dictation to go with a served graph and the arguments of its recognizer.

    Raises FstAsrError if there is no language model for the acoustic model's language.
    """
    own = {name: arguments[name] for name in _SHARED_ARGUMENTS if name in arguments}
    if served.facts.model != DEFAULT_MODEL:
        own.setdefault("model", served.facts.model)
    if file := arguments.get("lms", {}).get(DICTATION):
        own["lms"] = {DICTATION: file}
    elif (lexicon := open_lexicon(CompileOptions(own.get("model")))).language != ENGLISH:
        raise FstAsrError(
            f"--fallback needs a language model for {lexicon.model.name}, since the built-in one is"
            f" English; give it with --lm {DICTATION}=FILE"
        )
    recognizer = functools.partial(Recognizer, Grammar.from_text(_GRAMMAR), **own)
    return WatchedSource("the fallback", lambda _: recognizer())


def open_beside_fallback(source: str, **arguments: Any) -> Recognizer:
    """Open a source that need not call the language model for dictation, since the fallback does."""
    others = {name: file for name, file in arguments.get("lms", {}).items() if name != DICTATION}
    try:
        return Recognizer(source, **arguments)
    except FstAsrError:
        if others == arguments.get("lms", {}):
            raise
        arguments["lms"] = others
        recognizer = Recognizer(source, **arguments)
        graphs = task_of(recognizer).interpreter.engine.graph.walk()
        if any(call_word(LM, DICTATION) in graph.callees for graph in graphs):
            raise
        return recognizer


def dictated(
    dictation: Recognizer, audio: Audio, rejected: Result, network: Network
) -> Result | None:
    """Return the dictation to pass on in place of the result of a grammar's network, if any.

    A sentence of the grammar is never passed on. The grammar has judged it, with more evidence, and
    where dictation hears one all the same, that is wrong about as often as it is right.
    """
    if rejected.status == "ok" or rejected.reason in _FINAL_REASONS:
        return None
    result = dictation.decode(*audio)
    if result.status != "ok" or _is_sentence(network, result.text):
        return None
    return dataclasses.replace(result, rule=None, slots={})


def _is_sentence(network: Network, text: str) -> bool:
    try:
        return isinstance(parse_sentence(network, text), Meaning)
    except FstAsrError:  # it is too long to be parsed
        return False
