"""Finding phrases in long or live audio: the search on a loop of garbage and the phrases."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.calibration import logistic
from fst_asr.acoustic.model import FrontEnd
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.live_search import LiveSearch, Step
from fst_asr.decoding.options import DecodeOptions
from fst_asr.decoding.result import Hit
from fst_asr.errors import FstAsrError, Position, log, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.linking import link
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.options import CompileOptions
from fst_asr.lexicon.lexicon import Lexicon
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Hypothesis

# Each window is normalised by itself, which follows changes of speaker and channel.
RECORDING_STEP_SECONDS = 8.0  # by which the window slides
_OVERLAP_SECONDS = 4.0  # the longest phrase that is sure to lie whole in a window
_MAX_PAUSE_SECONDS = 0.7  # between two words of a phrase, on average
_BEAM_SHARE = 2 / 3  # garbage is always close behind, so less than a grammar's beam will do
# These only bring evidence near 1. The stored calibrations were fitted with them.
_PHONE_GAP_SCALE, _GAP_SCALE, _LOG_PACE_OFFSET = 10, 20, 2


class _HitRule(NamedTuple):
    """When a phrase is reported: once so much has been searched after it, if it is so sure."""

    seconds_after: float
    min_confidence: float


# Provisional frames count for both. Ready ones lag by the model's look-ahead, which for a doubtful
# phrase would more than double the delay, and would spare no false alarm.
_SETTLED, _EARLY = _HitRule(0.2, 0.0), _HitRule(0.06, 0.5)


class PhraseFinder:
    """A graph of garbage and some phrases, of which no two can overlap."""

    def __init__(self, phrases: Sequence[str], options: CompileOptions, lexicon: Lexicon) -> None:
        from fst_asr.graph.compiler import compile_task
        from fst_asr.graph.task import grammar_task

        self._phrases, where = phrases, Position("--phrase")
        alternatives: list[tuple[tree.Expansion, float]] = []
        for number, phrase in enumerate(phrases):
            if not any(map(str.isalnum, phrase)):
                raise FstAsrError(f"the phrase {shorten(phrase)} has no words")
            words = tree.sequence([tree.Token(word, where) for word in phrase.split()])
            alternatives.append((tree.Tagged(words, str(number), where), 1.0))
        then_garbage = tree.Sequence((tree.choice(alternatives), tree.Garbage()))
        body = tree.Sequence((tree.Garbage(), tree.Repeat(then_garbage, 0, None)))
        grammar = link(tree.single_rule(where.file, "phrases", "spot", body))
        task = grammar_task(grammar, options, lexicon, allows_fillers=False)
        task.weights = dataclasses.replace(task.weights, noises=False)  # garbage takes those
        for warning in task.warnings:
            log.warning("%s", warning)
        self._state_labels: list[StateLabel] = []
        graph = compile_task(task, self._state_labels)
        beam = _BEAM_SHARE * task.model.tuning.grammar_beam.width
        self.engine = Engine(graph, task.model, DecodeOptions(beam=beam))
        self._interpreter = Interpreter(self.engine)
        # Where a phone has one state, as under CTC, one frame is as long as it usually is.
        states = max(label.state for label in self._state_labels) + 1
        self._least_frames = states if states > 2 else 0

    def has_phrase(self, path: Hypothesis, first: int = 0) -> bool:
        """Tell whether a path has a word of a phrase, from its segment `first` on."""
        others = NO_LABEL, self.engine.garbage_label
        return any(segment.label not in others for segment in path.segments[first:])

    def is_in_phrase(self, leading: Hypothesis) -> bool:
        """Tell whether the leading path is within a word of a phrase, or has just left one."""
        # A word's label may come late, but garbage has a boundary after each single phone.
        since, pauses = (
            leading.segments[-1].start_frame if leading.segments else 0,
            self.engine.model.units.pauses,
        )
        states = itertools.takewhile(lambda state: state.frame >= since, reversed(leading.states))
        labels = (self._state_labels[~state.label] for state in states)
        phones = sum(label.state == 0 and label.phone not in pauses for label in labels)
        return phones > 1 or self.has_phrase(leading, first=-2)

    def candidates(
        self, searched: SearchResult
    ) -> Iterator[tuple[str, float, float, dict[str, float]]]:
        """Yield each phrase that beat the garbage, with its start, its end and its evidence."""
        path, observation = searched.path, searched.observation
        if not (path and path.complete and self.has_phrase(path)):
            return
        meaning, time = self._interpreter.reader.meaning(path), observation.time
        spoken, model = path.spoken, observation.model
        # The gap to the phone loop, up to the start of each phone and the end of the window.
        starts = [state for state in path.states if self._state_labels[~state.label].state == 0]
        frames = np.array([*(state.frame for state in starts), path.segments[-1].end_frame])
        gaps = (
            np.array([*(state.cost for state in starts), path.cost]) - searched.loop_costs[frames]
        )
        gaps = (
            gaps / model.tuning.unit
            + model.units.context_gain * observation.frame_centiseconds * frames
        )
        tokens = iter(meaning.tokens)
        for phrase in (self._phrases[int(tag)] for tag in meaning.tags):
            written = [next(tokens) for _ in phrase.split()]
            words = spoken[written[0].first_word : written[-1].end_word]
            first, end = words[0].start_frame, words[-1].end_frame
            paused = sum(
                time(b.start_frame) - time(a.end_frame) for a, b in itertools.pairwise(words)
            )
            if paused <= _MAX_PAUSE_SECONDS * (len(words) - 1):
                inside = (first <= frames) & (frames <= end)
                evidence = _evidence(
                    np.diff(gaps[inside]),
                    np.diff(frames[inside]),
                    self._least_frames,
                    observation.frame_centiseconds,
                )
                yield phrase, time(first), time(end), evidence


def phrase_finders(phrases: Iterable[str], options: CompileOptions) -> list[PhraseFinder]:
    """Compile as few graphs as will do. Phrases such as "kitchen" and "kitchen light" need one each."""
    from fst_asr.graph.lexicons import open_lexicon

    groups: list[list[str]] = []
    for phrase in dict.fromkeys(phrases):
        free = (group for group in groups if not any(_may_overlap(phrase, p) for p in group))
        if (group := next(free, None)) is None:
            groups.append(group := [])
        group.append(phrase)
    lexicon = open_lexicon(options)
    return [PhraseFinder(group, options, lexicon) for group in groups]


class PhraseSpotter:
    """The listener that finds phrases in one stream. All its finders search the same frames."""

    def __init__(
        self,
        finders: Sequence[PhraseFinder],
        threshold: float,
        id: str = "",
        favour: Mapping[str, float] | None = None,
    ) -> None:
        """Listen with these finders. `favour` maps a phrase to a bonus on its hits' log odds."""
        self._favour = favour or {}
        self._searches = {finder: LiveSearch() for finder in finders}
        self._threshold, self._id = threshold, id
        self._ends: dict[str, float] = {}  # of each phrase's latest hit
        self.is_in_phrase = False

    def step(self, step: Step) -> list[Hit]:
        """Return the phrases that have just ended in a stream, and slide the window on."""
        hits, front_end, self.is_in_phrase = [], step.front_end, False
        if not step.is_live:
            front_end.update(settle=True)
        for finder, live in () if step.is_steady else self._searches.items():
            is_prompt = step.is_live and not step.last
            leading = live.advance(finder.engine, step, complete=False).path if is_prompt else None
            if leading is None or finder.has_phrase(leading):
                hits += self._hits(finder, live.advance(finder.engine, step), step.last, _SETTLED)
            if leading and finder.is_in_phrase(leading):
                self.is_in_phrase = True
                ahead = live.advance(finder.engine, step, looks_ahead=True)
                hits += self._hits(finder, ahead, False, _EARLY, _SETTLED)
        _slide(front_end)
        return sorted(hits, key=lambda hit: (hit.start, hit.end))

    def search_window(self, step: Step, samples: np.ndarray) -> list[Hit]:
        """Return the phrases in a recording's window, which is heard as a whole, and slide it on."""
        hits, front_end = [], step.front_end
        front_end.update(settle=True)
        observation = front_end.observation()
        for finder in () if step.is_steady else self._searches:
            observation = finder.engine.model.hear_whole(observation, samples)
            hits += self._hits(finder, finder.engine.search(observation), step.last, _SETTLED)
        _slide(front_end)
        return sorted(hits, key=lambda hit: (hit.start, hit.end))

    def close(self) -> None:
        """Give the engines their searches back."""
        for live in self._searches.values():
            live.close()

    def _hits(
        self, finder: PhraseFinder, searched: SearchResult, last: bool, *rules: _HitRule
    ) -> list[Hit]:
        """Return the new phrases of a search that meet any of the rules."""
        hits, observation = [], searched.observation
        now = observation.time(len(searched.loop_costs) - 1)
        for phrase, start, end, evidence in finder.candidates(searched):
            log_odds = observation.model.calibration.spotted.log_odds(evidence)
            confidence = round(
                logistic(log_odds + self._favour.get(" ".join(phrase.split()), 0.0)), 4
            )
            is_new = (start + end) / 2 > self._ends.get(phrase, -1)
            is_due = any(
                confidence >= rule.min_confidence and (last or end <= now - rule.seconds_after)
                for rule in rules
            )
            if is_new and is_due and confidence >= self._threshold:
                hits.append(Hit(self._id, phrase, start, end, confidence))
                self._ends[phrase] = end
        return hits


