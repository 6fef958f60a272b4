"""How well each word and each pause of a path fits the audio, as a few named measurements.

A calibration knows them by name, so a name never changes its meaning. A *rate* is a cost in the
English models' nats for each 10 ms. A frame's *misfit* is the cost of the path's HMM state above
that of the best state of all: it is large where anything else, word or not, was said or heard.

    gap            the rate by which the span loses to the phone loop, which is likelihood
                   normalisation (Watanabe et al., 2.7, equation 1.2)
    total_gap      the log of all that it loses, which a long silence does not dilute
    others_gap     the gap of the other words, which tells an accent or noise from a wrong word
    lead           the rate by which it beats silence
    duration       the log of the time of all the words; speech seldom fits a long sentence by chance

These need the path's states:

    misfit         the root mean square of the frames' misfits
    others_misfit  the mean misfit of the other words
    near_run       the log of the most by which a run of frames near a word exceeds the usual misfit
    strong_run     the same anywhere in the span, of a misfit that distant talk does not reach
    pace           the log of the frames in each state; a word that was not said is squeezed
"""

import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.calibration import MEASUREMENTS, STATE_MEASUREMENTS
from fst_asr.acoustic.model import AcousticModel, Scorer
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, lane_maximum, load, maximum, splat
from fst_asr.search.arrays import NO_LABEL
from fst_asr.search.hypothesis import Hypothesis, Segment

Measurements = dict[str, np.ndarray]  # by name, a value for each span

# The stored calibrations were fitted with these constants: to change one is to fit them again.
_SMOOTHING_FRAMES = 10  # added to a length, so that a very short word cannot have an extreme rate
_SHORTEST, _LONGEST = 0.3, 10.0  # seconds, beyond which a sentence's duration says nothing more
_USUAL_MISFIT, _STRONG_MISFIT = 2.0, 4.0  # nats a frame, from which on the two runs count
_NEAR_FRAMES = 80  # other speech this close to a word may belong to its sentence
_LOG_NATS = 5.0  # from which on a sum of costs is compressed by its log
_MARGIN_FRAMES = 12  # on either side of speech, in which states are traced too
_LEFT_OUT = -1  # in place of a label
_BLOCK_FRAMES = 48  # whose costs of all pdfs stay in the processor's cache
_NONE = np.zeros(0)

# The rows of the table that the kernels fill.
_NAMES = MEASUREMENTS + STATE_MEASUREMENTS
_CONSTANT, _GAP, _TOTAL_GAP, _OTHERS_GAP, _LEAD, _DURATION = range(len(MEASUREMENTS))
_MISFIT, _OTHERS_MISFIT, _NEAR_RUN, _STRONG_RUN, _PACE = range(len(MEASUREMENTS), len(_NAMES))


class _Scales(NamedTuple):
    """What makes a model's costs and frames comparable to those of the English models."""

    unit: float
    frame_length: float  # in 10 ms frames
    context_gain: float


def spans_of(path: Hypothesis, left_out: Collection[Segment] = ()) -> list[Segment]:
    """Return a path's words and whole pauses, without some words and the pauses beside those."""
    joined: list[Segment] = []
    for segment in path.segments:
        segment = segment._replace(label=_LEFT_OUT) if segment in left_out else segment
        if joined and {joined[-1].label, segment.label} <= {NO_LABEL, _LEFT_OUT}:
            label, start, _, cost = joined.pop()
            label = segment.label if label == NO_LABEL else label
            segment = Segment(label, start, segment.end_frame, cost + segment.cost)
        joined.append(segment)
    return [span for span in joined if span.label != _LEFT_OUT]


def measure(
    engine: Engine, searched: SearchResult, spans: Sequence[Segment], names: Collection[str]
) -> Measurements | None:
    """Measure a path's spans. Return None if `names` need a state alignment, and none is found."""
    observation, silence = searched.observation, searched.silence_costs
    model, table = observation.model, np.zeros((len(_NAMES), len(spans)))
    scales = _Scales(model.tuning.unit, observation.frame_centiseconds, model.units.context_gain)
    own = np.array(spans, float)
    _measure_costs(own, searched.loop_costs, _NONE if silence is None else silence, scales, table)
    if set(names).isdisjoint(STATE_MEASUREMENTS):
        return dict(zip(MEASUREMENTS, table, strict=False))
    if (by_frame := _along_states(engine, searched)) is None:
        return None
    _measure_states(own, by_frame, scales, table)
    return dict(zip(_NAMES, table, strict=True))


