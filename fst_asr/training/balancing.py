"""Choosing a compact, phonetically balanced set of prompts (Watanabe et al., 2.2)."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from fst_asr.acoustic.units.hmm import base_phone
from fst_asr.acoustic.units.units import Units
from fst_asr.errors import FstAsrError, Position, log, shorten
from fst_asr.graph.lexicon_fst import placed
from fst_asr.io.textfile import read_text
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.lexicon import Lexicon
from fst_asr.lm.text import split_units


def balanced_lines(path: Path, lexicon: Lexicon, count: int | None) -> list[str]:
    """Return a small set of a file's lines that covers all the pdfs of the whole file.

    With a `count`, just so many are chosen; once all pdfs occur, the others are covered anew.
    A line with a word that no dictionary has is left out, since a guess would mislead training.
    """
    pdfs: dict[str, frozenset[int]] = {}
    unknown = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        words = [w for token in split_units(line) for part in lexicon.parts(token) for w in part[0]]
        ways = list(map(lexicon.look_up, words))
        if not all(ways):
            unknown.append((Position(str(path), number), words[ways.index([])]))
        elif ways:
            pdfs[" ".join(line.split())] = pdfs_of(ways, lexicon.model.units)
    if unknown:
        where, word = unknown[0]
        message = "%s: no dictionary has %s; %d such lines are left out"
        log.warning(message, where, shorten(word), len(unknown))
    if not pdfs:
        raise FstAsrError("holds no line that can be pronounced", path)
    lines, sets = list(pdfs), list(pdfs.values())
    rounds = covers(sets)
    chosen = list(
        itertools.islice(itertools.chain.from_iterable(rounds), count) if count else next(rounds)
    )
    covered, present = (len(frozenset().union(*own)) for own in ([sets[n] for n in chosen], sets))
    log.info(
        "%d of %d lines have %d of the text's %d pdfs", len(chosen), len(lines), covered, present
    )
    return [lines[number] for number in chosen]


def pdfs_of(words: Sequence[Sequence[Pronunciation]], units: Units) -> frozenset[int]:
    """Return the pdfs of all pronunciations of a sentence's words, and so of all their allophones."""
    pause = (units.silence,)
    usual = [pause, *(ways[0].phones for ways in words), pause]
    found: set[int] = set()
    for n, ways in enumerate(words):
        for way in ways:
            names = list(map(base_phone, (usual[n][-1], *way.phones, usual[n + 2][0])))
            for i, (_, place) in enumerate(placed(way.phones)):
                found.update(units.hmm(names[i], names[i + 1], names[i + 2], place).pdfs)
    return frozenset(found)


def covers(sets: Sequence[frozenset[int]]) -> Iterator[list[int]]:
    """Yield greedy set covers, as indices into `sets`. Each is made of the sets that are still unused.

    What a set would add only shrinks, so it is counted again only when it is at the top of the heap.
    """
    left = list(range(len(sets)))
    while left:
        heap = sorted((-len(sets[number]), number) for number in left)
        cover, covered = [], set[int]()
        while heap and heap[0][0] < 0:
            earlier, number = heapq.heappop(heap)
            if (gain := len(sets[number] - covered)) < -earlier:
                heapq.heappush(heap, (-gain, number))
            else:
                cover.append(number)
                covered |= sets[number]
        yield cover
        left = [number for _, number in heap] if cover else []
