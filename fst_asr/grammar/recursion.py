"""Which rules a finite automaton can hold, and how.

Rules that call one another form a *group*. A call within a group is a *tail* call if no word can
follow it in its rule, and a *head* call if none can precede it. A group is regular if all its
calls are tail calls, or all are head calls, or it is a single rule with only those two kinds.
Anything else is centre-embedding.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Collection, Container, Iterable, Sequence
from dataclasses import dataclass

from fst_asr.errors import FstAsrError
from fst_asr.grammar.components import strong_components
from fst_asr.grammar.network import Arc, Kind
from fst_asr.grammar.tree import Rule

MAX_ARCS = 2_000_000
START, FINAL = 0, 1


@dataclass(eq=False)
class Draft:
    """A rule's arcs, with its own state numbers. A call's label is the index of a draft."""

    rule: Rule
    arcs: list[Arc]
    # Where this is false, the rule calls nothing, and each of its arcs is part of a sentence.
    may_have_dead_arcs: bool = True


@dataclass
class Recursion:
    """The calls within a group, by rule, and the least cost of the wordless path beside each."""

    heads: dict[tuple[int, Arc], float]
    tails: dict[tuple[int, Arc], float]
    calls: list[tuple[int, Arc]]

    @property
    def right_linear(self) -> bool:
        return len(self.tails) == len(self.calls)

    @property
    def left_linear(self) -> bool:
        return len(self.heads) == len(self.calls)

    @property
    def regular(self) -> bool:
        single = len({rule for rule, _ in self.calls}) == 1
        mixed = single and all(call in self.heads or call in self.tails for call in self.calls)
        return self.right_linear or self.left_linear or mixed


def make_regular(
    drafts: list[Draft], flat_files: Container[str], max_depth: int | None
) -> list[Draft]:
    """Drop what is part of no sentence, and unroll or refuse centre-embedding."""
    for group in groups([draft.arcs for draft in drafts]):
        for rule in (rule for rule in group if drafts[rule].rule.where.file in flat_files):
            for arc in drafts[rule].arcs:
                if arc.kind == Kind.CALL and arc.label in group:
                    message = (
                        f"a subnetwork may not be recursive: {_cycle(drafts, rule, arc.label)}"
                    )
                    raise FstAsrError(
                        f"{message}; draw the loop with arcs", drafts[rule].rule.where
                    )
    drafts = _trimmed(drafts)
    bodies = [draft.arcs for draft in drafts]
    silent = silent_rules(bodies)
    unrolled = False
    for group in groups(bodies):
        recursion = analyse(bodies, group, silent)
        if recursion.regular:
            continue
        if max_depth is None:
            raise _centre_embedding(drafts, recursion)
        _unroll(drafts, group, recursion, max_depth)
        unrolled = True
    return _trimmed(drafts) if unrolled else drafts


def too_large(rule: Rule) -> FstAsrError:
    name = f"<{rule.name}>" if rule.name else "the grammar"
    message = f"{name} expands to more than the limit of {MAX_ARCS:,} arcs"
    return FstAsrError(f"{message}; use a loop in place of nested or repeated copies", rule.where)


def groups(bodies: Sequence[Sequence[Arc]]) -> list[list[int]]:
    """The groups that rule 0 reaches, callees first."""
    return strong_components(lambda rule: _callees(bodies[rule]), [0])


def silent_rules(bodies: Sequence[Sequence[Arc]]) -> set[int]:
    """The rules that never yield a word."""
    silent: set[int] = set()
    for group in groups(bodies):
        silent.update(group)
        if any(_speaks(arc, silent) for rule in group for arc in bodies[rule]):
            silent.difference_update(group)
    return silent


def analyse(bodies: Sequence[Sequence[Arc]], group: Collection[int], silent: set[int]) -> Recursion:
    """Sort the calls within a group into head and tail calls."""
    recursion, members = Recursion({}, {}, []), set(group)
    for rule in group:
        arcs = bodies[rule]
        calls = [
            arc for arc in dict.fromkeys(arcs) if arc.kind == Kind.CALL and arc.label in members
        ]
        if not calls:
            continue
        before = _wordless_costs(arcs, START, silent)
        after = _wordless_costs([_reversed(arc) for arc in arcs], FINAL, silent)
        recursion.calls += [(rule, arc) for arc in calls]
        recursion.heads |= {
            (rule, arc): before[arc.source] for arc in calls if arc.source in before
        }
        recursion.tails |= {(rule, arc): after[arc.target] for arc in calls if arc.target in after}
    return recursion


def _callees(arcs: Iterable[Arc]) -> dict[int, None]:
    call = Kind.CALL  # since looking up a member of an enumeration is slow
    return dict.fromkeys([arc.label for arc in arcs if arc.kind == call])


def _speaks(arc: Arc, silent: Container[int]) -> bool:
    return arc.kind == Kind.WORD or (arc.kind == Kind.CALL and arc.label not in silent)


def _reversed(arc: Arc) -> Arc:
    return Arc(arc.target, arc.source, *arc[2:])


def _reachable(edges: Iterable[tuple[int, int]], origins: Iterable[int]) -> set[int]:
    following = defaultdict(list)
    for source, target in edges:
        following[source].append(target)
    seen = set(origins)
    stack = list(seen)
    while stack:
        for state in following.pop(stack.pop(), ()):
            if state not in seen:
                seen.add(state)
                stack.append(state)
    return seen


def _wordless_costs(arcs: Sequence[Arc], origin: int, silent: set[int]) -> dict[int, float]:
    """The least cost to each state that no path reaches with a word."""
    spoken = _reachable((arc[:2] for arc in arcs), (a.target for a in arcs if _speaks(a, silent)))
    leaving = defaultdict(list)
    for arc in arcs:
        leaving[arc.source].append(arc)
    costs: dict[int, float] = {}
    queue = [(0.0, origin)]
    while queue:
        cost, state = heapq.heappop(queue)
        if state not in spoken and cost < costs.get(state, math.inf):
            costs[state] = cost
            for arc in leaving[state]:
                heapq.heappush(queue, (cost + arc.cost, arc.target))
    return costs


def _trimmed(drafts: list[Draft]) -> list[Draft]:
    """Only the arcs and rules that are part of a sentence. Rule 0 stays, even with no arcs."""
    productive: set[int] = set()

    def usable(rule: int) -> list[Arc]:
        return [a for a in drafts[rule].arcs if a.kind != Kind.CALL or a.label in productive]

    callers = defaultdict(list)
    for rule, draft in enumerate(drafts):
        for callee in _callees(draft.arcs):
            callers[callee].append(rule)
    order = [rule for group in groups([draft.arcs for draft in drafts]) for rule in group]
    queue, queued = deque(order), set(order)
    while queue:
        queued.remove(rule := queue.popleft())
        if not drafts[rule].may_have_dead_arcs or FINAL in _reachable(
            (arc[:2] for arc in usable(rule)), [START]
        ):
            productive.add(rule)
            again = [c for c in callers[rule] if c not in productive and c not in queued]
            queue += again
            queued.update(again)
    bodies = []
    for rule in range(len(drafts)):
        if not drafts[rule].may_have_dead_arcs:
            bodies.append(drafts[rule].arcs)
            continue
        arcs = usable(rule)
        ahead = _reachable((arc[:2] for arc in arcs), [START])
        behind = _reachable(((arc.target, arc.source) for arc in arcs), [FINAL])
        bodies.append([arc for arc in arcs if arc.source in ahead and arc.target in behind])
    kept = sorted(rule for group in groups(bodies) for rule in group)
    numbers = {old: new for new, old in enumerate(kept)}
    return [
        Draft(
            drafts[rule].rule,
            [
                a._replace(label=numbers[a.label]) if a.kind == Kind.CALL else a
                for a in bodies[rule]
            ],
        )
        for rule in kept
    ]


def _unroll(drafts: list[Draft], group: list[int], recursion: Recursion, max_depth: int) -> None:
    """Copy the group once a level. Tail calls stay on their level; the others go one deeper."""
    if (max_depth + 1) * sum(len(drafts[rule].arcs) for rule in group) > MAX_ARCS:
        raise too_large(drafts[group[0]].rule)
    originals = {rule: drafts[rule].arcs for rule in group}
    levels = [{rule: rule for rule in group}]
    for _ in range(max_depth):
        levels.append({rule: len(drafts) + index for index, rule in enumerate(group)})
        drafts += [Draft(drafts[rule].rule, []) for rule in group]
    for depth, level in enumerate(levels):
        for rule, copy in level.items():
            drafts[copy].arcs = arcs = []
            for arc in originals[rule]:
                if arc.kind != Kind.CALL or arc.label not in level:
                    arcs.append(arc)
                elif (deeper := depth + ((rule, arc) not in recursion.tails)) <= max_depth:
                    arcs.append(arc._replace(label=levels[deeper][arc.label]))


def first_too_large(drafts: list[Draft]) -> Rule | None:
    """When written out."""
    sizes: dict[int, int] = {}
    for group in groups([draft.arcs for draft in drafts]):
        arcs = (arc for rule in group for arc in drafts[rule].arcs)
        size = sum(1 + sizes.get(arc.label, 0) if arc.kind == Kind.CALL else 1 for arc in arcs)
        if size > MAX_ARCS:
            return drafts[group[0]].rule
        sizes |= dict.fromkeys(group, size)
    return None


def _centre_embedding(drafts: list[Draft], recursion: Recursion) -> FstAsrError:
    rule, arc = min(
        recursion.calls, key=lambda call: (call in recursion.tails, call in recursion.heads)
    )
    message = f"{_cycle(drafts, rule, arc.label)} is centre-embedding (words can stand both before"
    advice = "and after the recursion); rewrite it with * or +, or unroll it with --max-depth"
    return FstAsrError(f"{message} {advice}", drafts[rule].rule.where)


def _cycle(drafts: list[Draft], caller: int, callee: int) -> str:
    """The shortest cycle through one call."""
    came_from, queue = {callee: caller}, [callee]
    for rule in queue:
        for following in _callees(drafts[rule].arcs):
            if following not in came_from:
                came_from[following] = rule
                queue.append(following)
    path = [caller, came_from[caller]]
    while path[-1] != caller:
        path.append(came_from[path[-1]])
    return " -> ".join(f"<{drafts[rule].rule.name}>" for rule in reversed(path))
