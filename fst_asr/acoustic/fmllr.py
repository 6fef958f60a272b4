"""Feature-space maximum likelihood linear regression (Gales, 1998), drawn towards no change."""

from typing import NamedTuple

import numpy as np

from fst_asr.acoustic.gaussian_model import GaussianModel

_SWEEPS = 4


class RegressionSums(NamedTuple):
    """Per feature: G (inputs + 1 squared) and k (inputs + 1), and the frames summed."""

    squares: np.ndarray
    products: np.ndarray
    frames: float

    def plus(self, other: "RegressionSums | None") -> "RegressionSums":
        return RegressionSums(*(a + b for a, b in zip(self, other, strict=True))) if other else self


def regression_sums(
    vectors: np.ndarray, precisions: np.ndarray, scaled_means: np.ndarray
) -> RegressionSums:
    """From each frame's features, and its Gaussians' expected 1/variance and mean/variance."""
    x = np.c_[vectors, np.ones(len(vectors))]
    return RegressionSums((precisions.T[:, None] * x.T) @ x, scaled_means.T @ x, len(x))


def estimate_transform(
    model: GaussianModel, sums: RegressionSums, prior_frames: float
) -> np.ndarray:
    """(features, features + 1). Cepstra and each order of differences are mapped apart."""
    count, size = len(sums.squares), model.front_end.cepstrum.cepstra
    blocks = np.arange(count).reshape(
        -1, size if model.front_end.layout.startswith("1s_c") and count % size == 0 else count
    )
    transform = np.eye(count, count + 1)
    for block in blocks:
        columns = np.r_[block, count]
        squares, products = (
            sums.squares[block][:, columns[:, None], columns],
            sums.products[block[:, None], columns],
        )
        # As if that many more frames had each input's own spread and asked for the identity.
        spread = np.einsum("ijj->ij", squares) / max(sums.frames, 1) + 1e-9
        rows = np.eye(len(block), len(columns))
        inverses = np.linalg.inv(squares + prior_frames * spread[:, None] * np.eye(len(columns)))
        products = products + prior_frames * spread * rows
        for _ in range(_SWEEPS):
            for i in range(len(block)):
                cofactors = np.r_[np.linalg.inv(rows[:, :-1])[:, i], 0]
                a, b = cofactors @ inverses[i] @ cofactors, cofactors @ inverses[i] @ products[i]
                rows[i] = (
                    (np.sqrt(b * b + 4 * a * sums.frames) - b) / (2 * a) * cofactors + products[i]
                ) @ inverses[i]
        transform[block[:, None], columns] = rows
    return transform.astype(np.float32)
