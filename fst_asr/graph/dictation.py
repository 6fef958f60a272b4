"""A language model as a task: its back-off G, and the loop of its words."""

import dataclasses
import functools
from typing import Any

import numpy as np

from fst_asr.grammar.calls import is_call
from fst_asr.grammar.expansion import EPSILON, WordArcs
from fst_asr.grammar.network import NO_TOKEN, Kind, Network, Subnetwork
from fst_asr.io.storage import pack_json, require, unpack_json, within
from fst_asr.lexicon.backoff import END, NEVER, START, Backoff
from fst_asr.lexicon.spoken import word_key
from fst_asr.lm.language_model import MARKERS, UNKNOWN, LanguageModel
from fst_asr.lm.text import unit_of

# A model with over twice as many n-grams, beyond its unigrams, is pruned to this many for the
# search, and then applied whole to the lattice.
MAX_STATIC_NGRAMS = 100_000
UNIGRAM_STATE = 2  # of `Dictation.acceptor`: the one that has no history
# A vocabulary of so many words is meant for any speech, whether or not it has <unk>.
_GENERAL_VOCABULARY = 10_000
# The most that <unk> costs as a unigram: that of a word which is seen once in ten million.
_MAX_UNKNOWN_COST = 16.0


@dataclasses.dataclass(frozen=True)
class Dictation:
    """`searched` is what G is made of. It is `model.ngrams` itself, unless that is too large."""

    model: LanguageModel
    searched: Backoff
    tokens: np.ndarray  # of each word of the network
    # If words may not follow each other freely: (source, target, word) of a loop through state 0.
    constraint: np.ndarray | None = None

    @functools.cached_property
    def unknown_word(self) -> int | None:
        """The word of the network that stands for any other, if the vocabulary is open."""
        found = np.flatnonzero(self.tokens == self.model.token(UNKNOWN))
        return int(found[0]) if len(found) else None

    def acceptor(self) -> WordArcs:
        """A state for each history, with an epsilon arc to its suffix. Of words that share a
        token, the arcs have the last."""
        ngrams, count = self.searched, len(self.searched.keys)
        words = np.full(ngrams.size, EPSILON)
        words[self.tokens] = np.arange(len(self.tokens))
        arcs = ((words[ngrams.tokens] != EPSILON) | (ngrams.tokens == END)) & (
            ngrams.costs < NEVER / 2
        )
        usable = arcs | (np.arange(count) == START + 1)
        usable[0], arcs[0] = True, False
        for level in ngrams.levels():
            usable[level] &= usable[ngrams.parents[level]] & (
                ngrams.tokens[ngrams.parents[level]] != END
            ) | (ngrams.parents[level] == 0)
        arcs &= usable
        is_history = np.bincount(ngrams.parents[arcs], minlength=count) > 0
        is_history[[0, START + 1]] = True
        # An n-gram that nothing extends is passed through, to the first suffix that is a history.
        landing, extra = np.arange(count), np.zeros(count)
        for level in ngrams.levels():
            passing = level.start + np.flatnonzero(~is_history[level])
            landing[passing] = landing[ngrams.suffixes[passing]]
            extra[passing] = ngrams.backoff_costs[passing] + extra[ngrams.suffixes[passing]]
        numbers = np.cumsum(is_history) + 1
        numbers[START + 1] = 0
        histories, ends = np.flatnonzero(is_history)[1:], ngrams.tokens[arcs] == END
        suffixes = ngrams.suffixes[histories]
        whole = WordArcs(
            np.r_[numbers[ngrams.parents[arcs]], numbers[histories]],
            np.r_[np.where(ends, 1, numbers[landing[arcs]]), numbers[landing[suffixes]]],
            np.r_[words[ngrams.tokens[arcs]], np.full(len(histories), EPSILON)],
            np.r_[
                ngrams.costs[arcs] + ~ends * extra[arcs],
                ngrams.backoff_costs[histories] + extra[suffixes],
            ],
            int(is_history.sum()) + 2,
        )
        if ends.any():
            return whole
        ending = numbers[0], 1, EPSILON, 0.0  # a model that never ends a sentence may end anywhere
        sources, targets, labels, costs = map(np.append, whole[:4], ending)
        return WordArcs(sources, targets, labels, costs, whole.state_count)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"lm_words": pack_json(self.model.words), "lm_tokens": self.tokens}
        arrays |= {} if self.constraint is None else {"lm_constraint": self.constraint}
        models = {"searched": self.searched} | (
            {} if self.searched is self.model.ngrams else {"whole": self.model.ngrams}
        )
        for name, ngrams in models.items():
            arrays |= {f"lm_{name}_{part}": getattr(ngrams, part) for part in _PARTS}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], word_count: int) -> "Dictation | None":
        if "lm_words" not in arrays:
            return None
        words, tokens = unpack_json(arrays["lm_words"]), arrays["lm_tokens"]
        require(tokens.shape == (word_count,) and tokens.dtype == np.int32, "wrong table shape")
        require(within(tokens, len(MARKERS), len(words)), "a token is out of range")
        searched = _stored(arrays, "searched", len(words))
        whole = _stored(arrays, "whole", len(words)) if "lm_whole_keys" in arrays else searched
        return cls(LanguageModel(words, whole), searched, tokens, arrays.get("lm_constraint"))


