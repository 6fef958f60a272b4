"""Other ways of saying a cut: at another pitch and pace, with a held sound, or with soft parts."""

import numpy as np

from fst_asr.runtime.jit import kernel
from fst_asr.runtime.simd import LANES, lane_sum, load, multiply_add, splat
from fst_asr.training.neural.cutting import SOFTER_DB, Cut
from fst_asr.training.neural.surroundings import Random, played_faster

_PITCH_SPREAD, _PITCH_RANGE = 0.075, (0.84, 1.2)  # of the log of its factor; of the factor
# The share of the cuts that each thing happens to.
_OTHER_PACE, _SLOW, _HELD, _SOFT_PART, _WANDERING_LEVEL = 0.5, 0.1, 0.1, 0.25, 0.25
# The ranges of the factors on durations.
_WORD_STRETCH, _PHRASE_STRETCH, _SLOW_STRETCH, _HELD_STRETCH = (
    (0.9, 1.65),
    (0.8, 1.25),
    (1.3, 2.2),
    (2, 6),
)
_HELD_FRAMES, _SOFT_FRAMES = (5, 16), (20, 80)  # the ranges of the lengths of such parts
_RAMP_FRAMES = (1, 6)  # the range of the time in which the level changes
_WANDER_FRAMES, _WANDER_DB = 50, 3.5  # between the level's turns; its standard deviation
_DRAWN_SPEECH_FRAMES = 2  # the fewest frames of speech in a cut that has a part to change


def respoken(cut: Cut, pause_pdf: int, random: Random) -> Cut:
    """Return a cut as another speaker might have said it, with labels that follow the changes."""
    hop, speech = len(cut.samples) // len(cut.pdfs), np.flatnonzero(cut.pdfs != pause_pdf)
    has_parts = len(speech) >= _DRAWN_SPEECH_FRAMES
    if has_parts and not (cut.is_word or cut.softest_db):
        cut = _with_changing_level(cut, speech, hop, random)
    pitch = round(float(np.exp(random.normal() * _PITCH_SPREAD).clip(*_PITCH_RANGE)), 2)
    samples = played_faster(cut.samples, pitch)
    stretches = np.ones(len(cut.pdfs))
    if random.random() < _SLOW:
        stretches *= _log_uniform(_SLOW_STRETCH, random)
    elif random.random() < _OTHER_PACE:
        stretches *= _log_uniform(_WORD_STRETCH if cut.is_word else _PHRASE_STRETCH, random)
    if has_parts and random.random() < _HELD:
        first = random.choice(speech)
        stretches[first : first + random.integers(*_HELD_FRAMES)] *= _log_uniform(
            _HELD_STRETCH, random
        )
    is_warped = bool((stretches != 1).any())
    edges = np.r_[0, np.cumsum(stretches if is_warped else stretches / pitch)]
    # For the middle of each new frame, its place among the old frames.
    places = np.interp(np.arange(max(int(edges[-1]), 1)) + 0.5, edges, np.arange(len(edges)))
    if is_warped:
        samples = warped(samples, places * hop / pitch, hop)
    pdfs = cut.pdfs.take(places.astype(int), mode="clip")
    return cut._replace(samples=np.resize(samples, len(pdfs) * hop), pdfs=pdfs)


def warped(samples: np.ndarray, places: np.ndarray, hop: int) -> np.ndarray:
    """Return `hop` samples for each place, taken from around that sample, at their own pitch.

    This is waveform-similarity overlap-add (Verhelst and Roelands, 1993). Each piece is moved by up
    to half a hop, to where it best continues the one before.
    """
    margin = 3 * hop + LANES
    starts = np.rint(places).astype(np.int64).clip(0, len(samples)) + margin - hop
    window = np.sin(np.pi / 2 * (np.arange(2 * hop, dtype=np.float32) + 0.5) / hop) ** 2
    out = np.zeros((len(places) + 1) * hop, np.float32)
    _overlap_add(np.pad(samples.astype(np.float32), margin), starts, window, out)
    return out[hop // 2 :][: len(places) * hop]


@kernel
def _overlap_add(
    samples: np.ndarray, starts: np.ndarray, window: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, a hop apart, the windowed pieces of two hops that begin near the starts."""
    hop, best = len(window) // 2, starts[0]
    for piece in range(len(starts)):
        continuation, highest = best + hop, -np.inf
        for start in range(starts[piece] - hop // 2, starts[piece] + hop // 2 if piece else 0):
            products = squares = splat(0)
            for i in range(0, hop, LANES):
                candidate = load(samples, start + i)
                products = multiply_add(candidate, load(samples, continuation + i), products)
                squares = multiply_add(candidate, candidate, squares)
            likeness = lane_sum(products) / np.sqrt(lane_sum(squares) + 1e-12)
            if likeness > highest:
                highest, best = likeness, start
        for i in range(len(window)):
            out[piece * hop + i] += window[i] * samples[best + i]


def _with_changing_level(cut: Cut, speech: np.ndarray, hop: int, random: Random) -> Cut:
    """By chance, let a phrase's level wander, or make a part of it much softer than the rest."""
    frames, decibels = np.arange(len(cut.pdfs)), np.zeros(len(cut.pdfs))
    if random.random() < _WANDERING_LEVEL:
        turns = np.linspace(0, len(frames), len(frames) // _WANDER_FRAMES + 2)
        decibels += np.interp(frames, turns, random.normal(size=len(turns)) * _WANDER_DB)
    if random.random() < _SOFT_PART:
        length, ramp = random.integers(*_SOFT_FRAMES), random.integers(*_RAMP_FRAMES)
        first = random.choice(speech) - length // 2
        cut = cut._replace(softest_db=random.uniform(*SOFTER_DB))
        corners = first - ramp, first, first + length, first + length + ramp
        decibels -= np.interp(frames, corners, [0, cut.softest_db, cut.softest_db, 0])
    if not decibels.any():
        return cut
    gains = np.interp(np.arange(len(cut.samples)) / hop, frames, 10 ** (decibels / 20))
    return cut._replace(samples=cut.samples * gains.astype(np.float32))


def _log_uniform(bounds: tuple[float, float], random: Random) -> float:
    """Draw a factor between two bounds, whose logarithm is uniform."""
    return float(np.exp(random.uniform(*np.log(bounds))))
