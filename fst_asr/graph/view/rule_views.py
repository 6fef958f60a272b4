"""Views of a grammar's rules, each in a frame of its own."""

import bisect
import functools
import math
from collections import Counter
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.errors import FstAsrError
from fst_asr.grammar.matching import Return
from fst_asr.grammar.network import KIND, LABEL, NO_TOKEN, SOURCE, TARGET, Arc, Kind
from fst_asr.grammar.tree import LIST
from fst_asr.graph.view.diagram import Drawing, Focus, Line, Panel
from fst_asr.graph.view.neighbourhoods import Hit, View, best_matches, by_source, neighbourhood
from fst_asr.graph.view.outline import Outline, Traced
from fst_asr.lexicon.spoken import spoken_parts

CAPTION = "words / probability; boxes are rules, {braces} are tags"
MAX_HITS = 200
_PAGE_ARCS = 40  # of one state
_SHARED_NODES, _PATH_NODES = 60, 16  # of a rule among others; and if it has more, around a path
_STATES_PER_NODE = 6  # of a network that are looked at, since most are contracted away
_MAX_LEADING_ARCS = 200  # that are drawn before a state in focus
_MAX_TAG_CHARACTERS = 40  # in a label
_SHARE = " / "  # between a label and its probability


class _Numbered(NamedTuple):
    """An arc of the network, by its ends and its number."""

    source: int
    target: int
    number: int


