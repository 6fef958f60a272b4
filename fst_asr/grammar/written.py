"""Inverse text normalisation: from spoken words to what people write.

The transducer is `grammars/shared/written.gram`, which is made of the library's grammars. Its best
parse of a text takes as many words as it can into numbers, dates and marks, and its scripts write
them. Only the joining of marks to their words, and sentence case, are done here.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from fst_asr.grammar.building import build_network
from fst_asr.grammar.calls import calls_of
from fst_asr.grammar.linking import load_grammar
from fst_asr.grammar.matching import FreeText, Matcher, WordEdge
from fst_asr.grammar.network import Network
from fst_asr.grammar.sampling import Language
from fst_asr.grammar.semantics.meaning import Tree, interpret
from fst_asr.lexicon.spoken import word_key
from fst_asr.runtime.paths import data_folder

# More than any piece costs, so that a word is left alone only if it must be.
_OTHER_WORD_COST = 200.0
_MAX_WORDS = 100  # in a row that the grammar knows; a longer run is cut
_CLOSING, _OPENING, _JOINING = (*",.?!:;…”)", "\n", "\n\n"), ("“", "("), "-"
_SENTENCE_ENDS = ".", "?", "!", "\n"


class Written(NamedTuple):
    """A written word, with the range of the spoken words that it stands for."""

    text: str
    first: int
    end: int


def written_words(
    words: Sequence[str], has_marks: Sequence[bool], is_sentence: bool = True
) -> list[Written]:
    """Return words as people write them. A mark is a part of its word, and a line break ends one.

    Only a word that `has_marks` can be spoken punctuation. A text that `is_sentence` begins with a
    capital.
    """
    if len(words) > 1 and all(word == word.upper() for word in words):  # as some models write all
        words = [word.lower() for word in words]
    found: list[Written] = []
    opening, begins, joins = "", is_sentence, False
    for text, first, end in _pieces(words, has_marks):
        if text in _OPENING:
            opening += text
        elif text in (*_CLOSING, _JOINING) and found and not opening:
            last = found[-1]
            stem = last.text.removesuffix(".") if text == "." else last.text  # as in "p.m."
            found[-1], joins = last._replace(text=stem + text), text == _JOINING
            begins |= text.endswith(_SENTENCE_ENDS)
        elif joins:
            found[-1], joins = found[-1]._replace(text=found[-1].text + text, end=end), False
        else:
            is_mark = text in _CLOSING
            text = text[:1].upper() + text[1:] if begins and text.islower() else text
            found.append(Written(opening + text, first, end))
            opening, begins = "", text.endswith(_SENTENCE_ENDS) if is_mark else False
    return [*found, Written(opening, len(words) - 1, len(words))] if opening else found


def text_of(words: Sequence[Written]) -> str:
    """Return written words as one text."""
    return " ".join(word.text for word in words).replace("\n ", "\n")


def written_text(text: str, has_marks: bool, is_sentence: bool = True) -> str:
    """Return a text as people write it."""
    return text_of(written_words(words := text.split(), [has_marks] * len(words), is_sentence))


@functools.cache
def spoken_marks() -> list[str]:
    """Return the phrases by which punctuation is dictated."""
    return list(Language(build_network(load_grammar(_grammar_file(), ["mark"])).network))


def _pieces(words: Sequence[str], has_marks: Sequence[bool]) -> Iterator[Written]:
    """Yield the written words and the marks. Only runs of words that the grammar knows are parsed."""
    known, first = _transducer()[0].word_numbers, 0
    keys = [_key(word) for word in words]
    kinds = zip((key in known for key in keys), has_marks, strict=False)
    for (is_known, marks), run in itertools.groupby(kinds):
        end = first + len(list(run))
        for start in range(first, end, _MAX_WORDS):
            own = keys[start : min(start + _MAX_WORDS, end)]
            parsed = _parse(tuple(own)) if is_known else [(None, len(own))]
            for text, count in parsed:
                is_refused = not marks and text in (*_CLOSING, *_OPENING, _JOINING)
                yield from _aligned(None if is_refused else text, words, start, start + count)
                start += count
        first = end


def _key(word: str) -> str:
    """Return the word that the grammar has for one of a result. Letters may have a full stop."""
    return word_key(word).replace(".", "")


def _aligned(text: str | None, words: Sequence[str], first: int, end: int) -> Iterator[Written]:
    """Yield the words of a piece. Those at its ends that were said as they are written keep their places."""
    if text is None or text.split() == [*map(_key, words[first:end])]:
        yield from (Written(words[n], n, n + 1) for n in range(first, end))
        return
    parts, after = text.split(" "), []
    while len(parts) > 1 and parts[0] == _key(words[first]):
        yield Written(parts.pop(0), first, first := first + 1)
    while len(parts) > 1 and parts[-1] == _key(words[end - 1]):
        after.append(Written(parts.pop(), end - 1, end))
        end -= 1
    # As in "$2 million" for "two million dollars", the first of what is left takes one word.
    for part in parts[:-1]:
        yield Written(part, first, first := first + 1)
    yield from [Written(parts[-1], first, end)] * bool(parts[-1]) + after[::-1]


@functools.lru_cache(maxsize=1024)
def _parse(keys: tuple[str, ...]) -> list[tuple[str | None, int]]:
    """Return the pieces of some words: each one's written form, or None, and its number of words."""
    network, matcher = _transducer()
    (other,) = calls_of(network).values()
    lattice = [
        [
            WordEdge(network.word_numbers[key], end),
            WordEdge(other, end, _OTHER_WORD_COST, FreeText(key)),
        ]
        for end, key in enumerate(keys, 1)
    ]
    trace = matcher.match(lattice).trace
    assert trace is not None  # any word may be left as it is
    return list(_leaves(interpret(network, trace).subrules())) or [(None, len(keys))]


def _leaves(trees: list[Tree]) -> Iterator[tuple[str | None, int]]:
    for tree in trees:
        if tree["rule"] in ("date", "time"):  # which only put other pieces together
            yield from _leaves(tree["children"])
        else:
            yield tree["slots"].get(tree["rule"]), len(tree["text"].split())


@functools.cache
def _transducer() -> tuple[Network, Matcher]:
    network = build_network(load_grammar(_grammar_file())).network
    return network, Matcher(network)


def _grammar_file() -> Path:
    return data_folder("grammars") / "shared" / "written.gram"
