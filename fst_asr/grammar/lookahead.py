"""Which words can come first from each state of a syntax network, so that a parser tries few rules.

A set of words is one integer, in which several words share each bit. So it may hold too many.
"""

from collections.abc import Iterable

import numpy as np

from fst_asr.grammar.network import KIND, TOKEN, Kind, Network

ANY = -1
_WORD_BITS = 62
_END = 1 << _WORD_BITS  # the state's rule can end with no further word
_MAX_ROUNDS = 200  # after which the sets are given up, for a network with very long silent paths


def bits_of(labels: Iterable[int]) -> int:
    """Return the set that meets those of all states from which one of these words may be next."""
    return sum({1 << label % _WORD_BITS for label in labels}) | _END


def first_words(network: Network) -> list[int]:
    """Return the set of each state, which is computed once for a network."""
    if "_first_words" not in vars(network):
        vars(network)["_first_words"] = _first_words(network)
    return vars(network)["_first_words"]


def _first_words(network: Network) -> list[int]:
    starts = np.array([rule.start for rule in network.rules])
    sets, is_word = np.zeros(network.rules[-1].end, np.int64), network.arcs[:, KIND] == Kind.WORD
    sets[starts + 1] = _END
    sources, _, _, labels = network.arcs[is_word].T[:TOKEN].astype(np.int64)
    np.bitwise_or.at(sets, sources, 1 << labels % _WORD_BITS)
    sources, targets, kinds, labels = network.arcs[~is_word].T[:TOKEN]
    is_call = kinds == Kind.CALL
    called = starts[labels * is_call]
    for _ in range(_MAX_ROUNDS):
        inner = np.where(is_call, sets[called], _END)
        found = (inner & ~_END) | np.where(inner & _END, sets[targets], 0)
        if not (is_new := found & ~sets[sources] != 0).any():
            return sets.tolist()
        np.bitwise_or.at(sets, sources[is_new], found[is_new])
    return [ANY] * len(sets)
