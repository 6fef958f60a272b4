"""HMM-state confusion characteristics (Wakita et al., section 2.2).

A forced alignment gives an utterance's correct states, and a search over any phones the states
that were heard. Each stretch over which the two differ is a confusion. It may have any length, and
may run from one word into the next.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.model import AcousticModel, Observation, Scorer
from fst_asr.decoding.alignment import state_spans, timed_states
from fst_asr.decoding.result import State, Word
from fst_asr.graph.dictation import word_loop
from fst_asr.graph.grammar_fst import grammar_fst
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.stages import build_search_graph
from fst_asr.graph.weights import Weights
from fst_asr.lexicon.dictionary import Pronunciation
from fst_asr.lexicon.spoken import word_key
from fst_asr.search.decoder import SearchOptions
from fst_asr.search.token_decoder import TokenDecoder

LEVELS = "state", "phone"
MIN_COUNT = 3
MAX_PARTS_OF_SPEECH = 2  # a confusion seen in no more than these belongs to them
_PHONE_COST = 15.0  # the phone recogniser's insertion penalty, for each phone
_SEARCH = SearchOptions(beam=60, max_active=3000)

Unit = int | str  # a pdf, or a phone
Side = tuple[tuple[Unit, ...], ...]  # a sequence of units, in a piece for each word that it touches
PartOfSpeech = Callable[[str], str | None]


class Comparison(NamedTuple):
    """An utterance's words and correct states, and the states that were recognised freely."""

    words: Sequence[Word]
    correct: Sequence[State]
    heard: Sequence[State]


class Confusion(NamedTuple):
    """A sequence of pdfs or phones, what was recognised in its place, and how often."""

    correct: Side
    heard: Side
    times: int
    occasions: int  # how often the correct sequence was said at all
    parts_of_speech: frozenset[str] | None  # None: any

    @property
    def reliability(self) -> float:
        """The relative frequency with which the correct sequence is heard so."""
        return self.times / self.occasions


class _Span(NamedTuple):
    """A state or a phone, with its times in seconds."""

    key: object  # equal for the same state of the same phone, whatever its context
    unit: Unit
    start: float
    end: float
    word: int = 0  # the number, within its phrase, of the word in whose time it lies


class PhoneRecognizer:
    """A decoder of any sequence of context-dependent phones."""

    def __init__(self, model: AcousticModel) -> None:
        phones = model.units.free_phones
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
        self._decoder = TokenDecoder(graph, _SEARCH)
        self._scorers: dict[AcousticModel, Scorer] = {}

    def states(self, observation: Observation) -> list[State]:
        """Decode an utterance, and return the HMM states of the best path."""
        model = observation.model
        if model not in self._scorers:
            self._scorers[model] = model.scorer(np.arange(model.units.pdf_count))
        self._decoder.restart(_SEARCH)
        self._decoder.advance(self._scorers[model](observation.features))
        spans = state_spans(self._decoder.best_path(), self._state_labels)
        return timed_states(spans, observation)


def extract(
    comparisons: Iterable[Comparison], level: str, part_of_speech: PartOfSpeech | None
) -> list[Confusion]:
    """Return the confusions that occur at least MIN_COUNT times, the most frequent first.

    At the level `phone`, the paper's baseline, context is ignored.
    """
    said: list[Side] = []
    words_of: dict[tuple[Side, Side], list[Sequence[Word]]] = defaultdict(list)  # each time
    for phrase, correct, heard in _phrases(comparisons, level):
        said.append(_pieces(correct, range(len(phrase))))
        for wrong, instead in _differences(correct, heard):
            touched = range(wrong[0].word, wrong[-1].word + 1)
            pair = _pieces(wrong, touched), _pieces(instead, touched)
            words_of[pair].append(phrase[touched.start : touched.stop])
    all_said, found = "\n".join(f" {written(side)} " for side in said), []
    for pair, words in words_of.items():
        if (times := len(words)) >= MIN_COUNT:
            occasions = max(all_said.count(f" {written(pair[0])} "), times)
            parts = _parts_of_speech(itertools.chain(*words), part_of_speech)
            found.append(Confusion(*pair, times, occasions, parts))
    return sorted(found, key=lambda confusion: -confusion.times)


