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
MAX_ADDED = 3  # new pronunciations per word
MAX_PARTS_OF_SPEECH = 2  # a confusion seen in no more than these belongs to them
_ADDED_COST = 1.5  # of a new pronunciation, above the word's own
_PHONE_COST = 15.0  # the phone recogniser's insertion penalty, for each phone
_SEARCH = SearchOptions(beam=60, max_active=3000)

Units = tuple[int, ...] | tuple[str, ...]  # pdfs, or phones


class Confusion(NamedTuple):
    """A sequence of pdfs or phones, what was recognised in its place, and how often."""

    correct: Units
    heard: Units
    times: int
    parts_of_speech: frozenset[str] | None  # None: any


class PhoneRecognizer:
    """A decoder of any sequence of context-dependent phones."""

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
        """Decode an utterance, and return the HMM states of the best path."""
        model = observation.model
        if model not in self._scorers:
            self._scorers[model] = model.scorer(np.arange(model.units.pdf_count))
        self._decoder.restart(_SEARCH)
        self._decoder.advance(self._scorers[model](observation.features))
        return state_spans(self._decoder.best_path(), self._state_labels)


# A word, with its correct states and the states heard meanwhile.
Comparison = tuple[str, list[StateLabel], list[StateLabel]]


class Learner:
    """Learns new pronunciations from the confusions in a set of aligned recordings."""

    def __init__(self, enrolled: Sequence[Enrolled], lexicon: Lexicon, graph: Graph | None) -> None:
        self._lexicon, self._rules = lexicon, graph.network.rule_of_word() if graph else {}
        self._comparisons = list(compare(enrolled, PhoneRecognizer(lexicon.model)))
        self._words = {word: lexicon.look_up(word) for word, _, _ in self._comparisons}
        self._words |= graph.pronunciations if graph else {}

    def dictionary(self, level: str, by_part_of_speech: bool) -> str:
        """Return the text of the learnt dictionary, with the confusions behind it as comments."""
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
        """Return a word's part of speech in a dictionary, or else the first rule that has it."""
        return self._lexicon.part_of_speech(word) or self._rules.get(word)


def compare(enrolled: Iterable[Enrolled], recognizer: PhoneRecognizer) -> Iterator[Comparison]:
    """Yield each aligned word, with its correct states and the states recognised in its time span."""
    for observation, alignment in enrolled:
        heard = [
            (observation.time(s.start_frame), observation.time(s.end_frame), s.label)
            for s in recognizer.states(observation)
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
    """Return the confusions that occur at least MIN_COUNT times, the most frequent first.

    At the level `phone`, the paper's baseline, context is ignored.
    """
    seen: dict[tuple[Units, Units], Counter[str | None]] = defaultdict(Counter)
    for word, *sides in comparisons:
        if level == "phone":
            sides = [
                [next(run) for _, run in itertools.groupby(side, lambda m: m.phone)]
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
    """Return the words that gain pronunciations from the confusions, with their old ones first."""
    learnt = {}
    for word, existing in words.items():
        fitting = (
            c
            for c in confusions
            if c.parts_of_speech is None
            or (part_of_speech and part_of_speech(word) in c.parts_of_speech)
        )
        variants = (
            new for c in fitting for old in existing for new in _variants(old.phones, c, model)
        )
        added = [
            new
            for new in dict.fromkeys(variants)
            if new and new not in [old.phones for old in existing]
        ]
        if added:
            learnt[word] = [
                *existing,
                *(Pronunciation(phones, _ADDED_COST) for phones in added[:MAX_ADDED]),
            ]
    return learnt


def _variants(
    phones: tuple[str, ...], confusion: Confusion, model: AcousticModel
) -> Iterator[tuple[str, ...]]:
    """Yield the pronunciation with the confusion applied, once for each place where it matches."""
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
        [pdf for phone_pdfs in hmms for pdf in phone_pdfs],
        [i for i, phone_pdfs in enumerate(hmms) for _ in phone_pdfs],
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
