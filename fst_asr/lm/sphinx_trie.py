"""Sphinx's binary trie of n-grams (`.lm.bin`).

It is keyed from the last word backwards. After the counts come tables of 65,536 quantised values
per order, the unigrams, one bit-packed array per further order, and the words.
"""

import math
from pathlib import Path

import numpy as np

from fst_asr.acoustic.sphinx.binary_files import Cursor
from fst_asr.io.storage import reporting_damage, require
from fst_asr.lm.language_model import LanguageModel
from fst_asr.lm.sphinx_levels import with_words

TRIE_MAGIC = b"Trie Language Model"
_UNIGRAM = np.dtype([("prob", "f4"), ("backoff", "f4"), ("next", "u4")])
_CODE_BITS = 16
_COST_PER_UNIT = -math.log(1.0001)


def read_trie(data: bytes, path: Path) -> LanguageModel:
    with reporting_damage(path, "language model"):
        cursor = Cursor(data, len(TRIE_MAGIC), "<")
        order = int(cursor.take("u1", 1)[0])
        counts = cursor.integers(order)
        cursor.integers(int(order > 1))
        tables = cursor.take("f4", max(2 * order - 3, 0), 1 << _CODE_BITS)
        unigrams = cursor.take(_UNIGRAM, counts[0] + 1)
        tokens, children = np.arange(counts[0])[:, None], unigrams["next"].astype(np.int64)
        raw = [(tokens, unigrams["prob"][:-1], unigrams["backoff"][:-1])]
        for n in range(1, order):
            is_last, word_bits = n == order - 1, counts[0].bit_length()
            widths = (
                [word_bits, _CODE_BITS]
                if is_last
                else [word_bits, _CODE_BITS, _CODE_BITS, counts[n + 1].bit_length()]
            )
            packed = cursor.take("u1", ((counts[n] + 1) * sum(widths) + 7) // 8 + 8)
            # The header may count n-grams that were dropped; the pointers tell the truth.
            count = int(children[-1])
            require(children[0] == 0 and count <= counts[n], "its sizes disagree")
            fields = _unpack(packed, count + 1, widths)
            tokens = np.column_stack([fields[0][:-1], np.repeat(tokens, np.diff(children), axis=0)])
            prob = tables[2 * n - 2][fields[1 if is_last else 2][:-1]]
            raw.append((tokens, prob, 0 * prob if is_last else tables[2 * n - 1][fields[1][:-1]]))
            children = fields[-1]
        return with_words(cursor, raw, _COST_PER_UNIT)


def _unpack(packed: np.ndarray, count: int, widths: list[int]) -> list[np.ndarray]:
    """The fields of `count` records that are laid end to end, bit after bit."""
    padded = np.r_[packed, np.zeros(8, np.uint8)]
    words: np.ndarray = np.ndarray(len(packed), "<u8", padded, strides=(1,))
    bits, fields = np.arange(count, dtype=np.uint64) * np.uint64(sum(widths)), []
    for width in widths:
        fields.append(
            ((words[bits >> 3] >> (bits & 7)) & np.uint64((1 << width) - 1)).astype(np.int64)
        )
        bits += np.uint64(width)
    return fields
