"""Results in the JSON of Vosk, which its Python classes and its WebSocket server share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fst_asr.decoding.result import Alternative, Result

Json = dict[str, Any]
SEPARATORS = ",", " : "  # as Vosk writes them, since some clients search the text for a field
_DESCRIBING = "status", "reason", "error", "confidence", "warnings"
_OF_MEANING = "grammar", "rule", "slots", "tags", "slot_confidences"


@dataclass
class ResultForm:
    """What a client has asked results to hold."""

    words: bool = False
    partial_words: bool = False
    max_alternatives: int = 0
    has_meaning: bool = True  # our own fields, which Vosk does not have

    def partial(self, result: Result | None) -> Json:
        """Return the words of the open utterance so far."""
        timed = {"partial_result": _words([result])} if result and self.partial_words else {}
        return {"partial": result.text if result else ""} | timed

    def final(self, results: Sequence[Result]) -> Json:
        """Return the result of utterances that are over. Only those that are `ok` have any text.

        Several are joined, as Vosk joins what it gets in one piece.
        """
        accepted = [result for result in results if result.status == "ok"]
        best: Json = {"result": _words(accepted)} if accepted and self.words else {}
        best["text"] = " ".join(result.text for result in accepted)
        if self.max_alternatives:
            confidence = min((result.confidence for result in accepted), default=1.0)
            others = accepted[0].alternatives if len(accepted) == 1 else []
            ranked = [{"confidence": confidence} | best, *map(self._alternative, others)]
            best = {"alternatives": ranked[: self.max_alternatives]}
        return best | (meaning_fields(results) if self.has_meaning else {})

    def _alternative(self, other: Alternative) -> Json:
        meaning = _fields(other, _OF_MEANING) if self.has_meaning else {}
        return {"confidence": other.confidence, "text": other.text} | meaning


def meaning_fields(results: Sequence[Result]) -> Json:
    """Return the status, confidence, rule and slots of one utterance, or a list of those of several."""
    accepted = [result for result in results if result.status == "ok"]
    if len(accepted) > 1:
        each = [{"text": own.text} | meaning_fields([own]) for own in accepted]
        return {"status": "ok", "utterances": each}
    if accepted:
        return _fields(accepted[0], _DESCRIBING + _OF_MEANING) | {"slots": accepted[0].slots}
    return _fields(results[-1], _DESCRIBING) if results else {"status": "no_speech"}


def _fields(record: Result | Alternative, names: Sequence[str]) -> Json:
    """Return the fields that are not empty. FreeSWITCH takes a reply with `""` in it for no result."""
    values = ((name, getattr(record, name, None)) for name in names)
    return {name: value for name, value in values if value not in (None, "", [], {})}


def _words(results: Sequence[Result]) -> list[Json]:
    return [
        {"conf": word.confidence, "end": word.end, "start": word.start, "word": word.word}
        for result in results
        for word in result.words
    ]
