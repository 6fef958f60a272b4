"""Training a grapheme-to-phoneme model from a pronouncing dictionary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.errors import FstAsrError
from fst_asr.lexicon.g2p import G2p, Graphone, letters_of
from fst_asr.lm.counting import count_ngrams, laid_end_to_end
from fst_asr.lm.kneser_ney import kneser_ney
from fst_asr.lm.pruning import prune_to_size
from fst_asr.runtime.jit import kernel

ORDER = 8
MAX_NGRAMS = 1_200_000
_MAX_LETTERS = 60
_MAX_TABLE_CELLS = 50_000_000
_MAX_GRAPHONES = 65_000
_ITERATIONS = 8

Entry = tuple[str, tuple[str, ...]]


class _Words(NamedTuple):
    letters: np.ndarray
    letter_starts: np.ndarray
    phones: np.ndarray  # numbered from 1; 0 is no phone
    phone_starts: np.ndarray


def train_g2p(entries: Sequence[Entry]) -> G2p:
    """Align letters with phones by expectation-maximisation, then model the graphone sequences."""
    spelled = ((letters_of(word), way) for word, way in entries)
    usable = [(w, p) for w, p in spelled if len(p) <= 2 * len(w) and len(w) <= _MAX_LETTERS]
    if not usable:
        raise FstAsrError("no word to learn from: each letter may stand for at most two phones")
    sequences = _align(usable)
    graphones = [("", ()), ("", ()), *sorted({g for sequence in sequences for g in sequence})]
    if len(graphones) > _MAX_GRAPHONES:
        raise FstAsrError(f"more than {_MAX_GRAPHONES} pairs of a letter and its phones")
    numbers = {graphone: number for number, graphone in enumerate(graphones)}
    tokens = laid_end_to_end(map(numbers.__getitem__, sequence) for sequence in sequences)
    model = kneser_ney(count_ngrams(tokens, len(graphones), ORDER))
    return G2p(graphones, prune_to_size(model, MAX_NGRAMS))


def _align(entries: Sequence[Entry]) -> list[list[Graphone]]:
    alphabet, letters = np.unique([c for word, _ in entries for c in word], return_inverse=True)
    sounds, phones = np.unique([p for _, way in entries for p in way], return_inverse=True)
    if len(alphabet) * len(sounds) ** 2 > _MAX_TABLE_CELLS:
        raise FstAsrError(f"{len(alphabet)} letters and {len(sounds)} phones are too many to align")
    starts = np.cumsum([(0, 0), *((len(word), len(way)) for word, way in entries)], axis=0).T.copy()
    words = _Words(letters, starts[0], phones + 1, starts[1])
    # Per letter, first phone and second phone. One phone a letter is the likeliest start.
    chances = np.full((len(alphabet), len(sounds) + 1, len(sounds) + 1), 0.05)
    chances[:, 1:, 0], chances[:, 0, 0] = 1.0, 0.5
    lengths = np.zeros(len(letters), np.int64)
    forward, backward = np.empty((2, _MAX_LETTERS + 1, 2 * _MAX_LETTERS + 3))
    for _ in range(_ITERATIONS):
        counts = np.full_like(chances, 1e-9)
        _expect(words, chances, counts, forward, backward, lengths)
        chances = counts / counts.sum(axis=(1, 2), keepdims=True)
    sequences = []
    for (word, way), first in zip(entries, starts[0].tolist(), strict=False):
        ends = np.cumsum(lengths[first : first + len(word)]).tolist()
        sequences.append([(c, way[a:b]) for c, a, b in zip(word, [0, *ends], ends, strict=False)])
    return sequences


@kernel
def _expect(
    words: _Words,
    chances: np.ndarray,
    counts: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Add expected graphone counts, and note how many phones each letter most likely takes."""
    for word in range(len(words.letter_starts) - 1):
        first = words.letter_starts[word]
        letters = words.letters[first : words.letter_starts[word + 1]]
        phones = words.phones[words.phone_starts[word] : words.phone_starts[word + 1]]
        n, m = len(letters), len(phones)
        for i in range(n + 1):
            for j in range(m + 1):
                forward[i, j] = backward[i, j] = 0.0
        forward[0, 0] = backward[n, m] = 1.0
        for i in range(n - 1, -1, -1):
            for j in range(m + 1):
                for k in range(min(2, m - j) + 1):
                    a, b = phones[j] if k else 0, phones[j + 1] if k == 2 else 0
                    backward[i, j] += chances[letters[i], a, b] * backward[i + 1, j + k]
        taken = 0
        for i in range(n):
            best = -1.0
            for j in range(m + 1):
                for k in range(min(2, m - j) + 1):
                    a, b = phones[j] if k else 0, phones[j + 1] if k == 2 else 0
                    chance = chances[letters[i], a, b]
                    forward[i + 1, j + k] += forward[i, j] * chance
                    onward = chance * backward[i + 1, j + k]
                    counts[letters[i], a, b] += forward[i, j] * onward / max(backward[0, 0], 1e-300)
                    if j == taken and onward > best:
                        best, lengths[first + i] = onward, k
            taken += lengths[first + i]
