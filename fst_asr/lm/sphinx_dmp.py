"""Sphinx's older binary trigram (`.DMP`), in either byte order.

After a header come the unigrams, bigrams and trigrams, each with the place of its first successor.
Those of bigrams have 16 bits, and count from a base that 512 bigrams share. The higher orders'
values are indices into tables of log10 values.
"""

import math
import struct
from pathlib import Path

import numpy as np

from fst_asr.acoustic.sphinx.binary_files import Cursor
from fst_asr.io.storage import reporting_damage, require
from fst_asr.lm.language_model import LanguageModel
from fst_asr.lm.sphinx_levels import Stored, with_words

_TITLE = b"Darpa Trigram LM\0"
DMP_MAGICS = tuple(struct.pack(order + "i", len(_TITLE)) + _TITLE for order in "<>")
_UNIGRAM = np.dtype([("id", "i4"), ("prob", "f4"), ("backoff", "f4"), ("next", "i4")])
_SEGMENT_BITS = 9


def read_dmp(data: bytes, path: Path) -> LanguageModel:
    with reporting_damage(path, "language model"):
        cursor = Cursor(data, len(DMP_MAGICS[0]), "<" if data[0] else ">")
        words, pairs, triples = _counts(cursor)
        unigrams = cursor.take(_UNIGRAM, words + 1)
        stored: list[Stored] = [
            (np.arange(words)[:, None], unigrams["prob"][:-1], unigrams["backoff"][:-1])
        ]
        if pairs:
            bigrams, trigrams = cursor.take("u2", pairs + 1, 4), cursor.take("u2", triples, 2)
            tokens = _extended(stored[0][0], unigrams["next"], bigrams[:-1, 0])
            probabilities = _table(cursor, "f4")[bigrams[:-1, 1]]
            backoffs = _table(cursor, "f4")[bigrams[:-1, 2]] if triples else 0 * probabilities
            stored.append((tokens, probabilities, backoffs))
        if pairs and triples:
            probabilities = _table(cursor, "f4")[trigrams[:, 1]]
            firsts = _table(cursor, "i4")[np.arange(pairs + 1) >> _SEGMENT_BITS] + bigrams[:, 3]
            tokens = _extended(tokens, firsts, trigrams[:, 0])
            stored.append((tokens, probabilities, 0 * probabilities))
        return with_words(cursor, stored, -math.log(10))


def _counts(cursor: Cursor) -> list[int]:
    """Past the name of its source, and in later versions a time and a description."""
    _table(cursor, "u1")
    (version,) = cursor.integers(1)
    if version > 0:
        return [version, *cursor.integers(2)]
    require(version >= -1, "it is of the kind with 32-bit words; convert it to ARPA")
    cursor.integers(1)
    while len(_table(cursor, "u1")):
        pass
    return cursor.integers(3)


def _table(cursor: Cursor, kind: str) -> np.ndarray:
    return cursor.take(kind, cursor.integers(1)[0])


def _extended(histories: np.ndarray, firsts: np.ndarray, words: np.ndarray) -> np.ndarray:
    counts = np.diff(firsts)
    require(firsts[0] == 0 and firsts[-1] == len(words) and counts.min() >= 0, "its sizes disagree")
    return np.column_stack([np.repeat(histories, counts, axis=0), words])
