"""The measurements that confidence is judged from, for each word and for the sentence.

There are three sources, of which only the first is always there:
- the phone loop. A word's *gap* is its cost minus the loop's over the same frames, which is
  likelihood normalisation (Watanabe et al., 2.7, equation 1.2) with pauses left out;
- the rivals: the competing sentences in the n-best list of the task's lattice;
- the background, a loop of common words (see `background.py`), compared frame by frame.

Costs are negative log likelihoods in nats, so a large gap means a bad fit. Besides:
- a *rate* is a gap per frame;
- a *lead* is how much less a word costs than silence over the same frames;
- a *misfit* is an acoustic cost above that of the frame's best pdf;
- a *run* is the largest total by which consecutive frames or segments exceed an allowance;
- *left-over* speech is what the path took for a pause.

A stored calibration knows the measurements by name, so a name never changes its meaning.
"""

import itertools
import math
import operator
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fst_asr.decoding.confidence.background import Comparison
from fst_asr.decoding.engine import RIVAL_BEAM, SearchResult
from fst_asr.runtime.jit import kernel
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Segment

# The stored calibrations were fitted with all the constants of this module: to change one is to
# fit them again (`tools/calibrate.py`).
_SMOOTHING_FRAMES = 10  # added to a length, so that a very short word cannot have an extreme rate
_MIN_SENTENCE_FRAMES = 2  # so that the log of a sentence's length is positive
_MAX_WEIGHTED_FRAMES = 300  # beyond which a sentence's length adds no weight to its mean rate
_NEAR_FRAMES = 60  # the distance from the sentence within which other speech belongs to it
_TIE_NATS = 6.5  # the margin by which a rival is behind when it is e times less likely
_GRAPH_COST_WEIGHT = 0.5  # of the background's graph costs, against its acoustic costs
_PRIOR_AGREEMENT = 0.5  # the share of agreeing words assumed if the background knows none of them
_MIN_WORD_LOSS = 0.01  # nats added to the words' summed loss, so that its log is finite

# In nats a frame.
_SPEECH_LEAD = 1.5  # by which speech beats silence, even in loud noise
_ASSUMED_LEAD = 2 * _SPEECH_LEAD  # for a model that has no silence pdfs to measure it with
_WORD_ALLOWANCE = 1.0  # a word's rate above the median word's that does not yet start a run
_PAUSE_ALLOWANCE = 0.3  # a pause's rate that does not yet start a run
_BACKGROUND_ALLOWANCE = 0.5  # a word's rate against the background that does not yet start a run
_USUAL_MISFIT = 2.0  # by which the best pdf of all beats the right one
_LEFT_OVER_DECAY = 1.0  # by which a run of left-over speech shrinks in words

# Levels are natural logs of power: one nat is 4.3 dB.
_CLEAR_RANGE = 6.0  # nats from the noise floor to the speech at which noise stops mattering
_NOISE_PERCENTILE, _SPEECH_PERCENTILE = 10, 75  # of all frames' levels, and of the words' frames'

# Divisors and offsets that only bring a measurement to a range near 1 for the calibration. They
# are not thresholds. Under asinh or log1p, a divisor is also about where compression sets in.
_LEAD_SCALE = 3  # nats a frame
_MISFIT_SCALE = 2  # nats a frame
_SILENCE_MISFIT_SCALE = 5  # nats a frame
_LOOP_GAP_SCALE = 20  # nats, of a word or a run against the phone loop
_PAUSE_GAP_SCALE = 10  # nats, of a pause against the phone loop
_BACKGROUND_GAP_SCALE = 10  # nats, of a word against the background
_FRAME_RUN_SCALE = 5  # nats, of a run of frames
_LEFT_OVER_FRAMES_SCALE = 10  # frames
_LOG_ODDS_SCALE = 3  # nats
_WORD_LENGTH_OFFSET = 3  # log frames
_SENTENCE_LENGTH_OFFSET = 4  # log frames
_STATE_LENGTH_OFFSET = 1  # log frames
_LONGEST_STATE_OFFSET = 2  # log frames
_STATE_COUNT_OFFSET = 2  # log of the number of HMM states

_NO_HOMOPHONES: frozenset[str] = frozenset()
# The word measurements whose maximum is also a measurement of the sentence, as `worst_<name>`.
_WORST_OF_WORDS = (
    *("background_gap", "background_run", "other_phones_gap", "misfit_run"),
    *("squeezed", "swallowing_gap", "replaced_gap"),
)


