"""The part of a DTMF grammar: its syntax network, beside a search graph that has no sentence."""

import dataclasses

from fst_asr.errors import FstAsrError, Position
from fst_asr.grammar import tree
from fst_asr.grammar.building import build_network
from fst_asr.grammar.linking import link
from fst_asr.graph.compiler import compile_task
from fst_asr.graph.options import CompileOptions
from fst_asr.graph.stored import Graph
from fst_asr.graph.task import grammar_task
from fst_asr.graph.template import Template


def compile_keys(grammar: tree.LinkedGrammar, options: CompileOptions) -> Graph:
    """Compile a DTMF grammar, so that it is stored, linked and activated like any other."""
    main = grammar.documents[0]
    built = build_network(grammar, max_depth=options.max_depth)
    if grammar.lists or built.network.bracketed_words:
        raise FstAsrError("a DTMF grammar cannot have lists, free text or garbage", main.file)
    if not built.network.words:
        raise FstAsrError("the grammar has no sentence with a key in it", main.file)
    void = tree.Reference(f"{tree.LIST}none", Position(main.file))  # a list that is never filled
    unspoken = link(tree.single_rule(main.file, main.format, "keys", void))
    task = grammar_task(unspoken, dataclasses.replace(options, bundle=False, lists={}))
    task.template, task.warnings = Template.of_lists({}), built.warnings
    part = compile_task(task).part
    return Graph(dataclasses.replace(part, network=built.network, template=None))
