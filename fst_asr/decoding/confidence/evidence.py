"""The measurements that confidence is judged from, for each word and for the sentence.

There are three sources, of which only the first is always there:
- the phone loop. A word's *gap* is its cost minus the loop's over the same frames, which is
  likelihood normalisation (Watanabe et al., 2.7, equation 1.2) with pauses left out;
- the task's own rivals in the lattice;
- the background of common words, frame by frame.

A stored calibration knows these by name, so a name never changes its meaning.
"""

import itertools
import math
import operator
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.audio.levels import spread_loudest
from fst_asr.decoding.confidence.background import Comparison
from fst_asr.decoding.engine import RIVAL_BEAM, SearchResult
from fst_asr.runtime.jit import kernel
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Segment

_SMOOTHING_FRAMES = 10  # so that a very short word cannot have an extreme gap per frame
_WORD_ALLOWANCE, _PAUSE_ALLOWANCE = 1.0, 0.3  # nats a frame that do not yet start a bad run
_SPEECH_LEAD = 1.5  # nats a frame by which speech beats silence, even in loud noise
_CLEAR_RANGE = 6.0  # nats from the quiet frames to the speech at which noise stops mattering
_USUAL_MISFIT = 2.0  # nats a frame by which the best state of all beats the right one
_NEAR_FRAMES = 60  # from the sentence, within which other speech belongs to it
_TIE_NATS = 6.5  # by which a rival is behind when it is e times less likely
_NONE: frozenset[str] = frozenset()
_WORST = (  # of the words' measurements, those whose worst is one of the sentence
    *("background_gap", "background_run", "other_phones_gap", "misfit_run"),
    *("squeezed", "swallowing_gap", "replaced_gap"),
)


class Measurements(NamedTuple):
    words: dict[str, Any]
    sentence: dict[str, Any]

    def plus(self, other: "Measurements") -> "Measurements":
        return Measurements(self.words | other.words, self.sentence | other.sentence)


class _Sums(NamedTuple):
    """Over the frames of a word. A misfit is a cost above the best state's."""

    gap: float
    misfit: float
    background_misfit: float
    silence_misfit: float
    price: float
    other_phones: float
    other_phones_gap: float
    states: float
    squeezed: float


def against_phones(segments: Sequence[Segment], searched: SearchResult) -> Measurements:
    """`segments` are the words, of which there must be one, and the pauses; not the garbage."""
    model, levels = searched.observation.model, searched.observation.levels
    unit, loop, silence = model.tuning.unit, searched.loop_costs.item, searched.silence_costs
    spoken = [s for s in segments if s.label != NO_LABEL]
    near, clarity = _nearness(spoken, levels), _clarity(spoken, levels)
    frames: list[float] = []
    stretches: list[tuple[int | None, float]] = []  # a word's number, and a step of a bad run
    gaps, leads, left_over = [], [], []
    for label, start, end, cost in segments:
        length, gap = (
            (end - start) * searched.observation.frame_centiseconds,
            (cost - loop(end) + loop(start)) / unit,
        )
        if label == NO_LABEL:
            left_over.append(gap * float(near[start:end].sum()) / max(end - start, 1))
            stretches.append((None, gap - _PAUSE_ALLOWANCE * length))
            continue
        stretches.append((len(frames), -_WORD_ALLOWANCE * length))
        frames.append(length)
        gaps.append(gap + model.units.context_gain * length)
        if silence is None:
            leads.append(2 * _SPEECH_LEAD * length)
        else:
            leads.append((silence.item(end) - silence.item(start) - cost) / unit)
    total = max(int(sum(frames)), 2)
    mean, mean_lead = sum(gaps) / total, sum(leads) / total
    # A word or a run of words that fits far worse than the rest is wrong, unless noise explains it.
    usual = statistics.median(gap / max(n, 1) for gap, n in zip(gaps, frames, strict=True))
    excesses = [gap - usual * n for gap, n in zip(gaps, frames, strict=True)]
    places = [place for place, (word, _) in enumerate(stretches) if word is not None]
    steps = [own if word is None else own + excesses[word] for word, own in stretches]
    shared = {
        "mean_rate": mean,
        "unexplained": math.log1p(max(sum(left_over), 0) / total),  # speech taken for a pause
        "clarity": clarity,
        "count": math.log(len(frames)),
        "mean_lead": mean_lead / 3,
    }
    words = _by_name(
        {
            "rate": gap / (n + _SMOOTHING_FRAMES),
            "gap": math.asinh(gap / 20),
            "excess": excess / (n + _SMOOTHING_FRAMES) * clarity**2,
            "lead": lead / (n + _SMOOTHING_FRAMES) / 3,
            "length": math.log1p(n) - 3,
        }
        for n, gap, excess, lead in zip(frames, gaps, excesses, leads, strict=True)
    )
    sentence = {
        "overall": mean * math.log(min(total, 300)),
        "worst": max(words["excess"]),
        "worst_run": _worst_run(np.array(steps), places[0], places[-1] + 1) / 20 * clarity**2,
        "worst_pause": math.log1p(max([0, *left_over]) / 10),
        # Words that fit hardly better than silence are noise.
        "faintness": min(max(_SPEECH_LEAD - mean_lead, 0), _SPEECH_LEAD),
        "length": math.log(total) - 4,
    }
    return Measurements(shared | words, shared | sentence)


