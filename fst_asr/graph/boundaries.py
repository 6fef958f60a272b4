"""The boundaries between words in L, for letters and pieces that mark them as writing does."""

import numpy as np

from fst_asr.acoustic.units.hmm import Place
from fst_asr.acoustic.units.units import OpenVocabulary
from fst_asr.graph.lexicon_fst import FIRST_PHONE, WORD_END, PlacedPhone
from fst_asr.graph.tables import Table, final_states, make_table

_SOURCE, _TARGET, _INPUT, _OUTPUT, _COST = range(5)  # the columns that `make_table` takes


def with_marked_boundaries(
    lexicon: Table, phones: list[PlacedPhone], marks: OpenVocabulary, unmarked_cost: float
) -> Table:
    """Return L with a cost for each boundary between two words that the phones do not mark.

    Without it, an unknown word is cheaply cut into known ones. A word that leaves its end unmarked
    leads to a copy of the start state. From there the separator leads back, and the words that do
    not mark their own beginning cost more.
    """
    sources, arcs, finals, start = lexicon
    copy, labels = len(finals), list(enumerate(phones, FIRST_PHONE))
    opens = np.isin(arcs["input"], [n for n, phone in labels if phone.name in marks.opening])
    closes = np.isin(arcs["input"], [n for n, phone in labels if phone.name in marks.closing])
    ends_word = (sources != start) & (arcs["target"] == start)
    is_unmarked = ends_word & ~np.isin(sources, arcs["target"][closes])
    targets = np.where(is_unmarked, copy, arcs["target"])
    rows = np.c_[sources, targets, arcs["input"], arcs["output"], arcs["cost"]]

    # Pauses and back-offs loop at the copy as they do at the start.
    leaving = sources == start
    loops, copied = targets[leaving] == start, rows[leaving]
    copied[:, _SOURCE], copied[loops, _TARGET] = copy, copy
    copied[~(loops | opens[leaving]), _COST] += unmarked_cost
    separator = marks.separator, Place.ALONE
    back = [(copy, start, label, 0, 0) for label, phone in labels if phone == separator]

    ends = _after_word_end(rows[ends_word], FIRST_PHONE + phones.index(WORD_END), copy + 1)
    state_count = copy + 1 + int(ends_word.sum())
    all_rows = np.vstack([rows[~ends_word], copied, *back, ends])
    return make_table(all_rows, final_states(state_count, start, copy), start)


def _after_word_end(rows: np.ndarray, label: int, first_state: int) -> np.ndarray:
    """Return the arcs of words' disambiguation symbols, each behind a new arc with WORD_END's label.

    C delays each unit until the next phone is read. So a word's label and the back-offs after it
    would come before its last unit, and the search would pass those of every word that lacks only
    one letter. WORD_END lets that unit come first. The price is that CTC's blank between equal
    tokens is not enforced across words, where a word too many costs more than it can gain.
    """
    before, after = rows.copy(), rows.copy()
    before[:, _TARGET] = after[:, _SOURCE] = first_state + np.arange(len(rows))
    before[:, _INPUT], before[:, _OUTPUT], before[:, _COST] = label, 0, 0
    return np.r_[before, after]
