"""Phrases to spot or to favour: Sphinx's keyword lists, and sherpa-onnx's hot words and keywords."""

import re

from fst_asr.errors import FstAsrError, Position, log, shorten
from fst_asr.grammar.readers.comments import phrase_lines

DEFAULT_WEIGHT = 1.5  # as in sherpa-onnx
MAX_WEIGHT = 100
SPHINX_THRESHOLD = re.compile(r"\s*/\s*[\d.]+(?:e[-+]?\d+)?\s*/$", re.IGNORECASE)
# After sherpa-onnx's phrase: its weight, its threshold, or how it is written.
_MARK = re.compile(r"\s+(?::\s*(?P<weight>\S*)|#[01]?\.\d+|@(?P<written>\S+))$")
_OTHER_WEIGHT = re.compile(r"(?:\t|(?<=[^\W\d]):) *(\d+(?:[.,]\d+)?)$")  # with no space before it
_WORD_START = "\u2581"  # of SentencePiece


def read_keywords(text: str, file: str) -> dict[str, float]:
    """Return the phrases of a file with their weights. Thresholds are on other scales, and are dropped."""
    warnings: list[str] = []
    phrases = dict(_keyword(line, where) for where, line in phrase_lines(text, file, warnings))
    for warning in warnings:
        log.warning("%s", warning)
    return phrases


def _keyword(line: str, where: Position) -> tuple[str, float]:
    """Return the phrase and the weight on a line, which may have the phrase as a model's tokens."""
    line = " ".join(_OTHER_WEIGHT.sub(r" :\1", SPHINX_THRESHOLD.sub("", line)).split())
    weight, written = DEFAULT_WEIGHT, None
    while mark := _MARK.search(line):
        line, written = line[: mark.start()], mark["written"] or written
        if mark["weight"] is not None:
            weight = _weight(mark["weight"], where)
    if re.search(r"^:| :[\d.]", line):
        raise FstAsrError("a weight comes after its phrase", where)
    if _WORD_START in line:
        line = line.replace(" ", "").replace(_WORD_START, " ").strip()
    return written.replace("_", " ") if written else line, weight


def _weight(text: str, where: Position) -> float:
    try:
        if 0 <= (weight := float(text.replace(",", "."))) <= MAX_WEIGHT:
            return weight
    except ValueError:
        pass
    raise FstAsrError(f"a weight is a number from 0 to {MAX_WEIGHT}, not {shorten(text)}", where)