class RuleViews:
    """Draws and searches the rules of one grammar."""

    def __init__(self, outline: Outline) -> None:
        self._outline, self._network = outline, outline.network
        self._starts = [rule.start for rule in self._network.rules]
        self._active = [arc.label for arc in self._network.rule_arcs(0)]

    def draw(self, view: View) -> Drawing:
        """Draw the rule in focus or the active ones, and then those that they call, while there is room.

        The rules of a text's path come first. A folded rule is only a box, unless the text fails in it.
        """
        if view.focus and not 0 <= view.focus.state < self._network.rules[-1].end:
            raise FstAsrError(f"the grammar has no state {view.focus.state}")
        traced = Traced.of(self._network, view.text)
        taken = [self._number_of(step) for step in traced.steps if isinstance(step, Arc)]
        dead_end = self._network.arcs.item(taken[-1], TARGET) if traced.mismatch and taken else None
        called, still_open = _rules_on(traced.steps)
        firsts = [self._rule_of(view.focus.state)] if view.focus else self._active
        folded = self._folded(view) - {*self._active, *firsts, *still_open}
        order = firsts if view.focus else [*self._below(called[:1], folded, called), *firsts]
        order, panels, room = self._below(order, folded), list[Panel](), view.most_nodes
        for rule in order:
            if room < 2:
                break
            focus = view.focus if not panels and view.focus else Focus(self._starts[rule])
            # A large rule leaves room for the others, unless it is the one that was asked for.
            is_subject = not panels and (view.focus or (len(firsts) == 1 and not taken))
            panel_with = functools.partial(self._panel, rule, focus, taken, dead_end, folded)
            panel = panel_with(room if is_subject else min(room, _SHARED_NODES))
            if panel.cut and not is_subject and any(line.highlighted for line in panel.lines):
                panel = panel_with(min(room, _PATH_NODES))
            panels.append(panel)
            room -= len(panel.states) + sum(bool(line.opens) for line in panel.lines) // 2
        omitted = "… marks states with more arcs" if any(panel.cut for panel in panels) else ""
        if len(panels) < len(order):
            omitted = f"only {len(panels)} of {len(order)} rules are drawn"
        return Drawing(panels, CAPTION, omitted, traced.mismatch)

    def search(self, query: str) -> list[Hit]:
        """Find the rules by their names, and the words in them. An empty query lists the rules."""
        network, rules = self._network, range(1, len(self._starts))
        names = [self._name(rule) for rule in rules]
        found = best_matches(query, names, MAX_HITS) if query.strip() else range(len(names))
        hits = [Hit(names[n], "rule", Focus(self._starts[rules[n]])) for n in found]
        is_word = network.arcs[:, KIND] == Kind.WORD
        for word in best_matches(query, network.words, MAX_HITS) if query.strip() else ():
            if len(hits) >= MAX_HITS:
                break
            arcs = np.flatnonzero(is_word & (network.arcs[:, LABEL] == word))[:MAX_HITS]
            for arc, state in zip(arcs.tolist(), network.arcs[arcs, SOURCE].tolist(), strict=True):
                rule, place = self._name(self._rule_of(state)), self._outline.place_of(arc)
                detail = f"in {rule}" + (f", line {place[0].line}" if place else "")
                hits.append(Hit(network.words[word], detail, Focus(state, arc=arc)))
        if not (wanted := query.strip(" <>").casefold()):
            return hits
        distinct = {hit[:2]: hit for hit in hits}.values()
        return sorted(distinct, key=lambda hit: hit.label.strip("<>").casefold() != wanted)

    def _name(self, rule: int) -> str:
        return f"<{self._outline.library.get(rule, self._network.rules[rule].name)}>"

    def _rule_of(self, state: int) -> int:
        return bisect.bisect(self._starts, state) - 1

    def _number_of(self, arc: Arc) -> int:
        """Return the number that an arc of a trace has in the network. The parser changes only its cost."""
        first, end = self._network.first_arcs[arc.source : arc.source + 2]
        return int(first + (self._network.arcs[first:end] == arc[:-1]).all(axis=1).argmax())

    def _folded(self, view: View) -> set[int]:
        """Return the rules that a view shows as boxes alone. In a library's rule, the library's are not."""
        rules, library = enumerate(self._network.rules), self._outline.library
        lists = {
            number for number, rule in rules if rule.name.startswith(LIST) and view.folds_lists
        }
        is_inside = view.focus and self._rule_of(view.focus.state) in library
        return lists | set(library if view.folds_library and not is_inside else ())

    def _below(
        self, firsts: Sequence[int], folded: set[int], among: Container[int] | None = None
    ) -> list[int]:
        """Return some rules, and then all that they call through rules that are not folded."""
        network, order, seen = self._network, list(dict.fromkeys(firsts)), {*firsts, *folded}
        for rule in order:  # grows
            arcs = network.arcs[slice(*network.first_arcs[list(network.rules[rule][1:])])]
            for callee in arcs[arcs[:, KIND] == Kind.CALL, LABEL].tolist():
                if callee not in seen and (among is None or callee in among):
                    seen.add(callee)
                    order.append(callee)
        return order

    def _panel(
        self,
        rule: int,
        focus: Focus,
        taken: Sequence[int],
        dead_end: int | None,
        folded: set[int],
        room: int,
    ) -> Panel:
        """Return as much of one rule as there is room for, and all of a text's path through it."""
        network, subnetwork = self._network, self._network.rules[rule]
        own = range(*network.first_arcs[[subnetwork.start, subnetwork.end]])
        needed = [number for number in (*taken, *self._way_through(focus, own)) if number in own]
        more: dict[int, tuple[int, Focus]] = {}

        def leaving(state: int) -> list[_Numbered]:
            numbers = range(*network.first_arcs[state : state + 2])
            end = (skip := focus.skip if state == focus.state else 0) + _PAGE_ARCS
            if len(numbers) > end:
                more[state] = len(numbers) - end, Focus(state, end)
            return self._numbered(numbers[skip:end])

        arcs, cut = neighbourhood(
            focus.state, self._numbered(needed), leaving, _STATES_PER_NODE * room
        )
        kept = {subnetwork.start, subnetwork.final, focus.state, *cut, *more}
        kept |= set() if dead_end is None else {dead_end}
        lines = self._lines([arc.number for arc in arcs], set(taken), focus.arc, folded, kept)
        lines = _with_chains_joined(_contracted(lines, kept), kept)
        stressed = [line for line in lines if line.highlighted or line.is_found]
        before = _leading_to(focus.state, lines)
        lines, also_cut = neighbourhood(focus.state, stressed + before, by_source(lines), room)
        panel = Panel(self._name(rule), subnetwork.start, {subnetwork.final}, lines, focus.state)
        panel.cut, panel.more, panel.dead_end = (cut | also_cut) & {*panel.states}, more, dead_end
        return panel

    def _numbered(self, numbers: Sequence[int]) -> list[_Numbered]:
        ends = self._network.arcs[list(numbers), : TARGET + 1].tolist()
        return [_Numbered(a, b, number) for (a, b), number in zip(ends, numbers, strict=True)]

    def _way_through(self, focus: Focus, own: range) -> list[int]:
        """Return the arcs of one way from a rule's start to a state in focus, and the arc in focus."""
        sources, targets = self._network.arcs[own.start : own.stop, : TARGET + 1].T
        way, passed = [focus.arc], [focus.state]
        while len(way) < _MAX_LEADING_ARCS:
            entering = np.flatnonzero(targets == passed[-1])
            if not len(entering := entering[~np.isin(sources[entering], passed)]):
                break
            way.append(own[entering[0]])
            passed.append(int(sources[entering[0]]))
        return way

    def _lines(
        self, numbers: Sequence[int], taken: set[int], found: int, folded: set[int], kept: set[int]
    ) -> list[Line]:
        """Return a line for each arc. A null arc hands its probability on to a sole arc after it."""
        arcs = {number: self._network.arc_range(number, number + 1)[0] for number in numbers}
        leaving, entering = (Counter(arc[side] for arc in arcs.values()) for side in (0, 1))
        after = {
            arc.source: number
            for number, arc in arcs.items()
            if leaving[arc.source] == entering[arc.source] == 1 and arc.source not in kept
        }
        costs = {number: arc.cost for number, arc in arcs.items()}
        for number, arc in sorted(arcs.items()):
            if arc.kind in (Kind.NULL, Kind.OPEN) and arc.target in after:
                costs[after[arc.target]] += costs[number]
                costs[number] = 0.0
        return [
            self._line(arc._replace(cost=costs[number]), folded)._replace(
                highlighted=number in taken,
                is_found=number == found,
                places=self._outline.place_of(number) if arc.kind > Kind.OPEN else (),
            )
            for number, arc in arcs.items()
        ]

    def _line(self, arc: Arc, folded: set[int]) -> Line:
        network, opens = self._network, None
        written = "" if arc.token == NO_TOKEN else network.tokens[arc.token]
        if arc.kind == Kind.WORD:
            word, style = network.words[arc.label], "word"
            as_written = spoken_parts(written, [word], network.language) == [[(word,)]]
            text = written if as_written else f"{word} ({written})" if written else word
        elif arc.kind == Kind.CALL:
            text, style = self._name(arc.label), "folded" if arc.label in folded else "box"
            opens = Focus(self._starts[arc.label])
        elif arc.kind == Kind.CLOSE:
            text, style = f"{{{' '.join(network.tags[arc.label].text.split())}}}", "tag"
        else:
            text, style = written, "null"
        short = (
            text
            if len(text) <= _MAX_TAG_CHARACTERS or style != "tag"
            else f"{text[:_MAX_TAG_CHARACTERS]}…}}"
        )
        label = f"{short}{_SHARE}{math.exp(-arc.cost):.2g}" if arc.cost >= 0.005 else short
        note = "" if short == text else text
        return Line(
            arc.source,
            arc.target,
            label.removeprefix(_SHARE),
            style,
            opens=opens,
            note=note,
            words=written,
        )