class Measurements(NamedTuple):
    """The inputs of the calibration's word model and of its sentence model, by name."""

    words: dict[str, Any]  # a value for each word, or one value that all words share
    sentence: dict[str, Any]

    def plus(self, other: "Measurements") -> "Measurements":
        """Return these measurements merged with those from another source."""
        return Measurements(self.words | other.words, self.sentence | other.sentence)


class _FrameSums(NamedTuple):
    """The comparison with the background, summed over the frames of a word or of all words."""

    gap: float  # the task's acoustic cost minus the background's
    misfit: float
    background_misfit: float
    silence_misfit: float
    background_graph_cost: float
    other_phone_frames: float  # in which the background has another phone than the task
    other_phone_gap: float  # the gap in those frames alone
    states: float  # the number of HMM states entered
    one_frame_states: float


def against_phones(segments: Sequence[Segment], searched: SearchResult) -> Measurements:
    """Measure how well a path's words and pauses fit, compared with the phone loop and silence.

    `segments` are the words, of which there must be at least one, and the pauses; not the garbage.
    Costs are converted to the English models' nats, and lengths to frames of 10 ms.
    """
    model, levels = searched.observation.model, searched.observation.levels
    unit, loop_cost, silence = model.tuning.unit, searched.loop_costs.item, searched.silence_costs
    spoken = [s for s in segments if s.label != NO_LABEL]
    clarity = _clarity(spoken, levels)
    lengths: list[float] = []
    # For each segment: its number among the words (None for a pause), and what it adds to a run,
    # which for a word still lacks its excess.
    base_steps: list[tuple[int | None, float]] = []
    gaps, leads, pause_gaps = [], [], []
    for label, start, end, cost in segments:
        length = (end - start) * searched.observation.frame_centiseconds
        gap = (cost - loop_cost(end) + loop_cost(start)) / unit
        if label == NO_LABEL:
            pause_gaps.append(gap)
            base_steps.append((None, gap - _PAUSE_ALLOWANCE * length))
            continue
        base_steps.append((len(lengths), -_WORD_ALLOWANCE * length))
        lengths.append(length)
        gaps.append(gap + model.units.context_gain * length)
        if silence is None:
            leads.append(_ASSUMED_LEAD * length)
        else:
            leads.append((silence.item(end) - silence.item(start) - cost) / unit)
    total_frames = max(int(sum(lengths)), _MIN_SENTENCE_FRAMES)
    mean_rate, mean_lead = sum(gaps) / total_frames, sum(leads) / total_frames
    # A word or a run of words that fits far worse than the rest is wrong, unless noise explains it.
    median_rate = statistics.median(gap / max(n, 1) for gap, n in zip(gaps, lengths, strict=True))
    excesses = [gap - median_rate * n for gap, n in zip(gaps, lengths, strict=True)]
    word_indices = [index for index, (word, _) in enumerate(base_steps) if word is not None]
    steps = [step if word is None else step + excesses[word] for word, step in base_steps]
    worst_run = _worst_run(np.array(steps), word_indices[0], word_indices[-1] + 1)
    shared = {
        "mean_rate": mean_rate,
        "unexplained": math.log1p(max(sum(pause_gaps), 0) / total_frames),  # left-over speech
        "clarity": clarity,
        "count": math.log(len(lengths)),
        "mean_lead": mean_lead / _LEAD_SCALE,
    }
    words = _by_name(
        {
            "rate": gap / (n + _SMOOTHING_FRAMES),
            "gap": math.asinh(gap / _LOOP_GAP_SCALE),
            "excess": excess / (n + _SMOOTHING_FRAMES) * clarity**2,
            "lead": lead / (n + _SMOOTHING_FRAMES) / _LEAD_SCALE,
            "length": math.log1p(n) - _WORD_LENGTH_OFFSET,
        }
        for n, gap, excess, lead in zip(lengths, gaps, excesses, leads, strict=True)
    )
    sentence = {
        "overall": mean_rate * math.log(min(total_frames, _MAX_WEIGHTED_FRAMES)),
        "worst": max(words["excess"]),
        "worst_run": worst_run / _LOOP_GAP_SCALE * clarity**2,
        "worst_pause": math.log1p(max([0, *pause_gaps]) / _PAUSE_GAP_SCALE),
        # Words that fit hardly better than silence are noise.
        "faintness": min(max(_SPEECH_LEAD - mean_lead, 0), _SPEECH_LEAD),
        "length": math.log(total_frames) - _SENTENCE_LENGTH_OFFSET,
    }
    return Measurements(shared | words, shared | sentence)


