"""Token passing through a linked graph: the steps of `viterbi.py`, for one instance at a time.

In each frame every instance with tokens takes a turn. A token that leaves by a port waits for the
next turn of the instance beyond it, which takes another if it has had its own. So the one with the
most tokens goes last, and seldom needs two. Between turns `arrivals` is empty, so all instances
share one, and an instance costs no memory but that of its tokens.

Free text and the grammars around it are pruned apart, each to its own beam and number of tokens,
so that the many words of the one never crowd out the other.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.runtime.jit import kernel, step
from fst_asr.search.arrays import SYMBOL
from fst_asr.search.backpointers import DEAD, EMPTY, FIRST_COLUMN, recombine, write_backpointer
from fst_asr.search.decoder import Pruning
from fst_asr.search.ports import (
    GARBAGE,
    IS_HANDICAPPED,
    IS_TEXT,
    LABEL_SHIFT,
    NODE_COUNT,
    NOWHERE,
    Links,
    Ports,
    beyond,
    graph_of,
    levels_of,
)
from fst_asr.search.viterbi import (
    ACTIVE,
    AHEAD,
    BACKPOINTERS,
    FINAL_TOKEN,
    FRAMES,
    Front,
    Workspace,
    enter,
    limits_of,
    narrowed_beam,
    next_beam,
    spread,
    take_loops,
    to_units,
)

# Columns of `Turns.states`: the range of an instance's active tokens, that of the tokens which it
# has reached in this frame, and its latest crossing.
FIRST, END, NEW_FIRST, NEW_END, LATEST, STATE_SIZE = range(6)
# Columns of `Turns.crossings`: a token that waits at an entry port, and the one before it there.
_NODE, _TOKEN, _EARLIER, CROSSING_SIZE = range(4)
# Entries of `Turns.counters`. IS_FULL tells that a frame was given up for lack of room.
_REACHED, _CROSSINGS, _DUE, _TOUCHED, _BEST, _FINAL, IS_FULL, COUNTER_COUNT = range(8)


class Turns(NamedTuple):
    """What a linked search changes besides its `Workspace`, whose lists have all active tokens."""

    states: np.ndarray  # per instance
    start_costs: np.ndarray  # per instance; DEAD where a sentence does not start
    pruning: np.ndarray  # for grammars and for free text: the beam, the most tokens, the beam now
    new_nodes: np.ndarray  # what all instances have reached in this frame
    new_tokens: np.ndarray
    exits: np.ndarray
    crossings: np.ndarray
    due: np.ndarray  # a stack of instances that tokens wait for
    touched: np.ndarray  # the instances that have had a turn in this frame
    given_scores: np.ndarray  # the frame's costs in units, in the order of their columns
    handicapped_scores: np.ndarray
    counters: np.ndarray


@kernel
def advance(
    links: Links,
    work: Workspace,
    turns: Turns,
    pruning: Pruning,
    costs: np.ndarray,
    best_costs: np.ndarray,
) -> int:
    """Do as `viterbi.advance`. It also stops before a frame for which it has too little room."""
    finishing, turns.counters[IS_FULL] = len(costs) == 0, False
    for t in range(max(len(costs), 1)):
        written = work.counters[BACKPOINTERS]
        if written > len(work.backpointers) // 2 - len(work.arrivals):
            return t
        if not finishing:
            to_units(costs[t], turns.given_scores)
            for column in range(len(links.columns)):
                work.scores[np.uint32(links.columns[column])] = turns.given_scores[column]
            for symbol in range(len(links.handicaps)):
                turns.handicapped_scores[symbol] = work.scores[symbol] + links.handicaps[symbol]
        _take_turns(links, work, turns, finishing, pruning.lattice_beam)
        if pruning.traces_states:  # which takes a backpointer for each token
            turns.counters[IS_FULL] |= not _has_room(work, turns, 0)
        is_full, best = turns.counters[IS_FULL], turns.counters[_BEST] >> 32
        if not (is_full or finishing):
            work.counters[ACTIVE] = _prune(links, work, turns, 1, _prune(links, work, turns, 0, 0))
            if pruning.traces_states:
                _trace_states(links, work, turns)
        for i in range(turns.counters[_TOUCHED]):
            turns.states[turns.touched[i], NEW_FIRST] = NOWHERE
        if is_full:
            work.counters[BACKPOINTERS] = written
        if is_full or finishing:
            work.counters[FINAL_TOKEN] = turns.counters[_FINAL]
            return t
        best_costs[t] = best
        work.counters[FRAMES] += 1
    return len(costs)


@step
def _take_turns(
    links: Links, work: Workspace, turns: Turns, finishing: bool, lattice_beam: int
) -> None:
    """Move every token one step, into the lists of what is newly reached."""
    states, counters = turns.states, turns.counters
    for i in range(len(counters)):
        counters[i] = EMPTY if i in (_BEST, _FINAL) else 0
    for instance in range(len(states) if work.counters[FRAMES] == 0 else 0):
        if turns.start_costs[instance] < DEAD:
            start = graph_of(links.instances[instance]).emitting_count
            _cross(turns, instance, start, turns.start_costs[instance] << 32)
    largest = 0
    for instance in range(len(states)):
        if _size(states[instance]) > _size(states[largest]):
            largest = instance
    unseen = len(states)
    while unseen >= 0 or counters[_DUE]:
        if unseen >= 0:
            unseen -= 1
            instance = largest if unseen < 0 else unseen
            if unseen == largest or not _size(states[instance]):
                continue
        else:
            counters[_DUE] -= 1
            instance = turns.due[counters[_DUE]]
            if states[instance, LATEST] == NOWHERE:
                continue
        counters[IS_FULL] |= not _has_room(work, turns, links.instances[instance, NODE_COUNT])
        if not counters[IS_FULL]:
            _take_turn(links, work, turns, instance, finishing, lattice_beam)
        states[instance, LATEST] = NOWHERE


@step
def _size(state: np.ndarray) -> int:
    """Return the number of an instance's active tokens."""
    return state[END] - state[FIRST]