def _rules_on(steps: Sequence[Arc | Return]) -> tuple[list[int], list[int]]:
    """Return the rules that a trace calls, in order, and those from which it has not returned."""
    called, still_open = list[int](), list[int]()
    for step in steps:
        if isinstance(step, Return):
            still_open.pop()
        elif step.kind == Kind.CALL:
            called.append(step.label)
            still_open.append(step.label)
    return called, still_open


def _leading_to(state: int, lines: Sequence[Line]) -> list[Line]:
    """Return the lines of one way back from a state, as far as there is any."""
    way, passed = [], [state]
    while line := next(
        (n for n in lines if n.target == passed[-1] and n.source not in passed), None
    ):
        way.append(line)
        passed.append(line.source)
    return way


def _contracted(lines: Sequence[Line], kept: set[int]) -> list[Line]:
    """Drop the blank null arcs that are the only way out of a state, or the only way into one."""
    leaving, entering = (Counter(line[side] for line in lines) for side in (0, 1))
    merged: dict[int, int] = {}

    def find(node: int) -> int:
        while node in merged:
            node = merged[node]
        return node

    left = []
    for line in lines:
        a, b = find(line.source), find(line.target)
        if line.label or a == b or {a, b} <= kept or (leaving[a] > 1 and entering[b] > 1):
            left.append(line)
            continue
        stays, goes = (b, a) if b in kept else (a, b)
        merged[goes] = stays
        leaving[stays], entering[stays] = leaving[a] + leaving[b] - 1, entering[a] + entering[b] - 1
    return [line._replace(source=find(line.source), target=find(line.target)) for line in left]


def _with_chains_joined(lines: Sequence[Line], kept: set[int]) -> list[Line]:
    """Join the words that follow each other with no choice between them into one line."""
    leaving, entering = (Counter(line[side] for line in lines) for side in (0, 1))
    words = [line for line in lines if line.style == "word"]
    inner = {line.target for line in words if entering[line.target] == 1} - kept
    after = {
        line.source: line
        for line in words
        if line.source in inner and leaving[line.source] == 1 and _SHARE not in line.label
    }
    joined = []
    for line in (own for own in lines if own.source not in after):
        text, mark, share = line.label.partition(_SHARE)
        while following := after.get(line.target):
            text += f" {following.label}"
            places = {where[:2]: where for where in (*line.places, *following.places)[::-1]}
            line = line._replace(
                target=following.target,
                label=text + mark + share,
                is_found=line.is_found or following.is_found,
                words=f"{line.words} {following.words}".strip(),
                places=tuple(sorted(places.values())),
            )
        joined.append(line)
    return joined