def against_rivals(word_margins: Sequence[float], meaning_margin: float) -> Measurements:
    """Measure how close the n-best list comes to replacing each word, and the sentence's meaning.

    A margin is the cost, above the best path's, of the best path without that word or meaning.
    """

    def measure(margin: float) -> dict[str, float]:
        margin = min(margin, RIVAL_BEAM)
        tie = math.exp(-margin / _TIE_NATS) - math.exp(-RIVAL_BEAM / _TIE_NATS)
        return {"has_rivals": 1.0, "tie": tie, "closeness": 1 - margin / RIVAL_BEAM}

    return Measurements(_by_name(map(measure, word_margins)), measure(meaning_margin))


def against_background(
    segments: Sequence[Segment],
    spellings: Sequence[str],
    comparison: Comparison,
) -> Measurements:
    """Measure how well a path's words and pauses fit, compared with the background's path.

    `spellings` has the spoken form of each word of the segments.
    """
    misfits, pdfs = comparison.task_misfits, comparison.task_pdfs
    heard, homophones = comparison.heard, comparison.homophones
    gaps = misfits - comparison.background_misfits
    spoken = [s for s in segments if s.label != NO_LABEL]
    spans = [(s.start_frame, max(s.end_frame, s.start_frame + 1)) for s in spoken]
    # A state that was not said takes one frame, and one that covers other speech takes many.
    is_boundary = np.concatenate([[True], pdfs[1:] != pdfs[:-1], [True]])
    boundaries = is_boundary.nonzero()[0]
    durations = boundaries[1:] - boundaries[:-1]
    state_durations = durations.repeat(durations)  # of the state that each frame is in
    rows = (  # one for each field of _FrameSums
        gaps,
        misfits,
        comparison.background_misfits,
        comparison.silence_misfits,
        comparison.background_graph_costs,
        comparison.phones_differ,
        comparison.phones_differ * gaps,
        is_boundary[:-1],
        state_durations == 1,
    )
    cumulative = np.zeros((len(rows), len(gaps) + 1))
    np.array(rows).cumsum(axis=1, out=cumulative[:, 1:])
    edges = cumulative.take(spans, axis=1, mode="clip")
    word_sums = [_FrameSums(*sums) for sums in (edges[..., 1] - edges[..., 0]).T.tolist()]
    totals = _FrameSums(*map(sum, zip(*word_sums, strict=True)))
    total_frames = sum(end - start for start, end in spans)

    # Left-over speech is measured far before the sentence, beside each word, and far after it.
    in_pause, in_background_word = np.zeros((2, len(gaps)))
    for label, start, end, _ in segments:
        in_pause[start:end] = label == NO_LABEL
    for _, start, end in heard:
        in_background_word[start:end] = 1
    pause_steps = np.where(in_pause, gaps - _PAUSE_ALLOWANCE, -_LEFT_OVER_DECAY)
    first, last = spans[0][0] - _NEAR_FRAMES, spans[-1][1] + _NEAR_FRAMES
    bounds = [0, first, first, *itertools.chain(*spans), last, last, len(gaps)]
    far_before, *beside_words, far_after = (
        _scaled_run(pause_steps, start, end)
        for start, end in zip(bounds[::2], bounds[1::2], strict=True)
    )
    gap_steps, misfit_steps = gaps - _BACKGROUND_ALLOWANCE, misfits - _USUAL_MISFIT

    def measure_word(number: int) -> dict[str, float]:
        word, (start, end), sums = spellings[number], spans[number], word_sums[number]
        frames, states, middle = end - start, max(sums.states, 1), (start + end) / 2
        other_frames = total_frames - frames + _SMOOTHING_FRAMES
        scaled_gap = math.asinh(sums.gap / _BACKGROUND_GAP_SCALE)
        net_gap = sums.gap - _GRAPH_COST_WEIGHT * sums.background_graph_cost
        longest_state = max(state_durations[start:end].tolist(), default=1)
        # What the background hears within the word: that word, it and more, others, or none at all.
        within = [h.word for h in heard if 2 * start <= h.start_frame + h.end_frame < 2 * end]
        agrees = not homophones.get(word, _NO_HOMOPHONES).isdisjoint(within)
        return {
            "background_gap": scaled_gap,
            "background_rate": sums.gap / (frames + _SMOOTHING_FRAMES),
            "background_run": _scaled_run(gap_steps, start, end),
            "priced_gap": math.asinh(net_gap / _BACKGROUND_GAP_SCALE),
            "other_phones": sums.other_phone_frames / frames,
            "other_phones_gap": math.asinh(sums.other_phone_gap / _BACKGROUND_GAP_SCALE),
            "misfit_run": _scaled_run(misfit_steps, start, end),
            "misfit": sums.misfit / frames / _MISFIT_SCALE,
            "background_misfit": sums.background_misfit / frames / _MISFIT_SCALE,
            "others_background_rate": (totals.gap - sums.gap) / other_frames,
            "others_misfit": (totals.misfit - sums.misfit) / other_frames / _MISFIT_SCALE,
            "speechiness": sums.silence_misfit / frames / _SILENCE_MISFIT_SCALE,
            "squeezed": sums.one_frame_states / states,
            "pace": math.log(frames / states) - _STATE_LENGTH_OFFSET,
            "longest_state": math.log(longest_state) - _LONGEST_STATE_OFFSET,
            "states": math.log(states) - _STATE_COUNT_OFFSET,
            "is_same": any(text == word and a < middle < b for text, a, b in heard),
            "is_common": word in homophones,  # the background's vocabulary has it
            "agrees": agrees,
            "unheard": not within,
            "swallowing_gap": scaled_gap * (agrees and len(within) > 1),
            "replaced_gap": scaled_gap * (word in homophones and not agrees),
            "left_beside": max(beside_words[number], beside_words[number + 1]),
        }

    words = _by_name(map(measure_word, range(len(spans))))
    total_states = sum(max(sums.states, 1) for sums in word_sums)
    shared = {
        "has_background": 1.0,
        "mean_background_rate": totals.gap / total_frames,
        "mean_misfit": totals.misfit / total_frames / _MISFIT_SCALE,
        "mean_background_misfit": totals.background_misfit / total_frames / _MISFIT_SCALE,
        "mean_speechiness": totals.silence_misfit / total_frames / _SILENCE_MISFIT_SCALE,
        "mean_pace": math.log(total_frames / total_states) - _STATE_LENGTH_OFFSET,
        "share_same": sum(words["is_same"]) / len(spans),
        "share_agreed": (sum(words["agrees"]) + _PRIOR_AGREEMENT) / (sum(words["is_common"]) + 1),
    }
    left_over_frames = (in_pause * in_background_word).sum()
    sentence = {f"worst_{name}": max(words[name]) for name in _WORST_OF_WORDS} | {
        "worst_unheard": max(map(operator.mul, words["unheard"], words["squeezed"])),
        "left_near": max(beside_words),
        "left_far": max(far_before, far_after),
        "left_words": math.log1p(left_over_frames / _LEFT_OVER_FRAMES_SCALE),
    }
    return Measurements(shared | words, shared | sentence)


