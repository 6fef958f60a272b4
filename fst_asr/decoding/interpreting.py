"""From what the search found to a `Result`."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import Observation
from fst_asr.decoding.confidence.judging import Confidence, judge
from fst_asr.decoding.confidence.reasons import reason_to_reject
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.meanings import candidates_of
from fst_asr.decoding.reranking import with_second_opinion
from fst_asr.decoding.result import Alternative, Reason, Result, Status, Word
from fst_asr.decoding.sentences import SentenceReader, Speller
from fst_asr.errors import FstAsrError
from fst_asr.grammar.semantics.meaning import Meaning
from fst_asr.graph.linker import Member
from fst_asr.lexicon.endings import is_ending, joined
from fst_asr.lexicon.spoken import word_key
from fst_asr.search.hypothesis import Hypothesis, Segment

Accept = Callable[[Result], object]  # tells whether the application allows a sentence
# The fit from which speech is a sentence of the grammar for the sake of endpointing. A doubtful one
# must still end whole, or else a part of it might be accepted in its place.
SENTENCE_FIT = 0.25
_NO_PATH = Hypothesis([], math.inf, complete=False, states=[])


class Interpretation(NamedTuple):
    """A result, with what it was made from."""

    result: Result
    searched: SearchResult
    interpreter: "Interpreter"
    confidence: Confidence | None = None
    is_final: bool = False  # no threshold would accept it: it is disallowed, or tied within a list

    @property
    def is_sentence(self) -> bool:
        """Whether its words are likely enough to be the grammar's, whichever sentence they are."""
        if not (self.confidence and self.result.words) or self.confidence.is_dictation:
            return bool(self.result.words)
        threshold, judged = self.interpreter.engine.options.threshold, self.confidence
        is_whole = self.result.status != "incomplete" and self.result.reason != "disallowed"
        # With other speech before it, the sentence may rather begin after a later pause.
        begins_here = judged.is_word[0] or judged.fits[0] >= threshold
        return bool(is_whole and begins_here and judged.fit >= min(SENTENCE_FIT, threshold))


