"""Adding pronunciations to words from a table of confusions (Wakita et al., section 2.3)."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from fst_asr.acoustic.units.hmm import MAX_SPELLED_PDFS, base_phone, spelled_pdfs
from fst_asr.acoustic.units.units import Units
from fst_asr.graph.lexicon_fst import PlacedPhone, placed
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.training.confusions import Confusion, PartOfSpeech, Unit

MAX_ADDED = 3  # new pronunciations per word

Phones = tuple[str, ...]


class _Piece(NamedTuple):
    """The part of a confusion that lies in one word, and whether it must begin or end that word."""

    rank: int  # of its confusion in the table
    correct: tuple[Unit, ...]
    heard: tuple[Unit, ...]
    begins_word: bool
    ends_word: bool


class _Contexts:
    """Expands words into pdfs in each cross-word context, leaving out those with no wanted pdf."""

    def __init__(self, units: Units, wanted: set[Unit]) -> None:
        self._units, self._wanted = units, wanted
        self._hmms = functools.cache(self._hmms_between)

    def forms(self, phones: Phones) -> Iterator[tuple[tuple[int, ...], ...]]:
        """Yield the pdfs of each phone of a word, for the phones that may stand around the word.

        The expansion between two silences always comes first.
        """
        names = [None, *map(base_phone, phones), None]
        return itertools.product(
            *(self._hmms(names[n], phone, names[n + 2]) for n, phone in enumerate(placed(phones)))
        )

    def _hmms_between(
        self, left: str | None, phone: PlacedPhone, right: str | None
    ) -> list[tuple[int, ...]]:
        """Return the distinct pdfs of a phone between two others, where None stands for any."""
        if listed := spelled_pdfs(phone.name):
            return [listed]
        anything = [self._units.silence, *self._units.free_phones]
        contexts = itertools.product(*([own] if own else anything for own in (left, right)))
        first, *others = dict.fromkeys(
            self._units.hmm(before, phone.name, after, phone.place).pdfs
            for before, after in contexts
        )
        return [first, *(pdfs for pdfs in others if not self._wanted.isdisjoint(pdfs))]


def add_pronunciations(
    words: Mapping[str, Sequence[Pronunciation]],
    confusions: Sequence[Confusion],
    units: Units,
    part_of_speech: PartOfSpeech | None,
) -> dict[str, list[Pronunciation]]:
    """Return the words that gain pronunciations from the confusions, with their old ones first.

    A word takes the first confusions that fit it. A new pronunciation's probability is that of the
    one that it comes from, times the confusion's reliability.
    """
    pieces: dict[Unit, list[_Piece]] = defaultdict(list)  # by their first unit
    for rank, confusion in enumerate(confusions):
        for n, (correct, heard) in enumerate(zip(confusion.correct, confusion.heard, strict=True)):
            if correct and correct != heard:
                ends_word = n < len(confusion.correct) - 1
                pieces[correct[0]].append(_Piece(rank, correct, heard, n > 0, ends_word))
    wanted = {unit for own in pieces.values() for piece in own for unit in piece.correct}
    learnt, contexts = {}, _Contexts(units, wanted)
    for word, existing in words.items():
        part, known = part_of_speech and part_of_speech(word), {old.phones for old in existing}
        variants = [
            (rank, old.cost - math.log(confusions[rank].reliability), new)
            for old in existing
            for rank, new in _variants(old.phones, pieces, contexts)
            if new and new not in known and part in (confusions[rank].parts_of_speech or [part])
        ]
        added: dict[Phones, float] = {}
        for _, cost, new in sorted(variants):
            added.setdefault(new, cost)
        if added:
            best = itertools.islice(added.items(), MAX_ADDED)
            learnt[word] = [*existing, *itertools.starmap(Pronunciation, best)]
    return learnt


def _variants(
    phones: Phones, pieces: Mapping[Unit, list[_Piece]], contexts: _Contexts
) -> Iterator[tuple[int, Phones]]:
    """Yield the pronunciation with a piece applied, once for each place where that matches."""
    for piece, start in _matches(phones, pieces):
        yield (
            piece.rank,
            (*phones[:start], *map(str, piece.heard), *phones[start + len(piece.correct) :]),
        )
    applied = set()
    for hmms in contexts.forms(phones):
        for piece, start in _matches(tuple(itertools.chain(*hmms)), pieces):
            if (piece, start) not in applied:
                applied.add((piece, start))
                yield piece.rank, _respelled(phones, hmms, piece, start)


def _matches(
    sequence: tuple[Unit, ...], pieces: Mapping[Unit, list[_Piece]]
) -> Iterator[tuple[_Piece, int]]:
    """Yield each piece that occurs in a word's phones or pdfs, with the place where it starts."""
    for start, unit in enumerate(sequence):
        for piece in pieces.get(unit, ()):
            end = start + len(piece.correct)
            is_misplaced = (piece.begins_word and start > 0) or (
                piece.ends_word and end < len(sequence)
            )
            if sequence[start:end] == piece.correct and not is_misplaced:
                yield piece, start


def _respelled(
    phones: Phones, hmms: Sequence[tuple[int, ...]], piece: _Piece, start: int
) -> Phones:
    """Return a pronunciation in which the heard states replace the correct ones from `start` on.

    The phones that are touched keep their names for their neighbours, and share out the new states.
    The result is empty if they would have more states than a dictionary can list.
    """
    owners = [n for n, pdfs in enumerate(hmms) for _ in pdfs]
    first, last = owners[start], owners[start + len(piece.correct) - 1] + 1
    states: list[Unit] = list(itertools.chain(*hmms[first:last]))
    offset = start - owners.index(first)
    states[offset : offset + len(piece.correct)] = piece.heard
    if len(states) > MAX_SPELLED_PDFS * (last - first):
        return ()
    cuts = [len(states) * n // (last - first) for n in range(last - first + 1)]
    shares = zip(map(base_phone, phones[first:last]), itertools.pairwise(cuts), strict=True)
    return (
        *phones[:first],
        *(f"{name}:{','.join(map(str, states[a:b]))}" for name, (a, b) in shares if a < b),
        *phones[last:],
    )
