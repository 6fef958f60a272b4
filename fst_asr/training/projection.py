"""Features from nine frames of cepstra: LDA, and then MLLT (Gales, 1999) to suit diagonal Gaussians."""

import numpy as np

from fst_asr.acoustic.trained import GmmModel
from fst_asr.audio.features import spliced
from fst_asr.decoding.alignment import frame_pdfs
from fst_asr.training.gmm import VARIANCE_FLOOR
from fst_asr.training.session import Session

_MIN_FRAMES = 30_000  # of speech; from less, so many covariances cannot be told
_PRIOR_FRAMES = 20.0  # of the pooled covariance, in that of each pdf
_SWEEPS = 20  # MLLT's passes over all rows
_RIDGE = 1e-6  # added to the within-class variances, so that the matrix is positive definite


def project(model: GmmModel, session: Session) -> GmmModel:
    """Estimate LDA and MLLT from the model's alignments, and return a model of the new features.

    The model must have single Gaussians, which are estimated anew. With too little speech it is
    returned as it is.
    """
    size, cepstra = model.arrays["means"].shape[2], model.feature_config.cepstrum.cepstra
    aligned = [
        (e.vectors[:, :cepstra], frame_pdfs(spans)) for e, spans in session.alignments(model)
    ]
    pdfs = np.concatenate([labels for _, labels in aligned])
    counts = np.bincount(pdfs, minlength=model.units.pdf_count).astype(float)
    speech_counts = np.where(
        [phone == model.units.silence for phone, _ in model.layout.tying.sources], 0, counts
    )
    if speech_counts.sum() < _MIN_FRAMES:
        return model
    x = np.concatenate([spliced(frames) for frames, _ in aligned])
    classes = np.split(x[np.argsort(pdfs, kind="stable")], np.cumsum(counts[:-1]).astype(int))
    means = np.array([frames.sum(axis=0, dtype=float) / max(len(frames), 1) for frames in classes])
    scatters = np.array(
        [(frames - mean).T @ (frames - mean) for frames, mean in zip(classes, means, strict=True)]
    )
    within = scatters[speech_counts > 0].sum(axis=0) / speech_counts.sum()
    between = np.cov(means.T, aweights=speech_counts, bias=True)
    rows = linear_discriminants(within, between, size)
    covariances = (
        rows
        @ (scatters + _PRIOR_FRAMES * within)
        @ rows.T
        / (counts + _PRIOR_FRAMES)[:, None, None]
    )
    mllt = semi_tied_transform(covariances, speech_counts)
    rows, variances = (
        mllt @ rows,
        np.einsum("ij,cjk,ik->ci", mllt, covariances, mllt, optimize=True),
    )
    # A pdf with no frames, such as a monophone's, pools all pdfs of the same phone and state.
    sources = np.unique(model.layout.tying.sources, axis=0, return_inverse=True)[1].ravel()
    mixing = np.where(
        counts[:, None] > 0, np.eye(len(counts)), (sources[:, None] == sources) * counts
    )
    mixing[mixing.sum(axis=1) == 0] = counts
    mixing, centres = mixing / mixing.sum(axis=1, keepdims=True), means @ rows.T
    centres, squares = mixing @ centres, mixing @ (variances + centres**2)
    floor = VARIANCE_FLOOR * np.diag(rows @ (within + between) @ rows.T)
    variances = np.maximum(squares - centres**2, floor)
    return model.updated(
        projection=rows, means=centres[:, None], variances=variances[:, None], floor=floor
    )


def linear_discriminants(within: np.ndarray, between: np.ndarray, count: int) -> np.ndarray:
    """Return the LDA matrix: the `count` directions along which classes lie furthest apart.

    Each row has unit variance within a class.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(within + _RIDGE * np.eye(len(within))))
    directions = np.linalg.eigh(whitening @ between @ whitening.T)[1]
    return np.asarray(directions[:, ::-1][:, :count].T @ whitening)


def semi_tied_transform(covariances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the MLLT matrix, under which diagonal covariances fit these full ones best.

    It maximises the likelihood one row at a time.
    """
    rows = np.eye(covariances.shape[1])
    for _ in range(_SWEEPS):
        variances = ((rows @ covariances) * rows).sum(axis=2)
        inverses = np.linalg.inv(np.tensordot((counts[:, None] / variances).T, covariances, 1))
        for i, inverse in enumerate(inverses):
            cofactors = np.linalg.inv(rows)[:, i]
            rows[i] = (
                cofactors @ inverse * np.sqrt(counts.sum() / (cofactors @ inverse @ cofactors))
            )
    return rows
