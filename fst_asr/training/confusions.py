"""Pronunciations learnt from HMM-state confusions (Wakita et al., section 2).

A forced alignment gives the correct states, and a search over any phones the states that were
heard. Where they differ within a word, for any length, that is a confusion.
"""

import difflib
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.acoustic.units.hmm import Place
from fst_asr.decoding.alignment import StateSpan, state_spans
from fst_asr.errors import log
from fst_asr.graph.dictation import word_loop
from fst_asr.graph.grammar_fst import grammar_fst
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.lexicon_fst import placed
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.stored import Graph
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation, format_entry
from fst_asr.lexicon.lexicon import Lexicon
from fst_asr.lexicon.spoken import word_key
from fst_asr.search.decoder import Decoder, SearchOptions
from fst_asr.training.enrolment import Enrolled

MIN_COUNT = 3
MAX_ADDED = 3  # pronunciations a word
MAX_PARTS_OF_SPEECH = 2  # a confusion seen in no more than these belongs to them
_ADDED_COST = 1.5  # of a new pronunciation, above the word's own
_PHONE_COST = 15.0
_SEARCH = SearchOptions(beam=60, max_active=3000)

Units = tuple[int, ...] | tuple[str, ...]  # pdfs, or phones


class Confusion(NamedTuple):
    correct: Units
    heard: Units
    times: int
    parts_of_speech: frozenset[str] | None  # None: any


class Typewriter:
    """Recognises any sequence of phones, in context."""

    def __init__(self, model: AcousticModel) -> None:
        phones = [phone for phone in model.units.phones if phone not in model.units.pauses]
        self._state_labels: list[StateLabel] = []
        pronunciations = {phone: [Pronunciation((phone,))] for phone in phones}
        weights = Weights(1.0, word_cost=_PHONE_COST)
        graph = build_search_graph(
            grammar_fst(word_loop(phones, phones)),
            phones,
            pronunciations,
            model.units,
            weights,
            state_labels=self._state_labels,
        )
        self._decoder = Decoder(graph, _SEARCH)
        self._scorers: dict[AcousticModel, Scorer] = {}

    def states(self, observation: Observation) -> list[StateSpan]:
        form = observation.model
        if form not in self._scorers:
            self._scorers[form] = form.scorer(np.arange(form.units.pdf_count))
        self._decoder.restart(_SEARCH)
        self._decoder.advance(self._scorers[form](observation.features))
        return state_spans(self._decoder.best_path(), self._state_labels)


# A word, with its correct states and the states heard meanwhile.
Comparison = tuple[str, list[StateLabel], list[StateLabel]]


class Learner:
    def __init__(self, enrolled: Sequence[Enrolled], lexicon: Lexicon, graph: Graph | None) -> None:
        self._lexicon, self._rules = lexicon, graph.network.rule_of_word() if graph else {}
        self._comparisons = list(compare(enrolled, Typewriter(lexicon.model)))
        self._words = {word: lexicon.look_up(word) for word, _, _ in self._comparisons}
        self._words |= graph.pronunciations if graph else {}

    def dictionary(self, level: str, by_part_of_speech: bool) -> str:
        """The text of a dictionary, with the confusions that it came from as comments."""
        model, part_of_speech = (
            self._lexicon.model,
            self._part_of_speech if by_part_of_speech else None,
        )
        confusions = extract(self._comparisons, level, part_of_speech)
        learnt = add_pronunciations(self._words, confusions, model, part_of_speech)
        log.info("%d confusions gave new pronunciations to %d words", len(confusions), len(learnt))
        lines = [
            f"# fst-asr dictionary version 1, for the model {model.units.fingerprint}",
            "# PHONE:1,2 is that phone made of those pdfs.",
        ]
        for correct, heard, times, parts in confusions:
            sides = (" ".join(map(str, side)) or "nothing" for side in (correct, heard))
            lines.append(
                f"# {times} times: {' -> '.join(sides)}"
                + (f" in {', '.join(sorted(parts))}" if parts else "")
            )
        return (
            "\n".join(
                [*lines, *(line for entry in learnt.items() for line in format_entry(*entry))]
            )
            + "\n"
        )

    def _part_of_speech(self, word: str) -> str | None:
        return self._lexicon.part_of_speech(word) or self._rules.get(word)


