"""Choosing among the parses of a sentence as hassil does, in place of by the grammar's weights.

It takes custom sentences first, then the longest name, then the fewest words in other slots, and
then the intent that is first in the alphabet. Only the matcher has these costs, and not G.
"""

import dataclasses

import numpy as np

from fst_asr.grammar.components import strong_components
from fst_asr.grammar.network import KIND, LABEL, SOURCE, Kind, Network
from fst_asr.grammar.tree import LIST

RANK = "rank"  # the kind of tag whose text is the cost of its block of sentences
_PRECEDENCE_COST, _INTENT_COST, _BLOCK_COST = 1e4, 1e-4, 1e-7
# For each letter of a spoken word. Free text costs far more than any of these.
_NAME_COST, _LITERAL_COST, _SLOT_COST = 0.0, 1.0, 1.05
_NAME_RULES, _SLOT_RULES = ("{name}", f"{LIST}name."), ("{", LIST)


def rank_of(precedence: int, intent: int, block: int) -> str:
    """Return the text of a block's tag, given its place by each criterion, of which 0 is the first."""
    return repr(_PRECEDENCE_COST * precedence + _INTENT_COST * intent + _BLOCK_COST * block)


def with_parsing_costs(network: Network) -> Network:
    """Return the network with the costs that its parses are compared by."""
    if "_ranked" not in vars(network):
        is_ranked = any(tag.kind == RANK for tag in network.tags)
        vars(network)["_ranked"] = _ranked(network) if is_ranked else None
    return vars(network)["_ranked"] or network


def _ranked(network: Network) -> Network:
    """Replace the costs of the rules that have ranks, and of all that they call."""
    kinds, labels = network.arcs[:, KIND], network.arcs[:, LABEL]
    rules = np.searchsorted([rule.end for rule in network.rules], network.arcs[:, SOURCE], "right")
    is_word, is_close, is_call = (kinds == kind for kind in (Kind.WORD, Kind.CLOSE, Kind.CALL))
    ranks = np.array([float(tag.text) if tag.kind == RANK else np.nan for tag in network.tags])
    rates = np.array([_letter_cost(rule.name) for rule in network.rules])
    letters = np.array([len(word) * (word[:1] != "<") for word in network.words])
    costs = np.zeros(len(kinds))
    costs[is_word] = rates[rules[is_word]] * letters[labels[is_word]]
    costs[is_close] = ranks[labels[is_close]]
    intents = np.unique(rules[is_close & ~np.isnan(costs)]).tolist()
    groups = strong_components(lambda rule: labels[is_call & (rules == rule)].tolist(), intents)
    is_replaced = np.isin(rules, [rule for group in groups for rule in group])
    is_replaced |= is_call & np.isin(labels, intents)
    costs = np.where(is_replaced, np.nan_to_num(costs), network.costs)
    return dataclasses.replace(network, costs=costs)


def _letter_cost(rule: str) -> float:
    if rule.startswith(_NAME_RULES):
        return _NAME_COST
    return _SLOT_COST if rule.startswith(_SLOT_RULES) else _LITERAL_COST
