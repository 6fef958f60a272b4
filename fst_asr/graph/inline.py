"""Compiling a grammar that a server's client has sent, which may read no file."""

import dataclasses
import json
from typing import NamedTuple

from fst_asr.errors import FstAsrError, shorten
from fst_asr.grammar.builtin import builtin_file
from fst_asr.grammar.calls import calls_of
from fst_asr.grammar.linking import link, load_grammar
from fst_asr.grammar.readers.detection import parse_document
from fst_asr.grammar.readers.phrases import read_mixing_phrases
from fst_asr.grammar.tree import LM, LinkedGrammar
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.stored import Graph
from fst_asr.io.input_files import confined_to
from fst_asr.io.textfile import decode_text
from fst_asr.runtime.paths import data_folder, writable_cache

TEXT, MIXING_PHRASES, LIBRARY = "text", "mixing phrases", "library"  # the kinds of content
_FROM_THE_SERVER = "model", "lexicons", "g2p", "strict", "lm_weight", "word_penalty", "max_depth"


class InlineGrammar(NamedTuple):
    """A grammar's text, a JSON list of phrases whose words mix, or a `builtin:` name."""

    kind: str
    content: str

    def to_bytes(self, options: CompileOptions) -> bytes:
        """Return the JSON that `compile_inline` takes, with the options that apply to any grammar."""
        shared = {name: getattr(options, name) for name in _FROM_THE_SERVER}
        return json.dumps({"grammar": self, "options": shared}, default=str).encode()


def compile_inline(request: bytes) -> Graph:
    """Compile a grammar with its lists empty. Nothing of it goes into the cache of graphs."""
    from fst_asr.graph.compiler import compile_task
    from fst_asr.graph.key_parts import compile_keys
    from fst_asr.graph.task import grammar_task

    given = json.loads(request)
    options = dataclasses.replace(CompileOptions.of(**given["options"]), bundle=False)
    library = data_folder("grammars"), data_folder("lexicons"), writable_cache("grammars")
    with confined_to(library, "an inline grammar can read no file; it may refer to builtin: names"):
        grammar = _parsed(InlineGrammar(*given["grammar"]))
    if grammar.documents[0].dtmf:
        return compile_keys(grammar, options)
    task = grammar_task(grammar, options, calls_lists=True)
    if calls := calls_of(task.network, LM):
        message = f"an inline grammar cannot have free text, such as {shorten(next(iter(calls)))}"
        raise FstAsrError(f"{message}; put it into the server's folder")
    return compile_task(task)


def _parsed(inline: InlineGrammar) -> LinkedGrammar:
    if inline.kind == LIBRARY:
        return load_grammar(builtin_file(inline.content))
    if inline.kind == MIXING_PHRASES:
        return link(read_mixing_phrases(json.loads(inline.content), "<phrase_list>"))
    text = decode_text(inline.content.encode(errors="replace"), "<inline>")
    return link(parse_document(text, "<inline>"))
