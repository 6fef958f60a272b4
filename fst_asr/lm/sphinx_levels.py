"""What Sphinx's two binary language models share: a list of words, and n-grams over their numbers."""

from collections.abc import Sequence

import numpy as np

from fst_asr.acoustic.sphinx.binary_files import Cursor
from fst_asr.io.storage import require
from fst_asr.lexicon.backoff import NEVER
from fst_asr.lm.language_model import MARKERS, LanguageModel, Level, from_levels

# Of one order: its n-grams, their log probabilities and their log back-off weights.
Stored = tuple[np.ndarray, np.ndarray, np.ndarray]


def with_words(cursor: Cursor, stored: Sequence[Stored], cost_per_unit: float) -> LanguageModel:
    """The model, once the words that end the file have been read."""
    data = cursor.take("u1", cursor.integers(1)[0]).tobytes()
    written = [_decoded(word) for word in data.split(b"\0")[:-1]]
    require(len(written) == len(stored[0][0]), "its sizes disagree")
    plain = [word.lower() if word.lower() in MARKERS else word for word in written]
    numbers = {word: number for number, word in enumerate(dict.fromkeys([*MARKERS, *plain]))}
    renumbered = np.array([numbers[word] for word in plain], np.int32)
    levels = []
    for tokens, *values in stored:
        require(not any(np.isnan(own).any() for own in values), "a value is not a number")
        costs = ((own * cost_per_unit).clip(-NEVER, NEVER) for own in values)
        levels.append(Level(renumbered[tokens], *costs))
    return LanguageModel(list(numbers), from_levels(len(numbers), levels))


def _decoded(word: bytes) -> str:
    """The older models of European languages are in Latin-1."""
    try:
        return word.decode()
    except UnicodeDecodeError:
        return word.decode("cp1252", "replace")
