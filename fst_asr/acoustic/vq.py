"""Discrete HMMs over fuzzy vector quantisation, with the bigram constraint of Furui et al., 1.2."""

import numpy as np

from fst_asr.acoustic.model import AdaptationMethods, Adapter, Scorer, Tuning
from fst_asr.acoustic.trained import Arrays, Layout, TrainedModel
from fst_asr.acoustic.units.tying import STATES
from fst_asr.io.storage import require
from fst_asr.runtime.jit import kernel

NEIGHBOURS = 6  # the codes that a frame belongs to
_FUZZINESS = 1.6  # the exponent m of fuzzy c-means; the nearer to 1, the harder the memberships
_DISTANCE_OFFSET = 1e-4  # added to squared distances, so that a frame on a code has finite weight
_MIN_PROBABILITY = 1e-30  # added to each output probability, so that its log is finite
# Per codebook: its size, and its columns of the 39 features. Cepstra, deltas, delta energy.
CODEBOOKS = ((256, slice(1, 13)), (256, slice(14, 26)), (64, slice(13, 14)))


class VqModel(TrainedModel):
    """A discrete HMM, whose states score the fuzzy VQ codes of several codebooks.

    Codebook n has the arrays `codes{n}`, `outputs{n}` (pdfs, codes), and perhaps `bigrams{n}`,
    which is (1 or phones, previous code, code) and is raised to the power of `bigram_weight`.

    Its features are (frames, 2, codebooks, 2, NEIGHBOURS): for the frame and for the one before,
    the nearest codes and their memberships.
    """

    kind = "vq"
    tuning = Tuning(language_scale=3.0)
    history_frames = TrainedModel.history_frames + 1

    def __init__(self, layout: Layout, arrays: Arrays, name: str = "") -> None:
        super().__init__(layout, arrays, name)
        for n, (size, columns) in enumerate(CODEBOOKS):
            shapes = [self.arrays[f"{key}{n}"].shape for key in ("codes", "outputs")]
            require(
                shapes == [(size, columns.stop - columns.start), (self.units.pdf_count, size)],
                "sizes disagree",
            )
            if f"bigrams{n}" in self.arrays:
                require(
                    self.arrays[f"bigrams{n}"].shape
                    in [(c, size, size) for c in (1, len(self.units.phones))],
                    "sizes disagree",
                )

    def adapter(self, methods: AdaptationMethods[Adapter]) -> Adapter:
        return methods.code_bigrams(self)

    def encode(self, vectors: np.ndarray) -> np.ndarray:
        """Quantise each frame, and return its codes and memberships with the previous frame's."""
        streams = []
        for n, (_, columns) in enumerate(CODEBOOKS):
            distances = squared_distances(vectors[:, columns], self.arrays[f"codes{n}"])
            nearest = np.argpartition(distances, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
            closeness = (np.take_along_axis(distances, nearest, axis=1) + _DISTANCE_OFFSET) ** (
                -1 / (_FUZZINESS - 1)
            )
            streams.append(
                np.stack([nearest, closeness / closeness.sum(axis=1, keepdims=True)], axis=1)
            )
        current = np.stack(streams, axis=1).astype(np.float32)
        return np.stack([current, np.concatenate([current[:1], current[:-1]])], axis=1)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        tables = []
        for n, (size, _) in enumerate(CODEBOOKS):
            # A flat bigram cancels out of equation 2, which leaves the conventional HMM.
            bigrams = self.arrays.get(f"bigrams{n}", np.ones((1, size, size), np.float32))
            bigrams = bigrams ** self.arrays.get("bigram_weight", np.ones(1, np.float32))[0]
            outputs, classes = self.arrays[f"outputs{n}"][pdfs], pdfs // STATES * (len(bigrams) > 1)
            normalisers = np.array(
                [bigrams[c] @ row for c, row in zip(classes, outputs, strict=True)]
            )
            tables.append((outputs, bigrams, classes.astype(np.int64), normalisers))

        def score(features: np.ndarray) -> np.ndarray:
            costs = np.zeros((len(features), len(pdfs)), np.float32)
            for n, table in enumerate(tables):
                codes = features[:, :, n, 0].astype(np.int64).clip(0, CODEBOOKS[n][0] - 1)
                _add_costs(codes, np.ascontiguousarray(features[:, :, n, 1]), *table, costs)
            return costs

        return score


def squared_distances(vectors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the squared Euclidean distance from each vector (rows) to each code (columns)."""
    return (
        (vectors**2).sum(axis=1)[:, None] - 2 * vectors @ codes.T + (codes**2).sum(axis=1)
    ).clip(0)


@kernel
def _add_costs(
    codes: np.ndarray,
    memberships: np.ndarray,
    outputs: np.ndarray,
    bigrams: np.ndarray,
    classes: np.ndarray,
    normalisers: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Add one codebook's negative log output probabilities to `costs`.

    This is equation 2, averaged over the memberships of the frame and of the frame before.
    """
    for t in range(len(codes)):
        for pdf in range(len(outputs)):
            probability = _MIN_PROBABILITY
            for i in range(NEIGHBOURS):
                previous, joint = codes[t, 1, i], 0.0
                for j in range(NEIGHBOURS):
                    joint += (
                        memberships[t, 0, j]
                        * bigrams[classes[pdf], previous, codes[t, 0, j]]
                        * outputs[pdf, codes[t, 0, j]]
                    )
                probability += memberships[t, 1, i] * joint / normalisers[pdf, previous]
            costs[t, pdf] -= np.log(probability)
