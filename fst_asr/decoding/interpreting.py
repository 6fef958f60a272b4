"""From what the search found to a `Result`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fst_asr.decoding.confidence.extras import without_extras
from fst_asr.decoding.confidence.judging import Confidence, judge, slot_chances
from fst_asr.decoding.confidence.reasons import cautions, holds_several, reason_to_reject
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.result import Alternative, Reason, Result, Status, Word
from fst_asr.errors import FstAsrError
from fst_asr.grammar.matching import Matcher
from fst_asr.grammar.semantics.meaning import Meaning, WrittenToken, interpret_match
from fst_asr.lexicon.endings import is_ending, joined
from fst_asr.lexicon.spoken import GARBAGE
from fst_asr.search.hypothesis import Hypothesis, Segment
from fst_asr.search.lattice import Lattice

_SURE = 0.9  # above which nothing is gained by leaving out extras


class Interpretation(NamedTuple):
    """A result, with what it was made from."""

    result: Result
    searched: SearchResult
    verdict: Confidence | None = None
    is_tied: bool = False  # the words are believed, but several entries of a list have them


class Interpreter:
    """Knows the words and the meaning behind an engine's labels."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self._network = engine, engine.graph.network
        self._matcher = Matcher(self._network)

    def result(self, searched: SearchResult, id: str = "") -> Result:
        return self.read(searched, id).result

    def read(self, searched: SearchResult, id: str = "", thorough: bool = False) -> Interpretation:
        """`thorough` asks for all the evidence, as when rejecting."""
        thorough = thorough or self.engine.rejects
        interpretation = self._read(searched, id, thorough)
        verdict = interpretation.verdict
        if not (verdict and verdict.heard and verdict.sentence < _SURE):
            return interpretation
        if (again := without_extras(self.engine, searched, verdict.heard)) is None:
            return interpretation
        other = self._read(again._replace(samples=searched.samples), id, thorough)
        return (
            other if other.result.confidence > interpretation.result.confidence else interpretation
        )

    def meaning(self, path: Hypothesis) -> Meaning:
        """A path that stops short has its spoken words, and no more."""
        if not (path.complete and self._network.words):
            words = [self._network.words[word] for word in path.words]
            tokens = [WrittenToken(w, i, i + 1) for i, w in enumerate(words) if w != GARBAGE]
            return Meaning(None, tokens, [], {})
        match = self._matcher.match_labels(path.words)
        if match.trace is None:
            raise FstAsrError("the graph is damaged (its parts disagree); compile it again")
        return interpret_match(self._network, match)

    def can_continue(self, path: Hypothesis) -> bool:
        """Whether the grammar allows another word after these."""
        return bool(len(self._matcher.match_labels(path.words).expected))

    def _read(self, searched: SearchResult, id: str, thorough: bool) -> Interpretation:
        engine, path, observation = self.engine, searched.path, searched.observation
        warnings = [] if searched.samples is None else cautions(searched.samples)
        reason: Reason | None
        if path is None:
            reason = "silence" if observation.is_silent else "noise"
            return Interpretation(
                Result(id=id, status="no_speech", reason=reason, warnings=warnings), searched
            )
        meaning = self.meaning(path)
        verdict = judge(engine, searched, self.meaning, meaning, thorough)
        confidence = round(verdict.sentence, 3) if verdict and path.complete else 0.0
        is_doubtful = confidence < engine.options.threshold
        status: Status = "ok"
        if not path.complete:
            status = "incomplete"
        elif engine.rejects and (is_doubtful or not verdict):
            status = "rejected"
        elif not verdict:
            status = "no_speech"
        reason = None
        if status != "ok":
            reason = (
                "in_progress" if searched.loop_path is None else reason_to_reject(searched, verdict)
            )
        elif meaning.error:
            status, reason = "error", "script_failed"
        if not engine.graph.dictation and holds_several(searched, is_doubtful):
            warnings.append("several_utterances")
        if verdict is None:
            return Interpretation(
                Result(id=id, status=status, reason=reason, warnings=warnings), searched
            )
        spoken, known = path.spoken, iter(verdict.words)
        chances = [1.0 if s.label == engine.garbage_label else next(known) for s in spoken]
        token_chances = [min(chances[first:end], default=1.0) for _, first, end in meaning.tokens]
        result = Result(
            id=id,
            status=status,
            text=meaning.text,
            confidence=confidence,
            rule=meaning.rule,
            tags=meaning.tags,
            slots=meaning.slots,
            words=_timed_words(meaning, token_chances, spoken, observation.time),
            alternatives=self._alternatives(searched.lattice, path, meaning),
            slot_confidences=slot_chances(meaning, token_chances, verdict),
            reason=reason,
            warnings=warnings,
            error=meaning.error if status == "error" else None,
        )
        if not meaning.ties:
            return Interpretation(result, searched, verdict)
        return Interpretation(_with_ties(result, meaning.ties), searched, verdict, not is_doubtful)

    def _alternatives(
        self, lattice: Lattice | None, best: Hypothesis, meaning: Meaning
    ) -> list[Alternative]:
        wanted = self.engine.options.nbest
        if lattice is None or wanted == 1:
            return []
        found: dict[str, Alternative] = {}
        # Several spoken forms may be written alike, so more are drawn than are wanted.
        for path in lattice.best(2 * wanted, self.engine.garbage_label):
            other = self.meaning(path)
            if other.text not in (meaning.text, *found):
                found[other.text] = Alternative(
                    other.text, other.slots, round(best.cost - path.cost, 2)
                )
            if len(found) == wanted - 1:
                break
        return list(found.values())


def _timed_words(
    meaning: Meaning, chances: list[float], spoken: list[Segment], time: Callable[[int], float]
) -> list[Word]:
    """Return the tokens that were said, with their times. An ending is a part of its word."""
    words: list[Word] = []
    for (text, first, end), chance in zip(meaning.tokens, chances, strict=True):
        if words and is_ending(text):
            stem = words.pop()
            until = time(spoken[end - 1].end_frame) if first < end else stem.end
            chance = min(round(chance, 3), stem.confidence)
            words.append(Word(joined([stem.word, text]), stem.start, until, chance))
        elif first < end:
            start, until = time(spoken[first].start_frame), time(spoken[end - 1].end_frame)
            words.append(Word(joined([text]), start, until, round(chance, 3)))
    return words


def _with_ties(result: Result, ties: Sequence[Meaning]) -> Result:
    """Reject a result as ambiguous, and share its confidence with the list entries of the same words."""

    def share(name: str) -> float:
        alike = sum(tie.slots.get(name) == result.slots[name] for tie in ties)
        return (1 + alike) / (1 + len(ties))

    return dataclasses.replace(
        result,
        status="rejected" if result.status == "ok" else result.status,
        reason=result.reason or "ambiguous",
        confidence=round(result.confidence / (1 + len(ties)), 3),
        slot_confidences={n: round(c * share(n), 3) for n, c in result.slot_confidences.items()},
        alternatives=[
            *(Alternative(tie.text, tie.slots, 0.0) for tie in ties),
            *result.alternatives,
        ],
    )
