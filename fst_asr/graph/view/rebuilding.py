"""Building the stages of a compiled graph again, to draw or export them."""

import contextlib
from collections.abc import Callable, Collection

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.grammar.calls import call_word
from fst_asr.grammar.expansion import EPSILON
from fst_asr.grammar.matching import FreeArc, Return
from fst_asr.grammar.network import Kind, Network
from fst_asr.grammar.tree import LIST
from fst_asr.graph import operations
from fst_asr.graph.grammar_fst import GrammarFst, grammar_fst
from fst_asr.graph.lexicon_fst import PAUSE
from fst_asr.graph.stages import build_part
from fst_asr.graph.stored import Graph
from fst_asr.graph.tables import Stage, Table, final_states
from fst_asr.graph.view.outline import Traced


class _StopBuilding(Exception):
    """Raised to end the compilation once all the stages that were asked for are built."""


def whole_network(graph: Graph) -> Network:
    """Return the network whose words label the stages. A language model's classes stay words."""
    return graph.part.network if graph.dictation else graph.network


def whole_grammar(graph: Graph) -> GrammarFst:
    """Return G with all lists and grammars written in, as one FST."""
    return grammar_fst(whole_network(graph), graph.dictation, graph.bundle)


class Rebuilt:
    """The named stages of a graph (of G, L, LG, CLG and HCLG), compiled again with label names.

    If it `folds_lists`, each list is one word that takes no time, and is not written in.
    `after_stage` is called after each, and may raise an exception to give up.
    """

    def __init__(
        self,
        graph: Graph,
        model: AcousticModel,
        names: Collection[str],
        folds_lists: bool = False,
        after_stage: Callable[[], object] = lambda: None,
    ) -> None:
        is_own = folds_lists and not graph.grammars
        self._whole, self.is_language_model = whole_network(graph), bool(graph.dictation)
        self.network = graph.part.network if is_own else self._whole
        grammar = grammar_fst(self.network, graph.dictation, graph.bundle)
        self.words = np.r_[grammar.words, EPSILON]  # of each label of G, and of a filler
        self.stages: dict[str, Stage] = {}

        def observe(name: str, table: Table, named: Callable[[], Stage]) -> None:
            after_stage()
            if name in names:
                self.stages[name] = named()
            if len(self.stages) == len(names):
                raise _StopBuilding

        sources = grammar, self.network.words, graph.pronunciations
        with contextlib.suppress(_StopBuilding):
            build_part(*sources, model.units, graph.facts.weights, observe)

    def words_of(self, text: str | None) -> tuple[list[int], str]:
        """Return a text's words as the stages number them, as far as it matches, and any mismatch."""
        traced, whole, numbers = (
            Traced.of(self._whole, text),
            self._whole,
            self.network.word_numbers,
        )
        words, depth = [], 0  # of the calls within a list that is folded
        for step in traced.steps:
            if isinstance(step, Return):
                depth = max(depth - 1, 0)
            elif step.kind == Kind.CALL:
                call = call_word("", name := whole.rules[step.label].name)
                is_folded = not depth and name.startswith(LIST) and call in numbers
                words += [numbers[call]] if is_folded else []
                depth += bool(depth or is_folded)
            # Free text loops on its one word of G.
            elif step.kind == Kind.WORD and not depth:
                is_repeated = isinstance(step, FreeArc) and step.source == step.target
                words += [] if is_repeated else [numbers[whole.words[step.label]]]
        return words, traced.mismatch


def lexicon_tree(lexicon: Stage) -> Stage:
    """Return the lexical prefix tree: L for a single word, determinised.

    This is the tree that stands at each state of LG, but with every word in it.
    """
    table = lexicon.table
    keep = table.arcs["input"] != lexicon.inputs.index(str(PAUSE))
    arcs, leaves = table.arcs[keep], int((table.arcs["target"][keep] == table.start).sum())
    count = len(table.finals)
    arcs["target"][arcs["target"] == table.start] = count + np.arange(leaves)
    finals = final_states(count + leaves, *range(count, count + leaves))
    opened = table._replace(sources=table.sources[keep], arcs=arcs, finals=finals)
    tree = operations.determinise(opened.changed(output=arcs["input"], cost=0))
    return lexicon._replace(table=tree, outputs=None)
