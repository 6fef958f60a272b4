"""Kaldi's word-position-dependent phones (_B, _E, _I, _S), as base phones and positions."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.folders import Folder
from fst_asr.acoustic.units.hmm import Place
from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.io.textfile import read_text

# In the order in which prepare_lang.sh numbers them.
_SUFFIXES = {"_B": Place.BEGIN, "_E": Place.END, "_I": Place.INTERNAL, "_S": Place.SINGLE}
_BOUNDARIES = {
    "begin": Place.BEGIN,
    "end": Place.END,
    "internal": Place.INTERNAL,
    "singleton": Place.SINGLE,
    "nonword": Place.ALONE,
}
_SILENCE_NAME = re.compile(r"[<\[]?(sil|silence|sp|pau)[>\]]?", re.IGNORECASE)


class Phones(NamedTuple):
    """A Kaldi model's phone set: the base phone and the word position of each phone id.

    The arrays are indexed by Kaldi's id. The first name is that of the optional silence.
    """

    names: list[str]
    bases: np.ndarray  # indices into `names`
    places: np.ndarray
    are_named: bool  # whether `names` are those of the model's lexicon, and not made of numbers
    listed: list[str]  # the names in the order of Kaldi's numbers, which identifies the model

    @property
    def silence(self) -> int:
        """Kaldi's id of the optional silence phone."""
        return int(self.numbers()[0, Place.ALONE])

    def numbers(self) -> np.ndarray:
        """Return a table of Kaldi's ids, indexed by base phone and word position.

        A phone that is not position-dependent has the same id in every position.
        """
        table, numbers = np.zeros((len(self.names), len(Place)), int), np.arange(1, len(self.bases))
        table[self.bases[numbers[::-1]]] = numbers[::-1, None]
        table[self.bases[numbers], self.places[numbers]] = numbers
        return table


def read_phones(folder: Folder, count: int) -> Phones:
    """Read the names and places of a model's phones, and find its silence.

    `count` includes phone 0, which is epsilon. A table of names that is not the model's own is
    ignored, and the phones are numbered.
    """
    boundaries_file, rows = (
        folder.find("word_boundary.int"),
        _two_column_rows(folder.find("phones.txt")),
    )
    table = {row[1]: row[0] for row in rows if not re.fullmatch(r"#\d+|#nonterm.*", row[0])}
    if len(table) != count and not boundaries_file:
        table = _table_from_lists(folder, count)
    names = [table.get(str(number), "") for number in range(1, count)]
    places = [_SUFFIXES.get(name[-2:], Place.ALONE) for name in names]
    are_named = all(names) and len(table) == count
    if boundaries := dict(_two_column_rows(boundaries_file)):
        given = [
            _BOUNDARIES.get(boundaries.get(str(number), "").lower()) for number in range(1, count)
        ]
        if None in given:
            raise FstAsrError(
                f"does not give a place to each of the {count - 1} phones", boundaries_file
            )
        are_named, places = are_named and given == places, [Place(p or 0) for p in given]
    elif not are_named:
        files = "phones.txt, word_boundary.int or nonsilence_phones.txt"
        raise FstAsrError(f"has no {files} for its {count - 1} phones", folder.path)
    if are_named:
        names = [n if p == Place.ALONE else n[:-2] for n, p in zip(names, places, strict=True)]
    else:  # Kaldi numbers the forms of one phone in a row
        starts_phone, taken = [], set(Place)
        for place in places:
            is_new = place in taken or place == Place.ALONE
            taken = {place} if is_new else taken | {place}
            starts_phone.append(is_new)
        names = ["sil" if n == 1 else f"p{n}" for n in np.cumsum(starts_phone)]
    base_numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    bases, listed = np.array([0, *map(base_numbers.get, names)]), list(base_numbers)
    phones = Phones(listed, bases, np.array([Place.ALONE, *places]), are_named, listed)
    return _with_silence_first(phones, _optional_silence(folder, phones))


def _table_from_lists(folder: Folder, count: int) -> dict[str, str]:
    """Number the phones of a dictionary folder as prepare_lang.sh does; none if that gives another count.

    speech-to-phrase ships only these lists, and runs that script on the user's machine.
    """
    files = folder.find("silence_phones.txt"), folder.find("nonsilence_phones.txt")
    silent, spoken = (read_text(file).split() if file else [] for file in files)
    with_positions = [name + suffix for name in silent for suffix in ("", *_SUFFIXES)]
    with_positions += [name + suffix for name in spoken for suffix in _SUFFIXES]
    names = next(
        (
            candidate
            for candidate in (with_positions, silent + spoken)
            if len(candidate) == count - 1
        ),
        [],
    )
    return {str(number): name for number, name in enumerate(["<eps>", *names])}


def _optional_silence(folder: Folder, phones: Phones) -> int:
    """Find the base phone that Kaldi's lexicon puts between words.

    Where no file states it, it is the first phone outside words that is named like a silence, or
    else phone 1, as in nearly all of Kaldi's recipes.
    """
    alone = np.flatnonzero(phones.places == Place.ALONE)[1:]
    by_number = {str(number): int(phones.bases[number]) for number in alone}
    by_name = {phones.names[base]: base for base in by_number.values()}
    forms = ["txt"] * phones.are_named + ["int", "csl"]
    if not (file := folder.find(*(f"optional_silence.{form}" for form in forms))):
        return next((base for name, base in by_name.items() if _SILENCE_NAME.fullmatch(name)), 0)
    text, known = read_text(file), by_name if file.suffix == ".txt" else by_number
    if text.strip() not in known:
        line = text[: len(text) - len(text.lstrip())].count("\n") + 1
        message = f"must give one of the model's silence phones, not {shorten(text.strip())}"
        raise FstAsrError(message, Position(str(file), line))
    return known[text.strip()]


def _with_silence_first(phones: Phones, silence: int) -> Phones:
    """Let the silence change places with the first base phone.

    The pdfs of a pause so have the same numbers in every model, and a stored graph always gets the
    true silence's scores. Numbered phones keep their names, of which the first is "sil".
    """
    order = np.arange(len(phones.names))
    order[[0, silence]] = silence, 0
    names = [phones.names[base] for base in order] if phones.are_named else phones.names
    return phones._replace(names=names, bases=np.r_[0, order[phones.bases[1:]]])


def _two_column_rows(path: Path | None) -> list[tuple[str, str]]:
    """Read the lines of a file that have exactly two fields; no file gives no rows."""
    rows = (line.split() for line in read_text(path).split("\n")) if path else ()
    return [(row[0], row[1]) for row in rows if len(row) == 2]
