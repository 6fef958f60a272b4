"""Lattice-free MMI: the labels' sequence of states against all others (Povey et al., 2016).

A loss on single frames also punishes errors that no path through any graph could make. Here the
competitors are the paths of a bigram over states, and the right path may move its boundaries.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch

from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, load, multiply_add, splat, store

CHUNKS = 16  # that the frames are cut into, and that are worked on side by side
ACOUSTIC_SCALE = 0.2  # of the scores against the bigram
TOLERANCE_FRAMES = 4
LEAK = 0.01  # the weight of a jump to any state, for what the bigram has not seen

_MAX_SCORE = 30.0
_RARE_COUNT, _MAX_ARCS = 1, 60_000  # arcs seen so seldom are dropped, if there are more than that


class Arcs(NamedTuple):
    """Grouped by the state at one end."""

    firsts: np.ndarray
    others: np.ndarray
    weights: np.ndarray


class StateBigram(NamedTuple):
    """Every frame pays its state's chance of staying, and the arcs' weights make up for that."""

    arriving: Arcs
    leaving: Arcs
    stays: np.ndarray
    shares: np.ndarray  # of the frames

    @classmethod
    def of(cls, labels: Iterable[np.ndarray], size: int) -> "StateBigram":
        """From the classes of some examples' frames."""
        frames, pairs = np.full(size, 2.0), []
        for own in labels:
            frames += np.bincount(own, minlength=size)
            pairs.append((own[:-1] * np.int64(size) + own[1:])[own[:-1] != own[1:]])
        keys, counts = np.unique(np.concatenate(pairs), return_counts=True)
        sources, targets = np.divmod(keys, size)
        stays = frames - 1 - np.bincount(sources, counts, size)
        weights = (counts / stays[sources]).astype(np.float32)
        kept = np.flatnonzero(counts > (_RARE_COUNT if len(keys) > _MAX_ARCS else 0))

        def grouped(ends: np.ndarray, others: np.ndarray) -> Arcs:
            order = kept[np.argsort(ends[kept], kind="stable")]
            firsts = ends[order].searchsorted(np.arange(size + 1))
            return Arcs(firsts.astype(np.uint32), others[order].astype(np.uint32), weights[order])

        chances = np.array([stays / frames, frames / frames.sum()], np.float32)
        return cls(grouped(targets, sources), grouped(sources, targets), *chances)


def interleaved(frames: torch.Tensor) -> torch.Tensor:
    """The first row of each chunk, then the second of each, and so on."""
    return frames.unflatten(0, (CHUNKS, -1)).transpose(0, 1).flatten(0, 1)


def sequence_errors(scores: torch.Tensor, classes: np.ndarray, bigram: StateBigram) -> torch.Tensor:
    """The loss's gradient by the scaled scores, which are (classes, interleaved frames).

    `classes` are the frames' labels in their own order, with -1 between examples.
    """
    length = len(classes) // CHUNKS
    chunks, times = np.divmod(np.arange(len(classes)), length)
    emissions, errors = np.empty((2, length, len(scores), CHUNKS), np.float32)
    likelihoods = torch.from_numpy(emissions)
    likelihoods.copy_(scores.unflatten(1, (length, CHUNKS)).transpose(0, 1))
    stays = torch.from_numpy(bigram.stays)[:, None]
    for frame in likelihoods:  # which stays in the cache
        frame.mul_(ACOUSTIC_SCALE).clamp_(-_MAX_SCORE, _MAX_SCORE).exp_().mul_(stays)
    unused = times[classes < 0], slice(None), chunks[classes < 0]
    emissions[unused] = 1

    near, allowed, moves = _nearby_states(classes)
    places = times[:, None], near, chunks[:, None]
    right = np.empty(near.shape)
    _along_the_labels(emissions[places] * allowed.astype(float), moves, right, np.empty(near.shape))

    room = np.empty((2, len(scores), CHUNKS), np.float32), np.empty(CHUNKS, np.float32)
    _over_all_paths(bigram, emissions, errors, *room)
    np.subtract.at(errors, places, right.astype(np.float32))
    errors[unused] = 0
    gradient = torch.empty_like(scores)
    gradient.unflatten(1, (length, CHUNKS)).copy_(torch.from_numpy(errors).transpose(0, 1))
    return gradient