class Interpreter:
    """Turns an engine's paths into words, meanings and results."""

    def __init__(self, engine: Engine, reader: SentenceReader | None = None) -> None:
        """Interpret an engine's paths. Engines of the same linked graph can share a `reader`."""
        self.engine, self.reader = engine, reader or SentenceReader(engine.linked)
        self.is_selective = engine.is_selective

    def result(self, searched: SearchResult, id: str = "") -> Result:
        """Return the result of a search, under an id."""
        return dataclasses.replace(self.read(searched).result, id=id)

    def read(
        self,
        searched: SearchResult,
        accept: Accept | None = None,
        is_thorough: bool = False,
        samples: np.ndarray | None = None,
    ) -> Interpretation:
        """Pick the likeliest meaning that the grammar's scripts and `accept` allow, and judge it.

        It is judged thoroughly if that is asked for, and whenever results may be rejected. Given the
        utterance's samples, a model that scores whole sentences then helps to pick among rivals.
        """
        engine, observation = self.engine, searched.observation
        if searched.path is None:
            reason: Reason = "silence" if observation.is_silent else "noise"
            return Interpretation(Result(status="no_speech", reason=reason), searched, self)

        if not engine.active:
            searched = searched._replace(path=_NO_PATH, lattice=None, leading=None)

        def allows(meaning: Meaning) -> bool:
            if accept is None or meaning.error or not meaning.tokens:
                return True
            return bool(accept(Result(status="ok", tree=meaning.tree(), **meaning.to_dict())))

        meaning_of = functools.partial(self._meaning, spell=self._speller(observation))
        candidates = candidates_of(engine, searched, meaning_of, allows)
        if not (candidates[0].is_allowed or searched.lattice):
            beams = dataclasses.replace(
                engine.search_options, lattice_beam=engine.search_options.beam
            )
            if (again := engine.search_again(searched, beams)).lattice:
                return self.read(again, accept, is_thorough, samples)
        if samples is not None:
            candidates = with_second_opinion(engine, searched, candidates, samples)
        assert searched.path is not None
        free_words = None
        if engine.linked.search and engine.linked.has_free_text:
            # The best path may have had as free text what the result has as a grammar's own words.
            best = candidates[0]
            if best.path.segments is not searched.path.segments:
                searched = searched._replace(path=best.path)
            free_words = best.meaning.free_words
        is_thorough = (is_thorough or engine.rejects) and candidates[0].path.complete
        judged = judge(engine, searched, candidates, is_thorough, free_words)
        return self._interpretation(searched, judged if candidates[0].path.words else None)

    def spelling(
        self,
        observation: Observation,
        start_frame: int,
        end_frame: int,
        member: Member | None = None,
    ) -> str:
        """Return the unknown word in these frames, written as a language model writes its words."""
        vocabulary = self.engine.model.units.open_vocabulary
        if vocabulary is None:
            raise FstAsrError("the graph is damaged (its model cannot spell); compile it again")
        word = vocabulary.read(observation.features[start_frame:end_frame])
        if member is None:
            return word
        network = member.part.network
        if (known := network.word_numbers.get(word_key(word))) is not None:
            return network.tokens[known]
        return word.upper() if network.is_in_capitals else word

    def can_continue(self, path: Hypothesis) -> bool:
        """Tell whether an active grammar allows another word after those of a path."""
        if not self.is_selective or self.reader.can_continue(path):
            return True
        others = self.engine.active.keys() - {self.reader.grammar_of(path)}
        return any(self.reader.is_begun_by(name, path) for name in others)

    def _interpretation(self, searched: SearchResult, judged: Confidence | None) -> Interpretation:
        """Give a judged search its status and its result. There is no judgement without words."""
        engine, status = self.engine, self._status(searched, judged)
        reason: Reason | None = "script_failed" if status == "error" else None
        if status not in ("ok", "error"):
            reason = (
                reason_to_reject(engine, searched, judged) if searched.loop_path else "in_progress"
            )
        if judged is None:
            return Interpretation(Result(status=status, reason=reason), searched, self)
        best, ties = judged.candidates[0], _ties(judged)
        meaning, spoken = best.meaning, best.path.spoken
        is_final = bool(ties) or not best.is_allowed
        if is_final and status == "rejected" and judged.fit >= SENTENCE_FIT:
            reason = "ambiguous" if best.is_allowed else "disallowed"
        by_token = [spoken[first:end] for _, first, end, _ in meaning.tokens]
        chances = [min(map(judged.of_word, words), default=1.0) for words in by_token]
        by_slot = {
            name: [word for token in meaning.slot_tokens.get(name, ()) for word in by_token[token]]
            for name in meaning.slots
        }
        result = Result(
            status=status,
            confidence=self._confidence(judged, 0),
            words=_timed_words(meaning, chances, spoken, searched.observation.time),
            alternatives=self._alternatives(searched, judged, max(engine.options.nbest - 1, ties)),
            tree=meaning.tree(),
            slot_confidences={
                name: round(judged.of_slot(name, words or spoken), 3)
                for name, words in by_slot.items()
            },
            reason=reason,
            error=meaning.error if status == "error" else None,
            **meaning.to_dict(),
        )
        return Interpretation(result, searched, self, judged, is_final)

    def _status(self, searched: SearchResult, judged: Confidence | None) -> Status:
        """Return the status of a search that has a path."""
        if not (searched.path and searched.path.complete):
            return (
                "incomplete" if self.engine.has_sentences or not searched.loop_path else "rejected"
            )
        if judged is None:
            return "rejected" if self.engine.rejects else "no_speech"
        rejects = self.engine.rejects and (self.engine.options.reject or not judged.is_dictation)
        best = judged.candidates[0]
        if (least := self.engine.options.likelihood_threshold) is None:
            is_doubtful = self._confidence(judged, 0) < self.engine.options.threshold
        else:
            is_doubtful = searched.normalised_likelihood < least
        if (rejects and is_doubtful) or not best.is_allowed or _ties(judged):
            return "rejected"
        return "error" if best.meaning.error else "ok"

    def _confidence(self, judged: Confidence, rank: int) -> float:
        """Return the posterior of a candidate.

        In dictation hardly any long sentence is right as a whole, so its words' mean stands for it.
        """
        candidate, share = judged.candidates[rank], judged.shares[rank]
        if not (candidate.path.complete and candidate.is_allowed):
            return 0.0
        if not judged.is_dictation:
            return round(judged.fit * share, 3)
        return round(statistics.fmean(judged.word_posteriors) * share / max(judged.shares), 3)

    def _alternatives(
        self, searched: SearchResult, judged: Confidence, count: int
    ) -> list[Alternative]:
        """Return so many of the allowed meanings after the result's."""
        best, others = judged.candidates[0], enumerate(judged.candidates[1 : count + 1], 1)
        found = [
            Alternative(
                score=round(best.cost - own.cost, 2),
                confidence=self._confidence(judged, rank),
                **own.meaning.to_dict(),
            )
            for rank, own in others
            if own.is_allowed
        ]
        if not (count and judged.of_text and searched.lattice and best.path.complete):
            return found
        # The same command with other free text is no rival to it, and so no candidate.
        seen, temperature = {best.meaning.text}, self.engine.model.calibration.dictation.temperature
        for path in searched.reranked or searched.lattice.best(count + 1):
            meaning = self.reader.meaning(path, self._speller(searched.observation))
            if meaning.gist == best.meaning.gist and meaning.text not in seen:
                seen.add(meaning.text)
                score = min(best.path.cost - path.cost, 0.0)
                share = math.exp(score / self.engine.model.tuning.unit / temperature)
                confidence = round(self._confidence(judged, 0) * share, 3)
                found.append(
                    Alternative(score=round(score, 2), confidence=confidence, **meaning.to_dict())
                )
        return sorted(found, key=lambda own: -own.score)[:count]

    def _meaning(self, path: Hypothesis, spell: Speller) -> Meaning:
        """Return a path's meaning. Dictated words that are an active grammar's sentence are that."""
        meaning, active = self.reader.meaning(path, spell), self.engine.active
        if meaning.grammar is None or not meaning.is_dictation:
            return meaning
        return self.reader.as_command(path, sorted(active, key=lambda n: -active[n])) or meaning

    def _speller(self, observation: Observation) -> Speller:
        return lambda member, word: self.spelling(
            observation, word.start_frame, word.end_frame, member
        )


def _ties(judged: Confidence) -> int:
    """Count the allowed meanings that the result's very words have through other entries of a list."""
    best, *others = judged.candidates
    return sum(own.is_allowed and own.path.segments is best.path.segments for own in others)


def _timed_words(
    meaning: Meaning, chances: list[float], spoken: list[Segment], time: Callable[[int], float]
) -> list[Word]:
    """Return the tokens that were said, with their times. An ending is a part of its word."""
    words: list[Word] = []
    for (text, first, end, _), chance in zip(meaning.tokens, chances, strict=True):
        if words and is_ending(text):
            stem = words.pop()
            until = time(spoken[end - 1].end_frame) if first < end else stem.end
            chance = min(round(chance, 3), stem.confidence)
            words.append(Word(joined([stem.word, text]), stem.start, until, chance))
        elif first < end:
            start, until = time(spoken[first].start_frame), time(spoken[end - 1].end_frame)
            words.append(Word(joined([text]), start, until, round(chance, 3)))
    return words
