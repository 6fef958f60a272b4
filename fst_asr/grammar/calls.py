"""The words that stand for other compiled parts: lists, language models and classes.

They are written as a grammar refers to them, such as `<list:contact>`.
"""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from fst_asr.grammar.builtin import BUILTIN
from fst_asr.grammar.network import (
    KIND,
    LABEL,
    NO_TOKEN,
    SOURCE,
    TARGET,
    TOKEN,
    Kind,
    Network,
    Subnetwork,
)
from fst_asr.grammar.tree import LIST, LM

GRAMMAR = "grammar:"  # before the name of one of a recognizer's several grammars
BOOST = "<boost>"  # the phrases that are favoured in a language model
_STARTS = tuple(f"<{kind}" for kind in (LIST, LM, GRAMMAR, BUILTIN))


def call_word(kind: str, name: str) -> str:
    """Return the word that calls the list, language model or grammar of that name."""
    return f"<{kind}{name}>"


def is_call(word: str) -> bool:
    """Tell whether a network's word stands for another part."""
    return word.startswith(_STARTS) and word.endswith(">")


def called_name(word: str, kind: str) -> str | None:
    """Return the name in a word that calls a part of this kind, or None for any other word."""
    return word[1 + len(kind) : -1] if word.startswith(f"<{kind}") and word[-1] == ">" else None


def calls_of(network: Network, kind: str = "") -> dict[str, int]:
    """Return the labels of a network's words that call other parts, or only those of one kind."""
    marked = network.bracketed_words.items()
    return {word: label for word, label in marked if is_call(word) and word.startswith(f"<{kind}")}


def with_one_call_to_each_text(network: Network) -> Network:
    """Return the network without the loops by which free text takes many words: it is one call."""
    if not (labels := [*calls_of(network, LM).values()]):
        return network
    arcs = network.arcs
    is_text = (arcs[:, KIND] == Kind.WORD) & np.isin(arcs[:, LABEL], labels)
    kept = ~(is_text & (arcs[:, SOURCE] == arcs[:, TARGET]))
    return dataclasses.replace(network, arcs=arcs[kept], costs=network.costs[kept])


def joined_network(caller: Network, callees: Mapping[str, Network]) -> Network:
    """Return one network in which the caller's words for lists and grammars have become calls.

    Free text remains a word. A list that is not among the `callees` is empty.
    """
    calls = {w: n for w, n in calls_of(caller).items() if called_name(w, LM) is None}
    if not calls:
        return caller
    whole = dataclasses.replace(caller, rules=[], tokens=[], tags=[], aliases={})
    numbers: dict[str, int] = {}
    labels = [
        ~n if w in calls else numbers.setdefault(w, len(numbers))
        for n, w in enumerate(caller.words)
    ]
    own_arcs, tables, costs, roots = _appended(caller, labels, whole), [], [], {}
    for word in (word for word in calls if word in callees):
        callee = callees[word]
        arcs = _appended(callee, [numbers.setdefault(w, len(numbers)) for w in callee.words], whole)
        # Its rule 0 is not kept: the calls in that stand in place of the word.
        count = callee.first_arcs[callee.rules[0].end]
        roots[calls[word]] = arcs[:count, LABEL], callee.costs[:count]
        tables.append(arcs[count:])
        costs.append(callee.costs[count:])
    own_arcs, own_costs = _with_calls(own_arcs, caller.costs, roots)
    arcs, all_costs = np.concatenate([own_arcs, *tables]), np.concatenate([own_costs, *costs])
    keys = (arcs[:, SOURCE].astype(np.int64) * len(Kind) + arcs[:, KIND]) << 32 | arcs[:, LABEL]
    order = keys.argsort(kind="stable")
    whole = dataclasses.replace(whole, arcs=arcs[order], costs=all_costs[order], words=[*numbers])
    vars(whole)["word_numbers"] = numbers
    return whole if len(roots) == len(calls) else _without_dead_ends(whole)


def _appended(part: Network, labels: list[int], whole: Network) -> np.ndarray:
    """Add a part's rules, tokens and tags to those of a whole, and return its arcs renumbered to match.

    `labels` are those that its words are to have.
    """
    arcs, states, tags = (
        part.arcs.copy(),
        whole.rules[-1].end if whole.rules else 0,
        len(whole.tags),
    )
    is_word = arcs[:, KIND] == Kind.WORD
    arcs[is_word, LABEL] = np.array(labels, np.int32)[arcs[is_word, LABEL]]
    arcs[arcs[:, KIND] == Kind.CLOSE, LABEL] += tags
    arcs[arcs[:, KIND] == Kind.CALL, LABEL] += len(whole.rules)
    arcs[arcs[:, TOKEN] != NO_TOKEN, TOKEN] += len(whole.tokens)
    arcs[:, [SOURCE, TARGET]] += states
    whole.rules.extend(Subnetwork(name, a + states, b + states) for name, a, b in part.rules)
    whole.tags.extend(t if t.header < 0 else t._replace(header=t.header + tags) for t in part.tags)
    whole.tokens.extend(part.tokens)
    whole.aliases.update(part.aliases)
    return arcs


def _with_calls(
    arcs: np.ndarray, costs: np.ndarray, roots: Mapping[int, tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Replace each arc whose label is ~n by calls to the rules in `roots[n]`, with their costs."""
    stays = arcs[:, LABEL] >= 0
    tables, all_costs = [arcs[stays]], [costs[stays]]
    for label, (rules, extra) in roots.items():
        chosen = arcs[:, LABEL] == ~label
        calls = np.repeat(arcs[chosen], len(rules), axis=0)
        calls[:, KIND], calls[:, TOKEN] = Kind.CALL, NO_TOKEN
        calls[:, LABEL] = np.tile(rules, chosen.sum())
        tables.append(calls)
        all_costs.append(np.add.outer(costs[chosen], extra).ravel())
    return np.concatenate(tables), np.concatenate(all_costs)


def _without_dead_ends(network: Network) -> Network:
    """Return a network with only the arcs that are part of a sentence."""
    sources, targets, kinds, labels = network.arcs.T[:TOKEN]
    starts = np.array([rule.start for rule in network.rules])
    called = np.where(kinds == Kind.CALL, starts[labels * (kinds == Kind.CALL)], targets)
    marked = functools.partial(np.isin, np.arange(network.rules[-1].end))
    ends, reached = marked(starts + 1), marked([0])
    while (found := ends[targets] & ends[called] & ~ends[sources]).any():
        ends[sources[found]] = True
    usable = ends[targets] & ends[called]
    while (found := usable & reached[sources] & ~(reached[targets] & reached[called])).any():
        reached[targets[found]] = reached[called[found]] = True
    kept = usable & reached[sources]
    return dataclasses.replace(network, arcs=network.arcs[kept], costs=network.costs[kept])
