"""A result as people write it, for `--written`."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from fst_asr.decoding.interpreting import Interpretation
from fst_asr.decoding.result import Result, Word
from fst_asr.grammar.semantics.meaning import Tree
from fst_asr.grammar.written import text_of, written_text, written_words


def as_written(decoded: Interpretation) -> Result:
    """Return an interpretation's result in written form, if its engine's options ask for that.

    Only free text has spoken punctuation, and only the slots that it fills change. A written word
    has the times of its spoken ones together, and the lowest of their confidences.
    """
    result, judged = decoded.result, decoded.confidence
    if not (decoded.interpreter.engine.options.written and judged and result.words):
        return result
    best, time = judged.candidates[0], decoded.searched.observation.time
    if not best.meaning.separator:  # a script without spaces, which is not English
        return result
    starts = {time(best.path.spoken[place].start_frame) for place in best.meaning.free_words}
    spoken = result.words
    written = written_words([own.word for own in spoken], [own.start in starts for own in spoken])
    words = [
        Word(
            text.strip(),
            spoken[first].start,
            spoken[end - 1].end,
            min(own.confidence for own in spoken[first:end]),
        )
        for text, first, end in written
        if text.strip()
    ]
    free = [name for name in result.tags if best.meaning.is_free(name)]  # and no class's value
    text, slots = text_of(written), _written_slots(result.slots, free)
    alternatives = [
        dataclasses.replace(
            own, text=written_text(own.text, bool(starts)), slots=_written_slots(own.slots, free)
        )
        for own in result.alternatives
    ]
    tree = result.tree and _written_tree(result.tree, free) | {"text": text}
    return dataclasses.replace(
        result, text=text, slots=slots, words=words, alternatives=alternatives, tree=tree
    )


def _written_slots(slots: Mapping[str, Any], free: Collection[str]) -> dict[str, Any]:
    """Return slots with those of free text written, which do not begin a sentence."""
    return {
        name: written_text(value, True, False) if name in free and isinstance(value, str) else value
        for name, value in slots.items()
    }


def _written_tree(tree: Tree, free: Collection[str]) -> Tree:
    """Return a tree with its slots written. The texts of the rules below its root stay as they were said."""
    children = [_written_tree(child, free) for child in tree["children"]]
    return tree | {"slots": _written_slots(tree["slots"], free), "children": children}