def _along_states(engine: Engine, searched: SearchResult) -> np.ndarray | None:
    """Return each frame's misfit and pdf on the best path, or zeros far from speech."""
    observation, is_near = searched.observation, np.zeros(len(searched.loop_costs) - 1, bool)
    for path in filter(None, (searched.path, searched.loop_path)):
        for _, start, end, _ in path.spoken:
            is_near[max(start - _MARGIN_FRAMES, 0) : end + _MARGIN_FRAMES] = True
    frames, (model, columns) = is_near.nonzero()[0], observation.model.primary
    if (traced := engine.columns_along(searched, frames)) is None:
        return None
    features, scorer = (
        observation.features.take(frames, axis=0)[:, columns],
        _scorer_of_all_pdfs(model),
    )
    by_frame = np.zeros((2, len(is_near)))
    by_frame[1, frames] = engine.pdfs[traced]
    count = math.ceil(len(frames) / _BLOCK_FRAMES)  # of blocks, which are made alike in size
    for n in range(count):
        block = slice(n * len(frames) // count, (n + 1) * len(frames) // count)
        costs = np.ascontiguousarray(scorer(features[block]), np.float32)
        _write_misfits(costs, frames[block], model.tuning.unit, by_frame)
    return by_frame


@functools.lru_cache(maxsize=4)
def _scorer_of_all_pdfs(model: AcousticModel) -> Scorer:
    return model.scorer(np.arange(model.units.pdf_count))


@kernel
def _write_misfits(
    costs: np.ndarray, frames: np.ndarray, unit: float, by_frame: np.ndarray
) -> None:
    """Write the misfits of some frames, from their costs of all pdfs and the pdfs of the path."""
    for t in range(len(frames)):
        own = costs[t, int(by_frame[1, frames[t]])]
        by_frame[0, frames[t]] = (own - _least(costs[t])) / unit


@kernel
def _measure_costs(
    spans: np.ndarray,
    loop_costs: np.ndarray,
    silence: np.ndarray,
    scales: _Scales,
    table: np.ndarray,
) -> None:
    """Write the measurements that need no states. A row of `spans` has the fields of a `Segment`."""
    duration = _duration(spans, scales)
    for n in range(len(spans)):
        label, start, end, cost = _span(spans, n)
        frames = (end - start) * scales.frame_length
        gap = (cost - (loop_costs[end] - loop_costs[start])) / scales.unit
        gap += scales.context_gain * frames * (label != NO_LABEL)
        table[_CONSTANT, n], table[_OTHERS_GAP, n] = 1.0, gap
        table[_GAP, n] = gap / (frames + _SMOOTHING_FRAMES)
        table[_TOTAL_GAP, n] = math.log1p(max(gap, 0.0) / _LOG_NATS)
        if len(silence):
            lead = (silence[end] - silence[start] - cost) / scales.unit
            table[_LEAD, n] = lead / (frames + _SMOOTHING_FRAMES)
        table[_DURATION, n] = math.log(min(max(duration / 100, _SHORTEST), _LONGEST))
    _to_rates_of_other_words(spans, scales, table[_OTHERS_GAP])


@kernel
def _measure_states(
    spans: np.ndarray, by_frame: np.ndarray, scales: _Scales, table: np.ndarray
) -> None:
    """Write the measurements that are made of each frame's misfit and pdf."""
    misfits, pdfs = by_frame[0], by_frame[1]
    for n in range(len(spans)):
        label, start, end, _ = _span(spans, n)
        total = squares = states = near_run = strong_run = worst_near = worst_strong = 0.0
        for t in range(start, end):
            follows_word = n > 0 and t < start + _NEAR_FRAMES
            precedes_word = n + 1 < len(spans) and t >= end - _NEAR_FRAMES
            is_near = label != NO_LABEL or follows_word or precedes_word
            near_run = max(near_run + misfits[t] * is_near - _USUAL_MISFIT, 0.0)
            strong_run = max(strong_run + misfits[t] - _STRONG_MISFIT, 0.0)
            worst_near, worst_strong = max(worst_near, near_run), max(worst_strong, strong_run)
            total, squares = total + misfits[t], squares + misfits[t] * misfits[t]
            states += t == start or pdfs[t] != pdfs[t - 1]
        frames, table[_OTHERS_MISFIT, n] = (end - start) * scales.frame_length, total
        table[_MISFIT, n] = math.sqrt(squares / (frames + _SMOOTHING_FRAMES))
        table[_NEAR_RUN, n] = math.log1p(worst_near / _LOG_NATS)
        table[_STRONG_RUN, n] = math.log1p(worst_strong / _LOG_NATS)
        table[_PACE, n] = math.log(max(frames, 1.0) / max(states, 1.0))
    _to_rates_of_other_words(spans, scales, table[_OTHERS_MISFIT])


@step
def _least(values: np.ndarray) -> float:
    """Return the least of some float32 values."""
    whole, gains, others = len(values) - len(values) % (2 * LANES), splat(-np.inf), splat(-np.inf)
    for i in range(0, whole, 2 * LANES):
        gains = maximum(splat(0) - load(values, i), gains)
        others = maximum(splat(0) - load(values, i + LANES), others)
    least = -lane_maximum(maximum(gains, others))
    for i in range(whole, len(values)):
        least = min(least, values[i])
    return least


@step
def _span(spans: np.ndarray, n: int) -> tuple[int, int, int, float]:
    return int(spans[n, 0]), int(spans[n, 1]), int(spans[n, 2]), spans[n, 3]


@step
def _word_frames(spans: np.ndarray, n: int, scales: _Scales) -> float:
    """Return the length of a span in 10 ms frames if it is a word, and otherwise 0."""
    label, start, end, _ = _span(spans, n)
    return (end - start) * scales.frame_length * (label != NO_LABEL)


@step
def _duration(spans: np.ndarray, scales: _Scales) -> float:
    """Return the smoothed length of all the words, in 10 ms frames."""
    duration = float(_SMOOTHING_FRAMES)
    for n in range(len(spans)):
        duration += _word_frames(spans, n, scales)
    return duration


@step
def _to_rates_of_other_words(spans: np.ndarray, scales: _Scales, sums: np.ndarray) -> None:
    """Replace each span's sum by the mean per frame over all the words but its own."""
    of_words, duration = 0.0, _duration(spans, scales)
    for n in range(len(spans)):
        of_words += sums[n] * (_span(spans, n)[0] != NO_LABEL)
    for n in range(len(spans)):
        own = sums[n] * (_span(spans, n)[0] != NO_LABEL)
        sums[n] = (of_words - own) / (duration - _word_frames(spans, n, scales))
