"""Views of one stage of a graph, from G to HCLG. Each takes time for what it shows, not for the whole."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fst_asr.errors import FstAsrError, Position
from fst_asr.grammar.calls import is_call
from fst_asr.grammar.expansion import EPSILON
from fst_asr.graph.view.diagram import Drawing, Focus, Line, Panel
from fst_asr.graph.view.neighbourhoods import DENSE, SPARSE, Hit, View, best_matches, neighbourhood
from fst_asr.graph.view.rebuilding import Rebuilt, lexicon_tree
from fst_asr.runtime.indexing import arcs_of

CAPTIONS = {
    "G": "G: words / cost",
    "L": "The lexicon tree: phones (Begin, Internal, End, Single), then #word",
    "LG": "LG: phones and #words / cost",
    "CLG": "The juncture network CLG: left-phone+right and #words / cost",
    "HCLG": "The full graph HCLG: phone.state (each also loops) and #words / cost",
}
_FOLDED_CAPTION = "The full graph HCLG: phones, each with its HMM states folded, and #words / cost"
_MAX_HITS, _HITS_PER_LABEL = 60, 5
# Of the state in focus, and of each other one if the stage has more than so many states.
_PAGE_ARCS, _SIDE_ARCS, _SMALL_STATES = 12, 3, 200
_ENTERING_ARCS, _LEADING_ARCS = 4, 12  # into a state in focus, and on one way back from it
_MAX_STATES_TO_A_WORD = 40
_UNREACHED, _BEGUN = -1, -2  # in place of the arc by which a search came to a state


class StageViews:
    """Draws and searches one stage. `places_of` tells where a word is written."""

    def __init__(
        self,
        rebuilt: Rebuilt,
        name: str,
        places_of: Callable[[str], tuple[Position, ...]] = lambda word: (),
    ) -> None:
        self._rebuilt, self._places_of = rebuilt, places_of
        stage = rebuilt.stages[name]
        self._stage = stage = lexicon_tree(stage) if name == "L" else stage
        self._table, self._first_arcs = stage.table, stage.table.first_arcs
        self._targets, self._labels = (stage.table.arcs[own].copy() for own in ("target", "input"))
        words = np.r_[np.full(stage.first_disambig, EPSILON), rebuilt.words]
        self._words = words.astype(np.int32)[self._labels]  # of each arc

    def draw(self, view: View) -> Drawing:
        """Draw the states nearest to the focus, or to the text's path, or to the start."""
        table, focus = self._table, view.focus or Focus(self._table.start)
        if not 0 <= focus.state < len(table.finals):
            raise FstAsrError(f"{self._stage.name} has no state {focus.state}")
        words, mismatch = self._rebuilt.words_of(view.text)
        sentences = [[word] for word in words] if self._stage.name == "L" else [words]
        paths = [self._path(own, not mismatch) for own in sentences if view.text is not None]
        taken = {arc for path in paths for arc in path}
        folds = view.folds_phones and bool(self._stage.hmm_states)
        needed = self._ways_into(focus) if view.focus else paths
        centre = self._phone_start(focus.state) if folds else focus.state
        is_whole, fork = len(table.finals) <= view.most_nodes, self._first_fork(centre)
        more: dict[int, tuple[int, Focus]] = {}
        cut: set[int] = set()

        def lines_of(chains: Iterator[list[int]]) -> list[Line]:
            return [self._line(chain, taken, focus.arc, folds) for chain in chains]

        def leaving(state: int) -> list[Line]:
            chains = self._phones_from(state) if folds else self._arcs_from(state)[:, None]
            skip = focus.skip if state == centre else 0
            is_paged = state in (centre, fork) or len(table.finals) <= _SMALL_STATES
            end = skip + (_PAGE_ARCS if is_paged else _SIDE_ARCS)
            if len(chains) > end and is_paged:
                more[state] = len(chains) - end, Focus(state, end)
            elif len(chains) > end:
                cut.add(state)
            return lines_of(list(map(int, chain)) for chain in chains[skip:end])

        shown = lines_of(chain for way in needed for chain in self._chains(way, folds))
        lines, also_cut = neighbourhood(
            centre, shown, leaving, view.most_nodes, DENSE if is_whole else SPARSE, bool(view.focus)
        )
        lines = list({(*line[:3],): line for line in lines[::-1]}.values())[::-1]
        panel = Panel("", table.start, set(), lines, centre, cut=cut | also_cut, more=more)
        costs = {own: table.finals[own] for own in panel.states if np.isfinite(table.finals[own])}
        panel.finals = set(costs)
        panel.labels = {state: f"{cost:.1f}" for state, cost in costs.items() if abs(cost) > 0.05}
        if mismatch and self._stage.name != "L":
            panel.dead_end = int(self._targets[paths[0][-1]]) if paths[0] else table.start
        near = f"state {centre}" if view.focus else "the sentence" if taken else "the start"
        omitted = (
            f"only the {len(panel.states)} of {len(table.finals):,} states nearest {near} are drawn"
        )
        caption = _FOLDED_CAPTION if folds else CAPTIONS[self._stage.name]
        return Drawing([panel], caption, omitted * bool(panel.cut or more or view.focus), mismatch)

    def search(self, query: str) -> list[Hit]:
        """Find a state by its number, and arcs by their words or phones."""
        wanted, hits = query.strip(), []
        if wanted.isdecimal() and len(wanted) < 10 and int(wanted) < len(self._table.finals):
            hits.append(Hit(f"state {int(wanted)}", "", Focus(int(wanted))))
        labels = best_matches(wanted, self._stage.inputs, _MAX_HITS) if wanted else []
        arcs = np.flatnonzero(np.isin(self._labels, labels))
        for label in labels:
            own = arcs[self._labels[arcs] == label]
            for arc in own[:_HITS_PER_LABEL].tolist():
                state = self._table.sources.item(arc)
                detail = f"from state {state}" + f", one of {len(own):,} arcs" * (len(own) > 1)
                hits.append(Hit(self._stage.inputs[label], detail, Focus(state, arc=arc)))
        return hits[:_MAX_HITS]

    def _arcs_from(self, state: int) -> np.ndarray:
        """Return a state's arcs, the cheapest first."""
        first, end = self._first_arcs[state : state + 2]
        return np.asarray(first + self._table.arcs["cost"][first:end].argsort(kind="stable"))

    def _first_fork(self, state: int) -> int:
        """Return the first state with a choice of arcs, from a state on."""
        for _ in range(_LEADING_ARCS):
            first, end = self._first_arcs[state : state + 2]
            state = self._targets.item(first) if end - first == 1 else state
        return state

    def _is_in_a_phone(self, state: int) -> bool:
        """Tell whether a state lies between two HMM states of one phone."""
        first, end = self._first_arcs[state : state + 2]
        own = self._stage.hmm_states.get(self._labels.item(first)) if first < end else None
        return bool(own and own[1])

    def _phone_start(self, state: int) -> int:
        """Return a state from which the phone begins that a state lies in."""
        while self._is_in_a_phone(state):
            state = self._table.sources.item(self._first_entering[state])
        return state

    def _phones_from(self, state: int) -> list[list[int]]:
        """Return the arcs through each phone that begins at a state, and its other arcs."""
        chains: dict[tuple[int, object], list[int]] = {}
        waiting = [[arc] for arc in self._arcs_from(state)[::-1].tolist()]
        while waiting:
            end = self._targets.item((chain := waiting.pop())[-1])
            if self._is_in_a_phone(end):
                waiting += ([*chain, arc] for arc in self._arcs_from(end)[::-1].tolist())
            else:
                label = self._labels.item(chain[0])
                chains.setdefault((end, self._stage.hmm_states.get(label, (label,))[0]), chain)
        return list(chains.values())

    def _chains(self, way: Sequence[int], folds: bool) -> Iterator[list[int]]:
        """Split a path into the arcs of each drawn line: one arc, or all HMM states of a folded phone."""
        chain: list[int] = []
        for arc in way:
            if chain or not (folds and self._is_in_a_phone(self._table.sources.item(arc))):
                chain.append(arc)
            if chain and not (folds and self._is_in_a_phone(self._targets.item(arc))):
                yield chain
                chain = []
        while chain and self._is_in_a_phone(end := self._targets.item(chain[-1])):
            chain.append(int(self._first_arcs[end]))
        yield from filter(None, [chain])

    def _ways_into(self, focus: Focus) -> list[list[int]]:
        """Return a few paths into the state in focus. The first is the longest, and ends in the arc in focus."""
        entering = np.flatnonzero(self._targets == focus.state)[:_ENTERING_ARCS].tolist()
        ways = [self._way_back(arc, 1 if n else _LEADING_ARCS) for n, arc in enumerate(entering)]
        if self._first_arcs[focus.state] <= focus.arc < self._first_arcs[focus.state + 1]:
            return [[*(ways[0] if ways else ()), focus.arc], *ways[1:]]
        return ways

    def _way_back(self, arc: int, count: int) -> list[int]:
        """Trace back from an arc by up to `count` arcs, or phones in HCLG, and stop at an earlier word."""
        way, sources = [arc], self._table.sources
        while (state := sources.item(way[0])) != self._table.start:
            entering = self._first_entering.item(state)
            is_whole = not self._is_in_a_phone(state)
            count -= is_whole
            if is_whole and (not count or self._words[entering] != EPSILON or entering in way):
                break
            way.insert(0, entering)
        return way

    @functools.cached_property
    def _first_entering(self) -> np.ndarray:
        """Per state, the first arc into it."""
        arcs = np.zeros(len(self._table.finals), np.int32)
        arcs[self._targets[::-1]] = np.arange(len(self._targets), dtype=np.int32)[::-1]
        return arcs

    def _line(self, chain: Sequence[int], taken: set[int], found: int, folds: bool) -> Line:
        stage, labels = self._stage, self._labels[chain].tolist()
        states = [stage.hmm_states[label] for label in labels if label in stage.hmm_states]
        text = states[0][0] if folds and states else stage.inputs[labels[0]]
        style = "null" if text.startswith("<") and not is_call(text) else "word"
        cost = float(self._table.arcs["cost"][chain].sum())
        notes = [f"pdf {', '.join(str(own[2]) for own in states)}"] if states else []
        if (word := self._word_after(chain[-1])) and self._words[chain[-1]] == EPSILON:
            notes.append(f'leads to "{word}"')
        return Line(
            self._table.sources.item(chain[0]),
            self._targets.item(chain[-1]),
            text + (f" / {cost:.1f}" if abs(cost) >= 0.05 else ""),
            "disambig" if labels[0] >= stage.first_disambig > 1 else style,
            highlighted=taken.issuperset(chain),
            is_found=found in chain,
            places=self._places_of(word) if word else (),
            note="; ".join(notes),
            words=word,
        )

    def _word_after(self, arc: int) -> str:
        """Return an arc's word, or the next one if only one can come next; otherwise nothing."""
        words, waiting, passed = set[int](), [arc], set[int]()
        while waiting and len(words) < 2:
            if (word := self._words.item(arc := waiting.pop())) != EPSILON:
                words.add(word)
            elif (state := self._targets.item(arc)) not in passed:
                passed.add(state)
                first, end = self._first_arcs[state : state + 2]
                if len(passed) + end - first > _MAX_STATES_TO_A_WORD:
                    return ""
                waiting += range(first, end)
        return self._rebuilt.network.words[words.pop()] if len(words) == 1 else ""

    def _path(self, words: Sequence[int], is_whole: bool) -> list[int]:
        """Return the arcs of a short path that spells these words, and if it `is_whole` ends after them."""
        paths: dict[int, list[int]] = {self._table.start: []}
        for word in words:
            paths = self._extended(paths, self._words == word) or paths
        if is_whole and not np.isfinite(self._table.finals[list(paths)]).any():
            is_last = np.isfinite(self._table.finals)[self._targets] & (self._words == EPSILON)
            paths = self._extended(paths, is_last) or paths
        return paths[min(paths, key=lambda state: is_whole and np.isinf(self._table.finals[state]))]

    def _extended(self, paths: dict[int, list[int]], is_wanted: np.ndarray) -> dict[int, list[int]]:
        """Extend paths, given by their last states, by arcs with no word and then by a wanted arc.

        The search is breadth-first. In a language model any state is as good as another, so it stops early.
        """
        came_by = np.full(len(self._table.finals), _UNREACHED, np.int32)
        found: dict[int, int] = {}
        states, lengths = np.zeros(0, int), [len(path) for path in paths.values()]
        for length in itertools.count(min(lengths)):  # each path joins in when it is as long
            if not (len(states) or length <= max(lengths)) or (
                found and self._rebuilt.is_language_model
            ):
                break
            joining = np.array(list(paths))[np.equal(lengths, length)]
            came_by[joining := joining[came_by[joining] == _UNREACHED]] = _BEGUN
            states = np.r_[states, joining]
            arcs = arcs_of(self._first_arcs[states], self._first_arcs[states + 1])[1]
            for arc in arcs[is_wanted[arcs]].tolist():
                found.setdefault(self._targets.item(arc), arc)
            arcs = arcs[
                (self._words[arcs] == EPSILON) & (came_by[self._targets[arcs]] == _UNREACHED)
            ]
            came_by[self._targets[arcs]] = arcs
            states = self._targets[arcs[came_by[self._targets[arcs]] == arcs]]
        extended = {}
        for end, arc in found.items():
            way = [arc]
            while (before := came_by.item(state := self._table.sources.item(way[-1]))) != _BEGUN:
                way.append(before)
            extended[end] = paths[state] + way[::-1]
        return extended
