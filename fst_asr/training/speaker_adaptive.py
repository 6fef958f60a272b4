"""Speaker-adaptive training: Gaussians for features that each speaker's fMLLR has normalised."""

from collections import Counter, defaultdict
from collections.abc import Container

import numpy as np

from fst_asr.acoustic.trained import NORMALISED, GmmModel
from fst_asr.adaptation.statistics import Aligned, speaker_transform
from fst_asr.decoding.alignment import frame_pdfs
from fst_asr.training.gmm import merged, reestimate, split
from fst_asr.training.session import Session

_ITERATIONS = 3  # of Baum-Welch, after each estimate of the transforms
_MIN_SPEAKERS, _MIN_FRAMES = 5, 1500  # it takes this many speakers with this many frames each


def normalise_speakers(model: GmmModel, session: Session) -> GmmModel:
    """Return the model with a second set of Gaussians, trained on fMLLR-normalised features.

    Its own mixtures have split along the differences between speakers, so the new ones grow again
    from one Gaussian, as in Kaldi's `train_sat.sh`. It keeps its own for the first pass over a new
    speaker. With too few speakers it is returned as it is.
    """
    frames: Counter[str] = Counter()
    for example in session.corpus.examples:
        frames[example.speaker] += len(example.vectors)
    if len(speakers := {name for name in frames if frames[name] >= _MIN_FRAMES}) < _MIN_SPEAKERS:
        return model

    def reestimated(gaussians: GmmModel) -> GmmModel:
        return reestimate(gaussians, session).updated(loops=model.arrays["loops"])

    _estimate_transforms(model, session, speakers)
    normalised = reestimated(merged(reestimated(model)))
    doublings = model.arrays["weights"].shape[1].bit_length() - 1
    for number in range(doublings + 1):
        _estimate_transforms(normalised, session, speakers)
        normalised = split(normalised, session) if number < doublings else normalised
        for _ in range(_ITERATIONS):
            normalised = reestimated(normalised)
    return model.updated(
        **{NORMALISED + key: normalised.arrays[key] for key in ("means", "variances", "weights")}
    )


def _estimate_transforms(model: GmmModel, session: Session, speakers: Container[str]) -> None:
    """Align the corpus, and give the session these speakers' fMLLR transforms for the model."""
    by_speaker = defaultdict(list)
    for example, spans in session.alignments(model):
        if example.speaker in speakers:
            pdfs = frame_pdfs(spans)
            is_speech, trusted = ~np.isin(pdfs, model.units.silence_pdfs), np.ones(len(pdfs), bool)
            by_speaker[example.speaker].append(
                Aligned(model.encode(example.vectors), pdfs, is_speech, trusted, model)
            )
    earlier = session.view.transforms
    transforms = {
        name: speaker_transform(model.variant(model.streams, earlier.get(name)), utterances)
        for name, utterances in by_speaker.items()
    }
    session.view = session.view._replace(transforms=transforms)
