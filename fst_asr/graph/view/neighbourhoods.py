"""Choosing the part of a large automaton to draw: the states around a focus or along a path."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from fst_asr.graph.view.diagram import Focus, Line

# Edges per node: the most that lay out quickly, and the most that a part of a tangle stays legible with.
DENSE, SPARSE = 3.0, 1.15


class View(NamedTuple):
    """What is asked to be drawn. With no focus it is the start, or the path of the text."""

    focus: Focus | None = None
    text: str | None = None
    most_nodes: int = 120
    folds_library: bool = True
    folds_lists: bool = False
    folds_phones: bool = False


class Hit(NamedTuple):
    """Something that a search has found, and the view that shows it."""

    label: str
    detail: str
    focus: Focus


class Joining(Protocol):
    """Anything that leads from one state to another."""

    @property
    def source(self) -> int: ...
    @property
    def target(self) -> int: ...


Edge = TypeVar("Edge", bound=Joining)


def neighbourhood(
    centre: int,
    shown: Sequence[Edge],
    leaving: Callable[[int], Iterable[Edge]],
    most_nodes: int,
    density: float = DENSE,
    only_onward: bool = False,
) -> tuple[list[Edge], set[int]]:
    """Grow a subgraph breadth-first from the centre and the `shown` edges, up to `most_nodes` states.

    Returns its edges, and those of its states that have arcs which were left out.

    A state with one way on is passed at once, so that words and phrases are drawn to their ends.
    `density` bounds the joined pairs of states, per node. `only_onward` adds nothing but what
    follows the centre.
    """
    edges = dict.fromkeys(shown)
    known = dict.fromkeys([centre, *(end for own in shown for end in (own.source, own.target))])
    pairs, cut = {(edge.source, edge.target) for edge in shown}, set()
    waiting = deque([centre] if only_onward else known)
    queued = set(waiting)
    while waiting:
        state = waiting.popleft()
        for edge in (own := list(leaving(state))):
            is_new, pair = edge.target not in known, (state, edge.target)
            has_room = pair in pairs or len(pairs) < density * most_nodes
            if not has_room or (is_new and len(known) >= most_nodes):
                cut.add(state)
                continue
            edges[edge] = known[edge.target] = None
            pairs.add(pair)
            if edge.target not in queued:
                queued.add(edge.target)
                (waiting.appendleft if len(own) == 1 else waiting.append)(edge.target)
    passed = (state for state in known if state not in queued)
    cut.update(own for own in passed if any((own, e.target) not in pairs for e in leaving(own)))
    return list(edges), cut


def by_source(lines: Iterable[Line]) -> Callable[[int], list[Line]]:
    """Return the function that gives the lines which leave a state."""
    leaving: dict[int, list[Line]] = {}
    for line in lines:
        leaving.setdefault(line.source, []).append(line)
    return lambda state: leaving.get(state, [])


def best_matches(query: str, names: Sequence[str], most: int) -> list[int]:
    """Return the numbers of the names that hold a query, whatever the case: the shortest first."""
    wanted = query.strip().casefold()
    found = [number for number, name in enumerate(names) if wanted in name.casefold()]
    return sorted(found, key=lambda number: len(names[number]))[:most]
