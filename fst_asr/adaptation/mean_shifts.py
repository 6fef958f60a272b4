"""Speaker adaptation by mean shifts tied over the tree of Gaussians (Watanabe et al., section 3)."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.accumulators import moments
from fst_asr.acoustic.gmm.gaussian_tree import GaussianTree
from fst_asr.acoustic.gmm.gaussians import Codebooks

# What a parent's shift is worth to a single Gaussian, in frames. A word's frames err together, so
# a node of many Gaussians needs more, by the root of their number, to speak for all of them.
_PRIOR_FRAMES = 4.0
_AMCC_FRAMES = 3.0  # that a node needs for a shift of its own


class _Nodes(NamedTuple):
    """Per node: its frames, and the sums of 1/variance and of (x - mean)/variance."""

    frames: np.ndarray
    precisions: np.ndarray
    deviations: np.ndarray

    @property
    def shifts(self) -> np.ndarray:
        return self.deviations / np.maximum(self.precisions, 1e-12)


def estimate_shifts(
    stream: Codebooks, tree: GaussianTree, sums: np.ndarray, method: str
) -> np.ndarray:
    """A shift for each mean, from its Gaussians' sums, by `amcc`, `mdl` or `smap`."""
    means, variances = (array.reshape(-1, array.shape[-1]) for array in stream[1:])
    counts, firsts, _ = moments(sums.reshape(len(means), -1))
    counts = counts[:, None]
    nodes = _Nodes(
        *map(tree.summed, (counts, counts / variances, (firsts - counts * means) / variances))
    )
    shifts = np.zeros_like(nodes.deviations)  # the root's parent is itself, with no shift
    if method == "smap":
        prior = _PRIOR_FRAMES * (1 + np.sqrt(tree.summed(np.ones((len(means), 1)))) / 2)
        shares = nodes.frames / (nodes.frames + prior)
    else:
        shares = nodes.frames >= _AMCC_FRAMES if method == "amcc" else _mdl_cut(tree, nodes)
        shares[0] = True  # however little was said
    for level in tree.levels():
        inherited, share = shifts[tree.parents[level]], shares[level]
        shifts[level] = inherited + share * (nodes.shifts[level] - inherited)
    return shifts[tree.leaves].reshape(stream.means.shape).astype(np.float32)


def _mdl_cut(tree: GaussianTree, nodes: _Nodes) -> np.ndarray:
    """Which nodes have a shift of their own in the shortest description of the data.

    A shift costs K/2 log N, and gains what it adds to the likelihood over its parent's.
    """
    price = nodes.shifts.shape[1] / 2 * np.log(max(nodes.frames[0, 0], 2))
    above = nodes.shifts[tree.parents]
    above[0] = 0
    profit = 0.5 * (nodes.precisions * (nodes.shifts - above) ** 2).sum(axis=1) - price
    for level in tree.levels()[:0:-1]:
        np.add.at(profit, tree.parents[level], profit[level].clip(0))
    return profit[:, None] > 0