def against_rivals(word_margins: Sequence[float], meaning_margin: float) -> Measurements:
    """A margin is the cost, above the best path's, of the best one without that word or meaning."""

    def measured(margin: float) -> dict[str, float]:
        margin = min(margin, RIVAL_BEAM)
        tie = math.exp(-margin / _TIE_NATS) - math.exp(-RIVAL_BEAM / _TIE_NATS)
        return {"has_rivals": 1.0, "tie": tie, "closeness": 1 - margin / RIVAL_BEAM}

    return Measurements(_by_name(map(measured, word_margins)), measured(meaning_margin))


def against_background(
    segments: Sequence[Segment],
    spellings: Sequence[str],
    comparison: Comparison,
    levels: np.ndarray,
) -> Measurements:
    """`spellings` has the spoken form of each word of the segments."""
    task, background, silence, prices, differs, pdfs, homophones, heard = comparison
    gaps, spoken = task - background, [s for s in segments if s.label != NO_LABEL]
    spans = [(s.start_frame, max(s.end_frame, s.start_frame + 1)) for s in spoken]
    # A state that was not said takes one frame, and one that covers other speech takes many.
    changes = np.concatenate([[True], pdfs[1:] != pdfs[:-1], [True]])
    entries = changes.nonzero()[0]
    stay = (stays := entries[1:] - entries[:-1]).repeat(stays)
    rows = gaps, task, background, silence, prices, differs, differs * gaps, changes[:-1], stay == 1
    running = np.zeros((len(rows), len(gaps) + 1))
    np.array(rows).cumsum(axis=1, out=running[:, 1:])
    edges = running.take(spans, axis=1, mode="clip")
    each = [_Sums(*own) for own in (edges[..., 1] - edges[..., 0]).T.tolist()]
    whole = _Sums(*map(sum, zip(*each, strict=True)))
    total = sum(end - start for start, end in spans)
    in_pause, in_heard = np.zeros((2, len(gaps)))
    for label, start, end, _ in segments:
        in_pause[start:end] = label == NO_LABEL
    for _, start, end in heard:
        in_heard[start:end] = 1
    in_pause *= _nearness(spoken, levels)[: len(gaps)]
    left_over = np.where(in_pause, in_pause * gaps - _PAUSE_ALLOWANCE, -1.0)
    first, last = spans[0][0] - _NEAR_FRAMES, spans[-1][1] + _NEAR_FRAMES
    bounds = [0, first, first, *itertools.chain(*spans), last, last, len(gaps)]
    before, *around, after = (
        math.log1p(_worst_run(left_over, start, end) / 5)
        for start, end in zip(bounds[::2], bounds[1::2], strict=True)
    )
    beyond_usual = gaps - 0.5, task - _USUAL_MISFIT

    def of_word(number: int) -> dict[str, float]:
        word, (start, end), own = spellings[number], spans[number], each[number]
        frames, states, size = end - start, max(own.states, 1), math.asinh(own.gap / 10)
        others = total - frames + _SMOOTHING_FRAMES
        # What the background hears within the word: that word, it and more, others, or none at all.
        within = [h.word for h in heard if 2 * start <= h.start_frame + h.end_frame < 2 * end]
        agrees, middle = not homophones.get(word, _NONE).isdisjoint(within), (start + end) / 2
        return {
            "background_gap": size,
            "background_rate": own.gap / (frames + _SMOOTHING_FRAMES),
            "background_run": math.log1p(_worst_run(beyond_usual[0], start, end) / 5),
            "priced_gap": math.asinh((own.gap - own.price / 2) / 10),
            "other_phones": own.other_phones / frames,
            "other_phones_gap": math.asinh(own.other_phones_gap / 10),
            "misfit_run": math.log1p(_worst_run(beyond_usual[1], start, end) / 5),
            "misfit": own.misfit / frames / 2,
            "background_misfit": own.background_misfit / frames / 2,
            "others_background_rate": (whole.gap - own.gap) / others,
            "others_misfit": (whole.misfit - own.misfit) / others / 2,
            "speechiness": own.silence_misfit / frames / 5,
            "squeezed": own.squeezed / states,
            "pace": math.log(frames / states) - 1,
            "longest_state": math.log(max(stay[start:end].tolist(), default=1)) - 2,
            "states": math.log(states) - 2,
            "is_same": any(text == word and a < middle < b for text, a, b in heard),
            "is_common": word in homophones,
            "agrees": agrees,
            "unheard": not within,
            "swallowing_gap": size * (agrees and len(within) > 1),
            "replaced_gap": size * (word in homophones and not agrees),
            "left_beside": max(around[number], around[number + 1]),
        }

    words = _by_name(map(of_word, range(len(spans))))
    shared = {
        "has_background": 1.0,
        "mean_background_rate": whole.gap / total,
        "mean_misfit": whole.misfit / total / 2,
        "mean_background_misfit": whole.background_misfit / total / 2,
        "mean_speechiness": whole.silence_misfit / total / 5,
        "mean_pace": math.log(total / sum(max(own.states, 1) for own in each)) - 1,
        "share_same": sum(words["is_same"]) / len(spans),
        "share_agreed": (sum(words["agrees"]) + 0.5) / (sum(words["is_common"]) + 1),
    }
    sentence = {f"worst_{name}": max(words[name]) for name in _WORST} | {
        "worst_unheard": max(map(operator.mul, words["unheard"], words["squeezed"])),
        "left_near": max(around),
        "left_far": max(before, after),
        "left_words": math.log1p((in_pause * in_heard).sum() / 10),
    }
    return Measurements(shared | words, shared | sentence)


