"""Discrete HMMs over fuzzy vector quantisation, with the bigram constraint of Furui et al., 1.2."""

import numpy as np

from fst_asr.acoustic.model import AdaptationMethods, Adapter, Scorer, Tuning
from fst_asr.acoustic.trained import Arrays, Layout, TrainedModel
from fst_asr.acoustic.units.tying import STATES
from fst_asr.io.storage import require
from fst_asr.runtime.jit import kernel

NEIGHBOURS = 6  # the codes that a frame belongs to
_FUZZINESS = 1.6
# Per codebook: its size, and its columns of the 39 features. Cepstra, deltas, delta energy.
CODEBOOKS = ((256, slice(1, 13)), (256, slice(14, 26)), (64, slice(13, 14)))


class VqModel(TrainedModel):
    """Per codebook n: `codes{n}`, `outputs{n}` (pdfs, codes), and perhaps `bigrams{n}`, which is
    (1 or phones, previous code, code) and counts to the power of `bigram_weight`.

    Its features are (frames, 2, codebooks, 2, NEIGHBOURS):
    of the frame and of the one before, the nearest codes and their memberships."""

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
        streams = []
        for n, (_, columns) in enumerate(CODEBOOKS):
            distances = squared_distances(vectors[:, columns], self.arrays[f"codes{n}"])
            nearest = np.argpartition(distances, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
            closeness = (np.take_along_axis(distances, nearest, axis=1) + 1e-4) ** (
                -1 / (_FUZZINESS - 1)
            )
            streams.append(
                np.stack([nearest, closeness / closeness.sum(axis=1, keepdims=True)], axis=1)
            )
        now = np.stack(streams, axis=1).astype(np.float32)
        return np.stack([now, np.concatenate([now[:1], now[:-1]])], axis=1)

    def scorer(self, pdfs: np.ndarray) -> Scorer:
        tables = []
        for n, (size, _) in enumerate(CODEBOOKS):
            # A flat bigram cancels out of equation 2, which leaves the conventional HMM.
            bigrams = self.arrays.get(f"bigrams{n}", np.ones((1, size, size), np.float32))
            bigrams = bigrams ** self.arrays.get("bigram_weight", np.ones(1, np.float32))[0]
            outputs, classes = self.arrays[f"outputs{n}"][pdfs], pdfs // STATES * (len(bigrams) > 1)
            totals = np.array([bigrams[c] @ row for c, row in zip(classes, outputs, strict=True)])
            tables.append((outputs, bigrams, classes.astype(np.int64), totals))

        def score(features: np.ndarray) -> np.ndarray:
            costs = np.zeros((len(features), len(pdfs)), np.float32)
            for n, table in enumerate(tables):
                codes = features[:, :, n, 0].astype(np.int64).clip(0, CODEBOOKS[n][0] - 1)
                _add_costs(codes, np.ascontiguousarray(features[:, :, n, 1]), *table, costs)
            return costs

        return score


def squared_distances(vectors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return (
        (vectors**2).sum(axis=1)[:, None] - 2 * vectors @ codes.T + (codes**2).sum(axis=1)
    ).clip(0)


@kernel
def _add_costs(
    codes: np.ndarray,
    shares: np.ndarray,
    outputs: np.ndarray,
    bigrams: np.ndarray,
    classes: np.ndarray,
    totals: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Equation 2, averaged over the memberships of the frame and of the frame before."""
    for t in range(len(codes)):
        for pdf in range(len(outputs)):
            chance = 1e-30
            for i in range(NEIGHBOURS):
                before, joint = codes[t, 1, i], 0.0
                for j in range(NEIGHBOURS):
                    joint += (
                        shares[t, 0, j]
                        * bigrams[classes[pdf], before, codes[t, 0, j]]
                        * outputs[pdf, codes[t, 0, j]]
                    )
                chance += shares[t, 1, i] * joint / totals[pdf, before]
            costs[t, pdf] -= np.log(chance)
