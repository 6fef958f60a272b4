"""How a grammar does on transcribed recordings, and which threshold suits them."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fst_asr.audio.reading import read_utterance
from fst_asr.decoding.confidence.background import BackgroundWord
from fst_asr.decoding.confidence.judging import Rival
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.passes import recognise
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.evaluation.transcripts import Entry, read_transcripts
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.io.batching import run_batch
from fst_asr.io.datadir import Utterance, entry_of, find_transcribed, transcript_of, with_unique_ids
from fst_asr.lexicon.spoken import word_key
from fst_asr.runtime.workers import Workers

THRESHOLDS = np.arange(1, 100) / 100
_ERROR_WEIGHT = 3  # of acting on the wrong thing, against having to ask again

References = dict[Utterance, Entry | FstAsrError]
Fate = Literal["right", "wrong", "missed", "falsely_accepted", "rightly_rejected"]


@dataclass(frozen=True)
class Evaluation:
    """Counts of utterances at `threshold`. The first three are of those that the grammar covers."""

    right: int
    wrong: int  # accepted, with another meaning
    missed: int
    falsely_accepted: int
    rightly_rejected: int
    skipped: int  # that could not be read
    threshold: float
    recommended_threshold: float


class Trial(NamedTuple):
    utterance: Utterance
    reference: Entry
    is_covered: bool  # by the grammar
    result: Result  # with no threshold
    is_right: bool
    rivals: list[Rival]
    heard: list[BackgroundWord]
    is_tied: bool = False  # between entries of a list, which no threshold can mend

    def fate(self, threshold: float) -> Fate:
        accepted = self.result.status in ("ok", "rejected") and self.result.confidence >= threshold
        accepted &= not self.is_tied
        if not self.is_covered:
            return "falsely_accepted" if accepted and self.result.text else "rightly_rejected"
        return (
            ("right" if self.is_right else "wrong") if accepted and self.result.text else "missed"
        )


def read_references(inputs: Iterable[Path]) -> References:
    """Find the recordings, each with what was said in it or the reason why that is not known."""
    listed = {one: entry for path in inputs for one, entry in _references(path)}
    return dict(zip(with_unique_ids(list(listed)), listed.values(), strict=True))


def run_trials(
    engine: Engine,
    references: References,
    jobs: int,
    progress: Callable[[int, int], object] | None,
) -> tuple[list[Trial], int]:
    """Also returns how many utterances were skipped."""
    if engine.graph.dictation:
        raise FstAsrError("this is for grammars; for a language model, use `decode` and `score`")
    options = dataclasses.replace(engine.options, reject=True)
    interpreter = Interpreter(Engine(engine.graph, engine.model, options))

    def trial(utterance: Utterance) -> Trial:
        if isinstance(reference := references[utterance], FstAsrError):
            raise reference
        searched = recognise(interpreter.engine, read_utterance(utterance, None))
        result, searched, verdict, is_tied = interpreter.read(searched, utterance.id)
        parsed = parse_sentence(engine.graph.network, reference.text) if reference.text else None
        is_covered, is_right = bool(reference.slots), result.slots == reference.slots
        if not reference.slots and isinstance(parsed, Meaning):
            found = searched.path and interpreter.meaning(searched.path)
            is_covered, is_right = True, found is not None and _same(found, parsed)
        rivals, heard = (verdict.rivals, verdict.heard or []) if verdict else ([], [])
        return Trial(utterance, reference, is_covered, result, is_right, rivals, heard, is_tied)

    trials, workers = [], Workers(max(expect("jobs", jobs, int, "a whole number"), 1))
    for done, (_, found) in enumerate(run_batch(trial, list(references), workers), 1):
        if isinstance(found, FstAsrError):
            log.error("%s", found)
        else:
            trials.append(found)
        if progress:
            progress(done, len(references))
    return trials, len(references) - len(trials)


def counted(trials: Sequence[Trial], threshold: float) -> dict[str, int]:
    fates = [trial.fate(threshold) for trial in trials]
    return {fate: fates.count(fate) for fate in Fate.__args__}  # type: ignore[attr-defined]


def summary(trials: Sequence[Trial], skipped: int, threshold: float) -> Evaluation:
    """Of the thresholds that do best, the middle one is recommended, or the present one if it is
    among them. Without speech from outside the grammar, nothing speaks for a lower one."""
    counts = [counted(trials, own) for own in (threshold, *THRESHOLDS)]
    costs = np.array(
        [c["missed"] + _ERROR_WEIGHT * (c["wrong"] + c["falsely_accepted"]) for c in counts]
    )
    if all(trial.is_covered for trial in trials):
        log.warning(
            "the grammar covers every recording; add other speech and noise to find a threshold"
        )
        costs[1:][threshold > THRESHOLDS] = costs.max() + 1
    best = THRESHOLDS[costs[1:] == costs.min()]
    recommended = threshold if costs[0] == costs.min() else float(best[len(best) // 2])
    return Evaluation(
        **counts[0], skipped=skipped, threshold=threshold, recommended_threshold=recommended
    )


def _same(found: Meaning, wanted: Meaning) -> bool:
    return found.gist == wanted.gist or word_key(found.text) == word_key(wanted.text)


def _references(path: Path) -> list[tuple[Utterance, Entry | FstAsrError]]:
    """A folder with no transcript at all is taken to hold what should be rejected."""
    utterances = find_transcribed([path])
    labelled = read_transcripts(path) if (path / "slots.jsonl").is_file() else {}

    def reference(utterance: Utterance) -> Entry | FstAsrError:
        try:
            return entry_of(utterance, labelled) or Entry(transcript_of(utterance)[0])
        except FstAsrError as error:
            return error

    found = [(utterance, reference(utterance)) for utterance in utterances]
    has_table = any(((one.folder or one.path.parent) / "text").is_file() for one in utterances)
    if (
        path.is_dir()
        and not has_table
        and all(isinstance(entry, FstAsrError) for _, entry in found)
    ):
        log.warning("%s: has no transcripts, so all of it counts as outside the grammar", path)
        return [(utterance, Entry("")) for utterance in utterances]
    return found
