"""Faults of a grammar that do not stop it from compiling."""

import itertools
import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from fst_asr.errors import Position, log
from fst_asr.grammar.calls import is_call
from fst_asr.grammar.matching import Matcher, WordEdge
from fst_asr.grammar.network import Arc, Kind, Network
from fst_asr.grammar.sampling import Walker
from fst_asr.grammar.semantics.meaning import Meaning, interpret
from fst_asr.grammar.tree import LinkedGrammar, Rule, references
from fst_asr.lexicon.dictionary import Pronunciation

MAX_SENTENCES_TRIED = 20_000
MAX_SECONDS, _QUIET_SECONDS = 20, 3
_MIN_SENTENCES_TRIED = 2000
_MAX_REPORTED = 20
_MAX_PHONES = 300


@dataclass(frozen=True)
class Fault:
    """Something that `check` found. Lines and columns count from 1, and 0 means unknown."""

    file: str
    line: int
    column: int
    kind: str
    message: str

    def __str__(self) -> str:
        return f"{Position(self.file, self.line, self.column)}: {self.message}"


def rule_faults(grammar: LinkedGrammar, dead_rules: Sequence[Rule]) -> Iterator[Fault]:
    """Rules of the main file that are part of no sentence."""
    main, reached = grammar.documents[0], dict.fromkeys(grammar.active)
    starts = [*grammar.active, *(rule for rule in main.rules.values() if rule.public)]
    reached |= dict.fromkeys(starts)
    for rule in starts:  # grows
        for target in (reference.target for reference in references(rule)):
            if target and target not in reached:
                reached[target] = None
                starts.append(target)
    used = {
        r.target for rule in main.rules.values() for r in references(rule) if r.target is not rule
    }
    for rule in (
        main.rules.values() if main.format != "hassil" else ()
    ):  # whose rules are made on demand
        if rule in dead_rules:
            message = "is part of no sentence: it never ends, or <VOID> or a weight of 0 blocks it"
            yield Fault(*rule.where, "unreachable", f"<{rule.name}> {message}")
        elif rule not in reached and rule in used:
            yield Fault(
                *rule.where, "unreachable", f"<{rule.name}> is unreachable from any public rule"
            )
        elif rule not in reached:
            yield Fault(
                *rule.where,
                "unused",
                f"<{rule.name}> is unused; use it, make it public or remove it",
            )


def sound_alikes(
    network: Network,
    pronunciations: Mapping[str, Sequence[Pronunciation]],
    goes_on: Callable[[], bool] = lambda: True,
) -> Iterator[tuple[Meaning, Meaning]]:
    """Pairs of sentences with the same phones but another rule or other slots. A sentence whose
    script fails is paired with itself. One that is disallowed is never a result, so it is in no pair.

    Derivations are drawn so that every arc gets its turn. Each is turned into phones, and the
    phones back into the parse that the recogniser would prefer. It stops once `goes_on` is false.
    """
    if not goes_on() or (not network.tags and len(network.active_rules) == 1):
        return
    words_of = defaultdict(list)
    for word, ways in pronunciations.items():
        for way in ways:
            words_of[way.phones].append(network.word_numbers[word])
    longest = max(map(len, words_of), default=0)
    walker, matcher = Walker(network, seed=0), Matcher(network)
    tried, reported = set(), set()
    turns = min(_MIN_SENTENCES_TRIED + 2 * len(network.arcs), MAX_SENTENCES_TRIED)
    announced, deadline = time.monotonic(), time.monotonic() + MAX_SECONDS
    for turn in itertools.takewhile(lambda _: goes_on(), range(turns)):
        if (now := time.monotonic()) > deadline:
            log.warning("compared only %d sentences for their sound, in %d s", turn, MAX_SECONDS)
            return
        if now > announced + _QUIET_SECONDS:
            log.info("compared %d sentences for their sound, of at most %d", turn, turns)
            announced = now
        trace = walker.varied()
        words = [
            network.words[a.label] for a in trace if isinstance(a, Arc) and a.kind == Kind.WORD
        ]
        choices = [pronunciations[word] for word in words if word in pronunciations]
        phones = tuple(p for ways in choices for p in ways[turn // 7 % len(ways)].phones)
        if len(phones) > _MAX_PHONES or (key := (phones, tuple(trace))) in tried:
            continue
        tried.add(key)
        lattice = [
            [
                WordEdge(word, end)
                for end in range(i + 1, min(i + longest, len(phones)) + 1)
                for word in words_of.get(phones[i:end], ())
            ]
            for i in range(len(phones))
        ]
        has_text = any(map(is_call, words))  # which may sound like anything
        said = interpret(network, trace)
        other = trace if has_text else matcher.match(lattice, deadline).trace or trace
        heard = said if said.error or other == trace else interpret(network, other)
        if not (said.is_allowed and heard.is_allowed):
            continue
        differs = not heard.error and (said.rule, said.slots) != (heard.rule, heard.slots)
        if (said.error or differs) and (
            cause := said.error or _difference(said, heard)
        ) not in reported:
            reported.add(cause)
            yield said, heard
            if len(reported) == _MAX_REPORTED:
                return


def _difference(one: Meaning, other: Meaning) -> frozenset[str]:
    """What tells two meanings apart, so that one cause is reported once."""
    facts = [
        {json.dumps(item) for item in (meaning.rule, *meaning.slots.items())}
        for meaning in (one, other)
    ]
    return frozenset(facts[0] ^ facts[1])
