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
from collections.abc import Collection, Sequence

import numpy as np

from fst_asr.acoustic.calibration import STATE_MEASUREMENTS
from fst_asr.acoustic.model import AcousticModel, Scorer
from fst_asr.decoding.engine import Engine, SearchResult
from fst_asr.runtime.jit import kernel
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
_BLOCK_FRAMES = 32  # whose costs of all pdfs stay in the processor's cache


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
    unit, frame_length = observation.model.tuning.unit, observation.frame_centiseconds
    labels, starts, ends, costs = map(np.array, zip(*spans, strict=True))
    is_word, frames = labels != NO_LABEL, (ends - starts) * frame_length
    smoothed, duration = frames + _SMOOTHING_FRAMES, frames @ is_word + _SMOOTHING_FRAMES

    def over_spans(cumulative: np.ndarray) -> np.ndarray:
        return np.asarray(cumulative[ends] - cumulative[starts])

    def of_others(sums: np.ndarray) -> np.ndarray:
        return np.asarray((sums @ is_word - sums * is_word) / (duration - frames * is_word))

    gaps = (costs - over_spans(searched.loop_costs)) / unit
    gaps += observation.model.units.context_gain * frames * is_word
    found = {
        "constant": np.ones(len(spans)),
        "gap": gaps / smoothed,
        "total_gap": np.log1p(np.maximum(gaps, 0) / _LOG_NATS),
        "others_gap": of_others(gaps),
        "lead": 0 * gaps if silence is None else (over_spans(silence) - costs) / unit / smoothed,
        "duration": np.full(len(spans), np.log(min(max(duration / 100, _SHORTEST), _LONGEST))),
    }
    if set(names).isdisjoint(STATE_MEASUREMENTS):
        return found
    if (by_frame := _along_states(engine, searched)) is None:
        return None
    misfits, squares, states, near_runs, strong_runs = sums = np.zeros((5, len(spans)))
    _add_up(by_frame, starts, ends, is_word, sums)
    return found | {
        "misfit": np.sqrt(squares / smoothed),
        "others_misfit": of_others(misfits),
        "near_run": np.log1p(near_runs / _LOG_NATS),
        "strong_run": np.log1p(strong_runs / _LOG_NATS),
        "pace": np.log(np.maximum(frames, 1) / np.maximum(states, 1)),
    }


def _along_states(engine: Engine, searched: SearchResult) -> np.ndarray | None:
    """Return each frame's misfit and pdf on the best path, or zeros far from speech."""
    observation, is_near = searched.observation, np.zeros(len(searched.loop_costs) - 1, bool)
    for path in filter(None, (searched.path, searched.loop_path)):
        for _, start, end, _ in path.spoken:
            is_near[max(start - _MARGIN_FRAMES, 0) : end + _MARGIN_FRAMES] = True
    frames, (model, columns) = is_near.nonzero()[0], observation.model.primary
    if (traced := engine.columns_along(searched, frames)) is None:
        return None
    pdfs, features = engine.pdfs[traced], observation.features[frames, columns]
    scorer, misfits = _scorer_of_all_pdfs(model), np.empty(len(frames))
    for first in range(0, len(frames), _BLOCK_FRAMES):
        costs = scorer(features[block := slice(first, first + _BLOCK_FRAMES)])
        misfits[block] = costs[np.arange(len(costs)), pdfs[block]] - costs.min(axis=1)
    by_frame = np.zeros((2, len(is_near)))
    by_frame[:, frames] = misfits / model.tuning.unit, pdfs
    return by_frame


@functools.lru_cache(maxsize=4)
def _scorer_of_all_pdfs(model: AcousticModel) -> Scorer:
    return model.scorer(np.arange(model.units.pdf_count))


@kernel
def _add_up(
    by_frame: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    is_word: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write each span's summed misfit, its squares, its number of states and its two worst runs."""
    misfits, pdfs = by_frame[0], by_frame[1]
    for span in range(len(starts)):
        near_run = strong_run = 0.0
        for t in range(starts[span], ends[span]):
            follows_word = span > 0 and t < starts[span] + _NEAR_FRAMES
            precedes_word = span + 1 < len(starts) and t >= ends[span] - _NEAR_FRAMES
            is_near = is_word[span] or follows_word or precedes_word
            near_run = max(near_run + misfits[t] * is_near - _USUAL_MISFIT, 0.0)
            strong_run = max(strong_run + misfits[t] - _STRONG_MISFIT, 0.0)
            sums[0, span] += misfits[t]
            sums[1, span] += misfits[t] ** 2
            sums[2, span] += t == starts[span] or pdfs[t] != pdfs[t - 1]
            sums[3, span] = max(sums[3, span], near_run)
            sums[4, span] = max(sums[4, span], strong_run)
