"""What all models that score mel cepstra share."""

import numpy as np

from fst_asr.acoustic.gmm.narrowband import lacks_high_band
from fst_asr.acoustic.model import AcousticModel, FrontEnd, Observation
from fst_asr.audio.cmn import apply_cmn, channel_mean
from fst_asr.audio.features import CONTEXT_FRAMES, FeatureConfig, add_differences
from fst_asr.audio.mfcc import MelAnalyser, cosine_transform, to_mfcc
from fst_asr.errors import FstAsrError
from fst_asr.io.storage import within

_TELEPHONE_RATE = 8400
_MAX_DRIFT = 0.15  # of the mean, in nats, as the root mean square over the filters
_REVISION_GROWTH = 1.5  # the factor by which an utterance grows until its mean is estimated again


class CepstralModel(AcousticModel):
    """A model of mel cepstra and their differences."""

    history_frames = CONTEXT_FRAMES  # how far back a frame's features depend

    def __init__(self, feature_config: FeatureConfig) -> None:
        self.feature_config = feature_config
        self.sample_rate, self.frame_seconds = (
            feature_config.cepstrum.sample_rate,
            feature_config.frame_seconds,
        )

    @property
    def narrowband(self) -> "CepstralModel | None":
        """The same model for audio with nothing above 4 kHz, if it needs and can have one."""
        return None

    def front_end(self, source_rate: int) -> FrontEnd:
        return CepstralFrontEnd(self.for_rate(source_rate))

    def take(self, matrix: np.ndarray, where: str) -> Observation:
        config = self.feature_config.cepstrum
        if matrix.ndim == 1 and len(matrix) % config.cepstra == 0:  # Sphinx's files have no shape
            matrix = matrix.reshape(-1, config.cepstra)
        if matrix.shape[1:] != (config.cepstra,) or not within(matrix, -1e6, 1e6):
            message = f"does not hold {config.cepstra} cepstra a frame, as {self.name} needs"
            raise FstAsrError(f"{message}; for a neural model's scores, give its --tokens", where)
        levels = matrix[:, 0] / cosine_transform(config)[0].sum()
        return Observation(self, self.features(apply_cmn(matrix, self.feature_config)), levels)

    def for_rate(self, sample_rate: int) -> "CepstralModel":
        """Return this model, or its narrow-band form if audio at this rate cannot have a high band."""
        return (sample_rate <= _TELEPHONE_RATE and self.narrowband) or self

    def for_band(self, log_mel: np.ndarray) -> "CepstralModel":
        """Return this model, or its narrow-band form if the audio has been through a telephone."""
        return (lacks_high_band(log_mel, self.feature_config.cepstrum) and self.narrowband) or self

    def features(self, cepstra: np.ndarray) -> np.ndarray:
        """Turn normalised cepstra into the features that the scorer takes."""
        return add_differences(cepstra, self.feature_config.layout)


class CepstralFrontEnd(FrontEnd):
    """MFCC with CMN.

    The channel's mean cannot be known at the first word, so frames are given out under the best
    estimate so far, and are revised when that has moved.
    """

    def __init__(self, model: CepstralModel) -> None:
        super().__init__(model)
        self._widest = self._form = model
        self._analyser = MelAnalyser(model.feature_config.cepstrum)
        self._log_mel = np.zeros((0, model.feature_config.cepstrum.filters), np.float32)
        self._mean: np.ndarray | None = None
        self._estimated_at = 0
        self._ended = False

    def feed(self, samples: np.ndarray, last: bool = False) -> None:
        log_mel, levels = self._analyser.feed(samples)
        self._log_mel = np.concatenate([self._log_mel, log_mel])
        self.levels, self._ended = np.concatenate([self.levels, levels]), last

    def _update(self, settle: bool) -> bool:
        is_due = not self._ended and len(self.levels) >= _REVISION_GROWTH * self._estimated_at
        if not (settle or is_due or self._mean is None):
            return False
        form = self._widest.for_band(self._log_mel)
        config = form.feature_config.cepstrum
        mean, earlier = channel_mean(to_mfcc(self._log_mel, config), config), self._mean
        self._estimated_at = len(self.levels)
        if form is self._form and earlier is not None and not self._ended:
            drift = (mean - earlier) / np.linalg.norm(cosine_transform(config), axis=1)
            if np.linalg.norm(drift) / np.sqrt(config.filters) < _MAX_DRIFT:
                return False
        self._form, self._mean = form, mean
        return earlier is not None

    def observation(self, first: int = 0) -> Observation:
        form, config = self._form, self._form.feature_config
        context = max(first - form.history_frames, 0)
        start = 0 if config.unit_variance else context
        cepstra = apply_cmn(to_mfcc(self._log_mel[start:], config.cepstrum), config, self._mean)
        end = max(len(self.levels) - (0 if self._ended else CONTEXT_FRAMES), first)
        features = form.features(cepstra[context - start :])[first - context : end - context]
        return Observation(form, features, self.levels, self.start_seconds)

    def forget(self, count: int) -> None:
        super().forget(count)
        self._log_mel, self._mean, self._estimated_at = self._log_mel[count:], None, 0
