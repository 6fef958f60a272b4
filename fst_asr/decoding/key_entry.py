"""Collecting keys into a sentence of the active DTMF grammars, with the timing of VoiceXML 2.0.

An entry ends at the terminating key, when no key has come for a while, or as soon as it is a
sentence that no key can follow. A wrong key ends nothing, so that the keys which the caller goes
on to press are not taken for the next answer.
"""

import copy
import dataclasses
import math
import numbers
from typing import Any, NamedTuple

from fst_asr.audio.dtmf import KEYS, Press
from fst_asr.decoding.engine import Engine
from fst_asr.decoding.interpreting import Accept
from fst_asr.decoding.result import Result, Word
from fst_asr.errors import FstAsrError, expect
from fst_asr.grammar.matching import Match
from fst_asr.grammar.parsing import match_text
from fst_asr.grammar.semantics.meaning import Meaning, interpret_match

MAX_KEYS = 200  # of one entry


class KeyOptions(NamedTuple):
    """What ends an entry of keys."""

    terminator: str = "#"  # or nothing
    inter_key: float = 3.0  # the seconds of waiting for another key

    def changed(self, terminator: Any, inter_key: Any) -> "KeyOptions":
        """Return the options with a caller's arguments, which are checked. None changes nothing."""
        if terminator not in (None, ""):
            check_key(terminator, "terminator")
        if (
            inter_key is not None
            and not expect("inter_key", inter_key, numbers.Real, "a number") > 0
        ):
            raise FstAsrError(f"inter_key must be above 0 seconds, not {inter_key}")
        return KeyOptions(
            self.terminator if terminator is None else terminator, inter_key or self.inter_key
        )


def check_key(key: Any, argument: str) -> None:
    """Raise `FstAsrError` unless an argument is one of the sixteen keys."""
    if key not in [*KEYS]:
        raise FstAsrError(f"{argument} must be one of 0-9, A-D, * and #, not {key!r:.40}")


class KeyEntry:
    """The keys that have been pressed since the last result."""

    def __init__(self, options: KeyOptions, accept: Accept | None) -> None:
        self.options, self._accept = options, accept
        self.presses: list[Press] = []
        self.is_over = False

    def add(self, press: Press, engine: Engine) -> bool:
        """Take a key, and tell whether it is input for an active grammar.

        The terminating key is an ordinary one where a grammar has it, and alone it is no input.
        """
        if not engine.key_grammars or self.is_over:
            return False
        matches = self._matches(engine, [*self.presses, press]).values()
        fits = any(match.reached > len(self.presses) for match in matches)
        if press.key == self.options.terminator and not fits:
            self.is_over = bool(self.presses)
            return self.is_over
        self.presses.append(press)
        can_continue = any(m.reached == len(self.presses) and len(m.expected) for m in matches)
        is_sentence = any(match.trace is not None for match in matches)
        self.is_over = (is_sentence and not can_continue) or len(self.presses) == MAX_KEYS
        return True

    def deadline(self, latest_end: float) -> float:
        """Return the time at which the entry ends, given the end of the latest tone."""
        if not self.presses:
            return math.inf
        return max(self.presses[-1].time, latest_end) + self.options.inter_key

    def clear(self) -> None:
        """Drop the keys, and begin a new entry."""
        self.presses, self.is_over = [], False

    def conclude(self, engine: Engine) -> Result:
        """Return the result of the keys in the first grammar that allows them, and begin anew."""
        presses, matches = self.presses, self._matches(engine, self.presses)
        self.clear()
        words = [Word(press.key, press.start, press.time, 1.0) for press in presses]
        found = [
            self._result(interpret_match(engine.key_grammars[name], match), name, engine)
            for name, match in matches.items()
            if match.trace is not None
        ]
        if found:
            best = min(found, key=lambda result: result.status != "ok")
            return dataclasses.replace(best, words=words)
        text = " ".join(press.key for press in presses)
        if any(match.reached == len(presses) for match in matches.values()):
            return Result(status="incomplete", reason="cut_off", text=text, words=words)
        return Result(status="rejected", reason="mismatch", text=text, words=words)

    def _result(self, meaning: Meaning, name: str, engine: Engine) -> Result:
        """Return a sentence's result, which its scripts or the application may disallow."""
        fields = meaning._replace(grammar=name if engine.graph.grammars else None).to_dict()
        if meaning.error:
            return Result(status="error", reason="script_failed", error=meaning.error, **fields)
        result = Result(status="ok", confidence=1.0, tree=meaning.tree(), **fields)
        if meaning.is_allowed and (self._accept is None or self._accept(copy.deepcopy(result))):
            return result
        return dataclasses.replace(result, status="rejected", reason="disallowed", confidence=0.0)

    @staticmethod
    def _matches(engine: Engine, presses: list[Press]) -> dict[str, Match]:
        keys = "".join(press.key for press in presses)
        return {name: match_text(own, keys)[0] for name, own in engine.key_grammars.items()}
