"""H ∘ CLG: from units to HMM states. Self-loops are not arcs; their cost belongs to the label.

The units that leave a state share their first HMM states for as long as those are the same, and
each shared state costs the least of the units behind it. So the result needs no determinisation.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.units.hmm import Hmm, Place
from fst_asr.acoustic.units.units import Units
from fst_asr.graph.context_fst import FIRST_UNIT, START_LABEL, UnitsInContext
from fst_asr.graph.lexicon_fst import PAUSE, WORD_END
from fst_asr.graph.merging import merge_twins
from fst_asr.graph.tables import Table, table_of
from fst_asr.runtime.indexing import arcs_of

BOUNDARY_LABEL = START_LABEL
FIRST_STATE_LABEL = BOUNDARY_LABEL + 1
_ENDS_WORD = (Place.END, Place.SINGLE, Place.ALONE)


class StateLabel(NamedTuple):
    """A label that tells which HMM state of which phone a path is about to enter."""

    phone: str
    state: int
    pdf: int

    def __str__(self) -> str:
        return f"{self.phone}.{self.state}"


class HmmStates(NamedTuple):
    """The meanings of the labels from FIRST_STATE_LABEL on: emitting states, then `StateLabel`s."""

    pdfs: np.ndarray
    loop_costs: np.ndarray
    announcements: list[StateLabel]
    phones: list[str]
    uses: np.ndarray  # rows of an emitting state, a phone that has it, and its place in that phone

    def emitting(self) -> list[StateLabel]:
        """Return each emitting state with its phone, or with all that share it, as a blank is shared."""
        uses: dict[int, dict[str, int]] = defaultdict(dict)
        for label, phone, state in np.unique(self.uses, axis=0).tolist():
            uses[label].setdefault(self.phones[phone], state)
        return [
            StateLabel("|".join(own) if len(own) <= 2 else "*", min(own.values()), pdf)
            for own, pdf in zip(uses.values(), self.pdfs.tolist(), strict=True)
        ]

    def names(self) -> list[str]:
        """Return a printable name for each label, in order."""
        return [*map(str, self.emitting()), *map(str, self.announcements)]


_ArcColumns = tuple[np.ndarray, ...]  # some arcs' sources, targets, labels and costs


class _UnitHmms(NamedTuple):
    """The HMMs to expand the units into. A pause has several, and every other unit has one."""

    bounds: np.ndarray  # per unit, its first HMM
    names: np.ndarray  # per HMM, the number of its phone's name
    costs: np.ndarray
    ends_word: np.ndarray
    pdfs: np.ndarray  # (HMMs, states), padded with -1
    topologies: np.ndarray
    transitions: np.ndarray  # (topologies, states, states + 1); the last column leaves


def add_hmms(
    clg: Table,
    in_context: UnitsInContext,
    units: Units,
    pauses: Mapping[str, float],
    labelled: bool,
) -> tuple[Table, HmmStates]:
    """Compose H with CLG, and return HCLG with the HMM states that its labels stand for.

    An arc enters an HMM state; one that leads out of the unit also pays for leaving it. If
    `labelled`, an arc with a `StateLabel` comes before each. A pause is any of the phones in
    `pauses`, at its cost.
    """
    unit_hmms, names = _unit_hmms(in_context, units, pauses)
    states, emitting = _emitting_labels(unit_hmms, names, labelled)
    parts, count = _hmm_arcs(clg, in_context, unit_hmms, states, emitting)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    parts.clear()
    if labelled:
        columns, count = _with_state_labels(*columns, count=count, pdf_count=len(states.pdfs))
    sources, heads, labels, weights = columns
    finals = np.pad(clg.finals, (0, count - len(clg.finals)), constant_values=np.inf)
    table = table_of(sources, heads, labels, weights, finals, clg.start)
    del columns, sources, heads, labels, weights
    return merge_twins(table), states


def _hmm_arcs(
    clg: Table,
    in_context: UnitsInContext,
    unit_hmms: _UnitHmms,
    states: HmmStates,
    emitting: np.ndarray,
) -> tuple[list[_ArcColumns], int]:
    """Expand each unit's arc into HMM states. Return all arcs of HCLG, and its number of states."""
    first_disambig = FIRST_UNIT + len(in_context.numbers)
    shift = FIRST_STATE_LABEL + len(states.pdfs) + len(states.announcements) - first_disambig
    labels, count = clg.arcs["input"], len(clg.finals)
    is_unit = (labels >= FIRST_UNIT) & (labels < first_disambig)
    others, unit_numbers = clg.arcs.compress(~is_unit), labels[is_unit] - FIRST_UNIT
    passed = others["input"] + shift * (others["input"] >= first_disambig)
    parts = [_arc_columns(clg.sources[~is_unit], others["target"], passed, others["cost"])]

    owners, hmm = arcs_of(unit_hmms.bounds[unit_numbers], unit_hmms.bounds[unit_numbers + 1])
    arcs = clg.arcs.compress(is_unit)[owners]
    targets, costs = arcs["target"].astype(int), arcs["cost"] + unit_hmms.costs[hmm]
    closing = unit_hmms.ends_word[hmm]
    after_word, places = np.unique(targets[closing], return_inverse=True)
    targets[closing], boundaries = count + places, count + np.arange(len(after_word))
    parts.append(
        _arc_columns(boundaries, after_word, 0 * after_word + BOUNDARY_LABEL, 0.0 * after_word)
    )
    count += len(after_word)

    # Per HMM state so far, and first for the unit's start: each arc's state, and what it has paid.
    at, paid = [clg.sources[is_unit][owners].astype(int)], [np.zeros(len(hmm))]
    topology, prefixes = unit_hmms.topologies[hmm], unit_hmms.names
    for j in range(unit_hmms.pdfs.shape[1]):
        columns = np.unique(unit_hmms.transitions[:, : j + 1, j], axis=0, return_inverse=True)[1]
        prefixes = _pair_numbers(
            _pair_numbers(prefixes, unit_hmms.pdfs[:, j] + 1), columns.ravel()[unit_hmms.topologies]
        )
        has_state, label = unit_hmms.pdfs[hmm, j] >= 0, emitting[hmm, j]
        leaving = unit_hmms.transitions[topology, j, -1]
        inner = np.flatnonzero(
            has_state & np.isfinite(unit_hmms.transitions[:, j, j + 1 : -1]).any(axis=1)[topology]
        )
        _, firsts, shared = np.unique(at[0][inner] << 32 | prefixes[hmm[inner]], True, True)
        least = np.full(len(firsts), np.inf)
        np.minimum.at(least, shared, costs[inner])
        at.append(np.full(len(hmm), -1))
        paid.append(np.zeros(len(hmm)))
        at[-1][inner], paid[-1][inner] = count + shared, least[shared]
        count += len(firsts)
        entering = (
            np.flatnonzero(np.isfinite(unit_hmms.transitions[:, :j, j]).any(axis=0)) if j else [-1]
        )
        for i in entering:
            step = (unit_hmms.transitions[topology, i, j] if j else 0) - paid[i + 1]
            for chosen, heads, rest in (
                (inner[firsts], at[-1], paid[-1]),
                (np.flatnonzero(has_state), targets, costs + leaving),
            ):
                chosen = chosen[np.isfinite(step[chosen] + rest[chosen])]
                parts.append(
                    _arc_columns(
                        at[i + 1][chosen], heads[chosen], label[chosen], (step + rest)[chosen]
                    )
                )
    return parts, count


