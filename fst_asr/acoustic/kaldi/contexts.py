"""From a phone and its neighbours to its two pdfs: by Kaldi's tree, or by the contexts of a graph."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.kaldi.objects import Reader, reading
from fst_asr.acoustic.kaldi.transitions import Transitions
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import require, within

_PDF_CLASS = 3  # the column of an event after its three phones


class Contexts(NamedTuple):
    """`pdfs` takes rows of Kaldi's numbers (left, phone, right), and gives rows of two."""

    pdfs: Callable[[np.ndarray], np.ndarray]
    sees_right: bool


def read_tree(path: Path, transitions: Transitions) -> Contexts:
    size = transitions.phone_count
    with reading(path, "tree") as reader:
        reader.expect("ContextDependency")
        width, centre = reader.count(), reader.count()
        if not 0 <= centre <= 1 or not 1 <= width - centre <= 2:
            raise FstAsrError(f"has a context of {width} phones; at most triphones are read", path)
        reader.expect("ToPdf")
        columns, children = [], []

        def node(reader: Reader) -> int:
            """Its number; or the complement (~) of a leaf's pdf plus one, where 0 is no answer."""
            if (kind := reader.token()) in ("NULL", "CE"):
                return ~(reader.count() + 1 if kind == "CE" else 0)
            require(
                kind in ("TE", "SE") and -1 <= (key := int(reader.number())) < width,
                "a node is of no known kind",
            )
            if kind == "TE":
                count = reader.count()
                reader.expect("(")
                row = np.array([*(node(reader) for _ in range(count)), *[~0] * size])[:size]
            else:
                asked = reader.integers()
                reader.expect("{")
                row = np.where(np.isin(np.arange(size), asked), node(reader), node(reader))
            reader.token()
            columns.append(_PDF_CLASS if key < 0 else key + 1 - centre)
            children.append(row.astype(np.int32))
            return len(columns) - 1

        root, asks, table = node(reader), np.array(columns), np.array(children)

    def pdfs(contexts: np.ndarray) -> np.ndarray:
        events = np.c_[np.repeat(contexts, 2, axis=0), np.arange(2 * len(contexts)) % 2]
        at = np.full(len(events), root)
        while len(inner := np.flatnonzero(at >= 0)):
            at[inner] = table[at[inner], events[inner, asks[at[inner]]]]
        return (~at - 1).reshape(-1, 2)

    phones = np.unique(transitions.phones)
    found = np.c_[phones, pdfs(np.c_[phones, phones, phones])].tolist()
    known = set(map(tuple, np.c_[transitions.phones, transitions.pdfs].tolist()))
    leaves = ~table[table < 0] - 1
    is_alike = 2 * len(known.intersection(map(tuple, found))) > len(found)
    if not (is_alike and within(leaves, -1, transitions.pdfs.max() + 1)):
        raise FstAsrError("is the tree of another model", path)
    return Contexts(pdfs, width - centre == 2)


def observed_contexts(seen: np.ndarray, transitions: Transitions, bases: np.ndarray) -> Contexts:
    """From rows (left, right, unit), where `right` is 0 if it does not matter.

    A context that was not seen gets the commonest unit of those most like it. `bases` numbers
    each phone without its place in the word.
    """
    size, units = transitions.phone_count, np.arange(len(transitions.phones))
    same, none = np.arange(size), np.zeros(size, int)
    views = [(same, same, same), (bases, same, bases), (bases, bases, bases)]
    views += [(bases, same, none), (bases, bases, none), (none, same, bases), (none, same, none)]

    def keys(view: tuple[np.ndarray, ...], contexts: np.ndarray) -> np.ndarray:
        left, phone, right = (part[own] for part, own in zip(view, contexts.T, strict=True))
        return (left * size + phone) * size + right

    seen = np.r_[seen, np.c_[0 * units, 0 * units, units]]  # so that every phone has an answer
    known, tables = np.c_[seen[:, 0], transitions.phones[seen[:, 2]], seen[:, 1]], []
    for view in views:
        pairs, counts = np.unique(keys(view, known) * len(units) + seen[:, 2], return_counts=True)
        pairs = pairs[np.lexsort((-counts, pairs // len(units)))]
        own, firsts = np.unique(pairs // len(units), return_index=True)
        tables.append((own, pairs[firsts] % len(units)))
    sees_right = bool(seen[:, 1].any())

    def pdfs(contexts: np.ndarray) -> np.ndarray:
        found, contexts = np.zeros(len(contexts), int), contexts * [1, 1, sees_right]
        for view, (own, answers) in zip(views[::-1], tables[::-1], strict=True):
            places = own.searchsorted(wanted := keys(view, contexts)).clip(max=len(own) - 1)
            found = np.where(own[places] == wanted, answers[places], found)
        return transitions.pdfs[found]

    return Contexts(pdfs, sees_right)