@step
def _has_room(work: Workspace, turns: Turns, nodes: int) -> bool:
    """Tell whether every list has room for whatever a turn in so many nodes may add."""
    return bool(
        work.counters[BACKPOINTERS] + turns.counters[_REACHED] + nodes + 2 < len(work.backpointers)
        and turns.counters[_REACHED] + nodes + AHEAD < len(turns.new_nodes)
        and turns.counters[_CROSSINGS] + nodes < len(turns.crossings)
    )


@step
def _take_turn(
    links: Links, work: Workspace, turns: Turns, instance: int, finishing: bool, lattice_beam: int
) -> None:
    """Move the tokens of an instance, and those that wait at its ports."""
    row, state, counters = links.instances[instance], turns.states[instance], turns.counters
    graph, own = graph_of(row), _own_workspace(work, turns, row, state[FIRST])
    crossing, beam = state[LATEST], turns.pruning[row[IS_TEXT], 2]
    while crossing != NOWHERE:
        moves = 0
        while crossing != NOWHERE and moves < len(graph.nodes):
            waiting = turns.crossings[crossing]
            work.moves[moves], work.moves[moves + 1] = waiting[_NODE], waiting[_TOKEN]
            crossing, moves = waiting[_EARLIER], moves + 2
        enter(graph, own, moves, lattice_beam)
    if state[NEW_FIRST] == NOWHERE:
        turns.touched[counters[_TOUCHED]] = instance
        counters[_TOUCHED] += 1
        count = _size(state)
        nodes = work.nodes[state[FIRST] :]
        for i in range(count):
            own.nodes[i] = nodes[i]
        best, moves, leaving = take_loops(graph, own, count, beam)
        front = Front(0 if finishing else moves, leaving, count, min(best, counters[_BEST]))
    else:  # its tokens have moved already, and the newcomers must meet them
        count = state[NEW_END] - state[NEW_FIRST]
        nodes, tokens = turns.new_nodes[state[NEW_FIRST] :], turns.new_tokens[state[NEW_FIRST] :]
        for i in range(count):
            own.nodes[i], own.arrivals[nodes[i]] = nodes[i], tokens[i]
        front = Front(0, 0, count, counters[_BEST])
    ports, turns.exits[0] = Ports(instance, row[LABEL_SHIFT], row[GARBAGE], turns.exits), 0
    limits = limits_of(front.best, beam, finishing, 1.0)
    reached, counters[_BEST] = spread(graph, own, None, ports, front, limits, lattice_beam)
    _set_aside(own, turns, state, reached)
    for i in range(turns.exits[0]):
        target, node, cost = beyond(links, instance, turns.exits[2 * i + 1])
        if node != NOWHERE:
            _cross(turns, target, node, turns.exits[2 * i + 2] + (cost << 32))
    if finishing and work.counters[FINAL_TOKEN] != EMPTY:
        _finish(work, turns, instance, lattice_beam)