def _arc_columns(*columns: np.ndarray) -> _ArcColumns:
    """Return sources, targets, labels and costs as 32-bit arrays, which halves their memory."""
    return *(column.astype(np.int32) for column in columns[:3]), columns[3].astype(np.float32)


def _with_state_labels(
    *columns: np.ndarray, count: int, pdf_count: int
) -> tuple[list[np.ndarray], int]:
    """Put a `StateLabel` arc before each emitting arc. Return all arcs, and the number of states."""
    sources, _, labels, weights = columns
    emits = (labels >= FIRST_STATE_LABEL) & (labels < FIRST_STATE_LABEL + pdf_count)
    keys = sources[emits].astype(np.int64) << 32 | labels[emits]
    keys, places = np.unique(keys, return_inverse=True)
    least = np.full(len(keys), np.inf)
    np.minimum.at(least, places, weights[emits])
    sources[emits], weights[emits] = count + places, weights[emits] - least[places]
    added = keys >> 32, count + np.arange(len(keys)), (keys & 0xFFFFFFFF) + pdf_count, least
    return [np.r_[old, new] for old, new in zip(columns, added, strict=True)], count + len(keys)


def _unit_hmms(
    in_context: UnitsInContext, units: Units, pauses: Mapping[str, float]
) -> tuple[_UnitHmms, list[str]]:
    """Return the HMMs of all units, and the phone names that their `names` index."""
    names = list(dict.fromkeys([*(phone.name for phone in in_context.placed), *pauses]))
    numbers = {name: number for number, name in enumerate(names)}
    is_pause = in_context.phones == in_context.placed.index(PAUSE)
    bounds = np.r_[0, np.cumsum(np.where(is_pause, len(pauses), 1))]
    unit = arcs_of(bounds[:-1], bounds[1:])[0]
    phones, hmm_numbers, costs = (
        in_context.phones[unit],
        in_context.numbers[unit],
        np.zeros(len(unit)),
    )
    name_numbers = np.take([numbers[phone.name] for phone in in_context.placed], phones)
    hmms = in_context.hmms + [units.monophone(phone) for phone in pauses]
    for i, (name, cost) in enumerate(pauses.items()):
        at = bounds[:-1][is_pause] + i
        name_numbers[at], hmm_numbers[at], costs[at] = numbers[name], len(in_context.hmms) + i, cost
    # Where words have a WORD_END, that is their boundary.
    last_places = (Place.ALONE,) if WORD_END in in_context.placed else _ENDS_WORD
    ends_word = np.take([phone.place in last_places for phone in in_context.placed], phones)
    pdfs, topologies, transitions = _stacked(hmms)
    return _UnitHmms(
        bounds,
        name_numbers,
        costs,
        ends_word,
        pdfs[hmm_numbers],
        topologies[hmm_numbers],
        transitions,
    ), names