def _nearby_states(classes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each frame: the states around its own, whether each may take it, and if its own is new."""
    moves = np.r_[False, classes[1:] != classes[:-1]]
    visits, frames = np.cumsum(moves), np.arange(len(classes))
    offsets = np.arange(-TOLERANCE_FRAMES, TOLERANCE_FRAMES + 1)
    around = visits[:, None] + offsets
    earliest, latest = (visits.take(frames + n, mode="clip")[:, None] for n in offsets[[0, -1]])
    near = classes[np.r_[0, np.flatnonzero(moves)]].take(around, mode="clip")
    allowed = (earliest <= around) & (around <= latest) & (near >= 0) & (classes[:, None] >= 0)
    allowed[[0, -1]] = False
    allowed[:, TOLERANCE_FRAMES] = True
    return near, allowed, moves


@kernel
def _along_the_labels(
    emissions: np.ndarray, moves: np.ndarray, posteriors: np.ndarray, backward: np.ndarray
) -> None:
    """Forward-backward on a chain, in a band that follows the labels."""
    count, width = emissions.shape
    for t in range(count):
        for k in range(width):
            stay = k + moves[t]
            before = _at(posteriors[t - 1], stay) + _at(posteriors[t - 1], stay - 1) if t else 1.0
            posteriors[t, k] = before * emissions[t, k]
        _normalise(posteriors[t])
    for t in range(count - 1, -1, -1):
        for k in range(width):
            after = 1.0
            if t < count - 1:
                stay = k - moves[t + 1]
                after = _at(backward[t + 1], stay) + _at(backward[t + 1], stay + 1)
            posteriors[t, k] *= after
            backward[t, k] = after * emissions[t, k]
        _normalise(posteriors[t])
        _normalise(backward[t])


@step
def _at(row: np.ndarray, index: int) -> float:
    return row[index] if 0 <= index < len(row) else 0.0


@step
def _normalise(row: np.ndarray) -> None:
    total = 1e-300
    for value in row:
        total += value
    for k in range(len(row)):
        row[k] /= total


@kernel
def _over_all_paths(
    bigram: StateBigram,
    emissions: np.ndarray,
    posteriors: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Forward-backward on the bigram, with a chunk in each lane. A chunk may start and end anywhere."""
    count, size = emissions.shape[:2]
    for t in range(count):
        for lane in range(0, CHUNKS, LANES):
            for state in range(size):
                total = splat(bigram.shares[state] * (LEAK if t else 1))
                if t:
                    total = total + _gathered(bigram.arriving, posteriors[t - 1], state, lane)
                at = state * CHUNKS + lane
                store(posteriors[t], at, total * load(emissions[t], at))
        _normalise_lanes(posteriors[t], sums)
    for t in range(count - 1, -1, -1):
        later, own = rows[t % 2], rows[1 - t % 2]
        for lane in range(0, CHUNKS, LANES):
            jump = splat(1 if t == count - 1 else 0)
            for state in range(size if t < count - 1 else 0):
                weight = splat(bigram.shares[state] * LEAK)
                jump = multiply_add(weight, load(later, state * CHUNKS + lane), jump)
            for state in range(size):
                total = jump
                if t < count - 1:
                    total = total + _gathered(bigram.leaving, later, state, lane)
                at = state * CHUNKS + lane
                store(posteriors[t], at, total * load(posteriors[t], at))
                store(own, at, total * load(emissions[t], at))
        _normalise_lanes(posteriors[t], sums)
        _normalise_lanes(own, sums)


@step
def _gathered(arcs: Arcs, values: np.ndarray, state: int, lane: int) -> np.ndarray:
    total = load(values, state * CHUNKS + lane)
    for arc in range(arcs.firsts[state], arcs.firsts[state + 1]):
        other = load(values, arcs.others[arc] * CHUNKS + lane)
        total = multiply_add(splat(arcs.weights[arc]), other, total)
    return total


@step
def _normalise_lanes(values: np.ndarray, sums: np.ndarray) -> None:
    for lane in range(0, CHUNKS, LANES):
        total = splat(1e-30)
        for state in range(len(values)):
            total = total + load(values, state * CHUNKS + lane)
        store(sums, lane, total)
        for n in range(lane, lane + LANES):
            sums[n] = 1 / sums[n]
        for state in range(len(values)):
            at = state * CHUNKS + lane
            store(values, at, load(values, at) * load(sums, lane))