@step
def _own_workspace(work: Workspace, turns: Turns, row: np.ndarray, first: int) -> Workspace:
    """Return the workspace for a turn of an instance, whose active tokens begin at `first`."""
    levels, starts = levels_of(row)
    for level in range(len(starts)):
        work.level_ends[level] = starts[level]
    return Workspace(
        nodes=turns.new_nodes[turns.counters[_REACHED] :],
        tokens=work.tokens[first:],
        arrivals=work.arrivals,
        moves=work.moves,
        leaving=work.leaving,
        nulls=work.nulls,
        waiting=work.waiting,
        levels=levels,
        level_starts=starts,
        level_ends=work.level_ends,
        scores=turns.handicapped_scores if row[IS_HANDICAPPED] else work.scores,
        histogram=work.histogram,
        backpointers=work.backpointers,
        counters=work.counters,
    )


@step
def _set_aside(own: Workspace, turns: Turns, state: np.ndarray, reached: int) -> None:
    """Take an instance's tokens from their nodes, which the next turn needs."""
    first = state[NEW_FIRST] = turns.counters[_REACHED]
    tokens = turns.new_tokens[first:]
    for i in range(reached):
        node = own.nodes[i]
        tokens[i], own.arrivals[node] = own.arrivals[node], EMPTY
    state[NEW_END] = turns.counters[_REACHED] = first + reached


@step
def _cross(turns: Turns, instance: int, node: int, token: int) -> None:
    """Have a token wait at a null node of an instance."""
    number, earlier = turns.counters[_CROSSINGS], turns.states[instance, LATEST]
    crossing = turns.crossings[number]
    crossing[_NODE], crossing[_TOKEN], crossing[_EARLIER] = node, token, earlier
    turns.states[instance, LATEST], turns.counters[_CROSSINGS] = number, number + 1
    if earlier == NOWHERE:
        turns.due[turns.counters[_DUE]] = instance
        turns.counters[_DUE] += 1


@step
def _finish(work: Workspace, turns: Turns, instance: int, lattice_beam: int) -> None:
    """Mark the token at an instance's final node as a return from it, and join it to the others."""
    table, count, token = work.backpointers, work.counters[BACKPOINTERS], work.counters[FINAL_TOKEN]
    token = write_backpointer(table, count, token, ~instance, work.counters[FRAMES], token >> 32)
    turns.counters[_FINAL], work.counters[BACKPOINTERS] = recombine(
        table, count + 1, len(table), token, turns.counters[_FINAL], lattice_beam
    )


@step
def _prune(links: Links, work: Workspace, turns: Turns, is_text: int, first: int) -> int:
    """Make the tokens of one kind that are within its beam active, from `first` on. Returns the end."""
    widest, max_active = turns.pruning[is_text, 0], turns.pruning[is_text, 1]
    beam = min(widest, DEAD - (turns.counters[_BEST] >> 32))
    end = _keep(links, work, turns, is_text, first, beam)
    if end - first > max_active:
        beam = narrowed_beam(work, first, end, beam, max_active)
        end = _keep(links, work, turns, is_text, first, beam)
    turns.pruning[is_text, 2] = next_beam(beam, widest)
    return end


@step
def _keep(links: Links, work: Workspace, turns: Turns, is_text: int, kept: int, beam: int) -> int:
    """Append the new tokens of one kind within a beam to the active ones, and return their end."""
    best = turns.counters[_BEST] >> 32 << 32
    for instance in turns.touched[: turns.counters[_TOUCHED]]:
        if links.instances[instance, IS_TEXT] == is_text:
            state = turns.states[instance]
            nodes, tokens = (
                turns.new_nodes[state[NEW_FIRST] :],
                turns.new_tokens[state[NEW_FIRST] :],
            )
            state[FIRST] = kept
            for i in range(state[NEW_END] - state[NEW_FIRST]):
                token = tokens[i] - best
                work.nodes[np.uint64(kept)], work.tokens[np.uint64(kept)] = nodes[i], token
                kept += token < beam + 1 << 32
            state[END] = kept
    return kept


@step
def _trace_states(links: Links, work: Workspace, turns: Turns) -> None:
    """Give every active token a backpointer with its emitting symbol."""
    frame, table, count = work.counters[FRAMES], work.backpointers, work.counters[BACKPOINTERS]
    for instance in turns.touched[: turns.counters[_TOUCHED]]:
        nodes = graph_of(links.instances[instance]).nodes
        for i in range(turns.states[instance, FIRST], turns.states[instance, END]):
            token, label = work.tokens[i], FIRST_COLUMN - nodes[work.nodes[i], SYMBOL]
            work.tokens[i] = write_backpointer(table, count, token, label, frame, token >> 32)
            count += 1
    work.counters[BACKPOINTERS] = count
