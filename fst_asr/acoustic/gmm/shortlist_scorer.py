"""Scoring for large shared codebooks: every density is computed, and sixteen of them are mixed.

A codebook is dealt into sixteen groups of mutually distant Gaussians, and each group's best is
taken. That is nearly the top sixteen, with no sorting and no branch: a Gaussian's number rides in
the low bits of its log density, so the choice is a plain maximum.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussians import MIN_WEIGHT, Codebooks, Mixtures, coefficients
from fst_asr.acoustic.gmm.tiles import ROWS, TILE, Terms, expand_terms, four_rows, terms_of
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import (
    LANES,
    aligned,
    exp2,
    item,
    load,
    log2,
    maximum,
    multiply_add,
    prefetch,
    splat,
    store,
    with_low_byte,
)

GROUPS = 16  # with 8, about three more digits in a hundred are wrong than with all
_TILES = 4
_MIXED = 4  # vectors of pdfs that share the work of finding a Gaussian's weights
_MIN_LOG2_DENSITY = -60.0
_LN2 = math.log(2)
_CODEBOOKS_KEPT = 500
_DEALT: dict[bytes, np.ndarray | None] = {}


class _Tables(NamedTuple):
    densities: np.ndarray  # (codebooks, gaussians, terms), a group's Gaussians together
    column_starts: np.ndarray  # per codebook, its first pdf
    weight_starts: np.ndarray
    weights: np.ndarray  # per codebook: (streams, gaussians, its pdfs padded to whole vectors)


class _Scratch(NamedTuple):
    terms: np.ndarray
    winners: np.ndarray  # (streams * GROUPS, TILE): log2 densities, with their Gaussians' numbers
    numbers: np.ndarray  # the same memory as integers
    shares: np.ndarray  # their densities relative to the stream's best
    scale: np.ndarray  # per frame, the sum of the streams' best
    edge: np.ndarray


def suits(mixtures: Mixtures) -> bool:
    gaussians = mixtures.weights.shape[2]
    return 64 <= gaussians <= 256 and gaussians % (GROUPS * ROWS) == 0


class ShortlistScorer:
    def __init__(self, mixtures: Mixtures) -> None:
        streams, owners, weights = mixtures.compacted()
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        self._unsorted = None if (np.diff(order) > 0).all() else np.argsort(order)
        dealt = np.stack([_dealt(stream) for stream in streams], axis=1)
        densities = [
            np.take_along_axis(coefficients(s.means, s.variances), dealt[:, i, :, None], axis=1)
            for i, s in enumerate(streams)
        ]
        widths, column_starts = counts + -counts % LANES, np.r_[0, np.cumsum(counts)]
        weight_starts = np.r_[0, np.cumsum(widths)] * dealt[0].size
        table = aligned(
            weight_starts[-1] + _MIXED * LANES
        )  # mixing may read a little beyond the end
        table[:] = MIN_WEIGHT
        for codebook, own in enumerate(np.split(order, column_starts[1:-1])):
            block = table[weight_starts[codebook] : weight_starts[codebook + 1]].reshape(
                *dealt[0].shape, -1
            )
            block[:, :, : len(own)] = weights[own].transpose(1, 2, 0)[
                np.arange(len(streams))[:, None], dealt[codebook]
            ]
        self._terms = terms_of(streams)
        self._tables = _Tables(
            np.concatenate(densities, axis=2), column_starts, weight_starts, table
        )

    def __call__(self, features: np.ndarray) -> np.ndarray:
        terms, tables = self._terms, self._tables
        costs = np.empty((len(features), tables.column_starts[-1]), np.float32)
        rows = (len(terms.starts) - 1) * GROUPS
        memory = aligned(2 * rows + 2, TILE)
        winners = memory[2 : rows + 2]
        scratch = _Scratch(
            aligned(_TILES, len(terms.powers), TILE),
            winners,
            winners.view(np.uint32),
            memory[rows + 2 : 2 * rows + 2],
            memory[0],
            memory[1],
        )
        _score(terms.check(features), terms, tables, scratch, costs)
        return costs if self._unsorted is None else costs[:, self._unsorted]


def _dealt(stream: Codebooks) -> np.ndarray:
    """Per codebook, its Gaussians group by group. Every graph of a model needs the same ones."""
    points = stream.means / np.sqrt(stream.variances.mean(axis=1, keepdims=True))
    keys = [codebook.tobytes() for codebook in points]
    known = {key: _DEALT.get(key) for key in keys}
    if new := [n for n, key in enumerate(keys) if known[key] is None]:
        known |= {keys[n]: order for n, order in zip(new, _deal(points[new]), strict=True)}
        if len(_DEALT) > _CODEBOOKS_KEPT:
            _DEALT.clear()
        _DEALT.update(known)
    return np.array([known[key] for key in keys])


def _deal(points: np.ndarray) -> np.ndarray:
    """Each Gaussian joins the group whose nearest is farthest."""
    norms = (points**2).sum(axis=2)
    distances = norms[:, None] + norms[:, :, None] - 2 * points @ points.swapaxes(1, 2)
    (count, size), each = norms.shape, np.arange(len(norms))
    nearest = np.full((count, GROUPS, size), 1e30, np.float32)
    filled, groups = np.zeros((count, GROUPS), int), np.empty((count, size), int)
    for gaussian in range(size):
        group = groups[:, gaussian] = np.where(
            filled < size // GROUPS, nearest[:, :, gaussian], -1e30
        ).argmax(axis=1)
        filled[each, group] += 1
        nearest[each, group] = np.minimum(nearest[each, group], distances[:, gaussian])
    return np.argsort(groups, axis=1, kind="stable")


@kernel
def _score(
    features: np.ndarray, terms: Terms, tables: _Tables, scratch: _Scratch, costs: np.ndarray
) -> None:
    """A codebook serves several tiles in a row, while its weights are in the cache."""
    for block in range(0, len(features), _TILES * TILE):
        end = min(block + _TILES * TILE, len(features))
        for first in range(block, end, TILE):
            expand_terms(
                features[first : min(first + TILE, end)],
                terms,
                scratch.terms[(first - block) // TILE],
            )
        for codebook in range(len(tables.densities)):
            for first in range(block, end, TILE):
                _choose(
                    tables.densities[codebook],
                    terms,
                    scratch.terms[(first - block) // TILE],
                    scratch,
                )
                for t in range(min(TILE, end - first)):
                    if codebook + 1 < len(tables.densities):
                        _ask_for_weights(tables, codebook + 1, first + t - block, end - block)
                    _mix(tables, codebook, scratch, t, costs[first + t])


@step
def _choose(densities: np.ndarray, terms: Terms, values: np.ndarray, scratch: _Scratch) -> None:
    size = len(densities) // GROUPS
    left_scale = right_scale = splat(0)
    for stream in range(len(terms.starts) - 1):
        start, offset = terms.starts[stream], stream * GROUPS * TILE
        tile = values[start : terms.starts[stream + 1]]
        left_best = right_best = splat(-3e38)
        for group in range(GROUPS):
            left = right = with_low_byte(splat(-3e38), 0)
            for row in range(group * size, (group + 1) * size, ROWS):
                totals = four_rows(densities, row, start, tile)
                for i in range(ROWS):
                    left = maximum(with_low_byte(totals[2 * i], row + i), left)
                    right = maximum(with_low_byte(totals[2 * i + 1], row + i), right)
            store(scratch.winners, offset + group * TILE, left)
            store(scratch.winners, offset + group * TILE + LANES, right)
            left_best, right_best = maximum(left, left_best), maximum(right, right_best)
        floor = splat(_MIN_LOG2_DENSITY)
        for i in range(offset, offset + GROUPS * TILE, TILE):
            store(scratch.shares, i, exp2(maximum(load(scratch.winners, i) - left_best, floor)))
            store(
                scratch.shares,
                i + LANES,
                exp2(maximum(load(scratch.winners, i + LANES) - right_best, floor)),
            )
        left_scale, right_scale = left_scale + left_best, right_scale + right_best
    store(scratch.scale, 0, left_scale)
    store(scratch.scale, LANES, right_scale)


@step
def _ask_for_weights(tables: _Tables, codebook: int, part: int, parts: int) -> None:
    """Prefetch one of so many parts of a codebook's weights, which mixing would fetch in no order."""
    first, end = tables.weight_starts[codebook], tables.weight_starts[codebook + 1]
    for at in range(
        first + (end - first) * part // parts, first + (end - first) * (part + 1) // parts, 16
    ):
        prefetch(tables.weights, at)