def of_words(log_odds: np.ndarray) -> dict[str, float]:
    """What the words' own verdicts say about their sentence."""
    doubts = np.logaddexp(0, -log_odds).tolist()
    return {
        "weakest_word": min(log_odds.tolist()) / 3,
        "word_doubts": math.log(sum(doubts) + 0.01),
        "mean_word": sum(math.exp(-doubt) for doubt in doubts) / len(doubts),
    }


def _by_name(words: Iterable[dict[str, float]]) -> dict[str, Any]:
    """From each word's values to each name's. For so few, plain numbers are quicker than arrays."""
    rows = list(words)
    return dict(zip(rows[0], zip(*map(dict.values, rows), strict=True), strict=True))


@kernel
def _worst_run(steps: np.ndarray, start: int, end: int) -> float:
    """The largest sum of consecutive steps in a range, which may reach beyond them."""
    worst = run = 0.0
    for i in range(start if start > 0 else 0, end if end < len(steps) else len(steps)):
        run = run + steps[i] if run > 0 else steps[i]
        worst = run if run > worst else worst
    return worst


def _nearness(spoken: Sequence[Segment], levels: np.ndarray) -> np.ndarray:
    """For each frame: 1 if the sound around it is as loud as the words, down to 0 at 15 dB less.

    What is that much fainter is somebody else, or an echo.
    """
    if not len(levels):
        return levels
    spread_loudest(around := levels.astype(np.float32), _SMOOTHING_FRAMES)
    middles = (min((s.start_frame + s.end_frame) // 2, len(levels) - 1) for s in spoken)
    words = statistics.median(map(around.item, middles))
    return np.minimum(np.maximum((around - (words - 3.5)) / 2.5, 0), 1)


def _clarity(spoken: Sequence[Segment], levels: np.ndarray) -> float:
    """From 0, where the speech is no louder than the rest, to 1."""
    speech = np.concatenate([levels[s.start_frame : s.end_frame + 1] for s in spoken])
    if not len(speech):
        return 0.0
    speech.sort()
    spread = speech.item(3 * len(speech) // 4) - np.sort(levels).item(len(levels) // 10)
    return min(max(spread / _CLEAR_RANGE, 0.0), 1.0)
