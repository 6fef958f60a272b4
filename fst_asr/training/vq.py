"""Training discrete HMMs: codebooks and output distributions."""

from collections.abc import Callable

import numpy as np

from fst_asr.acoustic.gmm.accumulators import Occupation
from fst_asr.acoustic.gmm.gaussian_tree import k_means
from fst_asr.acoustic.trained import TrainedModel
from fst_asr.acoustic.vq import CODEBOOKS, VqModel
from fst_asr.decoding.alignment import frame_pdfs
from fst_asr.training.session import Session

_MAX_CODEBOOK_FRAMES = 50_000
_K_MEANS_ITERATIONS = 15  # for each codebook
_OUTPUT_PRIOR = 1.0  # frames' worth of a flat distribution


def from_alignments(model: TrainedModel, session: Session) -> VqModel:
    """Learn the codebooks, and initialise the output distributions from another model's alignments."""
    vectors = np.concatenate([example.vectors for example in session.corpus.examples])
    vectors = vectors[:: len(vectors) // _MAX_CODEBOOK_FRAMES + 1]
    arrays = {"loops": model.arrays["loops"]}
    for n, (size, columns) in enumerate(CODEBOOKS):
        arrays |= {
            f"codes{n}": k_means(vectors[:, columns], size, _K_MEANS_ITERATIONS)[0],
            f"outputs{n}": np.ones((model.units.pdf_count, size)),
        }
    flat = VqModel(model.layout, arrays)
    sums, add = accumulators(flat)
    for example, spans in session.alignments(model):
        add(flat.encode(example.vectors), Occupation.along(frame_pdfs(spans)))
    return flat.updated(**_outputs(sums))


def accumulators(
    model: VqModel,
) -> tuple[list[np.ndarray], Callable[[np.ndarray, Occupation], object]]:
    """Return empty code counts for each codebook, and the function that adds an utterance to them."""
    sums = [np.zeros((model.units.pdf_count, size)) for size, _ in CODEBOOKS]

    def add(features: np.ndarray, occupation: Occupation) -> None:
        frames, pdfs, shares = occupation
        for n, counts in enumerate(sums):
            codes = features[frames, 0, n, 0].astype(int)
            joint = features[frames, 0, n, 1] * model.arrays[f"outputs{n}"][pdfs[:, None], codes]
            np.add.at(counts, (pdfs[:, None], codes), joint * (shares / joint.sum(axis=1))[:, None])

    return sums, add


def reestimate(model: VqModel, session: Session) -> VqModel:
    """Return the model after one iteration of Baum-Welch."""
    expected = session.expect(model, accumulators)
    return model.updated(
        loops=expected.loop_chances(model.arrays["loops"]), **_outputs(expected.sums[2:])
    )


def _outputs(sums: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Turn each codebook's counts into smoothed output distributions, keyed as the model's arrays."""
    smoothed = [counts + _OUTPUT_PRIOR / counts.shape[1] for counts in sums]
    return {
        f"outputs{n}": counts / counts.sum(axis=1, keepdims=True)
        for n, counts in enumerate(smoothed)
    }
