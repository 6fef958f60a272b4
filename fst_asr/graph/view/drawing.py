"""What to draw for a rule, and for each stage of a graph."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.errors import FstAsrError, log, shorten
from fst_asr.grammar.matching import FreeArc
from fst_asr.grammar.network import NO_TOKEN, Arc, Kind, Network
from fst_asr.grammar.parsing import match_text
from fst_asr.graph.stored import Graph
from fst_asr.graph.tables import Stage
from fst_asr.graph.view.diagram import PICTURE_FORMATS, Line, Panel, neighbourhood, render
from fst_asr.lexicon.spoken import spoken_parts

_CAPTIONS = {
    "G": "G: words / cost",
    "L": "The lexicon tree: phones (Begin, Internal, End, Single), then #word",
    "LG": "LG: phones and #words / cost",
    "CLG": "The juncture network CLG: left-phone+right and #words / cost",
    "HCLG": "The full graph HCLG: HMM states (each also loops) and #words / cost",
}


class Drawing(NamedTuple):
    panels: list[Panel]
    caption: str
    omitted: str  # empty if all is drawn

    def rendered(self, format: str) -> bytes:
        if self.omitted:
            log.info("%s; see --max-nodes, --rule and --text", self.omitted)
        return render(self.panels, "; ".join(filter(None, (self.caption, self.omitted))), format)


def picture_format(format: str | None, output: Path | None) -> str:
    """The one that is asked for, or else the output's, or else DOT."""
    format = format or (output.suffix[1:].lower().replace("gv", "dot") if output else "") or "dot"
    if format not in PICTURE_FORMATS:
        raise FstAsrError(
            f"cannot draw as {format}; use one of {', '.join(PICTURE_FORMATS)}", output
        )
    return format


def draw_rules(network: Network, text: str | None, most_nodes: int) -> Drawing:
    """The active rules, then the rules that they call, each in a frame of its own."""
    taken = set(_trace(network, text))
    order = [arc.label for arc in network.rule_arcs(0)]
    panels, room = [], most_nodes
    for rule in order:  # grows
        if room < 2:
            break
        subnetwork, leaving = network.rules[rule], defaultdict(list)
        arcs = network.rule_arcs(rule)
        for line in _contracted(
            _rule_lines(network, arcs, taken),
            subnetwork.start,
            subnetwork.final,
        ):
            leaving[line.source].append(line)
        seeds = [
            end
            for lines in leaving.values()
            for line in lines
            if line.highlighted
            for end in line[:2]
        ]
        lines, cut = neighbourhood([subnetwork.start, *seeds], leaving.__getitem__, room)
        panels.append(
            Panel(f"<{subnetwork.name}>", subnetwork.start, {subnetwork.final: ""}, lines, cut=cut)
        )
        room -= (
            len({end for line in lines for end in line[:2]})
            + sum(line.style == "box" for line in lines) // 2
        )
        order += [
            r for r in dict.fromkeys(a.label for a in arcs if a.kind == Kind.CALL) if r not in order
        ]
    partly = len(panels) < len(order) or any(panel.cut for panel in panels)
    omitted = (
        f"only the start of the grammar is drawn ({len(panels)} of {len(network.rules) - 1} rules)"
        if partly
        else ""
    )
    return Drawing(panels, "word / probability; boxes are subnetworks, {braces} are tags", omitted)


def draw_stage(
    graph: Graph, model: AcousticModel, name: str, text: str | None, most_nodes: int
) -> Drawing:
    from fst_asr.graph.view.rebuilding import Rebuilt, lexicon_tree, whole_network

    trace = _trace(whole_network(graph), text)  # in which free text loops on its one word of G
    words = [
        a.label
        for a in trace
        if a.kind == Kind.WORD and not (isinstance(a, FreeArc) and a.source == a.target)
    ]
    rebuilt = Rebuilt(graph, model, [name])
    stage = lexicon_tree(rebuilt.stages[name]) if name == "L" else rebuilt.stages[name]
    sentences = [] if text is None else [[word] for word in words] if name == "L" else [words]
    taken = {arc for sentence in sentences for arc in rebuilt.path(stage, sentence)}
    table, first_arcs = stage.table, stage.table.first_arcs

    def leaving(state: int) -> Iterator[Line]:
        for arc in range(first_arcs[state], first_arcs[state + 1]):
            yield _stage_line(stage, state, arc, arc in taken)

    seeds = [table.start, *table.arcs["target"][sorted(taken)].tolist()]
    lines, cut = neighbourhood(seeds, leaving, most_nodes)
    drawn = {table.start, *(line.target for line in lines)}
    finals = {
        s: f"{table.finals[s]:.1f}" if abs(table.finals[s]) > 0.05 else ""
        for s in drawn
        if np.isfinite(table.finals[s])
    }
    centre = "the sentence" if taken else "the start"
    omitted = (
        f"only the {len(drawn)} of {len(table.finals):,} states nearest {centre} are drawn"
        if cut
        else ""
    )
    return Drawing([Panel("", table.start, finals, lines, cut=cut)], _CAPTIONS[name], omitted)