def compare(enrolled: Iterable[Enrolled], typewriter: Typewriter) -> Iterator[Comparison]:
    for observation, alignment in enrolled:
        heard = [
            (observation.time(s.start_frame), observation.time(s.end_frame), s.label)
            for s in typewriter.states(observation)
        ]
        for word in alignment.words:
            correct = [
                StateLabel(s.phone, s.state, s.pdf)
                for s in alignment.states
                if word.start <= s.start < word.end
            ]
            yield (
                word_key(word.word),
                correct,
                [
                    label
                    for start, end, label in heard
                    if word.start <= (start + end) / 2 < word.end
                ],
            )


def extract(
    comparisons: Iterable[Comparison],
    level: str,
    part_of_speech: Callable[[str], str | None] | None,
) -> list[Confusion]:
    """The most frequent first. At the level `phone`, the paper's baseline, context is ignored."""
    seen: dict[tuple[Units, Units], Counter[str | None]] = defaultdict(Counter)
    for word, *sides in comparisons:
        if level == "phone":
            sides = [
                [next(own) for _, own in itertools.groupby(side, lambda m: m.phone)]
                for side in sides
            ]
        # The two graphs tie states differently, so states are the same if phone and place are.
        keys = [[label[: 1 if level == "phone" else 2] for label in side] for side in sides]
        for kind, a, b, c, d in difflib.SequenceMatcher(
            None, keys[0], keys[1], False
        ).get_opcodes():
            if kind != "equal" and a == b:  # an insertion needs a state to hang on
                a, c, b, d = (a - 1, c - 1, b, d) if a else (a, c, b + 1, d + 1)
            if kind != "equal":
                correct, heard = (
                    tuple(m[0 if level == "phone" else 2] for m in part)
                    for part in (sides[0][a:b], sides[1][c:d])
                )
                seen[correct, heard][part_of_speech(word) if part_of_speech else None] += 1  # type: ignore[index]
    found = []
    for pair, counts in seen.items():
        tied = len(counts) <= MAX_PARTS_OF_SPEECH and None not in counts
        found += [
            Confusion(*pair, counts.total(), frozenset(map(str, counts)) if tied else None)
        ] * (counts.total() >= MIN_COUNT)
    return sorted(found, key=lambda confusion: -confusion.times)


def add_pronunciations(
    words: Mapping[str, Sequence[Pronunciation]],
    confusions: Sequence[Confusion],
    model: AcousticModel,
    part_of_speech: Callable[[str], str | None] | None,
) -> dict[str, list[Pronunciation]]:
    """The words that gain pronunciations, with their old ones first."""
    learnt = {}
    for word, ways in words.items():
        fitting = (
            c
            for c in confusions
            if c.parts_of_speech is None
            or (part_of_speech and part_of_speech(word) in c.parts_of_speech)
        )
        variants = (new for c in fitting for way in ways for new in _variants(way.phones, c, model))
        added = [
            new
            for new in dict.fromkeys(variants)
            if new and new not in [way.phones for way in ways]
        ]
        if added:
            learnt[word] = [
                *ways,
                *(Pronunciation(phones, _ADDED_COST) for phones in added[:MAX_ADDED]),
            ]
    return learnt


def _variants(
    phones: tuple[str, ...], confusion: Confusion, model: AcousticModel
) -> Iterator[tuple[str, ...]]:
    correct, heard = confusion[:2]
    if isinstance(correct[0], str):
        for i in range(len(phones)):
            if phones[i : i + len(correct)] == correct:
                yield (*phones[:i], *map(str, heard), *phones[i + len(correct) :])
        return
    names = [model.units.silence, *phones, model.units.silence]
    hmms = [
        model.units.hmm(names[i], name, names[i + 2], Place(place)).pdfs
        for i, (name, place) in enumerate(placed(phones))
    ]
    pdfs, owners = (
        [pdf for own in hmms for pdf in own],
        [i for i, own in enumerate(hmms) for _ in own],
    )
    for start in (i for i in range(len(pdfs)) if tuple(pdfs[i : i + len(correct)]) == correct):
        # The phones touched keep their names for their neighbours, and share out the new states.
        end = start + len(correct)
        first, last = owners[start], owners[end - 1] + 1
        states = [
            *pdfs[owners.index(first) : start],
            *heard,
            *pdfs[end : sum(map(len, hmms[:last]))],
        ]
        cuts = [len(states) * i // (last - first) for i in range(last - first + 1)]
        shares = zip(phones[first:last], itertools.pairwise(cuts), strict=True)
        yield (
            *phones[:first],
            *(f"{p}:{','.join(map(str, states[a:b]))}" for p, (a, b) in shares if a < b),
            *phones[last:],
        )
