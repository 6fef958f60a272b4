"""Sentences that share their beginnings and their ends, as one small automaton.

Each place that refers to an entity's values costs a copy of it. Hundreds of sentences that differ in a word
or two would have a copy each, and here need only a few among them.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from fst_asr.errors import Position
from fst_asr.grammar import tree


@dataclass(eq=False)
class _Node:
    """A node of the prefix tree, with the first place of its part and the sentences through it."""

    where: Position
    children: dict[str, "_Node"] = field(default_factory=dict)
    count: int = 0
    is_final: bool = False


def shared_sentences(
    sentences: Iterable[tuple[Position, Sequence[str]]],
    expansion_of: Callable[[str, Position], tree.Expansion],
) -> tree.Automaton:
    """Return the minimal automaton of sentences that are given as their parts, all equally likely."""
    nodes = [root := _Node(Position(""))]
    for where, parts in sentences:
        path = [root]
        for part in parts:
            if part not in path[-1].children:
                nodes.append(path[-1].children.setdefault(part, _Node(where)))
            path.append(path[-1].children[part])
        if not path[-1].is_final:
            path[-1].is_final = True
            for node in path:
                node.count += 1
    states: dict[_Node, int] = {}
    by_future: dict[object, int] = {}
    finals, edges = {}, []
    for node in reversed(nodes):  # children first
        future = node.is_final, frozenset((part, states[to]) for part, to in node.children.items())
        is_new = future not in by_future
        state = states[node] = by_future.setdefault(future, len(by_future))
        if is_new and node.is_final:
            finals[state] = math.log(node.count)
        for part, child in node.children.items() if is_new else ():
            cost = math.log(node.count / child.count)
            edges.append(tree.Edge(state, states[child], expansion_of(part, child.where), cost))
    return tree.Automaton(states[root], finals, tuple(edges))
