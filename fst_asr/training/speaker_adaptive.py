"""Speaker-adaptive training: Gaussians for features that each speaker's fMLLR has normalised."""

from collections import Counter, defaultdict

import numpy as np

from fst_asr.acoustic.trained import NORMALISED, GmmModel
from fst_asr.adaptation.statistics import Aligned, speaker_transform
from fst_asr.decoding.alignment import frame_pdfs
from fst_asr.training.gmm import reestimate
from fst_asr.training.session import Session

_ROUNDS, _ITERATIONS = 2, 2  # estimates of the transforms, and Baum-Welch iterations after each
_MIN_SPEAKERS, _MIN_FRAMES = 5, 1500  # it takes this many speakers with this many frames each


def normalise_speakers(model: GmmModel, session: Session) -> GmmModel:
    """Return the model with a second set of Gaussians, trained on fMLLR-normalised features.

    It keeps its speaker-independent Gaussians, for the first pass over a new speaker. With too few
    speakers it is returned as it is.
    """
    frames: Counter[str] = Counter()
    for example in session.corpus.examples:
        frames[example.speaker] += len(example.vectors)
    if len(speakers := {name for name in frames if frames[name] >= _MIN_FRAMES}) < _MIN_SPEAKERS:
        return model
    normalised = model
    for _ in range(_ROUNDS):
        by_speaker = defaultdict(list)
        for example, spans in session.alignments(normalised):
            if example.speaker in speakers:
                pdfs = frame_pdfs(spans)
                is_speech, trusted = (
                    ~np.isin(pdfs, model.units.silence_pdfs),
                    np.ones(len(pdfs), bool),
                )
                by_speaker[example.speaker].append(
                    Aligned(model.encode(example.vectors), pdfs, is_speech, trusted, model)
                )
        transforms = {
            name: speaker_transform(
                normalised.variant(normalised.streams, session.view.transforms.get(name)),
                utterances,
            )
            for name, utterances in by_speaker.items()
        }
        session.view = session.view._replace(transforms=transforms)
        for _ in range(_ITERATIONS):
            normalised = reestimate(normalised, session).updated(loops=model.arrays["loops"])
    return model.updated(
        **{NORMALISED + key: normalised.arrays[key] for key in ("means", "variances", "weights")}
    )
