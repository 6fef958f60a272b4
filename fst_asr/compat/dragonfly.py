"""An engine for dragonfly 0.35 or 1.0, the framework of voice commands that Caster is built on.

Each exported rule is a grammar of one `Recognizer`, and each list a list of it. So a change of
context compiles nothing. Dragonfly's own text engine does all that needs no audio, such as `mimic`.
"""

import itertools
import os
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from dragonfly import EngineError
from dragonfly.engines.backend_text.engine import TextInputEngine

from fst_asr.api.grammar import Grammar
from fst_asr.api.recognizer import Recognizer
from fst_asr.audio.feeds import Feed, file_feed, microphone_feed
from fst_asr.compat.dragonfly_rules import grammar_of, list_name, words_and_rules
from fst_asr.decoding.result import Result
from fst_asr.errors import FstAsrError
from fst_asr.io.datadir import Utterance

__all__ = ["FstAsrEngine"]

_IS_VERSION_1 = hasattr(TextInputEngine, "dispatch_recognition_failure")  # or else 0.35
_CHUNK_SECONDS = 0.1
_KEPT_SECONDS = 1.5  # from before the start of speech, to be heard again if the context has changed


class FstAsrEngine(TextInputEngine):
    """Dragonfly's engine. The first one that is made becomes that of all grammars.

    Its arguments are the keywords of `Recognizer`, such as `model`, `lexicons` and `threshold`.
    Callbacks that ask for `results` get the fields of a `fst_asr.Result`.
    """

    _name = "fst-asr"

    def __init__(self, **options: Any) -> None:
        if options.get("written"):
            raise EngineError("dragonfly formats dictation itself, so leave out `written`")
        # A recognizer has at least one grammar. This one is never active.
        self._recognizer = Recognizer({"none": Grammar.from_phrases(["a"])}, **options)
        self._rules: dict[str, tuple[Any, list[str]]] = {}  # by grammar's name, with its lists
        self._changed_lists: dict[str, Any] = {}
        self._changes, self._is_listening = 0, False
        super().__init__()

    def disconnect(self) -> None:
        """Unload all grammars, and end `do_recognition`."""
        for grammar in self.grammars:
            grammar.unload()
        self._is_listening = False
        super().disconnect()

    def update_list(self, lst: Any, grammar: Any) -> None:
        """Note that a list has changed. It is compiled when it is next needed."""
        self._changed_lists[list_name(lst)] = lst

    def _load_grammar(self, grammar: Any) -> Any:
        try:
            for rule in (rule for rule in grammar.rules if rule.exported):
                compiled, lists = grammar_of(rule)
                if compiled is None:
                    continue
                self._recognizer.set_grammar(name := f"{id(grammar):x}.{rule.name}", compiled)
                self._rules[name], self._changes = (rule, lists), self._changes + 1
        except FstAsrError as error:
            self._unload_grammar(grammar, None)
            raise EngineError(str(error)) from error
        return super()._load_grammar(grammar)

    def _unload_grammar(self, grammar: Any, wrapper: Any) -> None:
        for name in [name for name, (rule, _) in self._rules.items() if rule.grammar is grammar]:
            self._recognizer.set_grammar(name, None)
            del self._rules[name]

    def _do_recognition(
        self,
        audio: str | os.PathLike[str] | None = None,
        device: str | None = None,
        pauses: float | tuple[float, float, float] | None = None,
    ) -> None:
        """Recognise the microphone or a recording, until it ends or `disconnect` is called.

        `pauses` is as in `Recognizer.stream`.
        """
        self.connect()
        feed = file_feed(Utterance("", Path(audio))) if audio else microphone_feed(device, None)
        self._is_listening = True
        self._listen(feed, pauses)

    def _listen(self, feed: Feed, pauses: Any) -> None:
        """Follow a feed. Contexts are looked at when speech starts, which is then heard again if need be."""
        rate, state, kept = feed.sample_rate, self._state(), round(_KEPT_SECONDS * feed.sample_rate)
        stream = self._recognizer.stream(rate, pauses=pauses, active=state[0])
        # Places in the audio, in samples: its end so far, the stream's start, and the open utterance's.
        recent, now, origin, begun = np.zeros(0, np.float32), 0, 0, None
        for chunk in itertools.chain(_short_chunks(feed), [None]):
            if chunk is not None:
                recent, now = np.r_[recent[-kept:], chunk], now + len(chunk)
            events = stream.finish_events() if chunk is None else stream.events(chunk)
            while events and self._is_listening:
                event = events.pop(0)
                if event.kind == "speech_start" and (begun is None or now > begun + kept):
                    if begun is not None:  # what began then was only a noise
                        self._process(Result(status="no_speech", reason="noise"))
                    begun = now
                    self._begin()
                    if state != (state := self._state()):
                        stream = self._recognizer.stream(rate, pauses=pauses, active=state[0])
                        origin, events = now - len(recent), stream.events(recent)
                        events += stream.finish_events() if chunk is None else []
                elif event.kind == "result" and (result := event.result):
                    self._process(result)
                    end = origin + round(
                        rate * (result.words[-1].end if result.words else event.time)
                    )
                    recent, begun = recent[max(len(recent) - now + end, 0) :], None
                    if state != (state := self._state()):
                        stream.activate(state[0])
            if not self._is_listening:
                return

    def _state(self) -> tuple[dict[str, float], int]:
        """Bring the lists up to date. Return the active rules, and how often the recognizer has changed."""
        while self._changed_lists:
            name, changed = self._changed_lists.popitem()
            if any(name in lists for _, lists in [*self._rules.values()]):
                self._recognizer.set_list(name, changed.get_list_items())
                self._changes += 1
        return self._active(), self._changes

    def _active(self) -> dict[str, float]:
        """Return the weights of the rules that are active, as Kaldi's engine takes them."""
        wrappers = [own for own in self._grammar_wrappers.values() if own.grammar_is_active]
        grammars = [own.grammar for own in [own for own in wrappers if own.exclusive] or wrappers]
        return {
            name: getattr(rule, "weight", 1.0) * getattr(rule.grammar, "weight", 1.0)
            for name, (rule, _) in [*self._rules.items()]  # which a timer's thread may change
            if rule.active and rule.grammar in grammars
        }

    def _begin(self) -> None:
        """Tell the observers that speech has begun, and let the grammars look at their contexts."""
        if _IS_VERSION_1:
            self._emulate_start_speech()
        else:
            self._recognition_observer_manager.notify_begin()
            self.process_grammars_context()

    def _process(self, result: Result) -> None:
        """Give a result to its grammar and tell the others, or tell all that it was none."""
        wrappers = list(self._grammar_wrappers.values())
        # Version 1 tells the others itself, and writes its own grammar and rule into the results.
        results = types.SimpleNamespace(**vars(result)) if _IS_VERSION_1 else result
        if result.status == "ok" and result.tree and result.grammar in self._rules:
            grammar, words = self._rules[result.grammar][0].grammar, [*words_and_rules(result.tree)]
            own = self._get_grammar_wrapper(grammar)
            if own.process_results(words, grammar.rule_names, results, *[True] * _IS_VERSION_1):
                for other in () if _IS_VERSION_1 else (w for w in wrappers if w is not own):
                    other.process_special_results("other", tuple(w for w, _ in words), results)
                return
        if _IS_VERSION_1:
            self.dispatch_recognition_failure(results)
            return
        for wrapper in wrappers:
            wrapper.process_special_results("reject", (), results)
        self._recognition_observer_manager.notify_failure(results)


def _short_chunks(feed: Feed) -> Iterator[np.ndarray]:
    """Yield a feed's audio in chunks so short that an action can change what is heard after it."""
    size = round(_CHUNK_SECONDS * feed.sample_rate)
    for chunk in feed.chunks:
        yield from (chunk[first : first + size] for first in range(0, len(chunk), size))