def of_words(log_odds: np.ndarray) -> dict[str, float]:
    """Return the measurements of a sentence that come from its words' log odds of being right."""
    losses = np.logaddexp(0, -log_odds).tolist()  # negative log posteriors
    return {
        "weakest_word": min(log_odds.tolist()) / _LOG_ODDS_SCALE,
        "word_doubts": math.log(sum(losses) + _MIN_WORD_LOSS),
        "mean_word": sum(math.exp(-loss) for loss in losses) / len(losses),
    }


def _by_name(words: Iterable[dict[str, float]]) -> dict[str, Any]:
    """Transpose a dict for each word into one dict that has a tuple of values for each name.

    For so few values, plain numbers are quicker than arrays.
    """
    rows = list(words)
    return dict(zip(rows[0], zip(*map(dict.values, rows), strict=True), strict=True))


def _scaled_run(steps: np.ndarray, start: int, end: int) -> float:
    """Return the worst run in a range of frames, compressed to a range near 1."""
    return math.log1p(_worst_run(steps, start, end) / _FRAME_RUN_SCALE)


@kernel
def _worst_run(steps: np.ndarray, start: int, end: int) -> float:
    """Return the largest sum of consecutive steps in a range, or 0 if none is positive.

    The range may reach beyond either end of the array.
    """
    worst = run = 0.0
    for i in range(start if start > 0 else 0, end if end < len(steps) else len(steps)):
        run = run + steps[i] if run > 0 else steps[i]
        worst = run if run > worst else worst
    return worst


def _clarity(spoken: Sequence[Segment], levels: np.ndarray) -> float:
    """Return the signal-to-noise ratio on a scale from 0 to 1.

    It is 0 where the speech is no louder than the noise floor, and 1 where noise does not matter.
    """
    speech = np.concatenate([levels[s.start_frame : s.end_frame + 1] for s in spoken])
    if not len(speech):
        return 0.0
    speech.sort()
    speech_level = speech.item(_SPEECH_PERCENTILE * len(speech) // 100)
    noise_level = np.sort(levels).item(_NOISE_PERCENTILE * len(levels) // 100)
    return min(max((speech_level - noise_level) / _CLEAR_RANGE, 0.0), 1.0)
