"""The tree-structured probability density function (Watanabe et al., 2.6).

From the root down, the children of the N best nodes of each level are scored. A Gaussian that is
not reached takes the score of the last cluster above it that was. So each node at which the
descent stops adds its density to the pdfs beneath it, and no other node is touched.
"""

import math
from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.gaussian_tree import GaussianTree, build_tree
from fst_asr.acoustic.gmm.gaussians import Mixtures, coefficients
from fst_asr.runtime.jit import kernel, step
from fst_asr.runtime.simd import LANES, load, multiply_add, splat, store

_MIN_LOG2_DENSITY = -80.0  # below the frame's highest; all that is lower counts as this
_CHAINS = 4  # sums that run side by side, so that none waits for the last
_index = np.uint32


class _Tables(NamedTuple):
    densities: np.ndarray  # (blocks, terms, LANES); a node's children fill whole blocks
    first_blocks: np.ndarray
    first_children: np.ndarray
    first_shares: np.ndarray  # per node: the pdfs with Gaussians beneath it, and their weight
    pdfs: np.ndarray
    weights: np.ndarray


class _Scratch(NamedTuple):
    nodes: np.ndarray  # that were scored in this frame; -1 once their children have been
    scores: np.ndarray
    best: np.ndarray  # (2, width) places in those: of the level above, and of this one


class TreeScorer:
    """`width` is the N of the descent."""

    def __init__(self, mixtures: Mixtures, width: int) -> None:
        streams, owners, weights = mixtures.compacted()
        self._width, self._pdf_count = width, len(owners)
        self._streams = [
            (s.columns, _tables(build_tree(s), owners, weights[:, n]))
            for n, s in enumerate(streams)
        ]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.counted(features)[0]

    def counted(self, features: np.ndarray) -> tuple[np.ndarray, int]:
        """The costs, and how many densities were computed for them."""
        costs, count = np.zeros((len(features), self._pdf_count), np.float32), 0
        for columns, tables in self._streams:
            x, size = features[:, columns], len(tables.first_children) + LANES
            terms = np.zeros((len(x), tables.densities.shape[1]), np.float32)
            terms[:, : 2 * len(columns) + 1] = np.c_[x * x, x, np.ones(len(x))]
            best = np.zeros((2, min(self._width, size)), np.int64)
            scratch = _Scratch(np.empty(size, np.int64), np.empty(size, np.float32), best)
            sums, tops = np.full_like(costs, 2**_MIN_LOG2_DENSITY), np.empty(len(x), np.float32)
            count += _add_densities(terms, tables, scratch, sums, tops)
            costs -= np.log(sums, out=sums)
            costs -= tops[:, None] * np.float32(math.log(2))
        return costs, count


def _tables(tree: GaussianTree, owners: np.ndarray, weights: np.ndarray) -> _Tables:
    own, parents = coefficients(tree.means, tree.variances)[1:], tree.parents[1:]
    first_blocks = np.r_[0, np.cumsum(-(-np.diff(tree.first_children) // LANES))]
    densities = np.zeros(
        (first_blocks[-1], own.shape[1] + -own.shape[1] % _CHAINS, LANES), np.float32
    )
    blocks, lanes = np.divmod(np.arange(1, len(own) + 1) - tree.first_children[parents], LANES)
    densities[first_blocks[parents] + blocks, : own.shape[1], lanes] = own
    nodes = tree.leaves.reshape(-1, weights.shape[1])[owners].ravel()
    pdfs, shares = np.repeat(np.arange(len(owners)), weights.shape[1]), weights.ravel()
    parts = [(nodes[:0], shares[:0])]
    while (below := nodes > 0).any():
        nodes, pdfs, shares = nodes[below], pdfs[below], shares[below]
        parts.append((nodes * len(owners) + pdfs, shares))
        nodes = tree.parents[nodes]
    keys, same = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    totals = np.bincount(same, np.concatenate([shares for _, shares in parts]))
    first_shares = keys.searchsorted(np.arange(len(tree.parents) + 1) * len(owners))
    pdfs = (keys % len(owners)).astype(np.uint32)
    return _Tables(
        densities, first_blocks, tree.first_children, first_shares, pdfs, totals.astype(np.float32)
    )


@kernel
def _add_densities(
    terms: np.ndarray, tables: _Tables, scratch: _Scratch, sums: np.ndarray, tops: np.ndarray
) -> int:
    """Each frame's are relative to its highest, whose log2 goes into `tops`."""
    total = 0
    for t in range(len(terms)):
        count, top = _descend(terms[t], tables, scratch)
        total, tops[t], own = total + count, top, sums[t]
        for place in range(1, count + 1):
            node, score = scratch.nodes[place], scratch.scores[place] - top
            if node >= 0 and score > _MIN_LOG2_DENSITY:
                density = np.exp2(np.float32(score))
                for i in range(
                    _index(tables.first_shares[node]), _index(tables.first_shares[node + 1])
                ):
                    own[tables.pdfs[i]] += density * tables.weights[i]
    return total


@step
def _descend(terms: np.ndarray, tables: _Tables, scratch: _Scratch) -> tuple[int, float]:
    """Returns how many nodes it has scored, after the root, and the highest log2 density."""
    nodes, scores, above, here = scratch.nodes, scratch.scores, scratch.best[0], scratch.best[1]
    nodes[0], above[0], count, used, top = 0, 0, 1, 1, np.float32(-1e30)
    while count:
        kept = 0
        for place in above[:count]:
            parent, nodes[place] = nodes[place], -1
            first, size = tables.first_blocks[parent], len(terms) * LANES
            for block in range(first, tables.first_blocks[parent + 1]):
                a = b = c = d = splat(0)
                for k in range(0, len(terms), _CHAINS):
                    at = block * size + k * LANES
                    a = multiply_add(splat(terms[k]), load(tables.densities, at), a)
                    b = multiply_add(splat(terms[k + 1]), load(tables.densities, at + LANES), b)
                    c = multiply_add(splat(terms[k + 2]), load(tables.densities, at + 2 * LANES), c)
                    d = multiply_add(splat(terms[k + 3]), load(tables.densities, at + 3 * LANES), d)
                store(scores, used + (block - first) * LANES, (a + b) + (c + d))
            for node in range(tables.first_children[parent], tables.first_children[parent + 1]):
                nodes[used], top = node, max(top, scores[used])
                if tables.first_children[node] < tables.first_children[node + 1]:
                    kept = _offer(here, kept, used, scores)
                used += 1
        above, here, count = here, above, kept
    return used - 1, float(top)


@step
def _offer(best: np.ndarray, count: int, new: int, scores: np.ndarray) -> int:
    if count == len(best) and scores[new] <= scores[best[-1]]:
        return count
    place = min(count, len(best) - 1)
    while place and scores[new] > scores[best[place - 1]]:
        best[place] = best[place - 1]
        place -= 1
    best[place] = new
    return min(count + 1, len(best))