def _slide(front_end: FrontEnd) -> None:
    """If the window is full, drop all of it but what a phrase that goes on could have begun in."""
    if front_end.seconds >= RECORDING_STEP_SECONDS - _SETTLED.seconds_after:
        kept = round(_OVERLAP_SECONDS / front_end.model.frame_seconds)
        front_end.forget(len(front_end.levels) - kept)


def _may_overlap(one: str, other: str) -> bool:
    """Tell whether one phrase holds the other, or ends with the words that the other begins with."""
    a, b = (["".join(filter(str.isalnum, w)) for w in p.casefold().split()] for p in (one, other))
    if "".join(a) in "".join(b) or "".join(b) in "".join(a):
        return True
    return any(a[-n:] == b[:n] or b[-n:] == a[:n] for n in range(1, min(len(a), len(b))))


def _evidence(
    gaps: np.ndarray, frames: np.ndarray, least_frames: int, frame_centiseconds: float
) -> dict[str, float]:
    """Measure a phrase by each phone's length and gap to the phone loop: a near miss has a bad part."""
    squeezed = np.mean(frames <= least_frames)  # a phone that was not said takes as few as it can
    frames = frames * frame_centiseconds
    rates = gaps / frames
    return {
        "rate": gaps.sum() / frames.sum(),
        "phone_rate": rates.mean(),
        "worst": rates.max(),
        "worst_gap": np.arcsinh(gaps.max() / _PHONE_GAP_SCALE),
        "gap": np.arcsinh(gaps.sum() / _GAP_SCALE),
        "squeezed": squeezed,
        "phones": np.log(len(gaps)),
        "pace": np.log(frames.mean()) - _LOG_PACE_OFFSET,
    }