def written(side: Side) -> str:
    """Return one side of a confusion as text, with a bar at each boundary between words."""
    return " | ".join(" ".join(map(str, piece)) or "nothing" for piece in side)


def _parts_of_speech(
    words: Iterable[Word], part_of_speech: PartOfSpeech | None
) -> frozenset[str] | None:
    """Return the parts of speech of these words, or None if they are too many or one is unknown."""
    if part_of_speech is None:
        return None
    parts = {part_of_speech(word_key(word.word)) for word in words}
    is_tied = len(parts) <= MAX_PARTS_OF_SPEECH and None not in parts
    return frozenset(map(str, parts)) if is_tied else None


def _spans(states: Sequence[State], level: str) -> list[_Span]:
    """Return a path's HMM states, or at the level `phone` its phones."""
    if level == "state":
        return [_Span((s.phone, s.state), s.pdf, s.start, s.end) for s in states]
    runs = (list(run) for _, run in itertools.groupby(states, lambda state: state.phone))
    return [_Span(run[0].phone, run[0].phone, run[0].start, run[-1].end) for run in runs]


def _phrases(
    comparisons: Iterable[Comparison], level: str
) -> Iterator[tuple[Sequence[Word], list[_Span], list[_Span]]]:
    """Yield each run of words that no pause divides, with its correct and its recognised units."""
    for words, *paths in comparisons:
        correct, heard = (_spans(states, level) for states in paths)
        cuts = [n for n in range(1, len(words)) if words[n - 1].end < words[n].start]
        for first, end in itertools.pairwise([0, *cuts, len(words)]):
            if phrase := words[first:end]:
                yield phrase, _within(correct, phrase), _within(heard, phrase)


def _within(spans: Sequence[_Span], phrase: Sequence[Word]) -> list[_Span]:
    """Return the spans whose middle lies in a phrase, each with the number of its word."""
    ends, middles = [word.end for word in phrase], ((s.start + s.end) / 2 for s in spans)
    return [
        span._replace(word=bisect.bisect(ends, middle))
        for span, middle in zip(spans, middles, strict=True)
        if phrase[0].start <= middle < ends[-1]
    ]


def _pieces(spans: Sequence[_Span], words: range) -> Side:
    """Share the units of some spans among these words. One that lies outside goes to the nearest."""
    return tuple(
        tuple(span.unit for span in spans if min(max(span.word, words[0]), words[-1]) == word)
        for word in words
    )


def _differences(
    correct: Sequence[_Span], heard: Sequence[_Span]
) -> Iterator[tuple[Sequence[_Span], Sequence[_Span]]]:
    """Yield each stretch where two paths differ, as its correct spans and its recognised ones.

    The paths agree wherever they are in the same state of the same phone at the same time.
    """
    agreements, i, j = [(-1, -1)], 0, 0
    while i < len(correct) and j < len(heard):
        ours, theirs = correct[i], heard[j]
        if ours.key == theirs.key and ours.start < theirs.end and theirs.start < ours.end:
            agreements.append((i, j))
            i, j = i + 1, j + 1
        else:
            i, j = (i + 1, j) if ours.end <= theirs.end else (i, j + 1)
    for (i, j), (end, heard_end) in itertools.pairwise([*agreements, (len(correct), len(heard))]):
        if i + 1 < end:
            yield correct[i + 1 : end], heard[j + 1 : heard_end]
        elif j + 1 < heard_end and correct:  # an insertion needs a state to hang on
            yield (
                (correct[i:end], heard[j:heard_end])
                if i >= 0
                else (correct[:1], heard[: heard_end + 1])
            )
