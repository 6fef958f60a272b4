"""`score`: comparing results with what was really said."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError, expect, log, one_of
from fst_asr.evaluation.error_rates import Score, compare_transcripts
from fst_asr.evaluation.transcripts import Entry, read_transcripts
from fst_asr.graph.options import FileName
from fst_asr.io.ids import comparable_id

Transcripts = FileName | Mapping[str, str | Result] | Iterable[Result]


def score(reference: Transcripts, hypotheses: Transcripts, *, unit: str = "word") -> Score:
    """Count errors in words or characters as sclite does, and utterances with the right slots.

    Either side is a file in any format that `decode` writes, a data directory, a dict from ids to
    texts or results, or results that have ids. A result that is not `ok` counts as empty.
    """
    one_of("unit", unit, ("word", "character"))
    refs, refs_name = _entries("reference", reference)
    hyps, hyps_name = _entries("hypotheses", hypotheses)
    if not refs:
        raise FstAsrError("holds no transcripts", refs_name)
    if hyps and not refs.keys() & hyps.keys():
        ids = f"{next(iter(hyps))!r} against {next(iter(refs))!r}"
        raise FstAsrError(f"shares no utterance id with {refs_name} ({ids})", hyps_name)
    total = compare_transcripts(refs, hyps, characters=unit == "character")
    if total.missing or total.extra:
        log.warning(
            "%d references have no hypothesis and count as deleted; %d hypotheses have no reference",
            total.missing,
            total.extra,
        )
    return total


def _entries(argument: str, given: Transcripts) -> tuple[dict[str, Entry], str]:
    """Return one side's transcripts by utterance id, and what to call that side in an error.

    `argument` is the name of the parameter of `score` that they were given as.
    """
    if isinstance(given, str | os.PathLike):
        return read_transcripts(Path(given)), os.fspath(given)
    description = "a file name, a dict from ids to texts, or results"
    pairs: Iterable[tuple[str, str | Result]]
    if isinstance(given, Mapping):
        pairs = given.items()
    else:
        results = expect(argument, given, Iterable, description)
        pairs = ((expect(argument, result, Result, description).id, result) for result in results)
    entries = {}
    for id, item in pairs:
        if id in entries:
            raise FstAsrError(
                f"the id {id!r} is used twice; give a dict from ids to results", argument
            )
        if isinstance(item, Result):
            entries[id] = Entry(item.text, item.slots) if item.status == "ok" else Entry("")
        else:
            entries[id] = Entry(expect(argument, item, str, description))
    comparable = {comparable_id(str(id)): entry for id, entry in entries.items()}
    return comparable if len(comparable) == len(entries) else entries, argument
