"""Reading transcripts back, in every format that is written and as Kaldi's `text`."""

import html
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fst_asr.errors import FstAsrError, Position, shorten
from fst_asr.evaluation.nist import Segment, TimedWord, stm_segments
from fst_asr.io.datadir import TABLE_COMMENT
from fst_asr.io.ids import comparable_id
from fst_asr.io.textfile import content_lines, read_text

_NUMBER = r"\d+(?:\.\d*)?"
_CTM = re.compile(rf"(\S+)\s+([A-Za-z]|\d)\s+({_NUMBER})\s+(\d*\.\d+)\s+(\S+)(?:\s+\S+)?")
# Words, then an id that may hold pairs of parentheses, and perhaps Sphinx's score.
_TRN = re.compile(r"(.*?)\(((?:[^()\s]|\([^()\s]*\))+)(?:\s+-?\d+)?\)")
_JSON = re.compile(r"""\{(\s|["'}]|$)""")
_NOT_OK = re.compile(r"\[(rejected|no_speech|incomplete|error)\].*")
_ALTERNATIVE = re.compile(r"\| -?\d")


class Entry(NamedTuple):
    """What is known of one utterance. A result that is not `ok` has no words and no slots."""

    text: str | None
    slots: dict[str, Any] | None = None
    segments: Sequence[Segment] = ()  # of STM
    timed: Sequence[TimedWord] = ()  # of CTM
    rule: str | None = None  # that it must match, as a label states it and a result does not


def read_transcripts(path: Path) -> dict[str, Entry]:
    """Read a file, a data directory, or a folder of one subtitle or TextGrid file per utterance.

    The keys are `comparable_id`s.
    """
    if not path.is_dir():
        return _read_file(path)
    files = [path / name for name in ("text", "slots.jsonl") if (path / name).exists()]
    entries: dict[str, Entry] = {}
    for file in files or sorted(
        f for f in path.iterdir() if f.suffix.lower() in (".srt", ".vtt", ".textgrid")
    ):
        for id, (text, slots, *_, rule) in _read_file(file).items():
            text = entries[id].text if text is None and id in entries else text
            entries[id] = Entry(text, slots, rule=rule)
    return entries


def _read_file(path: Path) -> dict[str, Entry]:
    text = read_text(path)
    uncommented = content_lines(text, str(path), TABLE_COMMENT)
    lines = [(at, line) for at, line in uncommented if not line.startswith(";;")]
    if "ootextfile" in text[:100].lower():
        return {comparable_id(path.stem): Entry(_textgrid_words(text))}
    if path.suffix.lower() == ".srt" or re.match(r"\s*(WEBVTT\b|\d+\s+[\d:,.]+\s*-->)", text):
        return {comparable_id(path.stem): Entry(_subtitle_words(text))}
    if lines and all(_CTM.fullmatch(line) for _, line in lines):
        return _ctm(line for _, line in lines)
    if segments := stm_segments(line for _, line in lines):
        by_file = itertools.groupby(sorted(segments), lambda segment: segment.recording)
        return {
            comparable_id(id): Entry(" ".join(s.text for s in own), None, own)
            for id, own in ((i, [*g]) for i, g in by_file)
        }
    is_json = bool(lines) and bool(_JSON.match(lines[0][1]))
    is_trn = all(_TRN.fullmatch(line) for _, line in lines)
    entries = {}
    for where, line in lines:
        if _ALTERNATIVE.match(line):
            continue
        id, entry = _json(line, where) if is_json else _trn(line) if is_trn else _kaldi(line)
        if (id := comparable_id(id)) in entries:
            raise FstAsrError(f"the id {shorten(id)} is used twice; give each line its own", where)
        entries[id] = entry
    return entries


def _ctm(lines: Iterable[str]) -> dict[str, Entry]:
    words = defaultdict(list)
    for found in sorted(filter(None, map(_CTM.fullmatch, lines)), key=lambda own: float(own[3])):
        middle = float(found[3]) + float(found[4]) / 2
        words[comparable_id(found[1])].append(TimedWord(found[2], middle, found[5]))
    return {id: Entry(" ".join(w.word for w in own), timed=own) for id, own in words.items()}


def _json(line: str, where: Position) -> tuple[str, Entry]:
    try:
        record = json.loads(line)
        id, text, slots = str(record["id"]), record.get("text"), record.get("slots")
        rule = None if "status" in record else record.get("rule")
        if isinstance(text, str | None) and isinstance(slots, dict | None):
            entry = Entry(text, slots, rule=rule if isinstance(rule, str) else None)
            return id, entry if record.get("status", "ok") == "ok" else Entry("")
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise FstAsrError('expected one JSON object a line, with "id" and "text" or "slots"', where)


def _trn(line: str) -> tuple[str, Entry]:
    found = _TRN.fullmatch(line)
    assert found is not None
    return found[2], Entry(re.sub(r"</?s>", " ", found[1], flags=re.IGNORECASE))


def _kaldi(line: str) -> tuple[str, Entry]:
    id, text = (*line.split(None, 1), "")[:2]
    return id, Entry("" if _NOT_OK.fullmatch(text) else text)


def _subtitle_words(text: str) -> str:
    """Return the words of SubRip's or WebVTT's cues, without their markup."""
    if text.lstrip().startswith("WEBVTT"):  # where a block with no times is a note or a style
        blocks = (block.partition("-->")[2] for block in re.split(r"\n\s*\n", text))
        cues = [block.partition("\n")[2] for block in blocks]
    else:
        cues = re.split(r"(?m)^\s*\d+\s+[\d:,.]+\s*-->.*", text)
    return html.unescape(re.sub(r"</?\w[^<>]*>", "", " ".join(cues)))


def _textgrid_words(text: str) -> str:
    """The tier called `words`, or else the first. The long and the short form have the same strings."""
    strings = [string.replace('""', '"') for string in re.findall(r'"((?:[^"]|"")*)"', text)]
    starts = [
        i for i, string in enumerate(strings) if string.lower() in ("intervaltier", "texttier")
    ]
    tiers = [strings[a + 1 : b] for a, b in zip(starts, [*starts[1:], len(strings)], strict=False)]
    named = [tier for tier in tiers if tier and tier[0].lower().startswith("word")]
    return " ".join((named or tiers or [[]])[0][1:])
