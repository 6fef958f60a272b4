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
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.evaluation.transcripts import Entry, read_transcripts
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.io.batching import run_batch
from fst_asr.io.datadir import Utterance, entry_of, find_transcribed, transcript_of, with_unique_ids
from fst_asr.lexicon.spoken import word_key
from fst_asr.runtime.workers import Workers

THRESHOLDS = np.arange(1, 100) / 100  # the confidence thresholds that are tried
_ERROR_WEIGHT = 3  # the cost of acting on a wrong result, where having to ask again costs 1

References = dict[Utterance, Entry | FstAsrError]
Fate = Literal["right", "wrong", "missed", "falsely_accepted", "rightly_rejected"]


@dataclass(frozen=True)
class Evaluation:
    """The number of utterances with each outcome at `threshold`, and the threshold to use.

    `right`, `wrong` and `missed` count the utterances that the grammar covers; `falsely_accepted`
    and `rightly_rejected` count those outside it.
    """

    right: int
    wrong: int  # accepted, with another meaning
    missed: int  # not accepted
    falsely_accepted: int
    rightly_rejected: int
    skipped: int  # the audio or its transcript could not be read
    threshold: float
    recommended_threshold: float


class Trial(NamedTuple):
    """One decoded utterance with its reference, from which its outcome at any threshold follows."""

    utterance: Utterance
    reference: Entry
    is_covered: bool  # whether the grammar covers the reference
    result: Result  # accepted or rejected; `fate` applies the threshold
    is_right: bool  # whether the result has the reference's slots or meaning
    rivals: list[Rival]
    heard: list[BackgroundWord]  # the words that the background model recognised
    is_tied: bool = False  # several list entries have these words, so no threshold accepts it

    def fate(self, threshold: float) -> Fate:
        """Return the outcome that this utterance has at a confidence threshold."""
        accepted = self.result.status in ("ok", "rejected") and self.result.confidence >= threshold
        accepted &= not self.is_tied
        if not self.is_covered:
            return "falsely_accepted" if accepted and self.result.text else "rightly_rejected"
        return (
            ("right" if self.is_right else "wrong") if accepted and self.result.text else "missed"
        )


def read_references(inputs: Iterable[Path]) -> References:
    """Find the recordings, each with what was said in it or the reason why that is not known."""
    listed = {utterance: entry for path in inputs for utterance, entry in _references(path)}
    return dict(zip(with_unique_ids(list(listed)), listed.values(), strict=True))


def run_trials(
    engine: Engine,
    references: References,
    jobs: int,
    progress: Callable[[int, int], object] | None,
) -> tuple[list[Trial], int]:
    """Decode each utterance with rejection on, and compare the result with its reference.

    Returns the trials and the number of utterances that were skipped for an error, which is logged.
    `progress` is called after each utterance, with the number done and the total.
    """
    if engine.graph.dictation:
        raise FstAsrError("this is for grammars; for a language model, use `decode` and `score`")
    options = dataclasses.replace(engine.options, reject=True)
    task = CurrentTask(Engine(engine.graph, engine.model, options))

    def trial(utterance: Utterance) -> Trial:
        if isinstance(reference := references[utterance], FstAsrError):
            raise reference
        decoded = Pipeline.decode(task, read_utterance(utterance, None))
        result, searched, interpreter, confidence, is_tied = decoded
        result = dataclasses.replace(result, id=utterance.id)
        expected = parse_sentence(engine.graph.network, reference.text) if reference.text else None
        is_covered, is_right = bool(reference.slots), result.slots == reference.slots
        if not reference.slots and isinstance(expected, Meaning):
            recognised = searched.path and interpreter.meaning(searched.path)
            is_covered = True
            is_right = recognised is not None and _same_meaning(recognised, expected)
        rivals, heard = (confidence.rivals, confidence.heard or []) if confidence else ([], [])
        return Trial(utterance, reference, is_covered, result, is_right, rivals, heard, is_tied)

    trials, workers = [], Workers(max(expect("jobs", jobs, int, "a whole number"), 1))
    for done, (_, outcome) in enumerate(run_batch(trial, list(references), workers), 1):
        if isinstance(outcome, FstAsrError):
            log.error("%s", outcome)
        else:
            trials.append(outcome)
        if progress:
            progress(done, len(references))
    return trials, len(references) - len(trials)


def counted(trials: Sequence[Trial], threshold: float) -> dict[str, int]:
    """Count the trials that have each outcome at a confidence threshold."""
    fates = [trial.fate(threshold) for trial in trials]
    return {fate: fates.count(fate) for fate in Fate.__args__}  # type: ignore[attr-defined]


def summary(trials: Sequence[Trial], skipped: int, threshold: float) -> Evaluation:
    """Count the outcomes at `threshold`, and recommend the threshold whose errors cost least.

    Of several that do equally well, the middle one is recommended, or the present one if it is
    among them. Without speech from outside the grammar, nothing speaks for a lower one.
    """
    counts = [counted(trials, candidate) for candidate in (threshold, *THRESHOLDS)]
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


def _same_meaning(recognised: Meaning, expected: Meaning) -> bool:
    """Tell whether two sentences mean the same, or have the same words."""
    return recognised.gist == expected.gist or word_key(recognised.text) == word_key(expected.text)


def _references(path: Path) -> list[tuple[Utterance, Entry | FstAsrError]]:
    """List the utterances at a path, each with its reference or the error of looking for one.

    A folder with no transcript at all is taken to hold what should be rejected.
    """
    utterances = find_transcribed([path])
    labelled = read_transcripts(path) if (path / "slots.jsonl").is_file() else {}

    def reference(utterance: Utterance) -> Entry | FstAsrError:
        try:
            return entry_of(utterance, labelled) or Entry(transcript_of(utterance)[0])
        except FstAsrError as error:
            return error

    references = [(utterance, reference(utterance)) for utterance in utterances]
    has_text_file = any(
        ((utterance.folder or utterance.path.parent) / "text").is_file() for utterance in utterances
    )
    if (
        path.is_dir()
        and not has_text_file
        and all(isinstance(entry, FstAsrError) for _, entry in references)
    ):
        log.warning("%s: has no transcripts, so all of it counts as outside the grammar", path)
        return [(utterance, Entry("")) for utterance in utterances]
    return references
