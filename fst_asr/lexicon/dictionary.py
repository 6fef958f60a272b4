"""Pronouncing dictionaries in the CMU, Sphinx and Kaldi formats."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel
from fst_asr.acoustic.units.hmm import base_phone, spelled_pdfs
from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.io.textfile import read_text
from fst_asr.lexicon.spoken import word_key

MAX_PHONES = 200
SOUNDS_LIKE = "="
_MIN_PROBABILITY = 1e-30  # of an entry; it keeps the cost finite
_VARIANT = re.compile(r"\((?<=.\()\d+\)$", re.MULTILINE)
_COMMENT_LINE = re.compile(r"\n(?:#|;;|//).*")
_COMMENT = re.compile(r"\s(?:#|;;|//).*")
_PART_OF_SPEECH = re.compile(r"\spos=(\S+)", re.IGNORECASE)
_HEADER = re.compile(r"# fst-asr dictionary version (\d+), for the model (\w+)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Pronunciation(NamedTuple):
    """A word's phones, with their cost: the negative log probability relative to its likeliest."""

    phones: tuple[str, ...]
    cost: float = 0.0


class PhoneSet:
    """A model's phones, found whatever their letter case, stress digit or position suffix.

    `say` returns the pronunciations of a sounds-like spelling.
    """

    def __init__(
        self, model: AcousticModel, say: Callable[[str], list[tuple[str, ...]]] = lambda text: []
    ) -> None:
        self.say = say
        self._model, self._plain = model, frozenset(model.units.phones)
        self._phones = {phone.upper(): phone for phone in model.units.phones} | {
            p: p for p in model.units.phones
        }

    def find(self, written: str) -> str | None:
        """Return the model's name for a phone as a dictionary writes it, or None if it has none."""
        if phone := self._phones.get(written) or self._phones.get(written.upper()):
            return phone
        if pdfs := spelled_pdfs(written):
            base = self.find(base_phone(written))
            return (
                f"{base}:{written.partition(':')[2]}"
                if base and max(pdfs) < self._model.units.pdf_count
                else None
            )
        # In X-SAMPA, case and digits tell phones apart, so the suffix alone goes first.
        unsuffixed = re.sub(r"_[BEIS]$", "", written, flags=re.IGNORECASE)
        forms = unsuffixed, unsuffixed.upper(), re.sub(r"[012]$", "", unsuffixed.upper())
        return next((self._phones[form] for form in forms if form in self._phones), None)

    def are_plain(self, fields: Sequence[str]) -> bool:
        """Tell whether all fields are phones written exactly as the model names them."""
        return self._plain.issuperset(fields)

    def read(self, fields: Sequence[str]) -> list[tuple[str, ...]]:
        """Return the pronunciations that an entry's fields stand for; none if they cannot be read.

        The fields are phones or, for a model that can spell, a reading such as kana or pinyin.
        """
        found = tuple(filter(None, map(self.find, fields)))
        return (
            [found]
            if len(found) == len(fields)
            else self._model.units.spell_reading("".join(fields))
        )


