"""Pronunciations that come with a grammar, in W3C PLS files or as `sapi:pron`, turned into CMU phones."""

import functools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.grammar.readers.xml_elements import parse_xml
from fst_asr.io.textfile import content_lines, read_text
from fst_asr.lexicon.dictionary import SOUNDS_LIKE
from fst_asr.runtime.paths import data_folder

_ALIAS = "alias"
# Where Microsoft's phone sets, UPS and SAPI's, differ from the CMU dictionary's.
_MICROSOFT = {
    "AX": "AH",
    "AXR": "ER",
    "ERR": "ER",
    "EX": "AH",
    "IX": "IH",
    "H": "HH",
    "DX": "T",
    "I": "IY",
    "U": "UW",
    "O": "OW",
    "E": "EY",
    "A": "AA",
    "Q": "AA",
    "J": "Y",
    "RA": "R",
    "AI": "AY",
    "AU": "AW",
    "EI": "EY",
    "OI": "OY",
    "OU": "OW",
}
_STRESS_AND_BREAKS = {"S1", "S2", "1", "2", ".", "-", "_", "&", "+", "LNG"}
_SAMPA = str.maketrans("A{VOE3@IUQSZTDN`:", "ɑæʌɔɛɜəɪʊɒʃʒθðŋ˞ː", '"%\\')


class Spoken(NamedTuple):
    word: str
    sounds: str
    alphabet: str
    where: Position


def read_pls(path: Path, warnings: list[str]) -> str:
    """As the text of a dictionary."""
    root = parse_xml(read_text(path), str(path))
    if root.name != "lexicon":
        raise FstAsrError("is not a PLS lexicon", path)

    def entries() -> Iterator[Spoken]:
        for lexeme in root.significant_children():
            parts = lexeme.significant_children()
            for word in (part.content() for part in parts if part.name == "grapheme"):
                for part in (part for part in parts if part.name in ("phoneme", _ALIAS)):
                    alphabet = part.attribute("alphabet") or root.attribute("alphabet") or "ipa"
                    yield Spoken(
                        word,
                        part.content(),
                        _ALIAS if part.name == _ALIAS else alphabet,
                        part.where,
                    )

    return as_dictionary(entries(), warnings)


def as_dictionary(entries: Iterable[Spoken], warnings: list[str]) -> str:
    lines, unused = [], []
    for entry in entries:
        for sounds in entry.sounds.split(";"):
            if len(entry.word.split()) == 1 and (phones := _phones(sounds, entry.alphabet.lower())):
                lines.append(" ".join([entry.word, *phones]))
            else:
                unused.append(entry)
    if unused:
        word, sounds, _, where = unused[0]
        more = f" (and {len(unused) - 1} more)" * (len(unused) > 1)
        message = f"{shorten(sounds)} for {shorten(word)}{more} is not used"
        warnings.append(f"{where}: {message}; only English phones for one word are read")
    return "\n".join(lines)


def _phones(sounds: str, alphabet: str) -> list[str] | None:
    if alphabet == _ALIAS:
        return [SOUNDS_LIKE, *sounds.split()]
    table = _ipa()
    if "sampa" in alphabet:
        sounds = sounds.translate(_SAMPA)
    elif alphabet != "ipa" or re.fullmatch(r"[A-Z12 .]+", sounds):
        written = (p for p in sounds.upper().split() if p not in _STRESS_AND_BREAKS)
        phones = [_MICROSOFT.get(phone, phone.rstrip("012")) for phone in written]
        return phones if set(phones) <= set(table.values()) else None
    sounds = re.sub("[əɜ]ː?˞", "ɝ", sounds)
    symbols = re.findall("|".join(sorted(table, key=len, reverse=True)) + r"|[^\sˈˌ'.ː‿-]", sounds)
    return [table[symbol] for symbol in symbols] if set(symbols) <= table.keys() else None


@functools.cache
def _ipa() -> dict[str, str]:
    """Of two phones for a symbol, the one that lists it earlier."""
    path = data_folder("lexicons") / "en-us-ipa.map"
    rows = [line.split() for _, line in content_lines(read_text(path), str(path))]
    ranked = sorted((n, symbol, row[0]) for row in rows for n, symbol in enumerate(row[1:]))
    return {symbol: phone for _, symbol, phone in reversed(ranked)}