def _stacked(hmms: list[Hmm]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the HMMs' padded pdfs, the number of each one's topology, and those topologies."""
    lengths = np.array([len(hmm.pdfs) for hmm in hmms])
    size = lengths.max()
    pdfs = np.full((len(hmms), size), -1)
    pdfs[np.arange(size) < lengths[:, None]] = list(itertools.chain(*(hmm.pdfs for hmm in hmms)))
    numbers: dict[tuple[tuple[float, ...], ...], int] = {}
    by_identity = {id(hmm.costs): hmm.costs for hmm in hmms}  # far quicker than hashing each
    found = {key: numbers.setdefault(costs, len(numbers)) for key, costs in by_identity.items()}
    transitions = np.full((len(numbers), size, size + 1), math.inf)
    for padded, costs in zip(transitions, map(np.array, numbers), strict=True):
        padded[: len(costs), : len(costs)], padded[: len(costs), -1] = costs[:, :-1], costs[:, -1]
    return pdfs, np.array([found[id(hmm.costs)] for hmm in hmms]), transitions


def _emitting_labels(
    unit_hmms: _UnitHmms, names: list[str], labelled: bool
) -> tuple[HmmStates, np.ndarray]:
    """Return the distinct HMM states, and the label of each state of each HMM."""
    hmm, state = np.nonzero(unit_hmms.pdfs >= 0)
    pdfs = unit_hmms.pdfs[hmm, state]
    loops = unit_hmms.transitions[unit_hmms.topologies[hmm], state, state]
    keys = _pair_numbers(pdfs, np.unique(loops, return_inverse=True)[1])
    if labelled:
        keys = _pair_numbers(_pair_numbers(keys, unit_hmms.names[hmm]), state)
    firsts = np.zeros(keys.max() + 1, int)
    firsts[keys] = np.arange(len(keys))
    labels = np.zeros(unit_hmms.pdfs.shape, int)
    labels[hmm, state] = FIRST_STATE_LABEL + keys
    rows = np.c_[unit_hmms.names[hmm], state, pdfs][firsts].tolist() if labelled else []
    announcements = [StateLabel(names[name], j, pdf) for name, j, pdf in rows]
    uses = np.c_[keys, unit_hmms.names[hmm], state]
    return HmmStates(pdfs[firsts], loops[firsts], announcements, names, uses), labels


def _pair_numbers(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the distinct pairs (first[i], second[i]) from 0, and return each pair's number."""
    return np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)[1]
