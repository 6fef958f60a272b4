"""Speaker-adaptive training: Gaussians for features that each speaker's fMLLR has normalised."""

from collections import Counter, defaultdict

import numpy as np

from fst_asr.acoustic.trained import NORMALISED, GmmModel
from fst_asr.adaptation.statistics import Aligned, speaker_transform
from fst_asr.decoding.alignment import frame_pdfs
from fst_asr.training.gmm import reestimate
from fst_asr.training.session import Session

_ROUNDS, _ITERATIONS = 2, 2
_MIN_SPEAKERS, _MIN_FRAMES = 5, 1500  # so many of them must have that many


def normalise_speakers(model: GmmModel, session: Session) -> GmmModel:
    """The model keeps its own Gaussians, which hear a speaker first, and gains these."""
    frames: Counter[str] = Counter()
    for example in session.corpus.examples:
        frames[example.speaker] += len(example.vectors)
    if len(speakers := {name for name in frames if frames[name] >= _MIN_FRAMES}) < _MIN_SPEAKERS:
        return model
    normalised = model
    for _ in range(_ROUNDS):
        heard = defaultdict(list)
        for example, spans in session.alignments(normalised):
            if example.speaker in speakers:
                pdfs = frame_pdfs(spans)
                is_speech, trusted = (
                    ~np.isin(pdfs, model.units.silence_pdfs),
                    np.ones(len(pdfs), bool),
                )
                heard[example.speaker].append(
                    Aligned(model.encode(example.vectors), pdfs, is_speech, trusted, model)
                )
        transforms = {
            name: speaker_transform(
                normalised.variant(normalised.streams, session.view.transforms.get(name)), own
            )
            for name, own in heard.items()
        }
        session.view = session.view._replace(transforms=transforms)
        for _ in range(_ITERATIONS):
            normalised = reestimate(normalised, session).updated(loops=model.arrays["loops"])
    return model.updated(
        **{NORMALISED + key: normalised.arrays[key] for key in ("means", "variances", "weights")}
    )
