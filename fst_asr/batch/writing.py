"""Results as text: one line an utterance, JSON lines, CTM, TRN, subtitles and Praat's TextGrid."""

import dataclasses
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from fst_asr.batch.subtitles import subrip, webvtt
from fst_asr.decoding.result import Result
from fst_asr.io.ids import id_as_field, id_for_trn

_MIN_TEXTGRID_SECONDS = 0.01  # so that a tier has an interval even if there is no audio
_OPTIONAL_FIELDS = "reason", "warnings", "error", "grammar", "tree"


class Transcript(NamedTuple):
    """The results of one input: one utterance, or several if it was segmented."""

    id: str
    results: Sequence[Result]
    seconds: float = 0.0  # the length of the audio, for TextGrid and subtitles
    channel: str = "1"  # for CTM
    offset: float = 0.0  # for CTM: the seconds into its recording at which the input starts


class _Interval(NamedTuple):
    """A word, phone or HMM state, with its times in seconds."""

    text: str
    start: float
    end: float
    confidence: float | None = None


def json_line(record: Any) -> str:
    """Format a dataclass or a dict as one line of JSON.

    The fields `reason`, `warnings`, `error`, `grammar` and `tree` are left out if they are empty.
    """

    def shown(fields: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in fields if value or name not in _OPTIONAL_FIELDS}

    is_dict = isinstance(record, dict)
    fields = shown(record.items()) if is_dict else dataclasses.asdict(record, dict_factory=shown)
    # Some readers take these three characters for line ends, so they are escaped.
    return (
        re.sub(
            "[\x85\u2028\u2029]",
            lambda m: f"\\u{ord(m[0]):04x}",
            json.dumps(fields, ensure_ascii=False),
        )
        + "\n"
    )


def write_transcript(transcript: Transcript, format: str, level: str = "word") -> str:
    """Return a transcript as text in one of the output formats.

    `level` chooses what CTM lists: "word", "phone" or "state".
    """
    if format == "ctm":
        return "".join(_ctm(transcript, level))
    return "".join(_WRITERS[format](transcript))


def _text(transcript: Transcript) -> Iterator[str]:
    """Yield a line for each result in the style of Kaldi's `text`, and its n-best list under it."""
    for result in transcript.results:
        status = "" if result.status == "ok" else f"[{result.status}]"
        yield (
            " ".join(filter(None, (id_as_field(result.id), status, _on_one_line(result.text))))
            + "\n"
        )
        for alternative in result.alternatives:
            yield f"  | {alternative.score:.1f} {_on_one_line(alternative.text)}\n"


def _on_one_line(text: str) -> str:
    """Return a text without the line breaks that were dictated into it."""
    return re.sub("\n+", " ", text).strip(" ")


def _jsonl(transcript: Transcript) -> Iterator[str]:
    """Return a line of JSON for each result."""
    return map(json_line, transcript.results)


def _trn(transcript: Transcript) -> Iterator[str]:
    """Yield sclite's TRN lines, `words (id)`. A result that is not `ok` has no words."""
    for result in transcript.results:
        yield f"{_on_one_line(result.text) if result.status == 'ok' else ''} ({id_for_trn(result.id)})\n".lstrip(
            " "
        )


def _ctm(transcript: Transcript, level: str) -> Iterator[str]:
    """Yield CTM lines: id, channel, start, duration, text and, for a word, its confidence."""
    for text, start, end, confidence in _tiers(transcript)[level]:
        score = "" if confidence is None else f" {confidence:.3f}"
        place = f"{id_as_field(transcript.id)} {transcript.channel} {transcript.offset + start:.3f}"
        yield f"{place} {end - start:.3f} {text}{score}\n"


def _textgrid(transcript: Transcript) -> Iterator[str]:
    """Yield the text of a Praat TextGrid: a tier of words, and of phones and states if known."""
    tiers = {name: spans for name, spans in _tiers(transcript).items() if spans or name == "word"}
    total = max(
        round(transcript.seconds, 3),
        _MIN_TEXTGRID_SECONDS,
        *(spans[-1].end for spans in tiers.values() if spans),
    )
    yield f'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = {total}\n'
    yield f"tiers? <exists>\nsize = {len(tiers)}\nitem []:\n"
    for number, (name, spans) in enumerate(tiers.items(), 1):
        filled = _without_gaps(spans, total)
        yield f'    item [{number}]:\n        class = "IntervalTier"\n        name = "{name}s"\n'
        yield f"        xmin = 0\n        xmax = {total}\n        intervals: size = {len(filled)}\n"
        for index, (text, start, end, _) in enumerate(filled, 1):
            quoted = text.replace('"', '""')
            yield f"        intervals [{index}]:\n            xmin = {start}\n"
            yield f'            xmax = {end}\n            text = "{quoted}"\n'


def _tiers(transcript: Transcript) -> dict[str, list[_Interval]]:
    """Return the timed words, phones and HMM states of the accepted results, by level."""
    accepted = [result for result in transcript.results if result.status == "ok"]
    states = (state for result in accepted for state in getattr(result, "states", ()))
    return {
        "word": [
            _Interval(w.word, w.start, w.end, w.confidence) for r in accepted for w in r.words
        ],
        "phone": [
            _Interval(p.phone, p.start, p.end) for r in accepted for p in getattr(r, "phones", ())
        ],
        "state": [_Interval(f"{s.phone}.{s.state}", s.start, s.end) for s in states],
    }


def _without_gaps(spans: list[_Interval], total: float) -> list[_Interval]:
    """Fill the gaps from 0 to `total` seconds with empty intervals, as a TextGrid requires."""
    filled, time = [], 0.0
    for span in spans:
        filled += [_Interval("", time, span.start), span._replace(start=max(span.start, time))]
        time = span.end
    return [span for span in (*filled, _Interval("", time, total)) if span.end > span.start]


_WRITERS: dict[str, Callable[[Transcript], Iterator[str]]] = {
    "text": _text,
    "jsonl": _jsonl,
    "trn": _trn,
    "srt": lambda transcript: subrip(transcript.results, transcript.seconds),
    "vtt": lambda transcript: webvtt(transcript.results, transcript.seconds),
    "textgrid": _textgrid,
}
