"""The bigrams of a discrete model's codes (Furui et al., equation 1), of all speakers or of one."""

from collections.abc import Iterable

import numpy as np

from fst_asr.acoustic.units.tying import STATES
from fst_asr.acoustic.vq import CODEBOOKS, VqModel

# Per previous code, how many frames the broader bigram is worth against a narrower one.
_BIGRAM_PRIOR = 2.0
_BIGRAM_WEIGHT = 0.4  # the power to which it is raised; the paper's is 1


def with_bigrams(
    model: VqModel, utterances: Iterable[tuple[np.ndarray, np.ndarray]], by_phone: bool
) -> VqModel:
    """Return the model with code bigrams counted from utterances of (features, pdf per frame).

    Bigrams that the model already has are the prior, so one speaker's utterances make them
    speaker-dependent. With `by_phone`, each phone gets its own bigrams.
    """
    counts = [np.zeros((len(model.units.phones), size, size)) for size, _ in CODEBOOKS]
    for features, pdfs in utterances:
        for n, phone_counts in enumerate(counts):
            codes, memberships = features[1:, :, n, 0].astype(int), features[1:, :, n, 1]
            indices = pdfs[1:, None, None] // STATES, codes[:, 1, :, None], codes[:, 0, None, :]
            np.add.at(
                phone_counts, indices, memberships[:, 1, :, None] * memberships[:, 0, None, :]
            )
    arrays = {"bigram_weight": np.full(1, _BIGRAM_WEIGHT)}
    for n, phone_counts in enumerate(counts):
        prior, pooled_counts = (
            model.arrays.get(f"bigrams{n}"),
            phone_counts.sum(axis=0, keepdims=True),
        )
        if prior is None:
            prior = _smoothed(
                pooled_counts, np.full(phone_counts.shape[-1], 1 / phone_counts.shape[-1])
            )
        arrays[f"bigrams{n}"] = _smoothed(phone_counts if by_phone else pooled_counts, prior)
    return model.updated(**arrays)


def _smoothed(counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Turn counts into probabilities along the last axis, smoothed towards a prior."""
    return (counts + _BIGRAM_PRIOR * prior) / (counts.sum(axis=-1, keepdims=True) + _BIGRAM_PRIOR)
