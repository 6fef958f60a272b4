"""Building the stages of a compiled graph again, to draw or export them."""

from collections import deque
from collections.abc import Callable, Collection, Sequence

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.grammar.expansion import EPSILON
from fst_asr.grammar.network import Network
from fst_asr.graph import operations
from fst_asr.graph.grammar_fst import GrammarFst, grammar_fst
from fst_asr.graph.lexicon_fst import PAUSE
from fst_asr.graph.stages import build_part
from fst_asr.graph.stored import Graph
from fst_asr.graph.tables import Stage, Table, final_states


class _StopBuilding(Exception):
    """Raised to end the compilation once all the stages that were asked for are built."""


def whole_network(graph: Graph) -> Network:
    """Return the network whose words label the stages. A language model's classes stay words."""
    return graph.part.network if graph.dictation else graph.network


def whole_grammar(graph: Graph) -> GrammarFst:
    """Return G with all lists and grammars written in, as one FST."""
    return grammar_fst(whole_network(graph), graph.dictation, graph.bundle)


class Rebuilt:
    """The named stages of a graph (of G, L, LG, CLG and HCLG), compiled again with label names."""

    def __init__(self, graph: Graph, model: AcousticModel, names: Collection[str]) -> None:
        grammar = whole_grammar(graph)
        self.words = np.r_[grammar.words, EPSILON]  # of each label of G, and of a filler
        self.stages: dict[str, Stage] = {}

        def observe(name: str, table: Table, named: Callable[[], Stage]) -> None:
            if name in names:
                self.stages[name] = named()
            if len(self.stages) == len(names):
                raise _StopBuilding

        try:
            build_part(
                grammar,
                whole_network(graph).words,
                graph.pronunciations,
                model.units,
                graph.facts.weights,
                observe,
            )
        except _StopBuilding:
            return

    def path(self, stage: Stage, words: Sequence[int]) -> list[int]:
        """Return the arcs of a shortest path whose disambiguation symbols spell these words.

        The words must be a sentence of the grammar.
        """
        table, first_arcs = stage.table, stage.table.first_arcs
        came_by: dict[tuple[int, int], tuple[tuple[int, int], int] | None] = {
            (table.start, 0): None
        }
        queue = deque(came_by)
        while (here := queue.popleft())[1] < len(words) or table.finals[here[0]] == np.inf:
            state, said = here
            for arc in range(first_arcs[state], first_arcs[state + 1]):
                label, _, _, target = table.arcs[arc].tolist()
                word = (
                    self.words[label - stage.first_disambig]
                    if label >= stage.first_disambig
                    else EPSILON
                )
                there = target, said + (word != EPSILON)
                if (word == EPSILON or word in words[said : said + 1]) and there not in came_by:
                    came_by[there] = here, arc
                    queue.append(there)
        arcs = []
        while step := came_by[here]:
            here, arc = step
            arcs.append(arc)
        return arcs[::-1]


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
