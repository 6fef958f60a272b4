"""Finding phrases in long or live audio: the search on a loop of garbage and the phrases."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import TracebackType

import numpy as np

from fst_asr.acoustic.calibration import Evidence, logistic
from fst_asr.audio.conditioning import Conditioner
from fst_asr.audio.feeds import Feed
from fst_asr.audio.reading import Samples
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.decoding.interpreting import Interpreter
from fst_asr.decoding.live_search import LiveSearch
from fst_asr.decoding.options import DecodeOptions
from fst_asr.errors import FstAsrError, Position, log, shorten
from fst_asr.grammar import tree
from fst_asr.grammar.linking import link
from fst_asr.graph.hmm_fst import StateLabel
from fst_asr.graph.options import CompileOptions
from fst_asr.lexicon.lexicon import Lexicon

# Each window is normalised by itself, which follows changes of speaker and channel.
_WINDOW_SECONDS = 12.0
_OVERLAP_SECONDS = 4.0  # the longest phrase that is sure to lie whole in a window
_LIVE_STEP_SECONDS = 0.32
_SETTLED_SECONDS = 0.2  # after a phrase, before it is sure to be over
_MAX_PAUSE_SECONDS = 0.7
_BEAM_SHARE = 2 / 3  # garbage is always close behind, so less than a grammar's beam will do


@dataclass(frozen=True)
class Hit:
    """A phrase that was said. Times are in seconds from the start of the audio."""

    id: str
    phrase: str
    start: float
    end: float
    confidence: float


class PhraseFinder:
    """One graph, for phrases of which no two can lie over each other."""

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
        task = grammar_task(grammar, options, lexicon)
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

    def candidates(self, searched: SearchResult) -> Iterator[tuple[str, float, float, Evidence]]:
        """Where a phrase beat the garbage: its start, its end and the evidence for it."""
        path, observation = searched.path, searched.observation
        if path is None or not (path.complete and path.segments):
            return
        meaning, time = self._interpreter.meaning(path), observation.time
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
            own = [next(tokens) for _ in phrase.split()]
            words = spoken[own[0].first_word : own[-1].end_word]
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
    """A search finds one phrase at a time, so "kitchen" and "kitchen light" need one each."""
    from fst_asr.graph.lexicons import open_lexicon

    groups: list[list[str]] = []
    for phrase in dict.fromkeys(phrases):
        free = (group for group in groups if not any(_may_overlap(phrase, p) for p in group))
        if (group := next(free, None)) is None:
            groups.append(group := [])
        group.append(phrase)
    lexicon = open_lexicon(options)
    return [PhraseFinder(group, options, lexicon) for group in groups]


class SpotStream:
    """Made by `Spotter.stream`. Feed it chunks of any size, and it returns the hits in them."""

    def __init__(
        self,
        finders: Sequence[PhraseFinder],
        threshold: float,
        sample_rate: int,
        id: str = "",
        step_seconds: float = _LIVE_STEP_SECONDS,
    ) -> None:
        model = finders[0].engine.model
        self._conditioner = Conditioner(sample_rate, model.sample_rate, step_seconds)
        self._searches = {f: LiveSearch(f.engine, model.front_end(sample_rate)) for f in finders}
        self._threshold, self._id, self._live = threshold, id, step_seconds < _OVERLAP_SECONDS
        self._ends: dict[str, float] = {}  # of each phrase's latest hit
        self._finished = False

    def feed(self, chunk: Samples, echo_reference: Samples | None = None) -> list[Hit]:
        """Add samples, or bytes of 16-bit mono. Returns the phrases that have just been said."""
        if self._finished:
            raise FstAsrError("this stream is finished; open another")
        blocks = self._conditioner.feed(chunk, echo_reference)
        return [hit for block in blocks for hit in self._step(block, last=False)]

    def finish(self) -> list[Hit]:
        """The audio has ended. Returns the hits at its very end."""
        if self._finished:
            return []
        hits, self._finished = self._step(self._conditioner.flush(), last=True), True
        for live in self._searches.values():
            live.close()
        return hits

    def __enter__(self) -> "SpotStream":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        """Nothing is dropped: `finish` may still be called."""

    def _step(self, block: np.ndarray, last: bool) -> list[Hit]:
        hits = []
        for finder, live in self._searches.items():
            front_end = live.front_end
            front_end.feed(block, last)
            live.advance(settle=last or not self._live)
            settled = front_end.start_seconds + live.searched_seconds - _SETTLED_SECONDS
            for phrase, start, end, evidence in finder.candidates(live.so_far(complete=True)):
                odds = front_end.model.calibration.spotted.log_odds(evidence)
                confidence = round(logistic(odds.item()), 4)
                is_new = (start + end) / 2 > self._ends.get(phrase, -1)
                if is_new and confidence >= self._threshold and (last or end <= settled):
                    hits.append(Hit(self._id, phrase, start, end, confidence))
                    self._ends[phrase] = end
            if front_end.seconds >= _WINDOW_SECONDS - _OVERLAP_SECONDS - _SETTLED_SECONDS:
                kept = round(_OVERLAP_SECONDS / front_end.model.frame_seconds)
                front_end.forget(len(front_end.levels) - kept)
                live.close()
                self._searches[finder] = LiveSearch(finder.engine, front_end)
        return sorted(hits, key=lambda hit: (hit.start, hit.end))


def spot_recording(
    finders: Sequence[PhraseFinder], threshold: float, feed: Feed, id: str
) -> list[Hit]:
    """A stream in long steps, which spare the work of being prompt."""
    stream = SpotStream(
        finders, threshold, feed.sample_rate, id, _WINDOW_SECONDS - _OVERLAP_SECONDS
    )
    hits = [hit for chunk in feed.chunks for hit in stream.feed(chunk)] + stream.finish()
    return sorted(hits, key=lambda hit: (hit.start, hit.end))


def _may_overlap(one: str, other: str) -> bool:
    """Whether one holds the other, or ends with the words that the other begins with."""
    a, b = (["".join(filter(str.isalnum, w)) for w in p.casefold().split()] for p in (one, other))
    if "".join(a) in "".join(b) or "".join(b) in "".join(a):
        return True
    return any(a[-n:] == b[:n] or b[-n:] == a[:n] for n in range(1, min(len(a), len(b))))


def _evidence(
    gaps: np.ndarray, frames: np.ndarray, least_frames: int, usual_frames: float
) -> Evidence:
    """From the gap and the length of each phone. A near miss fits on the whole but not in part."""
    squeezed = np.mean(frames <= least_frames)  # a phone that was not said takes as few as it can
    frames = frames * usual_frames
    rates = gaps / frames
    return {
        "rate": gaps.sum() / frames.sum(),
        "phone_rate": rates.mean(),
        "worst": rates.max(),
        "worst_gap": np.arcsinh(gaps.max() / 10),
        "gap": np.arcsinh(gaps.sum() / 20),
        "squeezed": squeezed,
        "phones": np.log(len(gaps)),
        "pace": np.log(frames.mean()) - 2,
    }