_PARTS = ("keys", "costs", "backoff_costs", "suffixes")


def _stored(arrays: dict[str, Any], name: str, size: int) -> Backoff:
    keys, costs, backoff_costs, suffixes = (arrays[f"lm_{name}_{part}"] for part in _PARTS)
    require(
        [a.dtype.str for a in (keys, costs, backoff_costs, suffixes)]
        == ["<i8", "<f4", "<f4", "<i4"],
        "wrong number type",
    )
    require(
        keys.ndim == 1 and keys.shape == costs.shape == backoff_costs.shape == suffixes.shape,
        "wrong table shape",
    )
    require(np.array_equal(keys[: size + 1], np.arange(-1, size)), "unigrams are missing")
    require(
        suffixes.min() >= 0 and (suffixes[1:] < np.arange(1, len(keys), dtype=np.int32)).all(),
        "a back-off leads nowhere",
    )
    ngrams = Backoff(size, keys, costs, backoff_costs)
    vars(ngrams)["suffixes"] = suffixes  # takes seconds to work out again
    return ngrams


def spoken_tokens(model: LanguageModel) -> dict[str, int]:
    """The words that can be said, by their keys: not <unk>, not [NOISE], and none twice.

    A class, such as <list:name>, is among them as it is written.
    """
    tokens: dict[str, int] = {}
    for token in np.argsort(model.ngrams.costs[1 : model.ngrams.size + 1], kind="stable").tolist():
        word = model.words[token]
        is_spoken = word[:1] + word[-1:] not in ("<>", "[]", "++")
        if (is_spoken or is_call(word)) and model.ngrams.costs[token + 1] < NEVER / 2:
            tokens.setdefault(word_key(word) if is_spoken else word, token)
    return dict(sorted(tokens.items(), key=lambda entry: entry[1]))


def with_open_vocabulary(model: LanguageModel) -> LanguageModel | None:
    """Return the model with a probability for <unk>, or None if it is to keep to its own words.

    A small model without one is closed on purpose. One of characters or syllables already spells.
    """
    if unit_of(model.words) != "word":
        return None
    token = model.token(UNKNOWN)
    cost = NEVER if token is None else float(model.ngrams.costs[token + 1])
    if cost > NEVER / 2 and len(model.words) < _GENERAL_VOCABULARY:
        return None
    words = [*model.words, UNKNOWN] if token is None else model.words
    cost = min(cost, _MAX_UNKNOWN_COST)
    ngrams = model.ngrams.with_unigram(token or len(model.words), cost)
    return LanguageModel(words, ngrams)


def word_loop(words: list[str], written: list[str]) -> Network:
    """The syntax of dictation: any of the words, any number of times."""
    start, final, loop, each = 2, 3, 4, np.arange(len(words))
    head = [
        (0, 1, Kind.CALL, 1, NO_TOKEN),
        (start, loop, Kind.NULL, 0, NO_TOKEN),
        (loop, final, Kind.NULL, 0, NO_TOKEN),
    ]
    arcs = np.r_[
        head, np.column_stack(np.broadcast_arrays(loop, loop, Kind.WORD, each, each))
    ].astype(np.int32)
    rules = [Subnetwork("", 0, start), Subnetwork("dictation", start, loop + 1)]
    unspaced = 2 * sum(len(word) <= 2 and word >= "\u3000" for word in written) > len(written)
    return Network(
        rules,
        arcs,
        np.zeros(len(arcs), np.float32),
        words,
        written,
        [],
        False,
        "" if unspaced else " ",
    )
