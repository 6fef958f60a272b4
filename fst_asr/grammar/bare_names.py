"""Keeping a name alone from being a command.

Home Assistant takes "the bed light" for HassTurnOn, and that is also what is left of "turn off the
bed light" when its beginning is lost. Such sentences stay in the graph and are disallowed. Without
them the search would have to hear something else, such as "the bed light on".
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from fst_asr.errors import Position
from fst_asr.grammar.builtin import HOME_ASSISTANT
from fst_asr.grammar.readers.hassil import NOT_ONLY
from fst_asr.grammar.readers.templates import Group, Named, Piece, parse_template
from fst_asr.lexicon.spoken import word_key

_NAME = Named("{name}")
_MAX_READINGS = 200  # of what may be an article


def refuse_bare_names(content: dict[str, Any]) -> None:
    """Mark HassTurnOn's sentences as needing a word besides their slots and the language's articles."""
    off, on = (
        content["intents"].get(name, {}).get("data", ()) for name in ("HassTurnOff", "HassTurnOn")
    )
    articles: set[str] = set()
    for block in off:
        rules = content.get("expansion_rules", {}) | block.get("expansion_rules", {})
        for sentence in block["sentences"]:
            articles.update(_articles(_written_out(sentence, rules)))
    for block in on:
        block[NOT_ONLY] = sorted(articles)


def _written_out(template: str, rules: Mapping[str, str]) -> list[Piece]:
    """Return a template's pieces, with each rule's own in its place."""

    def resolved(piece: Piece) -> Piece:
        if isinstance(piece, Named) and piece.text[0] == "<":
            return Group([_written_out(rules.get(piece.text[1:-1], ""), rules)])
        if isinstance(piece, Group):
            return Group([[*map(resolved, own)] for own in piece.alternatives])
        return piece

    return [*map(resolved, parse_template(template, Position(HOME_ASSISTANT), permutes=True))]


def _articles(pieces: list[Piece]) -> Iterator[str]:
    """Yield the words of each optional group that stands right before a name."""
    unspaced = [piece for piece in pieces if not (isinstance(piece, str) and piece.isspace())]
    for before, piece in itertools.pairwise([None, *unspaced]):
        if isinstance(piece, Group):
            for own in piece.alternatives:
                yield from _articles(own)
        elif piece == _NAME and isinstance(before, Group):
            readings = [text.split() for text in _readings([before])]
            if [] in readings:
                yield from (word_key(word) for words in readings for word in words)


def _readings(pieces: list[Piece]) -> list[str]:
    """Return the texts that pieces spell, the shortest first, without those that have a list."""
    texts = [""]
    for piece in pieces:
        ends = [piece] if isinstance(piece, str) else []
        if isinstance(piece, Group):
            ends = [text for own in piece.alternatives for text in _readings(own)]
        texts = sorted((text + end for text in texts for end in ends), key=len)[:_MAX_READINGS]
    return texts
