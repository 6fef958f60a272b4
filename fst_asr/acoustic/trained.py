"""What the models that fst-asr trains have in common, and its Gaussian mixture model."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from fst_asr.acoustic.cepstral import CepstralModel
from fst_asr.acoustic.gmm.gaussian_model import GaussianModel
from fst_asr.acoustic.gmm.gaussians import Codebooks
from fst_asr.acoustic.model import Tuning
from fst_asr.acoustic.units import japanese, mandarin
from fst_asr.acoustic.units.hmm import Hmm, Place, chain
from fst_asr.acoustic.units.tying import SILENCE, STATES, TYINGS, Tying
from fst_asr.acoustic.units.units import Units, usual_context_gain
from fst_asr.audio.features import CONTEXT_FRAMES, FeatureConfig, spliced
from fst_asr.audio.mfcc import MfccConfig
from fst_asr.io.storage import require, within

SCRIPTS: dict[str, Callable[[str], list[tuple[str, ...]]]] = {
    "kana": japanese.spell,
    "mandarin": mandarin.spell,
}

NORMALISED = "normalised_"  # the prefix of the arrays of the speaker-normalised (SAT) Gaussians

# Limits on stored values, outside which a model is taken to be damaged.
_MAX_FFT_SAMPLES = 1 << 16
_MIN_LOOP_PROBABILITY = 1e-6
_MAX_PARAMETER = 1e30  # in magnitude
_MIN_LANGUAGE_SCALE, _MAX_LANGUAGE_SCALE = 0.01, 100

Arrays = Mapping[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Layout:
    """A model's structure without its parameters: front end, state tying and pronunciations."""

    feature_config: FeatureConfig
    tying: Tying
    script: str | None  # a key of SCRIPTS, if words can be read without a dictionary
    words: dict[str, list[list[str]]]  # the dictionary that it was trained with

    def to_facts(self) -> dict[str, Any]:
        """Return the layout as JSON data, for a model's file."""
        tying = {
            field.name: getattr(self.tying, field.name) for field in dataclasses.fields(self.tying)
        }
        return {
            "front_end": dataclasses.asdict(self.feature_config),
            "tying": [type(self.tying).__name__, tying],
            "script": self.script,
            "words": self.words,
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Layout":
        """Rebuild and check a layout from the data that `to_facts` gave."""
        config = MfccConfig(**facts["front_end"]["cepstrum"])
        require(
            config.has_valid_sizes and config.fft_samples <= _MAX_FFT_SAMPLES,
            "a bad front end",
        )
        require(facts["script"] in (None, *SCRIPTS), "an unknown script")
        feature_config = FeatureConfig(**facts["front_end"] | {"cepstrum": config})
        return cls(
            feature_config,
            TYINGS[facts["tying"][0]](**facts["tying"][1]),
            facts["script"],
            facts["words"],
        )


class TiedUnits(Units):
    """The units of a layout: left-to-right HMMs of tied states, with self-loop probabilities."""

    def __init__(self, layout: Layout, loops: np.ndarray, kind: str) -> None:
        self.layout, self._loops = layout, loops
        self.language = {"kana": "ja", "mandarin": "zh"}.get(layout.script or "")
        self.phones, self.silence, self.pauses = layout.tying.phones, SILENCE, {SILENCE: 0.0}
        self.pdf_count = len(layout.tying.sources)
        require(
            loops.shape == (self.pdf_count,) and within(loops, _MIN_LOOP_PROBABILITY, 1),
            "bad transitions",
        )
        self.context_gain = usual_context_gain(self.pdf_count, STATES * len(self.phones))
        structure = json.dumps([kind, layout.to_facts()["tying"]]).encode() + loops.tobytes()
        self.fingerprint = hashlib.sha256(structure).hexdigest()[:16]

    def hmm(self, left: str, phone: str, right: str, place: Place) -> Hmm:
        pdfs = self.layout.tying.pdfs(left, phone, right, place)
        return chain(pdfs, self._loops[list(pdfs)].tolist())

    def unit_name(self, left: str, phone: str, right: str, place: Place) -> str | None:
        return self.layout.tying.unit_name(left, phone, right, place)

    def spell(self, word: str) -> list[tuple[str, ...]]:
        return list(map(tuple, self.layout.words.get(word, ()))) or self.spell_reading(word)

    def spell_reading(self, reading: str) -> list[tuple[str, ...]]:
        return SCRIPTS[self.layout.script](reading) if self.layout.script else []


class TrainedModel(CepstralModel):
    """A model that fst-asr trained, made of a layout and named arrays of parameters.

    The array `loops` has each pdf's self-loop probability. The optional `language_scale` has the
    model's own language weight.
    """

    kind: ClassVar[str]

    def __init__(self, layout: Layout, arrays: Arrays, name: str = "") -> None:
        super().__init__(layout.feature_config)
        self.layout, self.name = layout, name
        self.arrays = {
            key: np.ascontiguousarray(array, np.float32) for key, array in arrays.items()
        }
        require(
            all(within(array, -_MAX_PARAMETER, _MAX_PARAMETER) for array in self.arrays.values()),
            "a parameter is not a number",
        )
        self.units = self._units()
        if (scale := self.arrays.get("language_scale")) is not None:
            require(
                scale.shape == (1,) and within(scale, _MIN_LANGUAGE_SCALE, _MAX_LANGUAGE_SCALE),
                "a bad language weight",
            )
            self.tuning = self.tuning.at_language_scale(round(float(scale[0]), 2))

    def _units(self) -> Units:
        return TiedUnits(self.layout, self.arrays["loops"], self.kind)

    def updated(self, **arrays: np.ndarray) -> Self:
        """Return a new model in which these arrays are added or replaced."""
        return type(self)(self.layout, self.arrays | arrays, self.name)

    def features(self, cepstra: np.ndarray) -> np.ndarray:
        return self.encode(super().features(cepstra))

    def encode(self, vectors: np.ndarray) -> np.ndarray:
        """Turn cepstra with their deltas into the features that the scorer takes."""
        return vectors


class GmmModel(TrainedModel, GaussianModel):
    """A model with a continuous Gaussian mixture for each pdf.

    Its arrays are `means` and `variances` (pdfs, gaussians, dimensions), and `weights`. It may also
    have a `projection` of spliced cepstra, and speaker-normalised versions of the first three,
    whose names begin with `NORMALISED`.
    """

    kind = "gmm"
    tuning = Tuning().at_language_scale(15.0)

    def __init__(self, layout: Layout, arrays: Arrays, name: str = "") -> None:
        super().__init__(layout, arrays, name)
        self.units.silence_pdfs = self.units.monophone(SILENCE).pdfs
        means, variances, weights = (self.arrays[key] for key in ("means", "variances", "weights"))
        require(
            means.shape
            == variances.shape
            == (self.units.pdf_count, weights.shape[1], 3 * layout.feature_config.cepstrum.cepstra),
            "sizes disagree",
        )
        require(len(weights) == self.units.pdf_count and variances.min() > 0, "bad mixtures")
        self.streams = [Codebooks(np.arange(means.shape[2]), means, variances)]
        self.owners = np.arange(self.units.pdf_count)
        if (projection := self.arrays.get("projection")) is not None:
            width = (2 * CONTEXT_FRAMES + 1) * layout.feature_config.cepstrum.cepstra
            require(projection.shape == (means.shape[2], width), "sizes disagree")
            self.scores_cepstra = False
        plain = _speaker_independent(self.arrays)
        normalised = {
            key.removeprefix(NORMALISED): self.arrays[key] for key in self.arrays.keys() - plain
        }
        self._normalised = GmmModel(layout, plain | normalised, name) if normalised else None

    @property
    def normalised(self) -> GaussianModel:
        if self._normalised is None or self.streams[0].means is not self.arrays["means"]:
            return self  # it has no such Gaussians, or is a variant whose means they do not match
        self._normalised.name, self._normalised.files = self.name, self.files
        return self._normalised

    def as_reference(self) -> "GmmModel":
        if self.streams[0].means is not self.arrays["means"]:
            super().as_reference()  # which refuses
        return GmmModel(self.layout, _speaker_independent(self.arrays), self.name)

    def encode(self, vectors: np.ndarray) -> np.ndarray:
        if self.scores_cepstra:
            return vectors
        cepstra = vectors[:, : self.feature_config.cepstrum.cepstra]
        return np.einsum("ti,oi->to", spliced(cepstra), self.arrays["projection"])

    def weights(self, pdfs: np.ndarray) -> np.ndarray:
        return self.arrays["weights"][pdfs, None]


def _speaker_independent(arrays: Arrays) -> dict[str, np.ndarray]:
    """Return a model's arrays without those of its speaker-normalised Gaussians."""
    return {key: array for key, array in arrays.items() if not key.startswith(NORMALISED)}
