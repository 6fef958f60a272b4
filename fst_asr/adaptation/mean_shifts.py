"""Speaker adaptation by mean shifts tied over the tree of Gaussians (Watanabe et al., section 3)."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gmm.accumulators import moments
from fst_asr.acoustic.gmm.gaussian_tree import GaussianTree
from fst_asr.acoustic.gmm.gaussians import Codebooks

# The frames that a Gaussian's own shift needs to count as much as its parent's. A word's frames err
# together, so a node of many Gaussians needs more, by the root of their number, to speak for all.
_PRIOR_FRAMES = 4.0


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
    """Return a shift for each mean, from its Gaussians' sums, by `amcc`, `mdl` or `smap`.

    The first two choose the nodes that get a shift of their own, from the root downwards: by a
    threshold on each node's frames, or by description length. The third weighs each against its parent.
    """
    means, variances = (array.reshape(-1, array.shape[-1]) for array in stream[1:])
    counts, firsts, _ = moments(sums.reshape(len(means), -1))
    counts = counts[:, None]
    nodes = _Nodes(
        *map(tree.summed, (counts, counts / variances, (firsts - counts * means) / variances))
    )
    enough = _PRIOR_FRAMES * (1 + np.sqrt(tree.summed(np.ones((len(means), 1)))) / 2)
    if method == "smap":
        shares = nodes.frames / (nodes.frames + enough)
    else:
        shares = nodes.frames >= enough if method == "amcc" else _mdl_cut(tree, nodes)
        shares[0] = True  # however little was said
        for level in tree.levels():
            shares[level] &= shares[tree.parents[level]]
    shifts = np.zeros_like(nodes.deviations)  # the root's parent is itself, with no shift
    for level in tree.levels():
        inherited, share = shifts[tree.parents[level]], shares[level]
        shifts[level] = inherited + share * (nodes.shifts[level] - inherited)
    return shifts[tree.leaves].reshape(stream.means.shape).astype(np.float32)


def _mdl_cut(tree: GaussianTree, nodes: _Nodes) -> np.ndarray:
    """Find the cut of the tree with the shortest description, and mark the children of split nodes.

    A node of the cut gains the log likelihood that its shift adds. It pays K/2 log N (equation 1.3),
    for K dimensions and the N frames that the shift is estimated from. A node with less than
    one frame keeps its parent's shift.
    """
    frames, size = nodes.frames[:, 0], nodes.shifts.shape[1]
    is_seen = frames >= 1
    gains = 0.5 * (nodes.precisions * nodes.shifts**2).sum(axis=1)
    whole, split = gains - size / 2 * np.log(frames.clip(1)), np.zeros(len(frames))
    is_leaf = np.diff(tree.first_children) == 0
    for level in tree.levels()[:0:-1]:
        best = np.where(is_leaf[level], whole[level], np.maximum(whole[level], split[level]))
        np.add.at(split, tree.parents[level], best * is_seen[level])
    return ((split > whole)[tree.parents] & is_seen)[:, None]
