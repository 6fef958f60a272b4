"""The syntax network of `builtin:digits?length=N`, which counts digits however they are grouped.

A node is a number of digits and a context, which says how the last group ended. Contexts give each
sentence one path, and so one length: after "twenty", a "one" is never a digit of its own. That
also keeps the network small when it is determinised.
"""

from collections.abc import Iterator
from typing import NamedTuple

_PARTS = "builtin:shared/digits"  # the grammar that has the rules named here, and the reader
_OPEN_STOP = 0.2  # the probability that no more digits follow, as in `builtin:digits`


class _Group(NamedTuple):
    """Words, or rules if they begin with $; the digits that they add; and the context after them."""

    said: str
    size: int
    context: str
    weight: float


def _scaled(groups: list[_Group], factor: float) -> list[_Group]:
    """Return the groups with their weights multiplied by a factor."""
    return [group._replace(weight=group.weight * factor) for group in groups]


def _plain(context: str) -> list[_Group]:
    """Return the ways to say digits one by one: a unit, a zero, and then the repeated ones."""
    ways = ("$unit", 1, 0.845), ("$zero", 1, 0.094), ("$double", 2, 0.047), ("$triple", 3, 0.014)
    return [_Group(said, size, context, weight) for said, size, weight in ways]


_ZERO, *_REPEATS = _plain("grouped")[1:]
_PAIRS = [_Group("$whole_pair", 2, "grouped", 0.73), _Group("$tens", 2, "tens", 0.07)]
_ROUND_PAIRS = [
    _Group("$pair hundred", 4, "hundred", 0.06),
    _Group("$pair thousand", 5, "thousand", 0.01),
]
_HUNDREDS = _Group("$unit hundred", 3, "hundred", 0.09)
_NUMBERS = [*_PAIRS, *_ROUND_PAIRS, _HUNDREDS, _Group("$unit thousand", 4, "thousand", 0.04)]
_AFTER_ROUND = [
    # These take the place of zeros, as in "two hundred twelve".
    *(pair._replace(size=0) for pair in _scaled(_PAIRS, 0.3)),
    *(pair._replace(said=f"and {pair.said}", size=0) for pair in _scaled(_PAIRS, 0.2)),
    _Group("and $unit", 0, "grouped", 0.02),
    # And these follow them, as in "eight hundred five five five".
    _Group("$unit $digit", 2, "grouped", 0.4),
    *_REPEATS,
]
# What may follow in each context. As in `builtin:digits`, a first number is rare.
_FOLLOWING = {
    "start": [*_plain("plain"), *_scaled(_NUMBERS, 0.0033)],
    "plain": [*_plain("plain"), *_scaled(_NUMBERS, 0.0001)],
    "grouped": [*_plain("grouped"), *_scaled(_NUMBERS, 0.7)],
    "tens": [_ZERO, *_REPEATS, *_PAIRS, *_ROUND_PAIRS],
    "joined": [*_REPEATS, *_PAIRS, *_ROUND_PAIRS],
    "hundred": [
        *_AFTER_ROUND,
        _Group("$unit", 0, "joined", 0.03),
        _ZERO,
        _HUNDREDS,
        _ROUND_PAIRS[0],
    ],
    "thousand": [
        *_AFTER_ROUND,
        _HUNDREDS._replace(size=0, weight=0.5),
        _Group("oh $unit", 0, "joined", 0.02),
        _Group("$unit", 0, "thousand-unit", 0.05),
    ],
    "thousand-unit": [*_REPEATS, *(pair._replace(size=0) for pair in _PAIRS)],
}
_FOLLOWING |= {"plain-dash": _FOLLOWING["plain"], "dash": _FOLLOWING["grouped"]}
_DASH = 0.003  # the probability of a spoken dash between two groups


def network_lines(least: int, most: int, is_open: bool) -> Iterator[str]:
    """Yield the lines of a network for from `least` to `most` digits, all lengths equally likely.

    If `is_open`, any number of digits may follow the last nodes.
    """
    yield from ("network digits", "start start0", "final read")
    yield f"said read sub {_PARTS}#reader {{out = rules.reader.read(meta.current().text)}}"
    nodes, tails = [("start", 0)], set[tuple[str, str]]()
    for context, count in nodes:  # grows
        groups = [own for own in _FOLLOWING[context] if is_open or count + own.size <= most]
        if count and (is_open or count < most) and not context.endswith("dash"):
            groups.append(_Group("$dash", 0, "plain-dash" if context == "plain" else "dash", _DASH))
        stop = 0.0 if count < least else _OPEN_STOP if is_open else 1 / (most - count + 1)
        going_on = (1 - stop or 1) / sum(group.weight for group in _FOLLOWING[context])
        if stop and not context.endswith("dash"):
            yield f"{context}{count} said null {stop:.4g}"
        for group in groups:
            if (target := (group.context, min(count + group.size, most))) not in nodes:
                nodes.append(target)
            first, _, second = group.said.partition(" ")
            end = f"{target[0]}{target[1]}"
            middle = f"{second}-{end}" if second else end
            yield f"{context}{count} {middle} {_arc(first)} {going_on * group.weight:.4g}"
            if second and (second, end) not in tails:
                tails.add((second, end))
                yield f"{middle} {end} {_arc(second)}"


def _arc(said: str) -> str:
    """Return a word or a rule as a syntax network writes it."""
    return f"sub {_PARTS}#{said[1:]}" if said.startswith("$") else f"word {said}"
