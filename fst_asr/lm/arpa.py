"""The ARPA format of back-off models."""

import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.lexicon.backoff import NEVER
from fst_asr.lm.language_model import (
    MARKERS,
    MAX_ORDER,
    LanguageModel,
    Level,
    from_levels,
    levels_of,
)

DATA_LINE = re.compile(r"^[ \t]*\\data\\[ \t]*$", re.IGNORECASE | re.MULTILINE)
_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})", re.IGNORECASE)
_SECTION = re.compile(r"^[ \t]*\\(?:(\d{1,3})-grams:|end\\)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_FIELD = re.compile(r"[^ \t]+")
_LN10 = math.log(10)


def read_arpa(text: str, file: str) -> LanguageModel:
    def at(offset: int) -> Position:
        return Position(file, text.count("\n", 0, offset) + 1)

    # A preamble may quote the format, so the model starts at the last \data\ line.
    starts = list(DATA_LINE.finditer(text))
    if not starts:
        raise FstAsrError("is not an ARPA model: it has no \\data\\ line", file)
    sections = list(_SECTION.finditer(text, starts[-1].end()))
    ends = [number for number, section in enumerate(sections) if section[1] is None]
    if not ends:
        raise FstAsrError("ends before \\end\\, so it is cut short; copy it again", at(len(text)))
    sections = sections[: ends[0] + 1]
    declared = {
        int(n): int(c) for n, c in _COUNT.findall(text, starts[-1].end(), sections[0].start())
    }
    found = [int(section[1]) for section in sections[:-1]]
    orders = list(range(1, len(found) + 1))
    if (
        not 0 < len(found) <= MAX_ORDER
        or found != orders
        or any(declared[n] for n in declared.keys() - orders)
    ):
        message = f"declares the orders {sorted(declared)} and has sections for {found}"
        raise FstAsrError(
            f"{message}; both must count from 1, to at most {MAX_ORDER}", at(starts[-1].start())
        )
    numbers = {word: number for number, word in enumerate(MARKERS)}
    numbers |= {word.upper(): number for word, number in numbers.items()}
    words, levels = list(MARKERS), []
    for order, section, following in zip(orders, sections, sections[1:], strict=False):
        level = _level(
            text[section.end() : following.start()], order, words, numbers, at(section.end())
        )
        if len(level.costs) != declared.get(order):
            message = f"has {len(level.costs)} {order}-grams, but the header says {declared.get(order, 'nothing')}"
            raise FstAsrError(
                f"{message}; correct `ngram {order}=`, or copy the file again", at(section.end())
            )
        levels.append(level)
    return LanguageModel(words, from_levels(len(words), levels))


def _level(
    text: str, order: int, words: list[str], numbers: dict[str, int], where: Position
) -> Level:
    tokens, values = array("i"), array("f")
    for offset, line in enumerate(text.split("\n")):
        # Only spaces and tabs part words: a no-break space is a letter of one.
        if not (fields := line.split() if line.isascii() else _FIELD.findall(line)):
            continue
        try:
            if not order < len(fields) <= order + 2:
                raise ValueError(line)
            log10_prob, backoff = (
                float(fields[0]),
                float(fields[-1]) if len(fields) > order + 1 else 0.0,
            )
            if not (log10_prob <= 1e-3 and backoff < 99):
                raise ValueError(line)
            if order == 1 and numbers.setdefault(fields[1], len(words)) == len(words):
                words.append(fields[1])
            tokens.extend([numbers[word] for word in fields[1 : order + 1]])
            values.extend((max(log10_prob, -99), max(backoff, -99)))
        except (ValueError, KeyError) as error:
            expected = (
                f"expected a log10 probability of at most 0, {order} word(s) and perhaps a back-off"
            )
            problem = (
                expected
                if isinstance(error, ValueError)
                else f"{shorten(error.args[0])} is not among the 1-grams"
            )
            raise FstAsrError(problem, where._replace(line=where.line + offset)) from None
    costs = (np.array(values, np.float32).reshape(-1, 2).T * -_LN10).clip(max=NEVER)
    return Level(np.array(tokens, np.int32).reshape(-1, order), costs[0].clip(0), costs[1])


def write_arpa(model: LanguageModel) -> Iterator[str]:
    """The file, in pieces."""
    levels = levels_of(model.ngrams)
    yield "\\data\\\n" + "".join(
        f"ngram {n}={len(level.costs)}\n" for n, level in enumerate(levels, 1)
    )
    for order, (tokens, costs, backoff_costs) in enumerate(levels, 1):
        yield f"\n\\{order}-grams:\n"
        for row, prob, backoff in zip(
            tokens.tolist(),
            (costs / -_LN10).tolist(),
            (backoff_costs / -_LN10).tolist(),
            strict=True,
        ):
            ending = f"\t{backoff + 0:.6f}\n" if order < len(levels) else "\n"
            yield f"{min(prob, 0) + 0:.6f}\t{' '.join([model.words[token] for token in row])}{ending}"
    yield "\n\\end\\\n"
