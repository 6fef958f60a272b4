"""How a grammar does on transcribed recordings, and which threshold suits them."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fst_asr.audio.reading import read_utterance
from fst_asr.decoding.current import CurrentTask
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.options import ERROR_COST
from fst_asr.decoding.pipeline import Pipeline
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError, expect, log
from fst_asr.evaluation.calibrating import Example
from fst_asr.evaluation.transcripts import Entry, read_transcripts
from fst_asr.grammar.parsing import parse_sentence
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.io.batching import run_batch
from fst_asr.io.datadir import Utterance, entry_of, find_transcribed, transcript_of, with_unique_ids
from fst_asr.lexicon.spoken import word_key
from fst_asr.runtime.workers import Workers

THRESHOLDS = np.arange(1, 100) / 100  # the confidence thresholds that are tried
# In log odds: how far a confidence might as well have fallen from where it did, and the cost of
# moving the threshold by 1, which grows as the square. Together they bound one recording's pull.
_CONFIDENCE_SPREAD, _MOVING_COST = 0.7, 2.0
_RIVALS = 3  # that a trial keeps

References = dict[Utterance, Entry | FstAsrError]
Fate = Literal["right", "wrong", "missed", "falsely_accepted", "rightly_rejected"]
PASSING = "right", "rightly_rejected"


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
    # The ids of those that are wrong, missed or falsely accepted.
    failures: list[str] = field(default_factory=list, compare=False)


class Trial(NamedTuple):
    """One decoded utterance with its reference, from which its outcome at any threshold follows."""

    utterance: Utterance
    reference: Entry
    is_covered: bool  # whether the grammar covers the reference
    result: Result  # accepted or rejected; `fate` applies the threshold
    is_right: bool  # whether the result has the reference's slots or meaning
    example: Example | None = None  # what its confidence was worked out from
    is_final: bool = False  # it is disallowed, or tied within a list, so no threshold accepts it

    def fate(self, threshold: float) -> Fate:
        """Return the outcome that this utterance has at a confidence threshold."""
        accepted = self.result.status in ("ok", "rejected") and self.result.confidence >= threshold
        accepted &= not self.is_final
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
    options = dataclasses.replace(engine.options, reject=True, nbest=1 + _RIVALS)
    task = CurrentTask(Engine(engine.graph, engine.model, options))

    def trial(utterance: Utterance) -> Trial:
        if isinstance(reference := references[utterance], FstAsrError):
            raise reference
        decoded = Pipeline.decode(task, read_utterance(utterance))
        result, _, _, judged, is_final = decoded
        result = dataclasses.replace(result, id=utterance.id)
        expected = parse_sentence(engine.graph.network, reference.text) if reference.text else None
        is_covered, is_right = bool(reference.slots), result.slots == reference.slots
        if not reference.slots and isinstance(expected, Meaning) and expected.is_allowed:
            is_covered = True
            is_right = judged is not None and _same_meaning(judged.candidates[0].meaning, expected)
        # A label with a rule keeps its meaning, even if the grammar has lost the sentence.
        if reference.rule:
            is_covered = True
            is_right &= result.rule == reference.rule and result.slots == (reference.slots or {})
            is_right &= bool(reference.slots or isinstance(expected, Meaning))
        example = None
        if judged and result.status in ("ok", "rejected") and not is_final:
            example = Example.of(judged, is_covered and is_right)
        return Trial(utterance, reference, is_covered, result, is_right, example, is_final)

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

    The costs are smoothed and a move has its price, so that it takes several recordings to move the
    advice far. Without speech from outside the grammar, nothing speaks for a lower threshold.
    """
    candidates = np.r_[threshold, THRESHOLDS]
    gains = {"right": 1, "wrong": -ERROR_COST, "falsely_accepted": -ERROR_COST}  # of accepting
    confidences = _log_odds(np.array([trial.result.confidence for trial in trials]))
    places = _log_odds(candidates)
    accepted = 1 / (1 + np.exp((places[:, None] - confidences) / _CONFIDENCE_SPREAD))
    costs = _MOVING_COST * np.square(places - places[0])
    costs -= accepted @ [gains.get(trial.fate(0.0), 0) for trial in trials]
    if all(trial.is_covered for trial in trials):
        log.warning(
            "the grammar covers every recording; add other speech and noise to find a threshold"
        )
        costs[candidates < threshold] = np.inf
    recommended = float(candidates[costs.argmin()])
    return Evaluation(
        **counted(trials, threshold),
        skipped=skipped,
        threshold=threshold,
        recommended_threshold=recommended,
        failures=[trial.result.id for trial in trials if trial.fate(threshold) not in PASSING],
    )


def _log_odds(probabilities: np.ndarray) -> np.ndarray:
    """Return the log odds of probabilities, within the precision of a result's confidence."""
    bounded = probabilities.clip(5e-4, 1 - 5e-4)
    return np.asarray(np.log(bounded / (1 - bounded)))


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
