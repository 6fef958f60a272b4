"""The measurements that confidence is judged from, for each word and for the sentence.

There are three sources, of which only the first is always there:
- the phone loop. A word's *gap* is its cost minus the loop's over the same frames, which is
  likelihood normalisation (Watanabe et al., 2.7, equation 1.2) with pauses left out;
- the task's own rivals in the lattice;
- the background of common words, frame by frame.

A stored calibration knows these by name, so a name never changes its meaning.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.audio.levels import loudest_around
from fst_asr.recognizer.background import Comparison
from fst_asr.recognizer.engine import RIVAL_BEAM, Outcome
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


class Measurements(NamedTuple):
    words: dict[str, Any]
    sentence: dict[str, Any]

    def plus(self, other: "Measurements") -> "Measurements":
        return Measurements(self.words | other.words, self.sentence | other.sentence)


def against_phones(segments: Sequence[Segment], outcome: Outcome) -> Measurements:
    """`segments` are the words, of which there must be one, and the pauses; not the garbage."""
    model, levels = outcome.observation.model, outcome.observation.levels
    labels, starts, ends, costs = map(np.array, zip(*segments, strict=True))
    frames = (ends - starts) * model.usual_frames
    is_word, unit = labels != NO_LABEL, model.tuning.unit
    gaps = (costs - (outcome.loop_costs[ends] - outcome.loop_costs[starts])) / unit
    word_frames = frames[is_word]
    word_gaps = gaps[is_word] + model.context_gain * word_frames
    total, smoothed = max(int(word_frames.sum()), 2), word_frames + _SMOOTHING_FRAMES
    mean = word_gaps.sum() / total
    # A word or a run of words that fits far worse than the rest is wrong, unless noise explains it.
    clarity = _clarity(starts[is_word], ends[is_word], levels)
    excesses = word_gaps - np.median(word_gaps / word_frames.clip(1)) * word_frames
    worst = excesses / smoothed * clarity**2
    steps = gaps - _PAUSE_ALLOWANCE * frames
    steps[is_word] = excesses - _WORD_ALLOWANCE * word_frames
    first, last = np.flatnonzero(is_word)[[0, -1]]
    leads = np.full(len(word_frames), 2 * _SPEECH_LEAD) * word_frames
    if (silence := outcome.silence_costs) is not None:
        leads = (silence[ends] - silence[starts] - costs)[is_word] / unit
    near = np.r_[0, np.cumsum(_nearness(starts[is_word], ends[is_word], levels))]
    left_over = (gaps * (near[ends] - near[starts]) / (ends - starts).clip(1))[~is_word]
    shared = {
        "mean_rate": mean,
        "unexplained": np.log1p(max(left_over.sum(), 0) / total),  # speech taken for a pause
        "clarity": clarity,
        "count": np.log(len(word_frames)),
        "mean_lead": leads.sum() / total / 3,
    }
    words = {
        "rate": word_gaps / smoothed,
        "gap": np.arcsinh(word_gaps / 20),
        "excess": worst,
        "lead": leads / smoothed / 3,
        "length": np.log1p(word_frames) - 3,
    }
    sentence = {
        "overall": mean * np.log(min(total, 300)),
        "worst": worst.max(),
        "worst_run": _worst_run(steps[first : last + 1]) / 20 * clarity**2,
        "worst_pause": np.log1p(left_over.max(initial=0) / 10),
        # Words that fit hardly better than silence are noise.
        "faintness": np.clip(_SPEECH_LEAD - leads.sum() / total, 0, _SPEECH_LEAD),
        "length": np.log(total) - 4,
    }
    return Measurements(shared | words, shared | sentence)


def against_rivals(word_margins: np.ndarray, meaning_margin: float) -> Measurements:
    """A margin is the cost, above the best path's, of the best one without that word or meaning."""

    def measured(margin: Any) -> dict[str, Any]:
        margin = np.minimum(margin, RIVAL_BEAM)
        tie = (np.exp(-margin / _TIE_NATS) - np.exp(-RIVAL_BEAM / _TIE_NATS)).clip(0)
        return {"has_rivals": 1.0, "tie": tie, "closeness": 1 - margin / RIVAL_BEAM}

    return Measurements(measured(word_margins), measured(meaning_margin))


