"""A diagram of automata, and its DOT. Users' text is always escaped."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import graphviz

from fst_asr.errors import Position
from fst_asr.graph.view.layout import lay_out

_HIGHLIGHT = {"color": "#d1242f", "fontcolor": "#d1242f", "penwidth": "2.2"}
_FOUND = {"color": "#8250df", "fontcolor": "#8250df", "penwidth": "2.2"}
_FONT = {"fontname": "Helvetica", "fontsize": "11"}
_BOX = {"shape": "box", "margin": "0.08,0.03", "height": "0.25"}
_EDGE_STYLES = {
    "word": {},
    "null": {"style": "dashed", "color": "#8c959f", "fontcolor": "#57606a"},
    "tag": {"color": "#1a7f37", "fontcolor": "#1a7f37"},
    "disambig": {"color": "#0969da", "fontcolor": "#0969da"},
}
_BOX_STYLES = {
    "box": {"style": "filled", "fillcolor": "#ddf4ff"},
    "folded": {"style": "filled,rounded", "fillcolor": "#eaeef2"},
}
_TOLD = "label", "note", "places", "words"  # of each line, to an explorer
_MAX_LABEL_CHARACTERS = 200


class Focus(NamedTuple):
    """Where a view is centred: a state, with its first `skip` arcs left out, and perhaps one arc."""

    state: int
    skip: int = 0
    arc: int = -1


class Line(NamedTuple):
    """An arc, or a chain of them.

    Its style is `word`, `null`, `tag` or `disambig`; or for a call, `box` or `folded`.
    """

    source: int
    target: int
    label: str
    style: str = "word"
    highlighted: bool = False
    is_found: bool = False  # it is the arc in focus
    opens: Focus | None = None  # the rule that it calls
    places: tuple[Position, ...] = ()  # where it is written
    note: str = ""  # what the label has no room for
    words: str = ""  # as they are written, by which a list's entry can be found in its file


@dataclass
class Panel:
    """One automaton, framed if it has a title."""

    title: str
    start: int
    finals: set[int]
    lines: list[Line]
    centre: int  # the state that is drawn in any case
    labels: dict[int, str] = field(default_factory=dict)  # what to write in states
    cut: set[int] = field(default_factory=set)  # states with arcs that are not drawn
    # For states whose arcs are drawn a page at a time: how many are left, and the next page.
    more: dict[int, tuple[int, Focus]] = field(default_factory=dict)
    dead_end: int | None = None  # the state at which a text left the grammar

    @property
    def states(self) -> list[int]:
        """The states that are drawn."""
        return [*dict.fromkeys([self.centre, *(end for line in self.lines for end in line[:2])])]


class Drawing(NamedTuple):
    """What to draw, with its legend and what is to be said about it."""

    panels: list[Panel]
    caption: str
    omitted: str  # empty if all is drawn
    mismatch: str = ""  # why the text that is highlighted is no sentence


class Diagram:
    """The DOT of a drawing, and by the ids of its nodes and edges, what an explorer tells of them."""

    def __init__(self, drawing: Drawing) -> None:
        self.items: dict[str, dict[str, Any]] = {}
        notes = filter(None, (drawing.mismatch, drawing.caption, drawing.omitted))
        graph = graphviz.Digraph(
            graph_attr={
                "rankdir": "LR",
                "label": _lines([*notes]),
                "nodesep": "0.22",
                "ranksep": "0.25",
                **_FONT,
            },
            node_attr={"shape": "circle", "width": "0.2", "margin": "0.02", "label": "", **_FONT},
            edge_attr={"arrowsize": "0.6", **_FONT},
        )
        for number, panel in reversed([*enumerate(drawing.panels)]):  # they stack from the bottom
            with graph.subgraph(name=f"cluster_{number}" if panel.title else None) as part:
                if panel.title:
                    title = _lines([panel.title])
                    part.attr(label=title, labeljust="l", style="rounded", color="#8c959f")
                self._add_states(part, panel, f"n{number}_")
                self._add_lines(part, panel, f"n{number}_")
        self.source: bytes = graph.source.encode(errors="replace")

    def picture(self, format: str) -> bytes:
        """Return the DOT itself, or what Graphviz makes of it."""
        return self.source if format == "dot" else lay_out(self.source, format)

    def _add_states(self, graph: graphviz.Digraph, panel: Panel, prefix: str) -> None:
        for state in panel.states:
            label = "…" if state in panel.cut else panel.labels.get(state, "")
            looks = {"shape": "doublecircle"} if state in panel.finals else {}
            looks |= {"style": "filled", "fillcolor": "#d0d7de"} if state == panel.start else {}
            looks |= _HIGHLIGHT if state == panel.dead_end else {}
            classes = {
                "start": state == panel.start,
                "centre": state == panel.centre,
                "highlighted": state == panel.dead_end,
            }
            item = self._item("state", classes, title=f"state {state}", opens=Focus(state))
            graph.node(
                f"{prefix}{state}", "×" if state == panel.dead_end else label, **looks | item
            )
            if state in panel.more:
                count, following = panel.more[state]
                label, name = f"{count:,} more", f"{prefix}more{state}"
                item = self._item("more", title=f"{label} arcs", opens=following)
                graph.node(name, label, **_BOX | _EDGE_STYLES["null"] | item)
                graph.edge(f"{prefix}{state}", name, **_EDGE_STYLES["null"] | {"class": "null"})

    def _add_lines(self, graph: graphviz.Digraph, panel: Panel, prefix: str) -> None:
        """Add a box for each call, and one edge for all other lines that join the same states alike."""
        bundles: dict[Hashable, list[Line]] = defaultdict(list)
        for line in panel.lines:
            bundles[line if line.style in _BOX_STYLES else (*line[:2], *line[3:6])].append(line)
        for number, lines in enumerate(bundles.values()):
            first, label = lines[0], _lines([line.label for line in lines])
            source, target = f"{prefix}{first.source}", f"{prefix}{first.target}"
            stress = _FOUND if first.is_found else _HIGHLIGHT if first.highlighted else {}
            classes = {"highlighted": first.highlighted, "found": first.is_found}
            arcs = [{name: getattr(own, name) for name in _TOLD} for own in lines]
            title = ", ".join(own.label for own in lines) or "an empty arc"
            item = self._item(first.style, classes, title=title, opens=first.opens, arcs=arcs)
            if first.style in _BOX_STYLES:
                box, looks = f"{prefix}box{number}", stress | {"class": item["class"]}
                graph.node(box, label, **_BOX | _BOX_STYLES[first.style] | stress | item)
                graph.edge(source, box, **looks | {"arrowhead": "none"})
                graph.edge(box, target, **looks)
            else:
                graph.edge(source, target, label, **_EDGE_STYLES[first.style] | stress | item)

    def _item(self, kind: str, classes: Mapping[str, bool] = {}, **facts: Any) -> dict[str, str]:
        """Note the facts of a node or an edge, and return its attributes `id` and `class`."""
        self.items[id := f"item{len(self.items)}"] = facts
        return {"id": id, "class": " ".join([kind, *filter(classes.get, classes)])}


def _lines(texts: Sequence[str]) -> str:
    """Return a label with a line for each text. Graphviz reads backslashes, entities and <markup>."""
    plain = (re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", t[:_MAX_LABEL_CHARACTERS]) for t in texts)
    label: str = graphviz.nohtml(
        "\\n".join(graphviz.escape(t.replace("&", "&amp;")) for t in plain)
    )
    return label
