"""From what the search found to a `Result`."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fst_asr.acoustic.model import Observation
from fst_asr.decoding.confidence.extras import without_extras
from fst_asr.decoding.confidence.judging import Confidence, judge, slot_chances
from fst_asr.decoding.confidence.reasons import reason_to_reject
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.result import Alternative, Reason, Result, Status, Word
from fst_asr.errors import FstAsrError
from fst_asr.grammar.matching import Matcher
from fst_asr.grammar.semantics.meaning import Meaning, WrittenToken, interpret_match
from fst_asr.lexicon.endings import is_ending, joined
from fst_asr.lexicon.spoken import GARBAGE, word_key
from fst_asr.search.arrays import FIRST_WORD
from fst_asr.search.hypothesis import Hypothesis, Segment

_SURE = 0.9  # the confidence above which nothing is gained by leaving out fillers
_PATHS_PER_ALTERNATIVE = 2  # several spoken forms may be written alike


class Interpretation(NamedTuple):
    """A result, with what it was made from."""

    result: Result
    searched: SearchResult
    interpreter: "Interpreter"
    confidence: Confidence | None = None
    is_tied: bool = False  # the words are believed, but several entries of a list have them

    @property
    def is_sentence(self) -> bool:
        """Whether it has words that would be accepted with rejection on."""
        result, engine = self.result, self.interpreter.engine
        is_sure = result.status in ("ok", "error") and result.confidence >= engine.options.threshold
        return bool(result.words and (is_sure or self.is_tied or not self.interpreter.is_selective))


class Interpreter:
    """Turns an engine's paths into words, meanings and results."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self._network = engine, engine.graph.network
        self._matcher = Matcher(self._network)
        self.is_selective = not engine.graph.dictation  # in dictation, any speech is a sentence
        unknown = engine.graph.dictation.unknown_word if engine.graph.dictation else None
        self.unknown_label = None if unknown is None else FIRST_WORD + unknown

    def result(self, searched: SearchResult, id: str = "") -> Result:
        """Return the result of a search, under an id."""
        return dataclasses.replace(self.read(searched).result, id=id)

    def read(self, searched: SearchResult, thorough_below: float = -1.0) -> Interpretation:
        """Interpret and judge a search, and try it again without any fillers that make it doubtful.

        All the evidence is gathered when rejecting, or up to a confidence of `thorough_below`.
        """
        first = self._read(searched, self.engine.rejects)
        if not self.engine.rejects and first.result.confidence <= thorough_below:
            first = self._read(searched, thorough=True)
        judged = first.confidence
        if not (judged and judged.heard and judged.sentence < _SURE):
            return first
        if (again := without_extras(self.engine, searched, judged.heard)) is None:
            return first
        second = self._read(again, thorough=True)
        return second if second.result.confidence > first.result.confidence else first

    def meaning(self, path: Hypothesis) -> Meaning:
        """Parse a path's words into their meaning. An incomplete path has only its words."""
        if not (path.complete and self._network.words):
            words = [self._network.words[word] for word in path.words]
            tokens = [WrittenToken(w, i, i + 1) for i, w in enumerate(words) if w != GARBAGE]
            return Meaning(None, tokens, [], {})
        match = self._matcher.match_labels(path.words)
        if match.trace is None:
            raise FstAsrError("the graph is damaged (its parts disagree); compile it again")
        return interpret_match(self._network, match)

    def spelling(self, observation: Observation, start_frame: int, end_frame: int) -> str:
        """Return the unknown word in these frames, written as the language model writes words."""
        vocabulary = self.engine.model.units.open_vocabulary
        if vocabulary is None:
            raise FstAsrError("the graph is damaged (its model cannot spell); compile it again")
        word = vocabulary.read(observation.features[start_frame:end_frame])
        if (known := self._network.word_numbers.get(word_key(word))) is not None:
            return self._network.tokens[known]
        return word.upper() if self._is_in_capitals else word

    def can_continue(self, path: Hypothesis) -> bool:
        """Tell whether the grammar allows another word after those of a path."""
        return not self.is_selective or bool(len(self._matcher.match_labels(path.words).expected))

    @functools.cached_property
    def _is_in_capitals(self) -> bool:
        """Whether most words of the vocabulary are written in capitals."""
        return 2 * sum(map(str.isupper, self._network.tokens)) > len(self._network.tokens)

    def _spelled_meaning(self, path: Hypothesis, observation: Observation) -> Meaning:
        """Return a path's meaning, with each unknown word spelled out."""
        meaning = self.meaning(path)
        if self.unknown_label is None:
            return meaning
        tokens = [
            token._replace(text=self.spelling(observation, start, end))
            if label == self.unknown_label
            else token
            for token, (label, start, end, _) in zip(meaning.tokens, path.spoken, strict=True)
        ]
        return meaning._replace(tokens=tokens)

    def _read(self, searched: SearchResult, thorough: bool) -> Interpretation:
        engine, path, observation = self.engine, searched.path, searched.observation
        reason: Reason | None = None
        if path is None:
            reason = "silence" if observation.is_silent else "noise"
            return Interpretation(Result(status="no_speech", reason=reason), searched, self)
        meaning = self._spelled_meaning(path, observation)
        judged = judge(engine, searched, self.meaning, meaning, thorough)
        confidence = round(judged.sentence, 3) if judged and path.complete else 0.0
        is_doubtful = confidence < engine.options.threshold
        status: Status = "ok"
        if not path.complete:
            status = "incomplete"
        elif engine.rejects and (is_doubtful or not judged):
            status = "rejected"
        elif not judged:
            status = "no_speech"
        if status != "ok":
            reason = reason_to_reject(searched, judged) if searched.loop_path else "in_progress"
        elif meaning.error:
            status, reason = "error", "script_failed"
        if judged is None:
            return Interpretation(Result(status=status, reason=reason), searched, self)
        spoken, known = path.spoken, iter(judged.words)
        chances = [1.0 if s.label == engine.garbage_label else next(known) for s in spoken]
        token_chances = [min(chances[first:end], default=1.0) for _, first, end in meaning.tokens]
        result = Result(
            status=status,
            text=meaning.text,
            confidence=confidence,
            rule=meaning.rule,
            tags=meaning.tags,
            slots=meaning.slots,
            words=_timed_words(meaning, token_chances, spoken, observation.time),
            alternatives=self._alternatives(searched, path, meaning),
            slot_confidences=slot_chances(meaning, token_chances, judged),
            reason=reason,
            error=meaning.error if status == "error" else None,
        )
        if not meaning.ties:
            return Interpretation(result, searched, self, judged)
        return Interpretation(
            _with_ties(result, meaning.ties), searched, self, judged, not is_doubtful
        )

    def _alternatives(
        self, searched: SearchResult, best: Hypothesis, meaning: Meaning
    ) -> list[Alternative]:
        """Return the n-best list after the best sentence."""
        wanted, lattice = self.engine.options.nbest, searched.lattice
        if lattice is None or wanted == 1:
            return []
        found: dict[str, Alternative] = {}
        count, garbage = _PATHS_PER_ALTERNATIVE * wanted, self.engine.garbage_label
        for path in searched.reranked or lattice.best(count, garbage):
            other = self._spelled_meaning(path, searched.observation)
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