def against_background(
    segments: Sequence[Segment],
    spellings: Sequence[str],
    comparison: Comparison,
    levels: np.ndarray,
) -> Measurements:
    """`spellings` has the spoken form of each word of the segments."""
    task, background, silence, prices, differs, pdfs, namesakes, heard = comparison
    gaps, spoken = task - background, [s for s in segments if s.label != NO_LABEL]
    starts, ends = np.array(
        [(s.start_frame, max(s.end_frame, s.start_frame + 1)) for s in spoken]
    ).T
    frames, total = ends - starts, (ends - starts).sum()

    def sums(values: np.ndarray) -> np.ndarray:
        running = np.concatenate([[0], np.cumsum(values)])
        return running.take(ends, mode="clip") - running[starts]

    # A state that was not said takes one frame, and one that covers other speech takes many.
    changes = np.concatenate([[True], pdfs[1:] != pdfs[:-1], [True]])
    stays = np.diff(np.flatnonzero(changes))
    stay = np.repeat(stays, stays)
    states, word_gaps, misfits = sums(changes[:-1]).clip(1), sums(gaps), sums(task)
    runs, misfit_runs = (
        np.array([_worst_run(steps[a:b]) for a, b in zip(starts, ends, strict=True)])
        for steps in (gaps - 0.5, task - _USUAL_MISFIT)
    )
    is_same = [
        any(h.word == word and h.start_frame < (a + b) / 2 < h.end_frame for h in heard)
        for word, a, b in zip(spellings, starts, ends, strict=True)
    ]
    # What the background hears within each word: that word, it and more, others, or none at all.
    within = [
        [h.word for h in heard if 2 * a <= h.start_frame + h.end_frame < 2 * b]
        for a, b in zip(starts.tolist(), ends.tolist(), strict=True)
    ]
    counts, is_common = np.array([*map(len, within)]), np.array([w in namesakes for w in spellings])
    agrees = np.array(
        [
            not namesakes.get(word, _NONE).isdisjoint(own)
            for word, own in zip(spellings, within, strict=True)
        ]
    )
    in_pause, in_heard = np.zeros((2, len(gaps)), bool)
    for segment in segments:
        in_pause[segment.start_frame : segment.end_frame] = segment.label == NO_LABEL
    for _, start, end in heard:
        in_heard[start:end] = True
    in_pause = in_pause * _nearness(starts, ends, levels)[: len(gaps)]
    left_over = np.where(in_pause, in_pause * gaps - _PAUSE_ALLOWANCE, -1.0)

    def left_between(start: int, end: int) -> float:
        return np.log1p(_worst_run(left_over[max(start, 0) : max(end, 0)]) / 5)

    edges = zip([starts[0] - _NEAR_FRAMES, *ends], [*starts, ends[-1] + _NEAR_FRAMES], strict=True)
    around = np.array([left_between(a, b) if a < b else 0.0 for a, b in edges])
    far = (
        left_between(0, starts[0] - _NEAR_FRAMES),
        left_between(ends[-1] + _NEAR_FRAMES, len(gaps)),
    )
    others = (total - frames) + _SMOOTHING_FRAMES
    shared = {
        "has_background": 1.0,
        "mean_background_rate": word_gaps.sum() / total,
        "mean_misfit": misfits.sum() / total / 2,
        "mean_background_misfit": sums(background).sum() / total / 2,
        "mean_speechiness": sums(silence).sum() / total / 5,
        "mean_pace": np.log(total / states.sum()) - 1,
        "share_same": np.mean(is_same),
        "share_agreed": (agrees.sum() + 0.5) / (is_common.sum() + 1),
    }
    words = {
        "background_gap": np.arcsinh(word_gaps / 10),
        "background_rate": word_gaps / (frames + _SMOOTHING_FRAMES),
        "background_run": np.log1p(runs / 5),
        "priced_gap": np.arcsinh(sums(gaps - prices / 2) / 10),
        "other_phones": sums(differs) / frames,
        "other_phones_gap": np.arcsinh(sums(differs * gaps) / 10),
        "misfit_run": np.log1p(misfit_runs / 5),
        "misfit": misfits / frames / 2,
        "background_misfit": sums(background) / frames / 2,
        "others_background_rate": (word_gaps.sum() - word_gaps) / others,
        "others_misfit": (misfits.sum() - misfits) / others / 2,
        "speechiness": sums(silence) / frames / 5,
        "squeezed": sums(stay == 1) / states,
        "pace": np.log(frames / states) - 1,
        "longest_state": np.log(
            [stay[a:b].max(initial=1) for a, b in zip(starts, ends, strict=True)]
        )
        - 2,
        "states": np.log(states) - 2,
        "is_same": np.array(is_same, float),
        "is_common": 1.0 * is_common,
        "agrees": 1.0 * agrees,
        "unheard": 1.0 * (counts == 0),
        "swallowing_gap": np.arcsinh(word_gaps / 10) * (agrees & (counts > 1)),
        "replaced_gap": np.arcsinh(word_gaps / 10) * (is_common & ~agrees),
        "left_beside": np.maximum(around[:-1], around[1:]),
    }
    sentence = {
        "worst_background_gap": words["background_gap"].max(),
        "worst_background_run": words["background_run"].max(),
        "worst_other_phones_gap": words["other_phones_gap"].max(),
        "worst_misfit_run": words["misfit_run"].max(),
        "worst_squeezed": words["squeezed"].max(),
        "worst_swallowing_gap": words["swallowing_gap"].max(),
        "worst_replaced_gap": words["replaced_gap"].max(),
        "worst_unheard": (words["unheard"] * words["squeezed"]).max(),
        "left_near": around.max(),
        "left_far": max(far),
        "left_words": np.log1p((in_pause * in_heard).sum() / 10),
    }
    return Measurements(shared | words, shared | sentence)


