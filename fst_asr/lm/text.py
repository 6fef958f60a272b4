"""Cutting text into the units of a language model: words, characters or syllables."""

import re
from collections.abc import Iterable
from pathlib import Path

from fst_asr.errors import FstAsrError
from fst_asr.io.textfile import decode_text, read_unzipped
from fst_asr.lexicon.spoken import word_key
from fst_asr.lm.files import MAX_MODEL_BYTES
from fst_asr.lm.language_model import MARKERS

UNITS = "word", "character", "syllable"
_CLASS = re.compile(r"(<(?:list|builtin|lm):[^\s<>]+>)")
_EDGES = re.compile(r"^[\"“”„«»()\[\]{}¿¡「」]+|[\"“”„«»()\[\]{},;:!?…。、「」]+$")
# A kana with the small kana that it takes, or any other letter of a syllabic script; in
# alphabetic text, a run of vowels with the consonants before it, and after it if they end the word.
_SYLLABLE = re.compile(
    r"[ぁ-ヶ][ぁぃぅぇぉゃゅょゎァィゥェォャュョヮ]?|[ー\u3400-\u9fff\uac00-\ud7af]"
    r"|[b-df-hj-np-tv-xz']*[aeiouyà-ɏ]+(?:[b-df-hj-np-tv-xz']+\b)?|\w+?(?=[^a-z0-9]|$)"
)


def split_units(text: str, unit: str = "word") -> list[str]:
    """Return a text's units, without letter case and punctuation, which are not spoken.

    A class, such as <list:name>, is one unit and stays as it is written.
    """
    words: list[str] = []
    for place, piece in enumerate(_CLASS.split(text)):
        words += [piece] if place % 2 else _units_of(piece, unit)
    return words


def _units_of(text: str, unit: str) -> list[str]:
    words = []
    for word in word_key(text).split():
        bare = _EDGES.sub("", word)
        bare = _EDGES.sub("", bare.rstrip(".")) if "." not in bare.rstrip(".") else bare
        words += [bare] if any(map(str.isalnum, bare)) and bare not in MARKERS else []
    if unit == "character":
        return [
            character
            for word in words
            for character in word
            if character.isalnum() or character == "'"
        ]
    return words if unit == "word" else [s for word in words for s in _SYLLABLE.findall(word)]


def split_sentences(lines: Iterable[str], unit: str = "word") -> list[list[str]]:
    return [units for line in lines if (units := split_units(line, unit))]


def read_sentences(path: Path, unit: str = "word") -> list[list[str]]:
    """One sentence a line."""
    text = decode_text(read_unzipped(path, MAX_MODEL_BYTES), str(path))
    sentences = split_sentences(text.split("\n"), unit)
    if not sentences:
        raise FstAsrError("holds no sentences", path)
    return sentences


def unit_of(tokens: Iterable[str]) -> str:
    """What tokens seem to be."""
    words = [word for word in tokens if not word.startswith("<")]
    if len(words) > 10 and all(len(word) == 1 for word in words):
        return "character"
    return "syllable" if all(not w.isascii() and _SYLLABLE.fullmatch(w) for w in words) else "word"