@step
def _mix(tables: _Tables, codebook: int, scratch: _Scratch, t: int, costs: np.ndarray) -> None:
    """Write one frame's costs of a codebook's pdfs, each of which is computed in a lane.

    The last vector may reach into the columns of the next codebook, which overwrites them.
    """
    first, end = tables.column_starts[codebook], tables.column_starts[codebook + 1]
    width, gaussians = (end - first + LANES - 1) // LANES * LANES, tables.densities.shape[1]
    for column in range(first, end, _MIXED * LANES):
        a = b = c = d = splat(1)
        is_wide = column + 2 * LANES < end  # otherwise, two vectors cover the pdfs that are left
        for stream in range(len(scratch.shares) // GROUPS):
            base = tables.weight_starts[codebook] + stream * gaussians * width + column - first
            a_sum = b_sum = c_sum = d_sum = splat(0)
            for place in range(stream * GROUPS * TILE + t, (stream + 1) * GROUPS * TILE, TILE):
                at = base + np.int64(item(scratch.numbers, place) & 255) * width
                share = splat(item(scratch.shares, place))
                a_sum = multiply_add(share, load(tables.weights, at), a_sum)
                b_sum = multiply_add(share, load(tables.weights, at + LANES), b_sum)
                if is_wide:
                    c_sum = multiply_add(share, load(tables.weights, at + 2 * LANES), c_sum)
                    d_sum = multiply_add(share, load(tables.weights, at + 3 * LANES), d_sum)
            a, b, c, d = a * a_sum, b * b_sum, c * c_sum, d * d_sum
        for n, product in enumerate((a, b, c, d)):
            if column + n * LANES < end:
                result = (log2(product) + splat(scratch.scale[t])) * splat(-_LN2)
                _store_costs(result, scratch.edge, costs, column + n * LANES)


@step
def _store_costs(vector: Any, edge: np.ndarray, costs: np.ndarray, column: int) -> None:
    """Write a vector, or as much of it as the row has room for."""
    if column + LANES <= len(costs):
        store(costs, column, vector)
    else:
        store(edge, 0, vector)
        for i in range(len(costs) - column):
            costs[column + i] = edge[i]
