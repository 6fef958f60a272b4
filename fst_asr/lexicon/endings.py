"""Endings that a grammar writes apart from their word, such as the possessive of `{who}'s`.

The word before is not known until a list is filled, so an ending is searched as a short word of
its own. Its token starts with `JOINER`, and is written with no space before it.

`JOINER` alone is a silent token, a *joint*: its neighbours are written with no space between them,
as in `l'{name}`, `{level}%` and all of Chinese.
"""

import re
from collections.abc import Iterable

JOINER = "\u2060"  # Unicode's word joiner, which has no width
_ENGLISH_CLITIC = re.compile("['’](s|d|ll|m|re|ve)", re.IGNORECASE)
_ENDING = re.compile(r"(['’][^\W\d_]{0,4}|s)[.,?!]?")


def mark_ending_after_list(text: str) -> str:
    """Mark text that touches the list before it, if it is an ending and not a word."""
    return JOINER + text if _ENDING.fullmatch(text) else text


def mark_english_clitic(token: str) -> str:
    """Mark a token that can only be an ending in English, wherever it stands."""
    return JOINER + token if _ENGLISH_CLITIC.fullmatch(token) else token


def is_ending(token: str) -> bool:
    """Tell whether a token is marked as the ending of the word before it."""
    return token.startswith(JOINER) and token != JOINER


def joined(tokens: Iterable[str], separator: str = " ") -> str:
    """Return tokens as a text, with no space before an ending or on either side of a joint."""
    text = separator.join(tokens)
    return (
        text.replace(JOINER + separator, JOINER).replace(separator + JOINER, "").replace(JOINER, "")
    )