class Dictionary:
    """A pronouncing dictionary in one file.

    It is indexed when opened, and a line is parsed only when its word is looked up.
    """

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self._lines = (read_text(path) if text is None else text).split("\n")
        # All words go through each step together, since there may be a million.
        words = "\n".join([(line.split(None, 1) or [""])[0] for line in self._lines])
        keys = word_key(_VARIANT.sub("", _COMMENT_LINE.sub("\n", f"\n{words}"))).split("\n")[1:]
        self._first_line: dict[str, int] = {}
        self._later_lines: dict[str, list[int]] = {}
        firsts = np.fromiter(map(self._first_line.setdefault, keys, itertools.count()), int)
        for number in np.flatnonzero(firsts != np.arange(len(keys))).tolist():
            self._later_lines.setdefault(keys[number], []).append(number)
        self._first_line.pop("", None)

    @property
    def text(self) -> str:
        """The whole text of the dictionary, comments included."""
        return "\n".join(self._lines)

    def extended_text(self, text: str) -> str:
        """Return all that this dictionary holds, comments too, and then the lines that are new.

        A learnt dictionary's header moves to the top, where it is looked for.
        """
        existing = self._lines if self._lines[-1] else self._lines[:-1]
        present = set(existing)
        added = [line for line in text.splitlines() if line not in present]
        header = [added.pop(0)] if added and _HEADER.match(added[0]) else []
        return "".join(f"{line}\n" for line in (*header, *existing, *added))

    def check_model(self, model: AcousticModel) -> None:
        """Raise `FstAsrError` if this is a learnt dictionary of another model or format version.

        A learnt dictionary holds one model's pdf numbers, and names that model in its first line.
        """
        if header := _HEADER.match(self._lines[0]):
            where = Position(str(self.path), 1)
            if header[1] != "1":
                raise FstAsrError(f"has dictionary format {header[1]}; upgrade fst-asr", where)
            if header[2] != model.units.fingerprint:
                raise FstAsrError(
                    f"was learnt for another model than {model.name}; learn it again", where
                )

    def __contains__(self, key: object) -> bool:
        return key in self._first_line

    def __len__(self) -> int:
        return len(self._first_line)

    def __iter__(self) -> Iterator[str]:
        return iter(self._first_line)

    def pronunciations(self, key: str, phones: PhoneSet | None = None) -> list[Pronunciation]:
        """Return the pronunciations of a word, which must be in the dictionary.

        They are in the model's phones if `phones` is given, and otherwise as written.
        """
        if phones and key not in self._later_lines:  # most words, and many times quicker
            fields = self._lines[self._first_line[key]].split()[1:]
            if 0 < len(fields) <= MAX_PHONES and phones.are_plain(fields):
                return [Pronunciation(tuple(fields))]
        found: dict[tuple[str, ...], float] = {}
        for number in (self._first_line[key], *self._later_lines.get(key, ())):
            variants, probability = self._entry(number, phones)
            found |= {variant: max(probability, found.get(variant, 0.0)) for variant in variants}
        best = max(found.values())
        return [Pronunciation(variant, math.log(best / p)) for variant, p in found.items()]

    def entries(self, keys: Iterable[str], phones: PhoneSet) -> list[tuple[str, tuple[str, ...]]]:
        """Return (word, phones) for each pronunciation, skipping words that the model cannot say."""
        found = []
        for key in keys:
            with contextlib.suppress(FstAsrError):
                found += [(key, way.phones) for way in self.pronunciations(key, phones)]
        return found

    def part_of_speech(self, key: str) -> str | None:
        """Return the field `pos=...` of the word's first line, or None if it has none."""
        found = _PART_OF_SPEECH.search(self._lines[self._first_line[key]])
        return found[1] if found else None

    def _entry(self, number: int, phones: PhoneSet | None) -> tuple[list[tuple[str, ...]], float]:
        """Parse one line, and return its pronunciations and their probability."""
        where = Position(str(self.path), number + 1)
        line = _PART_OF_SPEECH.sub("", _COMMENT.sub("", self._lines[number].strip()))
        word, *fields = line.split()
        # Kaldi's lexiconp.txt has one number before the phones, lexiconp_silprob.txt four.
        numbers = []
        while fields and _NUMBER.fullmatch(fields[0]) and not (phones and phones.find(fields[0])):
            numbers.append(float(fields.pop(0)))
        probability = numbers[0] if numbers else 1.0
        if not _MIN_PROBABILITY <= probability <= 1:
            raise FstAsrError(f"the probability of {shorten(word)} must be above 0, up to 1", where)
        if not 0 < len(fields) <= MAX_PHONES:
            raise FstAsrError(
                f"{shorten(word)} must be followed by 1 to {MAX_PHONES} phones", where
            )
        if fields[0][0] == SOUNDS_LIKE and not (phones and phones.find(fields[0])):
            spelling = " ".join(fields)[1:].strip()
            if phones and (variants := phones.say(spelling)):
                return variants, probability
            problem = "spell it in the model's language" if phones else "here it needs phones"
            raise FstAsrError(
                f"cannot say {shorten(word)} as {shorten(spelling)}; {problem}", where
            )
        if variants := [tuple(fields)] if phones is None else phones.read(fields):
            return variants, probability
        unknown_phone = next(field for field in fields if not (phones and phones.find(field)))
        message = f"the model has no phone {shorten(unknown_phone)} (in {shorten(word)})"
        raise FstAsrError(f"{message}; `fst-asr inspect` lists a model's phones", where)


def format_entry(word: str, pronunciations: Sequence[Pronunciation]) -> Iterator[str]:
    """Yield a word's lines in the CMU format, which `Dictionary` reads back.

    The lines have probabilities if those differ.
    """
    weighted = any(cost for _, cost in pronunciations)
    for number, (phones, cost) in enumerate(pronunciations, 1):
        probability = [f"{math.exp(-cost):.3g}"] if weighted else []
        yield " ".join([word if number == 1 else f"{word}({number})", *probability, *phones])