def of_words(log_odds: np.ndarray) -> dict[str, float]:
    """What the words' own verdicts say about their sentence."""
    doubts = np.logaddexp(0, -log_odds)
    return {
        "weakest_word": log_odds.min() / 3,
        "word_doubts": np.log(doubts.sum() + 0.01),
        "mean_word": np.exp(-doubts).mean(),
    }


def _worst_run(steps: np.ndarray) -> float:
    """The largest sum of consecutive steps."""
    sums = np.concatenate([[0], np.cumsum(steps)])
    return (sums - np.minimum.accumulate(sums)).max()


def _nearness(starts: np.ndarray, ends: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each frame: 1 if the sound around it is as loud as the words, down to 0 at 15 dB less.

    What is that much fainter is somebody else, or an echo.
    """
    if not len(levels):
        return levels
    around = loudest_around(levels, _SMOOTHING_FRAMES)
    words = np.median(around.take((starts + ends) // 2, mode="clip"))
    return np.asarray(((around - words + 3.5) / 2.5).clip(0, 1))


def _clarity(starts: np.ndarray, ends: np.ndarray, levels: np.ndarray) -> float:
    """From 0, where the speech is no louder than the rest, to 1."""
    speech = np.sort(np.concatenate([levels[a : b + 1] for a, b in zip(starts, ends, strict=True)]))
    if not len(speech):
        return 0.0
    spread = speech[3 * len(speech) // 4] - np.sort(levels)[len(levels) // 10]
    return min(max(float(spread) / _CLEAR_RANGE, 0.0), 1.0)
