"""Signs as alternatives, as in `(- | minus)`.

Among words a dash or a slash is punctuation, and is silent. As an alternative it stands for a
word, and silence in its place would let "twenty one" be heard as 20 - 1.
"""

from collections.abc import Iterator, Sequence

from fst_asr.grammar import tree
from fst_asr.lexicon.endings import JOINER
from fst_asr.lexicon.spoken import is_punctuation, may_be_silent


def signs_to_speak(alternatives: Sequence[tree.Expansion]) -> list[tree.Token]:
    """Return the silent signs that begin these alternatives and must be spoken there.

    That is so where another alternative is spoken, unless one is empty or the same without a sign.
    """
    firsts = [_first_token(item) for item in alternatives]
    if not any(first and may_be_silent(first.text) for first in firsts):
        return []
    shapes = [tuple(_shape(item)) for item in alternatives]
    unsigned, signs = set(), []
    for first, shape in zip(firsts, shapes, strict=True):
        rest = shape[1:]
        if first and may_be_silent(first.text) and not (rest and isinstance(rest[0], str)):
            if is_punctuation(first.text):
                unsigned.add(rest)
            else:
                signs.append((first, rest))
        else:
            unsigned.add(shape)
    return [sign for sign, rest in signs if unsigned and unsigned.isdisjoint({rest, ()})]


def _first_token(node: tree.Expansion) -> tree.Token | None:
    while isinstance(node, tree.Tagged) or (isinstance(node, tree.Sequence) and node.items):
        items = [node.item] if isinstance(node, tree.Tagged) else node.items
        node = next((item for item in items if not _is_joint(item)), tree.NULL)
    return node if isinstance(node, tree.Token) else None


def _is_joint(node: tree.Expansion) -> bool:
    return isinstance(node, tree.Token) and node.text == JOINER


def _shape(node: tree.Expansion) -> Iterator[object]:
    """Yield the parts of an expansion in a form that is equal wherever they are written."""
    match node:
        case tree.Token(text):
            yield from [] if text == JOINER else [text]
        case tree.Sequence(items):
            for item in items:
                yield from _shape(item)
        case tree.Tagged(item, text):
            yield from _shape(item)
            yield "tag", text
        case tree.Reference():
            yield "rule", node.name, node.file
        case _:
            yield id(node)
