"""min(det(L ∘ G)), built directly in arrays.

G is deterministic, and each pronunciation ends in the disambiguation symbol of its label. So
determinising L ∘ G in the log semiring gives a prefix tree of pronunciations at each state of G,
in which an arc costs what the summed probability of the words behind it falls by. Minimising then
merges the subtrees that are alike. Both are done here a level of the trees at a time.
"""

from typing import NamedTuple

import numpy as np

from fst_asr.graph.lexicon_fst import FIRST_PHONE, PAUSE, Spellings
from fst_asr.graph.operations import QUANTUM, quantised
from fst_asr.graph.tables import Table, table_of
from fst_asr.graph.weights import Weights
from fst_asr.runtime.indexing import arcs_of, hashed, ranked, scrambled


class _Level(NamedTuple):
    """The arcs that leave the states at one depth of the trees."""

    sources: np.ndarray
    targets: np.ndarray
    labels: np.ndarray
    costs: np.ndarray


def lexicon_trees(
    grammar: Table, spellings: Spellings, words: np.ndarray, weights: Weights
) -> Table:
    """Return LG as an acceptor of the input labels that `lexicon_fst` has for the same arguments."""
    levels, count = _levels(grammar, spellings, words)
    roots = np.arange(len(grammar.finals))
    firsts, kinds = ranked(_subtree_hashes(levels, len(roots), count))
    is_kept = np.zeros(count, bool)
    is_kept[firsts] = True
    numbers = (is_kept.cumsum() - 1)[firsts][kinds]
    pause = FIRST_PHONE + spellings.phones.index(PAUSE), weights.pause_cost / weights.language_scale
    pauses = _Level(roots, roots, *(np.full(len(roots), own) for own in pause))
    sources, targets, labels, costs = map(np.concatenate, zip(pauses, *levels, strict=True))
    stays = is_kept[sources]
    finals = np.pad(
        quantised(grammar.finals), (0, len(firsts) - len(roots)), constant_values=np.inf
    )
    arcs = numbers[sources[stays]], numbers[targets[stays]], labels[stays], quantised(costs[stays])
    return table_of(*arcs, finals.astype(np.float32), grammar.start)


def _levels(grammar: Table, spellings: Spellings, words: np.ndarray) -> tuple[list[_Level], int]:
    """Return the trees' arcs by depth, and the number of states. G's own states keep their numbers."""
    first_variants, first_phones = spellings.first_variants, spellings.first_phones
    own = words[grammar.arcs["input"] - 1] % (len(first_variants) - 1)
    # One entry for each pronunciation of each arc of G: where it stands, and what it has paid.
    arcs, variants = arcs_of(first_variants[own], first_variants[own + 1])
    costs, paid = grammar.arcs["cost"][arcs] + spellings.costs[variants], np.zeros(len(arcs))
    states, places = grammar.sources[arcs].astype(np.int64), first_phones[variants]
    ends, phones = first_phones[variants + 1], np.r_[spellings.numbers, 0]
    levels, count = [], len(grammar.finals)
    while len(arcs):
        closes = places == ends
        disambigs = len(spellings.phones) + grammar.arcs["input"][arcs] - 1
        labels = FIRST_PHONE + np.where(closes, disambigs, phones[places])
        firsts, branches = ranked(states << 32 | labels)
        totals, opens = _log_sums(costs, branches, len(firsts)), ~closes[firsts]
        targets = np.where(opens, count + opens.cumsum() - 1, grammar.arcs["target"][arcs[firsts]])
        levels.append(_Level(states[firsts], targets, labels[firsts], totals - paid[firsts]))
        count += int(opens.sum())
        arcs, costs, places, ends, branches = (
            c[~closes] for c in (arcs, costs, places + 1, ends, branches)
        )
        states, paid = targets[branches], totals[branches]
    return levels, count


def _log_sums(costs: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return the cost of the summed probability of each of so many groups."""
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, costs)
    return np.asarray(least - np.log(np.bincount(groups, np.exp(least[groups] - costs), count)))


def _subtree_hashes(levels: list[_Level], root_count: int, count: int) -> np.ndarray:
    """Return a hash for each state that is the same only where all that follows is. Roots stay apart."""
    hashes = np.zeros(count, np.uint64)
    hashes[:root_count] = scrambled(np.arange(1, root_count + 1, dtype=np.uint64))
    for sources, targets, labels, costs in levels[:0:-1]:
        np.add.at(hashes, sources, scrambled(hashed(labels, costs, QUANTUM) + hashes[targets]))
    return hashes