def _trace(network: Network, text: str | None) -> list[Arc]:
    if text is None:
        return []
    trace = match_text(network, text)[0].trace
    if trace is None:
        raise FstAsrError(
            f"{shorten(text, 80)} is not a sentence of the grammar; `fst-asr parse` says why"
        )
    return [step for step in trace if isinstance(step, Arc)]


def _stage_line(stage: Stage, state: int, arc: int, highlighted: bool) -> Line:
    label, _, cost, target = stage.table.arcs[arc].tolist()
    text = stage.inputs[label] + (f" / {cost:.1f}" if abs(cost) >= 0.05 else "")
    style = (
        "disambig"
        if label >= stage.first_disambig > 1
        else "null"
        if text.startswith("<")
        else "word"
    )
    return Line(state, target, text, style, highlighted)


def _rule_lines(network: Network, arcs: list[Arc], taken: set[Arc]) -> list[Line]:
    """A null arc hands its probability on to the arc after it, where that is the only one."""
    leaving, entering = (Counter(arc[side] for arc in arcs) for side in (0, 1))
    after = {arc.source: arc for arc in arcs if leaving[arc.source] == entering[arc.source] == 1}
    costs = {arc: arc.cost for arc in arcs}
    for arc in arcs:
        if arc.kind in (Kind.NULL, Kind.OPEN) and arc.target in after:
            costs[after[arc.target]] += costs[arc]
            costs[arc] = 0.0
    return [_rule_line(network, arc._replace(cost=costs[arc]), arc in taken) for arc in costs]


def _rule_line(network: Network, arc: Arc, highlighted: bool) -> Line:
    written = "" if arc.token == NO_TOKEN else network.tokens[arc.token]
    if arc.kind == Kind.WORD:
        word = network.words[arc.label]
        as_written = spoken_parts(written, [word], network.language) == [[(word,)]]
        text, style = written if as_written else f"{word} ({written})" if written else word, "word"
    elif arc.kind == Kind.CALL:
        text, style = f"<{network.rules[arc.label].name}>", "box"
    elif arc.kind == Kind.CLOSE:
        text, style = f"{{{' '.join(network.tags[arc.label].text.split())}}}", "tag"
    else:
        text, style = written, "null"
    return Line(arc.source, arc.target, _with_probability(text, arc.cost), style, highlighted)


def _with_probability(text: str, cost: float) -> str:
    return text if cost < 0.005 else f"{text} / {math.exp(-cost):.2g}".removeprefix(" / ")


def _contracted(lines: Sequence[Line], start: int, final: int) -> list[Line]:
    """Without the blank null arcs that are the only way out of a node, or the only way into one."""
    leaving, entering = (Counter(line[side] for line in lines) for side in (0, 1))
    merged: dict[int, int] = {}

    def find(node: int) -> int:
        while node in merged:
            node = merged[node]
        return node

    kept = []
    for line in lines:
        a, b = find(line.source), find(line.target)
        if line.label or a == b or {a, b} == {start, final} or (leaving[a] > 1 and entering[b] > 1):
            kept.append(line)
            continue
        stays, goes = (b, a) if b in (start, final) else (a, b)
        merged[goes] = stays
        leaving[stays], entering[stays] = leaving[a] + leaving[b] - 1, entering[a] + entering[b] - 1
    return [line._replace(source=find(line.source), target=find(line.target)) for line in kept]
